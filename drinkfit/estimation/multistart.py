"""Searches from many starts, in rounds, until the best value is confirmed or the budget ends.

The rounds, their starts and the budget depend on the seed alone, and not on the threads or the clock.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from drinkfit.base.activity import announced
from drinkfit.base.errors import warn, whole
from drinkfit.base.threads import threaded
from drinkfit.estimation.objective import Objective
from drinkfit.estimation.scoring import Scoring
from drinkfit.estimation.starts import MODEL, NEAR_BEST, Start, draw_starts, pilot
from drinkfit.estimation.trust_region import ascend

SAME = 0.01  # log-densities that differ by less are one value
MAX_STARTS = 100_000
_ROUND = 20
_CONFIRMATIONS = 3
# A wide hill is found many times before a narrow, higher one is found at all. So agreement alone never ends the search.
# One that draws 3% of the starts is missed by 100 of them one time in twenty, and by 200 one time in 400.
_LEAST_IF_ALL_AGREE, _LEAST = 100, 200
_MOST = 1000
_BUDGET = 1e9  # of `_work`, which is about a minute of one core
_ROUGH_RTOL = 1e-4
_ROUGH_STEPS = 1000  # or ten times the usual number, if that is more
_CONTENDING = 2.0  # how far below the best a rough search may end and still be finished
_BY_PROFILE = "profile"


class End(NamedTuple):
    """How one search ended. One that had no valid start has the height minus infinity."""

    start: str
    point: np.ndarray  # in the box
    height: float
    is_at_rest: bool
    evaluations: int
    steps: int
    doubt: float = 0.0  # how far a rough solve was off there


@dataclass(frozen=True)
class Searches:
    """All the searches in the order of their starts, and the best point, polished, in the space's coordinates."""

    ends: list[End]
    points: np.ndarray  # of the ends, likewise
    best: np.ndarray
    is_automatic: bool

    @property
    def is_confirmed(self) -> bool:
        return _confirmations(self.ends) >= _CONFIRMATIONS

    def with_higher(self, objective: Objective, peak: np.ndarray) -> "Searches":
        """Add a higher peak, which a profile came upon."""
        height = max(end.height for end in self.ends) + objective.density(peak)[0] - objective.density(self.best)[0]
        end = End(_BY_PROFILE, objective.box.inward(peak), height, True, 0, 0)
        return replace(self, ends=[*self.ends, end], points=np.vstack([self.points, peak]), best=peak)

    def table(self) -> pd.DataFrame:
        """Return a row for each search, the highest first."""
        rows = [
            (number, end.start, drop, end.evaluations, end.is_at_rest)
            for number, (end, drop) in enumerate(zip(self.ends, _drops(self.ends), strict=True), 1)
        ]
        table = pd.DataFrame(rows, columns=["search", "start", "below_best", "evaluations", "at_rest"])
        return table.sort_values("below_best", kind="stable", ignore_index=True)

    def optima(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct optima, the best first, and how far each is below that."""
        table = self.table()
        table = table[table["at_rest"] | (table.index == 0)]
        others = table[table["below_best"].diff() > SAME]
        return np.vstack([self.best, self.points[others["search"] - 1]]), np.append(0.0, others["below_best"])

    def report(self) -> list[str]:
        """Say how the searches went, and warn of what puts the best value in doubt."""
        searches = [end for end in self.ends if end.start != _BY_PROFILE]
        count, hits = len(searches), int((_drops(self.ends)[: len(searches)] < SAME).sum())
        notes, more = [f"{hits} of {count} searches reached the best value."], min(max(5 * count, _LEAST), MAX_STARTS)
        if not self.is_confirmed:
            notes.append(
                f"The best fit is not confirmed: that takes {_CONFIRMATIONS} searches from independent starts, and it "
                f"has {_confirmations(self.ends)}. A better fit may exist. Try {more} starts, or narrow the priors."
            )
            if self.is_automatic or hits < count:
                warn(notes[-1])
        elif self.is_automatic and not _are_enough(searches):
            notes.append(
                f"The budget ended the search early, so a narrow optimum may have been missed. Try {more} starts."
            )
        if not any(end.is_at_rest for end, drop in zip(self.ends, _drops(self.ends), strict=True) if drop < SAME):
            notes.append("The best search was still climbing when its steps ran out, so the estimates may be off.")
            warn(notes[-1])
        return notes


@announced("Searching for the best fit")
def search(objective: Objective, starts: int | None, rng: np.random.Generator, threads: int | None) -> Searches:
    """Make that many searches, or by default as many as confirm the best value within the budget."""
    limit = _MOST if starts is None else whole("starts", starts, 1, MAX_STARTS)
    ends: list[End] = []
    for ends in _rounds(objective, limit, rng, threads):
        if starts is None and (_are_enough(ends) or _work(objective, ends) > _BUDGET):
            break
    points = objective.box.outward(np.array([end.point for end in ends]))
    return Searches(ends, points, objective.polish(_highest(ends).point), starts is None)


def _rounds(objective: Objective, limit: int, rng: np.random.Generator, threads: int | None) -> Iterator[list[End]]:
    """Yield all the ends so far after each round, up to `limit` searches.

    Most searches end far below the best, so each is first made with a rough solver and a low limit on its steps. Those
    that may be the best are then finished with the study's own solver.
    """
    exact = objective.scoring.copy(rtol=objective.rtol)
    first, usual = pilot(objective, exact, rng)
    max_steps = min(max(_ROUGH_STEPS, round(10 * usual)), objective.space.study.solver["max_steps"])
    rough = exact.copy(rtol=max(objective.rtol, _ROUGH_RTOL), max_steps=max_steps)
    ends: list[End] = []
    while len(ends) < limit:
        numbers = range(max(len(ends), 1), min(len(ends) + _ROUND, limit))
        starts = [first] * (not ends) + [*draw_starts(objective, numbers, _highest(ends).point if ends else None, rng)]
        found = threaded(partial(_explore, rough, exact), starts, threads)
        bar = _highest(ends + found).height - _CONTENDING
        ends = ends + threaded(partial(_finish, exact, bar), found, threads)
        yield ends


def _explore(rough: Scoring, exact: Scoring, start: Start, halt: np.ndarray) -> End:
    """Search roughly, and return the end with its exact height."""
    rough, exact, box = rough.copy(halt), exact.copy(halt), rough.box
    point, height, is_at_rest, doubt = start.choose(rough), -math.inf, False, math.inf
    if point is not None:
        point, guess, is_at_rest = ascend(rough, point, box.lower, box.upper)
        height = exact(point).height
        doubt = abs(height - guess)
    if point is None or not math.isfinite(height):  # the two solvers need not fail at the same points
        point, is_at_rest = start._replace(candidates=start.candidates[:2], compared=1).choose(exact), False
        height = -math.inf if point is None else exact(point).height
    point = np.full(len(box.lower), np.nan) if point is None else point
    return End(
        start.kind, point, height, is_at_rest, rough.evaluations + exact.evaluations, rough.steps + exact.steps, doubt
    )


def _finish(exact: Scoring, bar: float, end: End, halt: np.ndarray) -> End:
    """Go on with a search that has reached the bar, or that the rough solver's errors may have stopped short of it."""
    if not math.isfinite(end.height) or end.height + 10 * end.doubt < bar:
        return end
    exact = exact.copy(halt)
    ascent = ascend(exact, end.point, exact.box.lower, exact.box.upper, tolerance=1e-5)
    return End(end.start, *ascent, end.evaluations + exact.evaluations, end.steps + exact.steps)


def _highest(ends: list[End]) -> End:
    return max(ends, key=lambda end: end.height)


def _drops(ends: list[End]) -> np.ndarray:
    return _highest(ends).height - np.array([end.height for end in ends])


def _confirmations(ends: list[End]) -> int:
    """Return how many independent starts led to the best value. All those round the model's values count as one."""
    kinds = Counter(end.start for end, drop in zip(ends, _drops(ends), strict=True) if drop < SAME)
    return kinds.total() - kinds[NEAR_BEST] - kinds[_BY_PROFILE] - max(kinds[MODEL] - 1, 0)


def _are_enough(ends: list[End]) -> bool:
    least = _LEAST_IF_ALL_AGREE if (_drops(ends) < SAME).mean() >= 0.9 else _LEAST
    return len(ends) >= least and _confirmations(ends) >= _CONFIRMATIONS


def _work(objective: Objective, ends: list[End]) -> float:
    """Return the cost so far, in units of one state or sensitivity over one of the solver's steps."""
    (states, varied), size = objective.density.solver.sizes[:2].tolist(), objective.space.size
    of_step = states * (1 + varied) * (1 + states / 50)
    of_evaluation = (
        1000 + len(objective.density.design.nodes) * (4 + (1 + varied) * (states + varied) / 40) + size**3 / 50
    )
    return sum(end.steps * of_step + end.evaluations * of_evaluation for end in ends)
