"""Models whose rates jump at thresholds in the states: each jump is located, and the solve starts again there.

Between jumps every comparison and floor is held at its value, so the equations are smooth. After each step they are
worked out afresh along the step, and the first change is narrowed down on the interpolant. This runs in SciPy.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np
import sympy as sp

from drinkfit.base.errors import SolveError
from drinkfit.model.codegen import function_of, vectorise
from drinkfit.model.conditions import Level
from drinkfit.model.functions import TIME
from drinkfit.model.inputs.coverage import check_dates
from drinkfit.model.model import Model
from drinkfit.solve.breaks import break_points, longest_step
from drinkfit.solve.integrate import ATOL_SHARE
from drinkfit.solve.request import check_settings

_FEWEST_STEPS = 200
_PROBES = 32  # points of a step, or of a part of it, at which the switches are looked at
_NARROWINGS = 11  # each by a factor of _PROBES, which reaches the rounding of the time
_BRIEF = 1e-7  # of the whole span: a stretch no longer than this is no progress
_MAX_BRIEF = 50  # such stretches in a row


def solve_switching(
    model: Model, times: np.ndarray, start: float, rtol: float, atol: float | None, max_steps: int
) -> np.ndarray:
    """Return the states at `times`, in the shape (times, states). The arguments are those of `Solver`."""
    from scipy.integrate import LSODA

    check_settings(rtol, atol, max_steps)
    check_dates(model)
    model.check_initial()
    system, y = _Held(model), model.initial_state()
    atol = atol or ATOL_SHARE * rtol * min(y[y > 0], default=1.0)
    grid, rows = np.unique(times, return_inverse=True)
    out = np.tile(y, (len(grid), 1))
    span = grid[-1] - start
    longest = min(span / _FEWEST_STEPS, system.longest)
    t, steps, brief = start, 0, 0

    def fail(reason: str) -> NoReturn:
        raise SolveError(f"{model.name} could not be solved beyond t = {t:.6g}: {reason}.")

    while t < grid[-1]:
        began, held = t, system.levels(t, y)
        end = min(system.stops[system.stops > t + 1e-13 * abs(t)], default=np.inf)
        if grid[-1] - t <= 1e-13 * abs(t):  # a jump at the very end
            out[-1] = y
            break
        stepper = LSODA(system.rates(held), t, y, min(end, grid[-1]), rtol=rtol, atol=atol, max_step=longest)
        jump = None
        while stepper.status == "running" and jump is None:
            stepper.step()
            if (steps := steps + 1) > max_steps:
                fail("the step limit was reached")
            if stepper.status == "failed" or not np.isfinite(stepper.y).all() or stepper.t == t:
                fail("the solution grows without bound, or is not a number")
            path = stepper.dense_output()
            jump = system.first_change(path, held, t, stepper.t)
            reached = stepper.t if jump is None else jump
            passed = slice(*np.searchsorted(grid, [t, reached], "right"))
            out[passed] = path(grid[passed]).T
            t, y = reached, path(reached)
        brief = brief + 1 if t - began <= _BRIEF * span else 0
        if brief > _MAX_BRIEF:
            fail("the rates on both sides of a threshold push the states back to it. Smooth the threshold with expit")
    return out[rows]


class _Held:
    """A model's equations with the value of each switch as a further argument."""

    def __init__(self, model: Model) -> None:
        jumps = sorted({node for rate in model.rhs for node in rate.atoms(Level)}, key=sp.default_sort_key)
        marks = sp.symbols(f"#held:{len(jumps)}", real=True)
        smooth = [rate.xreplace(dict(zip(jumps, marks, strict=True))) for rate in model.rhs]
        arguments = (TIME, *model.state_symbols, *model.parameter_symbols)
        self._p = model.vector()
        self._rates = function_of(smooth, (*arguments, *marks))
        self._levels = vectorise(jumps, arguments)
        known, features = break_points(model.rhs, model.state_symbols)
        times = [longest_step(model.rhs, model.state_symbols), *known, *features]
        self.longest, *stops = vectorise(times, model.parameter_symbols)(*self._p)
        self.stops = np.concatenate([stops, *(series.knots for series in model.inputs.values())])

    def rates(self, held: np.ndarray) -> Callable[[float, np.ndarray], np.ndarray]:
        """Return the derivative as a function of time and states, with the switches at `held`."""

        def derivative(t: float, y: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.array(self._rates(np.float64(t), *y, *self._p, *held), float)

        return derivative

    def levels(self, t: float | np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the switches' values along a last axis; `y` has the states along its first."""
        return self._levels(t, *y, *self._p)

    def first_change(
        self, path: Callable[[np.ndarray], np.ndarray], held: np.ndarray, low: float, high: float
    ) -> float | None:
        """Return the first time after `low`, up to `high`, at which a switch is no longer at `held`."""
        found = None
        for _ in range(_NARROWINGS):
            probes = np.linspace(low, high, _PROBES + 1)
            changed = (self.levels(probes, path(probes)) != held).any(axis=1) & (probes > low)
            if not changed.any():
                break
            first = int(changed.argmax())
            low, high = probes[first - 1 : first + 1]
            found = float(high)
        return found
