"""A trust-region ascent inside a box, on Gauss and Newton's information and a secant correction to it.

The information alone is the better guide far from a peak. Where the misses stay large it lacks a part of the curvature,
which is learned from the steps and used whenever it has predicted the last gain better (Dennis, Gay and Welsch, 1981).
A step is compiled, as in Python it would take longer than most solves. docs/estimates.md compares other optimisers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drinkfit.compiler.cache import jit, lean
from drinkfit.estimation.scoring import Local

_IDLE_STEPS = 4  # that promise nothing. The region doubles with each, so a slope that is only beginning is still found
_FLAT = 1e-6  # a direction that gains less over a unit, or over the radius if that is longer, is hardly followed


class Ascent(NamedTuple):
    """Where an ascent ended, and whether it had come to rest there or only used up its steps."""

    point: np.ndarray
    height: float
    is_at_rest: bool


def ascend(
    function: Callable[[np.ndarray], Local],
    point: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    tolerance: float = 1e-4,
    limit: int = 400,
    radius: float = 0.2,
) -> Ascent:
    """Climb from a point between `lower` and `upper`. A rejected point only shortens the step.

    It ends when steps promise to gain less than `tolerance`, or after `limit` of them. `radius` bounds the first.
    """
    here, correction = function(point), np.zeros((len(point), len(point)))
    is_corrected, idle = False, 0
    for _ in range(limit if math.isfinite(here.height) else 0):
        trial, curvature = point.copy(), here.information + correction if is_corrected else here.information
        promise, length = _step(here.gradient, curvature, lower, upper, radius, trial)
        idle = 0 if promise > tolerance else idle + 1
        if idle > _IDLE_STEPS or (not promise > 0.01 * tolerance and length < 0.5 * radius):
            if not is_corrected:
                return Ascent(point, here.height, True)
            is_corrected, idle = False, _IDLE_STEPS  # a stale correction must not end the search
            continue
        there = function(trial)
        gain = there.height - here.height
        if gain < 0.25 * promise:
            radius = length * (0.5 if gain > 0 else 0.25)
        elif gain > 0.7 * promise:
            radius = max(radius, 2 * length)
        if math.isfinite(gain):
            is_corrected = _learn(trial - point, gain, *here[1:], *there[1:], correction) and idle < _IDLE_STEPS
        if gain > 0:
            point, here = trial, there
    return Ascent(point, here.height, False)


@jit
def _learn(
    step: np.ndarray,
    gain: float,
    before: np.ndarray,
    old: np.ndarray,
    after: np.ndarray,
    new: np.ndarray,
    correction: np.ndarray,
) -> bool:
    """Return whether the correction helped to predict a step's gain, and after a step uphill update it.

    `before` and `old` are the gradient and the information at the step's beginning; `after` and `new` at its end.
    """
    n, plain, bend = step.size, 0.0, 0.0
    for i in range(n):
        plain += before[i] * step[i]
        for j in range(n):
            plain -= 0.5 * step[i] * old[i, j] * step[j]
            bend += step[i] * correction[i, j] * step[j]
    is_better = abs(plain - 0.5 * bend - gain) < abs(plain - gain)
    if gain <= 0.0:
        return is_better

    # The correction should explain the change of the gradient that the information misses. First it is shrunk to that.
    miss, wanted, fall = np.zeros(n), 0.0, 0.0
    for i in range(n):
        miss[i] = before[i] - after[i]
        fall += miss[i] * step[i]
        for j in range(n):
            miss[i] -= 0.5 * (old[i, j] + new[i, j]) * step[j]
        wanted += miss[i] * step[i]
    shrink = min(1.0, abs(wanted / bend)) if bend != 0.0 else 1.0
    for i in range(n):
        for j in range(n):
            correction[i, j] *= shrink
            miss[i] -= correction[i, j] * step[j]
    for i in range(n if fall > 0.0 else 0):
        for j in range(n):
            a, b = (before[i] - after[i]) / fall, (before[j] - after[j]) / fall
            correction[i, j] += miss[i] * b + a * miss[j] - (wanted - shrink * bend) * a * b
    return is_better


@lean
def _damped(
    curvature: np.ndarray, damping: float, slopes: np.ndarray, free: np.ndarray, factor: np.ndarray, step: np.ndarray
) -> tuple[float, float]:
    """Solve (curvature + damping) step = slopes in the `free` coordinates, by Cholesky's method.

    Return the step's length, NaN if the matrix is not positive; and minus half the slope of its square in the damping.
    """
    count = free.size
    for i in range(count):
        for j in range(i + 1):
            value = curvature[free[i], free[j]]
            if i == j:
                value += damping + 1e-13 * abs(value)  # which outweighs the rounding of a singular matrix
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j and not value > 0.0:
                return np.nan, np.nan
            factor[i, j] = np.sqrt(value) if i == j else value / factor[j, j]
        value = slopes[free[i]]
        for k in range(i):
            value -= factor[i, k] * step[k]
        step[i] = value / factor[i, i]
    square, rate, whitened = 0.0, 0.0, factor[-1]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
        square += step[i] ** 2
    for i in range(count):
        value = step[i]
        for k in range(i):
            value -= factor[i, k] * whitened[k]
        whitened[i] = value / factor[i, i]
        rate += whitened[i] ** 2
    return np.sqrt(square), rate


@lean
def _in_ball(
    curvature: np.ndarray, slopes: np.ndarray, free: np.ndarray, radius: float, factor: np.ndarray, step: np.ndarray
) -> None:
    """Fill `step` with the best one within the radius, to a tenth of it, by the method of Moré and Sorensen (1983)."""
    low, high, steepness = 0.0, 0.0, 0.0  # the damping lies between low and high
    for i in range(free.size):
        steepness, row = math.hypot(steepness, slopes[free[i]]), 0.0
        for j in range(free.size):
            row += abs(curvature[free[i], free[j]])
        high = max(high, row)
    least = _FLAT / max(radius, 1.0) ** 2
    damping, high = least, high + 1.01 * steepness / radius + least
    for _ in range(40):
        length, rate = _damped(curvature, damping, slopes, free, factor, step)
        if not length <= 1.1 * radius:
            low = damping
        elif length >= 0.9 * radius or damping <= max(least, 1.01 * low):
            return
        else:
            high = damping
        damping += (length / radius - 1.0) * length**2 / rate
        if not low < damping < high:
            damping = np.sqrt(low) * np.sqrt(high)
    _damped(curvature, high, slopes, free, factor, step)


@jit
def _step(
    gradient: np.ndarray, curvature: np.ndarray, lower: np.ndarray, upper: np.ndarray, radius: float, point: np.ndarray
) -> tuple[float, float]:
    """Move the point to the quadratic model's peak within the radius and the box. Return its gain and the length.

    A coordinate that meets a side is held there, and the others are solved for again.
    """
    n = point.size
    free, factor, vectors = np.zeros(n, np.int64), np.zeros((n + 1, n)), np.zeros((5, n))
    moved, step, slopes, is_held, origin = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for i in range(n):
        origin[i] = point[i]
        is_held[i] = (point[i] <= lower[i] and gradient[i] <= 0.0) or (point[i] >= upper[i] and gradient[i] >= 0.0)
    for _ in range(n):
        count, room = np.int64(0), radius**2
        for i in range(n):
            if is_held[i]:
                room -= moved[i] ** 2
            else:
                free[count], slopes[i] = i, gradient[i]
                count += 1
                for j in range(n):
                    slopes[i] -= is_held[j] * curvature[i, j] * moved[j]
        if count == 0 or room <= 0.0:
            break
        _in_ball(curvature, slopes, free[:count], np.sqrt(room), factor, step)
        share, blocked, side = 1.0, -1, 0.0  # of the way to that step, as far as the first side
        for k in range(count):
            i = free[k]
            end = min(max(origin[i] + step[k], lower[i]), upper[i])
            part = (end - point[i]) / (step[k] - moved[i])
            if end != origin[i] + step[k] and part < share:
                share, blocked, side = part, i, end
        for k in range(count):
            i = free[k]
            moved[i] += share * (step[k] - moved[i])
            point[i] = side if i == blocked else min(max(origin[i] + moved[i], lower[i]), upper[i])
        if blocked < 0:
            break
        is_held[blocked] = 1.0
    promise, square = 0.0, 0.0
    for i in range(n):
        promise += gradient[i] * moved[i]
        square += moved[i] ** 2
        for j in range(n):
            promise -= 0.5 * moved[i] * curvature[i, j] * moved[j]
    return promise, np.sqrt(square)
