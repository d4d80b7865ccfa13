"""Where a table's header is, and the names that its rows give together."""

import re
from dataclasses import dataclass

from drinkfit.surveys.cells import holds_number, is_missing
from drinkfit.surveys.formats.grid import Row, width_of
from drinkfit.surveys.formats.sdmx import is_sdmx
from drinkfit.surveys.names import MEASURES, bare_key, label_role, split_header, statistic
from drinkfit.surveys.options import Options, listed
from drinkfit.surveys.times import are_periods, is_time, is_year
from drinkfit.surveys.vocabulary import ROLES, TIDY_NAMES, header_key

MAX_TITLE_LINES = 50
TOP_ROWS = 200  # the header is judged by the rows that follow it within these
_MAX_DEPTH = 4  # rows of one header


@dataclass(frozen=True)
class Header:
    """The names of the columns, from the rows `first` to `last`. Of several, the one of highest `merit` is taken.

    In a table without a header, `last` is the row before `first`.
    """

    names: list[str]
    first: int
    last: int
    is_tidy: bool
    merit: tuple[int, int]


def find_header(top: list[Row], options: Options) -> Header | None:
    """Return the first row that names a time and a measurement, or else the one above the first numbers."""
    rows = [cells for _, cells in top]
    reach = sum(line <= MAX_TITLE_LINES + 1 for line, _ in top)
    if rows and is_sdmx(rows[0]):
        return Header(rows[0], 0, 0, False, (3, 0))
    if _numbers_of(options, "time") and (header := _numbered(rows[:reach], options)):
        return header
    header = _named(rows, reach, options) or _over_numbers(rows, reach, options)
    return header or _numbered(rows[:reach], options) or _of_short_years(rows[:reach])


def numbers_in(cells: list[str]) -> list[int]:
    """Return the places of a row's numbers, apart from those that a header may have."""
    places = [place for place, cell in enumerate(cells) if holds_number(cell) and not is_year(cell)]
    if places and are_periods([cell for cell in cells if holds_number(cell)]):
        return []
    return [] if {statistic(cells[place]) for place in places} == {"lower", "upper"} else places  # 2.5 %, 97.5 %


def _named(rows: list[list[str]], reach: int, options: Options) -> Header | None:
    for is_tidy, names_columns in ((True, _is_tidy), (False, _is_named)):
        for index, cells in enumerate(rows[:reach]):
            if not names_columns(cells, options):
                continue
            measures = [header_key(cell) for cell in cells if split_header(cell)[1] in MEASURES]
            if _repeats(measures) and (header := _stacked(rows, index))[1] < index:
                return Header(*header, index, False, (2, 0))
            below = rows[index + 1] if index + 1 < len(rows) else []
            if "" in cells[: width_of(below)] and _spans(cells, below) and _adds_names(below):
                return Header(_joined(cells, below), index, index + 1, False, (2, 0))
            return Header(cells, index, index, is_tidy, (2 + is_tidy, 0))
    return None


def _adds_names(below: list[str]) -> bool:
    """Whether a row without numbers under a header is a part of it, unlike a heading or a row of missing values."""
    has_names = _repeats(below) or (not below[0] and sum(not is_missing(cell) for cell in below) > 1)
    return has_names and not numbers_in(below)


def _is_tidy(cells: list[str], options: Options) -> bool:
    def has(role: str) -> bool:
        chosen = [header_key(name) for name in options.named(role)]
        return any(bare_key(cell, role) in TIDY_NAMES[role] or header_key(cell) in chosen for cell in cells)

    return has("time") and any(has(role) for role in MEASURES if role in TIDY_NAMES)


def _is_named(cells: list[str], options: Options) -> bool:
    times = {*ROLES["time"], *map(header_key, options.named("time"))}
    return any(header_key(cell) in times for cell in cells) and any(statistic(cell) in MEASURES for cell in cells)


def _numbers_of(options: Options, *roles: str) -> list[int]:
    """Return the places that the option columns gives the roles by number."""
    return [int(name) - 1 for name in options.named(*roles) if re.fullmatch("[1-9][0-9]{0,2}", name)]


def _numbered(rows: list[list[str]], options: Options) -> Header | None:
    """Find the first row of a table whose columns are given by number, with or without a header above it."""
    times, measures = _numbers_of(options, "time"), _numbers_of(options, *MEASURES)
    if not (places := times + measures):
        return None
    for index, cells in enumerate(rows):
        if len(cells) > max(places) and all(is_time(cells[p]) for p in times) and (times or numbers_in(cells)):
            above = rows[index - 1] if index else []
            is_tidy = bool(times and measures) and "estimate" not in options.columns
            if len(above) > max(places) and all(above[place] for place in measures or places):
                return Header(*_stacked(rows, index - 1), index - 1, is_tidy, (3, len(cells)))
            width = max(map(len, rows[index : index + 5]))
            return Header([f"column {place + 1}" for place in range(width)], index, index - 1, is_tidy, (3, width))
    return None


