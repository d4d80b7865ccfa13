"""The observations in a grid's rows, with their cells by role."""

import re
from typing import NamedTuple

from drinkfit.base.errors import InputError
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import holds_number, is_bound, is_missing, is_number, limits, readings, split_bound
from drinkfit.surveys.formats.grid import MAX_ROWS, Grid, Row
from drinkfit.surveys.layout.plan import ColumnBlock, Layout
from drinkfit.surveys.names import MEASURES, label_role
from drinkfit.surveys.observations.filters import filtered_rows
from drinkfit.surveys.options import Options
from drinkfit.surveys.times import is_time

ONLY_A_BOUND = "giving only a bound, such as <1"
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # but not a spreadsheet's error, such as #DIV/0!
_TOTAL = re.compile(
    r"(?:grand )?totals?:?|sum|all years|insgesamt|gesamt|ensemble|totaal|totalt|i alt|yhteensä", re.IGNORECASE
)


class Record(NamedTuple):
    """One observation: its row, its block of columns, and its cells by role."""

    line: int
    row: list[str]
    block: ColumnBlock
    cells: dict[str, str]
    lines: dict[str, int] | None = None  # of the cells that were joined from other rows


def select_records(
    grid: Grid, layout: Layout, options: Options, account: Account, *, bounds: bool = False
) -> list[Record]:
    """Keep the measurements in the rows that pass the filters, and account for the rest.

    With `bounds`, a cell such as <5 is kept as its number, and its sign as the record's cell "bound".
    """
    measures = {block: [place for role, place in block.places.items() if role in MEASURES] for block in layout.blocks}
    rows = _data_rows(grid, layout, [place for places in measures.values() for place in places], account)
    records = []
    places = {block: list((layout.shared | block.places).items()) for block in layout.blocks}
    left_out = "Cells left out" if layout.blocks[1:] else "Left out"
    for line, row in filtered_rows(grid, rows, options, account):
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
                records.append(_with_annexes(Record(line, row, block, cells), grid))
        if len(records) > MAX_ROWS:
            raise InputError(
                f"{grid.source} has more than {MAX_ROWS:,} observations. Keep fewer with the option filters."
            )
    if not records:
        cure = "Loosen the filters." if options.filters else "Add a row for each observation."
        raise InputError(f"{grid.source}: no row holds a measurement. {cure}")
    return records


def _data_rows(grid: Grid, layout: Layout, measures: list[int], account: Account) -> list[Row]:
    """Return the rows that are meant as observations. One may stop short only of columns that have no role."""
    needed = layout.used.union(place for place, name in enumerate(grid.names) if label_role(name, whole=True))
    needed = {place for place in needed - {layout.shared.get("flag")} if place < len(grid.header) - grid.added}
    rows, time = [], layout.shared.get("time")
    for line, row in grid.rows:
        length = grid.ragged.get(line, len(row))
        if reason := _not_data(row, measures, time):
            account.mark(f"Left out as {reason}", line)
        elif length > len(row):
            raise grid.error(
                line,
                "the row has more cells than the header. Put quotes round a cell that contains the separator, "
                "or name every column.",
            )
        elif length < len(row) and length <= max(needed) and any(holds_number(row[place]) for place in measures):
            raise grid.error(line, "the row has fewer cells than the header. Keep a separator for each empty cell.")
        else:
            rows.append((line, row))
    return rows


def _with_annexes(record: Record, grid: Grid) -> Record:
    """Add the base and the errors that other rows give under the record's estimate."""
    if record.line not in grid.annexes:
        return record
    lines = {}
    for role, (line, row) in grid.annexes[record.line].items():
        cells = (row[record.block.places.get(role, record.block.measure)], row[record.block.measure])
        if is_missing(record.cells.get(role, "")):
            record.cells[role], lines[role] = cells[0] or cells[1], line
    return record._replace(lines=lines)


def _not_data(row: list[str], measures: list[int], time: int | None) -> str | None:
    """Say what a row is, if it is not meant as an observation."""
    if time is None:
        cells = filter(None, (row[place] for place in measures))
        is_data = any(holds_number(cell) or is_missing(cell) or limits(cell) for cell in cells)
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
