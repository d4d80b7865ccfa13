"""The Radau IIA method of order 5, for stiff stretches.

The method and its error estimate: Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8.
States and sensitivities are corrected together by a simplified Newton iteration whose matrix is the
states' Jacobian in every block, so a step factorises two n x n matrices however many parameters there are.
"""

import numpy as np
from numba import types

from drinkfit.compiler.cache import lean
from drinkfit.compiler.linking import DOUBLE_ROW, Unit
from drinkfit.compiler.pointers import call
from drinkfit.solve.status import OK, STEP_TOO_SMALL, TOO_MANY_STEPS
from drinkfit.solve.stepping import (
    PROGRESS,
    STRETCH,
    Progress,
    Stretch,
    accept,
    error_norm,
    is_too_small,
    keep,
    must_stop,
)
from drinkfit.solve.tasks import DERIVATIVE, JACOBIAN


def _tableau() -> tuple[np.ndarray, ...]:
    nodes = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
    powers = np.arange(1, 4)
    integrals = nodes[:, None] ** powers
    inverse = np.linalg.inv(integrals / powers @ np.linalg.inv(nodes[:, None] ** (powers - 1)))
    values, vectors = np.linalg.eig(inverse)
    order = np.argsort(values.imag)[[1, 2, 0]]  # the real eigenvalue, then the conjugate pair
    values, vectors = values[order], vectors[:, order]
    arrays = (
        nodes,
        inverse,
        values[:2],
        np.linalg.inv(vectors)[:2],
        vectors[:, :2] * [1, 2],
        np.linalg.inv(integrals),
    )
    return tuple(np.ascontiguousarray(array) for array in arrays)


# In the eigenvectors of the inverse tableau, Newton's 3n equations part into a real and a complex system.
NODES, INVERSE, _EIGENVALUES, TO_EIGEN, FROM_EIGEN, _DENSE = _tableau()
_ERROR = np.array([-13 - 7 * 6**0.5, -13 + 7 * 6**0.5, -1.0]) / 3
_MAX_NEWTON = 10


@lean
def factorise(a: np.ndarray, pivots: np.ndarray) -> None:
    """LU with row pivoting, in place, with the diagonal stored as its reciprocal."""
    n = pivots.size
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(a[i, j].real) + abs(a[i, j].imag) > abs(a[best, j].real) + abs(a[best, j].imag):
                best = i
        pivots[j] = best
        for m in range(n):
            a[j, m], a[best, m] = a[best, m], a[j, m]
        a[j, j] = a[j, j].conjugate() * (1.0 / (a[j, j].real ** 2 + a[j, j].imag ** 2))
        above = a[j, j + 1 :]
        for i in range(j + 1, n):
            a[i, j] *= a[j, j]
            row, factor = a[i, j + 1 :], a[i, j]
            if factor != 0:  # most are, where each state leads to few others
                for m in range(row.size):
                    row[m] -= factor * above[m]


@lean
def substitute(a: np.ndarray, pivots: np.ndarray, b: np.ndarray) -> None:
    """Solve in place for each block of n elements of `b`."""
    n = pivots.size
    for at in range(0, b.size, n):
        x = b[at : at + n]
        for i in range(n):
            x[i], x[pivots[i]] = x[pivots[i]], x[i]
            total, row = x[i], a[i]
            for j in range(i):
                total -= row[j] * x[j]
            x[i] = total
        for i in range(n - 1, -1, -1):
            total, row, solved = x[i], a[i, i + 1 :], x[i + 1 :]
            for j in range(row.size):
                total -= row[j] * solved[j]
            x[i] = total * a[i, i]


@lean
def factorise_both(jacobian: np.ndarray, h: float, matrices: np.ndarray, pivots: np.ndarray) -> None:
    """Factorise the matrices of the real and the complex system, for a step of length h."""
    n = len(jacobian)
    for e in range(2):
        for i in range(n):
            for j in range(n):
                matrices[e, i, j] = -jacobian[i, j] if abs(jacobian[i, j]) < np.inf else 0.0
            matrices[e, i, i] += _EIGENVALUES[e] * (1.0 / h)
        factorise(matrices[e], pivots[e])


@lean
def dense_weight(m: int, x: float) -> float:
    """Return the weight of stage m at the fraction x of a step, on the collocation polynomial."""
    return x * (_DENSE[0, m] + x * (_DENSE[1, m] + x * _DENSE[2, m]))


@lean
def _polynomial(stages: np.ndarray, i: int, x: float) -> float:
    """The change of component i at the fraction x of a step."""
    total = 0.0
    for m in range(3):
        total += stages[m, i] * dense_weight(m, x)
    return total


