"""Time whole fits against NumPyro with Diffrax and against pymc.ode: run.py [PROBLEM ...]. Needs the benchmark extra.

Whole-process figures are the best of the repeats. Effective draws per second after warm-up come from two runs that
differ only in their number of draws.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import problems

import drinkfit
from drinkfit.runs.fit import draw_chains
from drinkfit.sampling.convergence import ess_bulk
from drinkfit.sampling.settings import Settings

PEER = Path(__file__).parent / "peer.py"
# Linux counts a parent's memory in its child's peak, so each command is started by a small process of its own.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def timed(*arguments, repeats=1):
    """Return the seconds and peak megabytes of a Python process."""
    line = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    runs = [subprocess.run(line, capture_output=True, text=True) for _ in range(repeats)]
    if runs[0].returncode:
        sys.exit(runs[0].stderr)
    return min(tuple(map(float, run.stdout.split())) for run in runs)


def least_ess(draws):
    return min(ess_bulk(draws[..., k]) for k in range(draws.shape[-1]))


def peer_draws(run):
    """Return the peer's draws in drinkfit's order, and the time that it sampled for."""
    saved = np.load("peer.npz")
    names = dict.fromkeys(label.name for label in run.design.space.entries)
    return np.dstack([saved[name] for name in names]), float(saved["seconds"])


def pymc_ode_seconds(run):
    """Return a lower limit for pymc.ode: its gradient's time, for as many as drinkfit took, on every core."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    from drinkfit.model.codegen import function_of

    model, values = run.study.model, run.design.space.local(run.values().mean(0))[0]
    at = dict(model.parameters) | dict(zip(run.study.priors, values, strict=True))
    rates = [s for s in model.parameter_symbols if s.name in run.design.wrt and any(e.has(s) for e in model.rhs)]
    rhs = [e.subs({s: at[s.name] for s in model.parameter_symbols if s not in rates}) for e in model.rhs]
    slopes, n, k = function_of(rhs, [*model.state_symbols, *rates], pt), len(rhs), len(rates)
    ode = pm.ode.DifferentialEquation(
        lambda y, t, p: slopes(*(y[i] for i in range(n)), *(p[j] for j in range(k))),
        run.design.times,
        n_states=n,
        n_theta=k,
    )
    x, start = pt.dvector(), model.initial_state(run.design.space.model_vector(values))
    gradient = pytensor.function([x], pt.grad(ode(y0=start, theta=x)[:, 1].sum(), x))
    point = [at[s.name] for s in rates]
    exact = drinkfit.Solver(model, run.design.times, wrt=[s.name for s in rates], start=0)
    expected = exact.solve(run.design.space.model_vector(values)).sensitivities[:, 1].sum(0)
    np.testing.assert_allclose(gradient(point), expected, rtol=1e-4)
    each = min(timeit.repeat(lambda: gradient(point), number=3, repeat=5)) / 3
    return each * run.record["counts"]["evaluations"] * len(run.design.space.index) / os.cpu_count()


def after_warm_up(run, more, acceptance):
    """Return a long run's draws, and the effective draws a second of those beyond the first thousand."""
    seconds = []
    for draws in (1000, 1000, 1000 + more):
        began = time.perf_counter()
        found = draw_chains(run.design, Settings(draws, 1000, 4, acceptance, "nutpie", 1), False).values
        seconds.append(time.perf_counter() - began)
    return found, least_ess(found[:, 1000:]) / (seconds[2] - seconds[1])


