"""The table of samplers, and the one call that runs any of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.threads import threaded
from drinkfit.sampling.auto import sample_auto
from drinkfit.sampling.chains import Chains, Method
from drinkfit.sampling.initial_points import share_out
from drinkfit.sampling.job import Job
from drinkfit.sampling.settings import TARGET_ACCEPT, TUNE, Settings


class Sampler(NamedTuple):
    """A function from a job to its chains, and what callers need to know about it."""

    sample: Callable[[Job], Chains]
    can_stop: bool  # whether it has draws to give when the time runs out
    least_draws: int = 4


def _nuts_method(name: str, settings: Settings) -> Method:
    return Method(name, settings.tune or TUNE, settings.target_accept or TARGET_ACCEPT)


def _nutpie(job: Job) -> Chains:
    pools, settings = job.search(), job.settings
    trace, method = job.nuts("Sampling", job.starts(pools), _nuts_method("nuts", settings), settings.draws)
    return replace(job.chains(trace, method), modes_left=max(len(pools) - settings.chains, 0))


def _pymc(job: Job) -> Chains:
    from drinkfit.sampling.pymc_nuts import run_pymc

    pools, method = job.search(), _nuts_method("pymc", job.settings)
    chains = run_pymc(job, share_out(pools, job.settings.chains), method)
    return replace(chains, modes_left=max(len(pools) - job.settings.chains, 0))


def _smc(job: Job) -> Chains:
    """Each chain is an independent run with as many particles as there are draws."""
    from drinkfit.sampling.smc import anneal

    settings = job.settings
    with job.monitor.stage("Sampling"):
        generators = job.rng.spawn(settings.chains)
        runs = threaded(lambda own, halt: anneal(job.density, settings.draws, own, halt), generators, None)
    points, heights = map(np.array, zip(*runs, strict=True))
    trace = {"point": points, "diverging": np.zeros(heights.shape, bool), "lp": heights}
    return job.chains(trace, _nuts_method("smc", settings))


SAMPLERS = {
    "auto": Sampler(sample_auto, can_stop=True),
    "nutpie": Sampler(_nutpie, can_stop=True),
    "pymc": Sampler(_pymc, can_stop=False),
    "smc": Sampler(_smc, can_stop=False, least_draws=100),
}


def sampler_for(settings: Settings) -> Sampler:
    """Return the sampler that the settings name, if it can meet them."""
    name = settings.sampler
    if not isinstance(name, str) or name not in SAMPLERS:
        raise InputError(f"There is no sampler '{shorten(name, 40)}'. {suggest(str(name), SAMPLERS)}")
    sampler = SAMPLERS[name]
    if settings.draws < sampler.least_draws:
        raise InputError(f"The sampler {name} needs at least {sampler.least_draws} draws, not {settings.draws}.")
    if settings.max_time is not None and not sampler.can_stop:
        raise InputError(f"The sampler {name} has no draws until it ends. Leave out max_time, or the sampler.")
    return sampler


def with_account(job: Job, chains: Chains) -> Chains:
    """Add to the chains all that the job did: every evaluation of the density, its steps, and any limit that it met."""
    counts = dict(zip(("evaluations", "failed_solves", "out_of_range"), job.density.counts.tolist(), strict=True))
    return replace(
        chains,
        counts={name: count + chains.counts.get(name, 0) for name, count in counts.items()},
        steps=(*chains.steps, *job.monitor.steps),
        time_limit=job.monitor.limit if job.monitor.has_run_out else None,
    )
