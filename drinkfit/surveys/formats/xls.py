"""The sheets of an Excel 97-2003 workbook, through xlrd."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd

from drinkfit.surveys.formats.grid import Row
from drinkfit.surveys.formats.sheets import Sheet, cell_text


def read_sheets(content: bytes, source: str, decimal: str) -> list[Sheet]:
    """Return the worksheets. Formulas give their saved results."""
    # xlrd would otherwise print its remarks among the results, and read every sheet at once.
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    return [
        Sheet(title, bool(hidden), partial(_rows, book, index, decimal), partial(_merged, book, index))
        for index, (title, hidden) in enumerate(zip(book.sheet_names(), book._sheet_visibility, strict=False))
    ]


def _rows(book: Any, index: int, decimal: str) -> Iterator[Row]:
    for line, cells in enumerate(book.sheet_by_index(index).get_rows(), 1):
        yield line, [_text(book, cell, decimal) for cell in cells]


def _text(book: Any, cell: Any, decimal: str) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is a small number
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "", decimal)
    shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    value = xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
    return cell_text(value, (shown and shown.format_str) or "", decimal)


def _merged(book: Any, index: int) -> list[tuple[int, int, int]]:
    return [(column + 1, first + 1, end) for first, end, column, _ in book.sheet_by_index(index).merged_cells]
