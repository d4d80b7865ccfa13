"""The same seed gives the same bits, whatever the process's hash seed, its threads, and what it did before."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from threadpoolctl import threadpool_info, threadpool_limits

import drinkfit
from drinkfit.figures.style import save_figure
from drinkfit.model.display import as_latex, as_text
from drinkfit.posterior import formulas
from drinkfit.posterior.design import Design
from drinkfit.solve import generate

STUDY = Path(__file__).parent.parent / "data" / "nsduh_constant.toml"
PRCC = {"method": "prcc", "samples": 20_000, "seed": 1}  # BLAS shares a sum of over 10,000 terms between threads


def tied_model():
    """Each rate has terms that first differ in 0.5 against 1/2."""
    return drinkfit.Model(
        flows=[
            "S -> D: beta*(1 + step(t - 2))*S*D*max((0.5 + a)*b, (1/2 + a)*c, (0.5 + a)*beta)",
            "D -> S: D*(b*exp(0.5*a) + c*exp(a/2) + min(0.5*D, D/2 + a))",
        ],
        states={"S": 0.9, "D": 0.1},
        parameters={"beta": 1.5, "a": 0.1, "b": 0.2, "c": 0.3},
        drinkers=["D"],
    )


def kernels():
    """Return the key and the source of each compiled function. A warm cache would hide a change in the source."""
    found = []

    def record(writer, arguments, key, body, *rest):
        found.append((key, body()))
        return type("Compiled", (), {"address": 0})

    with pytest.MonkeyPatch.context() as patch:
        for module, name in ((generate, "_kernel"), (formulas, "_compile_formulas")):
            patch.setattr(module, name, getattr(module, name).__wrapped__)
            patch.setattr(module, "derived", record)
        generate.model_kernel(tied_model())
        formulas.formulas(Design(drinkfit.load_study(STUDY)))
    assert len(found) == 2
    return found


def draws():
    run = drinkfit.fit(STUDY, draws=20, tune=30, chains=2, seed=2, progress=False)
    return run.values().tolist(), run.summary.to_csv()


def indices():
    return drinkfit.global_sensitivity("bhunu2012", ["R0"], **PRCC).table.to_csv()


def events():
    threads = int(os.environ["OPENBLAS_NUM_THREADS"])
    return drinkfit.ensemble(tied_model(), "0:4:1", runs=40, population=200, seed=1, threads=threads).bands().to_csv()


def equations():
    a, b, c = sp.symbols("a b c", real=True)
    expressions = [*tied_model().rhs, *(f(x + 1) + f(x + 1.0) for f in (sp.log, sp.sin) for x in (a, b, c))]
    return [(as_text(e), as_latex(e)) for e in expressions]


def figures():
    paths = [Path("flows.svg"), Path("flows.pdf")]
    for path in paths:
        save_figure(drinkfit.plot_flows("sanchez2007"), path)
    return [path.read_bytes() for path in paths]


JOBS = (kernels, draws, indices, events, equations, figures)


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """Run this file in processes that differ in hash seed, in threads, and in the order of the jobs."""
    found = []
    for hash_seed, threads, direction in (("0", "2", "1"), ("2", "1", "-1")):
        settings = {"PYTHONHASHSEED": hash_seed, "OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
        line, folder = [sys.executable, __file__, direction], tmp_path_factory.mktemp("process")
        done = subprocess.run(line, cwd=folder, env=os.environ | settings, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        found.append(json.loads(done.stdout))
    return found


@pytest.mark.parametrize("job", [job.__name__ for job in JOBS])
def test_processes_agree(processes, job):
    assert processes[0][job] == processes[1][job]


def test_a_command_runs_blas_on_one_thread(tmp_path):
    script = """
import atexit, sys, threadpoolctl
from drinkfit.cli import main
atexit.register(lambda: print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}, file=sys.stderr))
main()
"""
    line, settings = [sys.executable, "-c", script, "models"], os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(line, cwd=tmp_path, env=settings, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr.strip()) in ((0, "{1}"), (0, "set()"))  # Accelerate is not listed


def test_blas_gets_its_threads_back_when_the_last_call_ends():
    from drinkfit.base.seeds import repeatable

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, release = threading.Event(), threading.Event()
    first = threading.Thread(target=repeatable(lambda: (entered.set(), release.wait(30))))

    @repeatable
    def outlast_the_first():
        release.set()
        first.join()
        return threads()

    with threadpool_limits(2, "blas"):
        before = threads()
        first.start()
        entered.wait(30)
        assert outlast_the_first() <= {1}
        assert threads() == before


def test_one_spelling_of_a_number_keeps_the_values():
    model = tied_model()
    onset = 1.5 * 2 * 0.9 * 0.1 * 0.6 * 1.5
    recovery = 0.1 * (0.5 * np.exp(0.05) + 0.05)
    slopes = model.function(model.rhs)(3.0, model.initial_state(), model.vector())
    np.testing.assert_allclose(slopes, [recovery - onset, onset - recovery], rtol=1e-14)
    assert as_text(model.expression("0.5*a + 0.1*b + c/10")) == "0.5*a + 0.1*b + c/10"


if __name__ == "__main__":
    order = JOBS[:: int(sys.argv[1])]
    print(json.dumps({job.__name__: hashlib.sha256(repr(job()).encode()).hexdigest() for job in order}))
