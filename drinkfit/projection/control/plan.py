"""`control`: the best plan for a model, a study or the draws of a run."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, SolveError, warn, whole
from drinkfit.base.seeds import repeatable
from drinkfit.model.model import Values
from drinkfit.projection.control import summary
from drinkfit.projection.control.conditions import adjoint_names
from drinkfit.projection.control.mesh import transcribe
from drinkfit.projection.control.optimiser import BUDGET_SLACK, CAP_SLACK
from drinkfit.projection.control.problem import ControlProblem, Controls, Goal, read_bounds, read_limit
from drinkfit.projection.control.replay import Replay, Replayed, as_changes, tidied
from drinkfit.projection.control.result import Plan
from drinkfit.projection.control.search import InfeasibleError, Optimum, regrets, search
from drinkfit.projection.control.transcription import Schedule, Transcription
from drinkfit.projection.outcomes import default_prevalence
from drinkfit.projection.project import HORIZON
from drinkfit.projection.source import SourceLike, Time, load_source

MAX_DRAWS = 2000
MAX_COMPARED = 5  # controls, which make 31 strategies
_AGREEMENT = 2e-4  # between the optimiser's cost and the adaptive solver's, as a share of its scale
_POINTS = 201


@repeatable
def control(
    source: SourceLike,
    controls: Controls,
    cost: str,
    *,
    until: Time | None = None,
    terminal: str | None = None,
    discount: float | str = 0.0,
    budget: float | None = None,
    spending: str | None = None,
    cap: float | str | None = None,
    prevalence: str | None = None,
    strategies: bool = False,
    begin: Time | None = None,
    draws: int = 200,
    group: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
) -> Plan:
    """Find the paths over time of some rates, within their bounds, that cost least.

    From a run it is the one plan with the least mean cost over the draws, and the budget and the cap apply to means.

    Args:
        source: A run or its folder; or a model or a study, at its fixed values.
        controls: The rates and their bounds: one text or several, such as "u=0:1"; or as in `{"u": (0, 1)}`. Any
            parameter or input of the equations will do.
        cost: The running cost, a formula in the model's names. Its integral is minimised.
        until: The end, a number or a date. By default the study's, or 20 units of time after the plan begins.
        terminal: A further cost, as a formula in the states at the end.
        discount: The rate R, such as 0.03 or "3%". Costs and spending are weighted by (1 + R)^-t, where t counts the
            model's units of time from when the plan begins.
        budget: The most that the integral of `spending` may be.
        spending: The formula of what is spent. It is part of the cost only as far as `cost` includes it.
        cap: The most that prevalence may be at any time of the plan, such as 0.2 or "20%".
        prevalence: The formula that is reported and capped. By default as in `project`.
        strategies: Whether to find the best plan for each subset of the controls too. An unused control is left as
            it is without a plan.
        begin: When the plan begins. By default at the last observation, or a model's start.
        draws: The most of a run's draws to use.
        group: The group of a joint fit.
        preset: A named set of values in a model.
        values: A model's parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When a model's initial values hold. By default 0, or the study's start.

    Returns:
        The plan, with its `cost`, `path`, `scenario`, `table` and `notes`.

    Examples:
        The costs are an illustration.

        >>> import drinkfit
        >>> plan = drinkfit.control("sanchez2007", "phi=0.1:1", "D + 500*(phi - 0.1)^2", until=20)
        >>> round(plan.cost), round(float(plan.path["phi"].max()), 1)
        (1333, 0.5)
        >>> drinkfit.project("sanchez2007", {"best": plan.scenario}, until=20).table["median"].head(2).round(3).tolist()
        [0.506, 0.041]
    """
    loaded = load_source(source, group, preset, values, start, whole("draws", draws, 1, MAX_DRAWS))
    model, defaults = loaded.model, loaded.study.projection if loaded.study else {}
    begin = float(loaded.time("begin", begin, loaded.now))
    until = float(loaded.time("until", until, defaults.get("until", max(begin, loaded.now) + HORIZON)))
    if not (loaded.start <= begin and 1e-6 * abs(until) < until - begin < np.inf):
        raise InputError(
            f"The plan runs from {begin:g} to {until:g}. It must begin at or after the start, {loaded.start:g}, and "
            "--until must be later."
        )
    prevalence = prevalence or defaults.get("prevalence")
    if prevalence is None and (cap is not None or model.drinkers or "prevalence" in model.observables):
        prevalence = default_prevalence(model)
    limits = read_limit("discount", discount) or 0.0, read_limit("budget", budget), read_limit("cap", cap)
    goal = Goal(cost, terminal, spending, prevalence, *limits)
    problem = ControlProblem(loaded, bounds := read_bounds(model, controls), goal, begin, until)
    if strategies and len(bounds) > MAX_COMPARED:
        raise InputError(f"Strategies are compared for at most {MAX_COMPARED} controls. Use fewer.")

    transcription, blank = transcribe(problem)
    _check_first_prevalence(transcription)
    optimum = search(transcription, blank)
    schedule = replace(optimum.best.schedule, levels=tidied(problem, optimum.best.schedule.levels))
    times = np.union1d(schedule.edges, np.linspace(begin, until, _POINTS))
    replay, planned = _replayed(transcription, optimum, times)
    baseline = _baseline(replay, times)
    losses = regrets(transcription, optimum) if loaded.run else None
    compared = _strategies(transcription, blank, optimum, planned, baseline) if strategies else None

    doubts = summary.doubts(problem, optimum, planned)
    for doubt in doubts:
        warn(doubt)
    notes = summary.notes(problem, optimum, schedule, planned, baseline, losses, strategies)
    notes += [*doubts, *loaded.beyond_inputs(until), *loaded.cautions(problem.levers())]
    label = loaded.clock.label if loaded.clock.origin else ""
    notes += [f"Times are in {label}."] * bool(label)
    return Plan(
        cost=float(planned.cost.mean()),
        path=summary.path(problem, schedule, times, planned),
        scenario="; ".join(as_changes(problem.names, schedule.edges, schedule.levels)),
        table=summary.outcomes(problem, planned, baseline, losses),
        curves=summary.curves(problem, times, planned, baseline),
        adjoints=_adjoints(transcription, schedule),
        strategies=compared,
        loss=None if losses is None else float(losses.mean()),
        bounds=bounds,
        cap=goal.cap,
        gap=optimum.gap,
        converged=optimum.converged,
        time_unit=model.time_unit,
        time_label=label,
        notes=tuple(notes),
        _problem=problem,
    )


def _check_first_prevalence(transcription: Transcription) -> None:
    problem = transcription.problem
    if (cap := problem.goal.cap) is not None:
        at = problem.model.function([problem.prevalence])
        first = at(problem.begin, transcription.initial, transcription.parameters).mean()
        if not first <= cap * (1 + CAP_SLACK):
            raise InputError(
                f"Prevalence is {first:.6g} when the plan begins, so no plan keeps it below {cap:g}. Raise the cap; or "
                "put a price on the prevalence at the end, with --terminal."
            )


def _replayed(transcription: Transcription, optimum: Optimum, times: np.ndarray) -> tuple[Replay, Replayed]:
    """Solve a plan as a scenario, and refuse it unless the cost and the limits are as the optimiser had them."""
    problem, best = transcription.problem, optimum.best
    goal, levels = problem.goal, tidied(problem, best.schedule.levels)
    replay = Replay(problem, as_changes(problem.names, best.schedule.edges, levels))
    found = replay.outcomes(times, np.flatnonzero(transcription.used).tolist())
    checks = [("cost", found.cost.mean(), best.cost, abs(found.cost.mean() - best.cost) / best.scale <= _AGREEMENT)]
    if goal.budget is not None:
        spent = found.spending.mean()
        checks.append(("spending", spent, goal.budget, spent <= goal.budget * (1 + 100 * BUDGET_SLACK)))
    if goal.cap is not None:
        peak = found.prevalence.mean(0).max()
        checks.append(("highest prevalence", peak, goal.cap, peak <= goal.cap * (1 + 50 * CAP_SLACK)))
    for name, value, expected, agrees in checks:
        if not agrees:
            raise SolveError(
                f"The plan cannot be trusted: solved again, its {name} is {value:.8g} and not {expected:.8g}. The "
                "model may be too sensitive, or change too sharply. Narrow the bounds, or choose an earlier --until."
            )
    return replay, found


def _baseline(replay: Replay, times: np.ndarray) -> Replayed | None:
    """A model may be one that only a plan keeps bounded."""
    try:
        return replay.outcomes(times, [])
    except SolveError:
        return None


def _adjoints(transcription: Transcription, schedule: Schedule) -> pd.DataFrame:
    adjoints, _ = transcription.adjoints(schedule, transcription.solve(schedule))
    at_edges = adjoints[:, np.searchsorted(schedule.times, schedule.edges)].mean(0)
    return pd.DataFrame(
        {"time": schedule.edges} | dict(zip(adjoint_names(transcription.problem), at_edges.T, strict=True))
    )


def _strategies(
    transcription: Transcription, blank: Schedule, optimum: Optimum, planned: Replayed, baseline: Replayed | None
) -> pd.DataFrame:
    problem, m = transcription.problem, len(transcription.used)
    times = np.linspace(problem.begin, problem.until, _POINTS)
    rows = [summary.strategy(problem, [], baseline, baseline, summary.fault_of_baseline(problem, baseline))]
    for subset in (list(chosen) for size in range(1, m + 1) for chosen in combinations(range(m), size)):
        own, found = optimum, planned
        try:
            if len(subset) < m:
                part = replace(transcription, used=np.isin(np.arange(m), subset))
                own = search(part, blank)
                _, found = _replayed(part, own, times)
        except (InfeasibleError, SolveError) as error:
            remark = "cannot keep to the limits" if isinstance(error, InfeasibleError) else "could not be solved"
            rows.append(summary.strategy(problem, subset, None, baseline, remark))
        else:
            rows.append(summary.strategy(problem, subset, found, baseline, "" if own.converged else "not converged"))
    return pd.DataFrame(rows)
