"""A file or a DataFrame as a Grid, in the format that its content shows."""

import gzip
import io
import zlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from drinkfit.base.errors import InputError
from drinkfit.base.files import decode_text, read_bytes
from drinkfit.surveys.account import Account
from drinkfit.surveys.formats.grid import Grid, frame_rows
from drinkfit.surveys.formats.jsonfile import is_json, json_grid
from drinkfit.surveys.formats.markdown import is_markdown, markdown_rows
from drinkfit.surveys.formats.table import grid_from_rows, grid_from_text
from drinkfit.surveys.formats.workbook import is_workbook, workbook_rows
from drinkfit.surveys.options import Options

MAX_BYTES = 50_000_000


def read_grid(source: Path | pd.DataFrame, name: str, options: Options, account: Account) -> Grid:
    """Return the table in a source, which messages call `name`."""
    if isinstance(source, pd.DataFrame):
        _check_no_sheet(name, options)
        return grid_from_rows(frame_rows(source, name, options.decimal or "."), name, "row", options, account)
    content = read_bytes(source, max_bytes=MAX_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unzipped(content, name)
    if is_workbook(content):
        return grid_from_rows(workbook_rows(content, name, options, account), name, "row", options, account)
    text = decode_text(content, source, options.encoding)
    if is_json(text) or (text.strip() and name.lower().endswith((".json", ".jsonl"))):
        return json_grid(text, name, options, account)
    if is_markdown(text):
        grid = grid_from_rows(markdown_rows(text, name, options), name, "line", options, account)
        return replace(grid, delimiter="|")
    _check_no_sheet(name, options)
    return grid_from_text(text, name, options, account)


def _check_no_sheet(name: str, options: Options) -> None:
    if options.sheet is not None:
        raise InputError(f"{name} has no sheets. Leave out the option sheet.")


def _unzipped(content: bytes, name: str) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: this gzip file is damaged ({error}). Download it again.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {MAX_BYTES:,} bytes. Trim or split it.")
    return content
