"""Conditions such as `units > 14 and sex == "male"`. They are parsed, never executed.

A condition is 1, 0 or NaN for each record. The logic has three values, as in R and SQL: it is unknown wherever a
missing value could change it.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.microdata.remarks import common, listed
from drinkfit.surveys.microdata.variables import SurveyVariable, folded

_LONGEST, _DEEPEST = 2000, 30
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>{_NUMBER}(?![\w.]))|(?P<name>\w[\w.]*|`[^`]+`)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>[<>=!~]=|<>|&&|\|\||%in%|[-+*/<>=≤≥≠&|!~(),\[\]]))"""
)
_SYNONYMS = {
    "=": "==",
    "<>": "!=",
    "~=": "!=",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "[": "(",
    "]": ")",
    "%in%": "in",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "~": "not",
}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_YES = r"yes|y|true|t|ja|oui|sí|si|sim|kyllä"
_NO = r"no|n|false|f|nein|non|nee|nej|nei|não|ei"


def yes_and_no(variable: SurveyVariable) -> tuple[np.ndarray, np.ndarray]:
    """Return which records say yes in words, as in "Yes" or "1 - Yes", and which say no."""
    yes, no = (re.compile(rf"(?:\(?\d\)?[-.:= ]*)?(?:{words})") for words in (_YES, _NO))
    return variable.says(yes.fullmatch), variable.says(no.fullmatch)


def truth(variable: SurveyVariable) -> np.ndarray | None:
    """Return a column of yes and no, or of 1 and 0, as 1, 0 and NaN. Return None for any other."""
    yes, no = yes_and_no(variable)
    is_coded = ~yes & ~no
    if not (yes.any() or no.any()) or not (is_coded & variable.has_word).any():
        yes, no = yes | (is_coded & (variable.numbers == 1)), no | (is_coded & (variable.numbers == 0))
    if (variable.known & ~yes & ~no).any():
        return None
    return np.where(variable.known, yes, np.nan)


class _Node(NamedTuple):
    kind: str  # "number", "text", "column", "missing" or an operator
    parts: tuple[Any, ...]


