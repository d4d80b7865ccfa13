"""Numbers and times as people type them."""

import calendar
import datetime
import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from drinkfit.base.errors import shorten

MAX_WINDOW = 30
_CACHED = 1 << 15  # cells repeat: a column of percents with one decimal has at most 1,001 different ones
_MISSING = re.compile(
    r"[-.…:*?†‡]*|#?n/a|n\.?[ap]\.?|<na>|nan|null|none|missing|suppressed|no data"
    r"|not (?:available|applicable|published)|/|•|k\. ?a\.|n\.?d\.?"
    r"|: ?[a-z]{1,3}|\[(?:[a-z]|low)\]|\([xsz]\)|[(\[][-.*:, ]+[)\]]",
    re.IGNORECASE,
)
_FLAG = r"[*†‡#^§¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉ]{1,3}|(?<= )[bcdefnprsuz]{1,3}|[abcdeEpru]|\([a-zA-Z]\)|\[(?:[a-zA-Z]|note \d+)\]"
_FLAGGED = re.compile(rf"(.*?[\d%)\]]) ?({_FLAG})")
_PREFIXED = re.compile(r"([*†‡^]{1,3}) ?(.+)")
_NAMED_INTERVAL = r"(?:(\d\d) ?% ?-?)?(?:CI|CrI|UI|KI|IC|BI)(?: ?(?:à )?95 ?%)?[:,=]? ?"
_BRACKETS = re.compile(rf"([^(\[]*)[(\[](?:{_NAMED_INTERVAL})?([^(\[]+)[)\]]", re.IGNORECASE)
_UNBRACKETED = re.compile(rf"(\S+?)[,;]? {_NAMED_INTERVAL}(.+)", re.IGNORECASE)
_COMPOUNDS = [
    re.compile(form.replace("#", r" ?([^()\[\]/±]+?) ?").replace("<", r"[(\[]").replace(">", r"[)\]]") + "([*†‡]*)")
    for form in ("#<±?#>", "#±#", "#/#", "#/#<#>", "#<#/#>")
]
_PLAIN = re.compile(r"[0-9]{1,15}(?:\.[0-9]{1,2}|\.[0-9]{4,30})?")
_RAISED_POINTS = dict.fromkeys("·∙⋅", ".")
SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "‑": "-", "’": "'", "．": ".", "％": "%"} | _RAISED_POINTS)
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


class CellParts(NamedTuple):
    """What a cell such as "18.4* (95% CI 17.1-19.8)" holds, as text."""

    number: str
    flag: str = ""
    lower: str = ""
    upper: str = ""
    coverage: str = ""


@lru_cache(_CACHED)
def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a mark for no value."""
    return bool(_MISSING.fullmatch(cell.translate(SIGNS)))


@lru_cache(_CACHED)
def spelling(label: str) -> str:
    """Return the form that labels share if they differ only in letter case or a final stop."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def is_bound(cell: str) -> bool:
    """Whether a cell gives only a bound, such as <0.1."""
    return cell.startswith(("<", ">", "≤", "≥")) and bool(readings(cell[1:].lstrip("= ")))


def split_bound(cell: str) -> tuple[str, str]:
    """Return the sign of a bound, as <, <=, > or >=, and its number."""
    sign = {"≤": "<=", "≥": ">="}.get(cell[0], cell[0] + "=" * cell[1:].lstrip().startswith("="))
    return sign, cell[1:].lstrip("= ")


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, perhaps with a flag or an interval."""
    return bool(readings(parts(cell).number))


def is_window(cell: str) -> bool:
    """Whether a cell has the form of a window of years, valid or not."""
    return bool(_WINDOW.fullmatch(cell.translate(SIGNS)))


def is_date(cell: str) -> bool:
    """Whether a cell has the form of a date, valid or not."""
    return bool(_DATE.fullmatch(cell.translate(SIGNS)))


@lru_cache(_CACHED)
def parts(cell: str) -> CellParts:
    """Take the flag and the interval off a number. Any other cell is left whole."""
    if len(cell) > 100 or readings(cell):
        return CellParts(cell)
    if (match := _FLAGGED.fullmatch(cell)) and is_number(match[1]):
        return parts(match[1])._replace(flag=match[2])
    if (match := _PREFIXED.fullmatch(cell)) and is_number(match[2]):
        return parts(match[2])._replace(flag=match[1])
    if match := _BRACKETS.fullmatch(cell) or _UNBRACKETED.fullmatch(cell):
        head = match[1].strip()
        if not head and readings(inner := match[3].strip()):
            return CellParts(inner, "[ ]" if cell[0] == "[" else "( )")
        if is_number(head) and (pair := limits(match[3])):
            return CellParts(*parts(head)[:2], *pair, match[2] or "")
    return CellParts(cell)


@lru_cache(_CACHED)
def pieces(cell: str) -> tuple[str, ...]:
    """Return the numbers in a cell such as "33.1 (1.4)", "33.1 ± 2.7" or "320/1502 (21.3)"; none for any other."""
    if len(cell) > 100 or is_number(cell) or is_window(cell):
        return ()
    for form in _COMPOUNDS:
        if match := form.fullmatch(cell.replace("+/-", "±")):
            first, *others, flag = match.groups()
            if (is_number(first) or is_bound(first)) and all(map(_is_piece, others)):
                return first + flag, *others
    return ()


def _is_piece(text: str) -> bool:
    return is_number(bare_number(text)) or is_bound(text) or is_missing(text)


def bare_number(cell: str) -> str:
    """Take off what only says that a number is a margin or a base, as in "±1.2" and "(n = 400)"."""
    match = re.fullmatch(r"[(\[]?(?:±|\+/?-|[nN] ?=) ?([^)\]]+)[)\]]?", cell)
    return match[1] if match else cell


@lru_cache(_CACHED)
def holds_number(cell: str) -> bool:
    """Whether a cell holds a number in any form: alone, as a bound, or with others."""
    return is_number(bare_number(cell)) or is_bound(cell) or bool(pieces(cell))


def magnitude(cell: str) -> float | None:
    """Return a cell's number before the decimal mark is known, taking 1,234 and 1.234 for the smaller."""
    return min(readings(parts(bare_number(cell)).number).values(), key=abs, default=None)


