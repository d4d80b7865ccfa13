"""Numbers and times as people type them."""

import calendar
import datetime
import math
import re

from drinkfit.errors import shorten

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "<na>",
    "-",
    "--",
    ".",
    "..",
    "...",
    ":",
    "*",
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‑": "-", "’": "'", "．": ".", "％": "%"})


class CellError(ValueError):
    """A fault in one cell or row. The reader adds the file and line."""


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a mark for no value."""
    return cell.translate(_SIGNS).lower() in _MISSING


def readings(cell: str) -> dict[str, float]:
    """Return the number in a cell under each decimal mark that can explain it."""
    text = cell.translate(_SIGNS).removesuffix("%").strip().removeprefix("'")
    found = {}
    for mark, other in (".,", ",."):
        grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:{re.escape(other)}\d\d)+[{other}]\d{{3}}"
        if re.fullmatch(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", text):
            found[mark] = float(re.sub(rf"[{other} ']", "", text).replace(mark, "."))
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def number(cell: str, decimal: str | None, *, whole: bool = False) -> float:
    """Read a number. Without a known decimal mark, a cell that reads two ways is refused."""
    found = readings(cell)
    if decimal is not None:
        found = {mark: value for mark, value in found.items() if mark == decimal}
    values = {value for value in found.values() if not whole or value.is_integer()} or set(found.values())
    if not values:
        mark = f" with the decimal mark '{decimal}'" if readings(cell) else ""
        raise CellError(f"'{shorten(cell, 40)}' is not a number{mark}. Correct it, or leave the cell empty.")
    if len(values) > 1:
        raise CellError(f'\'{cell}\' can be read in two ways. Set the option decimal to "." or ",".')
    return values.pop()


def window(cell: str, decimal: str | None) -> tuple[float, float]:
    """Return the first and last time of a cell: a number, an ISO date, or years such as 2015-16."""
    text = cell.translate(_SIGNS)
    if match := re.fullmatch(r"(\d{4})\s*(?:-|/|to)\s*(\d{2}|\d{4})", text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + (last - first) % 100
            if last - first > 1 and 1 <= int(match[2]) <= 12:
                raise CellError(f"'{cell}' may be a month or a window. Write a full date, or both years in full.")
        if not first <= last <= first + 30:
            raise CellError(f"'{cell}' is not a window of up to 30 years. Write it as in 2002-2003.")
        return first, last
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]00:00(?::00)?)?", text):
            date = datetime.date.fromisoformat(text[:10])
            time = date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))
            return time, time
    except ValueError:
        pass
    if not readings(cell):
        raise CellError(f"'{shorten(cell, 40)}' is not a time. Write a number, 2002-2003 or 2002-07-01.")
    time = number(cell, decimal)
    return time, time
