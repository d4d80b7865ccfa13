"""Respondents' records to a tidy survey: read, drop missing codes, pick the domain, estimate, and check the cells."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.base.notebook import Tabled
from drinkfit.surveys.microdata.codes import DeclaredCodes, check_codes
from drinkfit.surveys.microdata.conditions import RecordCondition
from drinkfit.surveys.microdata.outcomes import (
    TabulatedOutcome,
    check_third_answers,
    groups_of,
    outcome_of,
    split_name,
    with_distinct_series,
)
from drinkfit.surveys.microdata.remarks import Commentary, listed, records
from drinkfit.surveys.microdata.sample import (
    DesignColumns,
    RespondentSample,
    note_unused_design,
    read_sample,
    sample_design,
)
from drinkfit.surveys.microdata.sources import RecordSource, column_named, open_records
from drinkfit.surveys.microdata.variables import folded
from drinkfit.surveys.microdata.variance import LONE_RULES, ClusterDesign, DomainEstimator
from drinkfit.surveys.microdata.waves import find_timing, written

# As in the US National Center for Health Statistics' standards for presenting proportions.
_FEW_RESPONDENTS, _FEW_DEGREES = 30, 8
_MUCH_MISSING = 0.2
_COLUMNS = ["time", "series", "group", "prevalence", "se", "n"]

Records: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Codes = str | float | Sequence[str | float] | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class Tabulation(Tabled):
    """Shares by wave and group, as `tabulate` gives them.

    Attributes:
        table: Has `time, series, group, prevalence, se, n`, which `read_survey` and a study take as it is. `n` counts
            the respondents in the share's base, unweighted. `se` is NaN where the design gives none.
        notes: What was left out, or needs care.
        reading: How the records were understood.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()


def tabulate(
    source: Records | Sequence[Records],
    outcome: str | Sequence[str],
    *,
    weight: str | None = None,
    cluster: str | None = None,
    stratum: str | None = None,
    by: str | Sequence[str] | None = None,
    time: str | float | Sequence[str | float] | None = None,
    filters: str | Sequence[str] | Mapping[str, Any] | None = None,
    missing: Codes = None,
    valid: Codes = None,
    lone: str = "adjust",
    decimal: str | None = None,
    encoding: str | None = None,
) -> Tabulation:
    """Turn respondents' records into weighted shares by wave and group, with linearised standard errors.

    Args:
        source: A CSV, Stata, SPSS or SAS file, which may be compressed, or a DataFrame; or a list, for several waves.
        outcome: A column, or a condition such as "units > 14", perhaps after a name as in "heavy: units > 14"; or a
            list of these. A column of categories gives a series for each.
        weight: The column of sampling weights.
        cluster: The column of primary sampling units. Their numbers may repeat across strata and waves.
        stratum: The column of strata.
        by: Columns or conditions that make the groups. Several are crossed.
        time: The column of the waves, or a constant such as 2019 or "2017-2018"; or one for each source. By default,
            a column with a name such as year or wave.
        filters: Conditions that pick a subpopulation, or the values to keep by column. The other records still count
            in the design.
        missing: Codes that mean no answer, as in -9, "7,9", "-9:-1" or "units=999"; or the codes by column.
        valid: Codes that are answers, although they look missing or the file says that they are.
        lone: For a stratum with one cluster: "adjust", "average", "certainty", "remove" or "fail", as in R's survey
            package.
        decimal: The decimal mark, "." or ",", where the file is ambiguous.
        encoding: The code page of a file that is not Unicode.

    Returns:
        A `table` of `time, series, group, prevalence, se, n`, with `notes` on what needs care.

    Examples:
        >>> import drinkfit
        >>> import pandas as pd
        >>> people = pd.DataFrame({"year": 2020, "units": [0, 4, 20, 12] * 25, "w": [1, 1, 2, 1] * 25})
        >>> drinkfit.tabulate(people, "heavy: units > 14", weight="w").table.round(3)
           time series group  prevalence     se    n
        0  2020  heavy               0.4  0.056  100
    """
    if lone not in LONE_RULES:
        raise InputError(f"There is no rule '{shorten(lone, 40)}' for lone clusters. {suggest(str(lone), LONE_RULES)}")
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark is "." or ",", not \'{shorten(decimal, 40)}\'.')
    commentary = Commentary()
    hints = _hints(_texts(outcome) + _texts(by) + _texts(time) + _texts([weight, cluster, stratum]))
    sources = [open_records(own, hints, encoding, commentary) for own in _items(source)]
    if not sources or not _texts(outcome):
        raise InputError("Give the records, and an outcome: a column, or a condition such as units > 14.")
    column = _speller(sources[0])
    timings = [
        find_timing(own, given, len(sources) == 1, commentary)
        for own, given in zip(sources, _one_each(_texts(time), len(sources)), strict=True)
    ]
    named = [("", entry) if column(entry) else split_name(entry) for entry in _texts(outcome)]
    asked = [RecordCondition(text, column) for _, text in named]
    groupings = [RecordCondition(text, column) for entry in _texts(by) for text in _comma_parts(entry, column)]
    conditions = [RecordCondition(text, column) for text in _filter_texts(filters)]
    design_columns = DesignColumns(*(x and column_named(sources[0], str(x)) for x in (weight, cluster, stratum)))
    codes = DeclaredCodes("missing", _entries(missing), column), DeclaredCodes("valid", _entries(valid), column)

    roles = dict.fromkeys(filter(None, design_columns), "design")
    roles |= {name: "other" for condition in groupings + conditions for name in condition.columns}
    roles |= {name: "outcome" for condition in asked for name in condition.columns}
    if not roles:
        raise InputError("The outcome uses no column. Give one, or a condition such as units > 14.")
    identifiers = {name for name in design_columns[1:] if name and roles[name] == "design"}
    sample = read_sample(sources, timings, roles, identifiers, codes, decimal, commentary)
    note_unused_design(sources, design_columns, set(roles), commentary)

    wanted = _subpopulation(conditions, sample, commentary)
    design, held = sample_design(sample, design_columns, wanted, lone, commentary)
    wanted &= held
    wanted[held] &= design.weight > 0
    _check_columns(asked + groupings + conditions, sample, roles, wanted, codes[1], commentary)
    group, groups = groups_of(groupings, sample.variables, wanted)
    if not groups:
        raise InputError("The group is missing in every record to be counted. Choose another for --by.")
    if ungrouped := (wanted & (group < 0)).sum():
        commentary.notes.append(f"The group is missing in {records(ungrouped)}, left out.")
    outcomes = [
        outcome_of(name, condition, sample.variables, group >= 0, commentary)
        for (name, _), condition in zip(named, asked, strict=True)
    ]
    domain = np.where(group >= 0, sample.wave * len(groups) + group, -1)
    cells = pd.concat(
        [_estimate(own, design, held, domain, lone, commentary) for own in with_distinct_series(outcomes)]
    )
    table = _labelled_table(cells, sample, groups)
    _check_cells(table, len(sample.times) * len(groups), bool(cluster), commentary)
    notes = tuple(dict.fromkeys(commentary.notes))
    for note in notes:
        warn(note)
    return Tabulation(table[_COLUMNS], notes, tuple(dict.fromkeys(commentary.reading)))


