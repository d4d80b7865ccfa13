"""The range of each parameter given the others, so that a sampler never meets the walls of the prior."""

import math
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import sympy as sp

from drinkfit.model.functions import symbol
from drinkfit.model.model import Model
from drinkfit.model.priors import Prior
from drinkfit.study.evidence.constraints import Constraint
from drinkfit.study.groups import Groups

_MAX_OPERATIONS = 200  # of a formula whose sign is sought
_MAX_IMPLIED = 20  # of the inequalities that follow from one constraint


class _Bound(NamedTuple):
    """An inequality, solved for one parameter."""

    parameter: sp.Symbol
    is_lower: bool
    value: sp.Expr


class Limits:
    """Each parameter's `lower` and `upper` limit, as a formula in parameters that come before it in `order`.

    The limits keep to the priors' ranges, to initial values that are not negative, and to the constraints. With
    S = 1 - d0 - a0, a0 lies in (0, 1 - d0); with beta > phi, beta lies above phi. The constraints that cannot be solved
    for a parameter are left as `walls`, and are enforced by rejection.
    """

    def __init__(
        self, model: Model, priors: Mapping[str, Prior], groups: Groups, constraints: Sequence[Constraint]
    ) -> None:
        self._priors = {symbol(name): prior for name, prior in priors.items()}
        self._fixed = {symbol(name): sp.Float(v) for name, v in model.parameters.items() if name not in priors}
        # What all groups share cannot depend on what each has for itself.
        self._level = {symbol(name): (name in groups.own) + (name in groups.separate) for name in priors}
        self.lower: dict[sp.Symbol, sp.Expr] = {}
        self.upper: dict[sp.Symbol, sp.Expr] = {}
        by_group = list(map(symbol, groups.fixed))  # a start that differs between groups is kept valid by rejection
        self._keep_initial_values([value for value in model.initial if not value.has(*by_group)])
        self.walls = [constraint for constraint in constraints if not self._keep(constraint.margin)]

    @property
    def order(self) -> list[sp.Symbol]:
        """The parameters, each after those that its limits hold."""
        return list(TopologicalSorter({x: self._needs(x) for x in self._priors}).static_order())

    def _needs(self, x: sp.Symbol) -> list[sp.Symbol]:
        held = self.lower[x].free_symbols | self.upper[x].free_symbols
        return [other for other in self._priors if other in held]

    def _keep_initial_values(self, initial: Sequence[sp.Expr]) -> None:
        symbols, lows = list(self._priors), {x: prior.lower for x, prior in self._priors.items()}
        factors = [
            sp.Mul(*(f for f in sp.Mul.make_args(e.xreplace(self._fixed)) if not (f in lows and lows[f] >= 0)))
            for e in initial
        ]
        for x in symbols:  # a multiple of one parameter is an initial value, so that is not negative
            if any((factor / x).is_positive and (factor / x).is_number for factor in factors):
                lows[x] = max(lows[x], 0.0)
        caps: dict[sp.Symbol, list[sp.Expr]] = {x: [] for x in symbols}
        for factor in factors:
            slopes = {x: factor.diff(x) for x in symbols if factor.has(x)}
            if all(s.is_number and s < 0 and math.isfinite(lows[x]) for x, s in slopes.items()):
                for place, x in enumerate(slopes):
                    room = factor.xreplace({x: 0} | {later: lows[later] for later in list(slopes)[place + 1 :]})
                    caps[x].append(-room / slopes[x])
        for x, prior in self._priors.items():
            reach = [cap.xreplace(lows) for cap in caps[x]]
            own = [] if any(far <= prior.upper for far in reach) else [sp.sympify(prior.upper)]
            self.lower[x], self.upper[x] = sp.sympify(lows[x] or 0), sp.Min(*caps[x], *own)

    def _keep(self, margin: sp.Expr) -> bool:
        """Narrow the limits to where a margin is positive, and return whether that could be done.

        A narrowed range must not be empty, which is one more inequality for the parameters before it: Fourier and
        Motzkin's elimination. Where that one cannot be solved, the density falls to 0 as the range closes.
        """
        pending = self._narrow(margin.xreplace(self._fixed))
        for _ in range(_MAX_IMPLIED):
            if pending:
                pending += self._narrow(pending.pop(0)) or []
        return pending is not None

    def _narrow(self, margin: sp.Expr) -> list[sp.Expr] | None:
        """Return the margins that follow; None if no parameter can take this one as a limit."""
        if self._sign(margin) > 0:
            return []
        if not (bounds := self._solutions(margin)):
            return None
        # A range that is open at its other end can never be empty.
        x, is_lower, value = min(bounds, key=lambda bound: not self._opposite(bound).is_infinite)
        other = self._opposite(_Bound(x, is_lower, value))
        limits, tightest, side = (self.lower, sp.Max, 1) if is_lower else (self.upper, sp.Min, -1)
        tighter = 1 if limits[x].is_infinite else side * self._sign(value - limits[x])
        limits[x] = value if tighter > 0 else limits[x] if tighter < 0 else tightest(limits[x], value)
        ends = [] if other.is_infinite else other.args if other.func in (sp.Min, sp.Max) else [other]
        return [side * (end - value) for end in ends]

    def _opposite(self, bound: _Bound) -> sp.Expr:
        return (self.upper if bound.is_lower else self.lower)[bound.parameter]

    def _solutions(self, margin: sp.Expr) -> list[_Bound]:
        """Solve for each parameter in which the margin's numerator is linear, with a slope of one sign."""
        top, bottom = sp.together(margin).as_numer_denom()
        held = [x for x in reversed(self._priors) if margin.has(x)]
        found, of_bottom = [], self._sign(bottom)
        for x in held if of_bottom else ():
            slope = top.diff(x)
            if slope.has(x) or not top.is_polynomial(x) or self._level[x] < max(map(self._level.__getitem__, held)):
                continue
            if not any(self._rests_on(other, x) for other in held if other != x) and (sign := self._sign(slope)):
                found.append(_Bound(x, sign == of_bottom, -top.xreplace({x: 0}) / slope))
        return found

    def _rests_on(self, x: sp.Symbol, other: sp.Symbol) -> bool:
        reached = [x]
        for one in reached:
            reached += [need for need in self._needs(one) if need not in reached]
        return other in reached

    def _sign(self, expression: sp.Expr) -> int:
        """Return 1 or -1 if the expression can be shown to have that sign all over the priors' ranges, or else 0."""
        if sp.count_ops(expression) > _MAX_OPERATIONS:
            return 0
        exact = {number: sp.Rational(number) for number in expression.atoms(sp.Float)}
        anywhere = {x: _anywhere(x, prior) for x, prior in self._priors.items() if expression.has(x)}
        sign = 1
        for factor in sp.Mul.make_args(sp.together(expression.xreplace(exact).xreplace(anywhere))):
            base, power = factor.as_base_exp() if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            if base.is_positive is None and base.is_negative is None and len(base.free_symbols) <= 12:
                base = sp.expand_mul(base)
            sign *= (1 if base.is_positive else -1 if base.is_negative else 0) ** abs(int(power))
        return sign


def _anywhere(x: sp.Symbol, prior: Prior) -> sp.Expr:
    """Return a formula in a positive symbol that runs through a prior's range."""
    free = sp.Symbol(f"#{x.name}", positive=True)
    lower, upper = (sp.Rational(end) if math.isfinite(end) else None for end in (prior.lower, prior.upper))
    if lower is None:
        return x if upper is None else upper - free
    return lower + free if upper is None else (lower + upper * free) / (1 + free)
