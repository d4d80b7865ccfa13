"""Sequential Monte Carlo: particles move from the prior to the posterior, and so can hold several modes."""

import numpy as np
from scipy.optimize import brentq

from drinkfit.base.errors import SolveError
from drinkfit.posterior.density import Density

_KEPT = 0.6  # the share of the particles that stays effective at each stage
_MAX_STAGES = 200
_MAX_MOVES = 400


def anneal(
    density: Density, particles: int, rng: np.random.Generator, halt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return coordinates (particles, size) and their log-densities. Setting `halt[0]` ends the run with an error."""
    space, prior, power = density.design.space, Density(density.design, likelihood=0.0), 0.0

    def evaluate(points: np.ndarray) -> np.ndarray:
        before = prior.many(points)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num([before, density.many(points) - before], nan=-np.inf, neginf=-np.inf)

    points = space.unconstrain(space.draw_prior(particles, rng))
    parts, scale = evaluate(points), 2.38 / np.sqrt(2 * space.size)
    for _ in range(_MAX_STAGES):
        alive = np.flatnonzero(np.isfinite(parts[1]))
        if len(alive) < 4 or halt[0]:
            break
        rise, weights = _next_stage(parts[1, alive], 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        chosen = alive[
            np.searchsorted(weights.cumsum(), (np.arange(particles) + rng.random()) / particles * weights.sum())
        ]
        chosen = rng.permutation(chosen)
        points, parts, origin = points[chosen], parts[:, chosen], points[chosen]
        accepted = 0.0
        for _ in range(_MAX_MOVES):
            # Differential evolution: a whole difference between two particles can jump between their modes.
            leaps = rng.random(particles) < 0.1
            lengths = np.where(leaps, 1.0, scale * np.exp(rng.normal(0, 0.7, particles)))[:, None]
            gaps = origin[rng.integers(particles, size=particles)] - origin[rng.integers(particles, size=particles)]
            proposals = points + lengths * gaps + 1e-6 * rng.standard_normal(points.shape)
            found = evaluate(proposals)
            taken = np.log(rng.random(particles)) < (found[0] + power * found[1]) - (parts[0] + power * parts[1])
            points[taken], parts[:, taken] = proposals[taken], found[:, taken]
            scale = min(scale * np.exp(taken.mean() - 0.25), 1.0)
            accepted += taken.mean()
            if accepted >= (3 + space.size) * (3 if power == 1 else 1) or halt[0]:
                break
        if power == 1:
            return points, parts.sum(0)
    raise SolveError("SMC did not reach the posterior from this prior. Narrow the priors, or use the default sampler.")


def _next_stage(log_likelihood: np.ndarray, room: float) -> tuple[float, np.ndarray]:
    """Return the rise in the likelihood's power that keeps enough particles effective, and their weights."""
    drop = log_likelihood - log_likelihood.max()

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * drop)
        return weights.mean() ** 2 / (weights**2).mean() - _KEPT

    rise = room if surplus(np.log(room)) >= 0 else float(np.exp(brentq(surplus, -740, np.log(room))))
    return rise, np.exp(rise * drop)
