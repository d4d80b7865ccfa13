"""A map for each mode of a posterior, and the mixture density that they make together."""

from collections.abc import Mapping, Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np

from drinkfit.compiler.cache import jit, lean
from drinkfit.transport.layers import Tape, apply, connections, log_determinant, new_tape
from drinkfit.transport.training import train

_LAYERS = 3


class Transport(NamedTuple):
    """For each of several maps, x = centre + colour @ layers(z). The first axis of every array counts the maps."""

    centre: np.ndarray
    colour: np.ndarray
    whiten: np.ndarray  # the inverse of `colour`
    log_volume: np.ndarray  # log |colour|
    weights: np.ndarray
    share: np.ndarray  # of the mixture
    shared: np.ndarray  # how many coordinates come before the groups' own

    @classmethod
    def start(
        cls, points: np.ndarray, rng: np.random.Generator, shared: int, groups: int, layers: int = _LAYERS
    ) -> "Transport":
        """Return the one map that is linear, and gives the mean and covariance of points (draws, size).

        The first `shared` coordinates belong to all `groups`, and the rest to each in turn. The `layers` do nothing
        until they are trained.
        """
        size = points.shape[1]
        blocks = [np.arange(shared), *(np.split(np.arange(shared, size), groups) if shared < size else ())]
        covariance = np.atleast_2d(np.cov(points.T))
        colour = _widest_first(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-18), blocks)
        mask = connections(shared, size, len(blocks))
        weights, hidden = (
            np.zeros((layers, *mask.shape)),
            mask.shape[2] - 1 - shared - len(blocks[-1]) * (shared < size),
        )
        # The hidden units begin with bends in all directions, but with no effect on the outputs.
        drawn = rng.standard_normal(weights[:, :, :hidden].shape) * mask[:, :hidden]
        weights[:, :, :hidden] = drawn / np.sqrt(np.maximum(mask[:, :hidden].sum(2, keepdims=True) - 1, 1))
        weights[:, :, :hidden, 0] = drawn[..., 0]
        parts = points.mean(0), colour, np.linalg.inv(colour), np.linalg.slogdet(colour)[1], weights, 1.0, shared
        return cls(*(np.array([part], float, order="C") for part in parts))

    @classmethod
    def mix(cls, maps: Sequence["Transport"], shares: np.ndarray) -> "Transport":
        """Return the mixture of single maps."""
        return cls(*map(np.concatenate, zip(*maps, strict=True)))._replace(share=shares / shares.sum())

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], size: int) -> "Transport":
        """Return saved maps, if their shapes are right: compiled code does not check its indices."""
        found = cls(*(np.array(arrays[name], float, order="C") for name in cls._fields))
        (count, layers, blocks, *_), shared = found.weights.shape, int(found.shared.max())
        is_whole = shared == size if blocks == 1 else 0 <= shared < size and (size - shared) % (blocks - 1) == 0
        square, layer = (count, size, size), connections(shared, size, blocks).shape if is_whole else ()
        shapes = [square[:2], square, square, (count,), (count, layers, *layer), (count,), (count,)]
        if [x.shape for x in found] != shapes or not all(np.isfinite(x).all() for x in found) or np.ptp(found.shared):
            raise ValueError(f"it does not hold maps of {size} parameters")
        return found

    def trained(self, points: np.ndarray, gradients: np.ndarray, steps: int, rng: np.random.Generator) -> "Transport":
        """Return a single map after more training on draws, and on the log-density's gradients at them."""
        white = (points - self.centre[0]) @ self.whiten[0].T
        weights = train(self.weights[0], int(self.shared[0]), white, gradients @ self.colour[0], steps, rng)
        return self._replace(weights=weights[None])

    def new_tape(self) -> Tape:
        """Return room for passing one point through any of the maps."""
        return new_tape(self.weights, int(self.shared[0]), self.size, 1)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return what makes independent draws of the mixture: the number of a map for each, and its z."""
        nu = degrees(self.size)
        spread = np.sqrt(nu / rng.chisquare(nu, (*shape, 1)))
        return rng.choice(len(self.share), shape, p=self.share), spread * rng.standard_normal((*shape, self.size))

    @property
    def size(self) -> int:
        return int(self.centre.shape[1])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return (count, size) independent draws, and the mixture's normalised log-density at each."""
        points, found = np.empty((count, self.size)), np.empty(count)
        _propose_many(self, self.new_tape(), *self.noise((count,), rng), points, np.empty(len(self.share)), found)
        return points, found + self._log_constant()

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the mixture's normalised log-density at each row."""
        found, size = np.empty(len(points)), self.size
        work = np.empty((size, 1)), np.empty(len(self.share))
        _log_densities(self, self.new_tape(), np.array(points, float, order="C"), *work, found)
        return found + self._log_constant()

    def _log_constant(self) -> float:
        size, nu = self.size, degrees(self.size)
        return lgamma((nu + size) / 2) - lgamma(nu / 2) - size / 2 * np.log(nu * np.pi)


