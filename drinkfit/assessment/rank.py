"""Which directions in the parameters leave every prediction unchanged: a rank test with hundreds of digits.

In floating point, a weak dependence and none look alike. Here the model runs for only a sliver of each stretch
between break points, with the observation times pressed into it. That leaves the rank as it is at almost any
point, since the solution is analytic in time, and makes a short power series exact to as many digits as wanted.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal, DecimalException, getcontext, localcontext
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from drinkfit.assessment.taylor import Term, as_series, expand, polynomial, solve
from drinkfit.base.errors import InputError
from drinkfit.model.conditions import Level
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.inputs.series import Input, inputs_in
from drinkfit.posterior.design import Design
from drinkfit.solve.breaks import break_points
from drinkfit.study.evidence.equilibration import Equilibration
from drinkfit.study.evidence.steady import Steady
from drinkfit.study.measurement import PREDICTED

MAX_UNKNOWNS = 40
_MOST_KNOTS = 8  # of an input: the rank needs it to vary, but not to vary in every detail
_SLIVER = 100  # the radius of convergence over the length that is used
_NEGLIGIBLE = Decimal("1e-12")


class Observed(NamedTuple):
    """One group's part: its parameters' places among the unknowns, and each series' rows as times and weights."""

    places: Sequence[int]
    windows: Sequence[Sequence[tuple[tuple[float, float], ...]]]
    fixed: Mapping[str, float]  # its values of the parameters that are fixed by group


