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
_REFUSED = 0.1  # and beyond this there is none
_SETTLED = 2e-5
_DISTINCT = 2e-3  # the difference in cost that makes another local optimum
_ROUGH_STEPS, _FINE_STEPS = 2e-5, 1e-6  # the solver's error
_ROUGH_GAIN, _FINE_GAIN = 1e-8, 1e-10  # the gain of an iteration at which the optimiser stops
_MAX_HALVINGS = 3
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
    yardstick = _yardstick(transcription, guesses)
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
    if not max(gap, change) <= _REFUSED and best.scale > yardstick.floor:  # a cost of 0 has no shares
        raise SolveError(
            f"No optimum was reached: the best plan found costs {best.cost:.6g}, and misses Pontryagin's principle by "
            f"{100 * max(gap, change):.3g}% of that. If a formula has a corner, round it, as sqrt(x^2 + 1e-4) does "
            "abs(x). If the cost is concave in a control, as sqrt(u) is, ever faster switching may pay: make it linear "
            "or convex. Otherwise narrow the bounds, or choose an earlier --until."
        )
    rivals = [end.cost for end in ends if end.is_feasible and end.cost - ends[0].cost > _DISTINCT * ends[0].scale]
    return Optimum(best, gap, change, len(ends), tuple(rivals), yardstick)


def _yardstick(transcription: Transcription, guesses: list[Schedule]) -> Yardstick:
    courses = [transcription.solve(guess) for guess in guesses]
    # Every guess may let the model run away. Its cost with the states held at their first values is still modest.
    held = [
        transcription.solve(guess, transcription.initial[:, None].repeat(len(guess.times), 1)) for guess in guesses[:3]
    ]
    sizes = [course.magnitude for course in (*courses, *held) if course.magnitude > 0]
    spread = float(np.ptp([course.cost for course in courses]))
    return Yardstick(spread if spread > 1e-12 * min(sizes, default=0) else np.inf, 1e-6 * min(sizes, default=1.0))


def _guesses(transcription: Transcription, blank: Schedule) -> list[Schedule]:
    """Return the plans to start from, of those that can be followed: level, early, late, and each control alone."""
    problem, used = transcription.problem, transcription.used
    progress = ((middles(blank.edges) - problem.begin) / (problem.until - problem.begin))[:, None]
    unplanned = [next(iter(slots.values())) for slots in problem.slots]
    as_now = problem.model.function(unplanned)(problem.begin, transcription.initial, transcription.parameters)
    shares = [np.clip((as_now.mean(0) - problem.lower) / (problem.upper - problem.lower), 0, 1), 0.02, 0.5]
    shares += [0.0, 1.0, progress < 0.3, progress > 0.7, *(np.eye(len(used))[used] if used.sum() > 1 else ())]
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
    most = min(_MAX_INTERVALS, _MAX_LEVELS // int(transcription.used.sum()))
    quiet, halvings, is_stalled, change = 0, 0, False, np.inf
    for _ in range(_MAX_ROUNDS):
        before, earlier_gap, is_capped = best, float(by_interval.sum()), best.schedule.prices[1:].any()
        finer = _split(best.schedule, by_interval, most)
        # In an unstable model the adjoints magnify errors of the solver that the cost does not feel.
        if is_stalled and earlier_gap > ACCEPTED_GAP * best.scale and halvings < _MAX_HALVINGS and not is_capped:
            finer, halvings = finer.halved(), halvings + 1
        best = _accurately(transcription, finer, yardstick, _FINE_STEPS, _FINE_GAIN / 10**halvings)
        if not best.is_feasible and np.isfinite(change):
            return before, earlier_gap / before.scale, change
        _require_feasible(transcription, best)
        by_interval, better = gaps(transcription, best.schedule)
        is_stalled = by_interval.sum() > max(0.8 * earlier_gap, _SETTLED * best.scale)
        if is_stalled and not is_capped:
            # Where the Hamiltonian is not convex in a control, no small change leads to its minimum.
            leap = _leap(transcription, replace(best.schedule, levels=better), yardstick)
            if leap and leap.rank < best.rank:
                best, (by_interval, _) = leap, gaps(transcription, leap.schedule)
        gap, last_change = float(by_interval.sum()) / best.scale, change
        change = abs(best.cost - before.cost) / best.scale
        # Along a cap, a finer mesh determines the multipliers less well, and at some point the plan too.
        if is_capped and is_stalled and np.isfinite(last_change) and best.cost > before.cost - _SETTLED * best.scale:
            if earlier_gap < gap * best.scale:
                return before, earlier_gap / before.scale, min(change, last_change)
            break
        # On a singular arc the gap overstates what is left to gain. But one split may gain nothing by chance.
        quiet = quiet + 1 if change <= _SETTLED else 0
        is_settled = (quiet and gap <= 3 * _SETTLED) or (quiet >= 3 and gap <= ACCEPTED_GAP)
        if (
            is_settled
            or (gap <= _SETTLED and change <= ACCEPTED_CHANGE)
            or len(finer.edges) == len(before.schedule.edges)
        ):
            break
    return best, gap, change


def _split(schedule: Schedule, by_interval: np.ndarray, most: int) -> Schedule:
    """Halve the intervals that hold most of the gap, up to `most` intervals in all."""
    edges, order = schedule.edges, np.argsort(-by_interval, kind="stable")
    worst = order[: np.searchsorted(np.cumsum(by_interval[order]), _SPLIT_SHARE * by_interval.sum()) + 1]
    is_long = np.diff(edges) > 1e-8 * abs(edges).max()
    finer = schedule.with_edges(middles(edges)[worst[is_long[worst]][: max(most - len(order), 0)]])
    prices = finer.prices.copy()
    prices[1:-1] = np.diff(schedule.cap_price_until(middles(finer.times)))
    return replace(finer, prices=prices)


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
