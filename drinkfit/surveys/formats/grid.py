"""Rows of cleaned cells, from text or a DataFrame, and the limits of their size."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from numbers import Real

import pandas as pd

from drinkfit.base.errors import InputError, shorten

MAX_ROWS = 200_000
_LIMITS = {"rows": MAX_ROWS, "columns": 500, "cells": 5_000_000}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u00ad\u200b\u200e\u200f\ufeff]")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """A header, the numbered rows below it and the titles above. Only text has a delimiter."""

    source: str
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str | None
    unit: str  # what the numbers of the rows count
    titles: list[str]
    is_tidy: bool  # the header names a time and a measurement as a tidy table does
    corner: str = ""  # what the headers stand for, from a cell such as time\geo

    def error(self, line: int, problem: str, place: int | None = None) -> InputError:
        """Return an error at a row, naming the column unless the problem begins with its header."""
        name = "" if place is None else self.header[place]
        column = f", column '{shorten(name, 40)}'" if name and not problem.startswith(f"{name} ") else ""
        where = f"{self.unit} {line}" if line else "header"
        return InputError(f"{self.source}, {where}{column}: {problem}")


def text_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """Split text into rows, each with the line on which it begins."""
    # The added empty line is a row of its own unless an open quote swallows it.
    reader = csv.reader(chain(io.StringIO(text), ["\n"]), delimiter=delimiter, skipinitialspace=True)
    line, end = 1, text.count("\n") + (not text.endswith("\n"))
    try:
        for cells in reader:
            if cells and reader.line_num > end:
                raise csv.Error("a quote is never closed")
            check_size(source, columns=len(cells))
            yield line, list(map(clean, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check the quotes from this line on.") from None


def frame_rows(frame: pd.DataFrame, source: str, decimal: str) -> list[Row]:
    """Take a DataFrame's cells as text, with named index levels as columns. Its header is row 0."""
    check_size(source, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    names = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    header = [clean(" ".join(as_text(part, ".") for part in name)) for name in names]
    rows = ([as_text(cell, decimal) for cell in row] for row in frame.itertuples(index=False, name=None))
    return [(0, header), *enumerate(rows, 1)]


def as_text(cell: object, decimal: str) -> str:
    """Write a cell that has a type as a text file would have it."""
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, Real):
        return "" if cell != cell else str(cell).removesuffix(".0").replace(".", decimal)
    return "" if pd.isna(cell) is True else clean(str(cell))


@lru_cache(1 << 15)
def clean(cell: str) -> str:
    """Remove invisible characters and surplus spaces."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    return " ".join(cell.split())


def check_size(source: str, **sizes: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for what, size in sizes.items():
        if size > _LIMITS[what]:
            raise InputError(f"{source} has more than {_LIMITS[what]:,} {what}. Keep those to be fitted.")
