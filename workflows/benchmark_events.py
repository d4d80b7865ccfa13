"""Events a second on one thread: drinkfit against GillesPy2's C++ solver, on the chain of Cintrón-Arias and others.

Needs `pip install 'drinkfit[benchmark]'` and a C++ compiler. Neither side's compilation is timed. GillesPy2
compiles without optimisation, so it is also timed with -O3, and the target is set against the faster of the two.
"""

import os
import platform
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import gillespy2
import numpy as np

import drinkfit

TARGET = 1
TIMES = np.arange(0.0, 101.0, 10.0)
RUNS, REPEATS = 200, 3


def peer_model(model):
    """The same chain, with a species that counts its events."""
    peer = gillespy2.Model(name="relapse")
    people = dict(zip(model.states, model.initial_state().round(), strict=True)) | {"events": 0}
    peer.add_species(
        [gillespy2.Species(name=name, initial_value=int(n), mode="discrete") for name, n in people.items()]
    )
    peer.add_parameter([gillespy2.Parameter(name=name, expression=value) for name, value in model.parameters.items()])
    for number, flow in enumerate(model.flows):
        reactants = {flow.source: 1} if flow.source else {}
        products = {"events": 1} | ({flow.target: 1} if flow.target else {})
        reaction = gillespy2.Reaction(f"flow{number}", reactants, products, propensity_function=str(flow.rate))
        peer.add_reaction(reaction)
    peer.timespan(TIMES)
    return peer


def optimised_solver(model):
    """GillesPy2 takes no compiler flags, so a wrapper on the PATH adds one."""
    path = os.environ["PATH"]
    with tempfile.TemporaryDirectory() as folder:
        wrapper = Path(folder, "g++")
        wrapper.write_text(f'#!/bin/sh\nexec "{shutil.which("g++")}" -O3 "$@"\n')
        wrapper.chmod(0o700)
        os.environ["PATH"] = folder + os.pathsep + path
        solver = gillespy2.SSACSolver(model=peer_model(model))
        solver.run()
        os.environ["PATH"] = path
    return solver


def main():
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # GillesPy2 looks there for SCons
    model = drinkfit.load_model("sanchez2007")

    def peer(solver, runs):
        found = solver.run(number_of_trajectories=runs, seed=1)
        return np.array([[run["events"][-1], run["D"][-1]] for run in found])

    def ours(runs, threads=1):
        return drinkfit.ensemble(model, TIMES, runs=runs, seed=1, threads=threads).final[["events", "D"]].to_numpy()

    cases = {
        "GillesPy2": partial(peer, gillespy2.SSACSolver(model=peer_model(model))),
        "GillesPy2, -O3": partial(peer, optimised_solver(model)),
        "drinkfit, 1 thread": ours,
        "drinkfit, all cores": partial(ours, threads=None),
    }
    speeds, results = dict.fromkeys(cases, 0.0), {name: case(1) for name, case in cases.items()}
    for _ in range(REPEATS):
        for name, case in cases.items():
            began = time.perf_counter()
            results[name] = case(RUNS)
            speeds[name] = max(speeds[name], results[name][:, 0].sum() / (time.perf_counter() - began))
    print(f"Python {platform.python_version()}, GillesPy2 {gillespy2.__version__}, {os.cpu_count()} cores")
    for name, found in results.items():
        events, drinkers = found[:, 0].sum(), found[:, 1].mean()
        print(f"{name:22} {speeds[name] / 1e6:6.1f} million events/s; {events:,.0f} events; mean D {drinkers:.1f}")
    theirs, own = (results[name][:, 1] for name in ("GillesPy2", "drinkfit, 1 thread"))
    assert abs(theirs.mean() - own.mean()) < 4 * np.sqrt((theirs.var() + own.var()) / RUNS), "the chains differ"
    ratio = speeds["drinkfit, 1 thread"] / max(speeds["GillesPy2"], speeds["GillesPy2, -O3"])
    print(f"Ratio on one thread: {ratio:.2f} (target: {TARGET})")
    return ratio >= TARGET


if __name__ == "__main__":
    sys.exit(not main())
