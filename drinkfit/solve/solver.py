"""The adaptive solver: arrays in, arrays out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.base.errors import InputError, SolveError, shorten, suggest
from drinkfit.base.threads import threaded
from drinkfit.model.model import Model
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.integrate import INTEGRATE, integrate_many, load_integrator
from drinkfit.solve.request import check_settings, check_times
from drinkfit.solve.status import INVALID_START, OK, REASONS

_ROWS_PER_TASK = 512


@dataclass(frozen=True)
class Solution:
    """States (..., times, states) and their derivatives (..., times, states, wrt).

    `status` is 0 where the solve succeeded; the values of a failed one are NaN.
    """

    states: np.ndarray
    sensitivities: np.ndarray
    status: np.ndarray | int


class Solver:
    """A model compiled for fixed output times, with exact sensitivities to the parameters in `wrt`.

    The times may repeat and come in any order. The initial values hold at `start`, by default the earliest
    time. Without `atol` the absolute tolerance is rtol/1000 of the smallest positive initial value.
    """

    def __init__(
        self,
        model: Model,
        times: ArrayLike | str,
        *,
        wrt: Sequence[str] = (),
        start: float | None = None,
        rtol: float = 1e-8,
        atol: float | None = None,
        max_steps: int = 1_000_000,
    ) -> None:
        self.model, self.wrt = model, tuple(wrt)
        self.times, self.start = check_times(times, start)
        for name in self.wrt:
            if name not in model.parameters or self.wrt.count(name) > 1:
                raise InputError(f"'{name}' must be a parameter, named once. {suggest(name, model.parameters)}")
        check_settings(rtol, atol, max_steps)
        load_integrator()
        self.kernel = model_kernel(model)
        self.address: int = self.kernel.function.address
        self.elapsed, self.rows = np.unique(self.times - self.start, return_inverse=True)
        self._in_order = np.array_equal(self.rows, np.arange(len(self.rows)))
        column = [self.wrt.index(name) if name in self.wrt else -1 for name in model.parameters]
        self.sizes = np.array([len(model.states), len(wrt), self.kernel.breaks, max_steps, *column], np.int64)
        self.settings = np.array([self.start, rtol, atol or 0.0, 1.0])
        self._shape = (len(self.elapsed), 1 + len(wrt), len(model.states))

    def solve(self, parameters: ArrayLike | None = None) -> Solution:
        """Solve at one vector of parameters (see `Model.vector`). Raises SolveError if that fails."""
        p = self._parameters(self.model.vector() if parameters is None else parameters, 1)
        out = np.empty((self._shape[0], self._shape[1] * self._shape[2]))
        status, reached, _ = INTEGRATE.function(self.address, self.sizes, self.settings, p, self.elapsed, out)
        if status != OK:
            raise SolveError(self._explain(status, reached, p))
        return self._solution(out.reshape(self._shape), OK)

    def solve_many(self, parameters: ArrayLike, *, threads: int | None = None) -> Solution:
        """Solve for each row of a (runs, parameters) array, on several threads. Failures set `status`."""
        p = self._parameters(parameters, 2)
        out = np.empty((len(p), self._shape[0], self._shape[1] * self._shape[2]))
        status = np.empty(len(p), np.int64)

        def work(first: int, _: np.ndarray) -> None:
            part = slice(first, first + _ROWS_PER_TASK)
            integrate_many(self.address, self.sizes, self.settings, p[part], self.elapsed, out[part], status[part])

        threaded(work, range(0, len(p), _ROWS_PER_TASK), threads or None)
        out[status != OK] = np.nan
        return self._solution(out.reshape(len(p), *self._shape), status)

    def _parameters(self, parameters: ArrayLike, dimensions: int) -> np.ndarray:
        p = np.array(parameters, dtype=float, order="C")
        if p.ndim != dimensions or p.shape[-1] != len(self.sizes) - 4:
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
