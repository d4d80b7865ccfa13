"""Where a table's header is, and which delimiter splits it."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import is_missing, is_number, is_year
from drinkfit.surveys.formats.grid import Grid, Row, check_size, text_rows
from drinkfit.surveys.names import (
    MEASURES,
    ROLES,
    TIDY_NAMES,
    bare_key,
    header_key,
    label_role,
    split_header,
    statistic,
)
from drinkfit.surveys.options import Columns, listed

_MAX_TITLE_LINES = 50
TOP_ROWS = 200  # the header is judged by the rows that follow it within these


@dataclass(frozen=True)
class Header:
    """The names of the columns, from the rows `first` to `last`. Of several, the one of highest `merit` is taken."""

    names: list[str]
    first: int
    last: int
    is_tidy: bool
    merit: tuple[int, int]


def grid_from_text(text: str, source: str, columns: Columns, account: Account) -> Grid:
    """Split text with the delimiter that gives the best header."""
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It needs a header and a row for each observation.")
    check_size(source, rows=text.count("\n"))
    found, faults = {}, []
    for delimiter in ",;\t|":
        top: list[Row] = []
        try:
            top.extend(islice(text_rows(text, delimiter, source), TOP_ROWS))
        except InputError as error:  # it may only be the wrong delimiter
            faults.append(error)
        if header := find_header(top, columns):
            found[delimiter] = header
            if header.is_tidy:
                break
    if not found:
        raise faults[0] if faults else _no_header(source, text.strip().partition("\n")[0])
    delimiter = max(found, key=lambda key: found[key].merit)
    check_size(source, cells=text.count(delimiter))
    return _grid(list(text_rows(text, delimiter, source)), found[delimiter], source, delimiter, "line", account)


def grid_from_rows(rows: list[Row], source: str, unit: str, columns: Columns, account: Account) -> Grid:
    """Find the header among rows that are split already."""
    if header := find_header(rows[:TOP_ROWS], columns):
        return _grid(rows, header, source, None, unit, account)
    raise _no_header(source, next((", ".join(cells) for _, cells in rows if any(cells)), ""))


def find_header(top: list[Row], columns: Columns) -> Header | None:
    """Return the first row that names a time and a measurement, or else the one above the first numbers."""
    rows = [cells for _, cells in top]
    reach = sum(line <= _MAX_TITLE_LINES + 1 for line, _ in top)
    for is_tidy, names_columns in ((True, _is_tidy), (False, _is_named)):
        for index, cells in enumerate(rows[:reach]):
            if not names_columns(cells, columns):
                continue
            measures = [header_key(cell) for cell in cells if split_header(cell)[1] in MEASURES]
            if index and _repeats(measures) and _spans(rows[index - 1], cells):
                return Header(_joined(rows[index - 1], cells), index - 1, index, False, (2, 0))
            below = rows[index + 1] if index + 1 < len(rows) else []
            if "" in cells[: _width(below)] and _repeats(below) and _spans(cells, below):
                return Header(_joined(cells, below), index, index + 1, False, (2, 0))
            return Header(cells, index, index, is_tidy, (2 + is_tidy, 0))
    rows = [["" if re.fullmatch(r"Unnamed: \d+", cell) else cell for cell in cells] for cells in rows]
    found = [header for index in range(len(rows)) if (header := _above(rows, index, columns)) and header.first < reach]
    return max(found, key=lambda header: header.merit[0], default=None)


def _is_tidy(cells: list[str], columns: Columns) -> bool:
    def has(role: str) -> bool:
        chosen = [header_key(name) for name in listed(columns.get(role, []))]
        return any(bare_key(cell, role) in TIDY_NAMES[role] or header_key(cell) in chosen for cell in cells)

    return has("time") and any(has(role) for role in MEASURES if role in TIDY_NAMES)


def _is_named(cells: list[str], columns: Columns) -> bool:
    times = {*ROLES["time"], *map(header_key, listed(columns.get("time", [])))}
    return any(header_key(cell) in times for cell in cells) and any(statistic(cell) in MEASURES for cell in cells)


def _above(rows: list[list[str]], index: int, columns: Columns) -> Header | None:
    """Return the header of a row, if that is the first to hold numbers."""
    places = _numbers(rows[index])
    if not places or sum(map(bool, rows[index])) < 2:
        return None
    places = places[1:] if places[0] == 0 and places[1:] else places  # row numbers often have no header
    for last in reversed(range(index)):
        if not all(is_missing(rows[last][place]) for place in places if place < len(rows[last])):
            break
    else:
        return None
    names, first = rows[last], last
    if _numbers(names):
        return None
    if last and _spans(rows[last - 1], names):
        names, first = _joined(rows[last - 1], names), last - 1
    if not all(place < len(names) and names[place] for place in places):
        return None
    chosen = {header_key(name) for names in columns.values() for name in listed(names)} | {*ROLES["time"]}
    is_known = sum(map(is_year, names)) > 1 or any(
        header_key(name) in chosen or split_header(name)[1] in MEASURES or "\\" in name for name in names
    )
    is_wide_enough = all(_width(cells) <= len(names) for cells in rows[index : index + 5] if _numbers(cells))
    return Header(names, first, last, False, (int(is_known) - (not is_wide_enough), len(places)))


def _numbers(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if is_number(cell) and not is_year(cell)]


def _repeats(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled)


def _width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _spans(upper: list[str], lower: list[str]) -> bool:
    """Whether two rows are one header: the upper tells apart names that the lower repeats, or fills its gaps."""
    if not any(upper[1:]) or _numbers(upper) or _numbers(lower) or any(upper[len(lower) :]):
        return False
    if _repeats(lower):
        return not _repeats(_joined(upper, lower))
    return not upper[0] or lower[0] in ("", upper[0])


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of a header. An upper cell reaches right as far as the next, unless it stands alone."""
    names, span = [], ""
    is_complete = all(upper[: _width(lower)]) and not _repeats(upper)  # so the lower row can only add units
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


