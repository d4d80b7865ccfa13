"""The stable endemic equilibrium and its derivatives, compiled once for all models."""

from typing import Any

import numpy as np
from numba import carray, types

from drinkfit.compiler.cache import c_function, inner, lean
from drinkfit.compiler.pointers import DOUBLES, call
from drinkfit.solve.radau import factorise, substitute
from drinkfit.solve.tasks import DERIVATIVE, INITIAL, JACOBIAN

_MAX_ITERATIONS = 250
_NEWTON = 1e13  # a step this many times the fastest time scale is a plain Newton step
_NOBODY = 1e-10  # of the population
_SQUARINGS = 45

SEARCH = types.void(types.int64, types.voidptr, types.int64, DOUBLES, types.CPointer(types.int64), types.int64, DOUBLES)


def packed(time: float, drinkers: np.ndarray, shares: np.ndarray, laws: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """Return the table that `steady_state` reads.

    The search begins with the population divided by `shares`; a state whose share is 0 keeps its initial value. The
    rows of `laws` are the conserved totals, orthonormal, and each takes the place of its equation in `dropped`.
    """
    return np.concatenate([[len(shares), len(laws), time], drinkers, shares, dropped, laws.ravel()]).astype(float)


@lean
def _conserve(matrix: np.ndarray, laws: np.ndarray, dropped: np.ndarray) -> None:
    for m in range(dropped.size):
        for j in range(len(matrix)):
            matrix[int(dropped[m]), j] = laws[m * len(matrix) + j]


@lean
def _misses(side: np.ndarray, wanted: np.ndarray, held: np.ndarray, laws: np.ndarray, dropped: np.ndarray) -> None:
    """Put in `side` what each conserved total of `held` lacks."""
    for m in range(dropped.size):
        miss = 0.0
        for j in range(side.size):
            miss += laws[m * side.size + j] * (wanted[j] - held[j])
        side[int(dropped[m])] = miss


@lean
def _linearise(kernel: int, time: float, x: np.ndarray, p: Any, column: Any, matrix: np.ndarray) -> float:
    """Fill in minus the Jacobian, and return the fastest rate."""
    n, speed = len(matrix), 1e-300
    for i in range(n):
        for j in range(n):
            matrix[i, j] = 0.0
    call(kernel, JACOBIAN, time, time, x, p, column, 0, matrix)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = -matrix[i, j]
            speed = max(speed, np.sqrt(abs(matrix[i, j] * matrix[j, i])) if j <= i else 0.0)
    return speed


@inner
def _is_stable(matrix: np.ndarray, speed: float, laws: np.ndarray, pivots: np.ndarray) -> bool:
    """Whether all the eigenvalues of J, which is minus `matrix`, have negative real parts.

    The zero of each conserved total is first moved to -speed. The Cayley transform (speed - J)^-1 (speed + J) then has
    its eigenvalues inside the unit circle just if J is stable, and so just if its powers vanish.
    """
    n = len(matrix)
    left, power, square = np.empty((n, n)), np.empty(n * n), np.empty(n * n)
    for i in range(n):
        for j in range(n):
            entry = matrix[i, j]
            for at in range(0, laws.size, n):
                entry += speed * laws[at + i] * laws[at + j]
            left[i, j], power[j * n + i] = speed * (i == j) + entry, speed * (i == j) - entry
    factorise(left, pivots)
    substitute(left, pivots, power)
    for _ in range(_SQUARINGS):
        norm = 0.0
        for i in range(n):
            for j in range(n):
                entry = 0.0
                for m in range(n):
                    entry += power[i * n + m] * power[m * n + j]
                square[i * n + j] = entry
                norm += abs(entry)
        if not 0.5 < norm < 1e100:
            return norm <= 0.5
        power, square = square, power
    return False


def steady_state(kernel: int, data: Any, stride: int, p: Any, column: Any, k: int, out: Any) -> None:
    """Do a model's task INITIAL with its equilibrium in the place of its initial values, or NaN if it has none.

    `out` has `stride` places for the states and for each sensitivity; those past the model's own are left alone.
    """
    head = carray(data, 3, np.float64)
    n, count, time = int(head[0]), int(head[1]), head[2]
    table = carray(data, 3 + 2 * n + count * (1 + n), np.float64)[3:]
    drinkers, shares, dropped, laws = table[:n], table[n : 2 * n], table[2 * n : 2 * n + count], table[2 * n + count :]
    declared, z, slopes, nothing = np.zeros(n * (1 + k)), np.zeros(n * (1 + k)), np.zeros(n * (1 + k)), np.zeros(n)
    matrix, pivots, x, side = np.empty((n, n)), np.empty(n, np.int64), z[:n], slopes[:n]
    call(kernel, INITIAL, time, time, z, p, column, k, declared)
    size = 0.0
    for i in range(n):
        size += abs(declared[i]) * (shares[i] > 0.0)
    for i in range(n):
        x[i] = shares[i] * (size if size > 0.0 else 1.0) if shares[i] > 0.0 else declared[i]

    # Implicit Euler steps follow the dynamics from heavy drinking, and lengthen until they are Newton steps. A state
    # that is growing has its growth rate added to the diagonal, so that no step can fall onto an unstable free state.
    length, settled, drinking = 1.0, False, 0.0
    for _ in range(_MAX_ITERATIONS):
        call(kernel, DERIVATIVE, time, time, z, p, column, 0, slopes)
        speed = _linearise(kernel, time, z, p, column, matrix)
        for i in range(n):
            matrix[i, i] += speed / length + (side[i] / x[i] if side[i] > 0.0 and x[i] > 0.0 else 0.0)
        _conserve(matrix, laws, dropped)
        _misses(side, declared, x, laws, dropped)
        factorise(matrix, pivots)
        substitute(matrix, pivots, side)
        is_still, is_clipped, total, drinking = True, False, 0.0, 0.0
        for i in range(n):
            total += x[i] * (shares[i] > 0.0)
        for i in range(n):
            is_still &= abs(side[i]) <= 1e-10 * x[i] + 1e-14 * total
            is_clipped |= side[i] < -0.9 * x[i] - 1e-14 * total
            x[i] = max(x[i] + side[i], 0.1 * x[i])
            drinking += drinkers[i] * x[i] / max(total, size)
        settled = is_still and length >= _NEWTON
        if settled or not total < np.inf:
            break
        length = _NEWTON if is_still else min(length * (0.7 if is_clipped else 3.0), _NEWTON)

    speed = _linearise(kernel, time, z, p, column, matrix)
    if not (settled and drinking > _NOBODY and _is_stable(matrix, speed, laws, pivots)):
        for i in range(n):
            out[i] = np.nan
        return
    # The implicit function theorem: -J dx/dp = df/dp, and the conserved totals move as the initial values do.
    call(kernel, DERIVATIVE, time, time, z, p, column, k, slopes)
    _conserve(matrix, laws, dropped)
    factorise(matrix, pivots)
    for m in range(1 + k):
        side = slopes[m * n : (m + 1) * n]
        _misses(side, declared[m * n :], nothing, laws, dropped)
        substitute(matrix, pivots, side)
        for i in range(n):
            out[m * stride + i] = side[i] if m else x[i]


def compiled_steady_state() -> Any:
    """Return `steady_state` as a C function."""
    return c_function(steady_state, SEARCH)
