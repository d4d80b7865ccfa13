"""A survey file or DataFrame as a Survey: rows, header, layout, records, labels, numbers."""

import os
from collections import defaultdict
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import decode_text, read_bytes
from drinkfit.surveys.account import Account
from drinkfit.surveys.cube import join_statistics
from drinkfit.surveys.formats.grid import Grid, frame_rows
from drinkfit.surveys.formats.header import grid_from_rows, grid_from_text
from drinkfit.surveys.formats.jsonfile import is_json, json_rows
from drinkfit.surveys.formats.workbook import workbook_rows
from drinkfit.surveys.labels import label_records
from drinkfit.surveys.layout import find_layout
from drinkfit.surveys.options import Columns, Filters, Options
from drinkfit.surveys.parse import parse_records
from drinkfit.surveys.records import select_records
from drinkfit.surveys.survey import Survey

MAX_BYTES = 50_000_000
OPTIONS = tuple(option.name for option in fields(Options))


def read_survey(
    source: str | os.PathLike[str] | pd.DataFrame | Survey,
    *,
    columns: Columns | None = None,
    scale: str | None = None,
    level: float = 0.95,
    decimal: str | None = None,
    encoding: str | None = None,
    filters: Filters | None = None,
    sheet: str | int | None = None,
    time: str | float | None = None,
    window: int | None = None,
    design_effect: float | None = None,
    across: str | None = None,
) -> Survey:
    """Read a table of counts, shares or measurements: tidy, wide or long, from CSV, TSV, xlsx, JSON or a DataFrame.

    `columns` maps a role such as "time" to the file's name for it. The series and the group may join a list of
    headers; a measurement may be a list or a pattern such as "Rates.*", and `across` says whether those headers name
    a "series" or a "group". `filters` maps a header, "series" or "group" to the values to keep. `scale` ("percent"
    or "proportion") overrides what the file implies. `level` is the coverage of the intervals. `time` is the period
    of a table that states none, and with `window` each stated year is the first of that many. `design_effect`
    multiplies the variances that come from n. `sheet`, `decimal` ("." or ",") and `encoding` settle a file that is
    ambiguous. A Survey is returned as it is.
    """
    name = _name(source)
    try:
        options = Options(
            columns={} if columns is None else columns,
            scale=scale,
            level=level,
            decimal=decimal,
            encoding=encoding,
            filters={} if filters is None else filters,
            sheet=sheet,
            time=time,
            window=window,
            design_effect=design_effect,
            across=across,
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(source, Survey):
        if options != Options():
            raise InputError(f"{name} has been read already. Give the options with its file, or leave them out.")
        return source
    account = Account()
    grid = _grid(source, name, options, account)
    layout = find_layout(grid, options, account)
    records = select_records(grid, layout, options.filters, account)
    if "statistic" in layout.shared:
        records = join_statistics(grid, layout, records, options.level, account)
    records = label_records(grid, layout, records, options, account)
    rows = parse_records(grid, layout, records, options, account)
    notes = (*account.notes, *account.remarks(grid.unit), *overlap_notes(rows))
    return Survey.from_rows(rows, name, notes, tuple(account.reading))


def _name(source: object) -> str:
    if isinstance(source, Survey):
        return source.source
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    raise InputError(f"A survey cannot be read from a {type(source).__name__}. Give a file name or a DataFrame.")


def _grid(source: str | os.PathLike[str] | pd.DataFrame, name: str, options: Options, account: Account) -> Grid:
    text = None
    if not isinstance(source, pd.DataFrame):
        content = read_bytes(Path(source), max_bytes=MAX_BYTES)
        if content.startswith(b"PK\x03\x04"):
            return grid_from_rows(workbook_rows(content, name, options, account), name, "row", options.columns, account)
        text = decode_text(content, Path(source), options.encoding)
        if is_json(text) or (text.strip() and name.lower().endswith((".json", ".jsonl"))):
            return grid_from_rows(json_rows(text, name, options, account), name, "record", options.columns, account)
    if options.sheet is not None:
        raise InputError(f"{name} has no sheets. Leave out the option sheet.")
    if text is not None:
        return grid_from_text(text, name, options.columns, account)
    return grid_from_rows(frame_rows(source, name, options.decimal or "."), name, "row", options.columns, account)


def overlap_notes(rows: list[dict[str, Any]]) -> list[str]:
    """Return a note if, in any series, two different windows of one group share a year."""
    windows = defaultdict(set)
    for row in rows:
        windows[row["series"], row["group"]].add((row["first"], row["last"]))
    found = (key[0] for key, spans in windows.items() if any(b[0] <= a[1] for a, b in pairwise(sorted(spans))))
    if not (names := ", ".join(dict.fromkeys(found))):
        return []
    shared = f"Windows share a survey year, so they are not independent, in: {shorten(names)}."
    return [f"{shared} A fit allows for their correlation."]
