"""A dimension's contact matrix: inline, from a file, or by an assortativity."""

import csv
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.files import read_text
from drinkfit.model.document import Document, Key
from drinkfit.model.parser import normalise
from drinkfit.model.strata.labels import level_named

MAX_BYTES = 250_000
_MAX_LINES = 1000
_FORMS = (
    'Write a matrix such as [[0.7, 0.3], [0.1, 0.9]], { file = "contact.csv" }, { assortativity = 0.5 } or '
    '"proportional".'
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,2})? ?%?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_NUMBERED = re.compile(r"(?:[VX]|\[,?)?([0-9]{1,3})(?:,?\])?")  # as R and pandas label what has no names

_Row = tuple[int, list[str]]


def read_contact(document: Document, key: Key, levels: Sequence[str], folder: Path) -> Any:
    """Return the rows of a matrix as formulas, or a table with an `assortativity`."""
    given = document.get(key)
    if hasattr(given, "columns") and hasattr(given, "to_csv"):  # a DataFrame, whose labels count
        return _matrix(given.to_csv(), f"the contact matrix of {key[1]}", levels)
    if hasattr(given, "tolist"):
        return read_contact(_holding(key, given.tolist(), document.source), key, levels, folder)
    if given == "proportional":
        return {"assortativity": "0"}
    if isinstance(given, Mapping) and len(document.table(key, ("file", "assortativity"))) == 1:
        if "assortativity" in given:
            return {"assortativity": document.formula((*key, "assortativity"))}
        key, given = (*key, "file"), given["file"]
    if isinstance(given, str | Path):
        path = folder / str(given).replace("\\", "/")
        try:
            text = read_text(path, max_bytes=MAX_BYTES)
        except InputError as error:
            document.fail(key, f"{error} {_FORMS * (not path.suffix)}".strip())
        return _matrix(text, str(path), levels)
    if not isinstance(given, list | tuple):
        document.fail(key, _FORMS)
    size = len(levels)
    if len(given) != size or not all(isinstance(row, list | tuple) and len(row) == size for row in given):
        document.fail(key, f"the matrix needs {size} rows of {size} entries, one for each level. {_FORMS}")
    return [[document.formula((*key, i, j)) for j in range(size)] for i in range(size)]


def _holding(key: Key, value: Any, source: str) -> Document:
    for part in reversed(key):
        value = {part: value}
    return Document(value, source)


def _matrix(text: str, source: str, levels: Sequence[str]) -> list[list[str]]:
    """Read a square table of numbers, which may have the levels above it and to its left, in any order."""
    size = len(levels)
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{source} has more than {_MAX_LINES:,} lines. Keep only the matrix in it.")
    tables = {
        delimiter: _trimmed(_matrix_columns(_rows(text, delimiter), levels)) for delimiter in ("\t", ";", ",", "|", " ")
    }
    delimiter = max(tables, key=lambda d: sum(sum(map(_is_number, cells)) for _, cells in tables[d] if len(cells) > 1))
    rows = tables[delimiter]
    numeric = [place for place, (_, cells) in enumerate(rows) if _holds_numbers(cells, size)]
    if len(numeric) == size + 1 and _order(rows[numeric[0]][1][-size:], levels):
        numeric = numeric[1:]  # the header is numbers too
    if len(numeric) != size:
        raise InputError(
            f"{source} has {len(numeric)} row(s) of numbers for {size} levels: {shorten(', '.join(levels))}. "
            "Give a square table, with a row and a column for each."
        )
    body = [rows[place] for place in numeric]
    is_labelled = any(len(cells) > size for _, cells in body) or not any(_is_number(cells[0]) for _, cells in body)
    width = size + is_labelled
    for line, cells in body:
        if len(cells) != width:
            raise InputError(
                f"{source}, line {line}: a row needs {size} numbers, after its level if the rows are labelled. "
                "Correct it, and write 0 for no contact."
            )
    down = _placed(body[0][0], [cells[0] for _, cells in body], levels, source) if is_labelled else None
    line, above = rows[numeric[0] - 1] if numeric[0] else (0, [])
    is_header = len(above) in (size, size + 1) and (delimiter != " " or any(level_named(x, levels) for x in above))
    if len(above) > 1 and not is_header and any(level_named(cell, levels) for cell in above) and delimiter != " ":
        raise InputError(f"{source}, line {line}: the header needs the {size} levels. Correct it, or remove it.")
    across = _placed(line, above[-size:], levels, source) if is_header and size > 1 else None
    # Labels on one side alone give the order of both.
    row_order, column_order = down or across or range(size), across or down or range(size)
    has_points = any("." in cell for _, cells in body for cell in cells[-size:])
    values = [
        [_value(cell, f"{source}, line {line}", has_points, delimiter) for cell in cells[-size:]]
        for line, cells in body
    ]
    return [[values[i][j] for j in column_order] for i in row_order]


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Return the lines that hold anything but a comment."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        cells: list[str] = []
        with suppress(csv.Error):
            spaced = " ".join(line.split()) if delimiter == " " else line
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
        cells = [" ".join(normalise(re.sub("[\u200b\u200e\u200f\ufeff\u00ad]", "", cell)).split()) for cell in cells]
        if any(cells) and not line.startswith("# "):
            rows.append((number, cells))
    return rows


