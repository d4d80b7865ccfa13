"""A run's marginal likelihood, by bridge sampling between its draws and a transport map (Meng and Wong, 1996)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from drinkfit.posterior.density import Density
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.space import Space
from drinkfit.runs.run import Run
from drinkfit.sampling.auto import can_map
from drinkfit.sampling.convergence import ess
from drinkfit.sampling.diagnostics import thin
from drinkfit.transport.mixture import Transport

MAX_ERROR = 0.2
_MIN_OVERLAP = 100  # effective draws on each side of the bridge
_PROPOSALS = 4000
_PRIOR_CELLS = 2_000_000


class Marginal(NamedTuple):
    """The logarithm of the marginal likelihood, its Monte Carlo error, and why not to rely on it, if there is cause."""

    value: float
    se: float
    doubt: str = ""


def marginal_likelihood(run: Run) -> Marginal:
    """Estimate log p(data). The run's seed fixes the result."""
    if run.is_part:
        return Marginal(np.nan, np.nan, "it is one group's part of a joint fit")
    design, chains, rng = run.design, run.chains, np.random.default_rng([run.settings.seed, 1])
    space, values = design.space, chains.values[:, :: -(-chains.values.shape[1] // 2000)]
    if values[..., 0].size < max(2 * _MIN_OVERLAP, 4 * space.size) or values.shape[1] < 16:
        return Marginal(np.nan, np.nan, "it has too few draws")
    density = Density(design.centred(chains.method.centring or space.suitable_centring(values)))
    points, maps = density.design.space.unconstrain(values), chains.transport
    if maps is None:  # a map that had seen the draws would overlap them too well, so it is given half
        seen, points = np.array_split(points, 2, axis=1)
        maps = _fitted_map(density, seen.reshape(-1, space.size), rng)
    flat, (proposed, log_proposal) = points.reshape(-1, space.size), maps.draw(_PROPOSALS, rng)
    at_draws, at_proposals = density.many(flat) - maps.log_density(flat), density.many(proposed) - log_proposal
    found = bridge(at_draws.reshape(points.shape[:2]), at_proposals)
    prior, prior_se = _log_prior_mass(space, rng)
    value, se = found.value - prior + _likelihood_constant(density, flat, rng), float(np.hypot(found.se, prior_se))
    doubts = {
        "the fit has not converged": not run.diagnostics.converged,
        found.doubt: bool(found.doubt),
        f"its error is above {MAX_ERROR}": not se <= MAX_ERROR,
    }
    return Marginal(float(value), se, next((text for text, holds in doubts.items() if holds), ""))


def bridge(at_draws: np.ndarray, at_proposals: np.ndarray) -> Marginal:
    """Return log of the integral of p, from log p/q at draws of p, (chains, draws), and at independent draws of q.

    The error is that of Frühwirth-Schnatter (2004), with the draws' effective number.
    """
    value, odds = float(np.median(at_draws)), np.log(at_draws.size / at_proposals.size)
    for _ in range(1000):
        # Each point's chance of having come from the other density. At the answer the two sums are equal.
        of_draws, of_proposals = expit(value - odds - at_draws), expit(at_proposals + odds - value)
        change = np.log(of_proposals.sum() + 1e-300) - np.log(of_draws.sum() + 1e-300)
        value += np.clip(change, -1, 1)
        if not abs(change) > 1e-9:
            break
    with np.errstate(all="ignore"):
        spreads = [x.var() / x.mean() ** 2 for x in (of_draws, of_proposals)]
        se = float(np.sqrt(spreads[0] / ess(of_draws) + spreads[1] / of_proposals.size))
        overlap = min(x.sum() ** 2 / (x**2).sum() for x in (of_draws, of_proposals))
    # Importance sampling uses no draws of p. It is too low if q misses a tail; it is higher only by chance, or if q
    # reaches mass that the chains never did. By Markov's inequality, chance alone seldom gives 20 times as much.
    excess = logsumexp(at_proposals) - np.log(at_proposals.size) - value
    weights = np.exp(at_proposals - at_proposals.max())
    excess_se = np.hypot(se, weights.std() / weights.mean() / np.sqrt(weights.size))
    if not overlap >= _MIN_OVERLAP:
        return Marginal(value, se, "the draws and their map hardly overlap")
    if excess > min(4 * excess_se + 0.01, np.log(20)):
        return Marginal(value, se, "its map finds mass that the chains missed")
    return Marginal(value, se)


def _fitted_map(density: Density, points: np.ndarray, rng: np.random.Generator) -> Transport:
    space = density.design.space
    if not can_map(space):
        return Transport.start(points, rng, space.top, len(space.index), layers=0)
    points = thin(points, 2000)
    linear = Transport.start(points, rng, space.top, len(space.index))
    return linear.trained(points, density.gradients(points)[1], 1000, rng)


def _likelihood_constant(density: Density, points: np.ndarray, rng: np.random.Generator) -> float:
    """Return the terms of the log-likelihood that hold no parameter, which the compiled density leaves out."""
    design, points = density.design, thin(points, 50)
    whole = predict(design, design.space.constrain(points), rng).total
    return float(np.nanmedian(whole - density.many(points) + Density(design, likelihood=0.0).many(points)))


def _log_prior_mass(space: Space, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log of the integral of the compiled density's prior, and its error.

    That prior is a product of kernels without their constants, confined to where no initial value is negative.
    """
    groups, masses = len(space.index), [prior.log_mass() for prior in space.study.priors.values()]
    total = sum(masses[: space.top]) + groups * (sum(masses[space.top :]) + len(space.spreads) * np.log(2 * np.pi) / 2)
    count = max(_PRIOR_CELLS // space.size, 1000)
    share = space.valid_share(count, rng)
    with np.errstate(divide="ignore"):
        return float(total + np.log(share)), float(np.sqrt(np.divide(1 - share, share * count)))
