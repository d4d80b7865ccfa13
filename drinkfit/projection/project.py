"""Projections under named scenarios, each compared with the baseline draw by draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.model.changes import Change, parse_changes
from drinkfit.model.model import Model, Values
from drinkfit.model.parser import ExpressionError
from drinkfit.projection.extended import Extended
from drinkfit.projection.source import SourceLike, load_source
from drinkfit.sampling.diagnostics import interval

BASELINE = "baseline"
HORIZON = 20.0
_TIE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Tabled):
    """`table` has a row for each outcome and scenario; `curves` has each scenario's prevalence over time.

    Both have `median, lower, upper`, and `averted, averted_lower, averted_upper`: the baseline less the scenario, draw
    by draw. `p_better` is the probability that an outcome is below the baseline's, and `p_best` that it is the lowest.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    begin: float
    prevalence: str
    time_unit: str
    notes: tuple[str, ...]


@repeatable
def project(
    source: SourceLike,
    scenarios: Mapping[str, str | Sequence[str]] | None = None,
    *,
    until: float | None = None,
    prevalence: str | None = None,
    accumulate: Mapping[str, str] | None = None,
    population: float | None = None,
    draws: int = 1000,
    group: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    points: int = 201,
) -> Projection:
    """Project a run's draws, or a model's values, under scenarios such as `{"treatment": "phi*2 from 2020"}`.

    The outcomes are `prevalence` at `until`, and from the first change on: the person-time spent in it, deaths, and
    each of `accumulate`, which maps a name to a flow ("D -> R") or a formula. `population` rescales those totals to
    that many people at the start. What is not given comes from the study's [scenarios] and [projection].
    """
    loaded = load_source(source, group, preset, values, start, draws)
    defaults = dict(loaded.study.projection) if loaded.study else {}
    scenarios = (loaded.study.scenarios if loaded.study else {}) if scenarios is None else scenarios
    parsed = {BASELINE: (), **{name: _changes(loaded.model, name, texts) for name, texts in scenarios.items()}}
    changes = [change for own in parsed.values() for change in own]
    begin = min((loaded.now if change.begin is None else change.begin for change in changes), default=loaded.now)
    until = defaults.get("until", max(begin, loaded.now) + HORIZON) if until is None else until
    population = defaults.get("population") if population is None else population
    if not (
        begin < until < np.inf and 2 <= points <= 10_000 and 0 < (1 if population is None else population) < np.inf
    ):
        raise InputError(f"until must lie after {begin:g}, points between 2 and 10,000, and the population above 0.")
    accumulate = defaults.get("accumulate", {}) if accumulate is None else accumulate
    extended = Extended(loaded, changes, prevalence or defaults.get("prevalence"), accumulate)
    times, people = (
        np.linspace(loaded.start, until, points),
        loaded.model.initial_state(loaded.vectors(loaded.model, {})).sum(1),
    )
    paths, outcomes, first = [], [], 0
    for own in parsed.values():
        sizes = {first + place: change.size for place, change in enumerate(own)}
        shares, totals = extended.solve(np.append(begin, times), sizes)
        paths.append(shares[:, 1:])
        outcomes.append(np.column_stack([shares[:, -1], totals * (population / people[:, None] if population else 1)]))
        first += len(own)

    unit = loaded.model.time_unit
    names = [
        f"prevalence at {until:g}",
        *(x.replace("person-time", f"person-{unit or 'time unit'}s") for x in extended.totals),
    ]
    found, rows = np.array(outcomes), []
    margin = _TIE * abs(found).max(0)
    is_best = found <= found.min(0) + margin
    for k, outcome in enumerate(names):
        for s, name in enumerate(parsed):
            chances = {"p_better": np.mean(found[s, :, k] < found[0, :, k] - margin[:, k])}
            chances["p_best"] = np.mean(is_best[s, :, k] / is_best[..., k].sum(0))
            rows.append({"outcome": outcome, "scenario": name, **_spread(found[s, :, k], found[0, :, k]), **chances})
    curves = [
        pd.DataFrame({"scenario": name, "time": times, **_spread(x, paths[0])})
        for name, x in zip(parsed, paths, strict=True)
    ]
    scale = "for each person at the start" if not population and np.allclose(people, 1) else "in people"
    notes = [f"Prevalence is {extended.prevalence}. Totals run from {begin:g} to {until:g}, {scale}."]
    notes.append(
        f"The intervals hold 95% of {len(people):,} draws. They allow for the parameters, not for a wrong model."
        if loaded.run
        else "The values are fixed, so there are no intervals."
    )
    notes += loaded.cautions(change.rate for change in changes)
    table = pd.DataFrame(rows)
    return Projection(table, pd.concat(curves, ignore_index=True), begin, extended.prevalence, unit, tuple(notes))


def _changes(model: Model, name: str, texts: str | Sequence[str]) -> tuple[Change, ...]:
    if name == BASELINE:
        raise InputError(f"'{BASELINE}' is the projection without changes. Give the scenario another name.")
    try:
        return parse_changes(model, texts)
    except ExpressionError as error:
        raise InputError(f"Scenario '{shorten(name, 40)}': {error}") from None


def _spread(draws: np.ndarray, baseline: np.ndarray) -> dict[str, np.ndarray]:
    averted = np.where(abs(baseline - draws) > _TIE * abs(baseline), baseline - draws, 0.0)
    columns = ("median", "lower", "upper", "averted", "averted_lower", "averted_upper")
    return dict(zip(columns, (y for x in (draws, averted) for y in (np.median(x, axis=0), *interval(x))), strict=True))
