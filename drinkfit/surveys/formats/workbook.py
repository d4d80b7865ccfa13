"""One sheet of an xlsx, xls or ods workbook as rows of text."""

import io
import warnings
import zipfile
from itertools import islice

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Row, check_size, width_of
from drinkfit.surveys.formats.header import TOP_ROWS, find_header
from drinkfit.surveys.formats.sheets import Sheet, check_archive
from drinkfit.surveys.options import Options, setting

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as a workbook does, whatever its name."""
    return content.startswith((_ZIP, _COMPOUND_FILE))


def workbook_rows(content: bytes, source: str, options: Options, account: Account) -> list[Row]:
    """Read the chosen sheet, or the only one with a table."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheet = _chosen(_sheets(content, source, options.decimal or "."), source, options)
            account.reading.append(f"Sheet: '{sheet.title}'{', which is hidden' * sheet.is_hidden}.")
            list(islice(sheet.merged(), 1))  # this may show at once that the sheet is too large
            rows = _rows(sheet, source, None)
            _fill_merged(rows, sheet, source)
            return rows
    except (InputError, ImportError):
        raise
    except Exception as error:  # a damaged file fails in a library, zipfile or the XML parser, in many ways
        raise InputError(
            f"{source}: this is not an xlsx, xls or ods workbook that can be read ({shorten(error, 80)}). "
            "Save it again as xlsx or CSV, without a password."
        ) from None


def _sheets(content: bytes, source: str, decimal: str) -> list[Sheet]:
    """Import only the library that this file needs."""
    if content.startswith(_COMPOUND_FILE):
        from drinkfit.surveys.formats import xls

        return xls.read_sheets(content, source, decimal)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, source)
        is_open_document = "content.xml" in archive.namelist()
    if is_open_document:
        from drinkfit.surveys.formats import ods

        return ods.read_sheets(content, source, decimal)
    from drinkfit.surveys.formats import xlsx

    return xlsx.read_sheets(content, source, decimal)


def _chosen(sheets: list[Sheet], source: str, options: Options) -> Sheet:
    names = [sheet.title for sheet in sheets]
    if options.sheet is None:
        shown = [sheet for sheet in sheets if not sheet.is_hidden] or sheets
        tables = [sheet for sheet in shown if shown[1:] and _has_table(_rows(sheet, source, TOP_ROWS), options)]
        if len(tables) < 2:
            return (tables or shown)[0]
        raise InputError(
            f"{source}: several sheets hold a table: {quoted((sheet.title for sheet in tables), 400)}. "
            f"Choose one, as in {setting('sheet', tables[0].title)}."
        )
    wanted = str(options.sheet).strip().casefold()
    for known in ([name.strip().casefold() for name in names], [str(place + 1) for place in range(len(names))]):
        if wanted in known:
            return sheets[known.index(wanted)]
    raise InputError(f"{source} has no sheet '{shorten(options.sheet, 40)}'. Choose from: {quoted(names, 400)}.")


def _has_table(top: list[Row], options: Options) -> bool:
    """Whether rows are more than a list of contents or of notes, whose only numbers count them."""
    header = find_header(top, options)
    if header is None or header.merit[0] > 0:
        return header is not None
    body = ([cell for cell in row[1:] if cell] for _, row in top[header.last + 1 :])
    return any(cell[0].isdigit() and len(cell) < 30 for cells in body for cell in cells)


def _rows(sheet: Sheet, source: str, most: int | None) -> list[Row]:
    rows, size = [], 0
    for line, texts in islice(sheet.rows(), most):
        size += len(texts)
        check_size(source, cells=size)
        if width := width_of(texts):
            check_size(source, rows=line - 1, columns=width)
            rows.append((line, texts[:width]))
    width = max((len(texts) for _, texts in rows), default=0)
    check_size(source, cells=width * len(rows))
    return [(line, texts + [""] * (width - len(texts))) for line, texts in rows]


def _fill_merged(rows: list[Row], sheet: Sheet, source: str) -> None:
    """Repeat a cell in each row that it is merged down over."""
    by_line, size = dict(rows), 0
    for column, first, last in sheet.merged():
        if column <= len(by_line.get(first, [])):
            lines = range(first + 1, min(last, rows[-1][0]) + 1)
            size += len(lines)
            check_size(source, cells=size)
            for line in filter(by_line.__contains__, lines):
                by_line[line][column - 1] = by_line[first][column - 1]
