"""The gradient of a function of the solution, by going back over the steps of one plain solve.

Sensitivities cost a solve for each parameter. This costs about three, however many there are. It is the discrete
adjoint: the exact derivative of the steps as they were taken (Sanz-Serna, SIAM Review 58, 2016, section 3).

Throughout, `of_x` is the derivative of the function by x.
"""

import numpy as np
from numba import types

from drinkfit.compiler.cache import lean, summing
from drinkfit.compiler.linking import DOUBLE_ROW, DOUBLE_ROWS, INTEGER_ROW, Unit
from drinkfit.compiler.pointers import call
from drinkfit.solve import dopri5, radau
from drinkfit.solve.stepping import ERROR, HEADER, IS_STIFF, LENGTH, PHASE, TIME
from drinkfit.solve.tasks import ADJOINT, BREAKS, DERIVATIVE, INITIAL, JACOBIAN

# The coefficients of dopri5.py. Stage r begins at y + h * _STAGES[r] @ slopes, and the last stage is the new state.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array([[*weights, *[0] * (7 - len(weights))] for weights in ((), *dopri5.STAGES)])
_DENSE = np.array(dopri5.DENSE)
_AT_REST = 1e-6  # a step with a smaller error, in units of the tolerance, was not limited by the states
_MAX_NEWTON = 30


