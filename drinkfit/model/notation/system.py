"""The separate equations in a piece of LaTeX, or in lines copied from a page."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.notation.symbols import CALLS, GREEK, tidy
from drinkfit.model.notation.tokens import MAX_PRINTED

_BLOCKS = r"(?:(?:fl|x)?align(?:at|ed|edat)?|[dr]?cases|numcases|(?:IEEE)?eqnarray|array|equation|gather(?:ed)?|split"
_BLOCKS += r"|multline|displaymath|subequations|empheq)\*?"
_EDGE = re.compile(rf"\\(begin|end) ?\{{{_BLOCKS}\}}|\$\$|(?<!\\)\\[\[\]]")
_BRACED = r"\{(?:[^{}]|\{[^{}]*+\})*+\}"
_FURNITURE = re.compile(
    r"(?:\\left\s*+\\(?:\{|lbrace)\s*+)?\\begin ?\{(?:array|align(?:ed)?at\*?|IEEEeqnarray\*?|numcases)\}"
    rf"(?:\[\w\])?\s*+{_BRACED}|(?:\\left\s*+\\(?:\{{|lbrace)\s*+)?\\begin ?\{{{_BLOCKS}\}}(?:\[[tbc]\])?"
    rf"|\\end ?\{{{_BLOCKS}\}}(?:\s*+\\right\s*+\\(?:\}}|rbrace))?|\$\$|(?<!\\)\\[\[\]]"
)
_LABELS = re.compile(
    rf"\\(?:label|tag\*?|(?:short)?intertext|[hv]phantom|phantom)\s*+{_BRACED}|\\(?:nonumber|notag|hline|eqno)\b"
    r"|\\(?:left|right)\s*+\.|[⎧⎨⎩⎪⎫⎬⎭]|(?:\\[lc]?dots\s*+|…\s*+|\.{3,99}+\s*+){1,40}+(?=\([0-9])"
)
_WORDS = re.compile(
    r"\\(?:text(?:rm|it)?|mbox) ?\{(?:\s*+(?:and|where|with|for)\s*+|[^{}]*[a-z)][ :][^{}]*|\([^{}]*)\}"
)
_BREAK = re.compile(r"(\\\\\*?(?:\[[^\]\n]{0,20}\])?|\\cr\b|(?<!\\)[,;&\t\n][\s&]*+|\\q?quad\b|¶)")
_NUMBERED = r"\(\s*+[A-Z]?\.?[0-9]+(?:[.-][0-9]+)*+[a-z]?\s*+\)"
_INEQUALITY = re.compile(r"[<>≤≥⩽⩾≠∈]|\\(?:[lg]eq?(?:slant)?|[lg]t|neq?|in|forall)(?![A-Za-z])")
_EQUALS = re.compile(r":=|[≔≡＝]|\\(?:equiv|coloneqq|triangleq)(?![A-Za-z])")
_OPERATOR = r"[-+*/]|\\(?:times|cdot)(?![A-Za-z])"


@dataclass
class PrintedEquation:
    """An equation's text, and the line on which it begins."""

    line: int
    text: str

    def fail(self, source: str, message: str) -> NoReturn:
        quote = shorten(" ".join(self.text.split()), 200)
        raise InputError(f"{source}, line {self.line}: {message}\n    {quote}") from None


def find_equations(text: str, source: str) -> tuple[list[PrintedEquation], list[int]]:
    """Return the equations in a text, and the lines on which something was passed over, such as prose or a bound."""
    percent = r"(?<!\\)%" if _EDGE.search(text) else r"(?<![\\0-9])(?<![0-9] )%"  # in plain lines, 5% is no comment
    text = _EQUALS.sub("=", re.sub(rf"{percent}.*|(?<=\\\\)%.*|(?m:^[ \t]*+#.*)", "", text))
    is_latex = bool(_EDGE.search(text))
    text, passed = _displayed(text) if is_latex else (_unstacked(text), [])
    if found := re.search(r"=[\s&]*+(?:\\left\s*+\\\{\s*+)?\\begin ?\{(?:[dr]?cases|array)", text):
        line = text.count("\n", 0, found.start()) + 1
        PrintedEquation(line, text.split("\n")[line - 1]).fail(
            source, "a formula in cases is not read. Use step(t - 2010) for a change in time, or min and max."
        )
    for pattern, mark in ((_FURNITURE, "¶"), (_LABELS, " "), (_WORDS, "¶")):
        text = pattern.sub(lambda found, mark=mark: mark + _blank(found), text)  # type: ignore[misc]
    equations = []
    for statement in _statements(text.replace("$", " "), is_latex, source):
        statement.text = _trimmed(statement.text)
        if "=" in statement.text and not _is_bound(statement.text):
            equations.append(statement)
        elif _INEQUALITY.search(statement.text) or _is_prose(statement.text):
            passed.append(statement.line)
        elif statement.text:
            statement.fail(
                source,
                "this is not an equation, and no + or - joins it to the one before. If it is part of a fraction that "
                "fell apart in copying, write that with /. Decimals take a point. Keep only the model's equations.",
            )
    return equations, sorted(set(passed))