def _matrix_columns(rows: list[_Row], levels: Sequence[str]) -> list[_Row]:
    """Put a column of levels first, wherever it stands, and leave out those that are empty or hold remarks."""
    table = [cells for _, cells in rows if sum(map(bool, cells)) > 1]
    if len({len(cells) for cells in table}) != 1:
        return rows
    columns = list(zip(*table, strict=True))
    idle = [k for k, column in enumerate(columns) if not any(column)]
    texts = [k for k, column in enumerate(columns) if k not in idle and not any(map(_is_number, column))]
    labels = [k for k in texts if _order(columns[k][-len(levels) :], levels)][:1]
    if labels and len(table) > len(levels):  # with a header, a column of text is known not to be a level's
        idle += [k for k in texts if k not in labels and not level_named(columns[k][0], levels)]
    kept = [*labels, *(k for k in range(len(columns)) if k not in (*idle, *labels))]
    return [(line, [cells[k] for k in kept] if cells in table else cells) for line, cells in rows]


def _trimmed(rows: list[_Row]) -> list[_Row]:
    """Return the rows without the empty cells at their ends."""
    spans = [[place for place, cell in enumerate(cells) if cell] or [0] for _, cells in rows]
    return [(line, cells[span[0] : span[-1] + 1]) for (line, cells), span in zip(rows, spans, strict=True)]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _holds_numbers(cells: Sequence[str], size: int) -> bool:
    """Whether a row belongs to the matrix, even if it is faulty, and is neither a title nor a header."""
    return len(cells) >= min(size, 2) and 2 * sum(map(_is_number, cells)) >= max(len(cells) - 1, 1)


def _order(labels: Sequence[str], levels: Sequence[str]) -> list[int] | None:
    """Return the place of each level among the labels."""
    named = [level_named(label, levels) for label in labels]
    if set(named) == set(levels):
        return [named.index(level) for level in levels]
    numbers = [int(found[1]) if (found := _NUMBERED.fullmatch(label)) else None for label in labels]
    is_numbered = numbers in (list(range(len(levels))), list(range(1, len(levels) + 1)))
    return list(range(len(levels))) if is_numbered else None


def _placed(line: int, labels: Sequence[str], levels: Sequence[str], source: str) -> list[int]:
    if (order := _order(labels, levels)) is not None:
        return order
    if stray := [label for label in labels if not level_named(label, levels)]:
        problem = f"'{shorten(stray[0], 40)}' is not a level. {suggest(stray[0], levels)}"
    else:
        problem = "a level is named twice."
    raise InputError(
        f"{source}, from line {line}: {problem} Label the rows and columns with the levels, or leave the labels out "
        "to take them in order."
    )


def _value(cell: str, place: str, has_points: bool, delimiter: str) -> str:
    if not _is_number(cell):
        raise InputError(f"{place}: '{shorten(cell, 40)}' is not a number. Correct it, and write 0 for no contact.")
    if "," in cell and (has_points or (delimiter == "," and _THOUSANDS.fullmatch(cell))):
        raise InputError(f"{place}: the comma in '{cell}' may mark decimals or thousands. Write it with a point.")
    value = float(cell.removesuffix("%").replace(",", ".")) / (100 if cell.endswith("%") else 1)
    if not 0 <= value < 1e100:
        raise InputError(f"{place}: contacts cannot be {shorten(cell, 40)}. Correct it.")
    return repr(value)