def compare(problem):
    fit = "-m", "drinkfit", "fit", f"{problem}.toml", "--out", "run", "--overwrite", "--no-report", "--seed", 1
    peer, repeats = (PEER, problem, f"{problem}.csv", "peer.npz"), 3 if problem == "example" else 1
    shutil.rmtree("drinkfit-cache", ignore_errors=True)
    empty = timed(*fit)
    shutil.rmtree("drinkfit-cache")
    timed("-m", "drinkfit", "fit", "other.toml", "--out", "run", "--overwrite", "--no-report")
    new, warm = timed(*fit), timed(*fit, repeats=repeats)
    shutil.rmtree("jax-cache", ignore_errors=True)
    peer_cold, peer_warm = timed(*peer, 1000), timed(*peer, 1000, repeats=repeats)

    run = drinkfit.load_run("run")
    ours, (theirs, seconds) = run.values().reshape(4, 1000, -1), peer_draws(run)
    if problem == "pooled":  # two longer runs of the peer would add ten minutes
        rates = {"over the whole process": (least_ess(ours) / warm[0], least_ess(theirs) / peer_warm[0])}
    else:
        more = 20_000 if problem == "example" else 2000
        timed(*peer, 1000 + more, repeats=2)  # the first compiles
        (theirs, longer), rates = peer_draws(run), {}
        for acceptance in (0.8, 0.9):  # NumPyro's default, and drinkfit's
            ours, rate = after_warm_up(run, more, acceptance)
            rates[f"at {acceptance}"] = rate, least_ess(theirs[:, 1000:]) / (longer - seconds)
    sd = theirs.std((0, 1))
    gaps = (abs(ours.mean((0, 1)) - theirs.mean((0, 1))) / sd).max(), abs(ours.std((0, 1)) / sd - 1).max()
    assert max(gaps) < 0.1, f"the posteriors differ: {gaps}"

    print(f"\n{problem}: means agree within {gaps[0]:.3f} SD, and SDs within {gaps[1]:.1%}")
    pairs = {"empty cache": (empty, peer_cold), "new model": (new, peer_cold), "warm": (warm, peer_warm)}
    for label, (own, other) in pairs.items():
        print(f"  {label}: {own[0]:.1f} s, {own[1]:.0f} MB; NumPyro {other[0]:.1f} s, {other[1]:.0f} MB", end="; ")
        print(f"{other[0] / own[0]:.2f}x")
    for label, (own, other) in rates.items():
        print(f"  effective draws a second {label}: {own:,.0f}; NumPyro {other:,.0f}; {own / other:.1f}x")
    print(f"  pymc.ode, extrapolated: at least {pymc_ode_seconds(run):,.0f} s", flush=True)
    if problem == "example":
        refits(run, peer_cold[0], peer_warm[0])


def real_survey():
    """Compare effective draws a second of the whole process, warm, on the bundled survey, which needs the map."""
    data = Path(__file__).parent.parent.parent / "data"
    fit = "-m", "drinkfit", "fit", data / "nsduh_constant.toml", "--out", "run", "--overwrite", "--no-report", "--seed"
    peer = PEER, "nsduh", data / "nsduh_national.csv", "peer.npz", 1000
    timed(*fit, 0), timed(*peer)  # these fill the caches
    seconds = timed(*peer, repeats=2)[0]
    theirs = least_ess(peer_draws(drinkfit.load_run("run"))[0])
    print(f"\nnsduh: NumPyro {theirs:.0f} effective draws in {seconds:.1f} s")
    for seed in (1, 2, 3):
        own = timed(*fit, seed)[0]
        ours = drinkfit.load_run("run").summary["ess_bulk"].min()
        print(f"  seed {seed}: {ours:.0f} in {own:.1f} s; {ours / own / (theirs / seconds):.1f}x", flush=True)


def refits(run, cold, warm):
    entries, seconds = set(Path("drinkfit-cache").iterdir()), []
    for seed in range(4):
        data, began = problems.relapse_survey(seed), time.perf_counter()
        drinkfit.fit(run.study.replace(data=data), seed=1, progress=False)
        seconds.append(time.perf_counter() - began)
        entries = set(Path("drinkfit-cache").iterdir()) if seed == 0 else entries
    compiled, each = len(set(Path("drinkfit-cache").iterdir()) - entries), np.median(seconds[1:])
    print(f"  other data: {each:.2f} s, {compiled} compiled; NumPyro {cold / each:.0f}x cold, {warm / each:.0f}x warm")
    print(f"  import pymc: {timed('-c', 'import pymc', repeats=3)[0]:.2f} s")
    for command in (["--help"], ["analyze", "sanchez2007"], ["sensitivity", "sanchez2007", "--target", "D*"]):
        print(f"  {command[0]}: {timed('-m', 'drinkfit', *command, repeats=4)[0]:.2f} s", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # installed packages have their bytecode
        warnings.simplefilter("ignore")  # pymc.ode has several of its own
        os.environ |= {"DRINKFIT_CACHE": f"{folder}/drinkfit-cache", "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax-cache"}
        names = problems.write(Path(folder))
        other = (
            'model = "bhunu2012"\ndata = "example.csv"\nobserve = { problem = "D/N" }\npriors = { beta = "default" }'
        )
        Path("other.toml").write_text(other)
        for name in sys.argv[1:] or [*names, "nsduh"]:
            real_survey() if name == "nsduh" else compare(name)
