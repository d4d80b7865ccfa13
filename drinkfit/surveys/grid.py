"""Text or a DataFrame as rows of cleaned cells under a header."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, takewhile
from numbers import Real

import pandas as pd

from drinkfit.errors import InputError, shorten

MAX_ROWS = 200_000
MAX_COLUMNS = 500
MAX_CELLS = 5_000_000
_MAX_TITLE_LINES = 50
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u00ad\u200b\u200e\u200f\ufeff]")

Row = tuple[int, list[str]]
HeaderTest = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Grid:
    """A header and the numbered rows below it. A DataFrame has no delimiter."""

    source: str
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str | None

    @property
    def unit(self) -> str:
        """What the numbers of the rows count."""
        return "line" if self.delimiter else "row"

    def error(self, line: int, problem: str, place: int | None = None) -> InputError:
        """Return an error at a row, naming the column unless the problem begins with its header."""
        name = "" if place is None else self.header[place]
        column = f", column '{shorten(name, 40)}'" if name and not problem.startswith(f"{name} ") else ""
        where = f"{self.unit} {line}" if line else "header"
        return InputError(f"{self.source}, {where}{column}: {problem}")


def grid_from_text(text: str, source: str, is_header: HeaderTest) -> Grid:
    """Find the delimiter and the header: the first row that passes `is_header`."""
    if not text.strip():
        raise InputError(f"{source}: the file is empty. It needs a header and a row for each observation.")
    _check_size(source, rows=text.count("\n"))
    faults = []
    for delimiter in ",;\t|":
        rows = _split(text, delimiter, source)
        top = takewhile(lambda row: row[0] <= _MAX_TITLE_LINES + 1, rows)
        try:
            line, header = next((row for row in top if is_header(row[1])), (0, []))
        except InputError as error:  # it may only be the wrong delimiter
            faults.append(error)
            continue
        if header:
            _check_size(source, cells=text.count(delimiter))
            return Grid(source, header, line, list(rows), delimiter)
    raise faults[0] if faults else _no_header(source, text.strip().partition("\n")[0])


def grid_from_frame(frame: pd.DataFrame, source: str, is_header: HeaderTest, decimal: str) -> Grid:
    """Take a DataFrame's cells as text, with named index levels as columns. Its rows are numbered from 1."""
    _check_size(source, rows=len(frame), columns=frame.shape[1], cells=frame.size)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    header = [_clean(str(name)) for name in frame.columns]
    if not is_header(header):
        raise _no_header(source, ", ".join(header))
    rows = ([_as_text(cell, decimal) for cell in row] for row in frame.itertuples(index=False, name=None))
    return Grid(source, header, 0, list(enumerate(rows, 1)), None)


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    # The added empty line is a row of its own unless an open quote swallows it.
    reader = csv.reader(chain(io.StringIO(text), ["\n"]), delimiter=delimiter, skipinitialspace=True)
    line, end = 1, text.count("\n") + (not text.endswith("\n"))
    try:
        for cells in reader:
            if cells and reader.line_num > end:
                raise csv.Error("a quote is never closed")
            _check_size(source, columns=len(cells))
            yield line, [_clean(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check the quotes from this line on.") from None


def _as_text(cell: object, decimal: str) -> str:
    if pd.isna(cell) is True:
        return ""
    return str(cell).replace(".", decimal) if isinstance(cell, Real) else _clean(str(cell))


def _clean(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def _check_size(source: str, **sizes: int) -> None:
    for what, limit in (("rows", MAX_ROWS), ("columns", MAX_COLUMNS), ("cells", MAX_CELLS)):
        if sizes.get(what, 0) > limit:
            raise InputError(f"{source} has more than {limit:,} {what}. Keep those to be fitted.")


def _no_header(source: str, first: str) -> InputError:
    return InputError(
        f"{source}: no header names both a time (time, year or period) and a measurement (cases, prevalence, "
        'percent or value). Rename the columns, or set the option columns = { time = "...", percent = "..." }. '
        f"It begins:\n    {shorten(first)}"
    )
