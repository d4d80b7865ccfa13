"""Formulas in drinkfit's language, built from parts. Constants are worked out at once, as IEEE 754 has it."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drinkfit.model.functions import FUNCTIONS
from drinkfit.model.parser import ExpressionError

MAX_TEXT = 2_000_000
SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a formula holds together


@dataclass(frozen=True)
class Term:
    """A formula. Its operators make further ones."""

    text: str
    binding: int = ATOM
    value: float | None = None  # if it is a constant
    varies: bool = False  # with time or the states
    is_truth: bool = False  # whether it is always 1 or 0
    origin: str | None = None  # the SBML id that it stands for

    def within(self, binding: int) -> str:
        """Return the text, in brackets unless it holds together as tightly as `binding`."""
        if self.value is not None and not math.isfinite(self.value):
            raise ExpressionError(f"it computes with {self.value}, which is not a finite number. Correct the numbers.")
        return self.text if self.binding >= binding else f"({self.text})"

    def __add__(self, other: "Term | float") -> "Term":
        return add([self, _term(other)])

    def __radd__(self, other: float) -> "Term":
        return constant(other) + self

    def __sub__(self, other: "Term | float") -> "Term":
        return self + -_term(other)

    def __rsub__(self, other: float) -> "Term":
        return constant(other) - self

    def __neg__(self) -> "Term":
        return _folded(operator.neg, [self]) or _joined(f"-{self.within(PRODUCT)}", SUM, [self])

    def __mul__(self, other: "Term | float") -> "Term":
        return multiply([self, _term(other)])

    def __rmul__(self, other: float) -> "Term":
        return constant(other) * self

    def __truediv__(self, other: "Term | float") -> "Term":
        pair = [self, other := _term(other)]
        if other.value == 1:
            return self
        return _folded(operator.truediv, pair) or _joined(
            f"{self.within(PRODUCT)}/{other.within(POWER)}", PRODUCT, pair
        )

    def __rtruediv__(self, other: float) -> "Term":
        return constant(other) / self

    def __pow__(self, other: "Term | float") -> "Term":
        pair = [self, other := _term(other)]
        return _folded(operator.pow, pair) or _joined(f"{self.within(ATOM)}^{other.within(ATOM)}", POWER, pair)


def constant(value: float) -> Term:
    """Return a number, which need not be finite."""
    value = float(value)
    text = repr(value + 0.0).removesuffix(".0")
    return Term(text, SUM if value < 0 else ATOM, value, is_truth=value in (0, 1))


def add(terms: Sequence[Term]) -> Term:
    """Return a sum."""
    if found := _folded(lambda *numbers: sum(numbers), terms):
        return found
    first, *rest = kept = [term for term in terms if term.value != 0]
    texts = [term.within(SUM) for term in rest]
    tail = "".join(f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts)
    return _joined(first.within(SUM) + tail, SUM, kept) if rest else first


def multiply(terms: Sequence[Term]) -> Term:
    """Return a product."""
    if found := _folded(lambda *numbers: math.prod(numbers), terms):
        return found
    first, *rest = kept = [term for term in terms if term.value != 1]
    if rest and first.value == -1:
        return -multiply(rest)
    return _joined("*".join(term.within(PRODUCT) for term in kept), PRODUCT, kept) if rest else first


def call(name: str, *arguments: Term) -> Term:
    """Return a call of one of drinkfit's functions."""
    numeric = {"exp": np.exp, "log": np.log, "floor": np.floor}.get(name, FUNCTIONS[name].numeric)
    if found := _folded(numeric, arguments):
        return found
    return _joined(f"{name}({', '.join(argument.within(SUM) for argument in arguments)})", ATOM, arguments)


def compare(name: str, left: Term, right: Term) -> Term:
    """Return `above` or `at_least`. Against a constant that is not finite, any finite number does as well as 0."""
    if any(side.value is not None and not math.isfinite(side.value) for side in (left, right)):
        left, right = (constant(0) if side.value is None else side for side in (left, right))
    return replace(call(name, left, right), is_truth=True)


def truth(term: Term) -> Term:
    """Return 1 where a term is not 0, and 0 where it is."""
    return term if term.is_truth else negation(equal(term, constant(0)))


def equal(left: Term, right: Term) -> Term:
    """Return 1 where two terms are equal, else 0."""
    return all_of([compare("at_least", left, right), compare("at_least", right, left)])


def negation(term: Term) -> Term:
    """Return 1 where a term is 0, else 0."""
    return replace(1 - truth(term), is_truth=True)


def all_of(terms: Sequence[Term]) -> Term:
    """Return 1 where no term is 0, else 0."""
    if any(term.value == 0 for term in terms):
        return constant(0)
    return replace(multiply([truth(term) for term in terms]), is_truth=True)


def choose(pieces: Sequence[tuple[Term, Term]], otherwise: Term | None) -> Term:
    """Return the value of the first pair of value and condition that holds, or else `otherwise`."""
    arguments: list[Term] = []
    for value, condition in pieces:
        if condition.value is None:
            arguments += [value, condition]
        elif condition.value != 0:
            otherwise = value
            break
    if not arguments:
        return otherwise or constant(math.nan)
    if len(arguments) == 2 and arguments[0].value == 1 and otherwise is not None and otherwise.value == 0:
        return truth(arguments[1])
    is_undefined = otherwise is None or (otherwise.value is not None and math.isnan(otherwise.value))
    return call("piecewise", *arguments, *([] if otherwise is None or is_undefined else [otherwise]))


def _term(given: Term | float) -> Term:
    return given if isinstance(given, Term) else constant(given)


def _folded(function: Callable[..., Any], terms: Sequence[Term]) -> Term | None:
    if any(term.value is None for term in terms):
        return None
    with np.errstate(all="ignore"):
        try:
            return constant(function(*(np.float64(term.value) for term in terms)))
        except (ValueError, OverflowError) as error:
            return constant(math.inf if isinstance(error, OverflowError) else math.nan)


def _joined(text: str, binding: int, parts: Sequence[Term]) -> Term:
    if len(text) > MAX_TEXT:
        raise ExpressionError(f"written out, the formula has more than {MAX_TEXT:,} characters. Simplify it.")
    return Term(text, binding, varies=any(part.varies for part in parts))
