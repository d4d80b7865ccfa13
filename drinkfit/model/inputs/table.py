"""An input's times and values from a saved table: delimited text, or a workbook."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.base.files import decode_text, read_bytes
from drinkfit.model.inputs.dates import iso_dates

MAX_POINTS = 100_000
OPTIONS = ("column", "time", "sheet", "decimal", "encoding")
_MAX_BYTES = 20_000_000
_MAX_COLUMNS = 500
_TOP_ROWS = 60  # among which the header is looked for
_TIME_NAMES = ("date", "time", "t", "time period", "period", "day", "week", "month", "quarter", "year")
_MISSING = re.compile(r"|[-–—:.]+|#?n/?a|n\.a\.|nan|null|none", re.IGNORECASE)
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\ufeff]")

Row = tuple[int, list[str]]


def read_table(path: Path, name: str, options: Mapping[str, Any]) -> tuple[list[Any], list[float]]:
    """Return the times, as numbers or as ISO dates, and the values, in the order of the file."""
    content = read_bytes(path, max_bytes=_MAX_BYTES)
    wanted, decimal = _key(options.get("column", name)), options.get("decimal")
    if content.startswith(b"PK\x03\x04"):
        rows = _sheet_rows(content, path, options.get("sheet"), wanted)
    elif "sheet" in options:
        raise InputError(f"{path} has no sheets. Leave out sheet.")
    else:
        rows = _text_rows(decode_text(content, path, options.get("encoding")), path, wanted)
    if len(rows) > MAX_POINTS + _TOP_ROWS:
        raise InputError(f"{path} has more than {MAX_POINTS:,} rows. Keep those that are needed.")
    top = _header_place(rows, wanted)
    if top is None:
        raise InputError(f"{path} has no header above its numbers. Begin it with a line such as time,{name}.")
    header = rows[top][1]
    when, what = _columns(header, path, name, options)

    body = [(line, cells + [""] * (len(header) - len(cells))) for line, cells in rows[top + 1 :] if cells != header]
    while body and not any(_is_figure(body[-1][1][place]) for place in (when, what)):  # notes below the table
        body.pop()
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(f"{path}, line {line}: there are more cells than headers. Quote numbers with commas.")
    if gaps := [line for line, cells in body if _MISSING.fullmatch(cells[what])]:
        warn(f"{path}: {len(gaps)} row(s) without a value of {name} are left out, the first at line {gaps[0]}.")
    body = [(line, cells) for line, cells in body if not _MISSING.fullmatch(cells[what])]
    if not body:
        raise InputError(f"{path}: the column '{shorten(header[what], 40)}' has no numbers. Choose another.")
    times, values = ([(line, cells[place]) for line, cells in body] for place in (when, what))
    if _key(header[when]) == "date" and all(re.fullmatch(r"[2-6]\d{4}(?:[.,]\d*)?", cell) for _, cell in times):
        raise InputError(f"{path}: dates such as {times[0][1]} are a spreadsheet's day numbers. Format them as dates.")
    return _times(times, path, decimal), _numbers(values, path, decimal, "a number")


def _is_figure(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−']?[.,]?\d[\d.,:/ 'eEQMTZ+-]*%?", cell))


def _clean(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def _key(header: str) -> str:
    return _clean(header.replace("_", " ")).casefold()


def _text_rows(text: str, path: Path, wanted: str) -> list[Row]:
    """Split text by the delimiter that shows the wanted column, or else gives the widest header."""

    def split(delimiter: str, most: int) -> list[Row]:
        source = text.replace("\t", " ") if delimiter == " " else text
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = ((reader.line_num, list(map(_clean, cells))) for cells in reader)
            return list(islice(((line, c) for line, c in rows if any(c) and not c[0].startswith("#")), most))
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Check the quotes.") from None

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        rows = split(delimiter, _TOP_ROWS)
        top = _header_place(rows, wanted)
        header = [] if top is None else rows[top][1]
        return bool(header) and delimiter != " ", wanted in map(_key, header), len(header)

    return split(max("\t;,| ", key=merit), MAX_POINTS + _TOP_ROWS + 1)


def _sheet_rows(content: bytes, path: Path, sheet: str | None, wanted: str) -> list[Row]:
    import openpyxl

    def text(cell: object) -> str:
        if isinstance(cell, float):
            return f"{cell:.17e}"  # which no decimal mark can make ambiguous
        return cell.isoformat() if isinstance(cell, datetime.date) else _clean("" if cell is None else str(cell))

    def rows_of(page: Any, most: int) -> list[Row]:
        page.reset_dimensions()
        found = enumerate(islice(page.iter_rows(values_only=True), most), 1)
        return [(line, cells) for line, row in found if any(cells := list(map(text, row[:_MAX_COLUMNS])))]

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 5 * _MAX_BYTES:
            raise InputError(f"{path} is too large a workbook. Save the series alone.")
        pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        titles = [page.title for page in pages]
        if sheet is not None:
            pages = [page for page in pages if _key(page.title) == _key(sheet)]
        elif len(pages) > 1:
            pages = [p for p in pages if any(wanted in map(_key, cells) for _, cells in rows_of(p, _TOP_ROWS))]
        if len(pages) != 1:
            raise InputError(f'{path}: choose its sheet by sheet = "...", from {shorten(", ".join(titles))}.')
        return rows_of(pages[0], 10 * MAX_POINTS)
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in openpyxl in many ways
        raise InputError(f"{path} cannot be read as a workbook. Save it as .xlsx or CSV.") from None


def _header_place(rows: list[Row], wanted: str) -> int | None:
    """Return the row that names the wanted column, or else the last row of words above the numbers."""
    last = None
    for place, (_, cells) in enumerate(rows[:_TOP_ROWS]):
        filled, figures = sum(map(bool, cells)), sum(map(_is_figure, cells))
        if filled >= 2 and wanted in map(_key, cells) and figures <= _is_figure(wanted):
            return place
        if filled >= 2 and not figures:
            last = place
        elif figures >= 2 and last is not None:
            break
    return last


def _columns(header: list[str], path: Path, name: str, options: Mapping[str, Any]) -> tuple[int, int]:
    """Return the places of the times and of the values."""
    keys, known = list(map(_key, header)), list(filter(None, header))

    def place(given: str) -> int:
        if keys.count(_key(given)) != 1:
            count = "several columns" if _key(given) in keys else "no column"
            raise InputError(f"{path} has {count} '{shorten(given, 40)}'. {suggest(given, known)}")
        return keys.index(_key(given))

    what = place(options["column"]) if "column" in options else place(name) if _key(name) in keys else None
    if "time" in options:
        when = place(options["time"])
    else:
        others = [i for i, key in enumerate(keys) if key and i != what]
        timed = [i for i in others if re.sub(r" ?\(.*", "", keys[i]).removesuffix("s") in _TIME_NAMES]
        if len(timed) > 1 and "date" in keys:
            timed = [keys.index("date")]
        if len(found := timed or (others[:1] if len(known) == 2 else [])) != 1:
            raise InputError(f'{path}: name its column of times by time = "...", from {shorten(", ".join(known))}.')
        when = found[0]
    if what is None:
        if len(rest := [i for i, key in enumerate(keys) if key and i != when]) != 1:
            raise InputError(f'{path}: name the column of {name} by column = "...", from {shorten(", ".join(known))}.')
        what = rest[0]
    return when, what


def _times(cells: Sequence[tuple[int, str]], path: Path, decimal: str | None) -> list[Any]:
    try:
        dates = iso_dates([cell for _, cell in cells])
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not any(dates):
        return _numbers(cells, path, decimal, "a time. Write a number or year-month-day")
    for (line, cell), date in zip(cells, dates, strict=True):
        if date is None:
            raise InputError(f"{path}, line {line}: '{shorten(cell, 40)}' is not a date. Write year-month-day.")
    return dates


def _reading(cell: str, mark: str) -> float | None:
    """Return the number in a cell if `mark` is the decimal mark, with thousands perhaps set apart."""
    text, apart = cell.replace("−", "-").replace("’", "'").removeprefix("'"), f"[{',' if mark == '.' else '.'} ']"
    whole = rf"[1-9]\d{{0,2}}(?:{apart}\d{{3}})+|\d+"
    if len(text) > 60 or not re.fullmatch(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", text):
        return None
    return float(re.sub(apart, "", text).replace(mark, "."))


def _numbers(cells: Sequence[tuple[int, str]], path: Path, decimal: str | None, kind: str) -> list[Any]:
    """Read a column under the one decimal mark that explains it all. A point is a decimal point if it can be."""
    readings = {mark: [_reading(cell, mark) for _, cell in cells] for mark in decimal or ".,"}
    whole = [numbers for numbers in readings.values() if None not in numbers]
    if not whole:
        line, cell = cells[max(numbers.index(None) for numbers in readings.values())]
        raise InputError(f"{path}, line {line}: '{shorten(cell, 40)}' is not {kind}. Correct it.")
    for (line, cell), one, other in zip(cells, whole[0], whole[-1], strict=True):
        # 1.250 beside 980 is as likely to be 1250, but beside 1.125 alone it is what it seems.
        if one != other and ("," in cell or any(re.fullmatch(r"\d{3}", text) for _, text in cells)):
            raise InputError(f'{path}, line {line}: \'{cell}\' can be read in two ways. Add decimal = "." or ",".')
        if one != other:
            break
    return whole[0]
