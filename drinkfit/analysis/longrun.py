"""Where a model settles, for many sets of parameters at once."""

from dataclasses import dataclass

import numpy as np

from drinkfit.analysis.equilibria import threshold_of
from drinkfit.analysis.system import System
from drinkfit.model.model import Model
from drinkfit.model.rewrite import rewrite
from drinkfit.solve.generate import model_kernel
from drinkfit.solve.newton import come_to_rest
from drinkfit.solve.solver import Solver

_HORIZONS = (1e3, 1e5, 1e7, 1e9)  # in units of the model's fastest time scale


@dataclass(frozen=True)
class Settled:
    """States (runs, states), NaN where a run does not settle, and how each was decided."""

    states: np.ndarray
    bistable: np.ndarray
    integrated: np.ndarray


class LongRun:
    """Finds the stable equilibrium; of several, the one that is reached from the initial values."""

    def __init__(self, model: Model, time: float, varied: tuple[str, ...]) -> None:
        self.model, self.time = model, float(time)  # the kernel is called without type conversion
        self.system, self.threshold = System(model, time, varied), threshold_of(model, time, varied)
        self._kernel = model_kernel(model).function.address
        speed = float(abs(self.system.reduced(model.initial_state(), model.vector())).max(initial=0.0)) or 1.0
        frozen = _frozen(model, time)
        self._solvers = [
            Solver(frozen, [h / speed / 2, h / speed], start=0, rtol=1e-9, max_steps=50_000) for h in _HORIZONS
        ]

    def settle(self, p: np.ndarray) -> Settled:
        """Compare the drinking-free state with Newton searches from the initial values and from heavy drinking."""
        system, initial = self.system, self.model.initial_state(p)
        free = self.threshold.free_state(p) if self.threshold else np.full(initial.shape, np.nan)
        size = np.fmax(abs(initial).sum(1), free.sum(1))[:, None]
        heavy = np.where(np.isin(range(initial.shape[1]), system.drinkers), 1.0, 0.05)
        found = [free]
        for start in (np.maximum(initial, 1e-6 * size), size * heavy / heavy.sum()):
            come_to_rest(self._kernel, self.time, p, system.laws, system.dropped, initial @ system.laws.T, start)
            start[start < 1e-12 * size] = 0.0
            for earlier in found:
                start[_same(start, earlier, size)] = np.nan
            found.append(start)
        candidates = np.stack(found, axis=1)
        stable = np.isfinite(candidates).all(2)
        jacobians = system.reduced(candidates[stable], p[np.nonzero(stable)[0]])
        margin = 1e-12 * abs(jacobians).max((1, 2), initial=0.0)
        stable[stable] = np.linalg.eigvals(jacobians).real.max(1, initial=-np.inf) < -margin
        states, counts = candidates[range(len(p)), stable.argmax(1)], stable.sum(1)

        undecided = np.flatnonzero(counts != 1)
        reached = self._integrate(p[undecided], size[undecided])
        for option in candidates[undecided].swapaxes(0, 1):  # an exact root replaces the solver's approach to it
            reached = np.where(_same(reached, option, size[undecided])[:, None], option, reached)
        states[undecided] = reached
        return Settled(states, counts > 1, counts != 1)

    def _integrate(self, p: np.ndarray, size: np.ndarray) -> np.ndarray:
        states, rows = np.full((len(p), len(self.model.states)), np.nan), np.arange(len(p))
        for solver in self._solvers:
            solution = solver.solve_many(p[rows], threads=1)
            before, last = solution.states.swapaxes(0, 1)
            at_rest = _same(before, last, size[rows]) & (last >= -1e-9 * size[rows]).all(1)
            states[rows[at_rest]] = np.where(last < 1e-10 * size[rows], 0.0, last)[at_rest]
            rows = rows[~at_rest & (solution.status == 0)]
        return states


def _same(a: np.ndarray, b: np.ndarray, size: np.ndarray) -> np.ndarray:
    return (abs(a - b) <= 1e-6 * abs(b) + 1e-10 * size).all(1)


def _frozen(model: Model, time: float) -> Model:
    """Return the model with `time` written in the place of t."""
    return rewrite(model, {"t": f"({float(time)!r})"}) if model.depends_on_time else model
