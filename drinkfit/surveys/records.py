"""The observations in a grid's rows, with their cells by role."""

import re
from typing import NamedTuple

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import is_bound, is_missing, is_number, is_time, limits, readings, split_bound
from drinkfit.surveys.formats.grid import MAX_ROWS, Grid, Row, as_text
from drinkfit.surveys.layout import ColumnBlock, Layout, column_places
from drinkfit.surveys.names import LABELS, MEASURES
from drinkfit.surveys.options import Filters, listed

ONLY_A_BOUND = "giving only a bound, such as <1"
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # but not a spreadsheet's error, such as #DIV/0!
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum", re.IGNORECASE)


class Record(NamedTuple):
    """One observation: its row, its block of columns, and its cells by role."""

    line: int
    row: list[str]
    block: ColumnBlock
    cells: dict[str, str]
    lines: dict[str, int] | None = None  # of the cells that were joined from other rows


def select_records(
    grid: Grid, layout: Layout, filters: Filters, account: Account, *, bounds: bool = False
) -> list[Record]:
    """Keep the measurements in the rows that pass the filters, and account for the rest.

    With `bounds`, a cell such as <5 is kept as its number, and its sign as the record's cell "bound".
    """
    width = max(place for place, cell in enumerate(grid.header) if cell) + 1
    measures = {block: [place for role, place in block.places.items() if role in MEASURES] for block in layout.blocks}
    every = [place for places in measures.values() for place in places]
    rows = []
    for line, row in grid.rows:
        if reason := _not_data(row + [""] * (width - len(row)), every, layout.shared.get("time")):
            account.mark(f"Left out as {reason}", line)
        elif any(row[width:]):
            raise grid.error(
                line,
                "the row has more cells than the header. Put quotes round a cell that contains the separator, "
                "or name every column.",
            )
        elif len(row) < width:
            raise grid.error(line, "the row has fewer cells than the header. Keep a separator for each empty cell.")
        else:
            rows.append((line, row))
    records = []
    places = {block: list((layout.shared | block.places).items()) for block in layout.blocks}
    left_out = "Cells left out" if layout.blocks[1:] else "Left out"
    for line, row in _filtered(grid, rows, filters, account):
        for block in layout.blocks:
            measured = [row[place] for place in measures[block] if not is_missing(row[place])]
            if not measured:
                account.mark(f"{left_out} as having no value", line)
            elif (is_censored := all(map(is_bound, measured))) and not bounds:
                account.mark(f"{left_out} as {ONLY_A_BOUND}", line)
            else:
                cells = {role: row[place] for role, place in places[block]}
                cells.setdefault("time", block.time)
                for role in (role for role in MEASURES if is_censored and is_bound(cells.get(role, ""))):
                    cells["bound"], cells[role] = split_bound(cells[role])
                records.append(Record(line, row, block, cells))
        if len(records) > MAX_ROWS:
            raise InputError(
                f"{grid.source} has more than {MAX_ROWS:,} observations. Keep fewer with the option filters."
            )
    if not records:
        cure = "Loosen the filters." if filters else "Add a row for each observation."
        raise InputError(f"{grid.source}: no row holds a measurement. {cure}")
    return records


def wanted_values(values: object) -> dict[str, str]:
    """Return a filter's values, each under the form in which it is compared."""
    return {text.casefold(): text for text in (as_text(value, ".") for value in listed(values))}


def _filtered(grid: Grid, rows: list[Row], filters: Filters, account: Account) -> list[Row]:
    kept = rows
    for name, values in filters.items():
        if name in LABELS:
            continue
        if not (places := column_places(grid, name)):
            known = (*filter(None, grid.header), *LABELS)
            raise grid.error(
                grid.header_line, f"there is no column '{shorten(name, 40)}' to filter. {suggest(name, known)}"
            )
        place, wanted = places[0], wanted_values(values)
        present = {cell.casefold(): cell for cell in dict.fromkeys(row[place] for _, row in rows)}
        for key, text in wanted.items():
            if key not in present:
                problem = f"no row has '{shorten(text, 60)}'. {suggest(text, list(present.values())[:2000])}"
                raise grid.error(grid.header_line, problem, place)
        before, kept = len(kept), [(line, row) for line, row in kept if row[place].casefold() in wanted]
        account.notes.append(
            f"Left out by the filter on '{grid.header[place]}': {before - len(kept):,} of {before:,} rows."
        )
    return kept


def _not_data(row: list[str], measures: list[int], time: int | None) -> str | None:
    """Say what a row is, if it is not meant as an observation."""
    if time is None:
        cells = filter(None, (row[place] for place in measures))
        is_data = any(is_number(cell) or is_bound(cell) or is_missing(cell) or limits(cell) for cell in cells)
        return "comments" if _COMMENT.match(row[0]) else None if is_data else "notes"
    has_time = is_time(row[time])
    if _COMMENT.match(row[0]) and not (has_time and time > 0):
        return "comments"
    if has_time:
        return None
    if _TOTAL.fullmatch(row[time] or row[0]):
        return "totals"
    is_prose = all(is_missing(row[place]) for place in measures) or not any(map(readings, row))
    return "notes" if is_prose and not any(is_number(row[place]) for place in measures) else None
