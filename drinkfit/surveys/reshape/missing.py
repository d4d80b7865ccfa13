"""Codes for missing values: those that the user declares, and those that look like one."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import SIGNS, holds_number, is_missing, limits, readings
from drinkfit.surveys.formats.grid import Grid, as_text
from drinkfit.surveys.layout.columns import time_place
from drinkfit.surveys.names import label_role, split_header
from drinkfit.surveys.options import Options, listed

_NO_VALUE = ".."
_SENTINEL = re.compile(r"(?:-(?:(\d)\1+|9+\d)|9{2,}[6-9]|8{4,}|7{4,})(?:[.,](?:0*|9+))?%?")


def without_codes(grid: Grid, options: Options, account: Account) -> Grid:
    """Empty the cells that hold a declared code. A label or a time that is spelled like one stays."""
    if options.missing is None:
        return grid
    codes = [as_text(code, ".") for code in listed(options.missing)]
    texts = {code.casefold() for code in codes}
    numbers = {number for code in codes if (number := readings(code).get(".")) is not None}

    @cache
    def is_code(cell: str) -> bool:
        return bool(cell) and (cell.casefold() in texts or (not numbers.isdisjoint(_values(cell, options.decimal))))

    time = time_place(grid, options)
    places = [place for place in range(len(grid.header)) if place != time and _holds_data(grid, place, is_code)]
    rows, found = [(line, list(row)) for line, row in grid.rows], 0
    for _, row in rows:
        for place in places:
            if is_code(row[place]):
                row[place], found = _NO_VALUE, found + 1
    account.reading.append(f"Missing values: {found:,} cell{'s' * (found != 1)} with {quoted(codes)}.")
    return replace(grid, rows=rows)


def _values(cell: str, decimal: str | None) -> list[float]:
    """Return a cell's number, unless it can be read in two ways."""
    found = readings(cell)
    if decimal is not None:
        return [found[decimal]] if decimal in found else []
    return list(found.values()) if len(set(found.values())) == 1 or re.fullmatch(r"-\d+\.0+", cell) else []


def _holds_data(grid: Grid, place: int, is_code: Callable[[str], bool]) -> bool:
    if label_role(grid.names[place], whole=True):
        return False
    others = [cell for cell in grid.samples[place] if not is_code(cell)]
    if not others:
        return place > 0 or bool(split_header(grid.names[place])[1])
    return 2 * sum(bool(holds_number(cell) or (place and limits(cell))) for cell in others) >= len(others)


def is_sentinel(cell: str) -> bool:
    """Whether a number is of the kind that stands for no value, such as -99, -6666 or 999."""
    return bool(_SENTINEL.fullmatch(cell.translate(SIGNS)))


def is_word(cell: str) -> bool:
    """Whether a cell among numbers holds a letter or a few words in the place of one."""
    return len(cell) <= 40 and not is_missing(cell) and not re.search(r"\d", cell)
