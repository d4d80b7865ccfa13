"""The search for the best plan: from several guesses on a coarse mesh, then on finer ones until the cost settles."""

from dataclasses import dataclass, replace

import numpy as np

from drinkfit.base.errors import InputError, SolveError
from drinkfit.projection.control.optimiser import Candidate, Yardstick, at_prices, optimise
from drinkfit.projection.control.pontryagin import gaps
from drinkfit.projection.control.transcription import Schedule, Transcription, middles

_MAX_INTERVALS = 400
_MAX_LEVELS = 1600  # of all controls together, so that a plan fits in a scenario
# These are shares of the cost's scale.
ACCEPTED_GAP, ACCEPTED_CHANGE = 1e-3, 2e-4  # beyond either, the plan comes with a warning
_SETTLED = 2e-5
_DISTINCT = 2e-3  # the difference in cost that makes another local optimum
_ROUGH_STEPS, _FINE_STEPS = 2e-5, 1e-6  # the solver's error
_ROUGH_GAIN, _FINE_GAIN = 1e-8, 1e-10  # the gain of an iteration at which the optimiser stops
_MAX_ROUNDS = 25
_SPLIT_SHARE = 0.9  # of the gap: the intervals that hold it are split
_EVEN_INTERVALS = 128


class InfeasibleError(InputError):
    """No plan was found that keeps to the limits."""


@dataclass(frozen=True)
class Optimum:
    """The best plan, with its Pontryagin `gap` and the last `change` of its cost as shares of the cost's scale.

    `guesses` were followed to an end, and `rivals` are the costs of those that ended at other local optima.
    """

    best: Candidate
    gap: float
    change: float
    guesses: int
    rivals: tuple[float, ...]
    yardstick: Yardstick

    @property
    def converged(self) -> bool:
        """Whether the cost settled and the minimum principle holds."""
        return self.gap <= ACCEPTED_GAP and self.change <= ACCEPTED_CHANGE


def search(transcription: Transcription, blank: Schedule) -> Optimum:
    """Return the best plan that is found."""
    guesses = _guesses(transcription, blank)
    courses = [transcription.solve(guess) for guess in guesses]
    sizes = [course.magnitude for course in courses if course.magnitude > 0]
    yardstick = Yardstick(np.ptp([course.cost for course in courses]) or np.inf, 1e-6 * min(sizes, default=1.0))
    ends, failure = [], None
    for guess in guesses:
        try:
            ends.append(_accurately(transcription, guess, yardstick, _ROUGH_STEPS, _ROUGH_GAIN))
        except SolveError as error:
            failure = error
    if not ends:
        raise failure or SolveError("No plan can be followed.")
    ends.sort(key=lambda end: end.rank)
    _require_feasible(transcription, ends[0])
    best, gap, change = _refine(transcription, ends[0], yardstick)
    rivals = [end.cost for end in ends if end.is_feasible and end.cost - ends[0].cost > _DISTINCT * ends[0].scale]
    return Optimum(best, gap, change, len(ends), tuple(rivals), yardstick)


def _guesses(transcription: Transcription, blank: Schedule) -> list[Schedule]:
    """Return the plans to start from, of those that can be followed: level, early, late, and each control alone."""
    problem, used = transcription.problem, transcription.used
    progress = ((middles(blank.edges) - problem.begin) / (problem.until - problem.begin))[:, None]
    unplanned = [next(iter(slots.values())) for slots in problem.slots]
    as_now = problem.model.function(unplanned)(problem.begin, transcription.initial, transcription.parameters)
    shares = [np.clip((as_now.mean(0) - problem.lower) / (problem.upper - problem.lower), 0, 1), 0.0, 0.5, 1.0]
    shares += [progress < 0.3, progress > 0.7, *(np.eye(len(used))[used] if used.sum() > 1 else ())]
    plans = [np.broadcast_to(share * used, blank.levels.shape).astype(float) for share in shares]
    found, failure = [], None
    for plan in {plan.tobytes(): plan for plan in plans}.values():
        guess = replace(blank, levels=problem.lower + plan * (problem.upper - problem.lower))
        try:
            found.append(transcription.resolved(guess, _ROUGH_STEPS))
        except SolveError as error:
            failure = error
    if failure and not found:
        raise failure
    return found


def _accurately(
    transcription: Transcription, schedule: Schedule, yardstick: Yardstick, error: float, gain: float
) -> Candidate:
    """Optimise, and again with more steps if the new plan needs them."""
    for _ in range(6):
        found = optimise(transcription, schedule, yardstick, gain)
        if not found.is_feasible:
            break
        schedule = transcription.resolved(found.schedule, error, found.scale)
        if len(schedule.times) == len(found.schedule.times):
            break
    return found


