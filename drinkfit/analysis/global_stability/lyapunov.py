"""A proof that drinking dies out from every start, by a linear Lyapunov function.

The weights come from the next-generation matrix (Shuai and van den Driessche, 2013). The weighted sum Q of the carriers
must fall wherever trajectories end up: among non-negative states, below any bounds that can be proved first. Each
inequality is one between polynomials with exact rational coefficients. It holds if no coefficient is negative once the
polynomial is written in the Bernstein form of that region, which is sufficient but not necessary.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.rings import ring

from drinkfit.analysis.system import System

Bound = tuple[tuple[int, ...], sp.Rational]  # some states, and what their sum is at most

MAX_STATES = 24
_MAX_TERMS, _MAX_DEGREE = 3000, 8
_SLACK = sp.Rational(1, 10**9)  # covers the rounding of the drinking-free state


class Certificate(NamedTuple):
    """The carriers' weights, and whether the other states obey linear equations once the carriers are gone."""

    weights: dict[str, float]
    rest_is_linear: bool


class _NotRationalError(Exception):
    """A rate is no ratio of small polynomials."""


def certify(system: System, free: np.ndarray, carriers: Sequence[str], matrices: np.ndarray) -> Certificate | None:
    """Return weights whose sum provably falls to 0, given the drinking-free state and F and V there; or None."""
    model = system.model
    if len(model.states) > MAX_STATES or not carriers:
        return None
    values = {symbol: _exact(x) for symbol, x in zip(model.parameter_symbols, model.vector(), strict=True)}
    rates = [rate.xreplace(values) for rate in model.rhs]
    rates = [rate.xreplace({x: _exact(x) for x in rate.atoms(sp.Float)}) for rate in rates]
    states, places = model.state_symbols, [model.states.index(name) for name in carriers]
    try:
        region = _Region(states)
        # No state may be pushed below 0, or else the region says nothing.
        if not all(region.is_nonnegative(rate.xreplace({y: 0})) for y, rate in zip(states, rates, strict=True)):
            return None
        for bounds in _bounds(system, rates, free, region):
            for weights, decay in _weights(*matrices):
                excess = sp.Add(*(w * (rates[i] + decay * states[i]) for w, i in zip(weights, places, strict=True)))
                if region.is_nonnegative(-excess, bounds):
                    gone = {states[i]: sp.S.Zero for i in places}
                    is_linear = all(region.is_linear(rate.xreplace(gone)) for rate in rates)
                    return Certificate(dict(zip(carriers, map(float, weights), strict=True)), is_linear)
    except _NotRationalError:
        pass
    return None


def _exact(number: Any) -> sp.Rational:
    """Return the number as it is written in decimals."""
    return sp.Rational(*Fraction(repr(float(number))).as_integer_ratio())


def _weights(new: np.ndarray, transfers: np.ndarray) -> Iterator[tuple[list[sp.Rational], sp.Rational]]:
    """Yield positive weights, each with a small rate at which their sum must at least decay."""
    try:
        plain = np.linalg.solve((transfers - new).T, np.ones(len(new)))
        values, vectors = np.linalg.eig((new @ np.linalg.inv(transfers)).T)
    except np.linalg.LinAlgError:
        return
    if not (plain > 0).all():
        return
    perron = abs(vectors[:, values.real.argmax()])
    # The Perron vector may have zeros, which a little of the other fills.
    for weights in (perron / perron.max() + 1e-4 * plain / plain.max(), plain):
        yield [_exact(f"{w:.12g}") for w in weights / weights.max()], _exact(f"{1e-7 / plain.max():.1g}")