def _grid(rows: list[Row], header: Header, source: str, delimiter: str | None, unit: str, account: Account) -> Grid:
    own = [cells for _, cells in rows[header.first : header.last + 1]]
    titles = [" ".join(filter(None, cells)) for _, cells in rows[: header.first] if any(cells)]
    body = [row for row in rows[header.last + 1 :] if any(row[1]) and row[1] not in own]
    line, names = rows[header.last][0], header.names
    if line:
        where = f"{unit} {line}" if header.first == header.last else f"{unit}s {rows[header.first][0]} and {line}"
        account.reading.append(f"Header: {where}" + (f", under the title '{shorten(titles[0])}'." if titles else "."))
    grid = Grid(source, names, line, body, delimiter, unit, titles, header.is_tidy)
    if header.is_tidy:
        return grid
    grid = _unpacked(grid, account)
    names = [name or f"column {place + 1}" for place, name in enumerate(grid.header[: _width(grid.header)])]
    corner = ""
    for place, name in enumerate(names):
        if "\\" in name[1:-1] and not corner:
            names[place], corner = (part.strip() for part in name.split("\\", 1))
    return replace(grid, header=names, corner=corner)


def _unpacked(grid: Grid, account: Account) -> Grid:
    """Split a first column in which the header and every row of numbers hold the same number of commas."""
    commas = grid.header[0].count(",")
    if not commas or any(cells[0].count(",") != commas for _, cells in grid.rows if any(cells[1:])):
        return grid

    def unpack(cells: list[str]) -> list[str]:
        return [part.strip() for part in cells[0].split(",")] + cells[1:] if any(cells[1:]) else cells

    width = len(grid.header) + commas
    check_size(grid.source, columns=width, cells=width * len(grid.rows))
    account.reading.append(f"The first column was split at its commas into {commas + 1}.")
    return replace(grid, header=unpack(grid.header), rows=[(line, unpack(cells)) for line, cells in grid.rows])


def _no_header(source: str, first: str) -> InputError:
    return InputError(
        f"{source}: no header was found above a row of numbers in the first {_MAX_TITLE_LINES + 1} lines. Name the "
        "columns, as in year, percent, lower, upper, and separate them by commas, semicolons or tabs. "
        f"It begins:\n    {shorten(first)}"
    )
