"""The equations of rest, with each conserved total in the place of an equation that it makes redundant."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from drinkfit.model.model import Model

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]


def derivatives(model: Model, expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], time: float) -> Field:
    """Return f(y, p) that gives exact derivatives, with shape (..., expressions, symbols)."""
    slopes = {
        i * len(symbols) + j: expression.diff(symbol)
        for i, expression in enumerate(expressions)
        for j, symbol in enumerate(symbols)
        if symbol in expression.free_symbols
    }
    function, places = model.function(list(slopes.values())), list(slopes)

    def evaluate(y: np.ndarray, p: np.ndarray) -> np.ndarray:
        values = function(time, y, p)
        result = np.zeros((*values.shape[:-1], len(expressions) * len(symbols)))
        result[..., places] = values
        return result.reshape(*values.shape[:-1], len(expressions), len(symbols))

    return evaluate


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Return orthonormal rows v with v @ matrix = 0."""
    sizes = abs(matrix).max(axis=1, initial=0.0)
    sizes[sizes == 0] = 1.0
    left, values, _ = np.linalg.svd(matrix / sizes[:, None])
    null = left[:, (values > 1e-12 * values.max(initial=0.0)).sum() :] / sizes[:, None]
    return np.linalg.qr(null)[0].T


class System:
    """A model at rest, with rates frozen at `time`. The totals are those that hold for any value of `varied`."""

    def __init__(self, model: Model, time: float = 0.0, varied: Sequence[str] = ()) -> None:
        self.model, self.time = model, time
        self.drinkers = [model.states.index(name) for name in model.drinkers]
        self._slopes = model.function(model.rhs)
        self.jacobian = derivatives(model, model.rhs, model.state_symbols, time)
        n, rng = len(model.states), np.random.default_rng(0)
        self.size = float(abs(model.initial_state()).sum()) or 1.0
        self._probes = self.size * rng.random((4 * n + 8, n)) / n
        p = model.vector({name: (model.parameters[name] or 1) * rng.uniform(0.5, 1, 4 * n + 8) for name in varied})
        samples = self.slopes(self._probes, p)
        self.laws = np.ascontiguousarray(null_space(samples[np.isfinite(samples).all(1)].T))
        self._tangents = np.linalg.svd(self.laws)[2][len(self.laws) :]
        self.dropped, rest = np.empty(len(self.laws), np.int64), self.laws.copy()
        for m, row in enumerate(rest):  # drop, for each law, the equation that weighs most in it
            pivot = int(np.argmax(abs(row) * (1 - 1e-6 * np.isin(range(n), self.drinkers))))
            self.dropped[m] = pivot
            rest -= np.outer(rest[:, pivot] / row[pivot], row)
        self.kept = [i for i in range(n) if i not in self.dropped]

    def slopes(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self._slopes(self.time, y, p)

    def residual(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return (..., states) numbers that are all 0 at an equilibrium with the initial totals."""
        slopes = self.slopes(y, p)[..., self.kept]
        if not len(self.laws):
            return slopes
        return np.concatenate([slopes, (y - self.model.initial_state(p)) @ self.laws.T], axis=-1)

    def by_state(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the residual's derivatives, (..., states, states)."""
        jacobian = self.jacobian(y, p)[..., self.kept, :]
        return np.concatenate([jacobian, np.broadcast_to(self.laws, (*y.shape[:-1], *self.laws.shape))], axis=-2)

    def by_parameter(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the residual's derivatives at one point, (states, parameters)."""
        both, n = self._by_parameter(y, p), len(y)
        return np.concatenate([both[self.kept], -self.laws @ both[n:]])

    def breaks_a_law(self, p: np.ndarray) -> np.ndarray:
        """Return, for each parameter, whether a total is conserved only at its present value."""
        slopes = self._by_parameter(self._probes, p)[:, : len(self.model.states)]
        return (abs(self.laws @ slopes) > 1e-9 * abs(slopes).max(axis=1, keepdims=True)).any(axis=(0, 1))

    def reduced(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the Jacobian within the directions that keep every conserved total."""
        return self._tangents @ np.nan_to_num(self.jacobian(y, p), posinf=1e100, neginf=-1e100) @ self._tangents.T

    def eigenvalues(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the eigenvalues, largest real part first, without the zero of each conserved total."""
        return np.sort_complex(np.linalg.eigvals(self.reduced(y, p)))[::-1]

    @cached_property
    def _by_parameter(self) -> Field:
        model = self.model
        return derivatives(model, [*model.rhs, *model.initial], model.parameter_symbols, self.time)
