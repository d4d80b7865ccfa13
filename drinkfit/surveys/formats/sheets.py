"""What the readers of workbooks share: a sheet, the text of a formatted number, and the limits of an archive."""

import datetime
import re
import zipfile
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from drinkfit.base.errors import InputError
from drinkfit.surveys.formats.grid import as_text

MAX_UNPACKED_BYTES = 100_000_000
MAX_PARTS = 2_000


class Sheet(NamedTuple):
    """A sheet whose cells are read only when they are asked for."""

    title: str
    is_hidden: bool
    rows: Callable[[], Iterable[tuple[int, list[str]]]]  # each with its number
    merged: Callable[[], Iterable[tuple[int, int, int]]]  # column, first row and last row, all from 1


def cell_text(value: object, number_format: str, decimal: str) -> str:
    """Write a cell with the percent sign and the final zeros that its format shows, and with all its digits."""
    if isinstance(value, datetime.date) and re.fullmatch(r"(?i)y+(?:;@)?", number_format):
        return str(value.year)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else as_text(value, decimal).removesuffix(" 00:00:00")
    factor, places, sign = _shown(number_format)
    return (padded(value * factor, places) + sign).replace(".", decimal)


def padded(value: float, places: int) -> str:
    """Write a number with at least so many decimals."""
    is_year = 1800 <= value <= 2200 and value % 1 == 0
    is_exact = abs(round(value, places) - value) <= 1e-7 * abs(value)  # but for the noise of single precision
    return f"{value:.{places}f}" if 0 < places <= 15 and is_exact and not is_year else f"{value:.15g}"


@lru_cache(1024)
def _shown(number_format: str) -> tuple[int, int, str]:
    """Return the factor by which a format shows a number, its decimals, and its percent sign."""
    first = re.sub(r"\[[^\]]*\]|[_*].", "", number_format).partition(";")[0]
    digits = re.sub(r'"[^"]*"|\\.', "", first)  # without its literal text
    zeros = None if "e" in digits.lower() else re.search(r"\.(0+)", digits)
    return 100 if "%" in digits else 1, len(zeros[1]) if zeros else 0, "%" * ("%" in first)


def check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse a zipped workbook that would take too much memory."""
    parts = archive.infolist()
    if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes or {MAX_PARTS:,} parts. "
            "Save the one sheet that is needed as CSV."
        )
    for part in parts:
        with archive.open(part) as file:
            start = file.read(4096) if part.filename.endswith((".xml", ".rels")) else b""
        if re.search(rb"<!DOCTYPE[^>]*\[", start):
            raise InputError(f"{source} declares XML entities, which no spreadsheet does. Save it again as CSV.")
