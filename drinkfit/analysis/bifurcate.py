"""The branches of equilibria over a range of one parameter, and the points where they change."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from drinkfit.analysis.centre_manifold import crossings
from drinkfit.analysis.continuation import Point, Tracer
from drinkfit.analysis.equilibria import classify, find_equilibria, threshold_of
from drinkfit.analysis.system import System
from drinkfit.base.errors import InputError
from drinkfit.base.notebook import panel
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import Model, ModelLike, Values, load_model

_SEEDS = 9
_FREE_POINTS = 401


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """Bifurcation points, the ranges with two stable states, and the branches.

    Each branch is a table in the order of its curve, indexed by the parameter, with a column a state.
    `stable[i]` says for each row of `branches[i]` whether it is stable, and `kinds[i]` what the branch is.
    """

    model: Model
    parameter: str
    points: tuple[Point, ...]
    bistable: tuple[tuple[float, float], ...]
    branches: tuple[pd.DataFrame, ...]
    stable: tuple[np.ndarray, ...]
    kinds: tuple[str, ...]
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        rows = [(point.kind, point.value, point.r0) for point in self.points]
        return panel((), pd.DataFrame(rows, columns=["kind", self.parameter, "R0"]), self.notes)


@repeatable
def bifurcate(
    model: ModelLike,
    vary: str,
    range: tuple[float, float],
    *,
    preset: str | None = None,
    values: Values | None = None,
    time: float = 0.0,
) -> Bifurcation:
    """Follow every equilibrium as `vary` moves over `range`; find transcritical, fold and Hopf points."""
    model, (low, high) = load_model(model, preset=preset, values=values), range
    model.check_parameters([vary])
    model.check_initial()
    if not -math.inf < low < high < math.inf:
        raise InputError(f"The range of {vary} is {low:g} to {high:g}. Give finite ends, the lower first.")
    system = System(model, time, [vary])
    threshold = threshold_of(model, time, [vary])
    tracer, grid = Tracer(system, vary, low, high), np.linspace(low, high, _FREE_POINTS)
    paths, points, notes = [], [], []

    critical = crossings(threshold, vary, grid) if threshold else []
    if threshold:
        grid = np.union1d(grid, critical)
        free = np.column_stack([threshold.free_state(model.vector({vary: grid})), grid])
        at_one = free[np.isin(grid, critical)]
        points = [
            Point("transcritical", float(x[-1]), dict(zip(model.states, x.tolist(), strict=False))) for x in at_one
        ]
        paths = [path for path in [free[np.isfinite(free).all(1)]] if len(path)]
    traced: list[np.ndarray] = []
    beside = [value + side * 1e-4 * (high - low) for value in critical for side in (-1, 1)]
    for value in [*np.linspace(low, high, _SEEDS), *(v for v in beside if low < v < high)]:
        p = model.vector({vary: value})
        known = threshold.free_state(p[None])[0] if threshold else np.empty(0)
        for equilibrium in find_equilibria(system, threshold, p):
            x = np.append(equilibrium.vector, value)
            if not equilibrium.isolated or np.array_equal(x[:-1], known) or any(tracer.passes(t, x) for t in traced):
                continue
            with np.errstate(all="ignore"):
                (back, before, ended), (on, after, also) = tracer.trace(x, -1), tracer.trace(x, 1)
            path = np.array(back[::-1] + on[1:])
            if any(tracer.passes(other, path[len(path) // 2]) for other in traced):
                continue  # a seed on the very tip of a fold can escape the first test
            traced.append(path)
            points += before + after
            if not (ended and also):
                notes.append(f"The branch through {vary} = {value:g} could not be followed to its end.")

    points = _distinct(points, high - low)
    if threshold:
        numbers = threshold.r0(model.vector({vary: np.array([point.value for point in points])}))
        points = [replace(point, r0=float(number)) for point, number in zip(points, numbers, strict=True)]
    bistable: list[tuple[float, float]] = []
    for a, b in pairwise(sorted({low, high, *(point.value for point in points)})):
        if sum(e.stable for e in find_equilibria(system, threshold, model.vector({vary: (a + b) / 2}))) > 1:
            bistable.append((bistable.pop()[0] if bistable and bistable[-1][1] == a else a, b))
    for a, b in bistable:
        notes.append(
            f"For {vary} from {a:.8g} to {b:.8g} two states are stable, so the outcome depends on the start. "
            "R0 < 1 does not end established drinking there."
        )
    paths += traced
    described = [[classify(system, *tracer.split(x)) for x in path] for path in paths]
    return Bifurcation(
        model,
        vary,
        tuple(points),
        tuple(bistable),
        tuple(pd.DataFrame(path[:, :-1], pd.Index(path[:, -1], name=vary), model.states) for path in paths),
        tuple(np.array([e.stable for e in branch]) for branch in described),
        tuple(branch[len(branch) // 2].kind for branch in described),
        tuple(notes),
    )


def _distinct(points: list[Point], width: float) -> list[Point]:
    """Drop repeats, and folds that are only the end of a branch at a transcritical point."""
    kept: list[Point] = []
    for point in points:
        state = np.array(list(point.state.values()))
        if not any(
            abs(point.value - other.value) < 1e-7 * width
            and np.allclose(state, list(other.state.values()), 0, 1e-6 * state.sum())
            for other in kept
        ):
            kept.append(point)
    return sorted(kept, key=lambda point: point.value)
