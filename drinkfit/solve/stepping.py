"""What the explicit and the implicit method share."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from drinkfit.compiler.cache import inlined, lean
from drinkfit.compiler.linking import DOUBLE_ROW, DOUBLE_ROWS, INTEGER_ROW

Progress = tuple[float, float, int, int]  # time, next step length, steps taken, outputs written

# A record of a solve begins with the number of accepted steps. Each then has a row, as far as there is room: these
# five numbers, and up to seven sets of states. An explicit step leaves its stages' states; an implicit one the
# states before it, and its stages' changes.
TIME, LENGTH, PHASE, ERROR, IS_STIFF = range(5)
HEADER, RECORDED_STATES = 5, 7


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
    record: np.ndarray  # of the steps; it has no rows if they are not recorded


_FIELD_TYPES = {int: types.int64, float: types.float64, np.ndarray: DOUBLE_ROW}
_FIELDS = {name: _FIELD_TYPES[kind] for name, kind in Stretch.__annotations__.items()}
STRETCH = types.NamedTuple(
    list((_FIELDS | {"column": INTEGER_ROW, "out": DOUBLE_ROWS, "record": DOUBLE_ROWS}).values()), Stretch
)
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


@inlined
def keep(record: np.ndarray, place: int, states: np.ndarray) -> None:
    """Record one set of states of the step that is being tried."""
    at = int(record[0, 0]) + 1 if len(record) else 0
    if at < len(record):
        row = record[at, HEADER + place * states.size :]
        for i in range(states.size):
            row[i] = states[i]


@inlined
def accept(record: np.ndarray, t: float, h: float, phase: float, error: float, is_stiff: float) -> None:
    """Complete the record of a step."""
    if len(record):
        record[0, 0] += 1.0
        if record[0, 0] < len(record):
            row = record[int(record[0, 0])]
            row[TIME], row[LENGTH], row[PHASE], row[ERROR], row[IS_STIFF] = t, h, phase, error, is_stiff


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
