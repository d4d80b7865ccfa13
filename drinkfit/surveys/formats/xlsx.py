"""The sheets of an xlsx workbook, through openpyxl."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from drinkfit.surveys.formats.grid import Row, check_size
from drinkfit.surveys.formats.sheets import Sheet, cell_text

_SHEET_ROWS = 1_048_576  # the most that the format allows
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


def read_sheets(content: bytes, source: str, decimal: str) -> list[Sheet]:
    """Return the worksheets. Formulas give their saved results."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return [
        Sheet(s.title, s.sheet_state != "visible", partial(_rows, s, decimal), partial(_merged, s, content, source))
        for s in book.worksheets
    ]


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # the stated ones may be wrong
    for line, cells in enumerate(islice(sheet.iter_rows(), _SHEET_ROWS), 1):
        yield line, ["" if c.value is None else cell_text(c.value, c.number_format or "", decimal) for c in cells]


def _merged(sheet: Any, content: bytes, source: str) -> Iterator[tuple[int, int, int]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(sheet._worksheet_path)  # a sheet that is read as a stream does not list its merged cells
    check_size(source, cells=xml.count(b"<c "), rows=xml.count(b"</c></row>") - 1)  # sooner than by reading them
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        if column and first and last:
            yield column, first, last
