"""Projections under named scenarios, each compared with the baseline draw by draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.forecasting.drift import draw_walk, drifting, shifted
from drinkfit.model.changes import Change, parse_changes
from drinkfit.model.model import Model, Values
from drinkfit.model.parser import ExpressionError
from drinkfit.projection.extended import FEWEST, Extended
from drinkfit.projection.source import Source, SourceLike, Time, load_source
from drinkfit.sampling.diagnostics import interval
from drinkfit.study.scenarios import BASELINE

HORIZON = 20.0
_TIE = 1e-7
_STRATA_POINTS = 51

Scenarios = Mapping[str, str | Sequence[str]] | str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Tabled):
    """Outcomes and prevalence under each scenario.

    Both tables have `median, lower, upper` (95%), and `averted, averted_lower, averted_upper`: the baseline less the
    scenario, draw by draw.

    Attributes:
        table: A row for each `outcome` and `scenario`. `p_better` is the probability that the outcome is below the
            baseline's, and `p_best` that it is the lowest.
        curves: Prevalence, with a row for each `scenario` and `time`.
        begin: When the first change begins, and the totals with it.
        prevalence: The formula that was projected.
        time_unit: The model's unit of time, or "".
        notes: What the numbers are, and what they rest on.
        time_label: What the times count, where that is known from the study's dates.
        strata: For a stratified model, `curves` for each `stratum`, at up to 51 times and without drift.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    begin: float
    prevalence: str
    time_unit: str
    notes: tuple[str, ...]
    time_label: str = ""
    strata: pd.DataFrame | None = None


@repeatable
def project(
    source: SourceLike,
    scenarios: Scenarios | None = None,
    *,
    until: Time | None = None,
    prevalence: str | None = None,
    accumulate: Mapping[str, str] | str | Sequence[str] | None = None,
    population: float | None = None,
    draws: int = 1000,
    group: str | None = None,
    preset: str | None = None,
    values: Values | None = None,
    start: float | None = None,
    points: int = 201,
    drift: bool = False,
) -> Projection:
    """Project a run's draws, or a model's values, under scenarios.

    The outcomes are prevalence at `until`, and from the first change on: the person-time spent in it, deaths, excess
    deaths, and each of `accumulate`. What is not given comes from the study's [scenarios] and [projection].

    Args:
        source: A run or its folder; or a model or a study, at its fixed values.
        scenarios: Changes by name, as in `{"treatment": "phi*2 from 2020"}`; or one text or several, such as
            "treatment: phi*2 from 2020 over 5; beta=0.1".
        until: The end. By default 20 units of time after the last observation or the first change. Where the data
            have dates or calendar years, this and the times in a scenario may be dates such as "2030-06-01".
        prevalence: The formula of the share to project. By default the observable `prevalence`, or else the drinkers'
            share of the population.
        accumulate: Further flows or formulas to total: by name, as in `{"recoveries": "D -> R"}`; or one text or
            several, such as "cost=1200*D".
        population: The people at the start, to scale the totals to.
        draws: The most of a run's draws to use.
        group: The group of a joint fit.
        preset: A named set of values in a model.
        values: A model's parameters or initial values to set: numbers by name, or texts such as "beta=0.5".
        start: When a model's initial values hold. By default 0, or the study's start.
        points: The number of times in `curves`.
        drift: Whether prevalence also has the drift of the run's series that measures it, and so starts from the
            latest waves. Every scenario gets the same drift, and the totals get none.

    Returns:
        The projection, with its `table`, `curves` and `notes`.

    Examples:
        >>> import drinkfit
        >>> result = drinkfit.project("sanchez2007", "treatment: phi*2 from 10", until=30)
        >>> result.table[["outcome", "scenario", "median"]].head(2).round(2)
                    outcome   scenario  median
        0  prevalence at 30   baseline    0.45
        1  prevalence at 30  treatment    0.24
    """
    loaded = load_source(source, group, preset, values, start, draws)
    defaults = dict(loaded.study.projection) if loaded.study else {}
    parsed = parse_scenarios(loaded, scenarios)
    changes = [change for own in parsed.values() for change in own]
    begin = min((loaded.now if change.begin is None else change.begin for change in changes), default=loaded.now)
    until = loaded.time("until", until, defaults.get("until", max(begin, loaded.now) + HORIZON))
    population = defaults.get("population") if population is None else population
    if not (
        begin < until < np.inf and 2 <= points <= 10_000 and 0 < (1 if population is None else population) < np.inf
    ):
        raise InputError(f"until must lie after {begin:g}, points between 2 and 10,000, and the population above 0.")
    accumulate = defaults.get("accumulate", {}) if accumulate is None else _totals(accumulate)
    extended = Extended(loaded, changes, prevalence or defaults.get("prevalence"), accumulate)
    times, people = np.linspace(loaded.start, until, points), loaded.people()
    moved = _drift_of(loaded, extended.prevalence, draws, times) if drift else None
    paths, outcomes, first = [], [], 0
    coarse, by_stratum = np.linspace(loaded.start, until, min(points, _STRATA_POINTS)), dict[str, np.ndarray]()
    for name, own in parsed.items():
        sizes = {first + place: change.size for place, change in enumerate(own)}
        shares, totals = extended.solve(np.append(begin, times), sizes)
        if np.isnan(shares[:, -1]).any():
            raise SolveError(
                f"In '{shorten(name, 40)}', prevalence is not defined at {until:g}: its formula is not a "
                f"number, or the population is below {FEWEST:g} of its first size. Choose an earlier --until, or check "
                "the formula, and births and deaths."
            )
        if moved:
            shares[:, 1:] = moved(shares[:, 1:])
        paths.append(shares[:, 1:])
        by_stratum |= {name: extended.by_stratum(coarse, sizes)} if extended.strata else {}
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
    if drift:
        notes.append("Prevalence also has its series' drift, the same in every scenario. The totals have none.")
    elif loaded.run and drifting(loaded.run.design):
        notes.append("The fit's drift is left out, so the curves need not pass through the latest waves. See --drift.")
    notes += [*extended.notes, *loaded.beyond_inputs(until), *loaded.cautions(change.rate for change in changes)]
    table = pd.DataFrame(rows)
    label = loaded.clock.label if loaded.clock.origin else ""
    notes += [f"Times are in {label}."] * bool(label)
    parts = [
        pd.DataFrame({"stratum": stratum, "scenario": name, "time": coarse, **_spread(x[k], by_stratum[BASELINE][k])})
        for k, stratum in enumerate(extended.strata)
        for name, x in by_stratum.items()
    ]
    strata = pd.concat(parts, ignore_index=True) if parts else None
    curve = pd.concat(curves, ignore_index=True)
    return Projection(table, curve, begin, extended.prevalence, unit, tuple(notes), label, strata)


