"""Periods as tables print them, rewritten as the numbers, dates and windows that `cells.window` reads."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from drinkfit.base.errors import shorten
from drinkfit.surveys.cells import MAX_WINDOW, SIGNS, CellError, is_date, is_window, readings
from drinkfit.surveys.vocabulary import ROLES, header_key

_CENTURY_PIVOT = 50  # a two-digit year below this is of the 2000s
_MONTH_NAMES = (
    "january jan januar jänner janvier janv enero ene januari tammikuu",
    "february feb februar février févr febrero februari helmikuu",
    "march mar märz mrz mars marzo maart mrt marts maaliskuu",
    "april apr avril avr abril abr huhtikuu",
    "may mai mayo mei maj toukokuu",
    "june jun juni juin junio kesäkuu",
    "july jul juli juillet juil julio heinäkuu",
    "august aug août agosto ago augustus augusti elokuu",
    "september sep sept septembre septiembre syyskuu",
    "october oct oktober okt octobre octubre lokakuu",
    "november nov novembre noviembre marraskuu",
    "december dec dezember dez décembre déc diciembre dic desember joulukuu",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_PART_WORDS = {
    "quarter": "q t k qtr quarter quartal trimestre trim kwartaal kvartal kv",
    "half": "h s half halbjahr semestre",
    "month": "m mm month",
    "week": "w v u wk kw week woche semaine semana vecka uge uke viikko",
}
_UNITS = {word: unit for unit, words in _PART_WORDS.items() for word in words.split()}
_MONTHS_IN = {"half": 6, "quarter": 3, "month": 1}

_Y = r"(?:19|20)\d\d"
_MONTH, _UNIT = (f"(?:{'|'.join(sorted(words, key=len, reverse=True))})" for words in (_MONTHS, _UNITS))
_TO = r" ?(?:-|to|bis|à|a|tot|till|til) ?"
_PART = (
    rf"(?<![^\W\d_])(?:{_UNIT}\.? ?\d\d?(?![\d+]|-\d\d?\b)|\d\d?(?:st|nd|rd|th|er|e|ème|\.|º)? ?{_UNIT}\.?(?![^\W\d_])"
    rf"|{_MONTH}\.?(?:{_TO}{_MONTH}\.?)?(?![^\W\d_]))"
)
_BEFORE, _AFTER = r"(?<!\d)(?<!\d[.,])", r"(?![.,]?\d)"
_YEARS = rf"{_Y}(?:(?:{_TO}| ?/ ?)(?:\d{{4}}|\d\d(?![-\d])))?"
YEARS = re.compile(rf"{_BEFORE}{_YEARS}{_AFTER}".replace("(?:-|", "(?:[-–]|"))
_FORMS = {  # the first that is found in a text is its period
    name: re.compile(f"{_BEFORE}(?:{form}){_AFTER}", re.IGNORECASE)
    for name, form in {
        "date": rf"{_Y}-\d\d-\d\d(?:[ T]00:00:00)?",
        "day": rf"(\d\d?)\.?[ -]({_MONTH})\.?[ -]({_Y})",
        "day after": rf"\b({_MONTH})\.? (\d\d?), ({_Y})",
        "months": rf"\b({_MONTH})\.? ({_Y}){_TO}{_MONTH}\.? ({_Y})",
        "part after": rf"({_Y})[-_/.:, ]{{0,2}}({_PART})",
        "part before": rf"({_PART})(?: of | de |[-_/, ]{{0,2}})({_Y})(?![-/]\d)",
        "numbered month": rf"(0[1-9]|1[012])[/.]({_Y})",
        "pair": rf"({_Y})[._]?({_Y}|\d\d)",  # 201213, and 2012-13 as a program's name for a column
        "years": rf"{_Y}\.0|{_YEARS}",
        "footnoted": rf"({_YEARS})(\d)",  # a raised number that has lost its format
    }.items()
}
_MARK = re.compile(
    r"(?: ?(?:[*†‡#^§¹²³⁴⁵⁶⁷⁸⁹⁰ᵃᵇᶜᵈᵉᵖʳ⁽⁾]+|\d\)|\([^()]{1,40}\)|\[[^\[\]]{1,40}\]|[a-zPRE](?![^\W_])),?)+"
)
_YEAR_WORDS = re.compile(r"(?:%|fy|cy|y|x|yr|jj00|(?:wave|round|cycle) \d+)?")
_SHORT = re.compile(r"(?<![\d.,]\d)(?<!\d)('?)(\d\d)(?:[-/_](\d\d))?(?![\d%+]|th\b)")
_AMBIGUOUS = re.compile(rf"({_Y})([-/]?)(\d\d)")
_DAY_FIRST = re.compile(rf"(\d\d?)([./-])(\d\d?)\2({_Y})")


class FoundPeriod(NamedTuple):
    """A period in a text, with the words before and after it."""

    text: str
    before: str
    after: str


class UnclearPeriod(CellError):
    """A time that may be a month or a window of years."""


@lru_cache(1 << 15)
def find_period(text: str) -> FoundPeriod | None:
    """Return the first period in a header or a cell."""
    plain = text.translate(SIGNS)
    if len(text) > 300 or not re.search(_Y, plain):
        return None
    for name, form in _FORMS.items():
        if (match := form.search(plain)) and (period := _written(name, match)):
            end = match.end(1) if name == "footnoted" else match.end()
            note = f"[{match[2]}]" if name == "footnoted" else ""
            return FoundPeriod(period, text[: match.start()], note + text[end + bool(note) :])
    return None


def _written(form: str, match: re.Match[str]) -> str | None:
    """Return what a match of one of the forms stands for; None if it is no period after all."""
    if form in ("day", "day after"):
        day, month = match.group(1, 2) if form == "day" else match.group(2, 1)
        return f"{match[3]}-{_MONTHS.get(month.lower(), 0):02}-{int(day):02}"
    if form == "months":
        return first_day(match[2], match[1]) if match[2] == match[3] else f"{match[2]}-{match[3]}"
    if form == "part after":
        is_dutch = re.fullmatch(r"\d{4}KW0[1-4]", match[0])  # a kwartaal, where German has a Kalenderwoche
        return first_day(match[1], f"Q{match[2][2:]}" if is_dutch else match[2])
    if form == "part before":
        return first_day(match[2], match[1])
    if form == "numbered month":
        return first_day(match[2], match[1], "month")
    if form == "pair":
        span = (int(match[2]) - int(match[1])) % (100 if len(match[2]) == 2 else 10_000)
        if match[0].isdigit() and len(match[2]) == 2:
            return match[0] if span == 1 or 1 <= int(match[2]) <= 12 else None  # the other cells may tell which
        return f"{match[1]}-{int(match[1]) + span}" if span == 1 or 1 < span <= 10 < int(match[2]) - 99 else None
    return re.sub(_TO, "-", match[1] if form == "footnoted" else match[0].removesuffix(".0"), flags=re.IGNORECASE)


def first_day(year: str, part: str, unit: str = "") -> str | None:
    """Return the date on which a part of a year begins: "Q2", "March", "W09", or a plain number of `unit`."""
    words, numbers = re.findall(r"[^\W\d_]+", part.lower()), re.findall(r"\d+", part)
    if words and words[0] in _MONTHS:
        unit, number = "month", _MONTHS[words[0]]
    elif len(numbers) == 1 and len(numbers[0]) <= 2:
        unit, number = _UNITS.get(words[-1], "") if words else unit, int(numbers[0])
    else:
        return None
    try:
        if unit == "week":
            return datetime.date.fromisocalendar(int(year), number, 1).isoformat()
        return datetime.date(int(year), (number - 1) * _MONTHS_IN[unit] + 1, 1).isoformat()
    except (ValueError, KeyError):
        return None


def is_part(text: str) -> bool:
    """Whether a text is a quarter, a month or a week without its year."""
    return len(text) < 40 and bool(re.fullmatch(_PART, text.translate(SIGNS), re.IGNORECASE))


def without_mark(after: str) -> tuple[str, str]:
    """Return what follows a period, and apart from it a footnote's mark."""
    mark = _MARK.match(after)
    return (after[mark.end() :], mark[0].strip()) if mark else (after, "")


