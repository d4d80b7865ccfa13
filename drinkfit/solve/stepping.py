"""What the explicit and the implicit method share."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from drinkfit.compiler.cache import inlined, lean
from drinkfit.compiler.linking import DOUBLE_ROW, DOUBLE_ROWS, INTEGER_ROW

Progress = tuple[float, float, int, int]  # time, next step length, steps taken, outputs written


class Stretch(NamedTuple):
    """A solve up to the next break point. Times count from `origin`, except `phase`."""

    kernel: int
    n: int
    k: int
    p: np.ndarray
    column: np.ndarray
    scales: np.ndarray  # (k,) the size of each parameter that has sensitivities
    origin: float
    phase: float
    end: float
    longest: float
    rtol: float
    atol: float
    max_steps: int
    halt: int  # the address of a flag that ends the solve once another thread sets it, or 0
    times: np.ndarray
    out: np.ndarray


_FIELD_TYPES = {int: types.int64, float: types.float64, np.ndarray: DOUBLE_ROW}
_FIELDS = {name: _FIELD_TYPES[kind] for name, kind in Stretch.__annotations__.items()}
STRETCH = types.NamedTuple(list((_FIELDS | {"column": INTEGER_ROW, "out": DOUBLE_ROWS}).values()), Stretch)
PROGRESS = types.Tuple([types.float64, types.float64, types.int64, types.int64])


@lean
def error_norm(
    error: np.ndarray, old: np.ndarray, new: np.ndarray, scales: np.ndarray, n: int, rtol: float, atol: float
) -> float:
    """Return the error in units of the tolerance, for the states or the worst parameter's sensitivities.

    A sensitivity times its parameter has the units of the state, and is judged on that scale.
    """
    worst = 0.0
    for block in range(scales.size + 1):
        scale = scales[block - 1] if block else 0.0
        total = 0.0
        for i in range(n):
            j = block * n + i
            tolerance = atol + rtol * (max(abs(old[i]), abs(new[i])) + scale * abs(new[j]))
            ratio = (scale if block else 1.0) * error[j] / tolerance
            total += ratio * ratio + 0.0 * new[j]  # NaN if the new value is not finite
        if not total < np.inf:
            return np.inf
        worst = max(worst, total)
    return np.sqrt(worst / n)


@intrinsic
def _load(typing_context: Any, address: Any) -> Any:
    """Read an int64 that another thread may write."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(values[0], values[0].type.as_pointer()), "monotonic", 8)

    return types.int64(types.int64), build


@inlined
def must_stop(steps: int, max_steps: int, halt: int) -> bool:
    """Whether the steps are used up, or the solve has been called off."""
    return steps >= max_steps or (halt != 0 and _load(halt) != 0)


@lean
def is_too_small(h: float, t: float) -> bool:
    """Whether a step would be lost in the rounding of the time."""
    return not h > 4e-16 * t + 1e-100
