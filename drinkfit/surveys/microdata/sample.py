"""The records of all sources as one sample: its columns, its waves and its design."""

import re
from typing import NamedTuple

import numpy as np

from drinkfit.base.errors import InputError
from drinkfit.surveys.microdata.codes import DeclaredCodes, check_codes, without_codes
from drinkfit.surveys.microdata.remarks import Commentary, flag, listed, numeral, records
from drinkfit.surveys.microdata.sources import RecordSource, read_variables
from drinkfit.surveys.microdata.variables import SurveyVariable, folded, joined
from drinkfit.surveys.microdata.variance import LONE_RULES, ClusterDesign
from drinkfit.surveys.microdata.waves import Time, Timing, in_order, record_times, written

_LIKELY_NAMES = {
    "weight": re.compile(r"weight|wgt|^wt|wt\d*(?:_c)?$|_wt_|^pw$|gewicht|poids"),
    "cluster": re.compile(r"psu|cluster|^verep$"),
    "stratum": re.compile(r"strat(?:a|um)|^strat$|ststr|^vestr|^sdmvstra$"),
}


class DesignColumns(NamedTuple):
    """The columns that describe how the sample was drawn."""

    weight: str | None
    cluster: str | None
    stratum: str | None


class RespondentSample(NamedTuple):
    """The columns in use without their missing codes, and each record's place among the `times`, or -1."""

    variables: dict[str, SurveyVariable]
    wave: np.ndarray
    times: list[Time]


def read_sample(
    sources: list[RecordSource],
    timings: list[Timing],
    roles: dict[str, str],
    identifiers: set[str],
    codes: tuple[DeclaredCodes, DeclaredCodes],
    decimal: str | None,
    commentary: Commentary,
) -> RespondentSample:
    """Read the columns that `roles` names from each source. `codes` are the missing ones and the valid ones."""
    parts, waves = [], []
    owners: dict[Time, RecordSource] = {}
    for source, timing in zip(sources, timings, strict=True):
        part = read_variables(source, [*roles, *filter(None, [timing.column])], identifiers, decimal)
        if timing.constant is not None:
            index, times = np.zeros(len(next(iter(part.values())).numbers), int), [timing.constant]
        else:
            clock = without_codes(part[str(timing.column)], "other", *codes, commentary)
            if (clock.numbers > 1800).any():  # among years, -9 and 9999 stand out
                is_year = (clock.numbers > 1800) & (clock.numbers < 2200)
                check_codes(clock, ~is_year & ~codes[1].found(clock), commentary)
            index, times = record_times(clock)
        for time in times:
            if owners.setdefault(time, source) is not source:
                raise InputError(
                    f"{owners[time].name} and {source.name} both have the time {written(time)}. Give --time once for "
                    "each file, or join the files of one wave."
                )
        parts.append(part)
        waves.append((index, times))
    ordered = in_order(set(owners))
    wave = np.concatenate([np.array([*map(ordered.index, times), -1])[index] for index, times in waves])
    variables = {
        name: without_codes(joined(name, [part.pop(name) for part in parts], commentary), role, *codes, commentary)
        for name, role in roles.items()
    }
    return RespondentSample(variables, wave, ordered)


def note_unused_design(
    sources: list[RecordSource], columns: DesignColumns, used: set[str], commentary: Commentary
) -> None:
    """Warn of columns that seem to describe the design, but were not named."""
    for option, given in columns._asdict().items():
        names = dict.fromkeys(name for source in sources for name in source.columns if name not in used)
        likely = [name for name in names if _LIKELY_NAMES[option].search(folded(name))]
        if given is None and likely:
            effect = "the shares are unweighted" if option == "weight" else "the standard errors may be wrong"
            commentary.notes.append(
                f"No {option} was named, so {effect}. If the survey has one, perhaps {listed(map(repr, likely))}, "
                f"add {flag(option, 'COLUMN' if likely[1:] else likely[0])}."
            )


def _weights(variable: SurveyVariable, wanted: np.ndarray, commentary: Commentary) -> np.ndarray:
    name, weight = variable.name, variable.quantities()
    if (negative := wanted & (weight < 0)).any():
        codes = np.unique(weight[negative])
        entry = ",".join(map(numeral, codes)) if len(codes) <= 5 and (codes % 1 == 0).all() else "-1e99:0"
        raise InputError(
            f"The weight '{name}' is negative in {records(negative.sum())}. Correct it, or to leave them out add "
            f"{flag('missing', f'{name}={entry}')}."
        )
    if not (wanted & (weight > 0)).any():
        raise InputError(f"The weight '{name}' is zero or missing in every record to be counted. Name another.")
    for problem, found in (("missing", np.isnan(weight)), ("zero", weight == 0)):
        if count := (wanted & found).sum():
            commentary.notes.append(f"The weight '{name}' is {problem} in {records(count)}, left out of shares and n.")
    return np.where(weight < 0, np.nan, weight)


def sample_design(
    sample: RespondentSample, columns: DesignColumns, wanted: np.ndarray, lone: str, commentary: Commentary
) -> tuple[ClusterDesign, np.ndarray]:
    """Return the design, and which records it holds. `wanted` marks those that pass the filters."""
    count = len(sample.wave)
    if undated := (wanted & (sample.wave < 0)).sum():
        commentary.notes.append(f"The time is missing in {records(undated)}, left out.")
    wanted = wanted & (sample.wave >= 0)
    weight = _weights(sample.variables[columns.weight], wanted, commentary) if columns.weight else np.ones(count)
    held = (sample.wave >= 0) & ~np.isnan(weight)
    units = {"stratum": np.zeros(count, int), "cluster": np.arange(count)}
    for option in units:
        if name := getattr(columns, option):
            units[option] = sample.variables[name].identities()
            if lacking := (wanted & (weight > 0) & (units[option] < 0)).sum():
                raise InputError(
                    f"The {option} '{name}' is missing in {records(lacking)}. Fill it in, or to leave them out add "
                    f"{flag('filter', f'not missing(`{name}`)')}."
                )
            held &= units[option] >= 0
    if not (held & wanted).any():
        raise InputError("No record that passes the filters has a time. Check the filters, or add --time.")
    design = ClusterDesign.build(weight[held], sample.wave[held], units["stratum"][held], units["cluster"][held])
    drawn = f"{len(design.stratum):,} clusters of '{columns.cluster}'" if columns.cluster else "no clusters"
    layered = f"{len(design.wave):,} strata of '{columns.stratum}'" if columns.stratum else "no strata"
    weighted = f"weighted by '{columns.weight}'" if columns.weight else "unweighted"
    waves = "one wave" if len(sample.times) == 1 else f"{len(sample.times):,} waves, each a sample of its own"
    commentary.reading.append(f"{records(held.sum())} in {waves}; {weighted}; {drawn}; {layered}.")
    _check_lone(design, (wanted & (weight > 0))[held], columns, lone, commentary)
    return design, held


def _check_lone(
    design: ClusterDesign, wanted: np.ndarray, columns: DesignColumns, lone: str, commentary: Commentary
) -> None:
    strata = np.unique(design.stratum[design.cluster[wanted]])
    if not (count := (design.sizes[strata] == 1).sum()):
        return
    problem = f"Only one {'cluster' if columns.cluster else 'record'} was drawn in {count:,} of {len(strata):,} strata"
    if lone == "fail":
        raise InputError(f"{problem}. Merge each with a like stratum, or choose --lone adjust, average or certainty.")
    others = ", ".join(rule for rule in LONE_RULES if rule != lone)
    commentary.notes.append(f"{problem}. {LONE_RULES[lone]} (--lone {lone}). The other choices are {others}.")