def radau(s: Stretch, z: np.ndarray, at: Progress) -> tuple[int, Progress]:
    """Advance `z` in place to the end of the stretch, writing the outputs that fall inside it."""
    t, h, steps, written = at
    kernel, p, column, k, phase, times, out = s.kernel, s.p, s.column, s.k, s.phase, s.times, s.out
    n, size = s.n, z.size
    work, jacobian = np.empty((12, size)), np.empty((n, n))
    stages, before, slopes, slope, new, error = work[:3], work[3:6], work[6:9], work[9], work[10], work[11]
    matrices, sides = np.empty((2, n, n), np.complex128), np.empty((2, size), np.complex128)
    pivots = np.empty((2, n), np.int64)
    newton_tolerance = max(2e-15 / s.rtol, min(0.03, s.rtol**0.5))
    previous_h, rejected = 0.0, False
    while t < s.end:
        if must_stop(steps, s.max_steps, s.halt):
            return TOO_MANY_STEPS, (t, h, steps, written)
        if is_too_small(h, t):
            return STEP_TOO_SMALL, (t, h, steps, written)
        steps += 1
        h = min(h, s.longest)
        last = t + 1.01 * h >= s.end
        if last:
            h = s.end - t
        now = s.origin + t
        call(kernel, DERIVATIVE, now, phase, z, p, column, k, slope)
        for i in range(n):
            for j in range(n):
                jacobian[i, j] = 0.0
        call(kernel, JACOBIAN, now, phase, z, p, column, k, jacobian)
        factorise_both(jacobian, h, matrices, pivots)
        for m in range(3):
            for i in range(size):
                ahead = 1.0 + NODES[m] * h / previous_h
                stages[m, i] = _polynomial(before, i, ahead) - before[2, i] if previous_h else 0.0

        converged, change = False, np.inf
        for iteration in range(_MAX_NEWTON):
            for m in range(3):
                for i in range(size):
                    new[i] = z[i] + stages[m, i]
                call(kernel, DERIVATIVE, now + NODES[m] * h, phase, new, p, column, k, slopes[m])
            for i in range(size):
                real, pair = 0j, 0j
                for m in range(3):
                    implied = INVERSE[m, 0] * stages[0, i] + INVERSE[m, 1] * stages[1, i]
                    residual = slopes[m, i] - (implied + INVERSE[m, 2] * stages[2, i]) / h
                    real += TO_EIGEN[0, m] * residual
                    pair += TO_EIGEN[1, m] * residual
                sides[0, i], sides[1, i] = real, pair
            for e in range(2):
                substitute(matrices[e], pivots[e], sides[e])
            for i in range(size):
                error[i] = 0.0
                for m in range(3):
                    correction = (FROM_EIGEN[m, 0] * sides[0, i] + FROM_EIGEN[m, 1] * sides[1, i]).real
                    stages[m, i] += correction
                    error[i] += abs(correction)
                new[i] = z[i] + stages[2, i]
            earlier, change = change, error_norm(error, z, new, s.scales, n, s.rtol, s.atol)
            converged = change < newton_tolerance
            # The sensitivities trail the states by one iteration, so growth counts only from the third.
            if converged or not change < np.inf or (iteration > 1 and change > earlier):
                break
        if not converged:
            h, rejected = 0.5 * h, True
            continue

        norm = np.inf
        for attempt in range(2):
            if attempt:  # the first estimate is too large for the stiffest components
                for i in range(size):
                    error[i] += z[i]
                call(kernel, DERIVATIVE, now, phase, error, p, column, k, slope)
            for i in range(size):
                mixed = _ERROR[0] * stages[0, i] + _ERROR[1] * stages[1, i] + _ERROR[2] * stages[2, i]
                sides[0, i] = slope[i] + mixed / h
            substitute(matrices[0], pivots[0], sides[0])
            for i in range(size):
                error[i] = sides[0, i].real
            norm = error_norm(error, z, new, s.scales, n, s.rtol, s.atol)
            if norm <= 1.0 or not rejected:
                break
        if not norm <= 1.0:
            h, rejected = h * max(0.2, 0.85 * norm**-0.25), True
            continue

        for place in range(4):
            keep(s.record, place, stages[place - 1] if place else z)
        accept(s.record, t, h, phase, norm, 1.0)
        reached = s.end if last else t + h
        while written < times.size and times[written] <= reached:
            for i in range(size):
                out[written, i] = z[i] + _polynomial(stages, i, (times[written] - t) / h)
            written += 1
        for i in range(size):
            z[i] = new[i]
            for m in range(3):
                before[m, i] = stages[m, i]
        t, previous_h = reached, h
        h *= min(1.0 if rejected else 8.0, 0.85 * max(norm, 1e-10) ** -0.25)
        rejected = False
    return OK, (t, h, steps, written)


RADAU = Unit(radau, types.Tuple([types.int64, PROGRESS])(STRETCH, DOUBLE_ROW, PROGRESS))
