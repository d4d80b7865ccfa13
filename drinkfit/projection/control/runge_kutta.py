"""Runge-Kutta steps on a given mesh, and their exact adjoint, for many draws.

The steps do not move while the optimiser works, so it sees a smooth cost whose gradient is exact. The adjoint is that
of Hager (2000), Runge-Kutta methods in optimal control and the transformed adjoint system. Each function covers only
the steps from `first` to `last`, so that its caller can return to Python often enough to notice Ctrl-C.

Shapes: times (steps + 1), u (steps, m), p (draws, parameters), states and adjoints (draws, steps + 1, n),
stages (draws, steps, s, n). A tableau is (s + 1, s), with the weights in its last row.
"""

import numpy as np

from drinkfit.compiler.cache import jit, lean
from drinkfit.compiler.pointers import call
from drinkfit.projection.control.kernel import MARK_SLOPES, MARKS, RATES, SLOPES
from drinkfit.solve.radau import factorise, substitute

CLASSICAL = np.array([[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])
# L-stable, of order 4: Hairer and Wanner, Solving Ordinary Differential Equations II, IV.6, table 6.5.
SDIRK = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_MAX_NEWTON = 20


@lean
def _solve_shifted(
    slopes: np.ndarray, shift: float, transposed: bool, side: np.ndarray, matrix: np.ndarray, pivots: np.ndarray
) -> None:
    """Solve (I - shift J) x = side in place, where J is the states' block of `slopes`."""
    for i in range(side.size):
        for j in range(side.size):
            matrix[i, j] = -shift * (slopes[j, i] if transposed else slopes[i, j])
        matrix[i, i] += 1.0
    factorise(matrix, pivots)
    substitute(matrix, pivots, side)


@jit
def march(
    kernel: int,
    tableau: np.ndarray,
    nodes: np.ndarray,
    times: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    starts: np.ndarray,
    states: np.ndarray,
    stages: np.ndarray,
    totals: np.ndarray,
    marks: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Take each step from `starts`, which may be `states` itself. A step that fails gives NaN.

    `totals` and `marks`, both (draws, steps, 2), get each step's cost and spending, and the marks at its end.
    """
    n, s = states.shape[2], nodes.size
    rates, slopes = np.zeros((s, n + 2)), np.zeros((n + 2, n + u.shape[1]))
    y, known, change = np.empty(n), np.empty(n), np.empty(n)
    matrix, pivots = np.empty((n, n)), np.empty(n, np.int64)
    for d in range(p.shape[0]):
        own = p[d]
        for k in range(first, last):
            h, phase, level = times[k + 1] - times[k], 0.5 * (times[k] + times[k + 1]), u[k]
            for a in range(s):
                t, shift, rate = times[k] + nodes[a] * h, h * tableau[a, a], rates[a]
                for i in range(n):
                    total = 0.0
                    for b in range(a):
                        total += tableau[a, b] * rates[b, i]
                    known[i] = starts[d, k, i] + h * total
                    if a == 0 or shift == 0.0:  # otherwise Newton's method starts from the stage before
                        y[i] = known[i]
                is_solved = shift == 0.0
                for _ in range(0 if is_solved else _MAX_NEWTON):
                    call(kernel, RATES, t, phase, y, level, own, rate)
                    call(kernel, SLOPES, t, phase, y, level, own, slopes)
                    largest = 1e-280  # below this, numbers lose their digits
                    for i in range(n):
                        change[i] = known[i] + shift * rate[i] - y[i]
                        largest = max(largest, abs(y[i]))
                    _solve_shifted(slopes, shift, False, change, matrix, pivots)
                    is_solved = True
                    for i in range(n):
                        y[i] += change[i]
                        is_solved &= abs(change[i]) <= 1e-8 * (abs(y[i]) + abs(known[i])) + 1e-14 * largest
                    if is_solved:
                        break
                call(kernel, RATES, t, phase, y, level, own, rate)
                for i in range(n):
                    stages[d, k, a, i] = y[i]
                    if shift != 0.0:  # the same rate, without the rounding that stiffness magnifies
                        rate[i] = (y[i] - known[i]) / shift if is_solved else np.nan
            for i in range(n + 2):
                total = 0.0
                for b in range(s):
                    total += tableau[s, b] * rates[b, i]
                if i < n:
                    y[i] = states[d, k + 1, i] = starts[d, k, i] + h * total
                else:
                    totals[d, k, i - n] = h * total
            call(kernel, MARKS, times[k + 1], phase, y, level, own, marks[d, k])


@jit
def march_back(
    kernel: int,
    tableau: np.ndarray,
    nodes: np.ndarray,
    times: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    states: np.ndarray,
    stages: np.ndarray,
    prices: np.ndarray,
    adjoints: np.ndarray,
    gradient: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill `adjoints` backwards from 0 at the end, and add each draw's derivative by `u` to `gradient`.

    What is differentiated is the cost, plus `prices[0]` times the spending, plus `prices[k]` times the prevalence at
    time k. A step begins by adding the derivatives of the marks at its end to the adjoint there.
    """
    n, m, s = states.shape[2], u.shape[1], nodes.size
    slopes, mark_slopes, by_stage = np.zeros((n + 2, n + m)), np.zeros((2, n)), np.zeros((s, n))
    by_rate, side = np.empty(n + 2), np.empty(n)
    matrix, pivots = np.empty((n, n)), np.empty(n, np.int64)
    for d in range(p.shape[0]):
        own = p[d]
        for k in range(last - 1, first - 1, -1):
            h, phase, level = times[k + 1] - times[k], 0.5 * (times[k] + times[k + 1]), u[k]
            is_end = k + 2 == times.size
            if is_end or prices[k + 1] != 0.0:
                call(kernel, MARK_SLOPES, times[k + 1], phase, states[d, k + 1], level, own, mark_slopes)
                for i in range(n):
                    adjoints[d, k + 1, i] += prices[k + 1] * mark_slopes[0, i] + (mark_slopes[1, i] if is_end else 0.0)
            for i in range(n):
                adjoints[d, k, i] = adjoints[d, k + 1, i]
            for a in range(s - 1, -1, -1):
                call(kernel, SLOPES, times[k] + nodes[a] * h, phase, stages[d, k, a], level, own, slopes)
                shift = h * tableau[a, a]
                for i in range(n):
                    total = tableau[s, a] * adjoints[d, k + 1, i]
                    for b in range(a + 1, s):
                        total += tableau[b, a] * by_stage[b, i]
                    by_rate[i] = h * total
                by_rate[n], by_rate[n + 1] = h * tableau[s, a], h * tableau[s, a] * prices[0]
                for j in range(n):
                    total = 0.0
                    for i in range(n + 2):
                        total += slopes[i, j] * by_rate[i]
                    side[j] = total
                if shift != 0.0:
                    _solve_shifted(slopes, shift, True, side, matrix, pivots)
                for i in range(n):
                    by_stage[a, i] = side[i]
                    by_rate[i] += shift * side[i]
                    adjoints[d, k, i] += side[i]
                for j in range(m):
                    total = 0.0
                    for i in range(n + 2):
                        total += slopes[i, n + j] * by_rate[i]
                    gradient[k, j] += total


@jit
def hamiltonians(
    kernel: int,
    times: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    states: np.ndarray,
    adjoints: np.ndarray,
    price: float,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Add each draw's Hamiltonian to `out`, (times, trials), for the controls `u`, (times, trials, m)."""
    n = states.shape[2]
    rates = np.zeros(n + 2)
    for d in range(p.shape[0]):
        own = p[d]
        for k in range(first, last):
            y = states[d, k]
            for trial in range(u.shape[1]):
                call(kernel, RATES, times[k], times[k], y, u[k, trial], own, rates)
                total = rates[n] + price * rates[n + 1]
                for i in range(n):
                    total += adjoints[d, k, i] * rates[i]
                out[k, trial] += total
