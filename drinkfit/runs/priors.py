"""The prior's log-density at a run's draws, for power-scaling."""

import numpy as np
import xarray as xr

from drinkfit.model.priors import Prior
from drinkfit.posterior.space import Space


def log_prior(space: Space, values: np.ndarray) -> xr.Dataset:
    """Return the log-density of each of the study's priors at draws (chains, draws, size).

    The standard normal steps of a random walk and offsets of pooled groups are left out. They only spell out a
    hierarchy, of which power-scaling changes the top (Kallioinen, Paananen, Bürkner and Vehtari, 2024).
    """
    study = space.study
    terms = xr.Dataset(coords={"chain": range(values.shape[0]), "draw": range(values.shape[1])})
    for place, (name, prior) in enumerate(study.priors.items()):
        if name not in study.varying.innovations:
            own = [place] if place < space.top else space.index[:, place]  # a separate one has a term for each group
            terms[name] = ("chain", "draw"), (prior.log_density(values[..., own]) - _log_constant(prior)).sum(-1)
    for joint in study.joints:
        by_group = space.evaluate([joint.dependence], values)[..., 0]
        own = by_group if joint.names[0] in study.groups.separate else by_group[..., :1]
        terms[f"{'_'.join(joint.names)}_dirichlet"] = ("chain", "draw"), own.sum(-1)
    return terms


def _log_constant(prior: Prior) -> float:
    """Return what a prior's log-density has too much, from the integral over a tenth of its mass."""
    (low, high), (nodes, weights) = prior.quantile([0.5, 0.6]), np.polynomial.legendre.leggauss(20)
    heights = prior.log_density(low + (high - low) * (nodes + 1) / 2)
    return float(np.logaddexp.reduce(heights + np.log(weights)) + np.log((high - low) / 2 / 0.1))
