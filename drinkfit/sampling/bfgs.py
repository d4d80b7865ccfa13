"""A rough search for a peak, which is all that chains need to start from.

It reaches the peak as often as SciPy's BFGS, with as many evaluations, in less than half the time and without the
import.
"""

import math
from collections.abc import Callable

import numpy as np

_MAX_STEPS = 300
# In coordinates, where 3 is a factor of 20 in a rate. A long first step could leap to another hill, and so lose a mode.
_FIRST_LENGTH, _MAX_LENGTH = 0.05, 3.0


def climb(density: Callable[[np.ndarray], tuple[float, np.ndarray]], point: np.ndarray) -> np.ndarray:
    """Return where BFGS steps uphill come to rest. A rejected point, at minus infinity, only shortens the step."""
    height, slope = density(point)
    inverse, is_fresh, longest = np.eye(len(point)), True, _FIRST_LENGTH
    for _ in range(_MAX_STEPS):
        step = inverse @ slope
        step *= min(1.0, longest / (abs(step).max() + 1e-300))
        promise = step @ slope
        if not (promise > 1e-6 and math.isfinite(promise)):
            break
        for _ in range(30):
            higher, new_slope = density(point + step)
            if higher >= height + 1e-4 * (step @ slope):
                break
            step /= 3
        else:
            break
        bend, longest = slope - new_slope, min(max(longest, 3 * abs(step).max()), _MAX_LENGTH)
        point, height, slope, curvature = point + step, higher, new_slope, step @ bend
        if curvature > 1e-12 * math.sqrt((step @ step) * (bend @ bend)):
            # The first step's curvature is that of the stiffest direction, so the others are given more room.
            inverse *= min(1.0, 100 * curvature / (bend @ bend)) if is_fresh else 1.0
            turned, is_fresh = inverse @ bend, False
            half = np.outer((1 + bend @ turned / curvature) / 2 * step - turned, step / curvature)
            inverse += half + half.T
        else:
            inverse *= 2
    return point
