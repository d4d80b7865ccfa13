"""The compiled driver: initial values, break points, and the choice between the two methods."""

import numpy as np
from numba import types

from drinkfit.compiler.cache import inner, jit
from drinkfit.compiler.linking import DOUBLE_ROW, DOUBLE_ROWS, INTEGER_ROW, Unit, alongside
from drinkfit.compiler.pointers import call
from drinkfit.solve.dopri5 import dormand_prince
from drinkfit.solve.radau import RADAU
from drinkfit.solve.status import INVALID_START, OK, STIFF
from drinkfit.solve.stepping import Stretch
from drinkfit.solve.tasks import BREAKS, DERIVATIVE, INITIAL, NEXT_POINT

_radau = RADAU.call
ATOL_SHARE = 1e-3  # of rtol times the smallest positive initial value


def _integrate(
    kernel: int,
    sizes: np.ndarray,
    settings: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
    out: np.ndarray,
    record: np.ndarray,
) -> tuple[int, float, int]:
    """Solve once; return the status, the time reached and the number of steps.

    sizes: states n, parameters with sensitivities k, break points, step limit, then each parameter's column; and
        perhaps minus the address of a flag that ends the solve once it is set (as a column, that means none).
    settings: start, rtol, atol (0 to scale it to the initial values), and the sensitivities' weight in the error.
    times: (T,), ascending and counted from the start.
    out: (T, n * (1 + k)), which receives the states and then each parameter's sensitivities.
    record: receives the steps for the adjoint, if it has any rows; see stepping.py. Then k must be 0.
    """
    n, k, count, max_steps, column = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4:]
    halt = -sizes[-1] if sizes[-1] < -1 else 0
    origin, rtol, atol = settings[0], settings[1], settings[2]
    size = n * (1 + k)
    z, scales, breaks = np.zeros(size), np.zeros(k), np.zeros((1 + count) * (1 + k))
    left, right = np.zeros(size), np.zeros(size)
    work = np.empty((14, size))
    if len(record):
        record[0, 0] = 0.0
    call(kernel, INITIAL, origin, origin, z, p, column, k, z)
    call(kernel, BREAKS, origin, origin, z, p, column, k, breaks)
    for j in range(column.size):
        if column[j] >= 0:
            scales[column[j]] = settings[3] * (abs(p[j]) if p[j] != 0.0 else 1.0)
    total, smallest = 0.0, np.inf
    for i in range(n):
        total += abs(z[i])
    for i in range(n):
        if not (z[i] >= -1e-14 * total and total < np.inf):
            return INVALID_START, origin, 0
        if z[i] > 1e-14 * total:
            smallest = min(smallest, z[i])
        z[i] = max(z[i], 0.0)
    if atol == 0.0:
        atol = ATOL_SHARE * rtol * (smallest if smallest < np.inf else 1.0)

    t, steps, written = 0.0, np.int64(0), np.int64(0)
    while written < times.size and times[written] <= 0.0:
        for i in range(size):
            out[written, i] = z[i]
        written += 1
    phase, point, carried, is_stiff = origin, np.empty(1), 0.0, False
    while written < times.size:
        end, earlier = times[-1], phase
        for b in range(1, 1 + count):
            if t < breaks[b] - origin < end:
                end = breaks[b] - origin
        point[0] = np.inf
        call(kernel, NEXT_POINT, t, origin, z, p, column, k, point)
        end = min(end, point[0])
        phase = origin + 0.5 * (t + end)
        call(kernel, DERIVATIVE, origin + t, phase, z, p, column, k, right)

        # If a parameter sets the time of a jump, moving it trades one side's slope for the other's.
        if t > 0.0 and k > 0:
            call(kernel, DERIVATIVE, origin + t, earlier, z, p, column, k, left)
            for m in range(1, 1 + k):
                shift = 0.0
                for b in range(1, 1 + count):
                    if breaks[b] - origin == t and shift == 0.0:
                        shift = breaks[m * (1 + count) + b]
                for i in range(n):
                    z[m * n + i] += (left[i] - right[i]) * shift

        speed = 0.0
        for i in range(n):
            speed = max(speed, abs(right[i]) / (abs(z[i]) + 0.01 * total + atol))
        h = max(0.2 * rtol**0.2 / (speed + 1.0 / (end - t)), 1e-13 * t, carried)
        s = Stretch(
            kernel,
            n,
            k,
            p,
            column,
            scales,
            origin,
            phase,
            end,
            breaks[0],
            rtol,
            atol,
            max_steps,
            halt,
            times,
            out,
            record,
        )
        status, at = STIFF, (t, h, steps, written)
        if not (is_stiff and carried > 0.0):
            status, at = dormand_prince(s, z, at, work)
        is_stiff = status == STIFF
        if is_stiff:
            status, at = _radau(s, z, at)
        t, h, steps, written = at
        if status != OK:
            return status, origin + t, int(steps)
        # An input may have thousands of points. A stop at one keeps the step length and the method, and is not counted.
        carried = h if end == point[0] else 0.0
        steps -= end == point[0]
    return OK, origin + t, int(steps)


_RESULT = types.Tuple([types.int64, types.float64, types.int64])
_ARGUMENTS = types.int64, INTEGER_ROW, DOUBLE_ROW, DOUBLE_ROW, DOUBLE_ROW, DOUBLE_ROWS, DOUBLE_ROWS
INTEGRATE = Unit(_integrate, _RESULT(*_ARGUMENTS))
integrate_recording = INTEGRATE.call  # for compiled code; Python calls INTEGRATE.function


@inner
def integrate(
    kernel: int, sizes: np.ndarray, settings: np.ndarray, p: np.ndarray, times: np.ndarray, out: np.ndarray
) -> tuple[int, float, int]:
    """Solve once from compiled code, without a record."""
    return integrate_recording(kernel, sizes, settings, p, times, out, out[:0])


def load_radau() -> None:
    """Compile the stiff method, or fetch it from the cache."""
    RADAU.load()


def load_integrator() -> None:
    """Make `integrate` ready to run."""
    with alongside(*() if RADAU.is_ready() or INTEGRATE.is_ready() else [load_radau]):
        INTEGRATE.load()
    RADAU.load()


@jit
def integrate_many(
    kernel: int,
    sizes: np.ndarray,
    settings: np.ndarray,
    p: np.ndarray,
    times: np.ndarray,
    out: np.ndarray,
    status: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Solve for some rows of `p`, filling the same rows of `out` and `status`."""
    for row in rows:
        status[row] = integrate(kernel, sizes, settings, p[row], times, out[row])[0]