def _widest_first(covariance: np.ndarray, blocks: list[np.ndarray]) -> np.ndarray:
    """Return a pivoted Cholesky factor: each column takes its block's coordinate that is widest given those before.

    So the rates that the data leave open come first, and those that the data then fix are functions of them. What
    is left of the covariance between two groups, given the shared block, is noise and is dropped.
    """
    factor = np.zeros_like(covariance)
    for place, block in enumerate(blocks):
        rows = block if place else np.arange(len(covariance))
        for column in block:
            left = np.diag(covariance)[block] - (factor[block] ** 2).sum(1)
            widest = block[np.where(np.isin(block, rows), left, -np.inf).argmax()]
            residual = covariance[rows, widest] - factor[rows] @ factor[widest]
            factor[rows, column] = residual / np.sqrt(residual[rows == widest])
            rows = rows[rows != widest]
    return factor


def degrees(size: int) -> float:
    """Proposals are Student-t in z, to reach tails that the map draws too thin. Return its degrees of freedom."""
    return max(10.0, size)


_degrees = lean(degrees)


@lean
def push(maps: Transport, tape: Tape, own: int, z: np.ndarray, x: np.ndarray) -> float:
    """Set x from z (size, 1), which is used up, by one of the maps. Return the layers' log-determinant."""
    apply(maps.weights[own], tape, z, True)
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
    apply(maps.weights[own], tape, z, False)
    return log_determinant(tape, np.int64(0))


@lean
def log_part(maps: Transport, own: int, z: np.ndarray) -> float:
    """Return the log of one map's part of the mixture's density at z, but for its layers' determinant."""
    square, nu = 0.0, _degrees(len(z))
    for i in range(len(z)):
        square += z[i, 0] ** 2
    return np.log(maps.share[own]) - 0.5 * (nu + len(z)) * np.log1p(square / nu) - maps.log_volume[own]


@lean
def log_mixture(maps: Transport, tape: Tape, x: np.ndarray, z: np.ndarray, parts: np.ndarray) -> float:
    """Return the mixture's log-density up to a constant, and set `parts` to the share of it that each map gives."""
    highest, total = -np.inf, 0.0
    for own in range(parts.size):
        log_stretch = pull(maps, tape, own, x, z)
        value = log_part(maps, own, z) - log_stretch
        parts[own] = value if -1e300 < value < np.inf else -1e300
        highest = max(highest, parts[own])
    for own in range(parts.size):
        parts[own] = np.exp(parts[own] - highest)
        total += parts[own]
    for own in range(parts.size):
        parts[own] /= total
    return highest + np.log(total)


@lean
def propose(maps: Transport, tape: Tape, own: int, z: np.ndarray, x: np.ndarray, parts: np.ndarray) -> float:
    """Set x from z, which is used up. Return what `log_mixture` does there; or infinity, so that x is rejected.

    Far out, rounding can keep a map's inverse from finding z again, and would make the density there seem tiny.
    """
    expected = log_part(maps, own, z) - push(maps, tape, own, z, x)
    found = log_mixture(maps, tape, x, z, parts)
    return found if abs(found + np.log(parts[own]) - expected) < 1e-4 else np.inf


@jit
def _propose_many(
    maps: Transport, tape: Tape, chosen: np.ndarray, z: np.ndarray, x: np.ndarray, parts: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(x)):
        out[row] = propose(maps, tape, chosen[row], z[row].reshape(-1, 1), x[row], parts)


@jit
def _log_densities(
    maps: Transport, tape: Tape, points: np.ndarray, z: np.ndarray, parts: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(points)):
        out[row] = log_mixture(maps, tape, points[row], z, parts)
