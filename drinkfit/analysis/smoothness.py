"""Derivatives at corners and at empty states, where they may be one-sided, infinite or absent."""

from collections.abc import Callable, Collection
from functools import lru_cache

import numpy as np
import sympy as sp

from drinkfit.model.algebra.expressions import symbols_in

_DISTANCES = (1e-30, 1e-50, 1e-70)  # of the population
_SIDES = 3  # pairs of opposite directions


def is_rough(expression: sp.Expr, states: Collection[sp.Symbol]) -> bool:
    """Whether an expression has a corner, a root or a logarithm in any of the states."""
    return any(not symbols_in(part).isdisjoint(states) for part in _rough_parts(expression))


@lru_cache(maxsize=2**16)
def _rough_parts(expression: sp.Expr) -> frozenset[sp.Expr]:
    if isinstance(expression, sp.Min | sp.Max | sp.Abs | sp.log):
        return frozenset([expression])
    roots = [expression.base] if expression.is_Pow and not expression.exp.is_Integer else []
    return frozenset(roots).union(*map(_rough_parts, expression.args))


def sides(count: int) -> np.ndarray:
    """Return fixed directions into the positive states, (sides, count), in pairs that favour opposite states."""
    exponents = np.random.default_rng(0).uniform(-3, 3, (_SIDES, count))
    return 10 ** np.concatenate([exponents, -exponents])


def limit(function: Callable[[np.ndarray], np.ndarray], y: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return a function's limit as the empty states of y fall to 0 along a direction; infinite if it diverges.

    A power of the distance makes a geometric sequence of the three values, which Aitken's formula sums exactly.
    """
    size = abs(y).sum(-1, keepdims=True)
    far, middle, near = (function(y + distance * np.where(size > 0, size, 1) * direction) for distance in _DISTANCES)
    with np.errstate(all="ignore"):
        first, second = middle - far, near - middle
        summed = near - second**2 / (second - first)
        summed[abs(summed) < 1e-9 * abs(near)] = 0.0
        moving = np.where(abs(second) < 0.999 * abs(first), summed, np.sign(second) * np.inf)
        is_still = abs(second) <= 1e-9 * abs(near)
        largest = np.where(is_still, abs(near), 0.0).max(
            tuple(range(size.ndim - 1, near.ndim)), keepdims=True, initial=0
        )
        is_noise = abs(near) < np.maximum(1e-25 * abs(far), 1e-14 * largest * ~is_still)
        return np.where(is_noise, 0.0, np.where(is_still, near, moving))


def agree(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return whether the sides, along the first axis, give one finite value for all entries along `axes`."""
    with np.errstate(invalid="ignore"):
        largest = abs(values).max(0)
        allowed = 1e-6 * largest + 1e-7 * largest.max(axes, keepdims=True, initial=0.0)
        return (np.isfinite(largest) & (np.ptp(values, axis=0) <= allowed)).all(axes)