def _refine(transcription: Transcription, best: Candidate, yardstick: Yardstick) -> tuple[Candidate, float, float]:
    """Split the intervals where the minimum principle fails most. Return the plan, its gap and the last change."""
    by_interval, _ = gaps(transcription, best.schedule)
    most, quiet = min(_MAX_INTERVALS, _MAX_LEVELS // int(transcription.used.sum())), 0
    for _ in range(_MAX_ROUNDS):
        before, earlier_gap, edges = best, by_interval.sum(), best.schedule.edges
        order = np.argsort(-by_interval, kind="stable")
        count = np.searchsorted(np.cumsum(by_interval[order]), _SPLIT_SHARE * earlier_gap) + 1
        is_long = np.diff(edges) > 1e-8 * abs(edges).max()
        chosen = order[:count][is_long[order[:count]]][: max(most - len(order), 0)]
        finer = best.schedule.with_edges(middles(edges)[chosen])
        best = _accurately(transcription, finer, yardstick, _FINE_STEPS, _FINE_GAIN)
        _require_feasible(transcription, best)
        by_interval, better = gaps(transcription, best.schedule)
        if by_interval.sum() > max(0.8 * earlier_gap, _SETTLED * best.scale):
            # Where the Hamiltonian is not convex in a control, no small change leads to its minimum.
            leap = _leap(transcription, replace(best.schedule, levels=better), yardstick)
            if leap and leap.rank < best.rank:
                best, (by_interval, _) = leap, gaps(transcription, leap.schedule)
        gap, change = by_interval.sum() / best.scale, abs(best.cost - before.cost) / best.scale
        if gap <= _SETTLED and change <= ACCEPTED_CHANGE:
            break
        # On a singular arc the gap overstates what is left to gain. But one split may gain nothing by chance.
        quiet = quiet + 1 if change <= _SETTLED else 0
        if (quiet and gap <= 3 * _SETTLED) or (quiet >= 3 and gap <= ACCEPTED_GAP) or not len(chosen):
            break
    return best, float(gap), change


def _leap(transcription: Transcription, schedule: Schedule, yardstick: Yardstick) -> Candidate | None:
    try:
        return _accurately(
            transcription, transcription.resolved(schedule, _ROUGH_STEPS), yardstick, _FINE_STEPS, _FINE_GAIN
        )
    except SolveError:
        return None


def _require_feasible(transcription: Transcription, nearest: Candidate) -> None:
    if nearest.is_feasible:
        return
    goal, limited = transcription.problem.goal, transcription.solve(nearest.schedule).limited
    limits, reached = [], []
    if goal.budget is not None:
        limits.append(f"the budget of {goal.budget:g}")
        reached.append(f"spends {limited[0]:.6g}")
    if goal.cap is not None:
        limits.append(f"the cap of {goal.cap:g}")
        reached.append(f"lets prevalence reach {limited[1:].max():.6g}")
    raise InfeasibleError(
        f"No plan was found that keeps to {' and '.join(limits)}: the nearest {' and '.join(reached)}. Raise the "
        "limit, or widen the controls' bounds."
    )


def regrets(transcription: Transcription, optimum: Optimum) -> np.ndarray:
    """Return what the plan costs in each draw beyond that draw's own best plan.

    Spending and prevalence are charged at the plan's prices. By weak duality the mean is then an upper bound on what
    knowledge could save while the limits still hold on average.
    """
    problem, found = transcription.problem, []
    shared = optimum.best.schedule.with_edges(np.linspace(problem.begin, problem.until, _EVEN_INTERVALS + 1))
    extremes = [replace(shared, levels=np.tile(x, (len(shared.levels), 1))) for x in (problem.lower, problem.upper)]
    for draw in range(len(transcription.parameters)):
        own = transcription.of_draw(draw)
        costs = [_charged(own, shared)]
        for start in (shared, *extremes):
            try:
                end = at_prices(own, start, optimum.yardstick, _ROUGH_GAIN)
                if start is shared or _charged(own, end.schedule) < min(costs) - _SETTLED * end.scale:
                    costs.append(_charged(own, own.resolved(end.schedule, _ROUGH_STEPS, end.scale)))
            except SolveError:
                if start is shared:
                    raise
        found.append(costs[0] - min(costs))
    return np.array(found)


def _charged(transcription: Transcription, schedule: Schedule) -> float:
    fine = schedule.halved()
    course = transcription.solve(fine)
    return course.cost + float(fine.prices @ course.limited)