def count(cell: str) -> float | None:
    """Return a cell's number if it can be read as a whole one."""
    return next((value for value in readings(parts(bare_number(cell)).number).values() if value.is_integer()), None)


@lru_cache(_CACHED)
def limits(cell: str) -> tuple[str, str] | None:
    """Return the two ends of an interval such as "(7.2 - 7.8)", if there is one way to split it."""
    text = cell.translate(SIGNS).strip("()[] ")
    for separator in (" (?:to|bis|à|a|tot|till|til) |;", ", ", "-", ",") if len(text) <= 100 else ():
        pairs = [(text[: cut.start()].strip(), text[cut.end() :].strip()) for cut in re.finditer(separator, text)]
        pairs = [pair for pair in pairs if all(map(readings, pair))]
        if len(pairs) == 1 and not readings(text):
            return pairs[0]
    return None


@lru_cache(_CACHED)
def decimals(cell: str, value: float) -> tuple[int, int]:
    """Return how many decimals a number was printed with, and how many of them it needs."""
    needed = max(-int(Decimal(f"{value:.13g}").normalize().as_tuple().exponent), 0)
    digits = Decimal(re.sub(r"[^\deE+-]|^[-+]", "", cell.translate(SIGNS)).lower().partition("e")[0] or "0")
    if not value:
        return len(re.findall("[.,](0*)|$", cell)[0]), 0
    if digits.adjusted() >= 13:  # a program's floating-point noise
        return needed, needed
    # The printed digits, read as a whole number, are the value times a power of ten.
    return digits.adjusted() - Decimal(repr(value)).adjusted(), needed


@lru_cache(_CACHED)
def readings(cell: str) -> Mapping[str, float]:
    """Return the number in a cell under each decimal mark that can explain it."""
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)} if "." in cell else dict.fromkeys(".,", float(cell))
    text = cell.translate(SIGNS).removesuffix("%").strip().removeprefix("'")
    found = {mark: float(text.translate(plain)) for mark, (form, plain) in _NUMBERS.items() if form.fullmatch(text)}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def number(cell: str, decimal: str | None, role: str, *, whole: bool = False) -> float:
    """Read a number. Without a known decimal mark, a cell that reads two ways is refused."""
    found = readings(cell)
    if not found:
        raise CellError(f"'{shorten(cell, 40)}' is not a number. Correct it, or leave the cell empty.", role)
    if decimal is not None and decimal in found:
        return found[decimal]
    if decimal is not None:
        raise CellError(
            f"'{shorten(cell, 40)}' is not a number with the decimal mark '{decimal}'. Use one mark throughout, "
            f'or set the option decimal = "{next(iter(found))}" (--decimal {next(iter(found))}).',
            role,
        )
    values = {value for value in found.values() if not whole or value.is_integer()} or set(found.values())
    if len(values) > 1:
        choices = (f'decimal = "{mark}" (--decimal {mark}) for {value:.15g}' for mark, value in found.items())
        raise CellError(f"'{cell}' can be read in two ways. Set the option {', or '.join(choices)}.", role)
    return values.pop()


@lru_cache(_CACHED)
def window(cell: str, decimal: str | None) -> tuple[float, float]:
    """Return the first and last time of a cell: a number, an ISO date, or years such as 2015-16."""
    text = cell.translate(SIGNS)
    if match := _WINDOW.fullmatch(text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + (last - first) % 100
            if last - first != 1 and 1 <= int(match[2]) <= 12:
                raise CellError(
                    f"'{cell}' may be a month or a window. Write a full date, or both years in full.", "time"
                )
        if not first <= last <= first + MAX_WINDOW:
            raise CellError(f"'{cell}' is not a window of up to {MAX_WINDOW} years. Write it as in 2002-2003.", "time")
        return first, last
    if match := _DATE.fullmatch(text):
        time = _decimal_year(match)
    elif readings(cell) and not text.endswith("%"):
        time = number(cell, decimal, "time")
    else:
        raise CellError(
            f"'{shorten(cell, 40)}' is not a time. Write a number, 2002-2003, 2002-Q3 or 2002-07-01.", "time"
        )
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
