"""Methods with a fixed step: Euler, RK4, and two non-standard schemes."""

import math

import numpy as np
from numba import types

from drinkfit.base.errors import InputError, SolveError
from drinkfit.base.threads import threaded
from drinkfit.compiler.cache import generated, inner, jit
from drinkfit.compiler.pointers import DOUBLES, call
from drinkfit.model.codegen import assignments
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.inputs.coverage import check_dates
from drinkfit.model.inputs.series import inputs_in, with_steps_at
from drinkfit.model.model import Model, load_model

METHODS = ("nsfd", "euler", "rk4", "sandow")
MAX_STEPS = 100_000_000
_NSFD, _EULER, _RK4, _SANDOW = range(4)
_PHASE = symbol("#phase")  # the middle of a step, where inputs in steps are read
_SIGNATURE = types.void(types.float64, types.float64, DOUBLES, DOUBLES, DOUBLES)
_SANDOW_RATES = "b mu beta1 beta2 theta alpha1 alpha2 alpha3 gamma1 gamma2 delta1 delta2"


def solve_fixed(model: Model, times: np.ndarray, start: float, method: str, step: float) -> np.ndarray:
    """Return the states, (times, states). Steps keep to start + k*step; a time between is a side step.

    A step that would pass a jump or a corner of an input is taken in parts.
    """
    if not (0 < step < math.inf and (times.max() - start) / step <= MAX_STEPS):
        raise InputError(f"The step is {step:g}. Choose a positive one that needs at most {MAX_STEPS:,} steps.")
    model.check_initial()
    model.check_no_switches()
    check_dates(model)
    p, y, code = model.vector(), model.initial_state(), METHODS.index(method)
    if code == _SANDOW:
        paper = load_model("sandow2023")
        if (model.states, model.rhs) != (paper.states, paper.rhs):
            raise InputError("The method 'sandow' is written for the equations of sandow2023. Use nsfd instead.")
        p = np.array([model.parameters[name] for name in _SANDOW_RATES.split()])
    names = {TIME: "t", _PHASE: "phase"} | {s: f"y[{i}]" for i, s in enumerate(model.state_symbols)}
    names |= {s: f"p[{j}]" for j, s in enumerate(model.parameter_symbols)}
    outputs = [flow.rate for flow in model.flows] if code == _NSFD else model.rhs
    body = assignments(((f"out[{i}]", with_steps_at(e, TIME, _PHASE)) for i, e in enumerate(outputs)), names, "c")
    kernel = generated(__name__, "t, phase, y, p, out", body, _SIGNATURE, {"xp": np})
    places = {name: i for i, name in enumerate(model.states)} | {None: -1}
    ends = np.array([[places[f.source], places[f.target]] for f in model.flows], np.int64).reshape(-1, 2)
    ordered, rows = np.unique(times, return_inverse=True)
    out = np.empty((len(ordered), len(y)))
    knots = np.unique(np.concatenate([[np.inf], *(series.knots for series in inputs_in(model.rhs))]))
    arguments = (kernel.address, code, ends, knots, p, y, start, float(step), ordered, out)
    (failed,) = threaded(lambda _, halt: _march(*arguments, halt), [None], 1)
    if not math.isnan(failed):
        cause = "the values are no longer finite"
        if code == _SANDOW:
            cause = "the denominator 1 + phi2*(xi1 - beta1*P/N) of its update of M is not positive"
        raise SolveError(f"{method} with step {step:g} fails at t = {failed:g}: {cause}. Use a shorter step.")
    return out[rows]


@jit
def _march(
    kernel: int,
    method: int,
    ends: np.ndarray,
    knots: np.ndarray,
    p: np.ndarray,
    y: np.ndarray,
    start: float,
    h: float,
    times: np.ndarray,
    out: np.ndarray,
    halt: np.ndarray,
) -> float:
    """Fill `out`; return NaN, or the time at which a step failed or `halt` was set."""
    work, taken = np.empty((y.size + 5, max(y.size, len(ends)))), 0
    for row in range(times.size):
        while start + (taken + 1 - 1e-9) * h <= times[row]:
            if halt[0] or not _in_parts(kernel, method, ends, knots, p, y, start + taken * h, h, work):
                return start + taken * h
            taken += 1
        for i in range(y.size):
            out[row, i] = y[i]
        now = start + taken * h
        rest = times[row] - now
        if halt[0] or (rest > 1e-9 * h and not _in_parts(kernel, method, ends, knots, p, out[row], now, rest, work)):
            return now
    return np.nan


