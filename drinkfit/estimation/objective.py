"""A study's density as a function to maximise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from drinkfit.base.errors import InputError, suggest
from drinkfit.estimation.box import Box
from drinkfit.estimation.scoring import Scoring
from drinkfit.estimation.trust_region import ascend
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.floors import floored_rows
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.study.study import Study

# The powers of the prior, and of the stretch of the coordinates.
METHODS = {"map": (1.0, 0.0), "mle": (0.0, 0.0), "laplace": (1.0, 1.0)}
_FLAT = 0.01  # a curvature below this leaves a coordinate free over a factor of e^10
_WALL = (
    "The best fit lies against values that the study rules out or at which the model cannot be run, as where an "
    "initial value turns negative. A search cannot follow such a limit, so the estimates may be off: use fit."
)


class Reach(NamedTuple):
    """How far an interval goes: in standard errors, and in the square root of twice the drop in log-density."""

    errors: float
    root: float
    notes: tuple[str, ...] = ()


class Objective:
    """A study's density for optimising, and its estimated quantities: the parameters, then R0."""

    def __init__(self, study: Study, method: str) -> None:
        if method not in METHODS:
            raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
        if study.groups.pooled or (method == "mle" and study.varying.innovations):
            raise InputError(
                "Pooled groups and trends have no useful maximum: it depends on how their spread is written. Use fit, "
                "or make the parameters separate and the trends steps."
            )
        design = Design(
            study.replace(solver={**study.solver, "rtol": min(study.solver["rtol"], 1e-9)}), short_tails=False
        )
        self.space, self.threshold = design.space, threshold_of(study)[0]
        prior, stretch = METHODS[method]
        self._powers = {"prior": prior, "stretch": stretch}
        self.density = Density(design, **self._powers)
        r0 = list(map(str, study.groups.labels(r0_name(study))))
        self.prior = self.space.unconstrain(self.space.draw_prior(400, np.random.default_rng(0)))
        self._usual = np.nanquantile(self.prior, [0.02, 0.98], axis=0)
        self._is_plain = (self.prior == self.space.constrain(self.prior)).all(0)
        self._spread = np.diff(self._usual, axis=0)[0] / 4
        self.names = [*self.space.labels, *(r0 if self.threshold else [])]
        self.box = Box(self.space, self.prior)
        self.scoring = Scoring(self.density, self.box)
        self.rtol = study.solver["rtol"]  # the study's own, where `density` and `scoring` have a finer one

    def quantities(self, points: np.ndarray, r0: bool = True) -> np.ndarray:
        """Return (points, names), or without `r0` only the parameters."""
        values = self.space.constrain(points)
        return (
            np.column_stack([values, r0_draws(self.space, self.threshold, values)]) if self.threshold and r0 else values
        )

    def polish(self, point: np.ndarray) -> np.ndarray:
        """Return the peak next to a point of the box, as exactly as the solver allows, in the space's coordinates."""
        box = self.box
        return box.outward(ascend(self.scoring.copy(), point, box.lower, box.upper, tolerance=1e-8, limit=100).point)

    def inside(self, point: np.ndarray) -> np.ndarray:
        """Return the nearest point at which every coordinate is usual under the prior."""
        return point.clip(*self._usual)

    def curvature(self, point: np.ndarray, density: Density | None = None) -> np.ndarray:
        """Return minus the Hessian of the log-density, by central differences of the exact gradient."""
        density, steps = density or self.density, 1e-4 * self.sizes(point)
        rows = np.array([density(point - move)[1] - density(point + move)[1] for move in np.diag(steps)])
        rows /= 2 * steps[:, None]
        return (rows + rows.T) / 2

    def axes(self, peak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a square root of the covariance at a peak, and the flat directions that it leaves out, as columns."""
        units = np.maximum(self.sizes(peak), 1)
        curvatures, directions = np.linalg.eigh(self.curvature(peak) * np.outer(units, units))
        is_flat = curvatures < _FLAT
        return units[:, None] * directions[:, ~is_flat] / np.sqrt(curvatures[~is_flat]), directions[:, is_flat]

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """Return each coordinate's order of magnitude. A parameter without limits is its own, in the user's units."""
        return np.where(self._is_plain, np.minimum(self._spread, np.maximum(abs(point), 1)), 1.0)

    def is_at_a_wall(self, point: np.ndarray) -> bool:
        """Whether a point next to this one is rejected. The coordinates keep only to limits of simple shapes."""
        moves = np.diag(2e-4 * self.sizes(point))
        return not np.isfinite(self.density.many(np.vstack([point + moves, point - moves]))).all()

    def reach(self, level: float, peak: np.ndarray) -> Reach:
        """Return the reach of the intervals round a peak.

        Noise that is estimated from the same rows comes out too small. The allowance for that is Student's, which is
        exact for a linear model with normal errors (Bates and Watts, 1988).
        """
        study, z = self.space.study, float(ndtri((1 + level) / 2))
        if not any(x.name in study.priors for series in study.series for x in series.spread.free_symbols):
            return Reach(z, z)
        # The data have determined the parameters that are not flat, less the priors' share of each.
        rows, root = len(self.density.design.y), self.axes(peak)[0]
        priors = Density(self.density.design, **self._powers, likelihood=0.0)
        fitted = (1 - np.linalg.eigvalsh(root.T @ self.curvature(peak, priors) @ root).clip(0, 1)).sum()
        freedom = float(np.clip(rows - fitted + 1, 1, rows))  # one of the parameters is the noise itself
        t = stdtrit(freedom, (1 + level) / 2)
        note = f"The noise is estimated too, so the intervals are Student's, with {freedom:.0f} degrees of freedom."
        return Reach(t * np.sqrt(rows / freedom), np.sqrt(rows * np.log1p(t**2 / freedom)), (note,))

    def cautions(self, point: np.ndarray) -> tuple[str, ...]:
        """Return what to know of the study, and of its fit at an optimum."""
        floored = floored_rows(self.density.design, self.space.constrain(point))
        return (*self.space.study.cautions, *floored, *[_WALL] * self.is_at_a_wall(point))
