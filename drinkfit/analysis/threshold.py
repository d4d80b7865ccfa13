"""The drinking-free state and R0, for one set of parameters or many."""

from functools import cached_property

import numpy as np
import sympy as sp

from drinkfit.analysis.structure import NoThresholdError, structure
from drinkfit.analysis.system import Field, derivatives, null_space
from drinkfit.model.model import Model, ModelLike, Values, load_model

_MAX_ITERATIONS = 200


class Threshold:
    """R0 as the spectral radius of F V^-1 at the drinking-free state, with rates frozen at `time`."""

    def __init__(self, model: Model, time: float = 0.0) -> None:
        self.model, self.time = model, time
        self.structure = parts = structure(model)
        self._places = [model.states.index(name) for name in parts.occupied]
        empty = {s: sp.S.Zero for s in model.state_symbols if s.name not in parts.occupied}
        self.free_slopes = slopes = [model.rhs[i].xreplace(empty) for i in self._places]
        self._is_linear = not any(
            f.diff(s).has(*model.state_symbols) for f in slopes for s in f.free_symbols & set(model.state_symbols)
        )
        self._start = model.function(parts.start)
        self._slopes = model.function(slopes)
        self._jacobian = model.function([f.diff(model.state_symbols[j]) for f in slopes for j in self._places])
        self._matrices = model.function([*parts.new, *parts.transfers])

    def free_state(self, parameters: np.ndarray) -> np.ndarray:
        """Return the drinking-free state: (runs, parameters) -> (runs, states), NaN where there is none.

        Implicit Euler steps of growing length follow the drinker-free equations to rest. Unlike plain
        Newton steps they keep every conserved total, and work where the Jacobian is singular.
        """
        n, places = len(self._places), self._places
        y = np.zeros((len(parameters), len(self.model.states)))
        if not n:
            return y
        y[:, places] = self._start(self.time, y, parameters)
        active, length = np.arange(len(y)), np.full(len(y), 1e4 if self._is_linear else 0.25)
        for _ in range(_MAX_ITERATIONS):
            f = self._slopes(self.time, y[active], parameters[active])
            jacobian = self._jacobian(self.time, y[active], parameters[active]).reshape(-1, n, n)
            valid = np.isfinite(f).all(1) & np.isfinite(jacobian).all((1, 2))
            y[active[~valid]] = np.nan
            turnover = (abs(jacobian) @ abs(y[active][:, places, None])).max((1, 2))
            moving = valid & (abs(f).max(1) > 1e-14 * turnover)
            active, f, jacobian = active[moving], f[moving], jacobian[moving]
            if not active.size:
                break
            speed = np.maximum(abs(jacobian).max((1, 2)), 1e-30)
            growth = (np.linalg.eigvals(jacobian).real if n > 1 else jacobian[:, 0]).max(1)
            damping = np.maximum(speed / length[active], 2 * growth)[:, None, None]
            y[active[:, None], places] += np.linalg.solve(damping * np.eye(n) - jacobian, f[..., None])[..., 0]
            length[active] = np.minimum(8 * length[active], 1e10)
        y[active] = np.nan
        return y

    def r0(self, parameters: np.ndarray) -> np.ndarray:
        """Return R0: (runs, parameters) -> (runs,). It is NaN where there is no drinking-free state."""
        n, free = len(self.structure.carriers), self.free_state(parameters)
        matrices = self._matrices(self.time, free, parameters).reshape(len(free), 2, n, n)
        valid = np.isfinite(free).all(1) & np.isfinite(matrices).all((1, 2, 3))
        result = np.where(valid, 0.0, np.nan)
        if n:
            new, transfers = matrices[valid, 0], matrices[valid, 1]
            closed = np.linalg.slogdet(transfers)[0] == 0  # some carriers never leave
            transfers[closed] += 1e-15 * np.eye(n) * (abs(transfers[closed]).max((1, 2), keepdims=True) + 1e-30)
            radius = abs(np.linalg.eigvals(np.linalg.solve(transfers, new))).max(1)
            result[valid] = np.where(closed & (radius > 1e9), np.inf, radius)
        return result

    def value(self) -> float:
        """Return R0 at the model's own values. Raises NoThresholdError if there is none."""
        value = float(self.r0(self.model.vector()[None])[0])
        if np.isnan(value):
            raise NoThresholdError(
                f"{self.model.name} does not come to rest without drinkers, so R0 is not defined. "
                "Check that births and deaths can balance."
            )
        return value

    def gradient(self, p: np.ndarray) -> np.ndarray:
        """Return dR0/dp at one vector of parameters, by perturbing the eigenvalue and the free state.

        It is NaN where R0 has no derivative: where two eigenvalues tie for the largest, or it is infinite.
        """
        parts, y = self.structure, self.free_state(p[None])[0]
        n, k = len(parts.carriers), len(self._places)
        if not 0 < self.r0(p[None])[0] < np.inf:
            return np.full(len(p), np.nan)
        slopes, start, matrices = np.split(self._derivatives(y, p), [k, 2 * k])
        change = matrices[:, k:]
        if k:
            laws = null_space(slopes[:, :k])
            sides = np.vstack([-slopes[:, k:], laws @ start[:, k:]])
            change = change + matrices[:, :k] @ np.linalg.pinv(np.vstack([slopes[:, :k], laws])) @ sides
        new, transfers = self._matrices(self.time, y, p).reshape(2, n, n)
        inverse = np.linalg.pinv(transfers)
        values = np.sort(np.linalg.eigvals(inverse @ new).real)
        if n > 1 and values[-2] > (1 - 1e-9) * values[-1]:
            return np.full(len(p), np.nan)
        left, _, right = np.linalg.svd(new - values[-1] * transfers)
        u, x, (of_new, of_transfers) = left[:, -1], right[-1], change.reshape(2, n, n, -1)
        return np.einsum("i,ijk,j->k", u, of_new - values[-1] * of_transfers, x) / (u @ transfers @ x)

    @cached_property
    def _derivatives(self) -> Field:
        model, parts = self.model, self.structure
        symbols = [*(model.state_symbols[i] for i in self._places), *model.parameter_symbols]
        return derivatives(model, [*self.free_slopes, *parts.start, *parts.new, *parts.transfers], symbols, self.time)


def r0(model: ModelLike, *, preset: str | None = None, values: Values | None = None, time: float = 0.0) -> float:
    """Return the basic reproduction number. Rates that depend on t are taken at `time`.

    R0 < 1 means that a few drinkers die out. With relapse through contact, many drinkers may still persist.
    """
    model = load_model(model, preset=preset, values=values)
    return Threshold(model, time).value()
