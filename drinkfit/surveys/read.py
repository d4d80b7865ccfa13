"""A tidy survey file or DataFrame as a Survey: text, grid, roles, records, numbers, observations."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import NormalDist
from typing import Any

import pandas as pd

from drinkfit.errors import InputError, shorten
from drinkfit.files import read_text
from drinkfit.surveys.cells import CellError
from drinkfit.surveys.grid import Grid, grid_from_frame, grid_from_text
from drinkfit.surveys.options import Options
from drinkfit.surveys.parse import Parser
from drinkfit.surveys.records import select_records
from drinkfit.surveys.roles import find_roles, is_header
from drinkfit.surveys.rows import observation
from drinkfit.surveys.survey import Survey

MAX_BYTES = 50_000_000
OPTIONS = tuple(option.name for option in fields(Options))


def read_survey(
    source: str | os.PathLike[str] | pd.DataFrame | Survey,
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
    `encoding` settle a file that is ambiguous. A Survey is returned as it is.
    """
    name = _name(source)
    try:
        options = Options({} if columns is None else columns, scale, level, decimal, encoding)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(source, Survey):
        if options != Options():
            raise InputError(f"{name} has been read already. Give the options with its file, or leave them out.")
        return source
    header_test = partial(is_header, columns=options.columns)
    if isinstance(source, pd.DataFrame):
        return _tidy(grid_from_frame(source, name, header_test, decimal or "."), options)
    text = read_text(Path(source), max_bytes=MAX_BYTES, encoding=encoding)
    return _tidy(grid_from_text(text, name, header_test), options)


def _name(source: object) -> str:
    if isinstance(source, Survey):
        return source.source
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    raise InputError(f"A survey cannot be read from a {type(source).__name__}. Give a file name or a DataFrame.")


def _tidy(grid: Grid, options: Options) -> Survey:
    notes: list[str] = []
    roles = find_roles(grid, options.columns, options.level, notes)
    records = select_records(grid, roles, notes)
    parser, z = Parser(grid, roles, records, options, notes), NormalDist().inv_cdf((1 + options.level) / 2)
    rows = []
    for line, cells in records:
        try:
            first, last = parser.window(cells)
            row = parser.labels(cells) | observation(parser.numbers(cells), z)
        except CellError as error:
            raise grid.error(line, str(error), roles[error.role]) from None
        rows.append({**row, "time": first + (last - first) / 2, "first": first, "last": last, "line": line})
    return Survey.from_rows(rows, grid.source, (*notes, *overlap_notes(rows)))


def overlap_notes(rows: list[dict[str, Any]]) -> list[str]:
    """Return a note if, in any series, two different windows of one group share a year."""
    windows = defaultdict(set)
    for row in rows:
        windows[row["series"], row["group"]].add((row["first"], row["last"]))
    found = (key[0] for key, spans in windows.items() if any(b[0] <= a[1] for a, b in pairwise(sorted(spans))))
    if not (names := ", ".join(dict.fromkeys(found))):
        return []
    return [
        f"Windows share a survey year, so they are not independent, in: {shorten(names)}. A fit treats them as if "
        "they were, which makes its intervals too narrow: keep only windows that do not overlap."
    ]
