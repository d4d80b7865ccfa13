"""A table in Markdown as rows of text."""

import html
import re

from drinkfit.base.errors import InputError
from drinkfit.surveys.formats.grid import Row, check_size, clean
from drinkfit.surveys.options import Options, setting

_RULE = re.compile(r"(?=[^|]*\|)(?=[^-]*--|.*:-|.*-:|\|[| -]*-)[|: -]+")  # the line under a table's header
_MARKUP = (
    (re.compile(r"<sup>([^<]*)</sup>|\[\^(\w+)\]"), "*"),
    (re.compile(r"<br ?/?>"), " "),
    (re.compile(r"\[([^\[\]]+)\]\([a-z#./][^() ]*\)"), r"\1"),
    (re.compile(r"(?<![\w*\\])(\*{1,3}|_{1,3}|`)(?=[^\s*_])([^*`]*?[^\s*_\\])\1(?!\w)"), r"\2"),
    (re.compile(r"\\([^\w\s])"), r"\1"),
)


def is_markdown(text: str) -> bool:
    """Whether text has a table drawn with bars and a rule."""
    return bool(_rules(text[:100_000].split("\n")))


def markdown_rows(text: str, source: str, options: Options) -> list[Row]:
    """Return the chosen table, or the only one, with the lines above it as titles and those below as notes."""
    check_size(source, rows=text.count("\n") - 1, cells=text.count("|"))
    lines = text.split("\n")
    rules = _rules(lines)
    numbers = [str(number + 1) for number in range(len(rules))]
    if (options.sheet is None and rules[1:]) or str(options.sheet or 1) not in numbers:
        raise InputError(f"{source} holds {len(rules)} tables. Choose one by number, as in {setting('sheet', '1')}.")
    chosen = int(options.sheet or 1) - 1
    rule = rules[chosen]
    end = next((index for index in range(rule, len(lines)) if "|" not in lines[index]), len(lines))
    start = max((index + 1 for index in range(rule - 1) if "|" in lines[index]), default=0)
    stop = next((index for index in range(end, len(lines)) if "|" in lines[index] or lines[index][:1] == "#"), None)
    titles = [(0, [_plain(line.lstrip("# "))]) for line in lines[start : rule - 1] if line.strip()][-5:]
    table = [(index + 1, _cells(lines[index], source)) for index in range(rule - 1, end) if index != rule]
    return titles + table + [(index, [_plain(line)]) for index, line in enumerate(lines[end:stop], end + 1)]


def _rules(lines: list[str]) -> list[int]:
    """Return the place of the rule under each table's header."""
    return [
        index
        for index, line in enumerate(lines)
        if index and "|" in lines[index - 1] and len(line) < 20_000 and _RULE.fullmatch(line.strip())
        if index < 2 or "|" not in lines[index - 2]
    ]


def _cells(line: str, source: str) -> list[str]:
    cells = re.split(r"(?<!\\)\|", line.strip().removeprefix("|"))
    check_size(source, columns=len(cells) - 1)
    return [_plain(cell) for cell in (cells if cells[-1] else cells[:-1])]


def _plain(text: str) -> str:
    if len(text) < 1000 and re.search(r"[<\[*_`\\&]", text):
        for form, plain in _MARKUP:
            text = form.sub(plain, text)
        text = html.unescape(text)
    return clean(text)