def _blank(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")  # so that lines keep their numbers


def _displayed(text: str) -> tuple[str, list[int]]:
    """Blank what is outside displayed mathematics, and return the lines where that held an equation."""
    kept, passed = list[str](), list[int]()
    depth, start, line, in_dollars = 0, 0, 1, False
    for edge in [*_EDGE.finditer(text), None]:
        piece = text[start : edge.start() if edge else None]
        if not depth:
            passed += [line + k for k, row in enumerate(piece.split("\n")) if "=" in row]
        kept.append(piece if depth else "\n" * piece.count("\n"))
        line += piece.count("\n")
        if edge:
            in_dollars ^= edge[0] == "$$"
            opens = in_dollars if edge[0] == "$$" else edge[1] == "begin" or edge[0] == r"\["
            depth, start = max(depth + (1 if opens else -1), 0), edge.end()
            kept.append(edge[0])
    return "".join(kept), passed


def _unstacked(text: str) -> str:
    """Join a derivative that a PDF gives as dS on one line and dt on the next."""
    stacked = r"(?m)^[ \t{]*+([d𝑑][^\n=]{1,30})\n\s*+[d𝑑] ?[t𝑡](?!\w)"
    return re.sub(
        stacked, lambda found: f"{found[1]}/dt{_blank(found)}", re.sub(r"(?m)^[ \t]*+\{(?![^\n]*\})", "", text)
    )


def _statements(text: str, is_latex: bool, source: str) -> Iterator[PrintedEquation]:
    """Cut the text wherever an equation might end, and join again what plainly goes on."""
    current, line, gap = PrintedEquation(1, ""), 1, ""
    pieces = _BREAK.split(text)
    for place in range(0, len(pieces), 2):
        piece = pieces[place]
        if not re.fullmatch(rf"(?:{_NUMBERED})?[. ]*", tidy(piece)):
            is_left_side = "=" in piece or _next_is_equals(pieces, place)
            is_same_row = not re.search(r"[,;¶]|\\\\|\\cr" + ("" if is_latex else r"|\n"), gap)
            if _goes_on(current.text, piece, is_left_side, is_same_row):
                is_open = _is_open(current.text)
                comma = "," if is_open and re.search("[,;]", gap) else ""
                current.text = f"{current.text if is_open else _trimmed(current.text)}{comma} {piece}"
            else:
                yield current
                current = PrintedEquation(line, piece)
            if len(current.text) > MAX_PRINTED and "=" in current.text:
                current.fail(source, f"the equation is longer than {MAX_PRINTED} characters. Split it.")
            gap = ""
        separator = "".join(pieces[place + 1 : place + 2])
        gap, line = gap[-200:] + separator, line + separator.count("\n")
    yield current


def _next_is_equals(pieces: list[str], place: int) -> bool:
    return next(filter(None, map(tidy, pieces[place + 2 : place + 40 : 2])), "").startswith("=")


def _is_open(text: str) -> bool:
    """Whether the text stops inside a bracket."""
    return sum(map(text.count, "([{")) > sum(map(text.count, ")]}")) and not _is_prose(text)


def _goes_on(text: str, piece: str, is_left_side: bool, is_same_row: bool) -> bool:
    before, after = tidy(text), tidy(piece)
    if after.startswith("=") or (_is_open(text) and "=" not in piece):
        return True
    if is_left_side or "=" not in before or _INEQUALITY.search(piece) or _is_prose(piece):
        return False
    return is_same_row or bool(re.search(rf"(?:{_OPERATOR}|=)$", before) or re.match(_OPERATOR, after))


def _trimmed(text: str) -> str:
    """Drop words that lead in, and the full stop and the number at the end."""
    text = text.strip()
    if "=" in text and (lead := re.match(r"(?:(?:[A-Za-z][a-z]{2,}|to|is|by):?\s++)+(?=[^\s=])", text)):
        text = text if set(lead[0].split()) & {*GREEK, *CALLS} else text[lead.end() :]
    if (label := re.search(r"\(\s*+[0-9]+(?:\.[0-9]+)*+\s*+\)\.?$", text)) and label.start():
        before = text[: label.start()]
        is_apart = before[-1].isspace() or before[-1] in ".,"
        is_argument = re.search(rf"(?:{_OPERATOR}|[=^]|{'|'.join(CALLS)})$", tidy(before))
        text = before if is_apart and not is_argument else text
    if text.rstrip().endswith("}") and text.count("}") > text.count("{"):  # the brace beside a system
        text = text.rstrip()[:-1]
    return text[:-40] + re.sub(r"(?:\\[,;! ]|[\s.~])+$", "", text[-40:])


def _is_bound(text: str) -> bool:
    return bool(_INEQUALITY.search(text.partition("=")[0] + "=")) or bool(re.search(r"[<>!]=", text))


def _is_prose(text: str) -> bool:
    """Whether a text without an equals sign is words, and no part of a formula."""
    words = [word for word in re.findall(r"(?<![\\\w{])[A-Za-z][a-z]{2,}(?!\w)", text) if word not in {*GREEK, *CALLS}]
    is_formula = re.match(_OPERATOR, tidy(text)) or "=" in text or "*" in text
    return not is_formula and (len(words) > 1 or (len(words) == 1 and bool(re.fullmatch(r"[\w\s:.]+", text))))


def without_bound(text: str) -> str:
    """Return the value in an initial condition such as S(0) = S_0 > 0."""
    return _INEQUALITY.split(text)[0]
