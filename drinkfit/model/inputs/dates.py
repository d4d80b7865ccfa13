"""Dates in an input: the ways in which tables write them, and their place in the year."""

import calendar
import datetime
import re
from collections.abc import Sequence

_CLOCK = r"(?:[T ](?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)(?:Z|\+00:?00)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}){_CLOCK}")
_MONTH = re.compile(r"(\d{4})(?:-|[- ]?M)(\d\d?)", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_NAMED_MONTH = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B")


def iso_dates(cells: Sequence[str]) -> list[str | None]:
    """Return each cell as an ISO date, or None if it is no date. A month or a quarter stands for its first day.

    Raises ValueError where the cells can be read in two ways.
    """
    months = [found for cell in cells if (found := _MONTH.fullmatch(cell))]
    if months and all((int(found[1]) + 1) % 100 == int(found[2]) for found in months):
        raise ValueError(f"'{months[0][0]}' may be a month or two years. Write a date, or one number for the time.")
    year_last = [found for cell in cells if (found := _YEAR_LAST.fullmatch(cell))]
    is_day_first = any(int(found[1]) > 12 or found[2] == "." for found in year_last)
    is_month_first = not is_day_first and any(int(found[3]) > 12 for found in year_last)
    for found in year_last:
        if not (is_day_first or is_month_first) and int(found[1]) != int(found[3]):
            raise ValueError(f"'{found[0]}' may have the day or the month first. Write year-month-day.")
    return [_iso(cell, is_day_first) for cell in cells]


def _iso(cell: str, is_day_first: bool) -> str | None:
    clock = None
    if found := _YEAR_FIRST.fullmatch(cell):
        year, month, day, clock = *map(int, found.group(1, 3, 4)), found["clock"]
    elif found := _YEAR_LAST.fullmatch(cell):
        year, month, day = map(int, found.group(4, 3, 1) if is_day_first else found.group(4, 1, 3))
        clock = found["clock"]
    elif found := _MONTH.fullmatch(cell):
        year, month, day = int(found[1]), int(found[2]), 1
    elif found := _QUARTER.fullmatch(cell):
        year, month, day = int(found[1]), 3 * int(found[2]) - 2, 1
    else:
        return _with_named_month(cell) if re.search("[A-Za-z]{3}", cell) else None
    try:
        hour, minute, second = (int(float(part)) for part in f"{clock or '0:0'}:0".split(":")[:3])
        moment = datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    return moment.isoformat().removesuffix("T00:00:00")


def _with_named_month(cell: str) -> str | None:
    for form in _NAMED_MONTH:
        try:
            return datetime.datetime.strptime(re.sub(r"[-,. ]+", " ", cell), form).date().isoformat()
        except ValueError:
            continue
    return None


def decimal_year(iso: str) -> float:
    """Return a date as its year and the share of that which has passed."""
    moment = datetime.datetime.fromisoformat(iso)
    passed = moment - datetime.datetime(moment.year, 1, 1)
    return moment.year + passed / datetime.timedelta(365 + calendar.isleap(moment.year))