def _other_words(period: FoundPeriod) -> str:
    words = header_key(f"{period.before} {without_mark(period.after)[0]}")
    return "" if _YEAR_WORDS.fullmatch(words) or words in ROLES["time"] else words


@lru_cache(1 << 15)
def is_time(cell: str) -> bool:
    """Whether a cell has the form of a time, valid or not."""
    text = cell.translate(SIGNS)
    if readings(cell) or is_window(text) or is_date(text) or _DAY_FIRST.fullmatch(text) or _short_month(text):
        return True
    return bool(re.fullmatch(r"\d\d/\d\d", text)) or is_period(cell)


@lru_cache(1 << 15)
def is_period(cell: str) -> bool:
    """Whether a cell is a period of the calendar and no more, but for a footnote."""
    period = find_period(cell)
    return period is not None and not _other_words(period)


def is_year(cell: str) -> bool:
    """Whether a cell is a period that cannot well be a count or an estimate, as a header might be."""
    period = find_period(cell)
    if (
        period is None
        or _other_words(period)
        or (cell.removesuffix(".0").replace(".", "").isdigit() and len(cell.removesuffix(".0")) > 4)
    ):
        return False
    return "=" in period.after or not re.search(r"\d[-–,.]\d", period.after)  # 2004 (n = 1,500), but not 2004 (21.3)


