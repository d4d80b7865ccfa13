"""A user's TOML file or dictionary, with checks whose errors quote the offending line."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn, cast

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.files import read_text
from drinkfit.model.notation.escapes import BARE_KEY, keep_backslashes
from drinkfit.model.notation.names import Vocabulary
from drinkfit.model.notation.reader import as_plain
from drinkfit.model.parser import NAME, ExpressionError, normalise, parse

MAX_BYTES = 256 * 1024
MAX_NESTING = 20

Key = tuple[str | int, ...]
_STRINGS = r"\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|\"(?:[^\"\\\n]|\\.)*+\"|'[^'\n]*+'|#.*"  # and comments


@dataclass(frozen=True)
class Document:
    """Nested tables, the name they go by in messages, and the text they came from, if any."""

    content: Mapping[str, Any]
    source: str
    text: str = ""

    @classmethod
    def read(cls, path: Path) -> "Document":
        return cls.from_text(read_text(path, max_bytes=MAX_BYTES), str(path))

    @classmethod
    def from_text(cls, text: str, source: str) -> "Document":
        if len(text) > MAX_BYTES:
            raise InputError(f"{source}: the text is longer than {MAX_BYTES} characters. Shorten it.")
        text = text.replace("\u00a0", " ")
        if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}", re.sub(_STRINGS, "x", text)):
            raise InputError(f"{source}: a key is nested more than {MAX_NESTING} deep. Flatten it.")
        try:
            return cls(tomllib.loads(_quote_keys(text)), source, text)
        except RecursionError:
            raise InputError(f"{source}: lists or tables are nested too deep. Flatten them.") from None
        except ValueError as error:
            raise InputError(_syntax_message(source, text, str(error))) from None

    def get(self, key: Key, default: Any = None) -> Any:
        node: Any = self.content
        for part in key:
            if isinstance(part, str) and not (isinstance(node, Mapping) and part in node):
                return default
            node = node[part]
        return node

    def fail(self, key: Key, message: str) -> NoReturn:
        """Raise an error that names the file, the line and the entry."""
        entry = ".".join(str(part + 1 if isinstance(part, int) else part) for part in key)
        place = f"{shorten(entry, 60)}: " if key else ""
        lines = self.text.split("\n")
        if (index := self._line(key, lines)) is not None:
            quote = shorten(lines[index].strip(), 200)
            raise InputError(f"{self.source}, line {index + 1}: {place}{message}\n    {quote}") from None
        value = self.get(key) if key else None
        quote = f"\n    {shorten(value, 200)}" if isinstance(value, str) else ""
        raise InputError(f"{self.source}: {place}{message}{quote}") from None

    @contextmanager
    def at(self, key: Key) -> Iterator[None]:
        """Give a fault in an expression its place in the document."""
        try:
            yield
        except ExpressionError as error:
            self.fail(key, str(error))

    def table(self, key: Key, allowed: Iterable[str] | None = None) -> Mapping[str, Any]:
        table = self.get(key, {})
        if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
            self.fail(key, "this must be a table of name = value entries.")
        if allowed is not None:
            known = list(allowed)
            for name in table:
                if name not in known:
                    self.fail((*key, name), f"unknown entry '{shorten(name, 40)}'. {suggest(name, known)}")
        return table

    def string(self, key: Key, default: str | None = None) -> str:
        value = self.get(key, default)
        if value is None:
            self.fail(key[:-1], f"'{key[-1]}' is missing. Add {key[-1]} = \"...\".")
        if not isinstance(value, str):
            self.fail(key, "this must be text in quotes.")
        return value

    def strings(self, key: Key) -> list[str]:
        values = self.get(key, [])
        if not isinstance(values, list | tuple) or not all(isinstance(value, str) for value in values):
            self.fail(key, 'this must be a list of texts in quotes, such as ["a", "b"].')
        return list(values)

    def formula(self, key: Key) -> str:
        """Return an entry that may be a number or an expression, as text."""
        value = self.get(key)
        return value if isinstance(value, str) else repr(self.number(key)).removesuffix(".0")

    def number(self, key: Key) -> float:
        """Return an entry that is a number, or arithmetic on numbers such as "1/70"."""
        value = self.get(key)
        if value is None:
            self.fail(key[:-1], f"'{key[-1]}' is missing. Add {key[-1]} = a number.")
        with self.at(key):
            return to_number(value)

    def _line(self, key: Key, lines: list[str]) -> int | None:
        """Find the line of an entry, or of the nearest table that holds it."""
        found = None
        for depth, part in enumerate(key):
            if isinstance(part, int):
                item = str(self.get(key[: depth + 1]))
                patterns = [rf"[\"']{re.escape(item[:200])}" + ("[\"']" if len(item) <= 200 else "")]
            else:
                name = rf"[\"']?{re.escape(part)}[\"']?"
                patterns = [rf"^\s*\[(?:[^\]=]*\.)?\s*{name}\s*[\].]", rf"(?:^|[{{,.])\s*{name}\s*[=.]"]
            pattern = re.compile("|".join(patterns))
            hits = (i for i in range(found or 0, len(lines)) if pattern.search(lines[i][:2000]))
            found = next(hits, found)
        return found


@dataclass(frozen=True)
class Imported(Document):
    """A model from another tool's file. `columns` has a formula, or a number, for each quantity that the file names."""

    columns: Mapping[str, str | float] = field(default_factory=dict)


def to_number(value: object) -> float:
    """Return a finite float from a number or from arithmetic on numbers."""
    if isinstance(value, str):
        return float(parse(as_plain(value, Vocabulary({})), {}))
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) < 1e308:
        raise ExpressionError("this must be a finite number.")
    return float(value)


def _quote_keys(text: str) -> str:
    """Quote keys such as λ, beta[young] and dS/dt, and keep LaTeX's backslashes: modellers write what TOML refuses."""

    def quote(match: re.Match[str]) -> str:
        if printed := match["printed"]:
            return match["indent"] + json.dumps(printed.strip(), ensure_ascii=False)
        if match[0].startswith('"'):
            return keep_backslashes(match[0])
        key = match["key"]
        return match[0] if key is None or (key.isascii() and "[" not in key) else f'"{normalise(key)}"'

    return re.sub(rf"{BARE_KEY}|{_STRINGS}|(?<!\w)(?P<key>{NAME.pattern}|\w++)(?=[ \t]*[=\].])", quote, text)


def _syntax_message(source: str, text: str, problem: str) -> str:
    lines = text.rstrip("\n").split("\n")
    match = re.search(r"\(at line (\d+),", problem)
    index = min(int(match[1]), len(lines)) - 1 if match else len(lines) - 1
    line = shorten(lines[index].strip(), 200)
    if re.search("[“”‘’„]", line):
        cure = 'Replace the curly quotes with straight ones (").'
    elif "\\" in line:
        cure = "Write paths with /, and put them or LaTeX in single quotes."
    elif re.search(r"=\s*-?\d+,\d", line):
        cure = "Decimals take a point, not a comma, and numbers no thousands separators."
    elif "overwrite" in problem or "twice" in problem:
        cure = "Each name may be given once; remove one of them."
    else:
        cure = "Write name = value, with text and expressions in quotes, and close every bracket."
    problem = shorten(re.sub(r" \(at .*\)", "", problem))
    return f"{source}, line {index + 1}: this is not valid TOML ({problem}). {cure}\n    {line}"
