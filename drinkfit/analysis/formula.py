"""R0 in closed form, where there is one and it can be found in time."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from drinkfit.analysis.smoothness import is_rough
from drinkfit.analysis.threshold import Threshold
from drinkfit.base.activity import announced
from drinkfit.model.functions import symbol

_MAX_OPERATIONS = 400  # a longer formula is of no use to a reader
_FEW_CARRIERS, _MAX_CARRIERS = 6, 24


@dataclass(frozen=True)
class Formula:
    """F and V over the states `carriers`, and the spectral radius of F V^-1 if it has a readable form.

    Under periodic rates that radius is `frozen_r0`, and `r0` has no closed form.
    """

    carriers: tuple[str, ...]
    new: sp.Matrix
    transfers: sp.Matrix
    r0: sp.Expr | None
    frozen_r0: sp.Expr | None = None


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy can swallow it."""


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """Interrupt pure Python code. A profile hook works in any thread and on any system, unlike an alarm."""
    earliest, end, previous = time.monotonic() + seconds, time.thread_time() + seconds, sys.getprofile()

    def check(frame: object, event: str, argument: object) -> None:
        # The processor's time counts, so that a busy machine finds the same. The wall clock is quicker to read.
        if event == "c_call" and time.monotonic() > earliest and time.thread_time() > end:
            raise _OutOfTime

    if previous is None:  # a profiler's own hook is left alone, and then there is no limit
        sys.setprofile(check)
    try:
        yield
    finally:
        if previous is None:
            sys.setprofile(None)


@announced("Looking for a formula for R0")
def r0_formula(threshold: Threshold, seconds: float) -> Formula:
    """Return F, V and R0. If the drinking-free state has no closed form, F and V keep its states' names."""
    parts, model = threshold.structure, threshold.model
    p = model.vector()
    y = threshold.free_state(p[None])[0]
    general = [_in_the_limit(m, threshold, y) if parts.is_rough else m for m in (parts.new, parts.transfers)]
    (new, transfers), r0 = general, None

    if _is_hopeless(*threshold.matrices(y, p)):
        return Formula(parts.carriers, new, transfers, None)

    def gives(expressions: Sequence[sp.Expr], numbers: np.ndarray) -> bool:
        values = model.function(expressions)(threshold.time, y, p)
        return np.allclose(values, numbers, 1e-8, 1e-12 * abs(numbers).max(initial=0.0, where=np.isfinite(numbers)))

    try:
        with _deadline(seconds):
            # The general solution can fail at special values, such as a rate of 0.
            for absent in [{}, threshold.reduction.absent][: 1 + bool(threshold.reduction.absent)]:
                free = _free_state(threshold, absent)
                found = [_keeping_decimals(_factored, _decimal(m.xreplace(absent).xreplace(free))) for m in general]
                if gives([*found[0], *found[1]], threshold.matrices(y, p).ravel()):
                    new, transfers = found
                    r0 = _keeping_decimals(_radius, new, transfers)
                    break
    except _OutOfTime:
        pass
    if r0 is not None and (
        sp.count_ops(r0) > _MAX_OPERATIONS
        or r0.has(*model.state_symbols)
        or not gives([r0], threshold.frozen_r0(p[None]))
    ):
        r0 = None
    return Formula(parts.carriers, new, transfers, *((None, r0) if threshold.is_periodic else (r0, None)))


def _is_hopeless(new: np.ndarray, transfers: np.ndarray) -> bool:
    """Whether the numbers show that a large model's R0 has no form that `_radius` finds, or none short enough."""
    entries = np.flatnonzero(new.any(1))
    if len(new) > _MAX_CARRIERS:
        return True
    if len(new) <= _FEW_CARRIERS or len(entries) <= 2 or not np.isfinite([new, transfers]).all():
        return False
    small = new[entries] @ np.linalg.pinv(transfers)[:, entries]
    noise = 1e-10 * abs(small).max()
    is_triangular = any(abs(half).max() <= noise for half in (np.triu(small, 1), np.tril(small, -1)))
    return not is_triangular and np.linalg.matrix_rank(small, noise) > 1


