"""The compiled log-probability of what a censored row hides.

Each function leaves in `out` what a likelihood does: the value, its slope in the mean, the spread, and its slopes in
the estimated parameters.
"""

import math

import numpy as np

from drinkfit.compiler.cache import lean
from drinkfit.compiler.pointers import call
from drinkfit.study.evidence.censoring import RARE, TAIL_TERMS

_VALUE, _SPREAD = 0, 2


@lean
def _chain(out: np.ndarray, value: float, slope: float) -> None:
    """Put a function of the value in its place."""
    out[_VALUE] = value
    for e in range(1, out.size):
        if e != _SPREAD:
            out[e] *= slope


@lean
def normal_tail(side: float, out: np.ndarray) -> None:
    """Turn a standard score into the log-probability below it, or with a `side` of -1 above it."""
    z = side * out[_VALUE]
    log_density = -z * z / 2 - 0.5 * np.log(2 * np.pi)
    if z > -30.0:
        value = np.log(0.5 * math.erfc(-z / np.sqrt(2.0)))
        _chain(out, value, side * np.exp(log_density - value))
    else:  # the asymptotic series of Mills's ratio
        w = 1.0 / (z * z)
        ratio = (1.0 - w * (1.0 - 3.0 * w * (1.0 - 5.0 * w * (1.0 - 7.0 * w)))) / -z
        _chain(out, log_density + np.log(ratio), side / ratio)


@lean
def _summed(
    formulas: int, task: int, first: float, last: float, x: np.ndarray, q: np.ndarray, out: np.ndarray, term: np.ndarray
) -> None:
    for e in range(out.size):
        out[e] = 0.0
    top, total, x[1] = -np.inf, 0.0, first
    while x[1] <= last:
        call(formulas, task, x, q, term)
        if not term[_VALUE] > top - 45.0:  # past the mode and negligible, or more than a binomial's n
            break
        higher = max(top, term[_VALUE])
        kept, added = np.exp(top - higher), np.exp(term[_VALUE] - higher)
        for e in range(1, out.size):
            out[e] = kept * out[e] + added * term[e]
        top, total, out[_SPREAD] = higher, kept * total + added, term[_SPREAD]
        x[1] += 1.0
    _chain(out, top + np.log(total), 1.0 / total if total > 0.0 else 0.0)


@lean
def count_range(
    formulas: int, task: int, low: float, high: float, x: np.ndarray, q: np.ndarray, out: np.ndarray, term: np.ndarray
) -> None:
    """Work out the log-probability of a count from `low` to `high`, which may be infinite. `term` is work space."""
    if high == np.inf:
        _summed(formulas, task, 0.0, low - 1.0, x, q, out, term)
        rest = -np.expm1(out[_VALUE])
        if rest > RARE:
            _chain(out, np.log(rest), (rest - 1.0) / rest)
            return
        high = low + TAIL_TERMS - 1.0
    _summed(formulas, task, low, high, x, q, out, term)