def _items(given: Any) -> list[Any]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | pd.DataFrame)
    return [item for item in (given if is_many else [given]) if item is not None]


def _texts(given: Any) -> list[str]:
    return [str(item) for item in _items(given)]


def _entries(codes: Codes) -> list[str]:
    if isinstance(codes, Mapping):
        return [f"{name}={code}" for name, own in codes.items() for code in _texts(own)]
    return _texts(codes)


def _filter_texts(filters: Any) -> list[str]:
    if not isinstance(filters, Mapping):
        return _texts(filters)
    quoted = {name: [f"'{x}'" if '"' in x else f'"{x}"' for x in _texts(values)] for name, values in filters.items()}
    return [f"`{name}` in ({', '.join(values)})" for name, values in quoted.items()]


def _hints(texts: list[str]) -> set[str]:
    """Return what may be names of columns, by which a header is known among titles and notes."""
    return {folded(name.strip("`")) for text in texts for name in [text, *re.findall(r"`[^`]+`|[^\W\d][\w.]*", text)]}


def _speller(source: RecordSource) -> Callable[[str], str | None]:
    known = set(map(folded, source.columns)) - {""}
    return lambda name: column_named(source, name) if folded(name) in known else None


def _comma_parts(entry: str, column: Callable[[str], str | None]) -> list[str]:
    return [entry] if column(entry) or re.search(r"""[(\["'`]""", entry) else entry.split(",")


def _one_each(times: list[str], count: int) -> Sequence[str | None]:
    times = [part.strip() for entry in times for part in (entry.split(",") if count > 1 else [entry])]
    if len(times) not in (0, 1, count):
        raise InputError(f"{len(times)} times are given. Give --time once, or once for each file in their order.")
    return times if times[1:] else [times[0] if times else None] * count