def _in_the_limit(matrix: sp.Matrix, threshold: Threshold, y: np.ndarray) -> sp.Matrix:
    """Take the side of each corner that holds beside the drinking-free state, and then empty the drinkers."""
    model = threshold.model
    empty = {s: sp.S.Zero for s in model.state_symbols if s.name not in threshold.structure.occupied}
    beside = np.where(y == 0, 1e-60 * np.arange(1, len(y) + 1), y)

    def values(expressions: Sequence[sp.Expr]) -> np.ndarray:
        return model.function(expressions)(threshold.time, beside, model.vector())

    def side(node: sp.Expr) -> sp.Expr:
        if node.func in (sp.Min, sp.Max):
            return node.args[int((np.argmin if node.func is sp.Min else np.argmax)(values(node.args)))]
        return sp.Rational(values([node])[0])

    corners = (sp.Min, sp.Max, sp.Heaviside, sp.sign)
    matrix = matrix.replace(lambda node: node.func in corners and node.has(*empty), side).xreplace(empty)
    return matrix.replace(lambda node: node.is_Pow and node.base == 0, lambda node: sp.S.Zero ** values([node.exp])[0])


def _factored(matrix: sp.Matrix) -> sp.Matrix:
    return matrix.applyfunc(sp.factor)


def _keeping_decimals(work: Callable[..., Any], *matrices: sp.Matrix) -> Any:
    """Do algebra with a name in the place of each decimal, which SymPy would otherwise spread through a formula."""
    decimals = sorted({abs(number) for matrix in matrices for number in matrix.atoms(sp.Float)})
    names = {number: sp.Symbol(f"#{i}", positive=True) for i, number in enumerate(decimals)}
    result = work(*(m.xreplace(names | {-number: -name for number, name in names.items()}) for m in matrices))
    return None if result is None else _decimal(result.xreplace({name: number for number, name in names.items()}))


def _decimal(expression: Any) -> Any:
    """Write 1.0 as 1, so that it vanishes from a product, and 7/20 as 0.35."""
    tidy = {}
    for number in expression.atoms(sp.Float, sp.Rational):
        value = float(number)
        if abs(value) < 1e12 and abs(value - round(value)) <= 1e-13 * abs(value):
            tidy[number] = sp.Integer(round(value))
        elif number.is_Rational and number.q > 4 and (number.q > 1000 or (abs(number.p) > 1 and 1000 % number.q == 0)):
            tidy[number] = sp.Float(value)
    return expression.xreplace(tidy)


def _exact(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({number: sp.Rational(f"{float(number):.14g}") for number in expression.atoms(sp.Float)})


def _free_state(threshold: Threshold, absent: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    parts = threshold.structure
    states = list(map(symbol, parts.occupied))
    if any(is_rough(rate, states) or rate.has(*threshold.reduction.waves) for rate in parts.slopes):
        return {}
    slopes = sp.Matrix([sp.cancel(_exact(rate.xreplace(absent))) for rate in parts.slopes])
    if not states:
        return {}
    jacobian = slopes.jacobian(states)
    if jacobian.has(*states):
        try:
            roots = [r for r in sp.solve(list(slopes), states, dict=True) if len(r) == len(states) and all(r.values())]
        except NotImplementedError:
            return {}
        return roots[0] if len(roots) == 1 else {}
    offset = sp.Matrix(states) - sp.Matrix(parts.start).applyfunc(_exact)
    solutions = sp.linsolve([*slopes, *(law.dot(offset) for law in jacobian.T.nullspace())], states)
    return {state: value for solution in solutions for state, value in zip(states, solution, strict=True)}


def _radius(new: sp.Matrix, transfers: sp.Matrix) -> sp.Expr | None:
    """Only the states in which people start to drink matter, so the matrix shrinks to those."""
    entries = [i for i in range(new.rows) if any(entry != 0 for entry in new[i, :])]
    if not entries:
        return sp.S.Zero
    try:
        stays = transfers.LUsolve(sp.eye(new.rows)[:, entries]).applyfunc(sp.factor)
    except ValueError:  # V is singular
        return None
    small = (new[entries, :] * stays).applyfunc(lambda e: min(e, sp.factor_terms(e), sp.factor(e), key=sp.count_ops))
    if small.is_upper or small.is_lower:
        return sp.Max(*small.diagonal())
    if all(sp.cancel(small[0, 0] * small[i, j] - small[i, 0] * small[0, j]) == 0 for i, j in np.ndindex(small.shape)):
        return small.trace() if small[0, 0] != 0 else None
    if small.rows == 2:
        marks = sp.symbols("#entry:4")
        common = sp.factor_terms(sp.Add(*(m * e for m, e in zip(marks, small, strict=True)))).as_independent(*marks)[0]
        a, b, c, d = small / (common := common or 1)
        return sp.Mul(common, sp.S.Half, a + d + sp.sqrt((a - d) ** 2 + 4 * b * c))
    return None
