"""Batches in this process, in local ones and on a Dask cluster on the loopback address."""

import os
import pickle
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import drinkfit
from drinkfit import DrinkfitWarning, Executor, InputError


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "allowed_failures": 1},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def square(folder, deadly, number):
    """Task 1 fails. With `deadly`, task 2 kills its process the first time, and task 4 every time."""
    first = not (folder / str(number)).exists()
    with (folder / str(number)).open("a") as file:
        file.write("x")
    if deadly and (number == 4 or (number == 2 and first)):
        os._exit(1)
    return {"square": number**2 // (number != 1)}


def squares(outcomes):
    return {number: int(result["square"]) for number, result in outcomes.results.items()}


def test_a_batch_resumes_and_repeats_only_what_failed_or_is_damaged(tmp_path):
    executor, task = Executor(checkpoint=tmp_path / "saved"), partial(square, tmp_path, False)
    assert executor.map(task, 4, "key").failures[1].startswith("ZeroDivisionError")
    next((tmp_path / "saved").glob("*/3.npz")).write_bytes(b"PK\x03\x04 damaged")
    assert squares(executor.map(task, 4, "key")) == {0: 0, 2: 4, 3: 9}
    assert [(tmp_path / str(n)).read_text() for n in range(4)] == ["x", "xx", "x", "xx"]
    executor.map(task, 1, "another key")
    assert (tmp_path / "0").read_text() == "xx"
    assert executor.seed(None) == executor.seed(None)


def test_a_local_process_that_dies_loses_nothing_else(tmp_path):
    outcomes = Executor(workers=2).map(partial(square, tmp_path, True), 6, "")
    assert squares(outcomes) == {0: 0, 2: 4, 3: 9, 5: 25}
    assert "died" in outcomes.failures[4]


def test_a_dask_worker_that_dies_loses_nothing_else(tmp_path, client):
    outcomes = Executor(scheduler=client.scheduler.address).map(partial(square, tmp_path, True), 6, "")
    assert squares(outcomes) == {0: 0, 2: 4, 3: 9, 5: 25}
    assert list(outcomes.failures) == [1, 4]


def test_fits_do_not_depend_on_the_workers_and_one_failure_spares_the_rest(tmp_path, client, example_run):
    study = example_run.study
    other = drinkfit.synth(study.model, "1:9", start=0, observe={"problem": "D/N", "recovered": "R/N"}, seed=0)
    studies = {"a/b": study, "broken": study.replace(observe={"problem": "D + 2"}), "A b": study.replace(data=other)}
    tables = []
    for place, executor in enumerate((None, Executor(scheduler=client), None)):
        with pytest.warns(DrinkfitWarning, match="broken: failed.*leaves the range"):
            out = tmp_path / str(place % 2)  # the third resumes the first
            tables.append(drinkfit.fit_many(studies, out, seed=1, report=False, executor=executor))
        pd.testing.assert_frame_equal(tables[-1], tables[0], check_exact=True)
    assert tables[0]["folder"].unique().tolist() == ["a-b.1", "broken", "A-b.3"]
    np.testing.assert_array_equal(drinkfit.load_run(tmp_path / "1" / "a-b.1").values(), example_run.values())
    with pytest.raises(InputError, match="--overwrite"):
        drinkfit.fit_many(studies, tmp_path / "0", seed=2)


def test_calibration_runs_on_the_cluster(client, example_run):
    options = {"simulations": 10, "draws": 100, "tune": 100, "seed": 0}
    here, there = (
        drinkfit.calibrate(example_run.study, **options, executor=e) for e in (None, Executor(scheduler=client))
    )
    pd.testing.assert_frame_equal(here.ranks, there.ranks)


def test_the_command_fits_each_group_alone(tmp_path, command, examples):
    data = pd.read_csv(examples / "relapse_survey.csv")
    pd.concat([data.assign(group="x"), data[::2].assign(group="y")]).to_csv(
        tmp_path / "relapse_survey.csv", index=False
    )
    (tmp_path / "relapse.toml").write_text((examples / "relapse.toml").read_text())
    (tmp_path / "s.toml").write_text((examples / "relapse_study.toml").read_text() + "[groups]\n")
    assert command("fit-many", "s.toml", "--by-group", "--out", "runs", "--no-report", "--seed", 0).returncode == 0
    assert [len(drinkfit.load_run(tmp_path / "runs" / group).fitted()) for group in "xy"] == [50, 25]


def sent_by(client, monkeypatch):
    """Return a list that gets the size, in bytes, of everything that is submitted to the cluster."""
    sizes, submit = [], client.submit

    def measured(function, *arguments, **options):
        sizes.append(len(pickle.dumps((function, arguments))))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", measured)
    return sizes


def test_a_sobol_design_is_sent_to_the_cluster_once(client, monkeypatch, relapse):
    sizes, options = sent_by(client, monkeypatch), {"samples": 4096, "seed": 0, "progress": False}
    here, there = (
        drinkfit.global_sensitivity(relapse, ["R0", "D@1:20:1"], **options, executor=executor)
        for executor in (None, Executor(scheduler=client))
    )
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)
    assert len(sizes) > 5
    assert sum(sizes) < 1.1 * here.inputs.to_numpy().nbytes


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore:The indices have not converged")
def test_network_designs_run_on_the_cluster(client, monkeypatch):
    sizes, graph = sent_by(client, monkeypatch), nx.watts_strogatz_graph(100, 6, 0.1, seed=0)
    executors = (None, Executor(scheduler=client))
    here, there = (drinkfit.network(graph, times=5, beta="0.1,0.3", runs=50, seed=0, executor=e) for e in executors)
    pd.testing.assert_frame_equal(here.paths, there.paths, check_exact=True)
    assert len(sizes) == 5
    sizes.clear()
    options = {"samples": 512, "replicates": 2, "seed": 0}
    here, there = (drinkfit.network_sensitivity("D@5", graph, **options, executor=e) for e in executors)
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)
    assert len(sizes) > 10
    assert max(sizes) < here.inputs.to_numpy().nbytes / 2


def test_each_fit_is_sent_only_its_own_study(tmp_path, client, monkeypatch, example_run):
    sizes, broken = sent_by(client, monkeypatch), example_run.study.replace(observe={"problem": "D + 2"})
    with pytest.warns(DrinkfitWarning, match="failed.*leaves the range"):
        studies = {name: broken.replace(name=name) for name in "abc"}
        drinkfit.fit_many(studies, tmp_path, seed=1, executor=Executor(scheduler=client))
    assert len(sizes) == 3
    assert max(sizes) < 1.2 * len(pickle.dumps(broken.to_dict()))