def are_periods(cells: Sequence[str]) -> bool:
    """Whether numbers side by side are the times of a header: 98, 99, 00; 201213, 201314; or 2014, 20151."""
    if all(_SHORT.fullmatch(cell) for cell in cells):
        years = full_years(cells) if has_sign_of_year(cells) else None
    else:
        years = [period.text for cell in cells if (period := find_period(cell)) and is_period(cell)]
    if not years or len(years) < max(len(cells), 2):
        return False
    steps = [int(after[:4]) - int(before[:4]) for before, after in pairwise(years)]
    return years in (sorted(set(years)), sorted(set(years), reverse=True)) and max(map(abs, steps)) <= 10


def full_years(labels: Sequence[str]) -> list[str] | None:
    """Return the labels with their two-digit years in full, if each has one: "percent.07" is "percent.2007"."""
    found = []
    for label in labels:
        matches = list(_SHORT.finditer(label.translate(SIGNS)))
        if len(matches) != 1 or find_period(label):
            return None
        match = matches[0]
        first = int(match[2]) + (2000 if int(match[2]) < _CENTURY_PIVOT else 1900)
        if match[3] and int(match[3]) != (first + 1) % 100:
            return None
        found.append(f"{label[: match.start()]}{first}{f'-{first + 1}' * bool(match[3])}{label[match.end() :]}")
    return found


def has_sign_of_year(labels: Collection[str]) -> bool:
    """Whether two-digit numbers show that they are years, as in 07, '15, 15/16, FY15, or 15-16 beside 16-17."""
    ranges = [pair for label in labels for pair in re.findall(r"(\d\d)[-–_](\d\d)", label)]
    if {first for first, _ in ranges} & {last for _, last in ranges}:  # ages would not overlap
        return True
    return any(re.search(r"(?i)(?<!\d)0\d(?!\d)|['’]\d\d|\d\d/\d\d|(?:fy|yr|year)\W?\d\d", label) for label in labels)


def _short_month(text: str) -> str | None:
    """Return the date of a month as a spreadsheet abbreviates it: Mar-15."""
    match = re.fullmatch(r"([^\W\d_]{3,4})-(\d\d)", text)
    return first_day((full_years([match[2]]) or [""])[0], match[1]) if match else None


