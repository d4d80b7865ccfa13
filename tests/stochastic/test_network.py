import io
import random
from collections import Counter
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drinkfit
from drinkfit import Executor, InputError

KITE = nx.Graph([("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")])


def exact_law(graph, steps, beta, phi, rho, rho_after, tau):
    """The distribution of (D, R) from two drinkers, by following every configuration."""
    nodes, pairs = list(graph), list(combinations(graph, 2))
    law = {tuple("D" if node in pair else "S" for node in nodes): 1 / len(pairs) for pair in pairs}
    for t in range(steps):
        after = Counter()
        for states, weight in law.items():
            options = []
            for node, state in zip(nodes, states, strict=True):
                near = sum(states[nodes.index(other)] == "D" for other in graph[node])
                stay = np.exp(-{"S": beta * near, "D": phi, "R": (rho if t < tau else rho_after) * near}[state])
                options.append([(state, stay), ("R" if state == "D" else "D", 1 - stay)])
            for choice in product(*options):
                after[tuple(state for state, _ in choice)] += weight * np.prod([chance for _, chance in choice])
        law = after
    totals = Counter()
    for states, weight in law.items():
        totals[states.count("D"), states.count("R")] += weight
    return +totals


def test_the_update_follows_the_exact_law():
    rates = {"beta": 0.4, "phi": 0.5, "rho": 1.5, "rho_after": 0.1, "tau": 2}
    final = drinkfit.network(KITE, 4, initial=2, runs=10_000, seed=1, **rates).final
    seen = Counter(zip(final["D"], final["R"], strict=True))

    def fit(**changes):
        law = exact_law(KITE, 4, **rates | changes)
        return stats.chisquare([seen[key] for key in law], [10_000 * share for share in law.values()]).pvalue

    assert fit() > 1e-3 and max(fit(tau=1), fit(tau=3)) < 1e-9


def test_a_sweep_depends_on_neither_workers_nor_its_other_settings(tmp_path):
    import rich.progress  # noqa: F401 - its first import draws from `random`

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    options = {"times": "0:30:10", "nodes": 100, "p": [0, 0.5], "runs": 15, "seed": 0}
    here = drinkfit.network(phi="0.3,0.7", threads=1, **options).paths
    assert list(here) == ["p", "phi", "time", "S", "D", "R", "run"]
    for executor in (None, Executor(2, checkpoint=tmp_path), Executor(checkpoint=tmp_path)):
        assert drinkfit.network(phi=[0.3, 0.7], threads=2, executor=executor, **options).paths.equals(here)
    alone = drinkfit.network(phi=0.7, executor=Executor(checkpoint=tmp_path), **options).paths
    assert alone["D"].tolist() == here["D"][here["phi"] == 0.7].tolist()
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_a_run_without_drinkers_ends_and_holds():
    paths = drinkfit.network(KITE, [1000, 10**7], rho=0, initial=1, seed=1).paths
    assert not paths["D"].any() and (paths.groupby("run")["R"].nunique() == 1).all()


def test_loops_and_repeated_edges_do_not_count():
    messy = nx.MultiGraph([*KITE.edges, ("a", "b"), ("d", "d")])
    one, other = (drinkfit.network(graph, 3, initial=1, runs=50, seed=1).final for graph in (KITE, messy))
    assert one.equals(other)


@pytest.mark.parametrize(
    "content",
    [
        b"1 2\n2  10\n",
        b"# a comment\r\n2\t10\r\n\r\n1\t2",
        b'\xef\xbb\xbfMy village\n"Source";"Target"\n1;2\n 2 ; 10 \n;\n',
        b"pupil,friend\n1.0,2\n2,10\n",
        b"1 2 {}\n2 10 {}\n",
        "from,to\n1,2\n2,10\n".encode("utf-16"),
    ],
)
def test_edge_lists_as_people_save_them(tmp_path, content):
    (tmp_path / "edges").write_bytes(content)
    assert list(drinkfit.read_edges(tmp_path / "edges").edges) == [("1", "2"), ("2", "10")]


@pytest.mark.parametrize(
    ("content", "words"),
    [("a,b\nB,c\nc,a", "two nodes"), ("who,friend\na,b\nb,c", "header"), ("1,2\n2,3\n3,NA", "line 3: 'NA'")],
)
def test_a_doubtful_edge_list_warns(tmp_path, content, words):
    (tmp_path / "edges").write_text(content)
    with pytest.warns(drinkfit.DrinkfitWarning, match=words):
        drinkfit.read_edges(tmp_path / "edges")


@pytest.mark.parametrize(
    ("content", "words"),
    [("a,b\nb,c\nc\n", "line 3"), ("", "no edges"), ('a,b\n"b,c\n', "line 2"), ("<graphml>", "not an edge list")],
)
def test_a_bad_edge_list_names_the_place(tmp_path, content, words):
    (tmp_path / "edges").write_text(content)
    with pytest.raises(InputError, match=words):
        drinkfit.network(tmp_path / "edges")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"p": 2}, "from 0 to 1"),
        ({"phi": "fast"}, "phi = fast"),
        ({"rho": -1}, "at least 0"),
        ({"neighbours": 5}, "even"),
        ({"nodes": 10**9}, "2,000,000"),
        ({"nodes": 10**6, "runs": 1000}, "updates"),
        ({"times": 2.5}, "whole times"),
        ({"rho_after": 0.1}, "--tau"),
        ({"graph": KITE}, "initial is 5"),
        ({"graph": KITE, "p": 0.1}, "Watts-Strogatz"),
        ({"graph": nx.DiGraph(KITE)}, "directed"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        drinkfit.network(**options)


def test_an_interrupt_ends_a_long_run(expect_interrupt):
    drinkfit.network(times=1, runs=1)
    with expect_interrupt():
        drinkfit.network(times=10**7, nodes=5000, initial=500)


def test_the_command(command, tmp_path):
    nx.write_edgelist(nx.karate_club_graph(), tmp_path / "club.txt", data=False)
    line = "network --graph club.txt --times 50 --rho 0,0.9 --seed 1 --plot p.png --format csv"
    result = command(*line.split())
    means = pd.read_csv(io.StringIO(result.stdout)).query("state == 'D'")["mean"].tolist()
    assert means[0] == 0 and means[1] > 10 and (tmp_path / "p.png").exists()
