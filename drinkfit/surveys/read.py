"""A survey file or DataFrame as a Survey: grid, reshaping, layout, records, labels, numbers, checks."""

import os
from collections import defaultdict
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import is_date
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.formats.source import read_grid
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.layout.roles import find_layout
from drinkfit.surveys.observations.cube import join_statistics
from drinkfit.surveys.observations.labels import label_records
from drinkfit.surveys.options import Codes, Columns, Filters, Names, Options
from drinkfit.surveys.records import ONLY_A_BOUND, Record, select_records
from drinkfit.surveys.reshape.steps import reshaped
from drinkfit.surveys.survey import Survey
from drinkfit.surveys.time_units import DATES, unit_named, unit_of_times
from drinkfit.surveys.values.parse import parse_records
from drinkfit.surveys.values.plausibility import check_rows
from drinkfit.surveys.values.timing import settle_times

OPTIONS = tuple(option.name for option in fields(Options))


@announced("Reading the survey")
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
    time_unit: str | None = None,
    missing: Codes | None = None,
    fill: Names | None = None,
    brackets: str | None = None,
) -> Survey:
    """Read a table of counts, shares or measurements: tidy, wide or long, from a file or a DataFrame.

    The file may be CSV, TSV, SDMX-CSV, Markdown, xlsx, xls, ods, JSON or JSON-stat. A table that may be wrong comes
    with a DrinkfitWarning that names the cure.

    Args:
        source: A file or a DataFrame. A Survey is returned as it is.
        columns: The file's header, or the column's number from 1, for a role such as "time". The series and the group
            may join a list of headers; a measurement may be a list, or a pattern such as "Rates.*".
        scale: "percent" or "proportion", in the place of what the file implies.
        level: The coverage of the file's intervals.
        decimal: The decimal mark, "." or ",", where the file is ambiguous.
        encoding: The code page of a file that is not Unicode.
        filters: The values to keep, by header, "series" or "group".
        sheet: A workbook's sheet, by name or by number from 1.
        time: The period of a table that states none.
        window: Each stated year is the first of this many.
        design_effect: Multiplies the variances that come from n.
        across: Whether the headers of a wide table name a "series" or a "group".
        time_unit: What the times count, such as "day", where they are plain numbers. By default their header says, and
            numbers from 1800 to 2200 are calendar years. It also says whether 2001-03 is of a "month" or of "year"s.
        missing: A code for no value, such as "S" or -9999, or a list of them.
        fill: The columns in which an empty cell repeats the one above, or "none". By default the table decides.
        brackets: What the second number is in cells such as 33.1 (1.4), where the file does not say: "se", "margin",
            "rse", "cv", "n", "cases", or a "percent" after its count.

    Returns:
        The survey: its tidy `table`, how the file was understood, and what was left out.

    Examples:
        >>> import drinkfit
        >>> import pandas as pd
        >>> waves = pd.DataFrame({"year": [2010, 2012], "percent": [21.5, 19.8], "n": [1200, 1350]})
        >>> drinkfit.read_survey(waves).table[["time", "value", "se"]].round(3)
             time  value     se
        0  2010.0  0.215  0.012
        1  2012.0  0.198  0.011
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
            time_unit=time_unit,
            missing=missing,
            fill=fill,
            brackets=brackets,
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if isinstance(source, Survey):
        if options != Options():
            raise InputError(f"{name} has been read already. Give the options with its file, or leave them out.")
        return source
    account = Account()
    grid = read_grid(source if isinstance(source, pd.DataFrame) else Path(source), name, options, account)
    grid = reshaped(grid, options, account)
    layout = find_layout(grid, options, account)
    records = _records(grid, layout, options, account)
    rows = parse_records(grid, layout, records, options, account)
    check_rows(grid, layout, records, rows, options, account)
    notes = (*account.notes, *account.remarks(grid.unit), *overlap_notes(rows))
    unit = _time_unit(grid, layout, records, rows, options)
    censored = _censored_rows(grid, layout, options) if any(ONLY_A_BOUND in note for note in notes) else []
    for caution in account.cautions:
        warn(caution)
    return Survey.from_rows(rows, name, notes, tuple(account.reading), unit, censored, account.cautions)


def _records(grid: Grid, layout: Layout, options: Options, account: Account, *, bounds: bool = False) -> list[Record]:
    records = select_records(grid, layout, options, account, bounds=bounds)
    settle_times(grid, layout, records, options, account)
    if "statistic" in layout.shared:
        records = join_statistics(grid, layout, records, options.level, account)
    return label_records(grid, layout, records, options, account)


def _censored_rows(grid: Grid, layout: Layout, options: Options) -> list[dict[str, Any]]:
    """Read the table again with its cells such as <5, so that they change nothing in how the others are read."""
    try:
        records = _records(grid, layout, options, Account(), bounds=True)
        rows = parse_records(grid, layout, records, options, Account())
    except InputError:  # only a study that asks for these rows misses them, and it says so
        return []
    pairs = zip(rows, records, strict=True)
    return [row | {"bound": record.cells["bound"]} for row, record in pairs if "bound" in record.cells]


def _time_unit(grid: Grid, layout: Layout, records: list[Record], rows: list[dict[str, Any]], options: Options) -> str:
    cells = list({record.cells["time"] for record in records})
    spans = [(row["first"], row["last"]) for row in rows]
    found = unit_of_times(cells, spans, grid.header[layout.shared["time"]] if "time" in layout.shared else "")
    stated = unit_named(options.time_unit or "")
    if found == DATES and stated in ("month", "week") and any("stated_time" in record.cells for record in records):
        return found  # the option said how to read them
    if stated not in ("", found) and (any(map(is_date, cells)) or any(first < last for first, last in spans)):
        times = "dates, which a study converts to its model's unit" if found == DATES else "years"
        raise InputError(f"{grid.source}: the times are {times}. Leave out the option time_unit.")
    return stated or found


def _name(source: object) -> str:
    if isinstance(source, Survey):
        return source.source
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    raise InputError(f"A survey cannot be read from a {type(source).__name__}. Give a file name or a DataFrame.")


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