class TimeColumn:
    """Reads each time by the conventions of all that stand with it. `unit` settles what those leave open."""

    def __init__(self, cells: Collection[str], header: str, unit: str) -> None:
        self._unit, self._is_of_years = unit, unit == "year" or header_key(header) in ("year", "years", "jahr", "ano")
        self._texts = texts = [cell.translate(SIGNS) for cell in cells]
        periods = [find_period(text) for text in texts if not readings(text) or len(text) > 4]
        self._has_years = any(map(is_year, texts))
        self._all_worded = all(period and _other_words(period) for period in periods) and len(periods) == len(texts)
        pairs = (_AMBIGUOUS.fullmatch(period.text) for period in periods if period)
        self._pairs = [(int(pair[1]), int(pair[3])) for pair in pairs if pair]
        self._are_months = self._judge_months()
        self._are_compact = all(re.fullmatch(rf"{_Y}(?:\d\d){{0,2}}", text) for text in texts if readings(text))
        self._are_compact &= unit in ("", "year", "month", "week")
        is_short = all(map(_SHORT.fullmatch, texts)) and has_sign_of_year(texts)
        self._are_short = is_short and (self._is_of_years or not all(map(str.isdigit, texts)))
        dates = [(int(date[1]), int(date[3])) for date in map(_DAY_FIRST.fullmatch, texts) if date]
        self._day_places = {place for date in dates for place in (0, 1) if date[place] > 12}

    def _judge_months(self) -> bool | None:
        """Whether cells such as 2001-03 are months rather than windows; None if nothing tells."""
        spans = {(suffix - year) % 100 for year, suffix in self._pairs}
        if not all(1 <= suffix <= 12 for _, suffix in self._pairs):
            return False
        if self._unit in ("month", "year"):
            return self._unit == "month" or max(spans, default=0) > MAX_WINDOW
        if len(spans) == 1 and (spans == {1} or self._pairs[1:]) and max(spans) <= 10:
            return False
        is_crowded = max(Counter(year for year, _ in set(self._pairs)).values(), default=0) > 1
        return True if is_crowded or max(spans, default=0) > MAX_WINDOW else None

    def read(self, cell: str) -> tuple[str, str]:
        """Return a cell as `window` takes it, and any footnote or other words that it has."""
        text = cell.translate(SIGNS)
        if self._are_short and (years := full_years([text])):
            return years[0], ""
        if readings(text):
            return self._number(text)
        if is_date(text) or (is_window(text) and not _AMBIGUOUS.fullmatch(text)):
            return cell, ""
        if (date := _DAY_FIRST.fullmatch(text)) and (date[2] == "." or len(self._day_places) == 1):
            day, month = date.group(3, 1) if self._day_places == {1} and date[2] != "." else date.group(1, 3)
            return f"{date[4]}-{int(month):02}-{int(day):02}", ""
        if date:
            raise CellError(f"'{cell}' is not a time, as its day may come first or second. Write 2002-07-01.", "time")
        period = find_period(text)
        if not period or (_other_words(period) and not self._all_worded):
            return _short_month(text) or cell, ""
        rest = f"{period.before} {period.after}"
        if YEARS.search(rest) or (re.search(_PART, rest, re.IGNORECASE) and not is_date(period.text)):
            return cell, ""  # a second period, or a quarter of a financial year
        return self._settled(period.text), rest.strip() if self._all_worded else without_mark(period.after)[1]

    def _number(self, text: str) -> tuple[str, str]:
        if re.fullmatch(r"-?\d{12,13}", text) and not self._unit and int(text) % 86_400_000 == 0:  # from pandas
            return (datetime.date(1970, 1, 1) + datetime.timedelta(milliseconds=int(text))).isoformat(), ""
        if len(text) == 5 and self._has_years and (period := find_period(text)):
            return period.text, text[4]
        if len(text) < 6 or not self._are_compact:
            return text, ""
        if len(text) == 8:
            period = find_period(text)
            return period.text if period else f"{text[:4]}-{text[4:6]}-{text[6:]}", ""
        if self._unit == "week":
            return first_day(text[:4], text[4:], "week") or f"{text[:4]}-W{text[4:]}", ""
        return self._settled(text), ""

    def _settled(self, text: str) -> str:
        """Return a year and two more digits as a month or as a window."""
        if not (match := _AMBIGUOUS.fullmatch(text)):
            return text
        year, suffix = int(match[1]), int(match[3])
        span = (suffix - year) % 100
        if self._are_months and (date := first_day(match[1], match[3], "month")):
            return date
        if self._are_months is None or (not match[2] and span != 1 and self._unit != "year"):
            problem = "a month or a window" if suffix <= 12 and not self._has_weeks() else "a week"
            raise UnclearPeriod(f"'{shorten(text, 40)}' may be {problem}.", "time")
        return f"{year}-{year + span}"

    def _has_weeks(self) -> bool:
        return any(len(text) == 6 and text.isdigit() and int(text[4:]) > 12 for text in self._texts)
