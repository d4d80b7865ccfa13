"""A control problem in finite form: controls that are level within intervals, and solver steps inside those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drinkfit.base.errors import InputError, SolveError
from drinkfit.projection.control.problem import ControlProblem
from drinkfit.projection.control.runge_kutta import SDIRK, hamiltonians, march, march_back

MAX_STEPS = 20_000
_MAX_VALUES = 60_000_000  # of the stages of all draws
_MAX_WORK = 2e12  # operations in one call of `control`
_WORK_AT_ONCE = 2e8  # well under a second
_MAX_SPLITS = 40
_INSIDE = 1e-12  # of its range: how far from a bound a control is differentiated, as sqrt(u) has no slope at 0


@dataclass(frozen=True)
class Schedule:
    """The controls' `levels`, (intervals, m), between `edges`; the solver's `times`, which include the edges.

    `prices` are the multipliers of the limits, in units of cost: that of the budget, then that of the cap at each of
    the times after the first.
    """

    edges: np.ndarray
    levels: np.ndarray
    times: np.ndarray
    prices: np.ndarray

    @cached_property
    def owners(self) -> np.ndarray:
        """The interval of each step."""
        return np.searchsorted(self.edges, self.times[:-1], "right") - 1

    def with_times(self, more: np.ndarray) -> "Schedule":
        """Return the same plan with further steps."""
        times = np.union1d(self.times, more)
        prices = np.zeros(len(times))
        prices[np.searchsorted(times, self.times)] = self.prices
        return Schedule(self.edges, self.levels, times, prices)

    def with_edges(self, more: np.ndarray) -> "Schedule":
        """Return the same plan in more intervals. A new edge that all but meets a step's end is moved to it."""
        nearest = self.times[np.rint(np.interp(more, self.times, np.arange(len(self.times)))).astype(int)]
        edges = np.union1d(self.edges, np.where(abs(nearest - more) < 1e-10 * np.ptp(self.edges), nearest, more))
        levels = self.levels[np.searchsorted(self.edges, edges[:-1], "right") - 1]
        return replace(self.with_times(edges), edges=edges, levels=levels)

    def cap_price_until(self, times: np.ndarray) -> np.ndarray:
        """Return the sum of the cap's prices up to some times, each spread over its neighbourhood; but for the last."""
        return np.interp(times, middles(self.times), np.append(0, np.cumsum(self.prices[1:-1])))

    def halved(self) -> "Schedule":
        """Return the same plan with each step in two."""
        return self.with_times(middles(self.times))


def middles(times: np.ndarray) -> np.ndarray:
    """Return the times halfway between neighbours."""
    return (times[:-1] + times[1:]) / 2


@dataclass(frozen=True)
class Course:
    """What a schedule leads to. Arrays have the draws first; see runge_kutta.py."""

    states: np.ndarray
    stages: np.ndarray
    totals: np.ndarray
    marks: np.ndarray

    @cached_property
    def cost(self) -> float:
        """The mean cost over the draws."""
        return float(self.totals[..., 0].sum() + self.marks[:, -1, 1].sum()) / len(self.states)

    @property
    def magnitude(self) -> float:
        """The cost if none of its parts cancelled."""
        return float(abs(self.totals[..., 0]).sum() + abs(self.marks[:, -1, 1]).sum()) / len(self.states)

    @property
    def limited(self) -> np.ndarray:
        """What has a price: the mean spending, then the mean prevalence at each time after the first."""
        return np.append(self.totals[..., 1].sum(), self.marks[..., 0].sum(0)) / len(self.states)


class Effort:
    """Counts the compiled work of one problem, and hands it out in parts that end quickly."""

    def __init__(self) -> None:
        self.spent = 0.0

    def parts(self, count: int, each: float) -> Iterator[tuple[int, int]]:
        """Yield the first and last of `count` items that take `each` operations."""
        self.spent += count * each
        if self.spent > _MAX_WORK:
            raise InputError(
                "The problem passes the limit of work. Use fewer draws or controls, narrower bounds or an earlier "
                "--until."
            )
        size = max(1, int(_WORK_AT_ONCE / each))
        return ((first, min(first + size, count)) for first in range(0, count, size))


