"""Pseudo-arclength continuation of one branch of equilibria."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drinkfit.analysis.system import System

_LONGEST, _SHORTEST = 0.02, 1e-10
_MAX_POINTS = 4000
_STRAIGHT = 0.995  # the least cosine between the tangents of one step
_PAST_CORNER = 1e-6


@dataclass(frozen=True)
class Point:
    """A bifurcation: "fold", "transcritical", "hopf" or "corner", at a `value` of the parameter."""

    kind: str
    value: float
    state: dict[str, float]
    r0: float | None = None


class Tracer:
    """Follows equilibria as x = (states, parameter), with lengths relative to the population and the range."""

    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.name, self.low, self.high = system, name, low, high
        self._place, self._base = list(system.model.parameters).index(name), system.model.vector()

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = self._base.copy()
        p[self._place] = x[-1]
        return x[:-1], p

    def vectors(self, values: ArrayLike) -> np.ndarray:
        """Return all parameters, for one value of the varied one or for many."""
        return self.system.model.vector({self.name: values})

    def point(self, kind: str, x: np.ndarray) -> Point:
        return Point(kind, float(x[-1]), self.system.named(x[:-1]))

    def crossing(self, x: np.ndarray, turned: bool) -> Point:
        """Name a point at which the number of unstable directions changes."""
        if turned:
            return self.point("fold", x)
        values = self.system.eigenvalues(*self.split(x))
        nearest = values[np.argmin(abs(values.real))]
        if self.system.is_rough and abs(nearest.real) > 1e-5 * abs(values).max():
            return self.point("corner", x)  # eigenvalues jumped across the axis
        return self.point("hopf" if nearest.imag else "transcritical", x)

    def trace(self, start: np.ndarray, sense: int) -> tuple[list[np.ndarray], list[Point], bool]:
        """Follow a branch until it leaves the range, empties, closes or stalls; say whether it ended well."""
        points: list[Point] = []
        x, path, length = start, [start], _LONGEST / 4
        axis = np.eye(len(start))[-1]
        tangent, count = self._tangent(x, sense * axis), self._unstable(x)
        while len(path) < _MAX_POINTS:
            if length <= _SHORTEST:
                if not self.system.is_rough or (beyond := self._past_corner(x, tangent)) is None:
                    break
                now, turned = self._unstable(beyond[0]), beyond[1][-1] * tangent[-1] < 0
                if turned or now != count:
                    points.append(self.point("fold" if turned else "corner", x))
                (x, tangent), count, length = beyond, now, _LONGEST / 4
                path.append(x)
            scales = self._scales(x)
            target = x[-1] + length * tangent[-1] * scales[-1]
            edge = min(max(target, self.low), self.high)
            if edge != target and x[-1] == edge:
                return path, points, True
            if edge == target:
                new = self._correct(x + length * tangent * scales, tangent)
            else:
                new = self._correct(
                    np.append((x + (edge - x[-1]) / tangent[-1] / scales[-1] * tangent * scales)[:-1], edge), axis
                )
            # No state may fall by much in one step, or the corrector could land on the drinking-free branch.
            if (
                new is None
                or not self.low <= new[-1] <= self.high
                or (new[:-1] < 0.3 * x[:-1] - 1e-13 * scales[0]).any()
            ):
                length /= 2
                continue
            ahead = self._tangent(new, tangent)
            if not ahead @ tangent > _STRAIGHT or np.linalg.norm((new - x) / scales) > 2 * length:
                length /= 2
                continue
            if (now := self._unstable(new)) != count:
                found = self._locate(x, new, count)
                points += [self.crossing(at, turned=ahead[-1] * tangent[-1] < 0) for at in found]
                path += found
            path.append(new)
            emptied = ((new[:-1] < 1e-9 * scales[0]) & (start[:-1] > 1e-7 * scales[0]) & (new[:-1] < x[:-1])).any()
            closed = len(path) > 20 and np.linalg.norm((new - start) / scales) < length
            if edge != target or emptied or closed or new[:-1].sum() > 1e9 * start[:-1].sum():
                return path, points, True
            x, tangent, count, length = new, ahead, now, min(1.5 * length, _LONGEST)
        return path, points, bool((x[:-1] < 1e-6 * x[:-1].sum()).any() and len(path) < _MAX_POINTS)

    def passes(self, path: np.ndarray, x: np.ndarray) -> bool:
        """Whether a traced path goes through the equilibrium x."""
        axis, offsets = np.eye(len(x))[-1], path[:, -1] - x[-1]
        for i in np.flatnonzero(offsets[:-1] * offsets[1:] <= 0):
            share = offsets[i] / (offsets[i] - offsets[i + 1] or 1.0)
            found = self._correct(path[i] + share * (path[i + 1] - path[i]), axis)
            if found is not None and np.allclose(found, x, 1e-5, 1e-9 * x[:-1].sum()):
                return True
        return False

    def _past_corner(self, x: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a point just beyond a corner of min, max or abs, and the tangent there, which may point anywhere.

        The far side's Jacobian gives the line of the new branch. Only one direction along it stays on that side.
        """
        scales = self._scales(x)
        slopes = self._bordered(x + 0.01 * _PAST_CORNER * tangent * scales, tangent, scales)[:-1]
        if not np.isfinite(slopes).all():
            return None
        line = np.linalg.svd(slopes / (abs(slopes).max(1, keepdims=True) + 1e-300))[2][-1]
        for direction in (line, -line):
            guess = x + _PAST_CORNER * direction * scales
            new = self._correct(guess, direction)
            if new is None or (new[:-1] < 0).any() or not self.low <= new[-1] <= self.high:
                continue
            if np.linalg.norm((new - guess) / scales) < 0.01 * _PAST_CORNER and direction @ tangent > -1 + 1e-6:
                return new, self._tangent(new, direction)
        return None

    def _scales(self, x: np.ndarray) -> np.ndarray:
        return np.append(np.full(len(x) - 1, max(x[:-1].sum(), 1e-6 * self.system.size)), self.high - self.low)

    def _bordered(self, x: np.ndarray, normal: np.ndarray, scales: np.ndarray) -> np.ndarray:
        y, p = self.split(x)
        slopes = np.column_stack([self.system.by_state(y, p), self.system.by_parameter(y, p)[:, self._place]])
        return np.vstack([slopes * scales, normal])

    def _tangent(self, x: np.ndarray, previous: np.ndarray) -> np.ndarray:
        try:
            tangent = np.linalg.solve(self._bordered(x, previous, self._scales(x)), np.eye(len(x))[-1])
        except np.linalg.LinAlgError:
            return previous
        return tangent / np.linalg.norm(tangent)

    def _correct(self, guess: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """Newton's method within the plane through `guess`."""
        x, scales = guess.copy(), self._scales(guess)
        for _ in range(8):
            residual = np.append(self.system.residual(*self.split(x)), 0.0)
            try:
                step = np.linalg.solve(self._bordered(x, normal, scales), -residual)
            except np.linalg.LinAlgError:
                return None
            if normal[-1] == 1:  # the parameter is held
                step[-1] = 0.0
            x += step * scales
            if abs(step).max() < 1e-11:
                x[:-1][abs(x[:-1]) < 1e-15 * scales[0]] = 0.0
                return x
        return None

    def _unstable(self, x: np.ndarray) -> int:
        return int((self.system.eigenvalues(*self.split(x)).real > 0).sum())

    def _locate(self, before: np.ndarray, after: np.ndarray, count: int) -> list[np.ndarray]:
        """Bisect along the branch for where the number of unstable directions changes."""
        end, chord = after, (after - before) / self._scales(before)
        for _ in range(42):
            middle = self._correct((before + after) / 2, chord / np.linalg.norm(chord))
            if middle is None:
                break
            before, after = (middle, after) if self._unstable(middle) == count else (before, middle)
        now = self._unstable(after)
        more = now not in (count, self._unstable(end))
        return [after, *(self._locate(after, end, now) if more else [])]
