"""Targets that sum up a stretch of a trajectory: its peak, the peak's time, and its integral."""

from collections.abc import Sequence

import numpy as np

from drinkfit.base.errors import InputError, SolveError, shorten
from drinkfit.model.model import Model
from drinkfit.sensitivity.targets import SPANS, Target

# The times are the squares of these, stretched over the span, since trajectories are briskest at their start.
_GRID = np.linspace(0, 1, 1025)
_NEIGHBOURS = np.arange(-2, 3)
_QUARTIC = np.linalg.inv(np.vander(_NEIGHBOURS, increasing=True))
_ROUGH, _SETTLED = 1e-3, 1e-4
_HORIZONS = 2.0 ** np.arange(-6, 21)


class Span:
    """The `times` at which one such target needs the trajectory, and how its value follows from that."""

    def __init__(self, model: Model, target: Target, start: float) -> None:
        self.target, self.is_open = target, not target.span
        self.begin = target.span[0] if len(target.span) == 2 else start
        self.end = _settling_time(model, target, start) if self.is_open else target.span[-1]
        if not start <= self.begin < self.end:
            raise InputError(
                f"Target '{shorten(target.label, 60)}': choose rising times from the start, {start:g}, on."
            )
        self.times = self._time(_GRID)

    def _time(self, place: np.ndarray) -> np.ndarray:
        return self.begin + (self.end - self.begin) * place**2

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the target for each row of (runs, times). Every other time will do, with less accuracy."""
        grid = np.linspace(0, 1, values.shape[1])
        if self.target.kind == "integral":  # Simpson's rule
            weights = np.concatenate([[1], np.resize([4, 2], len(grid) - 2), [1]]) * grid[1] / 3
            return values @ (weights * 2 * grid * (self.end - self.begin))
        place, height = _peak(values)
        return height if self.target.kind == "max" else self._time(place * grid[1]) + 0 * height

    def slopes(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the derivatives, given those of one run's values, (times, parameters)."""
        largest = abs(changes).max(0)
        nudge = 1e-7 * (abs(values).max() or 1.0) / np.where(largest > 0, largest, 1.0)
        return (self(values + (nudge * changes).T) - self(values - (nudge * changes).T)) / (2 * nudge)

    def doubts(self, values: np.ndarray) -> np.ndarray:
        """Count the runs that are still rising at the end, and those that are too quick for the times."""
        fine, coarse = self(values), self(values[:, ::2])
        is_late = _is_late(values) & (self.target.kind != "integral")
        return np.array([is_late.sum(), (abs(fine - coarse) > _ROUGH * abs(fine - self._origin)).sum()])

    @property
    def _origin(self) -> float:
        return self.begin if self.target.kind == "argmax" else 0.0

    def notes(self, late: float, rough: float) -> list[str]:
        """Return what to know, given the shares of runs that `doubts` counted."""
        label = shorten(self.target.label, 60)
        notes = [f"{label} is taken from {self.begin:g} to {self.end:g}, when the model has settled."] * self.is_open
        if late:
            notes.append(f"In {late:.0%} of runs {label} has no peak before {self.end:g}, so the end counts as one.")
        if rough:
            notes.append(f"In {rough:.0%} of runs {label} is not resolved to 0.1%. Choose a shorter span.")
        return notes


def spans_of(model: Model, targets: Sequence[Target], start: float) -> dict[str, Span]:
    """Return, by label, those of the targets that are spans."""
    return {target.label: Span(model, target, start) for target in targets if target.kind in SPANS}


def _is_late(values: np.ndarray) -> np.ndarray:
    """Whether the last value is the highest, but for the solver's noise."""
    return values[:, -1] >= values.max(1) - 1e-8 * abs(values).max(1)


def _peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each row peaks, in steps, and how high, from a quartic through the five nearest values."""
    rows, last = np.arange(len(values)), values.shape[1] - 1
    highest = np.where(_is_late(values), last, values.argmax(1))
    centre = highest.clip(2, last - 2)
    c = _QUARTIC @ values[rows[:, None], centre[:, None] + _NEIGHBOURS].T
    x = offset = (highest - centre).astype(float)
    is_inside = (highest > 0) & (highest < last)
    for _ in range(6):  # Newton's method
        slope, bend = c[1] + x * (2 * c[2] + x * (3 * c[3] + x * 4 * c[4])), 2 * c[2] + x * (6 * c[3] + x * 12 * c[4])
        x = np.clip(x - slope / np.where(is_inside & (bend < 0), bend, np.inf), offset - 1, offset + 1)
    return centre + x, np.polynomial.polynomial.polyval(x, c, tensor=False) + 0 * values.sum(1)


def _settling_time(model: Model, target: Target, start: float) -> float:
    """Return a time by which, at the model's own values, all that matters has long stopped changing."""
    from drinkfit.solve.solver import Solver

    p, function = model.vector(), model.function([target.expression])
    moving = ~np.isin(model.states, model.tallies)
    for horizon in () if model.depends_on_time else _HORIZONS:
        times = start + horizon * _GRID[::16]
        try:
            y = Solver(model, times, start=start, rtol=1e-8).solve(p).states
        except SolveError:
            break
        path = np.column_stack([y[:, moving], function(times, y, p)])
        if (np.ptp(path[len(path) // 2 :], axis=0) <= _SETTLED * np.ptp(path, axis=0) + 1e-12 * abs(path).max(0)).all():
            return float(times[-1])
    label = shorten(target.label, 60)
    raise InputError(
        f"Target '{label}': the model does not come to rest, so say until when, as in {label}@{start + 25:g}."
    )
