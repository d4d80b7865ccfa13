"""A tidy survey file or DataFrame as a Survey."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from statistics import NormalDist

import pandas as pd

from drinkfit.errors import InputError, shorten, suggest
from drinkfit.files import read_text
from drinkfit.surveys.cells import CellError, is_missing, number, readings, window
from drinkfit.surveys.grid import MEASURES, ROLES, Grid, grid_from_frame, grid_from_text
from drinkfit.surveys.rows import observation
from drinkfit.surveys.survey import Survey

MAX_BYTES = 50_000_000
OPTIONS = ("columns", "scale", "level", "decimal", "encoding")
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # but not a spreadsheet's error, such as #DIV/0!
_ERRORS = ("se", "lower", "upper")
_NUMERIC = (*MEASURES, "n", *_ERRORS)

Row = tuple[int, dict[str, str]]


def read_survey(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    scale: str | None = None,
    level: float = 0.95,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a tidy table: a time, perhaps a series and a group, and counts, shares or measurements.

    `columns` maps a role such as "time" to the file's name for it. `scale` ("percent" or "proportion")
    overrides what the header implies. `level` is the coverage of the intervals. `decimal` ("." or ",") and
    `encoding` settle a file that is ambiguous.
    """
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
    columns = columns or {}
    _check_options(name, columns, scale, level, decimal)
    if isinstance(source, pd.DataFrame):
        grid, decimal = grid_from_frame(source, name, columns), decimal or "."
    else:
        grid = grid_from_text(read_text(Path(source), max_bytes=MAX_BYTES, encoding=encoding), name, columns)
    unused = [cell for place, cell in enumerate(grid.header) if cell and place not in grid.roles.values()]
    notes = [f"Columns not used: {shorten(', '.join(unused), 300)}."] if unused else []
    rows = _data_rows(grid, name, notes)
    decimal = decimal or _decimal_mark(rows, grid.delimiter)
    z = NormalDist().inv_cdf((1 + level) / 2)

    observations, spellings = [], dict[str, str]()
    for line, cells in rows:
        role = "time"
        try:
            first, last = window(cells["time"], decimal)
            numbers = {}
            for role in (role for role in _NUMERIC if not is_missing(cells.get(role, ""))):
                numbers[role] = number(cells[role], decimal, whole=role in ("cases", "n"))
            role = ""
            row = observation(_as_proportions(numbers, cells, scale), z)
            if cells.get("series") == "":
                raise CellError("the series is empty. Name it on every row.")
        except CellError as error:
            column = f", column '{grid.header[grid.roles[role]]}'" if role else ""
            raise InputError(f"{name}, line {line}{column}: {error}") from None
        labels = {"series": cells.get("series", "prevalence"), "group": cells.get("group", "")}
        labels = {key: spellings.setdefault(key + text.casefold(), text) for key, text in labels.items()}
        observations.append({"time": (first + last) / 2, "first": first, "last": last, "line": line, **labels, **row})
    return Survey.from_rows(observations, name, tuple(notes))


def _check_options(name: str, columns: object, scale: object, level: object, decimal: object) -> None:
    if not isinstance(columns, Mapping) or not all(isinstance(value, str) for value in columns.values()):
        raise InputError(f'{name}: columns must be a table such as {{ time = "Survey year" }}.')
    for role in columns:
        if role not in ROLES:
            raise InputError(f"{name}: no column can have the role '{role}'. {suggest(role, ROLES)}")
    if scale not in (None, "percent", "proportion"):
        raise InputError(f'{name}: scale must be "percent" or "proportion".')
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"{name}: level must lie between 0 and 1, as in 0.95.")
    if decimal not in (None, ".", ","):
        raise InputError(f'{name}: decimal must be "." or ",".')


def _data_rows(grid: Grid, name: str, notes: list[str]) -> list[Row]:
    """Keep the rows that hold a measurement, and note the others."""
    rows, left_out = [], []
    width = max(place for place, cell in enumerate(grid.header) if cell) + 1
    for line, cells in grid.rows:
        if not any(cells) or cells == grid.header:
            continue
        named = {role: cells[place] if place < len(cells) else "" for role, place in grid.roles.items()}
        measured = [named[role] for role in MEASURES if not is_missing(named.get(role, ""))]
        is_note = not named["time"][:1].isdigit() and not any(map(readings, [*measured, named["time"]]))
        if not measured or is_note or _COMMENT.match(cells[0]) or named["time"].lower() == "total":
            left_out.append(str(line))
        elif any(cells[width:]):
            raise InputError(
                f"{name}, line {line}: the row has more cells than the header. Put quotes round a cell that "
                f"contains {grid.delimiter!r}, or name every column."
            )
        else:
            rows.append((line, named))
    if not rows:
        raise InputError(f"{name}: no row holds a measurement. Add a row for each observation.")
    if left_out:
        notes.append(f"Left out, as notes, totals or rows with no value: line {shorten(', '.join(left_out))}.")
    return rows


def _decimal_mark(rows: list[Row], delimiter: str) -> str | None:
    """Return the mark of the first number that only one mark can explain."""
    for _, cells in rows:
        for role in ("time", *_NUMERIC):
            if len(found := readings(cells.get(role, ""))) == 1:
                return next(iter(found))
    return "." if delimiter == "," else None


def _as_proportions(numbers: dict[str, float], cells: dict[str, str], scale: str | None) -> dict[str, float]:
    share = next((role for role in ("prevalence", "percent") if role in numbers), None)
    marked = {role for role in numbers if cells[role].endswith("%")}
    if marked & {"cases", "n", "value"}:
        raise CellError("a percentage stands where a count or measurement belongs. Name its column percent.")
    in_percent = (share == "percent" or share in marked) if scale is None else scale == "percent"
    scaled = marked | ({share, *_ERRORS} if in_percent and (share or "cases" in numbers) else set())
    return {role: float(f"{value / 100:.15g}") if role in scaled else value for role, value in numbers.items()}
