"""JSON records as rows of text."""

import json
import re
from collections.abc import Iterator
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.formats.grid import Row, as_text, check_size, clean
from drinkfit.surveys.options import Options, setting

MAX_DEPTH = 20
_START = re.compile(r'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_SPACE = re.compile(r"\s*")


class _Number(str):
    """A JSON number as it was printed."""


def is_json(text: str) -> bool:
    """Whether text begins as a list or an object does."""
    return bool(_START.match(text))


def json_rows(text: str, source: str, options: Options, account: Account) -> list[Row]:
    """Read a list of objects, perhaps inside another object, or an object on each line. The keys are row 0."""
    check_size(source, cells=text.count(",") + text.count("[") + text.count("{"))
    tables = dict(_tables(_parse(text, source), "", source, 1))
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
    check_size(source, rows=len(tables[name]))
    records = [dict(_cells(record, "", source, options.decimal or ".", 1)) for record in tables[name]]
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(source, columns=len(keys), cells=len(keys) * len(records))
    rows = ([record.get(key, "") for key in keys] for record in records)
    return [(0, [as_text(key, ".") for key in keys]), *enumerate(rows, 1)]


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


def _tables(value: Any, path: str, source: str, depth: int) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    if depth > MAX_DEPTH:
        raise _too_deep(source)
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield path, value
    elif isinstance(value, list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if item and isinstance(item, list | dict):
                yield from _tables(item, f"{path}.{shorten(key)}".lstrip("."), source, depth + 1)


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