def _drift_of(source: Source, prevalence: str, draws: int, times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that adds its series' drift to paths of prevalence, (draws, times)."""
    if source.run is None:
        raise InputError("Only a run has drift. Fit a study with drift = true, or leave --drift out.")
    design, wanted = source.run.design, source.model.expression(prevalence)
    series = design.study.series
    blocks = [x for x in drifting(design) if not (series[x.series].period or "exposure" in series[x.series].rows)]
    block = next((one for one in blocks if sp.cancel(series[one.series].truth - wanted) == 0), None)
    if block is None:
        others = ", ".join(series[one.series].entry["model"] for one in blocks)
        cure = f"Set --prevalence to one that has it: {shorten(others, 200)}" if blocks else "Fit with drift = true"
        raise InputError(f"No series with drift measures {shorten(prevalence, 60)}. {cure}; or leave --drift out.")
    values, rng = source.run.values(draws), np.random.default_rng(source.run.record["seed"])
    walk = draw_walk(design, block, values, design.means(values), times, rng)
    return lambda paths: shifted(design, block, paths, walk)


def parse_scenarios(source: Source, scenarios: Scenarios | None) -> dict[str, tuple[Change, ...]]:
    """Return the changes of the baseline, which has none, and of each scenario. By default they are the study's."""
    named = (source.study.scenarios if source.study else {}) if scenarios is None else _timed(source, scenarios)
    return {BASELINE: (), **{name: _changes(source.model, name, texts) for name, texts in named.items()}}


def _timed(source: Source, scenarios: Scenarios) -> dict[str, Any]:
    """Return scenarios by name, with their dates as the model's times."""
    found = {}
    for name, texts in _named(scenarios).items():
        try:
            found[name] = source.clock.scenario(texts)
        except ExpressionError as error:
            raise InputError(f"Scenario '{shorten(name, 40)}': {error}") from None
    return found


def _named(scenarios: Scenarios) -> Mapping[str, str | Sequence[str]]:
    """Read texts such as "treat: phi*2". One without a name is named by its changes; those of one name add up."""
    if isinstance(scenarios, Mapping):
        return scenarios
    found: dict[str, list[str]] = {}
    for entry in _texts(scenarios, "A scenario is text such as 'treat: phi*2 from 2020'."):
        name, _, text = entry.rpartition(":")
        if not name.strip() and " between " in text:  # a path is too long to be its own name
            name = f"plan {len(found) + 1}" if "plan" in found else "plan"
        found.setdefault(name.strip() or text.strip(), []).append(text)
    return found


def _totals(accumulate: Mapping[str, str] | str | Sequence[str]) -> Mapping[str, str]:
    """Read texts such as "cost=1200*D". One without a name is named by its flow or formula."""
    form = "What is accumulated is text such as 'recoveries=D -> R' or 'cost=1200*D'."
    if isinstance(accumulate, Mapping):
        return dict(zip(accumulate, _texts(list(accumulate.values()), form), strict=True))
    pairs = (entry.partition("=") for entry in _texts(accumulate, form))
    return {name.strip(): text or name.strip() for name, _, text in pairs}


def _texts(given: str | Sequence[str], form: str) -> Sequence[str]:
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise InputError(f"'{shorten(given, 60)}' cannot be read. {form}")
    return texts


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
