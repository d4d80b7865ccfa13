"""What makes SymPy treat an expression alike in every process."""

from collections.abc import Sequence

import sympy as sp


def without_ties(expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Write a number that occurs both as a float and as a fraction, such as 0.5 and 1/2, as the fraction throughout.

    To SymPy 1.0 is neither equal to 1, nor less, nor greater. Where it sorts terms that first differ in such a pair,
    they stay in the order of a set, which changes with the process's hash seed. That order decides how a formula is
    printed, and which of its parts are shared, and so how it rounds.
    """
    found = list(expressions)
    while True:  # terms that have become alike may merge, and so make new numbers
        numbers = {number for expression in found for number in expression.atoms(sp.Float, sp.Rational)}
        sizes = {sp.S.Zero, sp.S.One, *(abs(number) for number in numbers if number.is_Rational)}
        exact = {number: sp.Rational(number) for number in numbers if number.is_Float}
        twins = {number: fraction for number, fraction in exact.items() if abs(fraction) in sizes}
        if not twins:
            return found
        found = [expression.xreplace(twins) for expression in found]


def key_of(parts: object) -> str:
    """Return text that identifies nested expressions. It lists their terms as stored, so no tie can reorder them."""
    return str(sp.srepr(parts, order="none"))
