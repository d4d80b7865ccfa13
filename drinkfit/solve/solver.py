"""The adaptive solver: arrays in, arrays out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, SolveError, shorten, suggest
from drinkfit.base.threads import thread_count, threaded
from drinkfit.model.inputs.coverage import check_dates
from drinkfit.model.model import Model
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.integrate import ATOL_SHARE, INTEGRATE, integrate_many, load_integrator
from drinkfit.solve.lanes.choice import slopes_for_lanes
from drinkfit.solve.lanes.code import LANES
from drinkfit.solve.lanes.dopri5 import SCALAR_SLOPES, solve_in_lanes
from drinkfit.solve.request import check_settings, check_times
from drinkfit.solve.status import INVALID_START, OK, REASONS

MAX_VALUES = 250_000_000
_TASKS_A_THREAD = 4
_UNSOLVED = -1
_STEP_LIMIT = 3  # its place in `sizes`
_BRIEF_STEPS = 20_000
_BRIEF_WORK = 3e8  # operations: well under a second
_ROUGH_RTOL, _ROUGH_ATOL = 1e-4, 1e-40  # of a solve that only finds the size of the states


@dataclass(frozen=True)
class Solution:
    """The result of a solve. From `solve_many` each array has a first axis over the runs.

    Attributes:
        states: Shape (..., times, states). The values of a failed solve are NaN.
        sensitivities: The states' derivatives by the parameters in `wrt`: shape (..., times, states, wrt).
        status: 0 where the solve succeeded; 1 for an invalid initial value, 2 for a solution that grows without bound
            or is not a number, and 3 where the step limit was reached.
    """

    states: np.ndarray
    sensitivities: np.ndarray
    status: np.ndarray | int


class Solver:
    """A model compiled for fixed output times, with exact sensitivities to some of its parameters.

    Args:
        model: The model, as from `load_model`.
        times: An array, or text such as "0:25:1". The times may repeat and come in any order.
        wrt: The parameters to differentiate by.
        start: When the initial values hold. By default the earliest time.
        rtol: The relative tolerance.
        atol: The absolute tolerance. By default rtol/1000 of the smallest positive initial value.
        max_steps: The most steps that one solve may take.

    Examples:
        >>> import drinkfit
        >>> solver = drinkfit.Solver(drinkfit.load_model("sanchez2007"), "0:20:5", wrt="beta")
        >>> solver.solve().sensitivities.shape
        (5, 3, 1)
    """

    def __init__(
        self,
        model: Model,
        times: ArrayLike | str,
        *,
        wrt: str | Sequence[str] = (),
        start: float | None = None,
        rtol: float = 1e-8,
        atol: float | None = None,
        max_steps: int = 1_000_000,
    ) -> None:
        wrt = (wrt,) if isinstance(wrt, str) else tuple(wrt)
        self.model, self.wrt = model, wrt
        self.times, self.start = check_times(times, start)
        for name in self.wrt:
            if name not in model.parameters or self.wrt.count(name) > 1:
                raise InputError(f"'{name}' must be a parameter, named once. {suggest(name, model.parameters)}")
        check_settings(rtol, atol, max_steps)
        check_dates(model)
        load_integrator()
        self.kernel = model_kernel(model)
        self.address: int = self.kernel.function.address
        self.elapsed, self.rows = np.unique(self.times - self.start, return_inverse=True)
        self._in_order = np.array_equal(self.rows, np.arange(len(self.rows)))
        column = [self.wrt.index(name) if name in self.wrt else -1 for name in model.parameters]
        self.sizes = np.array([len(model.states), len(wrt), self.kernel.breaks, max_steps, *column], np.int64)
        n, self._brief = len(model.states), self.sizes.copy()
        step_work = n**3 + 20 * n**2 * (1 + len(wrt))  # of the stiff method, which is the dearer
        self._brief[_STEP_LIMIT] = min(max_steps, _BRIEF_STEPS, 1 + _BRIEF_WORK // step_work)
        self.settings = np.array([self.start, rtol, atol or 0.0, 1.0])
        self._shape = (len(self.elapsed), 1 + len(wrt), len(model.states))
        if atol is None and all(value.is_zero for value in model.initial):
            self.settings[2] = ATOL_SHARE * rtol * self._size_from_empty()

    def solve(self, parameters: ArrayLike | None = None) -> Solution:
        """Return the solution at one vector of parameters, or raise SolveError.

        Args:
            parameters: As from `Model.vector`. By default the model's own.
        """
        p = self._parameters(self.model.vector() if parameters is None else parameters, 1)
        out = self._empty(1)[0]
        # Compiled code does not see Ctrl-C, so a solve that turns out long starts again on a thread that can be
        # halted. The step limit changes nothing until half of it is used, so the numbers are the same either way.
        status, reached, steps = self._once(self._brief, p, out)
        if self._brief[_STEP_LIMIT] < min(2 * steps, self.sizes[_STEP_LIMIT]):
            ((status, reached, _),) = threaded(lambda _, halt: self._once(self.halted_by(halt), p, out), [None], 1)
        if status != OK:
            raise SolveError(self._explain(status, reached, p))
        return self._solution(out.reshape(self._shape), OK)

    def solve_many(self, parameters: ArrayLike, *, threads: int | None = None) -> Solution:
        """Return the solutions at many vectors of parameters. A failure sets `status`, and raises nothing.

        Each solution is that of `solve` to the last bit, whatever the other runs and the threads.

        Args:
            parameters: Shape (runs, parameters), as from `Model.vector`.
            threads: By default one a core.
        """
        p = self._parameters(parameters, 2)
        out, status = self._empty(len(p)), np.full(len(p), _UNSOLVED, np.int64)
        threads, slopes = thread_count(threads or None), None
        if not self.wrt:
            slopes = slopes_for_lanes(self.model, len(p), lambda: self._once(self._brief, p[0], out[0])[2])

        def in_lanes(part: slice, halt: np.ndarray) -> None:
            problem = self.sizes, self.settings, p[part], self.elapsed
            solve_in_lanes(self.address, slopes or SCALAR_SLOPES, *problem, out[part], status[part], halt)

        def one_at_a_time(rows: np.ndarray, halt: np.ndarray) -> None:
            integrate_many(self.address, self.halted_by(halt), self.settings, p, self.elapsed, out, status, rows)

        if slopes is not None:
            threaded(in_lanes, _parts(len(p), threads, LANES), threads)
        if len(left := np.flatnonzero(status == _UNSOLVED)):
            threaded(one_at_a_time, [left[part] for part in _parts(len(left), threads, 1)], threads)
        out[status != OK] = np.nan
        return self._solution(out.reshape(len(p), *self._shape), status)

    def halted_by(self, halt: np.ndarray) -> np.ndarray:
        """Return `sizes` for compiled callers whose solves must end as soon as another thread sets a flag.

        Args:
            halt: One int64, which is the flag. It must outlive the solves.
        """
        return np.append(self.sizes, -halt.ctypes.data)

    def _size_from_empty(self) -> float:
        """Return the largest state at the model's own values, but at most 1.

        States that all start at 0 give the tolerance no scale, and amounts in a cell may be as small as 1e-20.
        """
        sizes, out = self._brief.copy(), np.zeros((len(self.elapsed), len(self.model.states)))
        sizes[1], sizes[4:] = 0, -1  # no sensitivities
        settings = np.array([self.start, _ROUGH_RTOL, _ROUGH_ATOL, 1.0])
        INTEGRATE.function(self.address, sizes, settings, self.model.vector(), self.elapsed, out, out[:0])
        largest = float(abs(out).max())
        return largest if 0 < largest < 1 else 1.0

    def _once(self, sizes: np.ndarray, p: np.ndarray, out: np.ndarray) -> tuple[int, float, int]:
        return INTEGRATE.function(self.address, sizes, self.settings, p, self.elapsed, out, out[:0])

    def _empty(self, runs: int) -> np.ndarray:
        times, width = self._shape[0], self._shape[1] * self._shape[2]
        if runs * len(self.times) * width > MAX_VALUES:
            raise InputError(
                f"{runs:,} solutions at {len(self.times):,} times in {width:,} columns exceed the limit of "
                f"{MAX_VALUES:,} values. Use fewer of them."
            )
        return np.empty((runs, times, width))

    def _parameters(self, parameters: ArrayLike, dimensions: int) -> np.ndarray:
        p = np.array(parameters, dtype=float, order="C")
        if p.ndim != dimensions or p.shape[-1] != len(self.model.parameters):
            raise InputError(
                f"The parameters have shape {p.shape}, but need {dimensions} dimension(s), the last of "
                f"length {len(self.model.parameters)}. Build them with model.vector()."
            )
        return p

    def _solution(self, out: np.ndarray, status: np.ndarray | int) -> Solution:
        if not self._in_order:
            out = out[..., self.rows, :, :]
        return Solution(out[..., 0, :], out[..., 1:, :].swapaxes(-1, -2), status)

    def _explain(self, status: int, reached: float, p: np.ndarray) -> str:
        model = self.model
        pairs = list(zip(model.parameters, p, strict=True))
        if status == INVALID_START:
            pairs[:0] = [(f"{name}(0)", y) for name, y in zip(model.states, model.initial_state(p), strict=True)]
        values = shorten(", ".join(f"{name} = {value:.6g}" for name, value in pairs), 600)
        place = f"{model.name} could not be solved beyond t = {reached:.6g}"
        return f"{place}: {REASONS[status]}. Parameters: {values or 'none'}."


def _parts(runs: int, threads: int, multiple: int) -> list[slice]:
    """Split runs into a few parts for each thread, as some take longer than others."""
    tasks = _TASKS_A_THREAD * threads if threads > 1 else 1
    size = multiple * math.ceil(runs / tasks / multiple)
    return [slice(first, first + size) for first in range(0, runs, size)]