@dataclass(frozen=True)
class Transcription:
    """The cost of a schedule and its gradient, as means over draws that start from `initial`.

    `used` says which controls follow the schedule.
    """

    problem: ControlProblem
    kernel: int
    tableau: np.ndarray
    parameters: np.ndarray
    initial: np.ndarray
    used: np.ndarray
    effort: Effort

    @cached_property
    def _p(self) -> np.ndarray:
        return np.hstack([self.parameters, np.tile(self.used, (len(self.parameters), 1))])

    @cached_property
    def _method(self) -> tuple[int, np.ndarray, np.ndarray]:
        return self.kernel, self.tableau, self.tableau[:-1].sum(1)

    @cached_property
    def _step_work(self) -> float:
        draws, n = self.initial.shape
        stage = 100 + 40 * n + n * n
        return draws * (15 * (stage + n**3) if self.tableau is SDIRK else 4 * stage)

    def of_draw(self, draw: int) -> "Transcription":
        """Return the problem of someone who knows that one draw is true."""
        return replace(self, parameters=self.parameters[[draw]], initial=self.initial[[draw]])

    def solve(self, schedule: Schedule, starts: np.ndarray | None = None) -> Course:
        """Follow a schedule. With `starts`, each step begins there and not where the one before ended."""
        (draws, n), steps, s = self.initial.shape, len(schedule.times) - 1, self.tableau.shape[1]
        if draws * steps * s * n > _MAX_VALUES:
            raise InputError(
                f"{draws:,} draws of {n} states over {steps:,} steps of the solver are too many. Use fewer draws, "
                "narrower bounds or an earlier --until."
            )
        states, stages = np.empty((draws, steps + 1, n)), np.empty((draws, steps, s, n))
        totals, marks = np.empty((2, draws, steps, 2))
        states[:, 0] = self.initial
        given = (schedule.times, schedule.levels[schedule.owners], self._p, states if starts is None else starts)
        for first, last in self.effort.parts(steps, self._step_work):
            march(*self._method, *given, states, stages, totals, marks, first, last)
        return Course(states, stages, totals, marks)

    def adjoints(self, schedule: Schedule, course: Course) -> tuple[np.ndarray, np.ndarray]:
        """Return each draw's adjoints, and the gradient by the levels of the mean cost with the limits' prices."""
        lower, upper = self.problem.lower, self.problem.upper
        margin = _INSIDE * (upper - lower)
        u = np.clip(schedule.levels, lower + margin, upper - margin)[schedule.owners]
        adjoints, by_step = np.zeros(course.states.shape), np.zeros(u.shape)
        given = (schedule.times, u, self._p, course.states, course.stages, schedule.prices)
        for first, last in reversed(list(self.effort.parts(len(u), self._step_work))):
            march_back(*self._method, *given, adjoints, by_step, first, last)
        gradient = np.add.reduceat(by_step, np.searchsorted(schedule.times, schedule.edges[:-1]))
        return adjoints, np.where(self.used, gradient / len(adjoints), 0.0)

    def hamiltonians(
        self, times: np.ndarray, trials: np.ndarray, states: np.ndarray, adjoints: np.ndarray, price: float
    ) -> np.ndarray:
        """Return the mean Hamiltonian, (times, trials), for trial controls, (times, trials, m)."""
        out, (draws, n) = np.zeros(trials.shape[:2]), self.initial.shape
        times, trials, states, adjoints = map(np.ascontiguousarray, (times, trials, states, adjoints))
        for first, last in self.effort.parts(len(times), draws * trials.shape[1] * 40 * (n + 2)):
            hamiltonians(self.kernel, times, trials, self._p, states, adjoints, price, out, first, last)
        return out / draws

    def resolved(self, schedule: Schedule, tolerance: float, scale: float | None = None) -> Schedule:
        """Split steps until the error in the cost is below `tolerance` of `scale`, by default of the cost itself."""
        for _ in range(_MAX_SPLITS):
            with np.errstate(all="ignore"):
                errors = self._errors(schedule, scale)
            if errors.sum() <= tolerance:
                return schedule
            is_poor = errors > max(tolerance / len(errors), 1e-3 * errors[np.isfinite(errors)].max(initial=0))
            worst, lengths = schedule.times[np.argmax(errors)], np.diff(schedule.times)
            if len(errors) + is_poor.sum() > MAX_STEPS or lengths[is_poor].min() < 1e-11 * abs(schedule.times).max():
                break
            schedule = schedule.with_times(middles(schedule.times)[is_poor])
        raise SolveError(
            f"The cost cannot be worked out near t = {worst:.6g}: it or "
            f"its slope is not a number there, the solution grows without bound, or it needs over {MAX_STEPS:,} steps. "
            "Check any division, log or root of something that can reach 0; or narrow the bounds, or the time."
        )

    def _errors(self, schedule: Schedule, scale: float | None) -> np.ndarray:
        """Return what each step adds to the relative errors of the cost and the limits; infinity where it fails.

        That is its difference from two half steps, weighted by the adjoints. So a fast transient that the cost does
        not feel needs no steps.
        """
        goal, fine, steps = self.problem.goal, schedule.halved(), len(schedule.times) - 1
        course = self.solve(fine)
        is_sound = np.isfinite(course.states[:, 1:].sum((0, 2)) + course.totals.sum((0, 2)))
        is_sound[-1] &= np.isfinite(course.cost)
        if not is_sound.all():  # the cause may lie a little before
            failed = np.argmin(is_sound) // 2
            return np.where((failed - 2 <= np.arange(steps)) & (np.arange(steps) <= failed), np.inf, 0.0)
        scale = scale or course.magnitude or 1.0
        prices = fine.prices.copy()
        prices[0] += scale / goal.budget if goal.budget else 0.0
        prices[1:] += scale / goal.cap * np.diff(fine.times) / np.ptp(fine.times) if goal.cap else 0.0
        adjoints, _ = self.adjoints(replace(fine, prices=prices), course)
        whole = self.solve(schedule, np.ascontiguousarray(course.states[:, ::2]))
        of_states = np.einsum("dkn,dkn->dk", adjoints[:, 2::2], whole.states[:, 1:] - course.states[:, 2::2])
        of_totals = (whole.totals - course.totals[:, ::2] - course.totals[:, 1::2]) @ [1.0, prices[0]]
        errors = abs(of_states + of_totals).mean(0)
        return np.where(np.isfinite(errors), errors / scale, np.inf)
