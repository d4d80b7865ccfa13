"""Section 4 of Cintrón-Arias, Sánchez and Castillo-Chávez (2008): small-world communities."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.papers.claims import SEED, Ledger, StochasticFigure
from drinkfit.stochastic.community import Community
from drinkfit.stochastic.graphs import small_world
from drinkfit.stochastic.network import network
from drinkfit.stochastic.result import Ensemble
from drinkfit.stochastic.update import MODERATE, PROBLEM, RECOVERED

_DISORDER = (1e-4, 1e-3, 1e-2, 0.1, 1.0)
_SMALL, _LARGE = [1e-4, 1e-2], [0.3, 1.0]
_TABLE4 = Community()


def add_claims(book: Ledger) -> None:
    _without_relapse(book)
    _other_readings(book)
    _with_relapse(book)
    _rates(book)


def _means(result: Ensemble, state: str) -> pd.Series:
    return result.final.groupby(list(result.swept))[state].mean()


def _span(values: Any) -> str:
    return f"{np.min(values):.0f} to {np.max(values):.0f}"


def _without_relapse(book: Ledger) -> None:
    one = network(p=3.02e-4, rho=0, seed=SEED)
    book.items["figure5"] = StochasticFigure(one, "histogram", ("D", "R"))
    note = "The text gives no numbers. The figure stands in the passage without relapse, so rho = 0."
    book.uncheckable("Fig. 5: mean R(T) at p = 3.02e-4", "a histogram", one.final["R"].mean(), note)
    sweep = network(p=[*_DISORDER, 0.03, 0.3], rho=0, seed=SEED)
    book.items["figure6"] = StochasticFigure(sweep, "summary", ("D", "R"))
    left, reached = sweep.final["D"].max(), _means(sweep, "R")
    book.judge("Fig. 6(a): the largest D(T) without relapse", "0", float(left), left == 0)
    small, large = reached[: _SMALL[-1]], reached[_LARGE]
    book.judge("Fig. 6(b): mean R(T) for p up to 0.01", "under 200", _span(small), small.max() < 200)
    passed = math.expm1(-_TABLE4.beta) / math.expm1(-_TABLE4.beta - _TABLE4.phi)
    book.judge(
        "Fig. 6(b): mean R(T) for p above 0.1",
        "600 to 800",
        _span(large),
        large.between(600, 800).all(),
        f"By Tables 3 and 4 a drinker converts a neighbour with probability {passed:.2f}, so with five or six others "
        "as neighbours about one is converted: the threshold of an outbreak. Other readings follow.",
    )


def _other_readings(book: Ledger) -> None:
    def reached(**changes: Any) -> pd.Series:
        return _means(network(p=_SMALL + _LARGE, rho=0, seed=SEED, **changes), "R")

    beta, phi = (-math.log1p(-rate) for rate in (_TABLE4.beta, _TABLE4.phi))
    readings = {
        "beta and phi as probabilities": reached(beta=beta, phi=phi),
        "0.7 as the probability of not recovering": reached(phi=-math.log(_TABLE4.phi)),
        "nodes updated in turn": pd.Series({p: _in_turn(p) for p in _SMALL + _LARGE}),
        "6 neighbours on each side": reached(neighbours=12),
        "10 neighbours, a value that the paper does not give": reached(neighbours=10),
    }
    book.items["figure6_readings"] = (
        pd.DataFrame(readings).T.rename(columns="p = {:g}".format).reset_index(names="reading")
    )
    for reading, means in readings.items():
        book.judge(
            f"Fig. 6(b) with {reading}",
            "under 200; 600 to 800",
            f"{_span(means[_SMALL])}; {_span(means[_LARGE])}",
            means[_SMALL].max() < 200 and means[_LARGE].between(600, 800).all(),
            "A mean lies outside the printed ranges.",
            f"It is one of {len(readings)} readings tried, and departs from Tables 3 and 4.",
        )


def _in_turn(p: float, runs: int = 20) -> float:
    """Return the mean final R without relapse, if each node sees the changes made before it in the same step."""
    generator, nodes, total = np.random.default_rng(SEED), _TABLE4.nodes, 0
    for _ in range(runs):
        offsets, neighbours = small_world(nodes, _TABLE4.neighbours, p, int(generator.integers(2**32)))
        chances = _TABLE4.chances(np.diff(offsets).max())[0].tolist()
        near, state, count = np.split(neighbours, offsets[1:-1]), [MODERATE] * nodes, [0] * nodes

        first = generator.choice(nodes, _TABLE4.initial, replace=False)
        for node in first:
            state[node] = PROBLEM
            for other in near[node]:
                count[other] += 1
        while PROBLEM in state:
            for node, u in enumerate(generator.random(nodes).tolist()):
                if state[node] != RECOVERED and u < chances[state[node]][count[node]]:
                    state[node] += 1
                    for other in near[node]:
                        count[other] += 1 if state[node] == PROBLEM else -1
        total += state.count(RECOVERED)
    return total / runs


def _with_relapse(book: Ledger) -> None:
    sweep = network(p=_DISORDER, tau=[3, 5, 7, 10, math.inf], seed=SEED)
    never = sweep.final[sweep.final["tau"] == math.inf]
    book.items["figure7"] = StochasticFigure(
        replace(sweep, paths=never, final=never, swept=("p",)), "summary", ("D", "R")
    )
    book.items["figure9"] = StochasticFigure(sweep, "summary", ("D", "R"))
    drinkers = _means(sweep, "D").unstack("tau")
    worst, treated = drinkers[math.inf], drinkers.drop(columns=math.inf)
    lasting, died = never[never["D"] > 0].groupby("p").mean(), (never["D"] == 0).sum()
    ever = lasting["D"] + lasting["R"]
    changes = f"Leaves out the {died} of {len(never)} runs in which drinking died out." if died else ""
    book.judge(
        "Fig. 7: mean D(T) at every p",
        "above 600",
        _span(lasting["D"]),
        lasting["D"].min() > 600,
        changes=changes and f"{changes} With them the means are {_span(worst)}.",
    )
    book.judge("Fig. 7: mean D(T) + R(T) at every p", "1000", _span(ever), ever.min() >= 999.5, changes=changes)
    lower = treated.lt(worst, axis=0).all(axis=None)
    book.judge("Fig. 9: mean D(T) when relapse drops at 3, 5, 7 or 10", "lower than in Fig. 7", _span(treated), lower)
    ring, mixed = treated.iloc[0], treated.iloc[-1]
    book.judge(
        "Fig. 9: the same at p = 1e-4, and at p = 1",
        "higher at 1",
        f"{_span(ring)}; {_span(mixed)}",
        (mixed > ring).all(),
    )
    spread, gain = np.ptp(treated.to_numpy(), axis=1), worst - treated.max(axis=1)
    book.judge(
        "Fig. 9: the largest difference in mean D(T) between those times",
        "not much",
        spread.max(),
        (spread < gain / 4).all(),
        "An early drop often ends the outbreak.",
        "Taken to mean under a quarter of the fall from Fig. 7.",
    )


def _rates(book: Ledger) -> None:
    by_phi = network(p=[0, 1], phi=[1e-4, 0.1, 0.3, 1, 3], runs=10, seed=SEED)
    by_rho = network(p=[0, 1], rho=[0.1, 0.15, 0.2, 0.25, 0.9, 2.5], runs=10, seed=SEED)
    book.items["figure8a"], book.items["figure8b"] = (
        StochasticFigure(by_phi, "summary", ("D",)),
        StochasticFigure(by_rho, "summary", ("D",)),
    )
    phi, rho = _means(by_phi, "D").unstack("p"), _means(by_rho, "D").unstack("p")
    falls, rises = (phi[:0.3].diff().iloc[1:] < 0).all(axis=None), (rho.diff().iloc[1:] >= 0).all(axis=None)
    book.judge("Fig. 8(a): mean D(T) as phi rises to 0.3", "falls", "falls" if falls else "rises and falls", falls)
    left, later = phi.loc[0.3] / phi.iloc[0], by_phi.final.query("phi == 3 and D > 0")["D"].mean() / _TABLE4.nodes
    book.judge(
        "Fig. 8(a): the share of mean D(T) that is left at phi = 0.3",
        "nearly one half",
        left.mean(),
        left.between(0.4, 0.6).all(),
        f"Even if relapse were certain, 1/(2 - exp(-phi)) = {1 / (2 - math.exp(-0.3)):.2f} would drink. At phi = 3 the "
        f"share is {later:.2f} in the runs where drinking lasts.",
    )
    found = f"{'rises' if rises else 'rises and falls'}: {_span(rho)}"
    book.judge("Fig. 8(b): mean D(T) as rho rises to 2.5", "rises", found, rises, "Some runs die out by chance.")
    gap = (rho[1.0] - rho[0.0])[[0.15, 0.2]]
    book.judge(
        "Fig. 8(b): mean D(T) at p = 1 less that at p = 0, for rho = 0.15 and 0.2",
        "positive",
        ", ".join(f"{value:.0f}" for value in gap),
        (gap > 0).all(),
        "Some runs die out by chance.",
    )
