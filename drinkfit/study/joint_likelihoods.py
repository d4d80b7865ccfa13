"""The compiled log-likelihoods of blocks whose rows go together, with their derivatives."""

import math

import numpy as np

from drinkfit.compiler.cache import lean
from drinkfit.surveys.distributions import MAX_CONCENTRATION, TINY

INDEPENDENT, CORRELATED, WAVE, COMPLETE_WAVE = range(4)  # the kinds of block
SLACK = 1e-6  # a prediction further than this outside its likelihood's range is invalid, not rounding


@lean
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


@lean
def correlated(
    link: int,
    y: np.ndarray,
    mean: np.ndarray,
    matrices: np.ndarray,
    spread: float,
    drift: float,
    slopes: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float, float]:
    """Return the multivariate normal's log-density and its slopes in spread and drift; fill those in the means.

    `y` is on the scale of the link, and `matrices` holds a block's three, flattened. `work` has 2 m + 2 rows.
    """
    m = y.size
    factor, inverse, white, weighted = work[:m], work[m : 2 * m], work[2 * m], work[2 * m + 1]
    total = 0.0
    for i in range(m):  # Cholesky's factor L, the transpose of its inverse, and the whitened misses
        for j in range(i + 1):
            at = i * m + j
            value = matrices[at] + spread**2 * matrices[m * m + at] + drift**2 * matrices[2 * m * m + at]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value * inverse[j, j] if j < i else np.sqrt(value)
        inverse[i, i] = 1.0 / factor[i, i]
        x = mean[i]
        miss = y[i] - (x if link == 0 else np.log(x) if link == 1 else np.log(x / (1.0 - x)))
        for j in range(i):
            miss -= factor[i, j] * white[j]
            value = 0.0
            for k in range(j, i):
                value -= factor[i, k] * inverse[j, k]
            inverse[j, i] = value * inverse[i, i]
        white[i] = miss * inverse[i, i]
        total -= 0.5 * white[i] ** 2 + np.log(factor[i, i])
    of_spread, of_drift = 0.0, 0.0
    for i in range(m):
        value = 0.0
        for k in range(i, m):
            value += inverse[i, k] * white[k]
        weighted[i], x = value, mean[i]
        slopes[i] = value if link == 0 else value / x if link == 1 else value / (x * (1.0 - x))
        for j in range(i + 1):
            value = weighted[i] * weighted[j]
            for k in range(i, m):
                value -= inverse[i, k] * inverse[j, k]
            value *= 2.0 if j < i else 1.0
            of_spread += value * matrices[m * m + i * m + j]
            of_drift += value * matrices[2 * m * m + i * m + j]
    return total, spread * of_spread, drift * of_drift


@lean
def wave(
    complete: bool, share: np.ndarray, n: float, mean: np.ndarray, concentration: float, slopes: np.ndarray
) -> tuple[float, float]:
    """Return the Dirichlet-multinomial's log-probability and its slope in the concentration; fill the means'."""
    predicted, rest, is_capped = 0.0, 1.0, concentration > MAX_CONCENTRATION
    concentration = min(concentration, MAX_CONCENTRATION)
    for i in range(share.size):
        predicted += mean[i]
        rest -= share[i]
    divisor = predicted if complete else 1.0
    total = math.lgamma(concentration) - math.lgamma(n + concentration)
    average = 0.0
    for i in range(share.size):
        alpha = concentration * mean[i] / divisor
        total += math.lgamma(n * share[i] + alpha) - math.lgamma(alpha)
        slopes[i] = digamma(n * share[i] + alpha) - digamma(alpha)
        average += slopes[i] * mean[i] / divisor
    offset = average
    if not complete:
        if not predicted < 1.0 - TINY:
            return np.nan, np.nan
        alpha, count = concentration * (1.0 - predicted), n * max(rest, 0.0)
        total += math.lgamma(count + alpha) - math.lgamma(alpha)
        offset = digamma(count + alpha) - digamma(alpha)
        average += offset * (1.0 - predicted)
    for i in range(share.size):
        slopes[i] = concentration * (slopes[i] - offset) / divisor
    return total, 0.0 if is_capped else average + digamma(concentration) - digamma(n + concentration)