@inner
def _in_parts(
    kernel: int,
    method: int,
    ends: np.ndarray,
    knots: np.ndarray,
    p: np.ndarray,
    y: np.ndarray,
    t: float,
    h: float,
    work: np.ndarray,
) -> bool:
    """Take a step, and stop at each of the `knots` inside it. They ascend, and the last is infinite."""
    margin, following, high = 1e-9 * h, 0, knots.size - 1
    while following < high:
        middle = (following + high) // 2
        following, high = (middle + 1, high) if knots[middle] <= t + margin else (following, middle)
    while knots[following] < t + h - margin:
        part = knots[following] - t
        if not _advance(kernel, method, ends, p, y, t, part, work):
            return False
        t, h, following = knots[following], h - part, following + 1
    return _advance(kernel, method, ends, p, y, t, h, work)


@inner
def _advance(
    kernel: int, method: int, ends: np.ndarray, p: np.ndarray, y: np.ndarray, t: float, h: float, work: np.ndarray
) -> bool:
    if method == _SANDOW:
        return _sandow(p, y, h)
    if method == _NSFD:  # an empty state still has per-person rates, which a trace of people reveals
        trace = 1e-100 * y.sum()
        for i in range(y.size):
            y[i] = max(y[i], trace)
    call(kernel, t, t + h / 2, y, p, work[0])
    if method == _NSFD:
        _patankar(work[0], ends, y, h, work[1:])
    elif method == _EULER:
        for i in range(y.size):
            y[i] += h * work[0, i]
    else:
        for stage in range(1, 4):
            reach = h if stage == 3 else h / 2
            for i in range(y.size):
                work[4, i] = y[i] + reach * work[stage - 1, i]
            call(kernel, t + reach, t + h / 2, work[4], p, work[stage])
        for i in range(y.size):
            y[i] += h / 6 * (work[0, i] + 2 * work[1, i] + 2 * work[2, i] + work[3, i])
    return bool(np.isfinite(y.sum()))


@inner
def _patankar(rates: np.ndarray, ends: np.ndarray, y: np.ndarray, h: float, matrix: np.ndarray) -> None:
    """The modified Patankar-Euler step (Burchard, Deleersnijder and Meister 2003), in place.

    Each flow is scaled by its source's new size over its old. The result is an M-matrix system, so at any
    step length no state turns negative, transfers conserve people, and equilibria stay where they are.
    """
    n = y.size
    for i in range(n):
        for j in range(n):
            matrix[i, j] = 1.0 if i == j else 0.0
        matrix[n, i] = y[i]
    for f in range(len(ends)):
        source, target = (ends[f, 1], ends[f, 0]) if rates[f] < 0 else (ends[f, 0], ends[f, 1])
        if source < 0:
            y[target] += h * abs(rates[f])
        elif matrix[n, source] > 0:
            share = h * abs(rates[f]) / matrix[n, source]
            matrix[source, source] += share
            if target >= 0:
                matrix[target, source] -= share
    for j in range(n):
        for i in range(j + 1, n):
            factor = matrix[i, j] / matrix[j, j]
            y[i] -= factor * y[j]
            for m in range(j, n):
                matrix[i, m] -= factor * matrix[j, m]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            y[i] -= matrix[i, j] * y[j]
        y[i] /= matrix[i, i]


@inner
def _denominator(rate: float, h: float) -> float:
    return -math.expm1(-rate * h) / rate if rate else h


@inner
def _sandow(p: np.ndarray, y: np.ndarray, h: float) -> bool:
    """Scheme (8) of Sandow, Seidu and Abagna (2023), in place. Each update uses those before it."""
    b, mu, beta1, beta2, theta, alpha1, alpha2, alpha3, gamma1, gamma2, delta1, delta2 = p
    xi1, xi2, xi3, xi4 = mu + theta + alpha3, alpha1 + alpha2 + mu + delta1, gamma1 + mu + delta2, mu + gamma2
    total, phi = y.sum(), _denominator(mu, h)
    y[0] = (y[0] + phi * (b + gamma2 * y[4])) / (1 + phi * (mu + (beta1 * y[1] + beta2 * y[2]) / total))
    phi = _denominator(xi1, h)
    below = 1 + phi * (xi1 - beta1 * y[0] / total)
    y[1] = (y[1] + beta2 * phi * y[2] * y[0] / total) / below
    phi = _denominator(xi2, h)
    y[2] = (y[2] + theta * phi * y[1]) / (1 + xi2 * phi)
    phi = _denominator(xi3, h)
    y[3] = (y[3] + alpha1 * phi * y[2]) / (1 + xi3 * phi)
    phi = _denominator(xi4, h)
    y[4] = (y[4] + phi * (alpha2 * y[2] + alpha3 * y[1] + gamma1 * y[3])) / (1 + xi4 * phi)
    return below > 0
