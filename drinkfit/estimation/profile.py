"""Profile likelihoods: the best fit that is possible with one quantity held at each value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError, suggest, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.base.threads import threaded
from drinkfit.estimation.multistart import SAME, search
from drinkfit.estimation.objective import Objective
from drinkfit.estimation.scoring import Local, Scoring
from drinkfit.estimation.trust_region import ascend
from drinkfit.study.study import StudyLike, load_study

# A profile is open if it stays inside this far from the prior's median, which is a factor of 8,000 for a rate; and for
# a factor of 20 beyond both the estimate and 99% of the prior.
_REACH, _BEYOND = 9.0, 3.0
_ROOT_STEP = 0.25  # the wanted step in the square root of twice the drop
_MAX_POINTS = 80
_FORCE = 20.0  # of the pull on a quantity, in log-likelihood a step


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Tabled):
    """Profile likelihoods, and the intervals that they give.

    Attributes:
        table: `parameter, estimate, lower, upper, note`. An end that the data leave open is the end of the
            quantity's range, such as 0 or infinity, and the note says so.
        curves: `parameter, value, drop`: how far the best log-likelihood at each value is below the best of all.
        cutoff: The largest `drop` inside an interval.
        notes: How the searches went, how the intervals were made, and the study's cautions.
        searches: The searches for the best fit, as in an `Estimate`.
        confirmed: Whether at least three independent searches reached the best value.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    cutoff: float
    notes: tuple[str, ...] = ()
    searches: pd.DataFrame = field(default_factory=pd.DataFrame)
    confirmed: bool = False


class _Scale(NamedTuple):
    """An unbounded scale for a quantity, and the stretch of it that is searched."""

    apply: Callable[[np.ndarray], np.ndarray]
    invert: Callable[[np.ndarray], np.ndarray]
    centre: float
    ends: tuple[float, float]


class _Stop(NamedTuple):
    """A point of the box that lies on a profile, with its place on the quantity's scale."""

    place: float
    height: float
    point: np.ndarray


@repeatable
def profile(
    study: StudyLike,
    parameters: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    starts: int | None = None,
    seed: int | None = 0,
    threads: int | None = None,
) -> Profile:
    """Hold each quantity at a series of values and refit the rest, to see what the likelihood allows.

    The priors give only the ranges.

    Args:
        study: A study, or its file.
        parameters: One or more estimated parameters, or "R0". By default all of them.
        level: The coverage of the intervals, from 0.1 to 0.9999.
        starts: The number of searches for the best fit, 1 to 100,000. By default as many as `estimate` makes.
        seed: The same seed gives the same searches, whatever the number of threads.
        threads: By default one a core.

    Returns:
        The profiles, whose table has `parameter, estimate, lower, upper, note`.
    """
    objective, rng = Objective(load_study(study), "mle"), np.random.default_rng(choose_seed(seed))
    names = [parameters] if isinstance(parameters, str) else list(parameters or objective.names)
    for name in names:
        if name not in objective.names:
            raise InputError(f"'{name}' is not estimated. {suggest(name, objective.names)}")
    if not 0.1 <= level <= 0.9999:
        raise InputError(f"The level is {level:g}. Choose it between 0.1 and 0.9999, as in 0.95.")
    found = search(objective, starts, rng, threads)
    reach = objective.reach(level, found.best)
    best, table, curves = trace_profiles(objective, names, found.best, reach.root, threads)
    if best is not found.best:
        found = found.with_higher(objective, best)
    cutoff = float(reach.root**2 / 2)
    summary = (
        f"The {100 * level:g}% intervals hold the values at which the log-likelihood drops by {cutoff:.3g} or less."
    )
    notes = (summary, *found.report(), *reach.notes)
    for caution in (cautions := objective.cautions(best)):
        warn(caution)
    return Profile(table, curves, cutoff, (*notes, *cautions), found.table(), found.is_confirmed)


@announced("Tracing profiles")
def trace_profiles(
    objective: Objective, names: Sequence[str], best: np.ndarray, z: float, threads: int | None
) -> tuple[np.ndarray, pd.DataFrame, pd.DataFrame]:
    """Return the peak, which is `best` unless a higher one is met, and the table and curves of a `Profile`.

    The intervals end where the square root of twice the drop is z.
    """
    typical, box = objective.quantities(objective.prior), objective.box
    scales = {name: _scale(objective, name, typical) for name in names}

    def walk_one(way: tuple[str, int], halt: np.ndarray) -> list[_Stop]:
        name, side = way
        return _walk(objective, scoring.copy(halt), name, scales[name], peak, side, z)

    for tries_left in (2, 1, 0):  # a walk may come upon a higher peak, from which all start again
        peak, scoring = box.inward(best), objective.scoring.copy(rtol=objective.rtol)
        if not abs(scoring(peak).height - objective.scoring(peak).height) < 1e-3:
            scoring = objective.scoring
        found = iter(threaded(walk_one, [(name, side) for name in names for side in (-1, 1)], threads))
        walks, top = {name: [next(found), next(found)] for name in names}, scoring(peak).height
        highest = max((stop for sides in walks.values() for walk in sides for stop in walk), key=lambda s: s.height)
        if highest.height < top + SAME:
            break
        best = objective.polish(highest.point)
        if not tries_left:
            warn("The profiles kept finding better fits, so their intervals may be too wide. Search from more starts.")
    rows, curves = [], []
    for name, sides in walks.items():
        scale, ends = scales[name], []
        for side, walk in zip((-1, 1), sides, strict=True):
            places, roots = np.array([(x, np.sqrt(2 * max(top - height, 0))) for x, height, _ in walk]).T
            ends.append(np.interp(z, roots[-2:], places[-2:]) if roots[-1] > z else side * np.inf)
            curves += [(name, scale.invert(x), root**2 / 2) for x, root in zip(places, roots, strict=True)]
        note = " and ".join(word for word, end in zip(("below", "above"), ends, strict=True) if np.isinf(end))
        rows.append((name, *scale.invert(np.array([sides[0][0][0], *ends])), f"open {note}" if note else ""))
    table = pd.DataFrame(curves, columns=["parameter", "value", "drop"]).drop_duplicates()
    table = pd.concat(part.sort_values("value") for _, part in table.groupby("parameter", sort=False))
    summary = pd.DataFrame(rows, columns=["parameter", "estimate", "lower", "upper", "note"])
    return best, summary, table.reset_index(drop=True)


