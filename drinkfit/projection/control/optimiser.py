"""The best levels on one mesh: SciPy's L-BFGS-B within the bounds, and the method of multipliers for the limits.

See Nocedal and Wright, Numerical Optimization, section 17.4.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

from drinkfit.projection.control.transcription import Course, Schedule, Transcription, middles

BUDGET_SLACK, CAP_SLACK = 1e-6, 2e-5  # relative: by how much a limit may be missed
_MAX_ITERATIONS = 300
_MAX_RESTARTS = 8
_MAX_UPDATES = 30
_PENALTIES = (30.0, 1e8)  # the first and the largest, in units of the cost's scale

# From the limited quantities: what is added to the cost, and its derivatives by them.
Charge = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Yardstick:
    """The size against which changes of cost are judged, whatever its units.

    That is the cost itself, but no more than the `spread` between plans, so that a large fixed cost hides nothing;
    and no less than `floor`, as the best cost may be 0.
    """

    spread: float
    floor: float

    def __call__(self, course: Course) -> float:
        size = max(abs(course.cost), 0.01 * course.magnitude)  # its parts may cancel
        return max(min(size, self.spread), self.floor, 1e-6 * course.magnitude)


@dataclass(frozen=True)
class Candidate:
    """A schedule, its mean cost and the scale of that, and how far it passes its limits, in their slacks."""

    schedule: Schedule
    cost: float
    scale: float
    excess: float

    @property
    def is_feasible(self) -> bool:
        """Whether it keeps to the budget and the cap."""
        return self.excess <= 1

    @property
    def rank(self) -> tuple[float, float]:
        """What sorts the best first."""
        return max(self.excess, 1.0), self.cost


def optimise(transcription: Transcription, schedule: Schedule, yardstick: Yardstick, tolerance: float) -> Candidate:
    """Return the local optimum that a schedule leads to. The search ends when it gains less than `tolerance`."""
    goal = transcription.problem.goal
    if goal.budget is None and goal.cap is None:
        return at_prices(transcription, schedule, yardstick, tolerance)
    steps = len(schedule.times) - 1
    limits = np.append((goal.budget or 1.0) * (1 - BUDGET_SLACK), np.full(steps, goal.cap or 1.0))
    slacks = np.append(BUDGET_SLACK, np.full(steps, CAP_SLACK)) * limits
    # The cap's penalty is an integral over time, so that it means the same on every mesh.
    shares = np.append(
        goal.budget is not None, (goal.cap is not None) * np.diff(schedule.times) / np.ptp(schedule.times)
    )
    penalty, earlier, course = _PENALTIES[0], np.inf, transcription.solve(schedule)
    for _ in range(_MAX_UPDATES):
        scale = yardstick(course)
        stiffness = penalty * scale * shares / limits**2
        charge = _augmented(schedule.prices, stiffness, limits)
        schedule, is_finished = _descend(transcription, schedule, charge, scale, tolerance)
        course = transcription.solve(schedule)
        schedule = replace(schedule, prices=charge(course.limited)[1])
        over = np.where(shares > 0, course.limited - limits, 0.0)
        excess = float((over / slacks).max())
        # Complementary slackness: a limit that has a price must be met.
        unused = float(schedule.prices @ abs(over)) / max(1e4 * tolerance * scale, schedule.prices @ slacks / 2)
        if excess <= 1 and unused <= 1:
            break
        if is_finished and max(excess, unused) > earlier / 3:  # a higher penalty would slow an unfinished descent
            if penalty >= _PENALTIES[1]:
                break
            penalty *= 5
        earlier = max(excess, unused)
    return Candidate(schedule, course.cost, yardstick(course), excess)


def at_prices(transcription: Transcription, schedule: Schedule, yardstick: Yardstick, tolerance: float) -> Candidate:
    """Return a local optimum of the cost plus the limited quantities at the schedule's prices."""
    prices, course = schedule.prices, transcription.solve(schedule)
    before = course.limited
    for _ in range(_MAX_RESTARTS):
        scale = yardstick(course)
        schedule, _ = _descend(transcription, schedule, lambda x: (prices @ (x - before), prices), scale, tolerance)
        course = transcription.solve(schedule)
        if not yardstick(course) < scale / 3:  # or else the tolerance was that of a far dearer plan
            break
    return Candidate(schedule, course.cost, yardstick(course), 0.0)


def _augmented(prices: np.ndarray, stiffness: np.ndarray, limits: np.ndarray) -> Charge:
    is_limited = stiffness > 0

    def charge(limited: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = np.maximum(prices + stiffness * (limited - limits), 0.0)
        return float(((slopes**2 - prices**2)[is_limited] / (2 * stiffness[is_limited])).sum()), slopes

    return charge


def _descend(
    transcription: Transcription, schedule: Schedule, charge: Charge, scale: float, tolerance: float
) -> tuple[Schedule, bool]:
    """Return the best schedule met, and whether the search ended before its limit of iterations."""
    problem = transcription.problem
    # In these units a quadratic cost curves alike in every interval, however short or heavily discounted.
    weights = np.diff(schedule.edges) * np.maximum(problem.weights(middles(schedule.edges)), 1e-12)
    units = (problem.upper - problem.lower) / np.sqrt(weights / weights.sum())[:, None]
    origin = transcription.solve(schedule).cost
    best, best_levels, worst = np.inf, schedule.levels, 0.0

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, best_levels, worst
        levels = np.clip(problem.lower + x.reshape(units.shape) * units, problem.lower, problem.upper)
        trial = replace(schedule, levels=levels)
        course = transcription.solve(trial)
        added, prices = charge(course.limited)
        value = (course.cost - origin + added) / scale
        gradient = transcription.adjoints(replace(trial, prices=prices), course)[1] * units / scale
        if not np.isfinite(value + gradient.sum()):  # a plan that cannot be followed: turn the line search back
            return 2 * worst + 10, np.zeros(x.size)
        if value < best:
            best, best_levels = value, levels
        worst = max(worst, value)
        return value, gradient.ravel()

    bounds = Bounds(0.0, ((problem.upper - problem.lower) / units).ravel())
    options = {"ftol": tolerance, "gtol": 1e-3 * tolerance**0.5, "maxiter": _MAX_ITERATIONS, "maxcor": 15, "maxls": 40}
    start = ((schedule.levels - problem.lower) / units).ravel()
    with np.errstate(all="ignore"):
        found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return replace(schedule, levels=best_levels), found.nit < _MAX_ITERATIONS
