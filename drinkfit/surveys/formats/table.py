"""Text or rows as a Grid: the delimiter, the header, and the rows below it."""

import re
from dataclasses import replace
from itertools import islice

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import count, limits, magnitude
from drinkfit.surveys.formats.grid import Grid, Row, check_size, squared, text_rows, width_of
from drinkfit.surveys.formats.header import MAX_TITLE_LINES, TOP_ROWS, Header, find_header, numbers_in
from drinkfit.surveys.formats.sdmx import is_sdmx, sdmx_grid
from drinkfit.surveys.names import split_header
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.times import is_period, is_time


def grid_from_text(text: str, source: str, options: Options, account: Account) -> Grid:
    """Split text with the delimiter that gives the best header."""
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It needs a header and a row for each observation.")
    check_size(source, rows=text.count("\n"))
    text, found, faults, tops = _with_row_names(text), {}, [], []
    for delimiter in ",;\t|":
        top: list[Row] = []
        try:
            top.extend(islice(text_rows(text, delimiter, source), TOP_ROWS))
        except InputError as error:  # it may only be the wrong delimiter
            faults.append(error)
        tops.append(top)
        if header := find_header(top, options):
            found[delimiter] = header
            if header.is_tidy and header.last >= header.first:
                break
    if not found:
        raise faults[0] if faults else _no_header(source, text.strip().partition("\n")[0], tops)
    delimiter = max(found, key=lambda key: found[key].merit)
    check_size(source, cells=text.count(delimiter))
    return _grid(list(text_rows(text, delimiter, source)), found[delimiter], source, delimiter, "line", account)


def grid_from_rows(rows: list[Row], source: str, unit: str, options: Options, account: Account) -> Grid:
    """Find the header among rows that are split already."""
    if header := find_header(rows[:TOP_ROWS], options):
        return _grid(rows, header, source, None, unit, account)
    raise _no_header(source, next((", ".join(cells) for _, cells in rows if any(cells)), ""), [rows[:TOP_ROWS]])


def _with_row_names(text: str) -> str:
    """Add the cell that R's write.table leaves out of its header, above the quoted names of the rows."""
    first, second, *_ = (*text[:20_000].split("\n", 2), "")
    found = re.match(r'"[^"]*"([,;\t])', second)
    if not (found and re.fullmatch(rf'"[^"]+"(?:{found[1]}"[^"]+")+', first) and second.startswith('"1"')):
        return text
    lengths = [re.sub('"[^"]*"', "", line).count(found[1]) for line in (first, second)]
    return found[1] + text if lengths[1] == lengths[0] + 1 else text


def _grid(rows: list[Row], header: Header, source: str, delimiter: str | None, unit: str, account: Account) -> Grid:
    own = [cells for _, cells in rows[header.first : header.last + 1]]
    titles = [" ".join(filter(None, cells)) for _, cells in rows[: header.first] if any(cells)]
    body = [row for row in rows[header.last + 1 :] if any(row[1]) and row[1] not in own]
    line, names = rows[header.last][0] if own else 0, header.names
    if line:
        where = f"{unit} {line}" if len(own) == 1 else f"{unit}s {rows[header.first][0]} to {line}"
        account.reading.append(f"Header: {where}" + (f", under the title '{shorten(titles[0])}'." if titles else "."))
    elif not own:
        account.reading.append("Header: none.")
    if not header.is_tidy:
        names, body = _unpacked(names, body, source, account)
    width = width_of(names)
    if _runs_on(names[width - 1], [row[width] for _, row in body[:TOP_ROWS] if any(row[width : width + 1])]):
        width += 1
    check_size(source, cells=width * len(body))
    body, ragged = squared(body, width)
    names = [*names, ""][:width]
    grid = Grid(source, names, names, line, body, delimiter, unit, titles, header.is_tidy, ragged=ragged)
    if is_sdmx(names):
        return sdmx_grid(grid, account)
    names = [name or _name_for(grid, place) for place, name in enumerate(names)]
    corner = ""
    for place, name in enumerate(names):
        if "\\" in name[1:-1] and not corner and not header.is_tidy:
            names[place], corner = (part.strip() for part in name.split("\\", 1))
    return replace(grid, header=names, names=names, corner=corner)


