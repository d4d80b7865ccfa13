"""Safeguarded Newton searches for an equilibrium, with a search in each lane.

In both, equation `dropped[m]` gives way to the conserved total `laws[m] @ y = totals[row, m]`. The model's function is
called for one lane after another, and the linear systems, which are most of the work, are solved together.
"""

from collections.abc import Callable, Iterator
from math import inf, nan
from typing import NamedTuple

import numpy as np

from drinkfit.solve.lanes.code import INTEGER, LANES, Array, Code, Traced, Workspace
from drinkfit.solve.lanes.machine import Routine, workspace
from drinkfit.solve.tasks import DERIVATIVE, JACOBIAN

_MAX_ITERATIONS, _ROUGH_ITERATIONS = 150, 8
_NEWTON = 1e13  # a step this many times the fastest time scale is a plain Newton step


class AtRest(NamedTuple):
    """The equations of rest: the address of a model's function, the time of its rates, and its conserved totals."""

    kernel: int
    time: float
    laws: np.ndarray
    dropped: np.ndarray


def come_to_rest(equations: AtRest, p: np.ndarray, totals: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the equilibrium that each row of `starts` leads to, or NaN.

    Implicit Euler steps follow the dynamics at first and lengthen until they are Newton steps. No state may
    fall below a tenth of its value in one step, so none turns negative.
    """
    return _search(_COME_TO_REST, equations, p, totals, starts, np.zeros(starts.shape[1]))


def near_endemic(
    equations: AtRest, p: np.ndarray, totals: np.ndarray, starts: np.ndarray, few: np.ndarray
) -> np.ndarray:
    """Return, roughly, the nearest equilibrium at which the states that `few` marks are not all empty; or NaN.

    Their equations are divided by their sum, which removes the root at which they are.
    """
    return _search(_NEAR_ENDEMIC, equations, p, totals, starts, few)


def _search(
    routine: Routine, equations: AtRest, p: np.ndarray, totals: np.ndarray, starts: np.ndarray, few: np.ndarray
) -> np.ndarray:
    y, n = np.array(starts, float, order="C"), starts.shape[1]
    sizes = np.array([*y.shape, p.shape[1], len(equations.dropped), *equations.dropped], np.int64)
    numbers = (np.ascontiguousarray(x, float) for x in ([equations.time], equations.laws, few, p, totals))
    if len(y):  # or else nothing need be compiled
        routine(equations.kernel, sizes, *numbers, y, workspace(n * (n + 3) + n * n // LANES + 4))
    return y


class _Searches:
    """The state of the searches. Each method records one part of the code."""

    def __init__(self, code: Code, *arguments: Traced) -> None:
        self.code, (self.kernel, sizes, time, *arrays, memory) = code, arguments
        counts, self.time = Array(sizes, INTEGER), Array(time)[0]
        self.runs, self.n, self.width, self.conserved = (counts[place] for place in range(4))
        self.dropped, (self.laws, self.few, self.p, self.totals, self.y) = counts.after(4), map(Array, arrays)
        space, n = Workspace(memory), self.n
        self.x, self.side, self.matrix = space.rows(n), space.rows(n), space.rows(n * n)
        self.open, self.length = space.row(), space.row()  # `open` is 1 while a lane searches
        self.scratch = Array(space.rows(n + n * n / LANES + 1).address)  # the Jacobian's zeros are never written

    def come_to_rest(self) -> None:
        code, n, x, side, matrix = self.code, self.n, self.x, self.side, self.matrix
        for first in self._blocks():
            self.length.all = 1.0
            for _ in self._iterations(first, _MAX_ITERATIONS):
                length, speed = self.length.all, code.variable(0.0)
                for entry in code.range(n * n):
                    speed.value = code.max(speed.value, abs(matrix[entry]))
                for i in code.range(n):
                    matrix[i * n + i] += speed.value / length
                self._solve(first)
                size, settled, clipped = self._sum(lambda i: x[i]), code.variable(1.0), code.variable(0.0)
                for i in code.range(n):
                    settled.value = code.where(abs(side[i]) <= 1e-10 * x[i] + 1e-14 * size, settled.value, 0.0)
                    clipped.value = code.where(side[i] < -0.9 * x[i] - 1e-14 * size, 1.0, clipped.value)
                    self._move(i, code.max(x[i] + side[i], 0.1 * x[i]))
                longer = code.min(length * code.where(clipped.value > 0.0, 0.7, 3.0), _NEWTON)
                self.length.all = code.where(settled.value > 0.0, _NEWTON, longer)
                self.open.set_where((settled.value > 0.0) & (length >= _NEWTON), 0.0)
            for i in code.range(n):
                self._move(i, nan)

    def near_endemic(self) -> None:
        code, n, x, side, matrix = self.code, self.n, self.x, self.side, self.matrix
        for first in self._blocks():
            for _ in self._iterations(first, _ROUGH_ITERATIONS):
                size, number = self._sum(lambda i: x[i]), self._sum(lambda i: self.few[i] * x[i])
                for i in code.range(n):
                    with code.when(self.few[i] > 0.0):
                        share = side[i] / number
                        for j in code.range(n):
                            matrix[i * n + j] += self.few[j] * share
                self._solve(first)
                is_finite, moves = self._sum(lambda i: abs(side[i])) < inf, code.variable(0.0)
                for i in code.range(n):
                    moves.value = code.where(abs(side[i]) > 1e-9 * x[i] + 1e-15 * size, 1.0, moves.value)
                    self._move(i, code.where(is_finite, code.min(code.max(x[i] + side[i], 0.1 * x[i]), 10 * size), nan))
                self.open.set_where(~is_finite | moves.value.equals(0.0), 0.0)

    def _blocks(self) -> Iterator[Traced]:
        """Loop over the runs, a lane for each at a time; give the first one's number, and keep where each ends."""
        code, n = self.code, self.n
        for block in code.range((self.runs + (LANES - 1)) / LANES):
            first = block * LANES
            count, self.open.all = code.min(self.runs - first, LANES), 0.0
            for lane in code.range(count):
                self.open[lane] = 1.0
                for i in code.range(n):
                    self.x[i, lane] = self.y[(first + lane) * n + i]
            yield first
            for lane in code.range(count):
                for i in code.range(n):
                    self.y[(first + lane) * n + i] = self.x[i, lane]

    def _iterations(self, first: Traced, most: int) -> Iterator[None]:
        """Loop while a lane searches, with the derivatives in `side` and minus their Jacobian in `matrix`."""
        code, n, done = self.code, self.n, self.code.variable(0, INTEGER)
        slopes, jacobian = self.scratch, self.scratch.after(n)
        for _ in code.repeat(lambda: (done.value < most) & (self.open.all > 0.0).any()):
            for lane in code.lanes(self.open.all > 0.0):
                y, p = self.y.after((first + lane) * n), self.p.after((first + lane) * self.width)
                for i in code.range(n):
                    y[i] = self.x[i, lane]
                code.call(self.kernel, DERIVATIVE, self.time, self.time, y, p, 0, 0, slopes)
                code.call(self.kernel, JACOBIAN, self.time, self.time, y, p, 0, 0, jacobian)
                for i in code.range(n):
                    self.side[i, lane] = slopes[i]
                for entry in code.range(n * n):
                    self.matrix[entry, lane] = -jacobian[entry]
            yield
            done.value += 1

    def _solve(self, first: Traced) -> None:
        """Put the conserved totals in their equations' places, and replace `side` by the step."""
        code, n, side, matrix = self.code, self.n, self.side, self.matrix
        for m in code.range(self.conserved):
            row = self.dropped[m]
            for lane in code.lanes(self.open.all > 0.0):
                side[row, lane] = self.totals[(first + lane) * self.conserved + m]
            for j in code.range(n):
                matrix[row * n + j] = self.laws[m * n + j]
                side[row] -= self.laws[m * n + j] * self.x[j]
        self._eliminate()
        for back in code.range(n):
            i = n - 1 - back
            for j in code.range(n, start=i + 1):
                side[i] -= matrix[i * n + j] * side[j]
            side[i] *= matrix[i * n + i]

    def _eliminate(self) -> None:
        """Make the matrix triangular, with each lane's own row pivots. The diagonal is left as its reciprocal."""
        code, n, side, matrix, is_open = self.code, self.n, self.side, self.matrix, self.open.all > 0.0
        for j in code.range(n):
            for i in code.range(n, start=j + 1):
                is_larger = is_open & (abs(matrix[i * n + j]) > abs(matrix[j * n + j]))
                with code.when(is_larger.any()):
                    side.swap_where(is_larger, i, j)
                    for m in code.range(n, start=j):
                        matrix.swap_where(is_larger, i * n + m, j * n + m)
            matrix[j * n + j] = 1.0 / matrix[j * n + j]
            for i in code.range(n, start=j + 1):
                factor = matrix[i * n + j] * matrix[j * n + j]
                acts = is_open & ~factor.equals(0.0)
                with code.when(acts.any()):
                    side[i] -= code.where(acts, factor * side[j], 0.0)
                    for m in code.range(n, start=j + 1):
                        matrix[i * n + m] -= code.where(acts, factor * matrix[j * n + m], 0.0)

    def _sum(self, term: Callable[[Traced], Traced]) -> Traced:
        total = self.code.variable(0.0)
        for i in self.code.range(self.n):
            total.value += term(i)
        return total.value

    def _move(self, i: Traced, value: Traced | float) -> None:
        """Change a state, in the lanes that still search."""
        self.x[i] = self.code.where(self.open.all > 0.0, value, self.x[i])


_COME_TO_REST = Routine(lambda code, *given: _Searches(code, *given).come_to_rest(), 9, __name__, "rest")
_NEAR_ENDEMIC = Routine(lambda code, *given: _Searches(code, *given).near_endemic(), 9, __name__, "endemic")
