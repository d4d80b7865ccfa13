"""A plan's tables and notes."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import shorten
from drinkfit.model.functions import TIME, symbol
from drinkfit.projection.control.optimiser import CAP_SLACK
from drinkfit.projection.control.problem import ControlProblem
from drinkfit.projection.control.replay import Replayed
from drinkfit.projection.control.search import Optimum
from drinkfit.projection.control.transcription import Schedule
from drinkfit.projection.project import BASELINE
from drinkfit.sampling.diagnostics import interval

_MAX_ARCS = 8  # that are put into words


def path(problem: ControlProblem, schedule: Schedule, times: np.ndarray, planned: Replayed) -> pd.DataFrame:
    """Return the controls and the mean states at the edges of the intervals. The last row repeats the levels."""
    rows = np.searchsorted(times, schedule.edges)
    columns = dict(zip(problem.names, np.vstack([schedule.levels, schedule.levels[-1]]).T, strict=True))
    columns |= zip(problem.model.states, planned.states[:, rows].mean(0).T, strict=True)
    if problem.goal.prevalence is not None:
        columns.setdefault("prevalence", planned.prevalence[:, rows].mean(0))
    return pd.DataFrame({"time": schedule.edges} | columns)


def outcomes(
    problem: ControlProblem, planned: Replayed, baseline: Replayed | None, losses: np.ndarray | None
) -> pd.DataFrame:
    """Return the outcomes with the plan and without."""
    measures: dict[str, Callable[[Replayed], np.ndarray]] = {"cost": lambda x: x.cost}
    if problem.goal.spending is not None:
        measures["spending"] = lambda x: x.spending
    if problem.goal.prevalence is not None:
        measures[f"prevalence at {problem.until:g}"] = lambda x: x.prevalence[:, -1]
        measures["highest prevalence"] = lambda x: x.prevalence.max(1)
    found = [(name, of(planned), of(baseline).mean() if baseline else np.nan) for name, of in measures.items()]
    if baseline:
        found.insert(1, ("cost saved", baseline.cost - planned.cost, 0.0))
    if losses is not None:
        found.append(("loss against knowing the parameters", losses, np.nan))
    table = pd.DataFrame(
        [(name, draws.mean(), *interval(draws), without) for name, draws, without in found],
        columns=["outcome", "plan", "lower", "upper", BASELINE],
    )
    return table if problem.source.run else table.drop(columns=["lower", "upper"])


def curves(problem: ControlProblem, times: np.ndarray, planned: Replayed, baseline: Replayed | None) -> pd.DataFrame:
    """Return prevalence over time with the plan and without."""
    parts = []
    for name, found in ((BASELINE, baseline), ("plan", planned)):
        if found:
            lower, upper = interval(found.prevalence)
            band = {"mean": found.prevalence.mean(0), "lower": lower, "upper": upper}
            parts.append(pd.DataFrame({"scenario": name, "time": times, **band}))
    table = pd.concat(parts, ignore_index=True)
    return table if problem.goal.prevalence is not None else table.head(0)


def strategy(
    problem: ControlProblem, subset: Sequence[int], found: Replayed | None, baseline: Replayed | None, remark: str
) -> dict[str, Any]:
    """Return a row of the comparison of strategies."""
    cost = found.cost.mean() if found else np.nan
    row = {"strategy": " + ".join(problem.names[j] for j in subset) or BASELINE, "cost": cost}
    row["saved"] = baseline.cost.mean() - cost if baseline else np.nan
    if problem.goal.spending is not None:
        row["spending"] = found.spending.mean() if found else np.nan
    if problem.goal.prevalence is not None:
        row["prevalence"] = found.prevalence[:, -1].mean() if found else np.nan
    return row | {"remark": remark}


def fault_of_baseline(problem: ControlProblem, baseline: Replayed | None) -> str:
    """Say why doing nothing is no option, if it is none."""
    goal = problem.goal
    if baseline is None:
        return "could not be solved"
    over_budget = goal.budget is not None and baseline.spending.mean() > goal.budget
    over_cap = goal.cap is not None and baseline.prevalence.mean(0).max() > goal.cap * (1 + CAP_SLACK)
    return "does not keep to the limits" if over_budget or over_cap else ""


def doubts(problem: ControlProblem, optimum: Optimum, planned: Replayed) -> list[str]:
    """Return what the user must be warned of."""
    found = []
    if not optimum.converged:
        found.append(
            f"The plan may not be the best: the last refinement changed its cost by {_percent(optimum.change)}, and "
            f"it misses Pontryagin's principle by {_percent(optimum.gap)}. Its cost is right for the plan as given. A "
            "cost with a corner, one that is concave in a control, or a linear one with a cap can cause this; so can "
            "very wide bounds."
        )
    model = problem.model
    is_negative = (
        planned.states.min((0, 1)) < -1e-6 * abs(planned.states).max((0, 1)) - 1e-9 * abs(planned.states).max()
    )
    names = [name for name, below in zip(model.states, is_negative, strict=True) if below]
    if model.drinkers and (people := [name for name in names if name in model.person_states]):
        found.append(
            f"Under the plan {shorten(', '.join(people))} falls below 0. Check the bounds, and that each control "
            "moves people in proportion to their number."
        )
    return found


def notes(
    problem: ControlProblem,
    optimum: Optimum,
    schedule: Schedule,
    planned: Replayed,
    baseline: Replayed | None,
    losses: np.ndarray | None,
    has_strategies: bool,
) -> list[str]:
    """Say what the plan is, and how it was checked."""
    goal, unit = problem.goal, problem.model.time_unit or "unit of time"
    meaning = f"The cost is the integral of {shorten(goal.cost)} from {problem.begin:g} to {problem.until:g}"
    meaning += f", plus {shorten(goal.terminal)} at the end" if problem.terminal != 0 else ""
    meaning += f", discounted by {100 * goal.discount:g}% for each {unit}" if goal.discount else ""
    found = [f"{meaning}."]
    found += [f"Prevalence is {shorten(goal.prevalence)}."] if goal.prevalence not in (None, "prevalence") else []
    found += [_in_words(problem, schedule, j) for j in range(len(problem.names))]
    found += [_unplanned(problem, has_strategies), *_of_limits(problem, schedule, planned)]
    if baseline is None:
        found.append("Without a plan the model or the cost cannot be solved, so there is no baseline.")
    elif baseline.cost.mean() < planned.cost.mean() - 1e-4 * optimum.best.scale:
        reason = fault_of_baseline(problem, baseline) or "has rates that no single plan within the bounds matches"
        found.append(f"The baseline costs less than the plan, but it {reason}.")
    if losses is not None:
        bound = "at most " if schedule.prices.any() else ""
        found.append(
            f"One plan serves all {len(losses):,} draws. Outcomes are means, and the intervals hold 95% of the draws. "
            f"Knowing the parameters would save {bound}{losses.mean():.4g} on average"
            + (f" (standard error {losses.std(ddof=1) / len(losses) ** 0.5:.2g})." if len(losses) > 1 else ".")
        )
    if optimum.converged:
        found.append(
            f"The cost settled on {len(schedule.levels)} intervals, and the plan meets Pontryagin's principle to "
            f"{_percent(optimum.gap)} of it."
        )
    if optimum.best.scale > 2 * abs(optimum.best.cost):
        found.append(f"The cost is near 0, so its accuracy is judged against {optimum.best.scale:.2g} in its place.")
    if optimum.rivals:
        found.append(
            f"Of {optimum.guesses} starting guesses, {len(optimum.rivals)} ended at a cost of "
            f"{min(optimum.rivals):.6g} or more. The problem may have several local optima."
        )
    elif np.isinf(optimum.yardstick.spread) and optimum.guesses > 1:
        found.append("Every starting guess had the same cost, so the controls may have no effect on it.")
    else:
        found.append(f"None of {optimum.guesses} starting guesses led to another optimum.")
    return found


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share >= 1e-6 else "under 0.0001%"


def _in_words(problem: ControlProblem, schedule: Schedule, j: int) -> str:
    """Describe a control's arcs. One short stretch between opposite bounds is a switch, dated by its mean level."""
    low, high, edges, levels = problem.lower[j], problem.upper[j], schedule.edges, schedule.levels[:, j]
    kinds = np.where(levels == low, 0, np.where(levels == high, 2, 1))
    runs = [(kind, list(places)) for kind, places in groupby(range(len(kinds)), lambda k: kinds[k])]
    arcs: list[tuple[str, float]] = []
    for place, (kind, own) in enumerate(runs):
        first, last = edges[own[0]], edges[own[-1] + 1]
        is_crossing = kind == 1 and 0 < place < len(runs) - 1 and runs[place - 1][0] != runs[place + 1][0]
        if is_crossing and len(own) == 1:
            share = (levels[own[0]] - low) / (high - low)
            arcs[-1] = arcs[-1][0], first + (last - first) * (share if runs[place - 1][0] else 1 - share)
        else:
            least, most = f"{levels[own].min():.3g}", f"{levels[own].max():.3g}"
            inside = f"at {least}" if least == most else f"between {least} and {most}"
            arcs.append(((f"at its lower bound, {low:g},", inside, f"at its upper bound, {high:g},")[kind], last))
    if len(arcs) > _MAX_ARCS:
        return f"{problem.names[j]} meets or leaves a bound {len(arcs) - 1} times."
    digits = max(0, 3 - int(np.floor(np.log10(np.ptp(edges)))))
    return f"{problem.names[j]} is {'; then '.join(f'{arc} until {round(end, digits):.12g}' for arc, end in arcs)}."


