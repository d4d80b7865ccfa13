"""What makes SymPy treat an expression alike in every process, and a walk through it that repeats nothing."""

from collections.abc import Iterable, Sequence

import sympy as sp


def parts_of(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the distinct parts of some expressions, each before its own. A definition is gone through only once."""
    found: dict[sp.Expr, None] = {}
    waiting = list(expressions)[::-1]
    while waiting:
        if (part := waiting.pop()) not in found:
            found[part] = None
            waiting += part.args[::-1]
    return list(found)


def without_ties(expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Write a number that occurs both as a float and as a fraction, such as 0.5 and 1/2, as the fraction throughout.

    To SymPy 1.0 is neither equal to 1, nor less, nor greater. Where it sorts terms that first differ in such a pair,
    they stay in the order of a set, which changes with the process's hash seed. That order decides how a formula is
    printed, and which of its parts are shared, and so how it rounds.
    """
    found = list(expressions)
    while True:  # terms that have become alike may merge, and so make new numbers
        numbers = {part for part in parts_of(found) if part.is_Float or part.is_Rational}
        sizes = {sp.S.Zero, sp.S.One, *(abs(number) for number in numbers if number.is_Rational)}
        exact = {number: sp.Rational(number) for number in numbers if number.is_Float}
        twins = {number: fraction for number, fraction in exact.items() if abs(fraction) in sizes}
        if not twins:
            return found
        found = [expression.xreplace(twins) for expression in found]


def key_of(parts: object) -> str:
    """Return text that identifies nested expressions.

    Each distinct part is listed once, and then known by its place. Terms are as stored, so no tie can reorder them.
    """
    places: dict[sp.Basic, str] = {}
    lines: list[str] = []

    def spelt(part: object) -> str:
        if isinstance(part, tuple | list):
            return f"({' '.join(map(spelt, part))})"
        if not isinstance(part, sp.Basic):
            return repr(part)
        if part not in places:
            lines.append(f"{type(part).__name__}{spelt(part.args)}" if part.args else sp.srepr(part))
            places[part] = f"@{len(lines)}"
        return places[part]

    whole = spelt(parts)
    return "; ".join([*lines, whole])