def _of_short_years(rows: list[list[str]]) -> Header | None:
    """Take the first numbers for a header if they have two digits and rise, unlike the numbers below them."""
    index = next((index for index, cells in enumerate(rows[:-1]) if numbers_in(cells)), None)
    if index is None or holds_number(rows[index][0]):
        return None
    years, below = ([cell for cell in cells if holds_number(cell)] for cells in rows[index : index + 2])
    is_run = years[1:] and years == sorted(set(years)) and all(re.fullmatch(r"\d\d", year) for year in years)
    return (
        Header(rows[index], index, index, False, (0, len(years)))
        if is_run and not all(map(str.isdigit, below))
        else None
    )


def _over_numbers(rows: list[list[str]], reach: int, options: Options) -> Header | None:
    rows = [["" if re.fullmatch(r"Unnamed: \d+", cell) else cell for cell in cells] for cells in rows]
    found = [header for index in range(len(rows)) if (header := _above(rows, index, options)) and header.first < reach]
    return max(found, key=lambda header: header.merit[0], default=None)


def _above(rows: list[list[str]], index: int, options: Options) -> Header | None:
    """Return the header of a row, if that is the first to hold numbers."""
    places = numbers_in(rows[index])
    if not places or sum(map(bool, rows[index])) < 2:
        return None
    places = places[1:] if places[0] == 0 and places[1:] else places  # row numbers often have no header
    codes = {str(code) for code in listed(options.missing)}
    above = (last for last in reversed(range(index)) if not _is_passed(rows, last, places, codes))
    if (last := next(above, None)) is None or numbers_in(rows[last]):
        return None
    names, first = _stacked(rows, last)
    if not all(_has_name(names, place) for place in places):
        return None
    chosen = {*map(header_key, options.named(*options.columns)), *ROLES["time"]}
    is_known = sum(map(is_year, names)) > 1 or any(
        header_key(name) in chosen or split_header(name)[1] in MEASURES or "\\" in name for name in names
    )
    is_wide_enough = all(width_of(cells) <= len(names) for cells in rows[index : index + 5] if numbers_in(cells))
    return Header(names, first, last, False, (int(is_known) - (not is_wide_enough), len(places)))


def _is_passed(rows: list[list[str]], index: int, places: list[int], codes: set[str]) -> bool:
    """Whether a row above the first numbers is a heading, or has only missing values in their columns."""
    row = rows[index]
    cells = {row[place] for place in places if place < len(row) and not is_missing(row[place])}
    if not cells:
        return True
    if not any(width_of(other) > places[-1] for other in rows[max(index - 3, 0) : index]):
        return False
    is_centred = len(places) > 1 and width_of(row) == places[0] + 1 and not any(row[: places[0]])
    return is_centred or cells <= codes or (len(cells) == 1 and bool(row[0]) and cells < {*"SXxFCcUu"})


def _has_name(names: list[str], place: int) -> bool:
    """Whether a column has a name, or shares that of an interval or of a number with its error."""
    if place < len(names) and names[place]:
        return True
    before = names[place - 1] if 0 < place <= len(names) else ""
    return split_header(before)[1] == "interval" or before.endswith(")")


def _stacked(rows: list[list[str]], last: int) -> tuple[list[str], int]:
    """Return the names that a row gives with as many of those above it as they need, and the first of these rows."""
    names = rows[last]
    for first in () if numbers_in(names) else reversed(range(max(last - _MAX_DEPTH + 1, 0), last)):
        if _spans(rows[first], names):
            return _joined(rows[first], names), first
        if not (_repeats(names) and _may_span(rows[first], names)):
            break
        names = _joined(rows[first], names)
    return rows[last], last


def _repeats(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled)


def _may_span(upper: list[str], lower: list[str]) -> bool:
    return any(upper[1:]) and not (numbers_in(upper) or any(upper[len(lower) :]))


def _spans(upper: list[str], lower: list[str]) -> bool:
    """Whether two rows are one header: the upper tells apart names that the lower repeats, or fills its gaps."""
    if not _may_span(upper, lower):
        return False
    if _repeats(lower):
        return not _repeats(_joined(upper, lower))
    return not upper[0] or lower[0] in ("", upper[0])


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of a header. An upper cell reaches right as far as the next, unless it stands alone."""
    names, span = [], ""
    is_complete = all(upper[: width_of(lower)]) and not _repeats(upper)  # so the lower row can only add units
    for place, below in enumerate(lower):
        above = upper[place] if place < len(upper) else ""
        if not (above or below):
            names.append("")
        elif (
            not below or above == below or (is_complete and (split_header(above)[1] or label_role(above) or place == 0))
        ):
            names.append(above)
            span = ""
        else:
            span = above or span
            names.append(f"{span} {below}".strip())
    return names
