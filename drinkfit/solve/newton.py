"""A compiled, safeguarded Newton search for an equilibrium."""

import numpy as np

from drinkfit.compiler.cache import jit
from drinkfit.compiler.pointers import call
from drinkfit.solve.radau import factorise, substitute
from drinkfit.solve.tasks import DERIVATIVE, JACOBIAN

_MAX_ITERATIONS = 150
_NEWTON = 1e13  # a step this many times the fastest time scale is a plain Newton step


@jit
def come_to_rest(
    kernel: int, time: float, p: np.ndarray, laws: np.ndarray, dropped: np.ndarray, totals: np.ndarray, y: np.ndarray
) -> None:
    """Move each row of `y` to an equilibrium in place, or fill it with NaN.

    Implicit Euler steps follow the dynamics at first and lengthen until they are Newton steps. No state may
    fall below a tenth of its value in one step, so none turns negative. Equation `dropped[m]` gives way to
    the conserved total `laws[m] @ y = totals[row, m]`.
    """
    n = y.shape[1]
    matrix, side, pivots, column = np.empty((n, n)), np.empty(n), np.empty(n, np.int64), np.empty(0, np.int64)
    for row in range(y.shape[0]):
        x, q, length, settled = y[row], p[row], 1.0, False
        for _ in range(_MAX_ITERATIONS):
            matrix.fill(0.0)
            call(kernel, DERIVATIVE, time, time, x, q, column, 0, side)
            call(kernel, JACOBIAN, time, time, x, q, column, 0, matrix)
            speed, size = 0.0, 0.0
            for i in range(n):
                size += x[i]
                for j in range(n):
                    speed = max(speed, abs(matrix[i, j]))
                    matrix[i, j] = -matrix[i, j]
            for i in range(n):
                matrix[i, i] += speed / length
            for m in range(dropped.size):
                side[dropped[m]] = totals[row, m]
                for j in range(n):
                    matrix[dropped[m], j] = laws[m, j]
                    side[dropped[m]] -= laws[m, j] * x[j]
            factorise(matrix, pivots)
            substitute(matrix, pivots, side)
            settled, clipped = True, False
            for i in range(n):
                settled &= abs(side[i]) <= 1e-10 * x[i] + 1e-14 * size
                clipped |= side[i] < -0.9 * x[i] - 1e-14 * size
                x[i] = max(x[i] + side[i], 0.1 * x[i])
            if settled and length >= _NEWTON:
                break
            length = _NEWTON if settled else min(length * (0.7 if clipped else 3.0), _NEWTON)
            settled = False
        if not settled:
            x.fill(np.nan)
