"""The compiled log-posterior and its gradient, in the form of C function that nutpie calls.

It is compiled once for all studies. The model and the study's formulas reach it as addresses, and the data
as arrays, so another data set never compiles anything.
"""

from typing import Any

import numpy as np
from numba import carray, types

from drinkfit.inference.design import SLACK
from drinkfit.solve.cache import inner
from drinkfit.solve.generate import DOUBLES
from drinkfit.solve.integrate import integrate
from drinkfit.solve.pointers import call, increment, pointer
from drinkfit.solve.status import OK

# A study's formulas are one C function, formulas(task, x, q, out), where q holds all parameters.
PRIOR = 0  # x: coordinates. out: log-prior, its gradient, the estimated values, their Jacobian by rows
PREDICTION = 1  # + 2 * series. x: t and states. out: prediction, d/d states, d/d estimated
LIKELIHOOD = 2  # + 2 * series. x: mean, y, aux. out: log-density, d/d mean, spread, d/d estimated

# The counts that are kept: evaluations, then rejections by cause.
EVALUATIONS, FAILED_SOLVES, OUT_OF_RANGE = 0, 1, 2
_REJECTED = 1  # nutpie treats a positive code as a divergence, and carries on

FORMULAS = types.void(types.int64, DOUBLES, DOUBLES, DOUBLES)
DENSITY = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
EXPAND = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


@inner
def digamma(x: float) -> float:
    """The derivative of log-gamma for x > 0, by recurrence and the asymptotic series."""
    if not x > 0.0:
        return np.nan
    total = 0.0
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    w = 1.0 / (x * x)
    return total + np.log(x) - 0.5 / x - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))


@inner
def _integers(table: np.ndarray, index: int) -> np.ndarray:
    return carray(pointer(table[index, 0]), table[index, 1], np.int64)


@inner
def _floats(table: np.ndarray, index: int) -> np.ndarray:
    return carray(pointer(table[index, 0]), table[index, 1], np.float64)


def log_density(dimension: int, point: Any, gradient: Any, result: Any, data: Any) -> int:
    """Evaluate at one point. `data` is a table of the address and length of each array of `Density`."""
    table = carray(data, (14, 2), np.int64)
    addresses, counts, sizes = _integers(table, 0), _integers(table, 1), _integers(table, 2)
    places, owner, edges, nodes = (
        _integers(table, 3),
        _integers(table, 4),
        _integers(table, 5),
        _integers(table, 6),
    )
    settings, elapsed, fixed = _floats(table, 7), _floats(table, 8), _floats(table, 9)
    y, aux, bounds, pull = _floats(table, 10), _floats(table, 11), _floats(table, 12), _floats(table, 13)
    formulas, d, n, column = addresses[1], places.size, sizes[0], sizes[4:]
    increment(counts, EVALUATIONS)

    prior, q = np.empty(1 + 2 * d + d * d), fixed.copy()
    call(formulas, PRIOR, point, q, prior)
    for e in range(d):
        q[places[e]] = prior[1 + d + e]
    z = np.empty((elapsed.size, n * (1 + sizes[1])))
    if integrate(addresses[0], sizes, settings, q, elapsed, z)[0] != OK:
        increment(counts, FAILED_SOLVES)
        return _REJECTED

    total = prior[0]
    x, out, of_mean, of_total = np.empty(n + 3), np.empty(n + d + 3), np.empty(d), np.zeros(d)
    for row in range(owner.size):
        series, weight, mean = owner[row], (1.0 - 2.0 * pull[row]) / (edges[row + 1] - edges[row]), pull[row]
        for e in range(d):
            of_mean[e] = 0.0
        for node in range(edges[row], edges[row + 1]):
            at = nodes[node]
            x[0] = settings[0] + elapsed[at]
            for i in range(n):
                x[1 + i] = z[at, i]
            call(formulas, PREDICTION + 2 * series, x, q, out)
            mean += weight * out[0]
            for e in range(d):
                slope = out[1 + n + e]
                if places[e] < column.size:
                    for i in range(n):
                        slope += out[1 + i] * z[at, n * (1 + column[places[e]]) + i]
                of_mean[e] += weight * slope
        x[0], x[1], x[2] = min(max(mean, bounds[2 * series]), bounds[2 * series + 1]), y[row], aux[row]
        call(formulas, LIKELIHOOD + 2 * series, x, q, out)
        if not (abs(x[0] - mean) <= SLACK and out[2] >= 0.0):
            increment(counts, OUT_OF_RANGE)
            return _REJECTED
        total += out[0]
        for e in range(d):
            of_total[e] += out[3 + e] + (out[1] * of_mean[e] if x[0] == mean else 0.0)

    check = total
    for j in range(d):
        slope = prior[1 + j]
        for e in range(j, d):
            slope += of_total[e] * prior[1 + 2 * d + e * d + j]
        gradient[j] = slope
        check += slope
    result[0] = total
    if not abs(check) < np.inf:
        increment(counts, OUT_OF_RANGE)
        return _REJECTED
    return 0


def expand(dimension: int, length: int, point: Any, out: Any, data: Any) -> int:
    """Store a draw as its coordinates; everything else is derived from them afterwards."""
    for i in range(dimension):
        out[i] = point[i]
    return 0
