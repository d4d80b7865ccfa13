"""Text or a DataFrame as rows of cells under a header whose columns have roles."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from drinkfit.errors import InputError, shorten

MAX_ROWS = 200_000
MAX_COLUMNS = 500
_MAX_TITLE_LINES = 50

# In each role the earlier name wins: `time` is used where a file has both `time` and `year`.
ROLES = {
    "time": ("time", "t", "year", "years", "period", "survey year", "date"),
    "series": ("series", "category", "indicator"),
    "group": ("group", "sex", "gender", "state", "region"),
    "cases": ("cases",),
    "n": ("n", "respondents", "base"),
    "prevalence": ("prevalence", "proportion"),
    "percent": ("percent", "percentage", "per cent", "pct", "%", "prevalence %", "percent %"),
    "se": ("se", "standard error", "std error", "stderr"),
    "lower": ("lower", "ci low", "ci lower", "lower ci", "lcl", "lower limit"),
    "upper": ("upper", "ci high", "ci upper", "upper ci", "ucl", "upper limit"),
    "value": ("value",),
}
MEASURES = ("cases", "prevalence", "percent", "value")


@dataclass(frozen=True)
class Grid:
    """The header's cells, each role's place among them, and the rows below with their line numbers."""

    header: list[str]
    roles: dict[str, int]
    rows: list[tuple[int, list[str]]]
    delimiter: str


def grid_from_text(text: str, source: str, columns: Mapping[str, str]) -> Grid:
    """Find the delimiter and the header: the first row that names a time and a measurement."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: the file has more than {MAX_ROWS:,} lines. Keep the rows to be fitted.")
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It needs a header and a row for each observation.")
    for delimiter in ",;\t|":
        rows = _rows(text, delimiter, source)
        try:
            header = next((cells for line, cells in rows if line > _MAX_TITLE_LINES or _is_header(cells, columns)), [])
        except InputError:
            continue
        if _is_header(header, columns):
            return _grid(header, list(rows), delimiter, source, columns)
    raise _no_header(source, text.strip().partition("\n")[0])


def grid_from_frame(frame: pd.DataFrame, source: str, columns: Mapping[str, str]) -> Grid:
    """Take a DataFrame's cells as text. Its rows are numbered from 1."""
    if len(frame) > MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows. Keep the rows to be fitted.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [_clean(name) for name in frame.columns]
    if not _is_header(header, columns):
        raise _no_header(source, ", ".join(header))
    cells = (["" if pd.isna(cell) is True else _clean(cell) for cell in row] for row in frame.itertuples(index=False))
    return _grid(header, list(enumerate(cells, 1)), ",", source, columns)


def _rows(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [_clean(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check that its quotes are closed.") from None


def _clean(cell: object) -> str:
    return " ".join(re.sub("[\u200b\ufeff]", "", str(cell)).split())


def _key(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|%", name.lower()))


def _roles(header: list[str], columns: Mapping[str, str]) -> dict[str, int]:
    keys, taken = [_key(cell) for cell in header], {_key(name) for name in columns.values()}
    roles = {}
    for role, names in ROLES.items():
        wanted = [_key(columns[role])] if role in columns else [name for name in names if name not in taken]
        if found := [keys.index(name) for name in wanted if name in keys]:
            roles[role] = found[0]
    return roles


def _is_header(cells: list[str], columns: Mapping[str, str]) -> bool:
    roles = _roles(cells[: MAX_COLUMNS + 1], columns)
    return "time" in roles and any(role in roles for role in MEASURES)


def _grid(
    header: list[str],
    rows: list[tuple[int, list[str]]],
    delimiter: str,
    source: str,
    columns: Mapping[str, str],
) -> Grid:
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{source} has more than {MAX_COLUMNS} columns. Keep those to be fitted.")
    roles, keys = _roles(header, columns), [_key(cell) for cell in header]
    for role, name in columns.items():
        if role not in roles:
            raise InputError(f"{source} has no column '{name}'. Its columns are: {shorten(', '.join(header))}.")
    for place in roles.values():
        if keys.count(keys[place]) > 1:
            raise InputError(f"{source} has two columns named '{header[place]}'. Rename or remove one.")
    return Grid(header, roles, rows, delimiter)


def _no_header(source: str, first: str) -> InputError:
    return InputError(
        f"{source}: no header names both a time (time, year or period) and a measurement (cases, prevalence, "
        'percent or value). Rename the columns, or set the option columns = { time = "...", percent = "..." }. '
        f"It begins:\n    {shorten(first)}"
    )