@summing
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the sum of the products, over the length of the first."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@lean
def _add(total: np.ndarray, factor: float, terms: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += factor * terms[i]


@lean
def _explicit_step(
    model: tuple, step: np.ndarray, times: np.ndarray, of_out: np.ndarray, of_y: np.ndarray, work: np.ndarray
) -> bool:
    """Take `of_y` back over a step of Dormand and Prince, which wrote the outputs at `times`.

    The step's first slope is the last of the step before. So the weight of that slope arrives in the last row of
    `work`, and is left there. Return False if the step was too long for the gradient.
    """
    kernel, origin, p, column, exchange = model
    n, t, h = of_y.size, step[TIME], step[LENGTH]
    of_slopes, of_stages, weights, result = work[:7], work[7:14], exchange[:n], exchange[n : 2 * n]
    of_shared = work[14]
    for r in range(7):
        for i in range(n):
            of_slopes[r, i] = of_shared[i] if r == 6 else 0.0
    for row in range(times.size):
        x = (times[row] - t) / h
        for r in range(7):
            change, bend = _STAGES[6, r], (r == 0) - _STAGES[6, r]
            curve = bend + x * (change - (r == 6) - bend + (1 - x) * _DENSE[r])
            _add(of_slopes[r], h * x * (change + (1 - x) * curve), of_out[row])

    for r in range(6, -1, -1):
        a = _STAGES[:, r]
        for i in range(n):
            later = a[1] * of_stages[1, i] + a[2] * of_stages[2, i] + a[3] * of_stages[3, i] + a[4] * of_stages[4, i]
            weights[i] = of_slopes[r, i] + h * (later + a[5] * of_stages[5, i] + a[6] * of_stages[6, i])
        if r:
            call(
                kernel, ADJOINT, origin + t + _NODES[r] * h, step[PHASE], step[HEADER + r * n :], p, column, 0, exchange
            )
            for i in range(n):
                of_stages[r, i] = result[i] + (of_y[i] if r == 6 else 0.0)
                of_y[i] += result[i]
            # States at rest allow steps of any length, but a change in a parameter would set them moving.
            if step[ERROR] < _AT_REST and r == 5 and h * abs(dot(weights, result)) > dot(weights, weights):
                return False
    for i in range(n):
        of_shared[i] = weights[i]
    return True


@lean
def _implicit_step(
    model: tuple,
    step: np.ndarray,
    times: np.ndarray,
    of_out: np.ndarray,
    of_y: np.ndarray,
    work: np.ndarray,
    space: tuple,
    rtol: float,
) -> bool:
    """Take `of_y` back over a step of Radau's method. Return False if the iteration for it does not converge.

    The multipliers of the three stages' equations solve the transpose of the system that Newton's method had.
    """
    kernel, origin, p, column, exchange = model
    jacobian, matrices, pivots, sides, trial = space
    n, t, h, phase = of_y.size, step[TIME], step[LENGTH], step[PHASE]
    of_stages, multipliers, points, implied = work[:3], work[3:6], work[15:18], work[18]
    for m in range(3):
        for i in range(n):
            of_stages[m, i], multipliers[m, i] = of_y[i] if m == 2 else 0.0, 0.0
            points[m, i] = step[HEADER + i] + step[HEADER + (1 + m) * n + i]
        for row in range(times.size):
            _add(of_stages[m], radau.dense_weight(m, (times[row] - t) / h), of_out[row])
    for i in range(n):
        for j in range(n):
            jacobian[i, j] = 0.0
    call(kernel, JACOBIAN, origin + t + radau.NODES[1] * h, phase, points[1], p, column, 0, jacobian)
    for i in range(n):
        for j in range(i):
            jacobian[i, j], jacobian[j, i] = jacobian[j, i], jacobian[i, j]
    radau.factorise_both(jacobian, h, matrices, pivots)

    is_converged = False
    for _ in range(_MAX_NEWTON):
        for i in range(n):
            sides[0, i], sides[1, i] = 0j, 0j
        for m in range(3):
            now = origin + t + radau.NODES[m] * h
            for i in range(n):
                mixed = radau.INVERSE[0, m] * multipliers[0, i] + radau.INVERSE[1, m] * multipliers[1, i]
                implied[i] = (mixed + radau.INVERSE[2, m] * multipliers[2, i]) / h - of_stages[m, i]
                trial[i] = exchange[i] = multipliers[m, i]
            call(kernel, ADJOINT, now, phase, points[m], p, column, 0, exchange if is_converged else trial)
            if is_converged:  # `implied` equals the product with the Jacobian, whose error stiffness would magnify
                _add(of_y, 1.0, implied)
            for e in range(2):
                for i in range(n):
                    sides[e, i] += radau.FROM_EIGEN[m, e] * (trial[n + i] - implied[i])
        if is_converged:
            return True
        for e in range(2):
            radau.substitute(matrices[e], pivots[e], sides[e])
        change, size = 0.0, 0.0
        for m in range(3):
            for i in range(n):
                correction = (radau.TO_EIGEN[0, m] * sides[0, i] + radau.TO_EIGEN[1, m] * sides[1, i]).real
                multipliers[m, i] += correction
                change, size = change + abs(correction), size + abs(multipliers[m, i])
        is_converged = change <= rtol * size
    return False


def _adjoint(
    kernel: int,
    sizes: np.ndarray,
    settings: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
    record: np.ndarray,
    of_out: np.ndarray,
    gradient: np.ndarray,
) -> bool:
    """Fill `gradient` by the columns of `sizes`, given the `record` of a plain solve and `of_out`, (times, states).

    The other arguments are those of `integrate`. Return False where only sensitivities give a sound gradient.
    """
    n, k, count, column = sizes[0], sizes[1], sizes[2], sizes[4:]
    origin, steps = settings[0], int(record[0, 0])
    for j in range(column.size):
        if column[j] >= 0 and p[j] == 0.0:  # it may switch off a process, which then has no say in the steps' lengths
            return False
    work, exchanges = np.zeros((22, n)), np.zeros((2, 2 * n + column.size))
    of_shared, of_y, left, right, exchange = work[14], work[19], work[20], work[21], exchanges[0]
    initial, breaks = np.zeros(n * (1 + k)), np.zeros((1 + count) * (1 + k))
    call(kernel, INITIAL, origin, origin, initial, p, column, k, initial)
    call(kernel, BREAKS, origin, origin, initial, p, column, k, breaks)
    stiff = 0
    for at in range(1, 1 + steps):
        stiff = n if record[at, IS_STIFF] else stiff
    matrices, sides = np.empty((2, stiff, stiff), np.complex128), np.empty((2, stiff), np.complex128)
    space = np.empty((stiff, stiff)), matrices, np.empty((2, stiff), np.int64), sides, exchanges[1]
    model = kernel, origin, p, column, exchange
    for m in range(k):
        gradient[m] = 0.0

    last = times.size
    for at in range(steps, 0, -1):
        step, first = record[at], last
        t, y = step[TIME], step[HEADER:]
        while first and times[first - 1] > t:
            first -= 1
        if step[IS_STIFF]:
            is_sound = _implicit_step(
                model, step, times[first:last], of_out[first:last], of_y, work, space, settings[1]
            )
        else:
            is_sound = _explicit_step(model, step, times[first:last], of_out[first:last], of_y, work)
        if not is_sound:
            return False
        for row in range(first, last):
            _add(of_y, 1.0, of_out[row])
        last = first
        if at > 1 and record[at - 1, PHASE] == step[PHASE] and record[at - 1, IS_STIFF] <= step[IS_STIFF]:
            continue

        # A stretch begins here, so no step before it shares the first slope.
        for i in range(n):
            exchange[i], of_shared[i] = of_shared[i], 0.0
        call(kernel, ADJOINT, origin + t, step[PHASE], y, p, column, 0, exchange)
        _add(of_y, 1.0, exchange[n:])
        for m in range(k if at > 1 else 0):  # a parameter may set the time of the jump; see integrate.py
            for b in range(1, 1 + count):
                shift = breaks[(1 + m) * (1 + count) + b]
                if breaks[b] - origin == t and shift != 0.0:
                    call(kernel, DERIVATIVE, origin + t, record[at - 1, PHASE], y, p, column, 0, left)
                    call(kernel, DERIVATIVE, origin + t, step[PHASE], y, p, column, 0, right)
                    _add(left, -1.0, right)
                    gradient[m] += shift * dot(of_y, left)
                    break

    for row in range(last):
        _add(of_y, 1.0, of_out[row])
    total = 0.0
    for j in range(column.size):
        m = column[j]
        if m >= 0:
            gradient[m] += exchange[2 * n + j] + dot(of_y, initial[(1 + m) * n :])
            total += gradient[m]
    return abs(total) < np.inf


_SIGNATURE = types.boolean(
    types.int64, INTEGER_ROW, DOUBLE_ROW, DOUBLE_ROW, DOUBLE_ROW, DOUBLE_ROWS, DOUBLE_ROWS, DOUBLE_ROW
)
ADJOINT_SOLVE = Unit(_adjoint, _SIGNATURE)
adjoint = ADJOINT_SOLVE.call  # for compiled code; Python calls ADJOINT_SOLVE.function


def load_adjoint() -> None:
    """Make `adjoint` ready to run."""
    ADJOINT_SOLVE.load()