def _bounds(system: System, rates: list[sp.Expr], free: np.ndarray, region: "_Region") -> Iterator[list[Bound]]:
    """Yield sets of bounds that every trajectory comes to obey: none, then on single states, then on populations."""
    yield []
    model, states = system.model, system.model.state_symbols
    populations = [{i} for i, name in enumerate(model.states) if name in system.reduction.persons]
    for flow in system.reduction.flows:
        ends = {model.states.index(name) for name in (flow.source, flow.target) if name}
        joined = [group for group in populations if group & ends]
        populations = [group for group in populations if group not in joined] + [set().union(*joined)] * bool(joined)
    at_free = dict(zip(states, map(_exact, free), strict=True))
    for groups in ([{i} for i in np.flatnonzero(free).tolist()], populations):
        bounds = []
        for group in (tuple(sorted(group)) for group in groups):
            change, total = sp.Add(*(rates[i] for i in group)), sp.Add(*(states[i] for i in group))
            limit = total.xreplace(at_free) * (1 + 2 * _SLACK)
            # The total falls while it is above its limit, or is conserved.
            pulls = [-change.diff(states[i]).xreplace(at_free) for i in group]
            if not all(pull.is_Rational for pull in pulls):
                continue
            pull = min(pulls) * (1 - _SLACK)
            is_held = region.is_nonnegative(pull * (limit - total) - change) if pull > 0 else region.is_zero(change)
            bounds += [(group, limit)] * (is_held and bool(limit > 0))
        if bounds:
            yield bounds


class _Region:
    """The non-negative states, on which the signs of rational functions are decided."""

    def __init__(self, states: Sequence[sp.Symbol]) -> None:
        self._ring, *self._variables = ring([*states, *sp.symbols(f"#slack:{len(states)}")], sp.QQ)
        self._states = dict(zip(states, self._variables, strict=False))

    def is_nonnegative(self, expression: sp.Expr, bounds: Sequence[Bound] = ()) -> bool:
        if expression.has(sp.nan, sp.zoo):  # 0/0 where everybody has gone
            return False
        above, below = (self._bernstein(part, bounds).coeffs() for part in self._ratio(expression))
        return all(c > 0 for c in above + below) or all(c < 0 for c in above + below)

    def is_zero(self, expression: sp.Expr) -> bool:
        return not self._ratio(expression)[0]

    def is_linear(self, expression: sp.Expr) -> bool:
        if expression.has(sp.nan, sp.zoo):
            return False
        above, below = self._ratio(expression)
        quotient, remainder = divmod(above, below)
        return not remainder and all(sum(powers) <= 1 for powers in quotient.monoms())

    def _ratio(self, expression: sp.Expr) -> tuple[Any, Any]:
        """Return a numerator and a denominator."""
        one = self._ring.one
        if expression in self._states:
            return self._states[expression], one
        if expression.is_number and expression.is_finite and expression.is_real:
            return self._ring(expression if expression.is_Rational else _exact(expression)), one
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= _MAX_DEGREE:
            above, below = self._ratio(expression.base)[:: 1 if expression.exp > 0 else -1]
            parts = [(above, below)] * abs(int(expression.exp))
        elif expression.is_Mul or expression.is_Add:
            parts = [self._ratio(part) for part in expression.args]
        else:
            raise _NotRationalError
        if expression.is_Add:  # terms with one denominator are gathered first, which keeps the degree low
            gathered: dict[Any, Any] = {}
            for above, below in parts:
                key = below.monic()
                gathered[key] = gathered.get(key, 0) + above.quo_ground(below.LC)
            parts = [(above, below) for below, above in gathered.items()]
        above, below = parts[0]
        for top, bottom in parts[1:]:
            above = _times(above, bottom) + _times(top, below) if expression.is_Add else _times(above, top)
            below = _times(below, bottom)
        return above, below

    def _bernstein(self, polynomial: Any, bounds: Sequence[Bound]) -> Any:
        """Give each term one degree in each bounded group, by factors (group + slack)/limit, which equal 1."""
        for slack, (group, limit) in zip(self._variables[len(self._states) :], bounds, strict=False):
            unit = (slack + sum(self._variables[i] for i in group)).quo_ground(sp.QQ.from_sympy(limit))
            degrees = {powers: sum(powers[i] for i in group) for powers in polynomial.monoms()}
            raised = self._ring.zero
            for degree in range(min(degrees.values(), default=0), max(degrees.values(), default=0) + 1):
                terms = {powers: polynomial[powers] for powers, own in degrees.items() if own == degree}
                raised = _times(raised, unit) + self._ring(terms)
            polynomial = raised
        return polynomial


def _times(a: Any, b: Any) -> Any:
    if len(a) * len(b) > 10 * _MAX_TERMS or len(product := a * b) > _MAX_TERMS:
        raise _NotRationalError
    return product
