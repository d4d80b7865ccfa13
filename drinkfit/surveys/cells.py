"""Numbers and times as people type them."""

import calendar
import datetime
import math
import re

from drinkfit.errors import shorten

_MISSING_WORDS = {"na", "n/a", "#n/a", "n.a.", "n.a", "<na>", "nan", "null", "none", "missing", "suppressed", "n.p."}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‑": "-", "’": "'", "．": ".", "％": "%"})
_WINDOW = re.compile(r"(\d{4})\s*(?:-|/|to)\s*(\d{2}|\d{4})")
_DATE = re.compile(r"(\d{4})([-/])(\d\d?)\2(\d\d?)(?:[ T](\d\d:\d\d[\d:.]*)(?:Z|[-+]\d\d:?\d\d)?)?")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBERS = {
    mark: (_number_pattern(mark, other), str.maketrans(mark, ".", f"{other} '")) for mark, other in (".,", ",.")
}


class CellError(ValueError):
    """A fault in the cell that has a role. The reader adds the file, line and column."""

    def __init__(self, problem: str, role: str) -> None:
        super().__init__(problem)
        self.role = role


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a mark for no value."""
    return not cell.translate(_SIGNS).strip("-.…:*?") or cell.lower() in _MISSING_WORDS


def is_time(cell: str) -> bool:
    """Whether a cell has the form of a time, valid or not."""
    text = cell.translate(_SIGNS)
    return bool(readings(cell) or _WINDOW.fullmatch(text) or _DATE.fullmatch(text))


def readings(cell: str) -> dict[str, float]:
    """Return the number in a cell under each decimal mark that can explain it."""
    text = cell.translate(_SIGNS).removesuffix("%").strip().removeprefix("'")
    found = {mark: float(text.translate(plain)) for mark, (form, plain) in _NUMBERS.items() if form.fullmatch(text)}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def number(cell: str, decimal: str | None, role: str, *, whole: bool = False) -> float:
    """Read a number. Without a known decimal mark, a cell that reads two ways is refused."""
    found = readings(cell)
    if not found:
        raise CellError(f"'{shorten(cell, 40)}' is not a number. Correct it, or leave the cell empty.", role)
    if decimal in found:
        return found[decimal]
    if decimal is not None:
        raise CellError(
            f"'{shorten(cell, 40)}' is not a number with the decimal mark '{decimal}'. Use one mark throughout, "
            "or set the option decimal.",
            role,
        )
    values = {value for value in found.values() if not whole or value.is_integer()} or set(found.values())
    if len(values) > 1:
        raise CellError(f'\'{cell}\' can be read in two ways. Set the option decimal to "." or ",".', role)
    return values.pop()


def window(cell: str, decimal: str | None) -> tuple[float, float]:
    """Return the first and last time of a cell: a number, an ISO date, or years such as 2015-16."""
    text = cell.translate(_SIGNS)
    if match := _WINDOW.fullmatch(text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + (last - first) % 100
            if last - first != 1 and 1 <= int(match[2]) <= 12:
                raise CellError(
                    f"'{cell}' may be a month or a window. Write a full date, or both years in full.", "time"
                )
        if not first <= last <= first + 30:
            raise CellError(f"'{cell}' is not a window of up to 30 years. Write it as in 2002-2003.", "time")
        return first, last
    if match := _DATE.fullmatch(text):
        time = _decimal_year(match)
    elif readings(cell) and not text.endswith("%"):
        time = number(cell, decimal, "time")
    else:
        raise CellError(f"'{shorten(cell, 40)}' is not a time. Write a number, 2002-2003 or 2002-07-01.", "time")
    return time, time


def _decimal_year(match: re.Match[str]) -> float:
    year, month, day = map(int, match.group(1, 3, 4))
    try:
        moment = datetime.datetime.combine(
            datetime.date(year, month, day), datetime.time.fromisoformat(match[5] or "00:00")
        )
    except ValueError:
        raise CellError(f"'{shorten(match[0], 40)}' is not in the calendar. Write year-month-day.", "time") from None
    return year + (moment - datetime.datetime(year, 1, 1)) / datetime.timedelta(365 + calendar.isleap(year))
