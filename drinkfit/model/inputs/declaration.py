"""The [inputs] table of a model or a study."""

import datetime
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.document import Document, Key, to_number
from drinkfit.model.inputs.dates import decimal_year, iso_dates
from drinkfit.model.inputs.series import InputSeries
from drinkfit.model.inputs.table import MAX_POINTS, OPTIONS, read_table
from drinkfit.model.parser import ExpressionError, normalise

_FORM = 'Write { times = [...], values = [...] } or { file = "price.csv", column = "index" }.'


def read_input(document: Document, given: str) -> dict[str, Any]:
    """Return an entry in one form, with its numbers inside and in order: `times`, `values`, `steps`, perhaps `doc`."""
    key = ("inputs", given)
    if not isinstance(document.get(key), Mapping):
        document.fail(key, f"an input is a series. {_FORM}")
    from_file = "file" in document.get(key)
    entry = document.table(key, ("steps", "doc", *(("file", *OPTIONS) if from_file else ("times", "values", "file"))))
    if not isinstance(steps := entry.get("steps", False), bool):
        document.fail((*key, "steps"), "write true or false.")
    times, values = _from_file(document, key, normalise(given)) if from_file else _inline(document, key)
    if not np.isfinite(values).all() or not (isinstance(times[0], str) or np.isfinite(times).all()):
        document.fail(key, "a number is too large. Correct it.")
    points = sorted(zip(times, values, strict=True), key=lambda point: point[0])
    for (time, value), (following, other) in pairwise(points):
        if time == following and (value != other or not from_file):
            cure = "Keep one row for each time." if from_file else "For a jump, write steps = true."
            document.fail(key, f"the time {time if isinstance(time, str) else f'{time:g}'} is given twice. {cure}")
    if not from_file and [time for time, _ in points] != times:
        document.fail((*key, "times"), "the times must rise. Put them, and their values, in order.")
    record = {"times": list(dict(points)), "values": list(dict(points).values()), "steps": steps}
    return record | ({"doc": document.string((*key, "doc"))} if "doc" in entry else {})


def series_of(name: str, record: Mapping[str, Any]) -> InputSeries:
    """Return the series of an entry from `read_input`. Dates become decimal years."""
    is_dated = isinstance(record["times"][0], str)
    times = list(map(decimal_year, record["times"])) if is_dated else record["times"]
    return InputSeries(name, times, record["values"], record["steps"], is_dated)


def with_inputs(document: Document, records: Mapping[str, Any]) -> Document:
    """Return a model's document with further inputs, which take the place of inputs and parameters of their names."""

    def others(key: Key) -> dict[str, Any]:
        return {name: entry for name, entry in document.table(key).items() if normalise(name) not in records}

    tables = {
        "inputs": others(("inputs",)) | dict(records),
        "parameters": others(("parameters",)),
        "presets": {name: others(("presets", name)) for name in document.table(("presets",))},
    }
    return Document({**document.content, **tables}, document.source, document.text)


def _from_file(document: Document, key: Key, name: str) -> tuple[list[Any], list[float]]:
    entry = document.table(key)
    options = {option: document.string((*key, option)) for option in OPTIONS if option in entry}
    if options.get("decimal", ".") not in (".", ","):
        document.fail((*key, "decimal"), 'write "." or ",".')
    file = entry["file"] if isinstance(entry["file"], os.PathLike) else document.string((*key, "file"))
    folder = Path(document.source).parent if document.text else Path()
    path = folder / os.fspath(file).replace("\\", "/")
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        document.fail(key, f"there is no file {shorten(path, 200)}. Paths count from the folder of this file.")
    try:
        return read_table(path, name, options)
    except InputError as error:
        document.fail(key, str(error))


def _inline(document: Document, key: Key) -> tuple[list[Any], list[float]]:
    if not {"times", "values"} <= document.table(key).keys():
        document.fail(key, f"the input needs its numbers, here or under [inputs] in a study. {_FORM}")
    times, values = (_items(document, (*key, part)) for part in ("times", "values"))
    if len(times) != len(values):
        document.fail(key, f"there are {len(times)} times and {len(values)} values. Give one value for each time.")
    texts = [time.isoformat() if isinstance(time, datetime.date) else time for time in times]
    try:
        dates = iso_dates([text.strip() if isinstance(text, str) else "" for text in texts])
    except ValueError as error:
        document.fail((*key, "times"), str(error))
    if not all(dates) and any(isinstance(text, str) for text in texts):
        odd = next(text for text, date in zip(texts, dates, strict=True) if date is None)
        document.fail((*key, "times"), f"{shorten(odd, 40)} is not a date. Write only numbers, or only year-month-day.")
    times = dates if all(dates) else _numbers(document, (*key, "times"), times)
    return times, _numbers(document, (*key, "values"), values)


def _items(document: Document, key: Key) -> list[Any]:
    given = document.get(key)
    if isinstance(given, np.ndarray) and given.dtype.kind == "M":
        given = given.astype("datetime64[s]")
    items = given.tolist() if hasattr(given, "tolist") else given  # an array, or a column of a DataFrame
    if not (isinstance(items, list | tuple | range) and 1 <= len(items) <= MAX_POINTS):
        document.fail(key, f"this must be a list of 1 to {MAX_POINTS:,} entries.")
    return list(items)


def _numbers(document: Document, key: Key, items: list[Any]) -> list[float]:
    numbers = []
    for place, item in enumerate(items, 1):
        try:
            numbers.append(to_number(item))
        except ExpressionError:
            document.fail(key, f"entry {place}, {shorten(item, 40)}, is not a finite number. Correct it.")
    return numbers