class RecordCondition:
    """A parsed condition. `column` returns the usual spelling of a column's name, or None if there is no such one.

    Attributes:
        text: The condition as it was written.
        columns: The columns that it uses.
        measured: Those of them that it uses as quantities, not as categories.
        asks_missing: Whether it uses missing(), and so may give an answer for a missing value.
        named_codes: The numbers that it tests each column against for equality.
    """

    def __init__(self, text: str, column: Callable[[str], str | None]) -> None:
        self.text, self._column, self._depth = text.strip(), column, 0
        self.columns: list[str] = []
        self.measured: set[str] = set()
        self.asks_missing = False
        self.named_codes: dict[str, set[float]] = defaultdict(set)
        if column(self.text):
            self._tree = self._use(self.text)
            return
        if len(text) > _LONGEST:
            self._fail(f"it is longer than {_LONGEST:,} characters")
        self._tokens = (self._plain_match() or self._tokenise())[::-1]
        self._tree = self._either()
        if self._tokens:
            self._fail(f"'{shorten(self._tokens[-1][1], 40)}' is not expected there")

    @property
    def lone_column(self) -> str | None:
        """The column, if the text names one and nothing else."""
        return self._tree.parts[0] if self._tree.kind == "column" else None

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(
            f"'{shorten(self.text, 80)}' is neither a column nor a condition: {problem}. Write it as in units > 14 "
            'and sex == "male", with `backticks` round a name that has spaces.'
        )

    def _plain_match(self) -> list[tuple[str, str]] | None:
        """Read `Age group=16-24` or `region=North East` as a column and a label, as filters of tables are written."""
        match = re.fullmatch(r"""([^=]+?)\s*==?\s*([^=<>&|!"'`\s][^=<>&|!"`]*)""", self.text)
        if not match or not self._column(match[1]):
            return None
        name, value = match.groups()
        if any(self._column(word) or word.lower() in ("and", "or") for word in re.findall(r"[^\W\d][\w.]*", value)):
            return None
        column = [("name", f"`{name}`"), ("sign", "==")]
        return [*column, ("number", value) if re.fullmatch(rf"-?{_NUMBER}", value) else ("text", f'"{value}"')]

    def _tokenise(self) -> list[tuple[str, str]]:
        text, tokens, place = self.text.translate(str.maketrans("“”‘’−", "\"\"''-")), [], 0
        while place < len(text):
            if not (match := _TOKEN.match(text, place)):
                self._fail(f"'{text[place:].lstrip()[0]}' has no meaning")
            kind, word, place = str(match.lastgroup), match[0].strip(), match.end()
            if kind == "sign" or word.lower() in ("and", "or", "not", "in"):
                kind, word = "sign", _SYNONYMS.get(word, word.lower())
            tokens.append((kind, word))
        return tokens

    def _take(self, *signs: str) -> str | None:
        if self._tokens and self._tokens[-1][0] == "sign" and self._tokens[-1][1] in signs:
            return self._tokens.pop()[1]
        return None

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            self._fail(f"a '{sign}' is lacking")

    def _use(self, name: str) -> _Node:
        self.columns.append(self._column(name) or name)
        return _Node("column", (self.columns[-1],))

    def _nested(self, parse: Callable[[], _Node]) -> _Node:
        self._depth += 1
        if self._depth > _DEEPEST:
            self._fail("it is nested too deeply")
        node = parse()
        self._depth -= 1
        return node

    def _either(self) -> _Node:
        return self._series("or", lambda: self._series("and", self._negation))

    def _series(self, word: str, parse: Callable[[], _Node]) -> _Node:
        parts = [parse()]
        while self._take(word):
            parts.append(parse())
        return _Node(word, tuple(parts)) if parts[1:] else parts[0]

    def _negation(self) -> _Node:
        return _Node("not", (self._nested(self._negation),)) if self._take("not") else self._comparison()

    def _comparison(self) -> _Node:
        left = self._sum()
        if word := self._take("in", "not"):
            if word == "not":
                self._expect("in")
            self._expect("(")
            choices = [self._equality(left)]
            while self._take(","):
                choices.append(self._equality(left))
            self._expect(")")
            return _Node("or", tuple(choices)) if word == "in" else _Node("not", (_Node("or", tuple(choices)),))
        if sign := self._take("==", "!="):
            return self._equality(left) if sign == "==" else _Node("not", (self._equality(left),))
        links = []  # of a chain such as 18 <= age < 25
        while sign := self._take(*_ORDERS):
            right = self._sum()
            links.append(self._operation(sign, left, right))
            left = right
        return _Node("and", tuple(links)) if links else left

    def _equality(self, left: _Node) -> _Node:
        kind, word = self._tokens[-1] if self._tokens else ("", "")
        if kind == "name" and word[0] != "`" and not self._column(word):  # a label needs no quotes
            right = _Node("text", (self._tokens.pop()[1],))
        else:
            right = self._sum()
        if right.kind == "-" and all(part.kind == "number" for part in right.parts):
            self._fail('a label such as "16-24" needs quotes')
        if right.kind == "column" and left.kind in ("text", "number"):
            left, right = right, left
        if left.kind == "column" and right.kind == "number":
            self.named_codes[left.parts[0]].add(right.parts[0])
        return _Node("==", (left, right))

    def _operation(self, sign: str, *parts: _Node) -> _Node:
        self.measured.update(part.parts[0] for part in parts if part.kind == "column")
        return _Node(sign, parts)

    def _sum(self) -> _Node:
        return self._chain("+-", lambda: self._chain("*/", self._atom))

    def _chain(self, signs: str, parse: Callable[[], _Node]) -> _Node:
        node, terms = parse(), 1
        while sign := self._take(*signs):
            node, terms = self._operation(sign, node, parse()), terms + 1
            if terms > _DEEPEST:
                self._fail("a sum or product has too many terms")
        return node

    def _atom(self) -> _Node:
        if self._take("-"):
            node = self._nested(self._atom)
            is_number = node.kind == "number"
            return (
                _Node("number", (-node.parts[0],)) if is_number else self._operation("*", _Node("number", (-1,)), node)
            )
        if self._take("("):
            node = self._nested(self._either)
            self._expect(")")
            return node
        if not self._tokens:
            self._fail("it ends too soon")
        kind, word = self._tokens.pop()
        if kind == "sign":
            self._fail(f"'{word}' is not expected there")
        if kind != "name":
            return _Node(kind, (float(word) if kind == "number" else word[1:-1],))
        if not self._take("("):
            return self._use(word.strip("`"))
        if word != "missing" or (node := self._nested(self._atom)).kind != "column":
            self._fail("the only function is missing(COLUMN)")
        self._expect(")")
        self.asks_missing = True
        return _Node("missing", node.parts)

    def evaluate(self, variables: Mapping[str, SurveyVariable]) -> np.ndarray:
        """Return 1, 0 or NaN for each record."""
        if not self.columns:
            self._fail("it uses no column")
        try:
            with np.errstate(all="ignore"):
                return self._truth(self._tree, variables)
        except RecursionError:
            self._fail("it is nested too deeply")

    def _truth(self, node: _Node, variables: Mapping[str, SurveyVariable]) -> np.ndarray:
        kind, parts = node
        if kind == "column":
            if (answers := truth(variables[parts[0]])) is None:
                self._fail(f"'{parts[0]}' holds more than yes and no, or 1 and 0, so compare it with a value")
            return answers
        if kind == "missing":
            return 1.0 - variables[parts[0]].known
        if kind == "not":
            return 1 - self._truth(parts[0], variables)
        if kind in ("and", "or"):
            decisive = float(kind == "or")  # one such part settles the whole, whatever is missing
            whole = self._truth(parts[0], variables)
            for part in parts[1:]:
                other = self._truth(part, variables)
                whole = np.where((whole == decisive) | (other == decisive), decisive, np.maximum(whole, other))
            return whole
        if kind == "==":
            return self._equal(parts[0], parts[1], variables)
        if kind not in _ORDERS:
            self._fail("a part of it compares nothing")
        return self._compared(_ORDERS[kind], parts[0], parts[1], variables)

    def _equal(self, left: _Node, right: _Node, variables: Mapping[str, SurveyVariable]) -> np.ndarray:
        if left.kind != "column" or right.kind not in ("text", "number"):
            return self._compared(operator.eq, left, right, variables)
        variable, value = variables[left.parts[0]], right.parts[0]
        if right.kind == "number":
            return np.where(variable.known, variable.quantities() == value, np.nan)
        matches = variable.says(folded(value).__eq__)
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
            matches |= variable.numbers == float(value)
        if not matches.any() and folded(value) not in map(folded, variable.words.categories):
            if re.fullmatch(f"{_YES}|{_NO}", folded(value)) and (answers := truth(variable)) is not None:
                return answers if re.fullmatch(_YES, folded(value)) else 1 - answers
            choices = listed(map(repr, common(variable.words)), 12)
            cure = f"Its usual values are {choices}." if choices else "Check the spelling, or compare it with a code."
            raise InputError(f"'{shorten(self.text, 80)}': '{variable.name}' is never '{shorten(value, 40)}'. {cure}")
        return np.where(variable.known, matches, np.nan)

    def _compared(self, test: Any, left: _Node, right: _Node, variables: Mapping[str, SurveyVariable]) -> np.ndarray:
        a, b = self._quantity(left, variables), self._quantity(right, variables)
        if left.kind in _ARITHMETIC or right.kind in _ARITHMETIC:  # 0.1 + 0.2 is not above 0.3
            a = np.where(np.isclose(a, b, rtol=1e-12, atol=0), b, a)
        return np.where(np.isfinite(a) & np.isfinite(b), test(a, b), np.nan)

    def _quantity(self, node: _Node, variables: Mapping[str, SurveyVariable]) -> Any:
        kind, parts = node
        if kind == "text":
            self._fail("text can only be compared with a column, by ==, != or in")
        if kind in _ARITHMETIC:
            return _ARITHMETIC[kind](*(self._quantity(part, variables) for part in parts))
        if kind == "column":
            return variables[parts[0]].quantities()
        return parts[0] if kind == "number" else self._truth(node, variables)
