"""Starting points for the chains: near the best modes that a search from the prior finds."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from drinkfit.errors import InputError
from drinkfit.inference.climb import climb
from drinkfit.inference.density import Density
from drinkfit.inference.space import Space
from drinkfit.inference.terms import SLACK

_CANDIDATES = 300
_SEARCHES = 8
_RIVAL_GAP = 5.0  # modes within this much log-density of the best get chains too, so R-hat can see them
_POOL = 32


def find_modes(density: Density, rng: np.random.Generator, searches: int = _SEARCHES) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates at which each search ends and their log-densities, the highest first."""
    space = density.design.space
    draws = space.draw_prior(max(_CANDIDATES, searches), rng)
    candidates = _candidates(space, draws, rng)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        heights = np.concatenate(list(pool.map(density.many, np.array_split(candidates, 16))))
    if not np.isfinite(heights.max()):
        _explain(density, draws)

    with threadpool_limits(1), np.errstate(all="ignore"):  # on matrices this small, threads only wait for each other
        found = np.array([climb(density, candidates[i]) for i in _spread_out(density, candidates, heights, searches)])
    peaks = density.many(found)
    return found[np.argsort(-peaks)], -np.sort(-peaks)


def _spread_out(density: Density, points: np.ndarray, heights: np.ndarray, count: int) -> list[int]:
    """Choose high points, half of them if possible on different hills."""
    ranked = [i for i in np.argsort(-heights)[: max(100, count)].tolist() if np.isfinite(heights[i])]
    hills = _hills(density, points[ranked], heights[ranked], count // 2 + 1, 0.0)
    return list(dict.fromkeys([ranked[i] for i in hills] + ranked))[:count]


def _hills(density: Density, points: np.ndarray, heights: np.ndarray, most: int, depth: float) -> list[int]:
    """Of points in falling order, return the first and each that a valley this deep parts from all kept before."""
    kept = [0]
    for i in range(1, len(points)):
        lines = (points[i] + np.outer([0.25, 0.5, 0.75], points[j] - points[i]) for j in kept)
        if len(kept) < most and all(density.many(line).min() < heights[i] - depth for line in lines):
            kept.append(i)
    return kept


def starting_points(density: Density, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Return (modes, pool, size): for each mode that gets chains, points about as widely spread as the posterior."""
    found, peaks = find_modes(density, rng)
    rivals, pools = peaks >= peaks[0] - _RIVAL_GAP, []
    for i in _hills(density, found[rivals], peaks[rivals], chains, 1.0):
        offsets = rng.standard_normal((_POOL, found.shape[1])) @ _width(density, found[i]).T
        while (low := density.many(found[i] + offsets) < peaks[i] - 2 * found.shape[1] - 5).any():
            offsets[low] /= 2
        pools.append(found[i] + offsets)
    return np.array(pools)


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