def _runs_on(name: str, beyond: list[str]) -> bool:
    """Whether the last header also stands over the cells beyond it, as "95% CI" does over two limits."""
    if not beyond:
        return False
    return split_header(name)[1] == "interval" or all(cell[0] in "([" and cell[-1] in ")]" for cell in beyond)


def _name_for(grid: Grid, place: int) -> str:
    """Name a column without a header, unless in a tidy table it is empty or numbers the rows."""
    is_idle = grid.is_tidy and all(place == 0 and cell.isdigit() for cell in grid.samples[place])
    return "" if is_idle else f"column {place + 1}"


def _unpacked(names: list[str], rows: list[Row], source: str, account: Account) -> tuple[list[str], list[Row]]:
    """Split a first column in which the header and every row of numbers hold the same number of commas."""
    commas = names[0].count(",")
    if not commas or any(cells[0].count(",") != commas for _, cells in rows if any(cells[1:])):
        return names, rows

    def unpack(cells: list[str]) -> list[str]:
        return [part.strip() for part in cells[0].split(",")] + cells[1:] if any(cells[1:]) else cells

    width = len(names) + commas
    check_size(source, columns=width, cells=width * len(rows))
    account.reading.append(f"The first column was split at its commas into {commas + 1}.")
    return unpack(names), [(line, unpack(cells)) for line, cells in rows]


def _no_header(source: str, first: str, tops: list[list[Row]]) -> InputError:
    cure = "Name the columns, as in year, percent, lower, upper, and separate them by commas, semicolons or tabs."
    if first.lstrip().startswith("<"):
        cure = "This looks like a web page or XML. Open it in a spreadsheet, and save it as xlsx or CSV."
    elif roles := next(filter(None, (_likely_roles([row for _, row in top if any(row[1:])]) for top in tops[::-1])), 0):
        cure = f"If the table has none, give the columns' numbers, as in {setting('columns', roles)}."
    return InputError(
        f"{source}: no header was found above a row of numbers in the first {MAX_TITLE_LINES + 1} lines. {cure} "
        f"It begins:\n    {shorten(first)}"
    )


def _likely_roles(rows: list[list[str]]) -> dict[str, str | list[str]]:
    """Propose roles for the columns of a table without a header, by what they hold."""
    columns = dict(enumerate(zip(*(row for row in rows if len(row) == len(rows[0])), strict=True), 1))
    times = [place for place, cells in columns.items() if all(map(is_period, cells))]
    times += [1] * (bool(columns) and all(is_time(cell) and "%" not in cell for cell in columns[1]))
    if not times:
        return {}
    del columns[times[0]]
    numeric = [place for place, cells in columns.items() if numbers_in(list(cells))]
    sizes = {place: [magnitude(cell) or 0 for cell in columns[place]] for place in numeric}
    counts = [place for place in numeric if all(count(cell) is not None for cell in columns[place])]
    bases = [place for place in counts if min(count(cell) or 0 for cell in columns[place]) > 100][-1:]
    others = [place for place in numeric if place not in bases] or numeric
    if not others:
        return {}
    first, *rest = others
    largest = max(sizes[first])
    kind = "prevalence" if largest <= 1 else "percent" if largest <= 100 else "value"
    roles = {"time": times[0], "cases" if bases and first in counts and first not in bases else kind: first}
    if len(rest) == 2 and all(
        low <= one <= high for one, low, high in zip(*map(sizes.__getitem__, others), strict=True)
    ):
        roles |= {"lower": rest[0], "upper": rest[1]}
    elif len(rest) == 1 and 3 * sum(sizes[rest[0]]) < sum(sizes[first]):
        roles["se"] = rest[0]
    if bases and bases[0] != first:
        roles["n"] = bases[0]
    texts = [place for place, cells in columns.items() if place not in numeric and any(cells)]
    if first + 1 in texts and all(map(limits, columns[first + 1])):
        roles["interval"] = first + 1
    groups = [str(place) for place in texts if place not in roles.values()]
    return {role: str(place) for role, place in roles.items()} | ({"group": groups} if groups else {})
