"""The wave of each record: from a column, a constant or the file's name."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.microdata.remarks import Commentary, flag, is_personal, listed, numeral, records
from drinkfit.surveys.microdata.sources import RecordSource, column_named
from drinkfit.surveys.microdata.variables import SurveyVariable, folded

MAX_WAVES = 1000
# In order of preference. The year of the interview is not among them: a wave's last interviews fall in the next year.
_EVIDENT = (
    *("surveyyear", "svyyear", "syear", "year", "yr", "jahr", "jaar", "année", "año", "år"),
    *("wave", "surveywave", "time", "period", "cycle", "round"),
)
_POSSIBLE = re.compile(r"year|(?<!\d)yr$|wave|date|month|quarter|cycle")
_WINDOW = r"((?:19|20)\d\d) ?(?:[-–/_]|to) ?((?:19|20)\d\d|\d\d)"
_YEARS = re.compile(rf"(?<!\d)(?:{_WINDOW}|((?:19|20)\d\d))(?!\d)")

Time = float | str


class Timing(NamedTuple):
    """Where a source's times come from: one of the two is None."""

    column: str | None
    constant: Time | None


def as_time(text: str) -> Time | None:
    """Return a number, or a window or a date as a survey's table writes it, or None for any other text."""
    text = text.strip()
    if numbered := re.fullmatch(r"(?:(?:wave|round|cycle|year|w)[ _]?)?([-+]?[0-9]+(?:\.[0-9]+)?)", text, re.I):
        return float(numbered[1])
    if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", text):
        return text
    if window := re.fullmatch(_WINDOW, text):
        first, last = int(window[1]), int(window[2])
        if last < 100:
            last = first + (last - first) % 100
            if last != first + 1 and 1 <= int(window[2]) <= 12:  # it may be a month
                return None
        return f"{first}-{last}" if first < last <= first + 30 else None
    return None


def _year_in(text: str) -> Time | None:
    found = [match[0] for match in _YEARS.finditer(text)]
    return as_time(found[0]) if len(found) == 1 else None


def written(time: Time) -> str:
    """Return a time as text."""
    return time if isinstance(time, str) else numeral(time)


def in_order(times: set[Time]) -> list[Time]:
    """Sort numbers, windows and dates."""
    return sorted(times, key=lambda time: (float(time[:4]), time) if isinstance(time, str) else (time, ""))


def find_timing(source: RecordSource, given: str | None, is_alone: bool, commentary: Commentary) -> Timing:
    """Settle where a source's times come from. `given` is the option time."""
    if given is not None:
        if folded(given) not in map(folded, source.columns) and (constant := as_time(given)) is not None:
            return Timing(None, constant)
        if re.fullmatch(r"[-\d/. ]+", given) and given not in source.columns:
            raise InputError(f"--time {shorten(given, 40)} is not a time. Write 2019, 2017-2018 or 2019-07-01.")
        return Timing(column_named(source, given), None)
    plain = {re.sub(r"[\W_]", "", folded(name)): name for name in source.columns}
    if evident := [plain[name] for name in _EVIDENT if name in plain]:
        commentary.reading.append(f"{source.name}: the waves are in '{evident[0]}'.")
        if evident[1:]:
            commentary.notes.append(
                f"The times were taken from '{evident[0]}', not from {listed(map(repr, evident[1:]))}. To choose, "
                f"add {flag('time', evident[0])} or {flag('time', evident[1])}."
            )
        return Timing(evident[0], None)
    possible = listed(repr(name) for key, name in plain.items() if _POSSIBLE.search(key))
    cure = "Add --time with a year, or with the column of the waves" + (f", perhaps {possible}." if possible else ".")
    year = _year_in(Path(source.name).name)
    if year is None and not is_alone:
        raise InputError(f"{source.name} has no evident column of times. {cure} Give --time once for each file.")
    taken = "the time 0" if year is None else f"the time {written(year)}, from the file's name"
    commentary.notes.append(f"No column of {source.name} evidently holds times, so all of it has {taken}. {cure}")
    return Timing(None, 0.0 if year is None else year)


def record_times(variable: SurveyVariable) -> tuple[np.ndarray, list[Time]]:
    """Return each record's place in a list of times, or -1."""
    if not variable.known.any():
        raise InputError(f"'{variable.name}' holds no times. Add --time with a year, or with another column.")
    if (levels := variable.levels(variable.known, MAX_WAVES)) is None:
        raise InputError(f"'{variable.name}' has over {MAX_WAVES:,} times. Add --time with a column of waves.")
    index, names = levels
    if is_personal(index):
        raise InputError(f"'{variable.name}' gives most respondents a time of their own. Add --time with the waves.")
    times = [as_time(name) for name in names]
    if None not in times:
        return index, [time for time in times if time is not None]
    years = [year for name in names if (year := _year_in(name)) is not None]  # in labels such as "HSE 2015"
    if len(set(years)) == len(names):
        return index, years
    if not np.isnan(variable.numbers[variable.known]).any():
        codes = np.unique(variable.numbers[variable.known])
        return np.where(variable.known, np.searchsorted(codes, variable.numbers), -1), codes.tolist()
    wrong = np.isin(index, [place for place, time in enumerate(times) if time is None])
    raise InputError(
        f"'{variable.name}' is not a time in {records(wrong.sum())}, first in record {wrong.argmax() + 1:,}. Write "
        "times as 2019, 2017-2018 or 2019-07-01, or add --time with another column."
    )