def determined(design: Design, groups: Sequence[Observed], point: np.ndarray, held: Sequence[int]) -> np.ndarray:
    """Return a basis (rank, unknowns) of the determined directions in the logarithms, in reduced echelon form.

    The unknowns in `held` count as known.
    """
    digits = 30 + 5 * len(point)
    with localcontext() as context:
        context.prec = 2 * digits + 50
        step, centre = Decimal(10) ** -(digits + 15), [Decimal(x) for x in point]
        try:
            paths = [_Path(design, group, centre, digits // 2 + 10) for group in groups]
            base, columns = [*(y for path in paths for y in path.outputs(centre)), *(centre[j] for j in held)], []
            for j in range(len(centre)):
                moved = [x * (1 + step) if i == j else x for i, x in enumerate(centre)]
                found = [*(y for path in paths for y in path.outputs(moved)), *(moved[j] for j in held)]
                columns.append([(y - y0) / step / (abs(y0) or 1) for y, y0 in zip(found, base, strict=True)])
        except DecimalException:
            raise InputError(
                "The rank test needs smooth equations, but a root, a logarithm or a division meets 0 at the start. "
                "Give that state a small positive initial value."
            ) from None
        rows = _eliminate([list(row) for row in zip(*columns, strict=True)], Decimal(10) ** -digits, by_size=True)
        rows = _eliminate(rows, _NEGLIGIBLE, by_size=False)
        return np.array([[float(x) * (abs(x) > _NEGLIGIBLE) for x in row] for row in rows]).reshape(-1, len(point))


class _Path:
    """One group's outputs as a function of the unknowns. The branches and the sliver are settled at the centre."""

    def __init__(self, design: Design, group: Observed, centre: list[Decimal], order: int) -> None:
        self.design, self.group, self.order = design, group, order
        study, model = design.study, design.model
        self.end = max(time for windows in group.windows for window in windows for time, _ in window)
        known = self._parameters(centre)
        values = {s: sp.Float(str(x)) for s, x in known.items()}
        jumps, corners = break_points([*model.rhs, *design.predictions], model.state_symbols)
        times = {round(float(t), 9): e for e in (*corners, *jumps) if (t := e.xreplace(values)).is_real}
        for known_series in inputs_in([*model.rhs, *design.predictions]):
            knots = [t for t in known_series.knots.tolist() if study.start < t <= self.end]
            stride = len(knots) // _MOST_KNOTS | 1  # odd, so that a series that is on and off in turn still is
            times |= {t: sp.Float(t) for t in knots[::stride] if round(t, 9) not in times}
        inner = sorted(t for t in times if study.start < t <= self.end)
        self.edges = [sp.Float(study.start), *(times[t] for t in inner), sp.Float(self.end + 1)]
        self.bounds = [study.start, *inner, self.end + 1]
        self.rest: _Rest | _Settled | None = None
        if isinstance(study.steady, Steady):
            self.rest = _Rest(study.steady, values)
        elif isinstance(study.steady, Equilibration):
            self.rest = _Settled(study.steady, values)
        values |= dict(zip(model.state_symbols, (e.xreplace(values) for e in model.initial), strict=True))
        values |= self.rest.states if self.rest else {}
        self.pieces = []
        for low, high in pairwise(self.bounds):
            at = values | {TIME: sp.Float((low + high) / 2)}
            rhs = {s: _smooth(_straight(e, low, high), at) for s, e in zip(model.state_symbols, model.rhs, strict=True)}
            self.pieces.append((rhs, [_smooth(_straight(e, low, high), at) for e in design.predictions]))
        self.constants = [
            [_smooth(e, values | {PREDICTED: sp.Float(s.y.mean())}) for e in s.sizes] for s in study.series
        ]
        self.initial = [_smooth(e, values) for e in model.initial]
        self.slivers: list[Decimal] = []

    def _parameters(self, unknowns: list[Decimal]) -> dict[sp.Expr, Term]:
        values = {**self.design.model.parameters, **self.group.fixed}
        fixed = {symbol(name): Decimal(value) for name, value in values.items()}
        own = zip(self.design.space.symbols, self.group.places, strict=True)
        return {**fixed, **{s: unknowns[place] for s, place in own}}

    def outputs(self, unknowns: list[Decimal]) -> list[Decimal]:
        parameters = self._parameters(unknowns)

        def constant(expression: sp.Expr) -> Decimal:
            return as_series(expand(expression, parameters))[0]

        state, edges = list(map(constant, self.initial)), list(map(constant, self.edges))
        if self.rest:
            state[: len(self.rest.states)] = self.rest.refined(parameters, state[: len(self.rest.states)])
        found: dict[tuple[int, float], Decimal] = {}
        for piece, (rhs, predictions) in enumerate(self.pieces):
            known = parameters | {TIME: polynomial(edges[piece], Decimal(1))}
            states = solve(rhs, state, known)
            curves = [as_series(expand(prediction, known)) for prediction in predictions]
            if piece == len(self.slivers):
                sizes = [
                    (k, float(abs(s[k] / (max(map(abs, s.upto(2)[:3])) or 1)).min(Decimal("1e300"))))
                    for s in (*states, *curves)
                    for k in range(1, 13)
                ]
                speed = max(self.rest.speed if self.rest else 0, *(size ** (1 / k) for k, size in sizes))
                self.slivers.append(Decimal(1 / max(1.0, _SLIVER * speed * float(edges[piece + 1] - edges[piece]))))
            for index, windows in enumerate(self.group.windows):
                for time in {
                    t for window in windows for t, _ in window if self.bounds[piece] <= t < self.bounds[piece + 1]
                }:
                    found[index, time] = curves[index].at(
                        self.slivers[piece] * (Decimal(time) - edges[piece]), self.order
                    )
            state = [s.at(self.slivers[piece] * (edges[piece + 1] - edges[piece]), self.order) for s in states]
        outputs = []
        for index, windows in enumerate(self.group.windows):
            means = [
                sum((Decimal(w) * found[index, t] for t, w in window), Decimal(0)) / len(window) for window in windows
            ]
            outputs += means
            for size in self.constants[index]:
                at = means if size.has(PREDICTED) else means[:1]
                outputs += [as_series(expand(size, parameters | {PREDICTED: mean}))[0] for mean in at]
        return outputs


class _Rest:
    """A steady start to all the digits, by iterative refinement of the one that is found in floating point."""

    def __init__(self, steady: Steady, values: dict[sp.Expr, sp.Expr]) -> None:
        self.system, model = steady.system, steady.resting
        p = model.vector({name: float(values[symbol(name)]) for name in model.parameters})
        self.near = steady.states(p)
        self.states = dict(zip(model.state_symbols, map(sp.Float, self.near), strict=True))
        at = values | self.states | {TIME: sp.Float(steady.time)}
        self.rhs = [_smooth(_straight(e, steady.time, steady.time + 1), at) for e in model.rhs]
        self.speed = float(abs(self.system.eigenvalues(self.near, p)).max())
        self.inverse = _decimals(np.linalg.inv(self.system.by_state(self.near, p)))

    def refined(self, parameters: dict[sp.Expr, Term], declared: list[Decimal]) -> list[Decimal]:
        system, state = self.system, _decimals(self.near)
        # Simple fractions of the largest entry undo the rounding of the laws, which would look like a dependence.
        laws = _eliminate(_decimals(system.laws).tolist(), _NEGLIGIBLE, by_size=False)
        exact = np.array([[_simplest(x) for x in law] for law in laws], object).reshape(-1, len(state))
        mixing = _decimals(system.laws @ np.linalg.pinv(exact.astype(float)))
        for _ in range(getcontext().prec):
            known = parameters | dict(zip(system.model.state_symbols, state, strict=True))
            known[TIME] = Decimal(system.time)
            slopes = [as_series(expand(self.rhs[i], known))[0] for i in system.kept]
            step = self.inverse @ np.array([*slopes, *mixing @ (exact @ (state - declared))])
            state = state - step
            if max(abs(step)) <= max(state) * Decimal(10) ** (15 - getcontext().prec):
                break
        return list(state)


class _Settled:
    """An equilibration to all the digits. In each stage the rates are 0, and what they conserve is as it began."""

    def __init__(self, rest: Equilibration, values: dict[sp.Expr, sp.Expr]) -> None:
        self.model = model = rest.model
        p = model.vector({name: float(values[symbol(name)]) for name in model.parameters})
        self.states = dict(zip(model.state_symbols, map(sp.Float, rest.states(p)), strict=True))
        self.speed, self.stages = 0.0, []

        def is_on(switch: str | bool) -> bool:
            return float(values[symbol(switch)]) != 0 if isinstance(switch, str) else switch

        rest = Equilibration(model, rest.time, [stage for stage in rest.stages if is_on(stage.when)])
        self.first = [_smooth(e, values) for e in [*rest.resting, model][0].initial]
        for place, (stage, resting) in enumerate(zip(rest.stages, rest.resting, strict=True)):
            near = Equilibration(model, rest.time, [*rest.stages[:place], stage._replace(reset={})]).states(p)
            at = values | dict(zip(model.state_symbols, map(sp.Float, near), strict=True))
            rhs = [_smooth(e.xreplace({x: sp.Float(float(x)) for x in e.atoms(Input)}), at) for e in resting.rhs]
            slopes = model.function([e.diff(x) for e in rhs for x in model.state_symbols])(rest.time, near, p)
            following = [_smooth(e, values) for e in [*rest.resting, model][place + 1].initial]
            kept = [not is_on(stage.reset.get(name, False)) for name in model.states]
            self.stages.append((rhs, near, slopes.reshape(len(near), -1), following, kept))

    def refined(self, parameters: dict[sp.Expr, Term], declared: list[Decimal]) -> list[Decimal]:
        def evaluate(formulas: list[sp.Expr], state: Sequence[Decimal] = ()) -> list[Decimal]:
            known = parameters | dict(zip(self.model.state_symbols, state, strict=False))
            return [as_series(expand(e, known))[0] for e in formulas]

        start, precision = evaluate(self.first), getcontext().prec
        for rhs, near, slopes, following, kept in self.stages:
            state = _decimals(near)
            if any(kept):
                probes = _decimals(np.random.default_rng(0).uniform(0.5, 2, (len(near) + 2, len(near))))
                laws = _null_space([evaluate(rhs, probe) for probe in probes])
                inverse = _left_inverse(np.vstack([slopes, laws.astype(float)]))
                for _ in range(precision):
                    step = inverse @ np.array([*evaluate(rhs, list(state)), *laws @ (state - start)])
                    state = state - step
                    if max(abs(step)) <= max(*state, *start) * Decimal(10) ** (15 - precision):
                        break
            start = [x if keep else own for x, own, keep in zip(state, evaluate(following), kept, strict=True)]
        return start


def _null_space(rows: list[list[Decimal]]) -> np.ndarray:
    """Return a basis, as rows, of the vectors that are orthogonal to all of `rows`."""
    zero, size = Decimal(10) ** -(getcontext().prec // 2), len(rows[0])
    reduced = _eliminate(rows, zero, by_size=False)
    pivots = [next(j for j, x in enumerate(row) if abs(x) > zero) for row in reduced]
    basis = _decimals(np.eye(size))
    for pivot, row in zip(pivots, reduced, strict=True):
        basis[:, pivot] = [-x for x in row]
    return np.delete(basis, pivots, axis=0)


def _left_inverse(matrix: np.ndarray) -> np.ndarray:
    scales = 1 / np.where(matrix.any(1), abs(matrix).max(1), 1)
    if not np.isfinite(matrix).all() or np.linalg.cond(scales[:, None] * matrix) > 1e10:
        raise InputError(
            "The rank test needs a state of rest that its conserved totals determine, but this one depends on the path "
            "to it. Use profile, which shows what the data determine."
        )
    return _decimals(np.linalg.pinv(scales[:, None] * matrix) * scales)


def _decimals(numbers: np.ndarray) -> np.ndarray:
    return np.array([Decimal(x) for x in numbers.flat], object).reshape(numbers.shape)


def _simplest(number: Decimal) -> Decimal:
    near = Fraction(number).limit_denominator(10_000)
    simple = Decimal(near.numerator) / near.denominator
    return simple if abs(simple - number) < _NEGLIGIBLE else number


def _straight(expression: sp.Expr, low: float, high: float) -> sp.Expr:
    """Return the expression with each input as a level or a straight line between two times."""
    lines = {}
    for node in expression.atoms(Input):
        ends = [low + 1e-9 * (high - low)] * 2 if node.known.steps else [low, high]
        first, last = map(sp.Rational, node.known(ends).tolist())
        lines[node] = first + (last - first) * (TIME - sp.Rational(low)) / sp.Rational(high - low)
    return expression.xreplace(lines)


def _smooth(expression: sp.Expr, at: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Return the branch of each min, max and step that holds at a point."""
    if not expression.has(sp.Min, sp.Max, sp.Abs, Level):
        return expression
    parts = [_smooth(part, at) for part in expression.args]
    if expression.func in (sp.Min, sp.Max):
        return (min if expression.func is sp.Min else max)(parts, key=lambda part: float(part.xreplace(at)))
    if isinstance(expression, Level):
        return expression.func(sp.Float(float(parts[0].xreplace(at))))
    if expression.func is sp.Abs:
        return parts[0] if float(parts[0].xreplace(at)) >= 0 else -parts[0]
    return expression.func(*parts)


def _eliminate(rows: list[list[Decimal]], zero: Decimal, *, by_size: bool) -> list[list[Decimal]]:
    """Gauss-Jordan elimination, taking the largest entry as the pivot, or the largest of the first column left."""
    done: list[list[Decimal]] = []
    while entries := [(i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if abs(x) > zero]:
        i, j = max(entries, key=lambda at: (0 if by_size else -at[1], abs(rows[at[0]][at[1]])))
        pivot = [x / rows[i][j] for x in rows[i]]
        del rows[i]
        for row in (*rows, *done):
            row[:] = [x - row[j] * p for x, p in zip(row, pivot, strict=True)]
        done.append(pivot)
    return done
