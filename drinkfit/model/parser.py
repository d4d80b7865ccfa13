"""Plain arithmetic to SymPy expressions, by recursive descent. `notation/` puts printed formulas into this form."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import sympy as sp

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.functions import FUNCTIONS
from drinkfit.model.ordering import without_ties

MAX_LENGTH = 60_000
MAX_DEPTH = 40
MAX_SIZE = 20_000
_MAX_EXACT = 1000  # larger integers become floats, so that no power is ever worked out digit by digit

STEM = re.compile(r"[^\W\d]\w*+")
LEVEL = re.compile(r"\w[\w.+-]*+")  # of a stratum, such as young, 12-17 or 26+
LEVELS = rf"\[ *+{LEVEL.pattern}(?: *+, *+{LEVEL.pattern})*+ *+\]"
NAME = re.compile(rf"{STEM.pattern}(?:{LEVELS})?+")  # beta, or D[f,young]
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "µ": "μ"})


class ExpressionError(InputError):
    """A fault inside one expression. Whoever knows the file and line adds them."""


def normalise(text: str) -> str:
    """Replace the typographic signs that come with text pasted from a paper, and close up D[f, young]."""
    text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).strip()
    return re.sub(rf"(?<=\w){LEVELS}", lambda found: found[0].replace(" ", ""), text)


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """Return the stem of a name such as D[f,young], and its levels."""
    stem, bracket, levels = name.partition("[")
    return stem, tuple(levels.removesuffix("]").split(",")) if bracket else ()


def join_name(stem: str, levels: Sequence[str]) -> str:
    """Invert `split_name`."""
    return f"{stem}[{','.join(levels)}]" if levels else stem


def suffixed(name: str, suffix: str) -> str:
    """Return a name that is derived from another, such as beta_t[young] from beta[young]."""
    stem, levels = split_name(name)
    return join_name(stem + suffix, levels)


def tokens_of(text: str) -> list[str]:
    """Return the numbers, names and signs of a plain expression."""
    return _TOKEN.findall(normalise(text))


def names_in(text: str) -> list[str]:
    """Return the names that an expression mentions, other than the functions it calls."""
    tokens = tokens_of(text)
    pairs = zip(tokens, [*tokens[1:], ""], strict=False)
    return [token for token, after in pairs if NAME.fullmatch(token) and after != "("]


def substitute(text: str, formulas: Mapping[str, str]) -> str:
    """Replace whole names in an expression, but not the functions that it calls."""
    whole = rf"(?<![\w.]){NAME.pattern}(?!\s*\()"
    return re.sub(whole, lambda found: formulas.get(found[0], found[0]), normalise(text))


def parse(text: str, scope: Mapping[str, sp.Expr]) -> sp.Expr:
    """Parse an expression, putting `scope[name]` in the place of each name."""
    parser = Parser(text, scope)
    expression = parser.sum()
    parser.finish()
    return without_ties([expression])[0]


def number(value: float) -> sp.Expr:
    """Return a SymPy number: exact if it is a small integer."""
    return sp.Integer(int(value)) if abs(value) <= _MAX_EXACT and value == int(value) else sp.Float(value)


class Parser:
    """A cursor over the tokens of one expression."""

    def __init__(self, text: str, scope: Mapping[str, sp.Expr]) -> None:
        if len(text) > MAX_LENGTH:
            self.fail(f"the expression is longer than {MAX_LENGTH} characters. Split it under [define].")
        self.tokens = tokens_of(text)
        self.scope = scope
        self.position = 0
        self.depth = 0

    def fail(self, message: str) -> NoReturn:
        raise ExpressionError(message)

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index] if index < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def accept(self, *tokens: str) -> str:
        return self.take() if self.peek() in tokens else ""

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self._unexpected(f"'{token}' is missing")

    def finish(self) -> None:
        if self.peek():
            self._unexpected("the expression should end")

    def sum(self) -> sp.Expr:
        terms = [self._product()]
        while sign := self.accept("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return self._checked(sp.Add(*terms))

    def _product(self) -> sp.Expr:
        factors = [self._signed()]
        while operator := self.accept("*", "/"):
            factor = self._signed()
            if operator == "/" and factor.is_zero:
                self.fail("this divides by zero. Correct the denominator.")
            factors.append(factor if operator == "*" else 1 / factor)
        return self._checked(sp.Mul(*factors))

    def _signed(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"the expression is nested more than {MAX_DEPTH} deep. Simplify it.")
        if sign := self.accept("+", "-"):
            result = self._signed() if sign == "+" else -self._signed()
        else:
            result = self._atom()
            if self.accept("**", "^"):
                result = self._apply(sp.Pow, math.pow, [result, self._signed()])
        self.depth -= 1
        return result

    def _atom(self) -> sp.Expr:
        if self.accept("("):
            inner = self.sum()
            self.expect(")")
            return inner
        token = self.peek()
        if re.match(r"\.?[0-9]", token):
            return self._checked(number(float(self.take())))
        if not NAME.fullmatch(token):
            self._unexpected("a number or a name is missing")
        self.take()
        if self.peek() == "(":
            return self._call(token)
        if token not in self.scope and token != "pi":
            self.fail(f"unknown name '{shorten(token, 40)}'. {suggest(token, self.scope)}")
        return self.scope.get(token, sp.pi)

    def _call(self, name: str) -> sp.Expr:
        if name not in FUNCTIONS:
            if name in self.scope:
                self.fail(f"'{name}' is not a function. Write {name}*(...) to multiply.")
            self.fail(f"unknown function '{shorten(name, 40)}'. {suggest(name, FUNCTIONS)}")
        function = FUNCTIONS[name]
        self.expect("(")
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self.expect(")")
        if not function.fewest <= len(arguments) <= function.most:
            count = " to ".join(map(str, sorted({function.fewest, function.most})))
            self.fail(f"{name}() takes {count} argument(s), not {len(arguments)}.")
        return self._apply(function.symbolic, function.numeric, arguments)

    def _apply(
        self, symbolic: Callable[..., sp.Expr], numeric: Callable[..., float], arguments: list[sp.Expr]
    ) -> sp.Expr:
        """Call a function. Constants are worked out in floating point, where overflow is immediate."""
        try:
            if any(argument.free_symbols for argument in arguments):
                return self._checked(symbolic(*arguments))
            return self._checked(number(numeric(*map(float, arguments))))
        except ExpressionError:
            raise
        except (OverflowError, ValueError, ZeroDivisionError):
            self.fail("a constant in it is too large or not a real number. Correct the numbers.")

    def _checked(self, expression: sp.Expr) -> sp.Expr:
        inexact = {}
        stack, size = [(expression, 1)], 0
        while stack:
            node, depth = stack.pop()
            size += 1
            if size > MAX_SIZE or depth > MAX_DEPTH:
                self.fail(
                    f"with its definitions written out, the expression has more than {MAX_SIZE} parts "
                    f"or {MAX_DEPTH} levels. Simplify it."
                )
            if node in (sp.I, sp.zoo) or (node.is_Number and not math.isfinite(float(node))):
                self.fail("a constant in it is too large or not a real number. Correct the numbers.")
            if node.is_Rational and max(abs(node.p), node.q) > _MAX_EXACT:
                inexact[node] = sp.Float(float(node))
            stack.extend((child, depth + 1) for child in node.args)
        return expression.xreplace(inexact) if inexact else expression

    def _unexpected(self, expected: str) -> NoReturn:
        token = self.peek()
        if not token:
            self.fail(f"{expected} at the end.")
        if token == "(" or token[0].isalnum():
            self.fail(f"an operator is missing before '{shorten(token, 40)}'. Write products with *.")
        hint = " Decimals take a point, not a comma." if token == "," else ""
        self.fail(f"{expected} at {token!r}. Use numbers, names, + - * / ^ and parentheses.{hint}")
