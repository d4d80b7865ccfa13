"""The equations of rest, with each conserved total in the place of an equation that it makes redundant."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from drinkfit.analysis.reduction import reduction_of
from drinkfit.analysis.smoothness import agree, is_rough, limit, sides
from drinkfit.model.algebra.expressions import derivative, symbols_in
from drinkfit.model.model import Model

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEEP = 1e6  # stands for an infinite slope, as a multiple of the largest finite one


def derivatives(model: Model, expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], time: float) -> Field:
    """Return f(y, p) that gives exact derivatives, with shape (..., expressions, symbols)."""
    slopes = {
        i * len(symbols) + j: derivative(expression, symbol)
        for i, expression in enumerate(expressions)
        for j, symbol in enumerate(symbols)
        if symbol in symbols_in(expression)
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
    """A model at rest, with rates frozen at `time`. The totals are those that hold for any value of `varied`.

    `model` holds the equations that are analysed: those of the shares if `in_shares`, and with the tallies that are
    `left_out` held at 0. The other states are `shown`.
    """

    def __init__(self, model: Model, time: float = 0.0, varied: Sequence[str] = ()) -> None:
        self.reduction = reduction_of(model.with_present(varied))
        self.in_shares, self.left_out = not self.reduction.is_steady(varied), self.reduction.left_out
        self.shown = tuple(name for name in model.states if name not in self.left_out)
        model = self.reduction.dynamics(model, self.in_shares)
        self.model, self.time = model, time
        self.is_rough = any(is_rough(rate, model.state_symbols) for rate in model.rhs)
        self.drinkers = [model.states.index(name) for name in model.drinkers]
        self._slopes = model.function(model.rhs)
        self.jacobian = derivatives(model, model.rhs, model.state_symbols, time)
        n, rng = len(model.states), np.random.default_rng(0)
        self.size = float(abs(model.initial_state()).sum()) or 1.0
        self._probes = self.size * rng.random((4 * n + 8, n)) / n
        p = model.vector({name: (model.parameters[name] or 1) * rng.uniform(0.5, 1, 4 * n + 8) for name in varied})
        samples = self.slopes(self._probes, p)
        if self.is_rough:  # a total may be conserved on one side of a corner only
            wide = self._probes * 10 ** rng.uniform(-6, 3, self._probes.shape)
            samples = np.vstack([samples, self.slopes(wide, p)])
            samples /= abs(samples).max(1, keepdims=True) + 1e-300
        self.laws = np.ascontiguousarray(null_space(samples[np.isfinite(samples).all(1)].T))
        self._tangents = np.linalg.svd(self.laws)[2][len(self.laws) :]
        self.dropped, rest = np.empty(len(self.laws), np.int64), self.laws.copy()
        for m, row in enumerate(rest):  # drop, for each law, the equation that weighs most in it
            pivot = int(np.argmax(abs(row) * (1 - 1e-6 * np.isin(range(n), self.drinkers))))
            self.dropped[m] = pivot
            rest -= np.outer(rest[:, pivot] / row[pivot], row)
        self.kept = [i for i in range(n) if i not in self.dropped]

    def slopes(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the states' derivatives. A rate that is 0/0 at empty states takes its limit."""
        slopes = self._slopes(self.time, y, p)
        if np.isnan(slopes).any():
            slopes = np.where(np.isnan(slopes), self._slopes(self.time, y + 1e-100 * (y == 0), p), slopes)
        return slopes

    def named(self, y: np.ndarray) -> dict[str, float]:
        """Return the states that are shown, by name."""
        return {name: value for name, value in zip(self.model.states, y.tolist(), strict=True) if name in self.shown}

    def scaled(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return states that are scaled to the initial population as shares, if the system is in shares."""
        if not self.in_shares:
            return y
        return np.where(np.isin(self.model.states, self.reduction.scales), y / self._people(self.time, y, p), y)

    def notes(self) -> list[str]:
        """Return what a reader of the equilibria has to know about the states."""
        notes = []
        if self.in_shares:
            notes.append("The population grows or shrinks, so the states are given as shares of it.")
            notes += filter(None, [self.reduction.model.people_note])
        if self.left_out:
            notes.append(f"Left out, as tallies that nothing depends on: {', '.join(self.left_out)}.")
        return notes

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

    def linearised(self, y: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return matrices that decide the stability of equilibria (runs, states), and whether each is a derivative.

        They act within the directions that keep every conserved total. At a corner the matrix is that of the least
        stable side. Beside empty states it is that of the direction in which a small introduction comes to move.
        """
        p = np.broadcast_to(p, (len(y), p.shape[-1]))
        jacobian, smooth = self.jacobian(y, p), np.ones(len(y), bool)
        doubtful = self.is_rough | ~np.isfinite(jacobian).all((1, 2))
        if doubtful.any():
            jacobian[doubtful], smooth[doubtful] = self._one_sided(y[doubtful], p[doubtful])
        return self._within(jacobian), smooth

    def eigenvalues(self, y: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the eigenvalues, largest real part first, without the zero of each conserved total."""
        jacobian = self.jacobian(y, p)
        is_plain = np.isfinite(jacobian).all() and (y.all() or not self.is_rough)
        matrix = self._within(jacobian) if is_plain else self.linearised(y[None], p)[0][0]
        return np.sort_complex(np.linalg.eigvals(matrix))[::-1]

    def _within(self, jacobian: np.ndarray) -> np.ndarray:
        return self._tangents @ jacobian @ self._tangents.T if len(self.laws) else jacobian

    def _one_sided(self, y: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def along(direction: np.ndarray, states: np.ndarray, values: np.ndarray) -> np.ndarray:
            return limit(lambda x: self.jacobian(x, values), states, direction)

        def finite(slopes: np.ndarray) -> np.ndarray:
            largest = abs(np.where(np.isfinite(slopes), slopes, 0.0)).max((-2, -1), keepdims=True)
            steep = _STEEP * np.where(largest > 0, largest, 1.0)
            return np.clip(np.nan_to_num(slopes), -steep, steep)

        near = np.stack([along(side, y * side**1e-12, p) for side in sides(y.shape[1])])
        smooth, is_bounded, near = agree(near, (-2, -1)), np.isfinite(near).all((0, 2, 3)), finite(near)
        rates = np.linalg.eigvals(self._within(near)).real.max(-1, initial=-np.inf)
        result = np.where(smooth[:, None, None], near.mean(0), near[rates.argmax(0), range(len(y))])
        is_open = is_bounded | ((rates.min(0) < 0) & (rates.max(0) > 0))
        rows = np.flatnonzero(~smooth & is_open & (y[:, self.drinkers] == 0).any(1))
        empty = y[rows] == 0
        direction = empty.astype(float)
        for _ in range(40 if rows.size else 0):  # a damped power method, for rates such as min(D, H) or sqrt(D*H)
            result[rows] = finite(along(direction, y[rows], p[rows]))
            values, vectors = np.linalg.eig(
                result[rows] * empty[:, None] * empty[..., None] - _STEEP * self._idle(empty)
            )
            leading = abs(vectors[range(len(rows)), :, values.real.argmax(1)])
            direction = direction**0.7 * (leading + 1e-6) ** 0.3
        return result, smooth

    def _idle(self, empty: np.ndarray) -> np.ndarray:
        """Return diagonal matrices that mark the states which a small introduction does not fill."""
        return np.eye(empty.shape[1]) * (~empty | np.isin(self.model.states, self.left_out))[:, None]

    @cached_property
    def _people(self) -> Callable[..., np.ndarray]:
        return self.model.function([self.reduction.people])

    @cached_property
    def _by_parameter(self) -> Field:
        model = self.model
        return derivatives(model, [*model.rhs, *model.initial], model.parameter_symbols, self.time)
