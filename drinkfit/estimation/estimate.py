"""Fast estimates without sampling: maximum likelihood, the posterior's mode, and the Laplace approximation."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from drinkfit.base.errors import InputError, suggest
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import choose_seed, repeatable
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.sampling.diagnostics import INTERVAL, interval
from drinkfit.sampling.initial_points import find_modes
from drinkfit.study.study import Study, StudyLike, load_study

# The powers of the prior, and of the stretch of the coordinates.
METHODS = {"map": (1.0, 0.0), "mle": (0.0, 0.0), "laplace": (1.0, 1.0)}
_FLAT = 0.01  # a curvature below this leaves a coordinate free over a factor of e^10
_LAPLACE_DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tabled):
    """`table` has `parameter, estimate, se, lower, upper, note`; `modes` has the distinct optima that were found."""

    table: pd.DataFrame
    log_likelihood: float
    modes: pd.DataFrame
    notes: tuple[str, ...]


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
        self.density = Density(design, prior=METHODS[method][0], stretch=METHODS[method][1])
        r0 = list(map(str, study.groups.labels(r0_name(study))))
        self.prior = self.space.unconstrain(self.space.draw_prior(400, np.random.default_rng(0)))
        self._usual = np.nanquantile(self.prior, [0.02, 0.98], axis=0)
        self.names = [*self.space.labels, *(r0 if self.threshold else [])]

    def quantities(self, points: np.ndarray, r0: bool = True) -> np.ndarray:
        """Return (points, names), or without `r0` only the parameters."""
        values = self.space.constrain(points)
        return (
            np.column_stack([values, r0_draws(self.space, self.threshold, values)]) if self.threshold and r0 else values
        )

    def loss(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log-density and its gradient; a rejected point has a high, finite loss."""
        value, gradient = self.density(point)
        return min(-value, 1e30), -gradient

    def minimise(self, loss: Callable[[np.ndarray], tuple[float, np.ndarray]], point: np.ndarray) -> Any:
        """Descend from a point, and also from it brought back to where the prior has its mass; return the better.

        Next to a limit, such as a rate of 1e-12, the coordinates have no slope left for a search to return by.
        """
        inside = point.clip(*self._usual)
        starts = [point, inside] if abs(inside - point).max() > 1 else [point]
        return min((minimize(loss, x, jac=True, method="BFGS", tol=1e-4) for x in starts), key=lambda end: end.fun)

    def peaks(self, starts: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the optimum of each search and its height, the highest first."""
        if not 1 <= starts <= 500:
            raise InputError(f"starts is {starts}. Choose 1 to 500.")
        found = [self.minimise(self.loss, point) for point in find_modes(self.density, rng, starts)[0]]
        found.sort(key=lambda result: result.fun)
        return np.array([result.x for result in found]), -np.array([result.fun for result in found])


@repeatable
def estimate(study: StudyLike, method: str = "map", *, starts: int = 20, seed: int | None = 0) -> Estimate:
    """Maximise the posterior ("map") or the likelihood ("mle") from several starts, with exact gradients.

    The errors come from the curvature, and maximum likelihood keeps to the priors' ranges. "laplace" instead gives
    the mean, SD and interval of a normal approximation to the posterior, in the unbounded coordinates.
    """
    objective, rng = Objective(load_study(study), method), np.random.default_rng(choose_seed(seed))
    points, heights = objective.peaks(starts, rng)
    best, design = points[0], objective.density.design
    curvatures, directions = np.linalg.eigh(objective.density.curvature(best))
    flat = curvatures < _FLAT
    root = directions[:, ~flat] / np.sqrt(curvatures[~flat])
    moves = 1e-5 * np.eye(len(best))
    centre = objective.quantities(best[None])[0]
    slopes = (objective.quantities(best + moves) - objective.quantities(best - moves)).T / 2e-5
    is_free = np.linalg.norm(slopes @ directions[:, flat], axis=1) > 0.01 * np.linalg.norm(slopes, axis=1)
    distinct = np.flatnonzero(np.diff(heights, prepend=np.inf) < -0.01)
    notes = [f"{np.sum(heights > heights[0] - 0.01)} of {len(heights)} searches reached the best value."]
    if len(distinct) > 1 and (gap := heights[0] - heights[distinct[1]]) < 3:
        notes.append(f"Another optimum is only {gap:.2g} lower in log-density. Use fit, which weighs both.")
    if method == "laplace":
        noise = rng.standard_normal((_LAPLACE_DRAWS, root.shape[1]))
        draws = objective.quantities(near := best + noise @ root.T)
        centre, se, (lower, upper) = draws.mean(0), draws.std(0), interval(draws)
        ratios = objective.density.many(near) + (noise**2).sum(1) / 2
        weights = np.exp(ratios - ratios.max())
        overlap = weights.mean() ** 2 / (weights**2).mean()
        quality = "close to the posterior" if overlap > 0.5 else "poor here, so use fit"
        notes.append(f"The approximation is {quality}: as a proposal, {overlap:.0%} of its draws are effective.")
    else:
        # Each interval runs along the direction in which its quantity changes most, so it keeps to the range.
        se = np.linalg.norm(slopes @ root, axis=1)
        reach = NormalDist().inv_cdf((1 + INTERVAL) / 2) * (slopes @ root) @ root.T / np.where(se > 0, se, 1)[:, None]
        lower, upper = (objective.quantities(np.nan_to_num(best + side * reach)).diagonal() for side in (-1, 1))
    table = pd.DataFrame({"parameter": objective.names, "estimate": centre, "se": se, "lower": lower, "upper": upper})
    table.loc[is_free, ["se", "lower", "upper"]] = np.nan
    table["note"] = np.where(is_free, "flat or at a limit: see its profile", "")
    modes = pd.DataFrame(objective.quantities(points[distinct]), columns=objective.names)
    modes.insert(0, "(below best)", heights[0] - heights[distinct])
    log_likelihood = float(predict(design, design.space.constrain(best[None]), rng).total[0])
    return Estimate(table, log_likelihood, modes, (f"The log-likelihood is {log_likelihood:.6g}.", *notes))
