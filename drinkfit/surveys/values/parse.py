"""Records as the rows of the tidy table: times as windows, and every share as a proportion."""

import re
from collections import defaultdict
from functools import lru_cache
from statistics import NormalDist, median
from typing import Any

from drinkfit.base.errors import shorten
from drinkfit.surveys.account import Account
from drinkfit.surveys.cells import (
    CellError,
    bare_number,
    decimals,
    is_missing,
    limits,
    magnitude,
    number,
    parts,
    readings,
    window,
)
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout, check_coverage
from drinkfit.surveys.names import ERRORS, ESTIMATES, MEASURES, RELATIVE_ERRORS, stated_scale
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.values.faults import explained
from drinkfit.surveys.values.rows import observation
from drinkfit.surveys.values.scale import Scales
from drinkfit.surveys.vocabulary import header_key

_COUNTS = ("cases", "n")
_NUMERIC = (*MEASURES, "n", "deff", *ERRORS, *RELATIVE_ERRORS)
_OF_A_LEVEL = ("lower", "margin", "relative_margin")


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
        raise explained(error, grid, layout, record, records, options) from None
    _judge_rounding(rows)
    if any(row["is_of_level"] or row["lower"] is not None for row in rows):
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
    for role in [role for role in cells if role in _NUMERIC and not readings(cells[role])]:
        text = cells[role] if role in MEASURES else bare_number(cells[role])
        if is_missing(text):
            del cells[role]
            continue
        found = parts(text)
        cells[role] = found.number
        if found.flag == "( )" and role == "value":
            raise CellError(f"'{text}' may be negative or only doubtful. Write it without the brackets.", role)
        if found.flag and (role in MEASURES or found.flag not in ("( )", "[ ]")):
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
            cure = "Write both limits, as in 7.2-7.8."
            if readings(bare_number(text)) and "interval" in record.block.places:
                column = setting("columns", {"margin": grid.mention(record.block.places["interval"])})
                cure = f"If it is half of one, set {column}."
            raise CellError(f"'{shorten(text, 40)}' is not an interval. {cure}", "interval")
        cells["lower"], cells["upper"] = pair
    if flag := cells.get("flag"):
        account.mark(f"Kept, but flagged '{flag}'" if len(flag) <= 3 else "Kept, but flagged", record.line)


class _Parser:
    """Reads records by the conventions of their whole table: its decimal mark and scale."""

    def __init__(self, grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account) -> None:
        self._options, self._z = options, NormalDist().inv_cdf((1 + options.level) / 2)
        self._decimal = options.decimal or (_decimal_mark(grid, records, account) if grid.delimiter else ".")
        self._has_dates = "time" in layout.shared and header_key(grid.names[layout.shared["time"]]) == "date"
        self._percent_errors = {
            (block, role)
            for block in layout.blocks
            for role, place in block.places.items()
            if options.scale is None and role in ERRORS and re.search(r"\D %$", header_key(grid.names[place]))
        }
        self._fractions = {role for role in RELATIVE_ERRORS if _are_fractions(grid, records, role, options, account)}
        self._scales = Scales(grid, layout, records, options, account)

    def row(self, record: Record) -> dict[str, Any]:
        first, last = self._window(record.cells["time"])
        numbers, digits, is_unsigned = self._numbers(record)
        return {
            "time": first + (last - first) / 2,
            "first": first,
            "last": last,
            "series": record.cells["series"],
            "group": record.cells["group"],
            "line": record.line,
            "rounding": digits,
            "is_unsigned_percent": is_unsigned,
            "is_of_level": "se" not in numbers and not numbers.keys().isdisjoint(_OF_A_LEVEL),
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

    def _numbers(self, record: Record) -> tuple[dict[str, float], tuple[int, int, int] | None, bool]:
        """Return the numbers by role, a share's digits, and whether it is a percent without the sign.

        The digits are the decimals printed, those needed, and the shift of the scale.
        """
        cells, numbers, digits, is_percent, is_unsigned = record.cells, {}, None, False, False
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
                    is_unsigned = in_percent and not text.endswith("%")
            elif role in RELATIVE_ERRORS:
                in_percent = role not in self._fractions
            elif role in ERRORS and "value" not in numbers:  # errors follow their estimate unless they are marked
                follows = self._options.scale == "percent" if self._options.scale else is_percent
                in_percent = follows or text.endswith("%") or (record.block, role) in self._percent_errors
            else:
                in_percent = False
            if text.endswith("%") and not in_percent:
                raise CellError(
                    "a percentage stands where a count or measurement belongs. Name its column percent.", role
                )
            numbers[kind] = _hundredth(value / 100 if role == "variance" else value) if in_percent else value
        return numbers, digits, is_unsigned


def _are_fractions(grid: Grid, records: list[Record], role: str, options: Options, account: Account) -> bool:
    """Whether relative errors are fractions, as programs write them, and not percents, as agencies print them."""
    if not (own := [record for record in records if role in record.cells]):
        return False
    place = own[0].block.places.get(role)
    is_marked = (place is not None and stated_scale(grid.names[place])) or own[0].cells[role].endswith("%")
    # Half a percent would need a sample of some 100,000, and a fraction of a half would make most estimates useless.
    is_small = median(magnitude(record.cells[role]) or 0 for record in own) < 0.5
    found = is_small and not is_marked and not (role == "rse" and role in options.columns)
    cure = f" If they are percents, set {setting('columns', {'rse': grid.mention(place)})}." if found and place else ""
    account.reading.append(f"Relative errors: {'fractions' if found else 'percents'} of the estimate.{cure}")
    return found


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
        account.notes.append(f"{doubt}. If the decimal mark is a comma, set the option {setting('decimal', ',')}.")
    return "."