def _unplanned(problem: ControlProblem, has_strategies: bool) -> str:
    source, held = problem.source, []
    for name, slots in zip(problem.names, problem.slots, strict=True):
        unplanned = list(dict.fromkeys(slots.values()))
        if any(value.has(TIME) for value in unplanned):
            held.append(f"{name} on its own course over time")
        elif any(value.has(*map(symbol, source.draws)) for value in unplanned):
            held.append(f"{name} at each draw's own value")
        else:
            fixed = {symbol(key): value for key, value in problem.model.parameters.items()}
            held.append(f"{name} at " + " or ".join(f"{float(value.xreplace(fixed)):g}" for value in unplanned))
    where = "At the baseline, and in a strategy that does not use it," if has_strategies else "At the baseline"
    return f"{where} each control is left as it is: {', '.join(held)}."


def _of_limits(problem: ControlProblem, schedule: Schedule, planned: Replayed) -> list[str]:
    goal, found = problem.goal, []

    def on_average(is_over: np.ndarray) -> str:
        return f" It holds for the mean, and {is_over.mean():.0%} of the draws pass it." if problem.source.run else ""

    if goal.budget is not None:
        price = schedule.prices[0]
        state = f"is spent, and one more unit of it would save {price:.3g}" if price > 0 else "does not bind"
        found.append(f"The budget {state}.{on_average(planned.spending > goal.budget * (1 + 1e-4))}")
    if goal.cap is not None:
        met = schedule.times[1:][schedule.prices[1:] > 0]
        state = "does not bind"
        if len(met):
            state = (
                f"binds at {met[0]:.6g}" if len(met) == 1 else f"binds first at {met[0]:.6g} and last at {met[-1]:.6g}"
            )
        found.append(f"The cap {state}.{on_average(planned.prevalence.max(1) > goal.cap * (1 + 1e-3))}")
    return found
