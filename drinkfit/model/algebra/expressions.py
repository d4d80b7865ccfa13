"""What SymPy's `free_symbols`, `diff` and `xreplace` do, passing over each part that lacks the symbols in question.

In a large model nearly every part does, and SymPy would go through them all for each symbol.
"""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

_REMEMBERED = 2**16  # parts


@lru_cache(maxsize=_REMEMBERED)
def symbols_in(expression: sp.Expr) -> frozenset[sp.Symbol]:
    """Return the symbols of an expression."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(symbols_in, expression.args))


@lru_cache(maxsize=_REMEMBERED)
def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Differentiate, in a form that can be evaluated where the base of a power is 0."""
    if variable not in symbols_in(expression):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    parts = expression.args
    slopes = {i: derivative(part, variable) for i, part in enumerate(parts) if variable in symbols_in(part)}
    if expression.is_Add:
        return sp.Add(*slopes.values())
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*parts[:i], slope, *parts[i + 1 :]) for i, slope in slopes.items()))
    if expression.is_Pow:  # SymPy's e*b^e/b is 0/0 at an empty state
        base, exponent = parts
        by_base = exponent * slopes[0] * base ** (exponent - 1) if 0 in slopes else 0
        return by_base + (expression * sp.log(base) * slopes[1] if 1 in slopes else 0)
    if isinstance(expression, sp.sign):  # which has no fdiff
        return expression.diff(variable)
    return sp.Add(*(expression.fdiff(i + 1) * slope for i, slope in slopes.items() if slope != 0))


class Substitution:
    """Puts expressions in the place of symbols, and remembers each part that it has done."""

    def __init__(self, replacements: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._symbols, self._done = frozenset(replacements), dict(replacements)

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        if self._symbols.isdisjoint(symbols_in(expression)):
            return expression
        if expression not in self._done:
            self._done[expression] = expression.func(*map(self, expression.args))
        return self._done[expression]
