"""A table in JSON, by records, rows or columns, as a Grid."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from types import UnionType
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Grid, as_text, check_size, clean
from drinkfit.surveys.formats.jsonstat import dataset_grid, is_dataset
from drinkfit.surveys.formats.table import grid_from_rows
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.times import is_period, is_time

MAX_DEPTH = 20
_START = re.compile(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_SPACE = re.compile(r"\s*")


class _Number(str):
    """A JSON number as it was printed."""


def is_json(text: str) -> bool:
    """Whether text begins as a list or an object does."""
    return bool(_START.match(text))


def json_grid(text: str, source: str, options: Options, account: Account) -> Grid:
    """Read the table in a JSON document, or in one with an object on each line."""
    check_size(source, cells=text.count(",") + text.count("[") + text.count("{"))
    document, decimal = _parse(text, source), options.decimal or "."
    found = (dict(_tables(document, "", source, 1, shape)) for shape in (_dataset, _records, _lists, _columns))
    tables = next(filter(None, found), {})
    if not tables:
        raise InputError(f'{source} holds no records. Write a list such as [{{"year": 2010, "percent": 12.3}}].')
    name = next(iter(tables)) if options.sheet is None else str(options.sheet)
    if name not in tables or (options.sheet is None and len(tables) > 1):
        raise InputError(
            f"{source} holds records under {quoted(tables)}. "
            f"Choose one, as in {setting('sheet', max(tables, key=lambda key: len(tables[key])))}."
        )
    if name:
        account.reading.append(f"Records: under '{shorten(name)}'.")
    if is_dataset(table := tables[name]):
        account.reading.append("Format: JSON-stat.")
        return dataset_grid(table, source, decimal)
    check_size(source, rows=len(table))
    records = [dict(_cells(record, "", source, decimal, 1)) for record in table]
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(source, columns=len(keys), cells=len(keys) * len(records))
    rows = list(enumerate(([record.get(key, "") for key in keys] for record in records), 1))
    if isinstance(table[0], dict):  # lists have their header among them, or none
        rows.insert(0, (0, [as_text(key, ".") for key in keys]))
    return grid_from_rows(rows, source, "record", options, account)


def _parse(text: str, source: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise InputError(f"{source}: an object repeats one of its keys, {quoted(found)}. Give each key once.")
        return found

    decoder = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=str, object_pairs_hook=unique)
    values, end = [], 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
            check_size(source, rows=len(values))
    except RecursionError:
        raise _too_deep(source) from None
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). Correct it.") from None
    return values if values[1:] else values[0]


def _tables(value: Any, path: str, source: str, depth: int, shape: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """Return the tables of one shape, each with the keys that lead to it."""
    if depth > MAX_DEPTH:
        raise _too_deep(source)
    if table := shape(value):
        yield path, table
    elif isinstance(value, list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if item and isinstance(item, list | dict) and key != "schema":
                yield from _tables(item, f"{path}.{shorten(key)}".lstrip("."), source, depth + 1, shape)


def _all(kind: type | UnionType, items: Iterable[Any]) -> bool:
    return all(isinstance(item, kind) for item in items)


def _dataset(value: Any) -> Any:
    return value if is_dataset(value) else None


def _records(value: Any) -> list[Any] | None:
    """Take a list of objects."""
    return value if isinstance(value, list) and _all(dict, value) else None


def _lists(value: Any) -> list[Any] | None:
    """Take a list for each row, with the header as the first of them or under "columns"."""
    if isinstance(value, dict) and isinstance(names := value.get("columns"), list):
        rows, index = _lists(value.get("data", value.get("rows"))), value.get("index")
        if rows and isinstance(index, list) and len(index) == len(rows) and (name := _index_name(index)):
            return [[name, *names], *([key, *row] for key, row in zip(index, rows, strict=True))]
        return rows and [names, *rows]
    return value if isinstance(value, list) and _all(list, value) and all(row[1:] for row in value) else None


def _columns(value: Any) -> list[Any] | None:
    """Take an object that has a list for each column, or an object for each column or row, as pandas writes them."""
    if not isinstance(value, dict):
        return None
    inner: dict[str, Any] = {key: item for key, item in value.items() if isinstance(item, list | dict)}
    if not inner or not all(_all(str | bool | None, i.values() if isinstance(i, dict) else i) for i in inner.values()):
        return None
    if _all(list, inner.values()):
        if len(inner) < 2 or len({len(item) for item in inner.values()}) > 1:
            return None
        shared = {key: item for key, item in value.items() if key not in inner}  # such as a unit
        return [shared | dict(zip(inner, cells, strict=True)) for cells in zip(*inner.values(), strict=True)]
    if not _all(dict, inner.values()):
        return None
    if not all(map(is_time, inner)):  # the outer keys head the columns
        rows: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, column in inner.items():
            for key, cell in column.items():
                rows[key][name] = cell
        inner = dict(rows)
    name = _index_name(list(inner))
    return [{name: key} | row if name and name not in row else row for key, row in inner.items()]


def _index_name(keys: list[Any]) -> str:
    """Return a header for the keys of the rows; "" if they only count them."""
    texts = list(map(str, keys))
    if all(is_period(text) or (text.isdigit() and len(text) > 11) for text in texts):
        return "time"
    return "" if all(map(str.isdigit, texts)) else "index"


def _cells(value: Any, path: str, source: str, decimal: str, depth: int) -> Iterator[tuple[str, str]]:
    if depth > MAX_DEPTH:
        raise _too_deep(source)
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
        name = f"{path}{shorten(key)}".encode(errors="replace").decode()
        if isinstance(item, list | dict):
            yield from _cells(item, f"{name}.", source, decimal, depth + 1)
        elif isinstance(item, _Number):
            yield name, item.replace(".", decimal)
        else:  # an escape can hold half a surrogate pair, which cannot be printed
            yield name, "" if item is None else clean(str(item).encode(errors="replace").decode())


def _too_deep(source: str) -> InputError:
    return InputError(f"{source} is nested more than {MAX_DEPTH} levels deep. Save it as a flat list of records.")
