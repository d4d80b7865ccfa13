"""Units of time, and how a survey counts it."""

import calendar
import datetime
import re
from collections.abc import Sequence

from drinkfit.surveys.cells import is_date
from drinkfit.surveys.vocabulary import header_key

DATES = "date"  # the `time_unit` of a survey whose times are dates, which its table holds as decimal years
DAYS = {  # in each unit
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "fortnight": 14.0,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
    "decade": 3652.5,
}
_SPELLINGS = {
    "minute": "min",
    "hour": "h hr hourly",
    "day": "d daily",
    "week": "w wk weekly",
    "month": "mo mth monthly",
    "quarter": "quarterly",
    "year": "y yr yearly annual annum jahr annee ano",
}
_UNITS = {word: unit for unit in DAYS for word in (unit, *_SPELLINGS.get(unit, "").split())}


def unit_named(text: str) -> str:
    """Return the key of DAYS that text such as "Days", "per week" or "1 yr" names; "" if it is none."""
    word = re.sub(r"^(?:per|one|1|a|in|calendar) ", "", header_key(text))
    return _UNITS.get(word) or _UNITS.get(word.removesuffix("s"), "")


def look_like_years(first: float, last: float) -> bool:
    """Whether times in this range are most likely calendar years."""
    return 1800 <= first <= last <= 2200


def unit_of_times(cells: Sequence[str], spans: Sequence[tuple[float, float]], header: str) -> str:
    """Return how a column of times counts, as far as its cells or its header show; "" if they do not."""
    dated = [is_date(cell) for cell in cells]
    if all(dated):
        return DATES
    if any(dated) or any(first < last for first, last in spans):
        return "year"
    named = {unit_named(word) for word in header_key(header).split() if len(word) > 1} - {""}
    unit = named.pop() if len(named) == 1 else ""
    # Months and quarters are often written as 2020.25. Days are not.
    return "year" if look_like_years(min(spans)[0], max(spans)[1]) and DAYS.get(unit, 7) > 1 else unit


def moment_of(year: float) -> datetime.datetime:
    """Return the moment that a decimal year stands for, to the second."""
    whole = int(year)
    seconds = (year - whole) * (365 + calendar.isleap(whole)) * 86_400
    return datetime.datetime(whole, 1, 1) + datetime.timedelta(seconds=round(seconds))


def iso_text(moment: datetime.datetime) -> str:
    """Write a moment as a date, with its time of day only if it has one."""
    return moment.isoformat().removesuffix("T00:00:00")
