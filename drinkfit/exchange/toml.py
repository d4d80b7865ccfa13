"""A declaration as the text of a TOML file, laid out as people write one."""

import re
from collections.abc import Mapping
from typing import Any

_WIDTH = 120
_SECTIONS = ("presets", "stratified", "groups")  # whose entries that are tables have headings of their own


def toml_text(declaration: Mapping[str, Any]) -> str:
    """Return TOML for tables, lists, texts, numbers and truth values. Empty entries at the top are left out."""
    entries = {key: value for key, value in declaration.items() if value not in ("", [], {})}
    lines = _entries({key: value for key, value in entries.items() if not isinstance(value, Mapping)})
    for key, table in entries.items():
        if isinstance(table, Mapping):
            inner = {name: entry for name, entry in table.items() if key in _SECTIONS and isinstance(entry, Mapping)}
            if own := {name: _bare(entry) for name, entry in table.items() if name not in inner}:
                lines += ["", f"[{_key(key)}]", *_entries(own)]
            for name, entry in inner.items():
                lines += ["", f"[{_key(key)}.{_key(name)}]", *_entries(entry)]
    return "\n".join(lines) + "\n"


def _bare(entry: Any) -> Any:
    """Return the value of an entry that has no description or prior beside it."""
    is_bare = isinstance(entry, Mapping) and list(entry) in (["value"], ["initial"])
    return next(iter(entry.values())) if is_bare else entry


def _entries(table: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        line = f"{_key(key)} = {_value(value)}"
        is_long_list = isinstance(value, list) and (len(line) > _WIDTH or key == "flows")
        lines += [f"{_key(key)} = [", *(f"  {_value(item)}," for item in value), "]"] if is_long_list else [line]
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        plain = (sign if sign.isprintable() and sign not in '"\\' else _escaped(sign) for sign in value)
        return f'"{"".join(plain)}"'
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _escaped(sign: str) -> str:
    return f"\\{sign}" if sign in '"\\' else f"\\u{ord(sign):04x}" if ord(sign) < 2**16 else f"\\U{ord(sign):08x}"
