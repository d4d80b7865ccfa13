"""Time whole fits against NumPyro with Diffrax: run.py [PROBLEM ...]. Needs the benchmark extra.

The problems are example, strata, eight, pooled and nsduh. Each figure is of a whole process, at its best repeat.
"""

import shutil
import sys
from pathlib import Path

import large
import numpy as np
import problems
from processes import fit, timed, workspace

import drinkfit
from drinkfit.sampling.convergence import ess_bulk

PEER = Path(__file__).parent / "peer.py"
DATA = Path(__file__).parent.parent.parent / "data"
OTHER = 'model = "bhunu2012"\ndata = "other.csv"\nobserve = { problem = "D/N" }\npriors = { beta = "default" }'


def least_ess(draws):
    return min(ess_bulk(draws[..., k]) for k in range(draws.shape[-1]))


def both_draws():
    """Return the draws of the last fit and of the peer, each as (chains, draws, parameters) in drinkfit's order."""
    run, saved = drinkfit.load_run("run"), np.load("peer.npz")
    found = {}
    for label in run.design.space.entries:
        found.setdefault(label.name.partition("[")[0], []).append(label)
    places = [run.design.space.entries.index(label) for labels in found.values() for label in labels]
    return run.values().reshape(4, 1000, -1)[..., places], np.dstack([saved[name] for name in found])


def compare_draws(own, peer, check=True):
    """Print the effective draws a second, given the costs; and check that the posteriors are the same."""
    ours, theirs = both_draws()
    sizes, sd = (least_ess(ours), least_ess(theirs)), ours.std((0, 1))
    gap = (abs(ours.mean((0, 1)) - theirs.mean((0, 1))) / sd).max()
    assert not check or gap < 4 * np.sqrt(1 / sizes[0] + 1 / sizes[1]), f"the means differ by {gap:.2f} SD"
    assert not check or abs(theirs.std((0, 1)) / sd - 1).max() < 0.15, "the SDs differ"
    more = sizes[0] / sizes[1]
    print(f"  effective draws: {sizes[0]:,.0f} and {sizes[1]:,.0f}; means within {gap:.2f} SD", end="; a second: ")
    print(f"{more * peer.seconds / own.seconds:.1f}x ({more * peer.processor / own.processor:.1f}x in CPU)", flush=True)


def compare(study, *peer, repeats=1):
    """Time a new model and a warm one. The peer has an empty cache for the first, and a full one for the second."""
    shutil.rmtree("jax-cache", ignore_errors=True)
    for label, count in (("new model", 1), ("warm", repeats)):
        own, other = fit(study, "--seed", 1, repeats=count), timed(PEER, *peer, "peer.npz", 1000, repeats=count)
        print(f"  {label}: {own}; NumPyro {other}; {other.over(own)}", flush=True)
    compare_draws(own, other, check=peer[0] != "nsduh")  # on that one the peer's chains do not converge


def strata():
    """The peer takes minutes, so it runs once, with a short warm-up. The time that it compiled for is taken off."""
    study = large.write("strata", large.by_sex_and_age())
    own, other = fit(study, "--seed", 1, repeats=2), timed(PEER, "strata", "strata.csv", "peer.npz", 500, 200)
    compiling = float(np.load("peer.npz")["compiling"])
    other = other._replace(seconds=other.seconds - compiling, processor=other.processor - compiling)
    print(f"  warm: {own}; NumPyro {other}")
    compare_draws(own, other)


if __name__ == "__main__":
    with workspace():
        shutil.copy(problems.EXAMPLES / "relapse_survey.csv", "other.csv")
        Path("other.toml").write_text(OTHER)
        print(f"the first fit on a machine: {fit('other.toml', '--sampler', 'nutpie', '--seed', 1)}", flush=True)
        shutil.copytree("drinkfit-cache", "machine")
        problems.write(Path())
        shutil.rmtree("drinkfit-cache")  # as making the surveys has compiled their models
        Path("machine").rename("drinkfit-cache")
        for name in sys.argv[1:] or ["example", "strata"]:
            print(name)
            if name == "strata":
                strata()
            elif name == "nsduh":
                fit(DATA / "nsduh_study.toml", "--seed", 1)  # which compiles the transport maps
                compare(DATA / "nsduh_constant.toml", name, DATA / "nsduh_national.csv")
            else:
                compare(f"{name}.toml", name, f"{name}.csv", repeats=3 if name == "example" else 1)
