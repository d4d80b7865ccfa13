"""Where trajectories end up: at rest, or on a cycle, whose means are then taken."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from drinkfit.analysis.reduction import Derived
from drinkfit.analysis.system import System
from drinkfit.model.functions import TIME, symbol
from drinkfit.solve.solver import Solver

_SNAPSHOTS = 0.5 + 0.5 * np.sort(np.arange(1, 24) * 0.6180339887 % 1)  # irregular, so that no cycle hides from them
_FIRST_WINDOW, _FIRST_PERIODS = 100.0, 8  # in units of the fastest time scale, and in periods
_WINDOWS = 24
_LONGEST = 1e11  # times the first window
_MAX_STEPS = 400_000  # in one window
_SETTLED, _ACCEPTABLE = 1e-4, 1e-2  # the change of a mean from one window to the next
_SHALLOW, _DEEP = 1e-16, 1e-100  # absolute tolerances, as parts of the population
_FADED = 1e-5  # of the population


@dataclass(frozen=True)
class Reached:
    """For each run, the states and then the observed quantities: at rest, or their means if it is `cycling`."""

    values: np.ndarray
    cycling: np.ndarray


class Follower:
    """Integrates over ever longer windows until a trajectory rests or its means repeat.

    The means are weighted by a bump that vanishes at the window's ends. They then converge far faster than plain
    means do, and no period has to be found (Das and others, 2017). The start and the window's length are
    parameters of the compiled equations, so each run has its own.
    """

    def __init__(self, system: System, observed: Sequence[sp.Expr] = ()) -> None:
        self.system, model = system, system.model
        length, frozen = symbol("#length"), symbol("#time")
        quantities = [*model.state_symbols, *observed]
        floor = {state: sp.Max(state, 0) for state in model.state_symbols} if system.is_rough else {}

        def timed(expression: sp.Expr) -> sp.Expr:
            return system.reduction.at_times(expression, frozen, frozen + length * TIME).xreplace(floor)

        bump = 630 * (TIME * (1 - TIME)) ** 4
        rhs = [*(length * timed(rate) for rate in model.rhs), *(bump * timed(q) for q in quantities)]
        starts = [symbol(f"#start{i}") for i in range(len(rhs))]
        names = [*model.states, *(f"#mean{i}" for i in range(len(quantities)))]
        parameters = {name: {"value": 0.0} for name in [*model.parameters, *map(str, [length, frozen, *starts])]}
        windowed = Derived(model, rhs, starts, states={name: {} for name in names}, parameters=parameters)
        self._quantities = model.function(quantities)
        rtol = 1e-7 if system.reduction.waves else 1e-8  # a state of rest must be told from the solver's own noise
        self._solvers = [
            Solver(windowed, [*_SNAPSHOTS, 1], start=0, rtol=rtol, atol=atol * system.size, max_steps=_MAX_STEPS)
            for atol in (_SHALLOW, _DEEP)
        ]

    def follow(
        self, starts: np.ndarray, p: np.ndarray, known: np.ndarray, periods: np.ndarray | None = None
    ) -> Reached:
        """Follow each start (runs, states); the values are NaN where it neither rests nor cycles.

        `known` (runs, any, states) holds stable states or NaN. A trajectory that comes to one ends exactly on it.
        With `periods` the rates are periodic, and `known` has the starts of stable drinking-free cycles.
        """
        system, n, is_forced = self.system, starts.shape[1], periods is not None
        rates = abs(np.nan_to_num(system.jacobian(starts, p), posinf=0.0, neginf=0.0)).max((1, 2))
        length = _FIRST_PERIODS * periods if periods is not None else _FIRST_WINDOW / np.where(rates > 0, rates, 1.0)
        y, first = starts.copy(), length.copy()
        values = np.full(self._quantities(system.time, y, p).shape, np.nan)
        means, changes, cycling = values.copy(), np.full(len(y), np.nan), np.zeros(len(y), bool)
        # Unless it can die out, drinking comes back from any trough, so it is followed however small it gets.
        is_deep = ~(known[..., system.drinkers] == 0).all(2).any(1)
        rows = np.flatnonzero(np.isfinite(y).all(1) & np.isfinite(length))
        for _ in range(_WINDOWS):
            if not rows.size:
                break
            path, mean = self._window(y[rows], p[rows], length[rows], is_deep[rows])
            last, size = path[:, -1], abs(path[:, -1]).sum(1, keepdims=True)
            size = np.maximum(size, 1e-3 * abs(starts[rows]).sum(1, keepdims=True))
            scale = abs(mean[:, :n]) + (1e-2 if is_forced else 1e-6) * size
            change = (abs(mean - means[rows])[:, :n] / scale).max(1)
            spread = np.maximum(np.ptp(path, axis=1), abs(mean[:, :n] - last))  # a brief surge shows only in the mean
            moves = spread > 1e-6 * scale
            swings = (moves & (abs(np.diff(path, axis=1)).sum(1) > 1.5 * np.ptp(path, axis=1))).any(1)
            # A slow drift changes the means by more as the windows lengthen, and a transient by less.
            converging = (change < 0.7 * changes[rows]) | (change < 1e-6)
            repeats = converging & (is_forced | (moves & (spread > 30 * change[:, None] * scale)).any(1))
            is_valid = (path >= -1e-9 * size[:, None]).all((1, 2))
            rests = (spread <= 1e-6 * abs(last) + 1e-10 * size).all(1) & (change < _SETTLED)
            rests &= ~(self._is_rising(path[:, 0], last) & is_deep[rows]) & (not is_forced)
            end = np.where(last < 1e-10 * size, 0.0, last)
            for option in known[rows].swapaxes(0, 1):
                if is_forced:  # skip the long fading, and go on along the drinking-free cycle
                    faded = (path[..., system.drinkers].sum(2) < _FADED * size).all(1) & np.isfinite(option).all(1)
                    faded &= last[:, system.drinkers].sum(1) < y[rows][:, system.drinkers].sum(1)
                    last[faded], length[rows[faded]], repeats[faded] = option[faded], first[rows[faded]], False
                else:
                    arrived = same(last, option, size) | (repeats & same(mean[:, :n], option, size, _SETTLED))
                    end[arrived], rests[arrived] = option[arrived], True

            rough = is_valid & repeats & (change < _ACCEPTABLE)  # stands if the work runs out, as it does in chaos
            values[rows[is_valid]], cycling[rows[is_valid]] = np.nan, False
            values[rows[rough]], cycling[rows[rough]] = mean[rough], True
            rests &= is_valid
            values[rows[rests]], cycling[rows[rests]] = self._quantities(system.time, end, p[rows])[rests], False
            y[rows], means[rows], changes[rows] = np.maximum(last, 0.0), mean, change
            length[rows] *= np.where(is_forced | swings | repeats, 2, 8)
            is_done = rests | (rough & (change < _SETTLED)) | (length[rows] > _LONGEST * first[rows])
            rows = rows[is_valid & ~is_done]
        states = values[:, :n]
        states[states < 1e-10 * states.sum(1, keepdims=True)] = 0.0
        return Reached(values, cycling)

    def _is_rising(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Whether drinking grows, as it may from a number too small to show beside the population."""
        drinkers = self.system.drinkers
        return after[:, drinkers].sum(1) > 1.0001 * before[:, drinkers].sum(1) + 100 * _DEEP * self.system.size

    def _window(
        self, y: np.ndarray, p: np.ndarray, length: np.ndarray, is_deep: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return snapshots of a window's second half (runs, times, states), and the window's means."""
        n, time = y.shape[1], self.system.time
        offsets = abs(self._quantities(time, y, p))  # the integrals start here, as one from 0 would need tiny steps
        offsets[:, :n] += 1e-9 * y.sum(1, keepdims=True)
        vectors = np.column_stack([p, length, np.full(len(y), time), y, np.nan_to_num(offsets, posinf=0.0)])
        states = np.full((len(y), len(_SNAPSHOTS) + 1, n + offsets.shape[1]), np.nan)
        states[is_deep] = self._solvers[1].solve_many(vectors[is_deep], threads=1).states
        rest = np.isnan(states[:, -1, 0])  # with those whose rounding errors are larger than the deep tolerance
        states[rest] = self._solvers[0].solve_many(vectors[rest], threads=1).states
        return states[..., :n], states[:, -1, n:] - offsets


def same(a: np.ndarray, b: np.ndarray, size: np.ndarray, tolerance: float = 1e-6) -> np.ndarray:
    """Return whether two arrays of states (runs, states) are alike, given the populations (runs, 1)."""
    return (abs(a - b) <= tolerance * (abs(b) + 1e-4 * size)).all(1)
