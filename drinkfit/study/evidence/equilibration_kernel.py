"""A solve that goes on until the states are at rest, compiled once for all models."""

from typing import Any

import numpy as np
from numba import carray

from drinkfit.compiler.cache import c_function, lean
from drinkfit.solve.integrate import integrate, load_integrator
from drinkfit.solve.status import OK
from drinkfit.study.evidence.steady_kernel import SEARCH

ALWAYS, NEVER = -1, -2  # switches that are not the place of a parameter
_FIRST_HORIZON, _GROWTH, _HORIZONS = 1e3, 30.0, 8
_RTOL, _GRADIENT_WEIGHT, _MAX_STEPS = 1e-9, 0.01, 100_000
_STILL = 1e-7  # of a state: the most that it may change over the last three quarters of the horizon
_STILL_SLOPE = 1e-5  # likewise for a sensitivity
_NOTHING = 1e-10  # of a state's initial value, or of the smallest positive one


def packed(time: float, parameters: int, breaks: int, resets: list[int], stages: list[int]) -> tuple[float, ...]:
    """Return the table that `equilibrate` reads.

    `resets` has each state's switch. `stages` has that of this stage, and those of later ones that take its place.
    """
    return tuple(map(float, [len(resets), parameters, breaks, time, len(stages), *resets, *stages]))


@lean
def _is_on(switch: float, values: np.ndarray) -> bool:
    return switch == ALWAYS or (switch >= 0 and values[int(switch)] != 0.0)


@lean
def _is_at_rest(z: np.ndarray, n: int, scales: np.ndarray) -> bool:
    """Whether the last two rows of a solution agree. Its first row holds the initial values."""
    smallest = np.inf
    for i in range(n):
        if z[0, i] > 0.0:
            smallest = min(smallest, z[0, i])
    for i in range(n):
        floor = _NOTHING * max(z[0, i], smallest if smallest < np.inf else 1.0)
        if not abs(z[2, i] - z[1, i]) <= _STILL * abs(z[2, i]) + floor:
            return False
        for m in range(scales.size):
            last, earlier = z[2, n * (1 + m) + i] * scales[m], z[1, n * (1 + m) + i] * scales[m]
            if not abs(last - earlier) <= _STILL_SLOPE * (abs(last) + abs(z[2, i])) + floor / _GRADIENT_WEIGHT**2:
                return False
    return True


def equilibrate(kernel: int, data: Any, stride: int, p: Any, column: Any, k: int, out: Any) -> None:
    """Replace the initial values in `out` by where the model `kernel` comes to rest; by NaN if it does not.

    `out` has `stride` places for the states and for each sensitivity. The states that are reset are left alone.
    """
    head = carray(data, 5, np.float64)
    n, count = int(head[0]), int(head[1])
    switches, values = carray(data, 5 + n + int(head[4]), np.float64)[5:], np.empty(count)
    sizes, settings, scales = np.empty(4 + count, np.int64), np.empty(4), np.zeros(k)
    sizes[0], sizes[1], sizes[2], sizes[3] = n, k, int(head[2]), _MAX_STEPS
    settings[0], settings[1], settings[2], settings[3] = head[3], _RTOL, 0.0, _GRADIENT_WEIGHT
    for j in range(count):
        values[j], sizes[4 + j] = p[j], column[j] if k else -1
        if sizes[4 + j] >= 0:
            scales[sizes[4 + j]] = abs(p[j])
    for j in range(n, switches.size):
        if _is_on(switches[j], values) != (j == n):
            return

    # The stiff method lengthens its steps as the states slow down, so a longer horizon costs only a few more of them.
    times, z, horizon = np.zeros(3), np.empty((3, n * (1 + k))), _FIRST_HORIZON
    for _ in range(_HORIZONS):
        times[1], times[2] = horizon / 4, horizon
        if integrate(kernel, sizes, settings, values, times, z)[0] != OK:
            break
        if _is_at_rest(z, n, scales):
            size = 0.0
            for i in range(n):
                size += abs(z[0, i]) + abs(z[2, i])
            for i in range(n):
                if -_NOTHING * size < z[2, i] < 0.0:  # a state that has emptied may end just below 0
                    z[2, i] = 0.0
                for m in range(0 if _is_on(switches[i], values) else 1 + k):
                    out[m * stride + i] = z[2, m * n + i]
            return
        horizon *= _GROWTH
    for i in range(n):
        out[i] = np.nan


def compiled_equilibration() -> Any:
    """Return `equilibrate` as a C function."""
    load_integrator()
    return c_function(equilibrate, SEARCH)
