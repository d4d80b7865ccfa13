"""Drinking on a network of contacts, and sweeps over its settings."""

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drinkfit.base.batch import Executor, Result, run_all
from drinkfit.base.errors import InputError, shorten, whole
from drinkfit.solve.request import check_times
from drinkfit.stochastic.community import Community, check_steps, community, run_communities
from drinkfit.stochastic.limits import MAX_RUNS, check_cells
from drinkfit.stochastic.result import Ensemble
from drinkfit.stochastic.streams import stream_keys
from drinkfit.stochastic.update import STATES

MAX_SETTINGS = 10_000
_RUNS_PER_TASK = 20
Sweep = ArrayLike | str | None


def network(
    graph: Any = None,
    times: ArrayLike | str = 4000,
    *,
    nodes: int | None = None,
    neighbours: int | None = None,
    p: Sweep = None,
    beta: Sweep = None,
    phi: Sweep = None,
    rho: Sweep = None,
    rho_after: Sweep = None,
    tau: Sweep = None,
    initial: int | None = None,
    runs: int = 20,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Ensemble:
    """Run the network model of Cintrón-Arias and others (2008), and count S, D and R.

    In a step, a node with d problem drinkers as neighbours starts with probability 1 - exp(-beta d), recovers with
    1 - exp(-phi), or relapses with 1 - exp(-rho d). Several values of p, a rate or tau, as an array or as text such
    as "0,0.1,1" or "0:1:0.25", make a sweep over every combination.

    Args:
        graph: A NetworkX graph, or an edge list's path. Without it each run has a new Watts-Strogatz graph.
        times: The steps to record: whole numbers, or text such as "0:100:10".
        nodes: The people in a Watts-Strogatz graph. By default 1000.
        neighbours: Their mean number of contacts. By default 6.
        p: The probability that an edge is rewired. By default 0.1.
        beta: The rate of starting, for each drinking neighbour. By default 0.12.
        phi: The rate of recovery. By default 0.7.
        rho: The rate of relapse, for each drinking neighbour. By default 0.9.
        rho_after: The same from the time `tau`. By default 0.12.
        tau: When the rate of relapse changes. By default never.
        initial: The problem drinkers at the start. By default 5.
        runs: The runs at each setting.
        seed: The same seed gives the same runs, however they are shared out.
        threads: By default one a core.
        executor: Where a sweep runs, and where it keeps its checkpoint.

    Returns:
        The runs, with their `paths` and summaries.

    Examples:
        >>> import drinkfit
        >>> runs = drinkfit.network(times=50, nodes=200, p="0,1", runs=5, seed=1)
        >>> runs.swept, len(runs.final)
        (('p',), 10)
    """
    sweeps = {"p": p, "beta": beta, "phi": phi, "rho": rho, "rho_after": rho_after, "tau": tau}
    grids = {name: _values(name, given) for name, given in sweeps.items() if given is not None}
    if (count := math.prod(map(len, grids.values()))) > MAX_SETTINGS:
        raise InputError(f"The sweep has {count:,} settings, and the limit is {MAX_SETTINGS:,}. Use fewer values.")
    sizes = {"nodes": nodes, "neighbours": neighbours, "initial": initial}
    base = community(graph, {name: size for name, size in sizes.items() if size is not None}, list(grids))
    points: list[dict[str, Any]] = [dict(zip(grids, values, strict=True)) for values in product(*grids.values())]
    for point in points:
        replace(base, **point)  # which checks the setting
    runs = whole("runs", runs, 1, MAX_RUNS)
    steps, swept = check_steps(times, count * runs, base.nodes), [name for name in grids if len(grids[name]) > 1]
    check_cells(count * runs, len(steps), len(swept) + 5)
    seed = (executor or Executor()).seed(seed)
    # Run r has the same stream at every setting, so a setting's results do not depend on the rest of the sweep.
    keys, shares = stream_keys(runs, seed), []
    for first in range(0, count * runs, _RUNS_PER_TASK):
        settings, numbers = np.divmod(np.arange(first, min(first + _RUNS_PER_TASK, count * runs)), runs)
        shares.append(([points[setting] for setting in settings], keys[numbers]))
    key = ("network", base.key(), grids, steps.tolist(), runs, seed)
    parts = run_all(partial(_task, base, steps, threads), shares, key, executor)
    counts = np.concatenate([part["counts"] for part in parts])
    columns = {name: np.repeat([point[name] for point in points], runs * len(steps)) for name in swept}
    columns |= {"time": np.tile(steps, count * runs), **dict(zip(STATES, counts.reshape(-1, 3).T, strict=True))}
    paths = pd.DataFrame({**columns, "run": np.tile(np.repeat(np.arange(1, runs + 1), len(steps)), count)})
    final = paths[paths["time"] == steps[-1]].reset_index(drop=True)
    return Ensemble(paths, final, STATES, ("D",), tuple(swept), seed)


def _task(
    base: Community, steps: np.ndarray, threads: int | None, share: tuple[list[dict[str, Any]], np.ndarray]
) -> Result:
    points, keys = share
    return {"counts": run_communities([replace(base, **point) for point in points], steps, keys, threads)}


def _values(name: str, given: Any) -> list[float]:
    try:
        parts = given
        if isinstance(given, str):
            parts = check_times(given, None)[0] if ":" in given else given.split(",")
        values = np.unique(np.array(parts, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values):
        raise InputError(f"{name} = {shorten(given, 60)} cannot be read. Write a number, a list 0,0.1,1 or 0:1:0.25.")
    return values.tolist()
