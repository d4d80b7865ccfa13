"""Records as the rows of the tidy table: times as windows, and every share as a proportion."""

from collections import defaultdict
from functools import lru_cache
from statistics import NormalDist
from typing import Any

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import CellError, decimals, is_missing, limits, number, parts, readings, window
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout import Layout, check_coverage
from drinkfit.surveys.names import ERRORS, ESTIMATES, MEASURES, header_key
from drinkfit.surveys.options import Options
from drinkfit.surveys.records import Record
from drinkfit.surveys.rows import observation
from drinkfit.surveys.scale import Scales

_COUNTS = ("cases", "n")
_NUMERIC = (*MEASURES, "n", *ERRORS)


def parse_records(
    grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account
) -> list[dict[str, Any]]:
    """Return a checked row for each record."""
    rows = []
    try:
        for record in records:
            _take_apart(grid, record, options.level, account)
        parser = _Parser(grid, layout, records, options, account)
        for record in records:
            rows.append(parser.row(record))
    except CellError as error:
        places = layout.shared | record.block.places
        own = next(place for role, place in places.items() if role in MEASURES)
        fallback = None if error.role == "time" else places.get("interval", own) if error.role in ERRORS else own
        line = (record.lines or {}).get(error.role, record.line)
        raise grid.error(line, str(error), places.get(error.role, fallback)) from None
    _judge_rounding(rows)
    if any(row["lower"] is not None for row in rows):
        account.reading.append(f"Intervals: {options.level * 100:g}%.")
    if options.window:
        account.reading.append(f"Each stated year is the first of {options.window}.")
    if options.design_effect:
        count = sum(row["kind"] != "value" and row["n"] is not None and not row["is_stated"] for row in rows)
        account.reading.append(
            f"Design effect: {options.design_effect:g}, where the error comes from n: {count:,} of {len(rows):,} rows."
        )
    return rows


def _take_apart(grid: Grid, record: Record, level: float, account: Account) -> None:
    """Leave a bare number under each numeric role that has one, moving intervals to their limits and noting flags."""
    cells = record.cells
    for role in [role for role in _NUMERIC if role in cells]:
        text = cells[role]
        if readings(text):
            continue
        if is_missing(text):
            del cells[role]
            continue
        found = parts(text)
        cells[role] = found.number
        if found.flag:
            column = f" under '{shorten(record.block.label, 40)}'" if record.block.label else ""
            account.mark(f"Kept, but flagged '{found.flag}'{column}", record.line)
        if found.lower:
            if role not in ESTIMATES:
                raise CellError(f"'{shorten(text, 40)}' has an interval, which only an estimate may. Remove it.", role)
            check_coverage(grid, record.line, record.block.places[role], int(found.coverage or 0) or None, level)
            if is_missing(cells.get("lower", "")) and is_missing(cells.get("upper", "")):
                cells["lower"], cells["upper"] = found.lower, found.upper
    if not is_missing(text := cells.get("interval", "")) and "lower" not in cells and "upper" not in cells:
        if not (pair := limits(text)):
            raise CellError(f"'{shorten(text, 40)}' is not an interval. Write both limits, as in 7.2-7.8.", "interval")
        cells["lower"], cells["upper"] = pair
    if flag := cells.get("flag"):
        account.mark(f"Kept, but flagged '{flag}'" if len(flag) <= 3 else "Kept, but flagged", record.line)


