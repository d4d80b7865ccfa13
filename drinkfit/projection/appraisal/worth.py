"""What it is worth to find something out before choosing between scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.assessment.checks import check
from drinkfit.assessment.precision import LARGER, addition, expected_precision, unobserved_shares
from drinkfit.base.errors import DrinkfitError, InputError, shorten, suggest, whole
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.model.document import to_number
from drinkfit.model.parser import NAME, ExpressionError, normalise, split_name
from drinkfit.projection.appraisal.appraise import Appraisal, amount, appraise
from drinkfit.projection.appraisal.regression import InformationValue, partial_value, perfect_value
from drinkfit.projection.appraisal.waves import Wave, latest_size, next_wave
from drinkfit.projection.project import Scenarios
from drinkfit.projection.source import Source, SourceLike, Time
from drinkfit.runs.run import Run
from drinkfit.sampling.diagnostics import thin

EVERYTHING, ALL_SERIES = "everything", "all series"
FEWEST_DRAWS = 200
MAX_WAVES = 60
MAX_GROUPS = 200
_DRAWS_FOR_AN_INPUT = 10
_SIMULATED, _MOST_CELLS = 16_000, 1_000_000  # waves for one value; and rows of data, over all of them
_ADVICE_DRAWS = 20
_MOST_ALONE = 20  # with more series, only the whole wave is valued by default

Groups = Mapping[str, str | Sequence[str]] | str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Worth(Tabled):
    """Expected values of information, in units of cost. `error` is a standard error, and `share` is of the first value.

    Attributes:
        table: `kind, learning, value, error, share, basis`. The `kind` is "EVPI" for learning everything, "EVPPI" for
            learning some parameters exactly, and "EVSI" for one more wave. `basis` says what a parameter rests on now.
        waves: The rows for waves, as `series, size, time, value, error, share`. Beside them is what `identify` says of
            more data on that series at every wave so far: its `advice`, the `bits` gained, and what it `helps_most`.
        willingness: The willingness to pay for a unit of effect.
        appraisal: The appraisal that the values are of.
        finding: What is most worth finding out, in a few sentences.
        notes: That, what the values mean, and the appraisal's notes.
    """

    table: pd.DataFrame
    waves: pd.DataFrame
    willingness: float
    appraisal: Appraisal
    finding: str
    notes: tuple[str, ...]


@repeatable
def worth(
    source: SourceLike | Appraisal,
    scenarios: Scenarios | None = None,
    *,
    willingness: float | None = None,
    parameters: Groups | None = None,
    series: str | Sequence[str] | None = None,
    sizes: float | Sequence[float] | None = None,
    times: Time | Sequence[Time] | None = None,
    seed: int | None = 0,
    **options: Any,
) -> Worth:
    """Find what perfect information would add to the expected net benefit, and what one more survey wave would.

    Args:
        source: As for `appraise`; or an appraisal.
        scenarios: As for `appraise`.
        willingness: The willingness to pay for a unit of effect. By default the appraisal's or the study's.
        parameters: What to value: names, or groups such as "beta, rho" or "contact=beta, rho"; or groups by name.
            By default each parameter, cost and weight, and then all that are fitted and all that are not.
        series: What a new wave measures: series of the study, "all series", or shares such as "R/N", which are taken
            from a simple random sample. By default all series, each alone, and the shares that `identify` considers.
        sizes: The wave's samples. By default as large as the latest, and for one series also four times that.
        times: When the wave ends. By default when the next is due.
        seed: Of the simulated waves, and of the draws from `priors`.
        **options: Further keywords of `appraise`, such as `cost`, `effect` and `priors`.

    Returns:
        The values, with their errors. Those of waves need a run.

    Examples:
        >>> import drinkfit
        >>> result = drinkfit.worth(  # the costs are an illustration
        ...     "sanchez2007", "treatment: phi*2 from 10", cost="c*(D -> R)", effect="-w*D", willingness=5000,
        ...     priors=["c=Gamma(mu=9000, sigma=1000)", "w=Beta(2, 40)"],
        ... )
        >>> result.table[["kind", "learning", "share"]].round(1)
            kind    learning  share
        0   EVPI  everything    1.0
        1  EVPPI           w    0.9
        2  EVPPI           c    0.0
    """
    seed = choose_seed(seed)
    if not isinstance(source, Appraisal):
        appraisal = appraise(source, scenarios, willingness=willingness, seed=seed, **options)
    elif scenarios is not None or options:
        raise InputError("An appraisal has its own scenarios and costs. Give its source to change them.")
    else:
        appraisal = source
    willingness, loaded = _willingness(appraisal, willingness), appraisal._source
    benefits, drawn = appraisal.benefits(willingness), appraisal.parameters
    if drawn.empty:
        raise InputError("Nothing is uncertain, so there is nothing to find out. Give a run, or priors with --prior.")
    if len(drawn) < FEWEST_DRAWS:
        raise InputError(f"Values of information need at least {FEWEST_DRAWS} draws, not {len(drawn)}. Use more.")
    if not loaded.run and any(x is not None for x in (series, sizes, times)):
        raise InputError("The value of a wave needs a run. Fit the study first, or leave out --series, --size, --time.")

    evpi, rows = perfect_value(benefits), []
    bases = _bases(loaded, list(drawn))
    for label, names in (_usual_groups(loaded, drawn) if parameters is None else _groups(parameters, drawn)).items():
        is_all = len(names) == drawn.shape[1] or not evpi.value
        found = evpi if is_all else partial_value(drawn[names].to_numpy(), benefits)
        rows.append(("EVPPI", label, *found, "; ".join(dict.fromkeys(filter(None, map(bases.get, names))))))
    rows = [("EVPI", EVERYTHING, *evpi, ""), *sorted(rows, key=lambda row: -row[2])]
    waves = pd.DataFrame(columns=["series", "size", "time", "value", "error"])
    if loaded.run:
        found_waves = _waves(loaded, loaded.run, benefits, _listed(series), _listed(sizes), _listed(times), seed)
        waves = pd.DataFrame(found_waves, columns=waves.columns).sort_values("value", ascending=False, kind="stable")
        rows += [("EVSI", _described(row), row.value, row.error, "") for row in waves.itertuples()]
    table = pd.DataFrame(rows, columns=["kind", "learning", "value", "error", "basis"])
    for own in (table, waves):
        own.insert(own.columns.get_loc("error") + 1, "share", own["value"] / (evpi.value or np.nan))
    waves = _with_advice(loaded.run, waves, seed) if loaded.run else waves
    finding = _finding(table, len(benefits), willingness)
    stated = appraisal.notes if willingness == appraisal.willingness else appraisal.notes[1:]
    notes = (finding, *_meaning(waves, appraisal.begin), *stated)
    return Worth(table, waves.reset_index(drop=True), willingness, appraisal, finding, notes)


def _willingness(appraisal: Appraisal, given: float | None) -> float:
    if given is None and appraisal.willingness is None:
        raise InputError("Information is valued at a willingness to pay for a unit of effect. Give --willingness.")
    try:
        willingness = to_number(appraisal.willingness if given is None else given)
    except ExpressionError as error:
        raise InputError(f"willingness is {shorten(given, 40)}: {error}") from None
    if willingness < 0:
        raise InputError("The willingness to pay cannot be negative. Write an effect that is a harm with a minus.")
    return willingness


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def _bases(source: Source, names: list[str]) -> dict[str, str]:
    verdicts = check(source.run).verdicts.set_index("parameter")["verdict"] if source.run else {}
    return {name: verdicts[name] if name in source.draws else "its prior alone" for name in names}


def _usual_groups(source: Source, drawn: pd.DataFrame) -> dict[str, list[str]]:
    """Return each parameter, with the parts of a trend as one; then those that are fitted, and the others."""
    groups: dict[str, list[str]] = {}
    added = source.study.varying.added if source.study else ()
    for name in drawn:
        rate, is_trend, _ = name.rpartition("_trend_")
        groups.setdefault(f"the trend of {rate}" if is_trend and name in added else name, []).append(name)
    fitted, others = list(source.draws), [name for name in drawn if name not in source.draws]
    if fitted and others:
        groups |= {"all that is fitted": fitted} if len(fitted) > 1 else {}
        groups |= {"all that is not fitted": others} if len(others) > 1 else {}
    return {label: names for label, names in groups.items() if len(names) * _DRAWS_FOR_AN_INPUT <= len(drawn)}


def _groups(given: Groups, drawn: pd.DataFrame) -> dict[str, list[str]]:
    """Read texts such as "contact=beta, rho". With strata, beta stands for all its levels."""
    if isinstance(given, Mapping):
        texts = {str(label): ", ".join(map(str, _listed(names))) for label, names in given.items()}
    else:
        parts = [str(text).rpartition("=") for text in _listed(given)]
        texts = {(label or text).strip(): text for label, _, text in parts}
    if len(texts) > MAX_GROUPS:
        raise InputError(f"There are {len(texts)} groups of parameters, and the limit is {MAX_GROUPS}. Use fewer.")
    groups = {}
    for label, text in texts.items():
        if not (wanted := NAME.findall(normalise(text))) or NAME.sub("", normalise(text)).strip(", "):
            raise InputError(f"'{shorten(text, 60)}' cannot be read. List parameters with commas, as in 'beta, rho'.")
        for name in wanted:
            if not any(name in (column, split_name(column)[0]) for column in drawn):
                raise InputError(f"'{shorten(name, 40)}' is not an uncertain parameter. {suggest(name, drawn)}")
        groups[label] = [column for column in drawn if {column, split_name(column)[0]} & set(wanted)]
        if (needed := len(groups[label]) * _DRAWS_FOR_AN_INPUT) > len(drawn):
            raise InputError(f"The group {shorten(label, 60)} needs {needed} draws. Use more, or a smaller group.")
    return groups


def _waves(
    source: Source, run: Run, benefits: np.ndarray, series: list[str], sizes: list[float], times: list[Time], seed: int
) -> Iterator[tuple[str, float, float, float, float]]:
    """Yield `series, size, time, value, error`, by regression on simulated waves (Strong and others, 2015)."""
    study = run.study
    latest = {own.name: latest_size(own) for own in study.surveyed}
    shares, usual_size = unobserved_shares(study)
    sizes = [whole("The size of a wave", size, 1, 10**10) for size in sizes]
    ends = [source.time("The time of a wave", time, 0.0) for time in times] or [next_wave(study)]
    spelt = {name.strip().casefold(): name for name in latest}
    names = [spelt.get(str(name).strip().casefold(), str(name).strip()) for name in series]
    if not names:
        names = [ALL_SERIES] * (len(latest) > 1) + [*latest, *shares] * (len(latest) <= _MOST_ALONE)
        names = [name for name in names if not (sizes and _lacks_size(name, latest))]
    plans: list[tuple[str, float | None]] = []
    for name in names:
        if sizes and _lacks_size(name, latest):
            raise InputError(f"No sample size is known to set the error of {name}. Leave --size out for it.")
        if sizes or name not in (*latest, ALL_SERIES):
            plans += [(name, size) for size in sizes or [usual_size]]
        else:
            plans += [(name, None), *([(name, round(LARGER * latest[name]))] if latest.get(name, 0) > 0 else [])]
    if len(plans) * len(ends) > MAX_WAVES:
        raise InputError(f"{len(plans) * len(ends)} waves are to be valued, and the limit is {MAX_WAVES}. Name fewer.")

    # Several waves for each draw steady the regression. They stay side by side, and so within one block.
    repeats = max(1, min(_SIMULATED, _MOST_CELLS // len(run.design.rows)) // len(benefits))
    values, benefits = (np.repeat(x, repeats, axis=0) for x in (run.values(len(benefits)), benefits))
    matters = perfect_value(benefits).value > 0
    for end in ends:
        wave = Wave(run, values, end, np.random.default_rng(seed))
        for name, size in plans:
            if name in (*latest, ALL_SERIES):
                found = wave.observed([name] if name in latest else list(latest), size)
            else:
                found = wave.sampled(shares.get(name, name), size or usual_size)
            value = partial_value(found, benefits) if matters else InformationValue(0.0, 0.0)
            yield name, float(np.round(size or latest.get(name, np.nan))), end, *value


def _lacks_size(name: str, latest: Mapping[str, float]) -> bool:
    return bool(np.isnan(list(latest.values()) if name == ALL_SERIES else latest.get(name, 1.0)).any())


def _described(row: Any) -> str:
    size = f", n = {row.size:,.0f}," if row.size > 0 else ""
    return f"a wave of {row.series}{size} at {row.time:g}"


def _with_advice(run: Run, waves: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Add what `identify` advises for each series, worked out at some of the run's draws."""
    study, columns = run.study, ["addition", "bits", "helps_most"]
    try:
        advice = expected_precision(study, thin(run.values(), _ADVICE_DRAWS), np.random.default_rng(seed)).advice
    except DrinkfitError:
        advice = pd.DataFrame(columns=columns)
    shares, size = unobserved_shares(study)
    keys = {own.name: addition(own.name) for own in study.surveyed} | {name: addition(name, size) for name in shares}
    joined = waves.assign(addition=waves["series"].map(keys).fillna("")).merge(advice[columns], how="left")
    texts = {name: joined[name].where(joined["bits"].notna(), "") for name in ("addition", "helps_most")}
    return joined.assign(**texts).rename(columns={"addition": "advice"})


