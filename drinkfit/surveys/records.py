"""The rows of a grid that hold observations, with their cells by role."""

import re
from collections import defaultdict
from collections.abc import Mapping

from drinkfit.errors import InputError, shorten
from drinkfit.surveys.cells import is_missing, is_time, readings
from drinkfit.surveys.grid import Grid
from drinkfit.surveys.roles import MEASURES

Record = tuple[int, dict[str, str]]

_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # but not a spreadsheet's error, such as #DIV/0!
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum", re.IGNORECASE)


def select_records(grid: Grid, roles: Mapping[str, int], notes: list[str]) -> list[Record]:
    """Keep the rows that hold a measurement, and note the others."""
    records, left_out = [], defaultdict(list)
    width = max(place for place, cell in enumerate(grid.header) if cell) + 1
    for line, cells in grid.rows:
        if not any(cells) or cells == grid.header:
            continue
        named = {role: cells[place] if place < len(cells) else "" for role, place in roles.items()}
        measured = [named[role] for role in MEASURES if not is_missing(named.get(role, ""))]
        if reason := _not_data(cells, named["time"], measured, roles):
            left_out[reason].append(str(line))
        elif any(cells[width:]):
            raise grid.error(
                line,
                "the row has more cells than the header. Put quotes round a cell that contains the separator, "
                "or name every column.",
            )
        elif len(cells) < width:
            raise grid.error(line, "the row has fewer cells than the header. Keep a separator for each empty cell.")
        elif not measured:
            left_out["having no value"].append(str(line))
        else:
            records.append((line, named))
    if not records:
        raise InputError(f"{grid.source}: no row holds a measurement. Add a row for each observation.")
    for reason, lines in left_out.items():
        notes.append(f"Left out as {reason}: {grid.unit}{'s' * (len(lines) > 1)} {shorten(', '.join(lines))}.")
    return records


def _not_data(cells: list[str], time: str, measured: list[str], roles: Mapping[str, int]) -> str | None:
    """Say what a row is, if it is not meant as an observation."""
    has_time = is_time(time)
    if _COMMENT.match(cells[0]) and not (has_time and roles["time"] > 0):
        return "comments"
    if has_time:
        return None
    if _TOTAL.fullmatch(time or cells[0]):
        return "totals"
    is_prose = not measured or not any(map(readings, cells))
    return "notes" if is_prose else None
