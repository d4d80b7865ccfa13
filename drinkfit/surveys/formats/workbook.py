"""One sheet of an xlsx workbook as rows of text."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Row, as_text, check_size
from drinkfit.surveys.formats.header import TOP_ROWS, find_header
from drinkfit.surveys.options import Options, setting

MAX_UNPACKED_BYTES = 100_000_000
MAX_PARTS = 2_000
_SHEET_ROWS = 1_048_576  # the most that the format allows
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


def workbook_rows(content: bytes, source: str, options: Options, account: Account) -> list[Row]:
    """Read the chosen sheet, or the only one with a table. Formulas give their saved results."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_archive(archive, source)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheet = _chosen(book.worksheets, source, options)
            account.reading.append(f"Sheet: '{sheet.title}'.")
            xml = archive.read(sheet._worksheet_path)  # to count its cells quickly, and for its merged cells
            check_size(source, cells=xml.count(b"<c "), rows=xml.count(b"</c></row>") - 1)
            rows = _rows(sheet, source, options.decimal or ".", _SHEET_ROWS)
            _fill_merged(rows, xml, source)
            return rows
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in openpyxl, zipfile or the XML parser, in many ways
        raise InputError(
            f"{source}: this is not an xlsx workbook that can be read ({shorten(error, 80)}). "
            "Save it again as xlsx or CSV."
        ) from None


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    parts = archive.infolist()
    if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes or {MAX_PARTS:,} parts. "
            "Save the one sheet that is needed as CSV."
        )
    for part in parts:
        with archive.open(part) as file:
            if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in file.read(4096):
                raise InputError(f"{source} declares XML entities, which no spreadsheet does. Save it again as CSV.")


def _chosen(sheets: list[Any], source: str, options: Options) -> Any:
    names = [sheet.title for sheet in sheets]
    if options.sheet is None:
        tables = [s for s in sheets if sheets[1:] and find_header(_rows(s, source, ".", TOP_ROWS), options.columns)]
        if len(tables) < 2:
            return (tables or sheets)[0]
        raise InputError(
            f"{source}: several sheets hold a table: {quoted((sheet.title for sheet in tables), 400)}. "
            f"Choose one, as in {setting('sheet', tables[0].title)}."
        )
    wanted = str(options.sheet).strip().casefold()
    for known in ([name.strip().casefold() for name in names], [str(place + 1) for place in range(len(names))]):
        if wanted in known:
            return sheets[known.index(wanted)]
    raise InputError(f"{source} has no sheet '{shorten(options.sheet, 40)}'. Choose from: {quoted(names, 400)}.")


def _rows(sheet: Any, source: str, decimal: str, most: int) -> list[Row]:
    sheet.reset_dimensions()  # the stated ones may be wrong
    rows, size = [], 0
    for line, cells in enumerate(islice(sheet.iter_rows(), most), 1):
        size += len(cells)
        check_size(source, cells=size)
        texts = [_text(cell, decimal) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            check_size(source, rows=line - 1, columns=len(texts))
            rows.append((line, texts))
    width = max((len(texts) for _, texts in rows), default=0)
    check_size(source, cells=width * len(rows))
    return [(line, texts + [""] * (width - len(texts))) for line, texts in rows]


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return as_text(value, decimal)
    shown = re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or "")  # without its literal text
    if "%" in shown:
        return f"{value * 100:.15g}%".replace(".", decimal)
    return f"{value:.15g}".replace(".", decimal)


def _fill_merged(rows: list[Row], xml: bytes, source: str) -> None:
    """Repeat a cell in each row that it is merged down over."""
    from openpyxl.utils import range_boundaries

    by_line, size = dict(rows), 0
    for reference in _MERGED.findall(xml):
        column, first, _, last = range_boundaries(reference.decode())
        if column and first and last and column <= len(by_line.get(first, [])):
            lines = range(first + 1, min(last, rows[-1][0]) + 1)
            size += len(lines)
            check_size(source, cells=size)
            for line in by_line.keys() & lines:
                by_line[line][column - 1] = by_line[first][column - 1]