def _finding(table: pd.DataFrame, count: int, willingness: float) -> str:
    evpi, at = table.iloc[0], f"At a willingness to pay of {willingness:,.10g}"
    if not evpi["value"]:
        return f"{at}, the same scenario is best in all {count:,} draws, so no information would change the choice."
    text = f"{at}, knowing everything is worth {amount(evpi['value'])} (standard error {amount(evpi['error'])})."
    for kind, subject in (("EVPPI", "Of the parameters"), ("EVSI", "Of the waves")):
        rows = table[(table["kind"] == kind) & ~table["learning"].str.startswith("all that is")]
        clear = rows[rows["value"] > 2 * rows["error"]]
        if len(clear):
            top = clear.iloc[0]
            text += f" {subject}, most is gained from {top['learning']}: {amount(top['value'])}, or {top['share']:.0%}."
        elif len(rows):
            text += f" {subject}, none has a value clearly above 0."
    return text


def _meaning(waves: pd.DataFrame, begin: float) -> Iterator[str]:
    yield (
        "Each value is the expected gain in net benefit from choosing after learning, and so the most that this is "
        "worth paying for. Values do not add up. A parameter also tells of those that the fit ties to it. A value "
        "is 0 where learning would not change the choice, or where the regression finds only noise."
    )
    if len(waves):
        yield (
            "A wave is taken under the baseline, with the errors and drift of its series. A share that the study does "
            "not observe has sampling error alone, so its value is the most to hope for."
        )
    if len(waves) and waves["time"].max() > begin:
        yield f"The first change begins at {begin:g}, before a wave would end. The cost of waiting for it is left out."
