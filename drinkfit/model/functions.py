"""The functions that expressions may call, and the symbols they are written in."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp


def symbol(name: str) -> sp.Symbol:
    """Return the symbol of a state, parameter or definition. No name has a meaning of its own."""
    return sp.Symbol(name, real=True)


TIME = symbol("t")


class Step(sp.Function):
    """1 where the argument is at least 0, else 0. The solver handles the jump, so its derivative is 0."""

    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(1 if x >= 0 else 0) if x.is_Number and x is not sp.nan else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\operatorname{{step}}\left({printer._print(self.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")


class Function(NamedTuple):
    """How many arguments a function takes, and its symbolic and floating-point forms."""

    fewest: int
    most: int
    symbolic: Callable[..., sp.Expr]
    numeric: Callable[..., float]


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
}
