"""SBML's MathML, as libSBML's trees, to formulas. Nothing is executed: each kind of node has its entry here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Protocol

from drinkfit.base.errors import shorten
from drinkfit.exchange.sbml.library import libsbml
from drinkfit.exchange.sbml.terms import (
    Term,
    add,
    all_of,
    call,
    choose,
    compare,
    constant,
    equal,
    multiply,
    negation,
    truth,
)
from drinkfit.model.parser import ExpressionError

MAX_NODES = 1_000_000  # in a whole model, with its functions written out
AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it

_exp, _log, _sqrt, _sin, _cos, _tanh, _atan, _floor = (
    partial(call, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "floor")
)


def _arcsin(x: Term) -> Term:
    return 2 * _atan(x / (1 + _sqrt(1 - x**2)))


def _cosh(x: Term) -> Term:
    return (_exp(x) + _exp(-x)) / 2


def _arcsinh(x: Term) -> Term:
    return _log(x + _sqrt(x**2 + 1))


def _arccosh(x: Term) -> Term:
    return _log(x + _sqrt(x**2 - 1))


def _arctanh(x: Term) -> Term:
    return _log((1 + x) / (1 - x)) / 2


def _quotient(a: Term, b: Term) -> Term:
    """MathML rounds towards 0, so that the remainder has the sign of `a`."""
    return choose([(_floor(a / b), compare("at_least", a / b, constant(0)))], -_floor(-(a / b)))


def _any_of(terms: list[Term]) -> Term:
    return negation(all_of([negation(term) for term in terms]))


def _odd_of(terms: list[Term]) -> Term:
    """Each truth becomes a sign, and their product is negative if an odd number hold."""
    return replace((1 - multiply([1 - 2 * truth(term) for term in terms])) / 2, is_truth=True)


def _chain(relation: Callable[[Term, Term], Term]) -> Callable[[list[Term]], Term]:
    return lambda terms: all_of([relation(a, b) for a, b in pairwise(terms)])


def _extreme(name: str, terms: list[Term]) -> Term:
    if not terms:
        raise ExpressionError(f"{name} has no arguments. Correct it.")
    return reduce(partial(call, name), terms)


def _piecewise(terms: list[Term]) -> Term:
    return choose(list(zip(terms[::2], terms[1::2], strict=False)), terms[-1] if len(terms) % 2 else None)


def _logarithm(base: Term, x: Term) -> Term:
    if base.value == 10 and x.value is not None and x.value > 0:
        return constant(math.log10(x.value))  # exact at the powers of 10
    return _log(x) / _log(base)


def _by_type(table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{name}"): entry for name, entry in table.items()}


_CONSTANTS = _by_type(
    {"CONSTANT_E": math.e, "CONSTANT_PI": math.pi, "CONSTANT_TRUE": 1, "CONSTANT_FALSE": 0, "NAME_AVOGADRO": AVOGADRO}
)
_OF_ONE = _by_type(
    {
        "MINUS": lambda x: -x,
        "LOGICAL_NOT": negation,
        "FUNCTION_ABS": partial(call, "abs"),
        "FUNCTION_EXP": _exp,
        "FUNCTION_LN": _log,
        "FUNCTION_LOG": lambda x: _logarithm(constant(10), x),
        "FUNCTION_ROOT": _sqrt,
        "FUNCTION_FLOOR": _floor,
        "FUNCTION_CEILING": lambda x: -_floor(-x),
        "FUNCTION_FACTORIAL": partial(call, "factorial"),
        "FUNCTION_SIN": _sin,
        "FUNCTION_COS": _cos,
        "FUNCTION_TAN": lambda x: _sin(x) / _cos(x),
        "FUNCTION_SEC": lambda x: 1 / _cos(x),
        "FUNCTION_CSC": lambda x: 1 / _sin(x),
        "FUNCTION_COT": lambda x: _cos(x) / _sin(x),
        "FUNCTION_SINH": lambda x: _tanh(x) * _cosh(x),  # a difference of exponentials loses digits near 0
        "FUNCTION_COSH": _cosh,
        "FUNCTION_TANH": _tanh,
        "FUNCTION_SECH": lambda x: 1 / _cosh(x),
        "FUNCTION_CSCH": lambda x: 1 / (_tanh(x) * _cosh(x)),
        "FUNCTION_COTH": lambda x: 1 / _tanh(x),
        "FUNCTION_ARCSIN": _arcsin,
        "FUNCTION_ARCCOS": lambda x: math.pi / 2 - _arcsin(x),
        "FUNCTION_ARCTAN": _atan,
        "FUNCTION_ARCSEC": lambda x: math.pi / 2 - _arcsin(1 / x),
        "FUNCTION_ARCCSC": lambda x: _arcsin(1 / x),
        "FUNCTION_ARCCOT": lambda x: _atan(1 / x),
        "FUNCTION_ARCSINH": _arcsinh,
        "FUNCTION_ARCCOSH": _arccosh,
        "FUNCTION_ARCTANH": _arctanh,
        "FUNCTION_ARCSECH": lambda x: _arccosh(1 / x),
        "FUNCTION_ARCCSCH": lambda x: _arcsinh(1 / x),
        "FUNCTION_ARCCOTH": lambda x: _arctanh(1 / x),
    }
)
_OF_TWO = _by_type(
    {
        "MINUS": lambda a, b: a - b,
        "DIVIDE": lambda a, b: a / b,
        "POWER": lambda a, b: a**b,
        "FUNCTION_POWER": lambda a, b: a**b,
        "FUNCTION_LOG": _logarithm,
        "FUNCTION_ROOT": lambda degree, x: _sqrt(x) if degree.value == 2 else x ** (1 / degree),
        "FUNCTION_QUOTIENT": _quotient,
        "FUNCTION_REM": lambda a, b: a - b * _quotient(a, b),
        "RELATIONAL_NEQ": lambda a, b: negation(equal(a, b)),
        "LOGICAL_IMPLIES": lambda a, b: _any_of([negation(a), b]),
    }
)
_OF_ANY = _by_type(
    {
        "PLUS": add,
        "TIMES": multiply,
        "FUNCTION_MIN": partial(_extreme, "min"),
        "FUNCTION_MAX": partial(_extreme, "max"),
        "FUNCTION_PIECEWISE": _piecewise,
        "LOGICAL_AND": all_of,
        "LOGICAL_OR": _any_of,
        "LOGICAL_XOR": _odd_of,
        "RELATIONAL_EQ": _chain(equal),
        "RELATIONAL_GT": _chain(lambda a, b: compare("above", a, b)),
        "RELATIONAL_LT": _chain(lambda a, b: compare("above", b, a)),
        "RELATIONAL_GEQ": _chain(lambda a, b: compare("at_least", a, b)),
        "RELATIONAL_LEQ": _chain(lambda a, b: compare("at_least", b, a)),
    }
)


class Meanings(Protocol):
    """What the symbols of a model stand for."""

    time: Term

    def symbol(self, sid: str) -> Term: ...

    def rate_of(self, sid: str) -> Term: ...


class Mathematics:
    """Turns the mathematics of one model into formulas, with its function definitions written out."""

    def __init__(self, model: Any) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._open: list[str] = []
        self._nodes = 0

    def term(self, node: Any, meanings: Meanings, local: Mapping[str, Term]) -> Term:
        """Return the formula of a tree. The names in `local` hide those of the model."""
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise ExpressionError(
                f"written out, the model's formulas have more than {MAX_NODES:,} parts. Simplify them."
            )
        kind = node.getType()
        if node.isNumber():
            return constant(_number(node))
        if kind in _CONSTANTS:
            return constant(_CONSTANTS[kind])
        if kind == libsbml.AST_NAME_TIME:
            return meanings.time
        if kind == libsbml.AST_NAME:
            name = node.getName()
            return replace(local[name] if name in local else meanings.symbol(name), origin=_origin(name, local))
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ExpressionError("drinkfit has no delays. Write the delay as a chain of compartments.")
        arguments = [self.term(child, meanings, local) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._applied(node.getName(), arguments, meanings)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(arguments) == 1:
            return _rate_of(arguments[0], meanings)
        if kind in _OF_ANY:
            return replace(_OF_ANY[kind](arguments), origin=None)
        if function := {1: _OF_ONE, 2: _OF_TWO}.get(len(arguments), {}).get(kind):
            return replace(function(*arguments), origin=None)
        name = shorten(node.getName() or node.getOperatorName() or "an operator", 40)
        raise ExpressionError(f"{name} with {len(arguments)} argument(s) is not part of core SBML. Correct it.")

    def _applied(self, name: str, arguments: list[Term], meanings: Meanings) -> Term:
        function, shown = self._functions.get(name), shorten(name, 40)
        if function is None or function.getBody() is None:
            raise ExpressionError(f"the function '{shown}' has no definition. Add one.")
        if name in self._open:
            raise ExpressionError(f"the function '{shown}' calls itself. Write it without that.")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise ExpressionError(f"the function '{shown}' draws random numbers. Replace it by a parameter.")
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise ExpressionError(f"the function '{shown}' takes {len(names)} argument(s), not {len(arguments)}.")
        # Tools write rateOf for older levels as a function with an annotation, and NaN for its body.
        if "sbml.org/annotations/symbols" in (note := function.getAnnotationString()) and "Derivative" in note:
            return _rate_of(arguments[0], meanings)
        self._open.append(name)
        try:
            return self.term(function.getBody(), meanings, dict(zip(names, arguments, strict=True)))
        finally:
            self._open.pop()


def _origin(name: str, local: Mapping[str, Term]) -> str | None:
    return local[name].origin if name in local else name


def _rate_of(argument: Term, meanings: Meanings) -> Term:
    if not argument.varies and argument.origin is None:  # a local parameter
        return constant(0)
    if argument.origin is None:
        raise ExpressionError("rateOf takes the id of one quantity, not a formula. Correct it.")
    return meanings.rate_of(argument.origin)


def _number(node: Any) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):  # libSBML's own product is rounded
        digits, _, power = repr(node.getMantissa()).partition("e")
        return float(f"{digits}e{int(power or 0) + node.getExponent()}")
    return node.getValue()


def _operands(node: Any) -> list[Any]:
    """Return a node's children, with the nesting of a long sum, product or choice undone."""
    kind, later = node.getType(), []
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        parts = [*map(node.getChild, range(node.getNumChildren()))]
        return [*parts[:-1], *_operands(parts[-1])] if len(parts) % 2 and parts[-1].getType() == kind else parts
    is_chain = kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    while is_chain and node.getNumChildren() == 2 and node.getChild(0).getType() == kind:
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


def names_used(node: Any) -> set[str]:
    """Return the ids that a tree mentions."""
    found, waiting = set(), [node]
    while waiting:
        node = waiting.pop()
        if node.getType() == libsbml.AST_NAME:
            found.add(node.getName())
        waiting += map(node.getChild, range(node.getNumChildren()))
    return found
