"""R0 in closed form, where there is one and it can be found in time."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import sympy as sp

from drinkfit.analysis.threshold import Threshold
from drinkfit.model.functions import symbol

_MAX_OPERATIONS = 400  # a longer formula is of no use to a reader


@dataclass(frozen=True)
class Formula:
    """F and V over the states `carriers`, and the spectral radius of F V^-1 if it has a readable form."""

    carriers: tuple[str, ...]
    new: sp.Matrix
    transfers: sp.Matrix
    r0: sp.Expr | None


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy can swallow it."""


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """Interrupt pure Python code. A profile hook works in any thread and on any system, unlike an alarm."""
    end, previous = time.monotonic() + seconds, sys.getprofile()

    def check(frame: object, event: str, argument: object) -> None:
        if event == "c_call" and time.monotonic() > end:
            raise _OutOfTime

    if previous is None:  # a profiler's own hook is left alone, and then there is no limit
        sys.setprofile(check)
    try:
        yield
    finally:
        if previous is None:
            sys.setprofile(None)


def r0_formula(threshold: Threshold, seconds: float) -> Formula:
    """Return F, V and R0. If the drinking-free state has no closed form, F and V keep its states' names."""
    parts, model = threshold.structure, threshold.model
    new, transfers, r0 = parts.new, parts.transfers, None
    try:
        with _deadline(seconds):
            free = _free_state(threshold)
            new, transfers = (m.xreplace(free).applyfunc(sp.factor) for m in (new, transfers))
            r0 = _radius(new, transfers)
    except _OutOfTime:
        pass
    if r0 is not None:  # the general solution can fail at special values, such as a rate of 0
        value = model.function([r0])(threshold.time, np.full(len(model.states), np.nan), model.vector())[0]
        if sp.count_ops(r0) > _MAX_OPERATIONS or not np.isclose(value, threshold.r0(model.vector()[None])[0], 1e-8):
            r0 = None
    return Formula(parts.carriers, new, transfers, r0)


def _free_state(threshold: Threshold) -> dict[sp.Symbol, sp.Expr]:
    parts = threshold.structure
    states, slopes = list(map(symbol, parts.occupied)), sp.Matrix(threshold.free_slopes).applyfunc(sp.cancel)
    if not states:
        return {}
    jacobian = slopes.jacobian(states)
    if jacobian.has(*states):
        roots = [r for r in sp.solve(list(slopes), states, dict=True) if len(r) == len(states) and all(r.values())]
        return roots[0] if len(roots) == 1 else {}
    offset = sp.Matrix(states) - sp.Matrix(parts.start)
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
        return (small.trace() + sp.sqrt((small[0, 0] - small[1, 1]) ** 2 + 4 * small[0, 1] * small[1, 0])) / 2
    return None
