"""Starting points for the chains: near the best modes that a search from the prior finds."""

import numpy as np
from scipy.optimize import minimize

from drinkfit.errors import InputError
from drinkfit.inference.density import Density
from drinkfit.inference.space import Space
from drinkfit.inference.terms import SLACK

_CANDIDATES = 300
_SEARCHES = 8
_RIVAL_GAP = 5.0  # modes within this much log-density of the best get chains too, so R-hat can see them
_POOL = 64


def starting_points(density: Density, rng: np.random.Generator) -> np.ndarray:
    """Return a pool of coordinates, spread round the modes about as widely as the posterior is."""
    space = density.design.space
    draws = space.draw_prior(_CANDIDATES, rng)
    candidates = _candidates(space, draws, rng)
    heights = np.array([density(point)[0] for point in candidates])
    if not np.isfinite(heights).any():
        _explain(density, draws)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        # The logarithm of the drop tames the cliffs far from the mode, and gives rejections a finite cost.
        value, gradient = density(point)
        drop = min(heights.max() - value, 1e100) / scale
        return scale * float(np.arcsinh(drop)), -gradient / np.hypot(1, drop)

    steps = {"maxiter": 300 + 2 * space.size}
    best = [i for i in np.argsort(-heights)[:_SEARCHES] if np.isfinite(heights[i])]
    scale = max(heights.max() - heights[best[-1]], 100.0)
    found = [minimize(objective, candidates[i], jac=True, method="L-BFGS-B", options=steps).x for i in best]
    peaks = np.array([density(point)[0] for point in found])
    modes = [
        (found[i], peak, _width(density, found[i])) for i, peak in enumerate(peaks) if peak >= peaks.max() - _RIVAL_GAP
    ]

    pool = []
    for index in range(_POOL):
        mode, peak, width = modes[index % len(modes)]
        offset = width @ rng.standard_normal(len(mode))
        while density(mode + offset)[0] < peak - 2 * len(mode) - 5:
            offset /= 2
        pool.append(mode + offset)
    return np.array(pool)


def _candidates(space: Space, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return prior draws, points far into the prior's tails, and points near the model's own values.

    Under a prior such as Uniform(0, 1e6) no draw comes near a rate of 0.5, however much the data favour it.
    """
    typical = space.unconstrain(draws)
    remote = typical + 6 * rng.standard_normal(typical.shape)
    declared = draws[: len(draws) // 6].copy()
    for place, name in enumerate(space.names):
        lower, upper = space.study.priors[name].lower, space.study.priors[name].upper
        if lower < (value := space.study.model.parameters.get(name, np.nan)) < upper:
            declared[:, [*space.index[:, place], *[place] * (place < space.top)]] = value
    near = space.unconstrain(declared) + 0.3 * rng.standard_normal(declared.shape)
    points = np.concatenate([typical, remote, near])
    return points[np.isfinite(points).all(1)]


def _width(density: Density, mode: np.ndarray) -> np.ndarray:
    """Return a square root of the Laplace covariance, at most 1 in any direction."""
    values, vectors = np.linalg.eigh(density.curvature(mode))
    return vectors / np.sqrt(np.maximum(values, 1.0))


def _explain(density: Density, draws: np.ndarray) -> None:
    design = density.design
    means = design.means(draws)
    if np.isnan(means).all():
        density.solver.solve(design.space.model_vector(design.space.local(draws[0])[0]))  # raises, with the cause
    for index, series in enumerate(design.study.series):
        own, (low, high) = means[:, design.owner == index], series.likelihood.bounds
        if not ((own >= low - SLACK) & (own <= high + SLACK)).all(1).any():
            raise InputError(
                f"observe.{series.name}: at every prior draw '{series.entry['model']}' leaves the range of a "
                f"{series.likelihood.name} mean ({round(low)} to {high:.3g}). "
                "A share must be divided by the population."
            )
    raise InputError(
        f"The data have no probability at any of {len(draws)} prior draws. Check that the priors of error sizes "
        "are positive, and that the rates' priors suit the unit of time."
    )