def _scale(objective: Objective, name: str, typical: np.ndarray) -> _Scale:
    place, space = objective.names.index(name), objective.space
    prior = space.study.priors[space.entries[place].name] if place < space.size else None
    (low, high), (first, median, third) = (
        (prior.lower, prior.upper) if prior else (0, np.inf),
        np.nanquantile(typical[:, place], [0.25, 0.5, 0.75]),
    )
    if np.isfinite(high - low):
        pair = lambda x: logit((x - low) / (high - low)), lambda h: low + (high - low) * expit(h)
    elif np.isfinite(low):
        pair = lambda x: np.log(x - low), lambda h: low + np.exp(h)
    elif np.isfinite(high):
        pair = lambda x: -np.log(high - x), lambda h: high - np.exp(-h)
    else:
        pair = lambda x: np.arcsinh((x - median) / (third - first)), lambda h: median + (third - first) * np.sinh(h)
    with np.errstate(all="ignore"):
        least, centre, most = pair[0](np.nanquantile(typical[:, place], [0.01, 0.5, 0.99])).clip(-700, 700).tolist()
    return _Scale(*pair, centre, (min(centre - _REACH, least - _BEYOND), max(centre + _REACH, most + _BEYOND)))


def _walk(
    objective: Objective, scoring: Scoring, name: str, scale: _Scale, peak: np.ndarray, side: int, z: float
) -> list[_Stop]:
    """Return stops from the peak outwards, up to the first that is past the cutoff.

    The quantity is pulled to each place by a penalty, which also serves for R0. Wherever it comes to rest, the rest
    is at its best there, so the point lies on the profile.
    """
    index, size, box, top = objective.names.index(name), len(peak), objective.box, scoring(peak).height
    moves = 1e-6 * np.vstack([np.zeros(size), np.eye(size)])

    def place_of(at: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            found = scale.apply(objective.quantities(box.outward(at) + moves, index >= size)[:, index])
            slope = (found[1:] - found[0]) / 1e-6 * box.stretch(at)
        return min(max(float(found[0]), -700), 700), np.where(np.isfinite(slope), slope, 0)

    def pulled(at: np.ndarray, target: float, stiffness: float) -> Local:
        (height, gradient, information), (place, slope) = scoring(at), place_of(at)
        miss = 1e3 if math.isnan(place) else place - target
        return Local(
            height - stiffness * miss**2 / 2,
            gradient - stiffness * miss * slope,
            information + stiffness * np.outer(slope, slope),
        )

    def inside(at: np.ndarray) -> np.ndarray:
        return box.inward(objective.inside(box.outward(at)))

    def root_of(height: float) -> float:
        return float(np.sqrt(2 * max(top - height, 0)))

    def pull(at: np.ndarray, target: float, stiffness: float) -> _Stop:
        function = partial(pulled, target=target, stiffness=stiffness)
        end = ascend(function, at, box.lower, box.upper)
        height = scoring(end.point).height
        # Far out, such as at a rate of 1e12, little slope is left to return by. That must not end an interval.
        if root_of(height) > z and abs(box.outward(inside(at)) - box.outward(at)).max() > 1:
            other = ascend(function, inside(at), box.lower, box.upper)
            if other.height > end.height:
                end, height = other, scoring(other.point).height
        return _Stop(place_of(end.point)[0], height, end.point)

    def is_open(stop: _Stop) -> bool:
        if side * stop.place < side * scale.ends[side > 0]:
            return False
        follows = abs(place_of(stop.point)[1] / box.stretch(stop.point)) > 0.5
        is_at_its_limit = (follows & ((stop.point <= box.lower) | (stop.point >= box.upper))).any()
        return bool(is_at_its_limit) or side * (stop.place - stops[0].place) > _BEYOND

    stops, step = [_Stop(place_of(peak)[0], top, peak)], 0.02
    if side * (scale.centre - stops[0].place) > _REACH + 1:
        # A peak at a limit may be hundreds of steps away on this scale, and has no slope to be pulled by.
        stop = pull(inside(peak), scale.centre - side * _REACH, _FORCE)
        if root_of(stop.height) < 2 * _ROOT_STEP:
            stops, step = [*stops, stop], 1.0
    for _ in range(_MAX_POINTS):
        place, height, point = stops[-1]
        if root_of(height) > z or is_open(stops[-1]) or step < 1e-9:
            break
        for force in (_FORCE, 1e4 * _FORCE):  # a steep profile withstands the usual pull, and would pass for a limit
            stop = pull(point, place + side * step, force / step**2)
            if (progress := side * (stop.place - place)) > 1e-3 * step:
                break
        rise = root_of(stop.height) - root_of(height)
        if rise > 2 * _ROOT_STEP:
            step /= 3
        elif progress > 1e-3 * step:
            stops.append(stop)
            step = min(2.5 * step, progress * _ROOT_STEP / max(rise, 1e-9), 1.0)
        elif step < 1:
            step = 1.0 if len(stops) == 1 else step * 4
        else:
            break
    return stops
