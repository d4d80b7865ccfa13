"""Power series of a model's solution in many-digit decimal arithmetic. The caller sets the decimal context."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, getcontext
from functools import reduce
from operator import mul

import sympy as sp

_ZERO = Decimal(0)


class PowerSeries:
    """Coefficients that are worked out in order, as they are asked for. `rule` gives coefficient k."""

    def __init__(self, rule: Callable[[int], Decimal]) -> None:
        self.rule, self.known = rule, list[Decimal]()

    def upto(self, k: int) -> list[Decimal]:
        """Return at least the coefficients 0 to k."""
        while len(self.known) <= k:
            self.known.append(self.rule(len(self.known)))
        return self.known

    def __getitem__(self, k: int) -> Decimal:
        return self.upto(k)[k]

    def at(self, x: Decimal, order: int) -> Decimal:
        """Return the sum up to an order."""
        return reduce(lambda total, c: total * x + c, self.upto(order)[order::-1], _ZERO)


Term = PowerSeries | Decimal


def polynomial(*coefficients: Decimal) -> PowerSeries:
    """Return the series that begins with these coefficients, and is 0 after them."""
    return PowerSeries(lambda k: coefficients[k] if k < len(coefficients) else _ZERO)


def expand(expression: sp.Expr, known: dict[sp.Expr, Term]) -> Term:
    """Return a smooth expression's series, or its value if it is constant. `known` holds the symbols, and grows."""
    if expression not in known:
        if expression.is_number:
            known[expression] = Decimal(str(sp.N(expression, getcontext().prec)))
        else:
            known[expression] = _combine(expression.func, [expand(part, known) for part in expression.args])
    return known[expression]


def as_series(term: Term) -> PowerSeries:
    """Return a constant as a series."""
    return term if isinstance(term, PowerSeries) else polynomial(term)


def solve(rhs: Mapping[sp.Symbol, sp.Expr], start: Sequence[Decimal], known: dict[sp.Expr, Term]) -> list[PowerSeries]:
    """Add to `known` the series of the states that begin at `start` and have the derivatives `rhs`."""
    slopes: list[PowerSeries] = []

    def state(i: int) -> PowerSeries:
        return PowerSeries(lambda k: slopes[i][k - 1] / k if k else start[i])

    states = [state(i) for i in range(len(start))]
    known.update(zip(rhs, states, strict=True))
    slopes += [as_series(expand(expression, known)) for expression in rhs.values()]
    return states


def _combine(kind: type, parts: list[Term]) -> Term:
    numbers, series = [p for p in parts if isinstance(p, Decimal)], [p for p in parts if isinstance(p, PowerSeries)]
    if kind is sp.Add:
        offset = sum(numbers, _ZERO)
        return PowerSeries(lambda k: sum((s[k] for s in series), _ZERO if k else offset)) if series else offset
    if kind is sp.Mul:
        factor = reduce(mul, numbers, Decimal(1))
        if not series:
            return factor
        product = reduce(_product, series)
        return PowerSeries(lambda k: factor * product[k])
    if kind is sp.Pow:
        base, exponent = parts
        if isinstance(exponent, PowerSeries):
            return _combine(sp.exp, [_combine(sp.Mul, [exponent, _combine(sp.log, [base])])])
        if isinstance(base, Decimal):
            return base**exponent
        if 0 < exponent <= 20 and exponent == int(exponent):  # the general rule fails where the base starts at 0
            return reduce(_product, [base] * int(exponent))
        return _power(base, exponent)
    result = _function(kind, as_series(parts[0]))
    return result if series else result[0]


def _product(a: PowerSeries, b: PowerSeries) -> PowerSeries:
    return PowerSeries(lambda k: sum(map(mul, a.upto(k), b.upto(k)[k::-1]), _ZERO))


def _power(a: PowerSeries, p: Decimal) -> PowerSeries:
    def rule(k: int) -> Decimal:
        return sum(((p * j - k + j) * a[j] * w[k - j] for j in range(1, k + 1)), _ZERO) / (k * a[0]) if k else a[0] ** p

    w = PowerSeries(rule)
    return w


def _function(kind: type, a: PowerSeries) -> PowerSeries:
    """Each function w of a is the integral of a' times its own slope."""
    change = PowerSeries(lambda k: (k + 1) * a[k + 1])

    def integral(function: type, slope: Callable[[], PowerSeries]) -> PowerSeries:
        def rule(k: int) -> Decimal:
            if k:
                return sum(map(mul, change.upto(k - 1), slope().upto(k - 1)[k - 1 :: -1]), _ZERO) / k
            if function in (sp.exp, sp.log):
                return a[0].exp() if function is sp.exp else a[0].ln()
            return Decimal(str(function(sp.Float(str(a[0]), getcontext().prec))))

        return PowerSeries(rule)

    if kind in (sp.sin, sp.cos):
        sine: PowerSeries = integral(sp.sin, lambda: cosine)
        negative = PowerSeries(lambda k: -sine[k])
        cosine: PowerSeries = integral(sp.cos, lambda: negative)
        return sine if kind is sp.sin else cosine
    if kind is sp.atan:
        arctangent_slope = _power(as_series(_combine(sp.Add, [Decimal(1), _product(a, a)])), Decimal(-1))
        return integral(kind, lambda: arctangent_slope)
    w: PowerSeries = integral(kind, lambda: slope)
    square = _product(w, w)
    slope = (
        w
        if kind is sp.exp
        else _power(a, Decimal(-1))
        if kind is sp.log
        else PowerSeries(lambda k: (not k) - square[k])
    )
    return w
