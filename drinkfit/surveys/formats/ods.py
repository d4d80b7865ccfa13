"""The sheets of an OpenDocument spreadsheet, through odfdo."""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from odfdo import Document

from drinkfit.surveys.formats.grid import Row, check_size, clean
from drinkfit.surveys.formats.sheets import Sheet, padded


def read_sheets(content: bytes, source: str, decimal: str) -> list[Sheet]:
    """Return the tables. Formulas give their saved results."""
    document, sheets = Document(io.BytesIO(content)), []
    for table in document.body.tables:
        merged: list[tuple[int, int, int]] = []  # filled as the rows are read
        rows = partial(_rows, table, source, decimal, merged)
        sheets.append(Sheet(table.name or "", not document.get_table_displayed(table), rows, merged.__iter__))
    return sheets


def _rows(table: Any, source: str, decimal: str, merged: list[tuple[int, int, int]]) -> Iterator[Row]:
    """Spell out the rows and cells that repeat, but not the empty ones with which programs fill a sheet to its end."""
    line = 1
    for row in table.get_elements("descendant::table:table-row"):
        texts: list[str] = []
        column = 0
        for cell in row.children:
            repeats = _count(cell, "table:number-columns-repeated")
            if cell.tag == "table:table-cell" and (text := _text(cell, decimal)):
                check_size(source, columns=column + repeats)
                texts += [""] * (column - len(texts)) + [text] * repeats
                if (span := _count(cell, "table:number-rows-spanned")) > 1:
                    merged.append((column + 1, line, line + span - 1))
            column += repeats
        repeats = _count(row, "table:number-rows-repeated")
        if texts:
            yield from ((line + copy, list(texts)) for copy in range(repeats))
        line += repeats


def _count(element: Any, attribute: str) -> int:
    return max(int(element.get_attribute_string(attribute) or 1), 1)


def _text(cell: Any, decimal: str) -> str:
    """Return a cell's value, with the decimals of its text as it is shown. A comment is no part of that."""
    kind = cell.get_attribute_string("office:value-type")
    if kind == "date":
        return cell.get_attribute_string("office:date-value").removesuffix("T00:00:00")
    shown = clean(" ".join(child.inner_text for child in cell.children if child.tag == "text:p"))
    if kind not in ("float", "percentage", "currency") or shown.startswith(("#", "Err:")):
        return shown or clean(cell.get_attribute_string("office:string-value") or "")
    value = float(cell.get_attribute_string("office:value")) * (100 if kind == "percentage" else 1)
    # The decimal mark is the author's, so the digits are counted instead.
    digits = re.sub(r"\D", "", shown)
    places = len(digits) - len(f"{abs(value):.9f}".partition(".")[0])
    is_same = 0 < places <= 15 and digits == re.sub(r"\D", "", f"{value:.{places}f}")
    return padded(value, places * is_same).replace(".", decimal) + "%" * (kind == "percentage" or "%" in shown)
