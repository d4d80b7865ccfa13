"""Rows of cleaned cells, from text or a DataFrame, and the limits of their size."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain, filterfalse, islice
from numbers import Real
from operator import itemgetter

import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.cells import holds_number, is_missing, limits
from drinkfit.surveys.vocabulary import header_key

MAX_ROWS = 200_000
_LIMITS = {"rows": MAX_ROWS, "columns": 500, "cells": 5_000_000}
_SAMPLE = 1000  # cells by which a column is judged
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u00ad\u200b\u200e\u200f\ufeff]")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """A header, the numbered rows below it, all of its width, and the titles above. Only text has a delimiter."""

    source: str
    header: list[str]  # as the user knows it
    names: list[str]  # as it is understood: "n" beside "N" is "cases"
    header_line: int
    rows: list[Row]
    delimiter: str | None
    unit: str  # what the numbers of the rows count
    titles: list[str]
    is_tidy: bool  # the header names a time and a measurement as a tidy table does
    corner: str = ""  # what the headers stand for, from a cell such as time\geo
    ragged: Mapping[int, int] = field(default_factory=dict)  # the lengths of rows that were padded or cut, by line
    added: int = 0  # how many of the last columns are not the file's own
    labels: Mapping[int, str] = field(default_factory=dict)  # the role of each column that is known to hold labels
    headings: tuple[int, ...] = ()  # the columns that were made from heading rows, the outermost first
    synonyms: Mapping[str, int] = field(default_factory=dict)  # other names for columns, in lower case
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by header, the label of each code
    annexes: Mapping[int, Mapping[str, Row]] = field(default_factory=dict)  # by line, the rows of its base and errors

    @cached_property
    def samples(self) -> list[list[str]]:
        """Each column's first cells that are not missing, in rows that are not mere notes."""
        rows = [row for _, row in self.rows if len(row) - row.count("") > 1]
        columns = (filter(None, map(itemgetter(place), rows)) for place in range(len(self.header)))
        return [list(islice(filterfalse(is_missing, cells), _SAMPLE)) for cells in columns]

    @cached_property
    def numeric(self) -> frozenset[int]:
        """The columns that hold mostly numbers, or numbers and a code or two such as S."""
        found = set()
        for place, cells in enumerate(self.samples):
            words = [cell for cell in cells if not holds_number(cell)]
            are_codes = len(set(words)) <= 2 and all(len(word) <= 2 and word.isalpha() for word in words)
            if len(words) < len(cells) and (2 * len(words) <= len(cells) or are_codes):
                found.add(place)
        return frozenset(found)

    def holds_intervals(self, place: int) -> bool:
        """Whether a column's cells are mostly pairs of limits."""
        cells = self.samples[place]
        return 2 * sum(map(bool, map(limits, cells))) > len(cells)

    def places(self, name: str) -> list[int]:
        """Return the columns that a user means by a header, or by a number from 1."""
        name = name.strip()
        for form in (str, str.casefold, header_key):
            if found := [place for place, cell in enumerate(self.header) if cell and form(cell) == form(name)]:
                return found
        if name.casefold() in self.synonyms:
            return [self.synonyms[name.casefold()]]
        is_place = name.isascii() and name.isdigit() and len(name) < 4 and 1 <= int(name) <= len(self.header)
        return [int(name) - 1] if is_place else []

    def mention(self, place: int) -> str:
        """Return how an option can name a column: by its header, or its number if that is not enough."""
        name = self.header[place]
        return name if "=" not in name and self.places(name)[:1] == [place] else str(place + 1)

    def with_columns(self, columns: list[tuple[str, str, list[str]]]) -> "Grid":
        """Return the grid with more columns on its right, each given by its header, its name and its cells."""
        header, names, cells = zip(*columns, strict=True)
        check_size(self.source, cells=(len(self.header) + len(columns)) * len(self.rows))
        rows = [(line, [*row, *more]) for (line, row), *more in zip(self.rows, *cells, strict=True)]
        width = len(self.header)  # so that a row that was too long stays so, and a short one lacks only its own
        ragged = {line: length + len(columns) * (length > width) for line, length in self.ragged.items()}
        wider = replace(self, header=[*self.header, *header], names=[*self.names, *names])
        return replace(wider, rows=rows, ragged=ragged, added=self.added + len(columns))

    def error(self, line: int, problem: str, place: int | None = None) -> InputError:
        """Return an error at a row, naming the column unless the problem begins with its header."""
        name = "" if place is None else self.header[place]
        column = f", column '{shorten(name, 40)}'" if name and not problem.startswith(f"{name} ") else ""
        where = f"{self.unit} {line}" if line else "header"
        return InputError(f"{self.source}, {where}{column}: {problem}")


def width_of(cells: list[str]) -> int:
    """Return a row's length without the empty cells at its end."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def squared(rows: list[Row], width: int) -> tuple[list[Row], dict[int, int]]:
    """Return the rows at one width, and the lengths of those that were too short or lost something."""
    ragged = {line: len(row) for line, row in rows if len(row) < width or (len(row) > width and any(row[width:]))}
    return [(line, row if len(row) == width else (row + [""] * width)[:width]) for line, row in rows], ragged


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