def _subpopulation(conditions: list[RecordCondition], sample: RespondentSample, commentary: Commentary) -> np.ndarray:
    wanted = np.ones(len(sample.wave), bool)
    for condition in conditions:
        passes, text = condition.evaluate(sample.variables), shorten(condition.text, 80)
        if unknown := (wanted & np.isnan(passes)).sum():
            commentary.notes.append(f"The filter '{text}' cannot be decided for {records(unknown)}, left out.")
        wanted &= passes == 1
        if not wanted.any():
            raise InputError(
                f"No record is left after the filter '{text}'. A record must pass every filter; for any of several "
                "values write COLUMN in (1, 2)."
            )
    if conditions:
        commentary.reading.append(f"The filters keep {records(wanted.sum())}; the others still count in the design.")
    return wanted


def _check_columns(
    conditions: list[RecordCondition],
    sample: RespondentSample,
    roles: dict[str, str],
    wanted: np.ndarray,
    valid: DeclaredCodes,
    commentary: Commentary,
) -> None:
    """Look for missing codes that nobody declared."""
    for condition in conditions:
        for name in dict.fromkeys(condition.columns):
            variable = sample.variables[name]
            among, is_outcome = wanted & ~valid.found(variable), roles[name] == "outcome"
            named, is_measured = condition.named_codes[name], name in condition.measured
            check_codes(variable, among, commentary, named=named, is_outcome=is_outcome, is_measured=is_measured)
            if is_outcome:
                check_third_answers(variable, among, commentary)


def _estimate(
    outcome: TabulatedOutcome,
    design: ClusterDesign,
    held: np.ndarray,
    domain: np.ndarray,
    lone: str,
    commentary: Commentary,
) -> pd.DataFrame:
    answered, asked = (outcome.answer >= 0).sum(), (domain >= 0).sum()
    if not answered:
        raise InputError(f"'{outcome.name}' is missing in every record to be counted. Check the outcome and its codes.")
    unanswered = f"'{outcome.name}' is missing in {asked - answered:,} of {records(asked)}, left out of its base."
    if asked - answered > _MUCH_MISSING * asked:
        commentary.notes.append(
            f"{unanswered} If non-drinkers were not asked, these are shares of drinkers. For shares of everybody, "
            "add the earlier question, as in 'drinks == 1 and units > 14'."
        )
    elif answered < asked:
        commentary.reading.append(unanswered)
    estimator = DomainEstimator(design, np.where(outcome.answer >= 0, domain, -1)[held], lone)
    base = {"domain": estimator.domains, "n": estimator.n, "freedom": estimator.freedom, "outcome": outcome.name}
    parts = []
    for category, series in outcome.series.items():
        share, error = estimator.shares(outcome.answer[held] == category)
        parts.append(pd.DataFrame({**base, "series": series, "prevalence": share, "se": error}))
    return pd.concat(parts)


def _labelled_table(cells: pd.DataFrame, sample: RespondentSample, groups: list[str]) -> pd.DataFrame:
    wave, group = np.divmod(cells["domain"].to_numpy(), len(groups))
    texts = pd.Series([written(time) for time in sample.times])
    times = texts if any(isinstance(time, str) for time in sample.times) else pd.to_numeric(texts)
    table = cells.assign(time=times.to_numpy()[wave], group=[groups[place] for place in group])
    return table.iloc[np.lexsort((group, pd.factorize(cells["series"])[0], wave))].reset_index(drop=True)


def _check_cells(table: pd.DataFrame, domains: int, is_clustered: bool, commentary: Commentary) -> None:
    """Warn of rows that should not be taken at face value."""
    is_small, has_no_error = table["n"] < _FEW_RESPONDENTS, table["se"].isna()
    cautions = {
        f"Fewer than {_FEW_RESPONDENTS} respondents are behind {{}}. Such shares are unreliable, and may identify "
        "people if published. Use broader groups.": is_small,
        "The share is 0 or 1 in {}. Its standard error of 0 is no measure of precision, so a fit uses n there.": table[
            "prevalence"
        ].isin((0, 1)),
        "The design gives no standard error for {}, as when a group lies in one cluster. It is left empty, so a fit "
        "uses n, as for a simple random sample.": has_no_error,
        f"The standard error has fewer than {_FEW_DEGREES} degrees of freedom (clusters less strata) in {{}}, so it "
        "is itself uncertain.": is_clustered & (table["freedom"] < _FEW_DEGREES) & ~is_small & ~has_no_error,
    }
    for sentence, found in cautions.items():
        if found.any():
            places = dict.fromkeys(f"{row.time} {row.group}".strip() for row in table[found].itertuples())
            commentary.notes.append(sentence.format(f"{found.sum():,} of {len(table):,} rows ({listed(places, 4)})"))
    for name, filled in table.groupby("outcome", sort=False)["domain"].nunique().items():
        if filled < domains:
            commentary.notes.append(
                f"'{name}' has no answers, and so no row, for {domains - filled:,} of {domains:,} pairs of wave "
                "and group."
            )
