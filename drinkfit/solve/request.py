"""The checks of what a solve is asked for: its times and its tolerances."""

import math

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, shorten

MAX_TIMES = 1_000_000


def check_times(times: ArrayLike | str, start: float | None) -> tuple[np.ndarray, float]:
    """Return the times as an array, and the start: by default the earliest of them."""
    try:
        array = _parse(times) if isinstance(times, str) else np.array(times, dtype=float, ndmin=1)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"The times '{shorten(times, 60)}' cannot be read. Write FIRST:LAST:STEP, as in 0:25:1, or a list 1,2,5."
        ) from None
    if array.ndim != 1 or not 0 < array.size <= MAX_TIMES or not np.isfinite(array).all():
        raise InputError(f"The times must be a list of 1 to {MAX_TIMES:,} finite numbers.")
    start = float(array.min() if start is None else start)
    if not -math.inf < start <= array.min():
        raise InputError(f"Time {array.min():g} lies before the start, {start:g}. Start at or before it.")
    return array, start


def _parse(text: str) -> np.ndarray:
    if ":" not in text:
        return np.array([float(part) for part in text.split(",")])
    numbers = [float(part) for part in text.split(":")]
    first, last, step = [*numbers, 1.0] if len(numbers) == 2 else numbers
    if not (0 < step < math.inf and 0 <= (last - first) / step < MAX_TIMES):
        raise InputError(
            f"The times '{shorten(text, 60)}' must rise from FIRST to LAST by a positive STEP, "
            f"in at most {MAX_TIMES:,} points."
        )
    inside = first + step * np.arange(math.ceil((last - first) / step - 1e-9))
    # Twelve digits of the step remove the rounding in 0.1 * 3, and the range always includes its end.
    return np.append(np.round(inside, 12 - math.floor(math.log10(step))), last)


def check_settings(rtol: float, atol: float | None, max_steps: int) -> None:
    """Refuse tolerances and step limits that the solver cannot work with."""
    if not 1e-13 <= rtol <= 0.1:
        raise InputError(f"rtol is {rtol:g}. Choose it between 1e-13 and 0.1.")
    if atol is not None and not 0 < atol < math.inf:
        raise InputError(f"atol is {atol:g}. Choose a positive number, or leave it out.")
    if not 1 <= max_steps <= 1e9:
        raise InputError(f"max_steps is {max_steps}. Choose it between 1 and 1,000,000,000.")
