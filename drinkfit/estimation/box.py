"""The coordinates in which an optimum is sought: the parameters' limits are the sides of a box."""

import numpy as np

from drinkfit.compiler.cache import lean
from drinkfit.posterior.space import Space

UNBOUNDED, HALF_BOUNDED, BOUNDED = 0.0, 1.0, 2.0
_MARGIN = 1e-10  # how near to a limit a side lies, as a share of the parameter's size
_FARTHEST = 50.0  # where an open range ends, in logarithms beyond the prior's draws
_LARGEST = 200.0  # of a logarithm, so that nothing overflows


class Box:
    """Coordinates that reach each limit with a slope left.

    A sampler's coordinates (see `Space`) put the limits at infinity, where a search takes long to arrive and cannot
    turn back. Here a parameter that lies r from its limit, or the share r of the way to its other limit, has the
    coordinate log(1 + r/offset)/unit. That is a logarithm over the sizes that the prior allows, and a straight line
    below them. A unit is the prior's standard deviation, so a step has about the same meaning in every direction.

    Args:
        space: The study's space, without short tails.
        typical: Draws of the prior in its coordinates, (points, size).
    """

    def __init__(self, space: Space, typical: np.ndarray) -> None:
        limits = space.study.limits
        ranges = [(limits.lower[x], limits.upper[x]) for x in space.symbols]
        ranges = [ranges[space.names.index(entry.name)] for entry in space.entries]
        self.kinds = np.array([2.0 - bool(low.is_infinite) - bool(high.is_infinite) for low, high in ranges])
        self.offsets, self.units = np.ones(space.size), np.ones(space.size)
        distances = self._distances(typical)
        least, median = np.nanquantile(distances, [0.02, 0.5], axis=0).clip(1e-100, 1e100)
        declared = self._distances(space.unconstrain(declared_values(space, space.constrain(typical[:1]))))[0]
        for j, (low, high) in enumerate(ranges):
            width = float(high - low) if (high - low).is_number and self.kinds[j] == BOUNDED else 1.0
            if low.is_number and low.is_positive:
                self.offsets[j] = float(low) / width  # the parameter's own logarithm
            elif low.is_number and low.is_negative:
                self.offsets[j] = 100 * median[j]  # no logarithm suits a parameter that may change its sign
            else:
                self.offsets[j] = 0.01 * np.fmin(least[j], max(declared[j], 1e-100))

        self.lower, self.upper = np.full(space.size, -np.inf), np.full(space.size, np.inf)
        unscaled = self.inward(typical)
        self.units = np.diff(np.nanquantile(unscaled, [0.16, 0.84], axis=0), axis=0)[0] / 2
        self.units[~(self.units > 0)] = 1.0
        nearest = np.log1p(_MARGIN * np.minimum(median / self.offsets, 1))
        farthest = np.where(
            self.kinds == BOUNDED,
            np.log1p((1 - _MARGIN) / self.offsets),
            np.nanmax(unscaled, axis=0) + _FARTHEST,
        )
        self.lower = np.where(self.kinds == UNBOUNDED, -np.inf, nearest / self.units)
        self.upper = np.where(self.kinds == UNBOUNDED, np.inf, farthest / self.units)
        self.table = np.column_stack([self.kinds, self.offsets, self.units])  # for `unbounded`

    def _distances(self, coordinates: np.ndarray) -> np.ndarray:
        """Return r, or 1 for a parameter without limits."""
        powers = np.exp(np.where(self.kinds == UNBOUNDED, 0, coordinates).clip(max=_LARGEST))
        return np.where(self.kinds == BOUNDED, powers / (1 + powers), powers)

    def inward(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the points in the box, given the space's coordinates."""
        logarithms = np.log1p(self._distances(coordinates) / self.offsets)
        return (np.where(self.kinds == UNBOUNDED, coordinates, logarithms) / self.units).clip(self.lower, self.upper)

    def outward(self, points: np.ndarray) -> np.ndarray:
        """Invert `inward`."""
        with np.errstate(all="ignore"):
            r = self.offsets * np.expm1(points * self.units)
            return np.where(
                self.kinds == UNBOUNDED, points * self.units, np.log(np.where(self.kinds == BOUNDED, r / (1 - r), r))
            )

    def stretch(self, point: np.ndarray) -> np.ndarray:
        """Return the slope of `outward` at a point."""
        with np.errstate(all="ignore"):
            r = self.offsets * np.expm1(point * self.units)
            slopes = (r + self.offsets) / np.where(self.kinds == BOUNDED, r * (1 - r), r)
        return self.units * np.where(self.kinds == UNBOUNDED, 1.0, slopes)


@lean
def unbounded(point: float, row: np.ndarray) -> tuple[float, float]:
    """`Box.outward` and `Box.stretch` for one coordinate, given its row of the box's table."""
    kind, offset, unit = row[0], row[1], row[2]
    if kind == UNBOUNDED:
        return point * unit, unit
    r = offset * np.expm1(point * unit)
    rest = 1.0 - r if kind == BOUNDED else 1.0
    return np.log(r / rest), unit * (r + offset) / (r * rest)


def declared_values(space: Space, draws: np.ndarray) -> np.ndarray:
    """Return draws, (draws, size), with the model's own value for each parameter that has one in its prior's range."""
    values = draws.copy()
    for j, entry in enumerate(space.entries):
        prior = space.study.priors[entry.name]
        if prior.lower < (value := space.study.model.parameters.get(entry.name, np.nan)) < prior.upper:
            values[:, j] = value
    return values