class _Parser:
    """Reads records by the conventions of their whole table: its decimal mark and scale."""

    def __init__(self, grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account) -> None:
        self._options, self._z = options, NormalDist().inv_cdf((1 + options.level) / 2)
        self._decimal = options.decimal or (_decimal_mark(grid, records, account) if grid.delimiter else ".")
        self._has_dates = "time" in layout.shared and header_key(grid.header[layout.shared["time"]]) == "date"
        self._percent_errors = {
            (block, role)
            for block in layout.blocks
            for role, place in block.places.items()
            if options.scale is None and role in ERRORS and header_key(grid.header[place]).endswith(" %")
        }
        self._scales = Scales(grid, layout, records, options, account)

    def row(self, record: Record) -> dict[str, Any]:
        first, last = self._window(record.cells["time"])
        numbers, digits = self._numbers(record)
        return {
            "time": first + (last - first) / 2,
            "first": first,
            "last": last,
            "series": record.cells["series"],
            "group": record.cells["group"],
            "line": record.line,
            "rounding": digits,
            "is_stated": numbers.get("se", 0) > 0 or numbers.get("upper", 0) > numbers.get("lower", 0),
            **observation(numbers, self._z, self._options.design_effect or 1),
        }

    def _window(self, cell: str) -> tuple[float, float]:
        first, last = window(cell, self._decimal)
        if self._has_dates and first > 9999:
            raise CellError(f"'{cell}' may be a spreadsheet's day number. Write it as 2002-07-01.", "time")
        if years := self._options.window:
            if first % 1 or last not in (first, first + years - 1):
                raise CellError(f"'{cell}' is not a single year. Leave out the option window.", "time")
            last = first + years - 1
        return first, last

    def _numbers(self, record: Record) -> tuple[dict[str, float], tuple[int, int, int] | None]:
        """Return the numbers by role, and a share's printed and needed decimals with the shift of its scale."""
        cells, numbers, digits, is_percent = record.cells, {}, None, False
        for role in _NUMERIC:
            if role not in cells:
                continue
            text = cells[role]
            value, kind = number(text, self._decimal, role, whole=role in _COUNTS), role
            if role in ESTIMATES:
                found = self._scales.role(record, role)
                kind = role if found != "value" and role in ("prevalence", "percent") else found
                in_percent = found == "percent"
                if found != "value" and digits is None:
                    digits, is_percent = (*decimals(text, value), 2 * in_percent), in_percent
            elif role in ERRORS and "value" not in numbers:  # errors follow their estimate unless they are marked
                follows = self._options.scale == "percent" if self._options.scale else is_percent
                in_percent = follows or text.endswith("%") or (record.block, role) in self._percent_errors
            else:
                in_percent = False
            if text.endswith("%") and not in_percent:
                raise CellError(
                    "a percentage stands where a count or measurement belongs. Name its column percent.", role
                )
            numbers[kind] = _hundredth(value) if in_percent else value
        return numbers, digits


@lru_cache(1 << 15)
def _hundredth(value: float) -> float:
    return float(f"{value / 100:.15g}")


def _judge_rounding(rows: list[dict[str, Any]]) -> None:
    """Replace each estimate's decimals by the unit of the finest digit in its series.

    Zeros that pad every number of a series by two places or more, as in 21.90000, are not digits.
    """
    seen = defaultdict(set)
    for row in rows:
        if row["rounding"]:
            seen[row["series"]].add(row["rounding"])
    units = {}
    for series, found in seen.items():
        printed, needed = (max(digits[kind] + digits[2] for digits in found) for kind in (0, 1))
        is_padded = printed - needed >= 2 and max(digits[0] for digits in found) > 3
        places = needed if is_padded else printed
        units[series] = float(f"1e{-places}") if places > 0 else None
    for row in rows:
        row["rounding"] = units[row["series"]] if row["rounding"] else None


def _decimal_mark(grid: Grid, records: list[Record], account: Account) -> str | None:
    """Return the mark of the first number that only one mark can explain; in a comma-separated file, else a point."""
    doubt = None
    for line, _, _, cells, _ in records:
        for text in (cells[role] for role in ("time", *_NUMERIC) if role in cells):
            found = readings(text)
            if len(found) == 1:
                if "," in found:
                    account.notes.append(f"The decimal mark is a comma, as in '{text}' on line {line}.")
                return next(iter(found))
            if doubt is None and found and found["."] != found[","]:
                doubt = f"'{text}' on line {line} was read as {found['.']:.15g}"
    if grid.delimiter != ",":
        return None
    if doubt:
        account.notes.append(f'{doubt}. If the decimal mark is a comma, set the option decimal = ",".')
    return "."
