"""The functions that expressions may call, and the symbols they are written in."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import sympy as sp

from drinkfit.model.conditions import Floor, Step, Switch, chosen, piecewise


@cache
def symbol(name: str) -> sp.Symbol:
    """Return the symbol of a state, parameter or definition. No name has a meaning of its own."""
    return sp.Symbol(name, real=True)


TIME = symbol("t")


class Function(NamedTuple):
    """How many arguments a function takes, and its symbolic and floating-point forms."""

    fewest: int
    most: int
    symbolic: Callable[..., sp.Expr]
    numeric: Callable[..., float]


def _factorial(n: sp.Expr) -> sp.Expr:
    """Stirling's series for (n + 12)!, divided down to n!. It is good to 13 digits, and compiles everywhere."""
    shift = 12
    x = n + shift
    series = 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5) - 1 / (1680 * x**7) + 1 / (1188 * x**9)
    divisor = sp.Mul(*(n + k for k in range(1, shift + 1)))
    return sp.exp((x + sp.S.Half) * sp.log(x) - x + series + math.log(2 * math.pi) / 2 - sp.log(divisor))


FUNCTIONS = {
    "exp": Function(1, 1, sp.exp, math.exp),
    "log": Function(1, 1, sp.log, math.log),
    "sqrt": Function(1, 1, sp.sqrt, math.sqrt),
    "sin": Function(1, 1, sp.sin, math.sin),
    "cos": Function(1, 1, sp.cos, math.cos),
    "tanh": Function(1, 1, sp.tanh, math.tanh),
    "logit": Function(1, 1, lambda x: sp.log(x / (1 - x)), lambda x: math.log(x / (1 - x))),
    "expit": Function(1, 1, lambda x: (1 + sp.tanh(x / 2)) / 2, lambda x: (1 + math.tanh(x / 2)) / 2),
    "abs": Function(1, 1, lambda x: sp.Max(x, -x, evaluate=False), abs),
    "min": Function(2, 8, lambda *x: sp.Min(*x, evaluate=False), min),
    "max": Function(2, 8, lambda *x: sp.Max(*x, evaluate=False), max),
    "mix": Function(1, 1, lambda x: x, float),  # these two act across strata; a model without any is its only one
    "total": Function(1, 1, lambda x: x, float),
    "step": Function(1, 1, Step, lambda x: float(x >= 0)),
    "pulse": Function(3, 3, lambda x, a, b: Step(x - a) - Step(x - b), lambda x, a, b: (x >= a) - (x >= b)),
    "atan": Function(1, 1, sp.atan, math.atan),
    "factorial": Function(1, 1, _factorial, lambda n: math.gamma(n + 1)),
    "floor": Function(1, 1, Floor, math.floor),
    "above": Function(2, 2, lambda a, b: 1 - Switch(b - a), lambda a, b: float(a > b)),
    "at_least": Function(2, 2, lambda a, b: Switch(a - b), lambda a, b: float(a >= b)),
    "piecewise": Function(2, 1001, piecewise, chosen),
}
