"""The branches of equilibria over a range of one parameter, and the points where they change."""

import math
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from drinkfit.analysis.centre_manifold import crossings
from drinkfit.analysis.continuation import Point, Tracer
from drinkfit.analysis.equilibria import ENDEMIC, FREE, classify_all, find_equilibria, free_states, threshold_of
from drinkfit.analysis.system import System
from drinkfit.analysis.threshold import Threshold, threshold_notes
from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.base.notebook import panel
from drinkfit.base.seeds import repeatable
from drinkfit.model.conditions import Level
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model, ModelLike, Values, load_model
from drinkfit.model.strata.rates import with_one_parameter

_SEEDS = 9
_MAX_SEEDS = 60
_FREE_POINTS = 401
_CYCLE_POINTS = 41
_TRIALS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])  # where in a range trajectories are followed

Range = tuple[float, float]
Branch = tuple[np.ndarray, np.ndarray, str]  # rows of (states, parameter), whether each is stable, and the kind


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """Bifurcation points, the ranges with two stable states, and the branches.

    Attributes:
        model: The model, with the values of the other parameters.
        parameter: The parameter that was varied.
        points: Each has a `kind` ("fold", "transcritical", "hopf", or "corner" where stability jumps at a corner of
            the rates), the parameter's `value`, the `state` and `r0`.
        bistable: The ranges of the parameter in which two states are stable.
        branches: Each is a table in the order of its curve, indexed by the parameter, with a column a state.
        stable: For each branch, whether each of its rows is stable.
        kinds: For each branch, "drinking-free" or "endemic".
        notes: What the ranges mean, and what was assumed.
        in_shares: Whether the states are shares of a population that grows or shrinks.
        periodic: Whether the rates are periodic, so that the states are means over a cycle.
        states: The states that are given: all but the tallies that never rest.
    """

    model: Model
    parameter: str
    points: tuple[Point, ...]
    bistable: tuple[Range, ...]
    branches: tuple[pd.DataFrame, ...]
    stable: tuple[np.ndarray, ...]
    kinds: tuple[str, ...]
    notes: tuple[str, ...]
    in_shares: bool = False
    periodic: bool = False
    states: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row a bifurcation point: `kind`, `value`, `R0`, and a column a state."""
        rows = [(point.kind, point.value, point.r0, *point.state.values()) for point in self.points]
        return pd.DataFrame(rows, columns=["kind", "value", "R0", *self.states])

    def _repr_html_(self) -> str:
        rows = [(point.kind, point.value, point.r0) for point in self.points]
        return panel((), pd.DataFrame(rows, columns=["kind", self.parameter, "R0"]), self.notes)


@repeatable
def bifurcate(
    model: ModelLike,
    vary: str,
    range: tuple[float, float] | str,
    *,
    preset: str | None = None,
    values: Values | None = None,
    time: float = 0.0,
) -> Bifurcation:
    """Follow every equilibrium as one parameter moves, and find the transcritical, fold and Hopf points.

    Under periodic rates the branches are the means of the stable cycles, and the threshold is the periodic one.

    Args:
        model: A built-in model's name, a model file or a `Model`.
        vary: The parameter to move.
        range: Its lowest and highest value, as a pair or as text such as "0:1".
        preset: One of the model's named sets of values.
        values: Values that replace those of parameters, or the initial values of states.
        time: When to freeze rates that change with time and are not periodic.

    Returns:
        A `Bifurcation`.

    Examples:
        >>> import drinkfit
        >>> result = drinkfit.bifurcate("sanchez2007", "phi", "0:1", preset="backward")
        >>> [(point.kind, round(point.value, 4)) for point in result.points]
        [('transcritical', 0.4), ('fold', 0.4738)]
    """
    model, (low, high) = load_model(model, preset=preset, values=values), _ends(vary, range)
    model = with_one_parameter(model, vary)
    model.check_parameters([vary])
    model.check_initial()
    system, threshold = System(model, time, [vary]), threshold_of(model, time, [vary])
    tracer, is_periodic = Tracer(system, vary, low, high), bool(system.reduction.waves)
    branches, points, bistable, notes = (_cycles if is_periodic else _equilibria)(tracer, threshold)
    if _jumps_within(model, vary, low, high):
        notes.append(
            f"The rates jump as {vary} moves through this range. A point at a jump is no bifurcation, and branches "
            "may be missed there. Give a range on each side of it."
        )
        warn(notes[-1])
    if not branches:
        notes.append("No equilibrium was found anywhere in the range.")
    if threshold:
        numbers = threshold.r0(model.vector({vary: np.array([(low + high) / 2, *(point.value for point in points)])}))
        points = [replace(point, r0=float(number)) for point, number in zip(points, numbers[1:], strict=True)]
        notes += [threshold.obstacle(model.vector({vary: (low + high) / 2}))] if np.isnan(numbers).all() else []
    notes += [*system.notes(), *(threshold_notes(threshold) if threshold else system.reduction.frozen_note(time))]
    tables = (pd.DataFrame(path[:, :-1], pd.Index(path[:, -1], name=vary), model.states) for path, _, _ in branches)
    return Bifurcation(
        model,
        vary,
        tuple(points),
        tuple(bistable),
        tuple(table[list(system.shown)] for table in tables),
        tuple(stable for _, stable, _ in branches),
        tuple(kind for _, _, kind in branches),
        tuple(notes),
        system.in_shares,
        is_periodic,
        system.shown,
    )


def _ends(name: str, given: tuple[float, float] | str) -> Range:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"The range is '{shorten(given)}'. Write it as LO:HI, such as 0:1.") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"The range of {name} is {low:g} to {high:g}. Give finite ends, the lower first.")
    return low, high


def _jumps_within(model: Model, vary: str, low: float, high: float) -> bool:
    """Whether a condition or a floor of the parameters alone changes its value over the range."""
    jumps = [x for rate in model.rhs for x in rate.atoms(Level) if x.has(symbol(vary)) and not x.has(TIME)]
    if not jumps:
        return False
    p = model.vector({vary: np.linspace(low, high, _FREE_POINTS)})
    levels = model.function(jumps)(0.0, model.initial_state(p), p)
    return bool((levels != levels[0]).any())


def _equilibria(
    tracer: Tracer, threshold: Threshold | None
) -> tuple[list[Branch], list[Point], list[Range], list[str]]:
    system, low, high = tracer.system, tracer.low, tracer.high
    free, points = _free_branch(tracer, threshold) if threshold else ([], [])
    traced, notes = _other_branches(tracer, threshold, points)
    points = _distinct(points, high - low)
    ranges: list[tuple[Range, str]] = []
    for a, b in pairwise(sorted({low, high, *(point.value for point in points)})):
        found = find_equilibria(system, threshold, tracer.vectors((a + b) / 2))
        stable = [e.kind for e in found if e.stable]
        if len(stable) > 1:
            ranges.append(((a, b), FREE if FREE in stable and ENDEMIC in stable else ENDEMIC))
        elif ENDEMIC not in stable and any(e.kind == ENDEMIC for e in found):
            ranges.append(((a, b), "unstable"))
    for (a, b), kind in _joined(ranges):
        notes.append(_unstable_note(tracer, a, b) if kind == "unstable" else _bistable_note(tracer, a, b, kind == FREE))
    bistable = [span for span, _ in _joined([(span, "") for span, kind in ranges if kind != "unstable"])]
    branches = []
    for path in [*free, *traced]:
        described = classify_all(system, path[:, :-1], tracer.vectors(path[:, -1]))
        branches.append((path, np.array([e.stable for e in described]), described[len(path) // 2].kind))
    return branches, points, bistable, notes


def _free_branch(tracer: Tracer, threshold: Threshold) -> tuple[list[np.ndarray], list[Point]]:
    """Return the drinking-free branch, and each point where it gains or loses an unstable direction."""
    system, width = tracer.system, tracer.high - tracer.low

    def along(values: np.ndarray) -> np.ndarray:
        return np.column_stack([free_states(system, threshold, tracer.vectors(values)), values])

    def unstable(values: np.ndarray) -> np.ndarray:
        path, counts = along(values), np.full(len(values), -1)
        exists = np.isfinite(path).all(1)
        matrices = system.linearised(path[exists, :-1], tracer.vectors(values[exists]))[0]
        margins = 1e-13 * abs(matrices).max((1, 2), initial=0.0)
        counts[exists] = (np.linalg.eigvals(matrices).real > margins[:, None]).sum(1)
        return counts

    grid = np.linspace(tracer.low, tracer.high, _FREE_POINTS)
    critical, counts = crossings(threshold, tracer.name, grid), unstable(grid)
    others: list[float] = []
    for i in np.flatnonzero((counts[:-1] != counts[1:]) & (counts[:-1] >= 0) & (counts[1:] >= 0)):
        low, count = grid[i], counts[i]
        for _ in range(len(system.shown)):  # one cell of the grid may hold several
            high = grid[i + 1]
            for _ in range(7):
                inside = np.linspace(low, high, 33)
                k = max(1, int(np.argmax(unstable(inside) != count)))
                low, high = inside[k - 1], inside[k]
            if min(abs(high - value) for value in (tracer.low, tracer.high, *critical, *others)) > 1e-7 * width:
                others.append(float(high))
            low, count = high, unstable(np.array([high]))[0]
            if count == counts[i + 1]:
                break
    points = [tracer.point("transcritical", x) for x in along(np.array(critical))]
    points += [tracer.crossing(x, turned=False) for x in along(np.array(others)) if np.isfinite(x).all()]
    path = along(np.union1d(grid, [point.value for point in points]))
    return _pieces(path), points


def _other_branches(
    tracer: Tracer, threshold: Threshold | None, points: list[Point]
) -> tuple[list[np.ndarray], list[str]]:
    """Trace from the equilibria at a few values, and beside each branch point. What is found is added to `points`."""
    system, low, high = tracer.system, tracer.low, tracer.high
    traced: list[np.ndarray] = []
    seeds, notes = np.linspace(low, high, _SEEDS).tolist(), []

    def seed_beside(found: list[Point]) -> None:
        for point in (point for point in found if point.kind == "transcritical" and len(seeds) < _MAX_SEEDS):
            beside = (point.value + side * 1e-4 * (high - low) for side in (-1, 1))
            seeds.extend([v for v in beside if low < v < high and min(abs(v - np.array(seeds))) > 1e-6 * (high - low)])

    seed_beside(points)
    for value in seeds:  # which grow as branch points are found
        p = tracer.vectors(value)
        known = free_states(system, threshold, p[None])[0]
        for equilibrium in find_equilibria(system, threshold, p):
            x = np.append(equilibrium.vector, value)
            is_regular = equilibrium.isolated and equilibrium.differentiable
            if not is_regular or np.array_equal(x[:-1], known) or any(tracer.passes(t, x) for t in traced):
                continue
            with np.errstate(all="ignore"):
                (back, before, ended), (on, after, also) = tracer.trace(x, -1), tracer.trace(x, 1)
            path = np.array(back[::-1] + on[1:])
            if any(tracer.passes(other, path[len(path) // 2]) for other in traced):
                continue  # a seed on the very tip of a fold can escape the first test
            traced.append(path)
            points += before + after
            seed_beside(before + after)
            if not (ended and also):
                notes.append(f"The branch through {tracer.name} = {value:g} could not be followed to its end.")
    return traced, notes


def _cycles(tracer: Tracer, threshold: Threshold | None) -> tuple[list[Branch], list[Point], list[Range], list[str]]:
    """Under periodic rates, follow trajectories at a grid of values to their cycles."""
    from drinkfit.analysis.longrun import LongRun

    system, grid = tracer.system, np.linspace(tracer.low, tracer.high, _CYCLE_POINTS)
    long_run = LongRun(system.reduction.model, system.time, [tracer.name])
    settled, branches, points = long_run.settle(tracer.vectors(grid)), [], []
    critical = crossings(threshold, tracer.name, grid) if threshold else []
    if threshold:
        values = np.union1d(grid, critical)
        p = tracer.vectors(values)
        free = np.column_stack([system.scaled(threshold.free_cycle(p)[0], p), values])
        points = [tracer.point("transcritical", x) for x in free[np.isin(values, critical)]]
        for path in _pieces(free):
            numbers = threshold.r0(tracer.vectors(path[:, -1]))
            frozen = [e.stable for e in classify_all(system, path[:, :-1], tracer.vectors(path[:, -1]))]
            branches.append((path, np.where(np.isnan(numbers), frozen, numbers < 1), FREE))
    drinkers = np.nan_to_num(settled.attractors[..., system.drinkers or slice(None)].sum(2))
    heaviest = settled.attractors[range(len(grid)), drinkers.argmax(1)]
    heaviest[drinkers.max(1) == 0] = np.nan
    branches += [(path, np.ones(len(path), bool), ENDEMIC) for path in _pieces(np.column_stack([heaviest, grid]))]

    def edge(outside: int, inside: int) -> float:
        if not 0 <= outside < len(grid):
            return float(grid[inside])
        a, b = grid[outside], grid[inside]
        if between := [value for value in critical if (value - a) * (value - b) <= 0]:
            return between[0]
        for _ in range(6):
            middle = (a + b) / 2
            a, b = (a, middle) if long_run.settle(tracer.vectors(middle)[None]).bistable[0] else (middle, b)
        return float(b)

    runs = [list(rows) for flag, rows in groupby(range(len(grid)), settled.bistable.__getitem__) if flag]
    bistable = [(edge(rows[0] - 1, rows[0]), edge(rows[-1] + 1, rows[-1])) for rows in runs]
    notes = [_bistable_note(tracer, a, b, True, digits=3) for a, b in bistable]
    notes.append(
        f"The branches are means over a cycle. Endemic cycles are those that trajectories reach at {len(grid)} values "
        f"of {tracer.name}, so unstable ones are not shown."
    )
    return branches, points, bistable, notes


def _bistable_note(tracer: Tracer, low: float, high: float, fades: bool, digits: int = 8) -> str:
    return (
        f"For {tracer.name} from {low:.{digits}g} to {high:.{digits}g} two states are stable, so the outcome depends "
        f"on the start. {'R0 < 1 does not end established drinking there.' * fades}"
    ).strip()


def _unstable_note(tracer: Tracer, low: float, high: float) -> str:
    """Say what trajectories do in a range whose endemic equilibria are all unstable."""
    from drinkfit.analysis.longrun import LongRun

    system, values = tracer.system, low + _TRIALS * (high - low)
    settled = LongRun(system.reduction.model, system.time, [tracer.name]).settle(tracer.vectors(values))
    lasts = (settled.attractors[..., system.drinkers or slice(None)] > 0).any((1, 2))
    outcomes = {
        "drinking dies out": settled.ended,
        "drinking persists in a cycle": lasts & ~settled.bistable,
        "a few drinkers die out but many persist in a cycle": lasts & settled.bistable,
        "the model does not settle": ~lasts & ~settled.ended,
    }
    seen = [
        f"{text} at {'all of them' if rows.all() else ', '.join(f'{value:.4g}' for value in values[rows])}"
        for text, rows in outcomes.items()
        if rows.any()
    ]
    return (
        f"For {tracer.name} from {low:.8g} to {high:.8g} no endemic equilibrium is stable. Trajectories were followed "
        f"at {len(values)} values there: {'; '.join(seen)}."
    )


def _pieces(path: np.ndarray) -> list[np.ndarray]:
    """Split a path where it is not finite."""
    exists = np.isfinite(path).all(1)
    return [path[list(rows)] for flag, rows in groupby(range(len(path)), exists.__getitem__) if flag]


def _joined(ranges: list[tuple[Range, str]]) -> list[tuple[Range, str]]:
    """Merge neighbouring ranges of one kind."""
    merged: list[tuple[Range, str]] = []
    for (a, b), kind in ranges:
        goes_on = merged and merged[-1][1] == kind and merged[-1][0][1] == a
        merged.append(((merged.pop()[0][0] if goes_on else a, b), kind))
    return merged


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
