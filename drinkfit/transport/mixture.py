"""A map for each mode of a posterior, and the mixture density that they make together."""

from collections.abc import Mapping, Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np

from drinkfit.solve.cache import jit, lean
from drinkfit.transport.layers import Tape, apply, connections, log_determinant, new_tape
from drinkfit.transport.training import train

# Proposals are Student-t in z, so that they reach tails which the map draws too thin.
DEGREES = 10.0
_LAYERS, _UNITS = 3, 4


class Transport(NamedTuple):
    """For each of several maps, x = centre + colour @ layers(z). The first axis of every array counts the maps."""

    centre: np.ndarray
    colour: np.ndarray
    whiten: np.ndarray  # the inverse of `colour`
    log_volume: np.ndarray  # log |colour|
    weights: np.ndarray
    share: np.ndarray  # of the mixture

    @classmethod
    def start(cls, points: np.ndarray, rng: np.random.Generator, layers: int = _LAYERS) -> "Transport":
        """Return the one map that is linear, and gives the mean and covariance of points (draws, size).

        Its `layers` do nothing until they are trained.
        """
        size = points.shape[1]
        covariance = np.atleast_2d(np.cov(points.T))
        colour = _widest_first(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-18))
        mask, hidden = connections(size, _UNITS), _UNITS * (size - 1)
        weights = np.zeros((layers, *mask.shape))
        # The hidden units begin with bends in all directions, but with no effect on the outputs.
        drawn = rng.standard_normal((layers, hidden, mask.shape[1])) * mask[:hidden]
        weights[:, :hidden] = drawn / np.sqrt(mask[:hidden].sum(1, keepdims=True) - 1)
        weights[:, :hidden, 0] = drawn[..., 0]
        parts = points.mean(0), colour, np.linalg.inv(colour), np.linalg.slogdet(colour)[1], weights, 1.0
        return cls(*(np.array([part], order="C") for part in parts))

    @classmethod
    def mix(cls, maps: Sequence["Transport"], shares: np.ndarray) -> "Transport":
        """Return the mixture of single maps."""
        return cls(*map(np.concatenate, zip(*maps, strict=True)))._replace(share=shares / shares.sum())

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], size: int) -> "Transport":
        """Return saved maps, if their shapes are right: compiled code does not check its indices."""
        found = cls(*(np.array(arrays[name], float, order="C") for name in cls._fields))
        count, layers, _, columns = found.weights.shape
        layer = connections(size, max(columns - 1 - size, 0) // max(size - 1, 1)).shape
        square = count, size, size
        shapes = [square[:2], square, square, (count,), (count, layers, *layer), (count,)]
        if [x.shape for x in found] != shapes or not (count and all(np.isfinite(x).all() for x in found)):
            raise ValueError(f"it does not hold maps of {size} parameters")
        return found

    def trained(self, points: np.ndarray, gradients: np.ndarray, steps: int, rng: np.random.Generator) -> "Transport":
        """Return a single map after more training on draws, and on the log-density's gradients at them."""
        white = (points - self.centre[0]) @ self.whiten[0].T
        weights = train(self.weights[0], white, gradients @ self.colour[0], steps, rng)
        return self._replace(weights=weights[None])

    def new_tape(self) -> Tape:
        """Return room for passing one point through any of the maps."""
        return new_tape(self.weights, self.centre.shape[1], 1)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return what makes independent draws of the mixture: the number of a map for each, and its z."""
        spread = np.sqrt(DEGREES / rng.chisquare(DEGREES, (*shape, 1)))
        return rng.choice(len(self.share), shape, p=self.share), spread * rng.standard_normal((*shape, self.size))

    @property
    def size(self) -> int:
        return int(self.centre.shape[1])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return (count, size) independent draws."""
        points = np.empty((count, self.size))
        _push_many(self, self.new_tape(), *self.noise((count,), rng), points)
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the mixture's normalised log-density at each row."""
        found, size = np.empty(len(points)), self.size
        work = np.empty((size, 1)), np.empty(len(self.share))
        _log_densities(self, self.new_tape(), np.array(points, float, order="C"), *work, found)
        return found + lgamma((DEGREES + size) / 2) - lgamma(DEGREES / 2) - size / 2 * np.log(DEGREES * np.pi)


def _widest_first(covariance: np.ndarray) -> np.ndarray:
    """Return a pivoted Cholesky factor: each column takes the coordinate that is widest given those before.

    So the rates that the data leave open come first, and those that the data then fix are functions of them.
    """
    left, factor = covariance.copy(), np.zeros_like(covariance)
    for column in range(len(covariance)):
        widest = np.diag(left).argmax()
        factor[:, column] = left[widest] / np.sqrt(left[widest, widest])
        left -= np.outer(factor[:, column], factor[:, column])
        left[widest] = left[:, widest] = 0.0
    return factor


@lean
def push(maps: Transport, tape: Tape, own: int, z: np.ndarray, x: np.ndarray) -> float:
    """Set x from z (size, 1), which is used up, by one of the maps. Return the layers' log-determinant."""
    apply(maps.weights[own], tape, z, np.bool_(True))
    for i in range(x.size):
        value = maps.centre[own, i]
        for j in range(x.size):
            value += maps.colour[own, i, j] * z[j, 0]
        x[i] = value
    return log_determinant(tape, np.int64(0))


@lean
def pull(maps: Transport, tape: Tape, own: int, x: np.ndarray, z: np.ndarray) -> float:
    """Invert `push`, and return the same log-determinant."""
    for i in range(x.size):
        value = 0.0
        for j in range(x.size):
            value += maps.whiten[own, i, j] * (x[j] - maps.centre[own, j])
        z[i, 0] = value
    apply(maps.weights[own], tape, z, np.bool_(False))
    return log_determinant(tape, np.int64(0))


@lean
def log_mixture(maps: Transport, tape: Tape, x: np.ndarray, z: np.ndarray, parts: np.ndarray) -> float:
    """Return the mixture's log-density up to a constant, and set `parts` to the share of it that each map gives."""
    highest, total = -np.inf, 0.0
    for own in range(parts.size):
        log_stretch, square = pull(maps, tape, own, x, z) + maps.log_volume[own], 0.0
        for i in range(x.size):
            square += z[i, 0] ** 2
        value = np.log(maps.share[own]) - 0.5 * (DEGREES + x.size) * np.log1p(square / DEGREES) - log_stretch
        parts[own] = value if -1e300 < value < np.inf else -1e300
        highest = max(highest, parts[own])
    for own in range(parts.size):
        parts[own] = np.exp(parts[own] - highest)
        total += parts[own]
    for own in range(parts.size):
        parts[own] /= total
    return highest + np.log(total)


@jit
def _push_many(maps: Transport, tape: Tape, chosen: np.ndarray, z: np.ndarray, points: np.ndarray) -> None:
    for row in range(len(points)):
        push(maps, tape, chosen[row], z[row].reshape(-1, 1), points[row])


@jit
def _log_densities(
    maps: Transport, tape: Tape, points: np.ndarray, z: np.ndarray, parts: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(points)):
        out[row] = log_mixture(maps, tape, points[row], z, parts)
