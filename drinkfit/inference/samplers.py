"""The samplers: NUTS by nutpie or SMC on the compiled density, or PyMC's NUTS on the PyMC model."""

import contextlib
import logging
import os
import sys
import threading
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from drinkfit.errors import InputError, suggest
from drinkfit.inference.density import Density
from drinkfit.inference.nuts import STATISTICS, run_nuts
from drinkfit.inference.space import Space, gather
from drinkfit.inference.starts import starting_points

SAMPLERS = ("nutpie", "pymc", "smc")
MAX_DRAWS = 1_000_000


@dataclass(frozen=True)
class Settings:
    """How to sample."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    sampler: str
    seed: int

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise InputError(f"There is no sampler '{self.sampler}'. {suggest(self.sampler, SAMPLERS)}")
        for name, least in (("draws", 4), ("tune", 10), ("chains", 1)):
            if not isinstance(getattr(self, name), Integral) or getattr(self, name) < least:
                raise InputError(f"{name} is {getattr(self, name)}. Choose a whole number of at least {least}.")
            object.__setattr__(self, name, int(getattr(self, name)))  # NumPy's integers do not go into JSON
        if self.chains * (self.draws + self.tune) > MAX_DRAWS:
            raise InputError(f"A fit takes at most {MAX_DRAWS:,} draws over all chains, warm-up included.")
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept is {self.target_accept}. Choose it between 0 and 1, such as 0.95.")


@dataclass(frozen=True)
class Chains:
    """Draws (chains, draws, estimated), the sampler's statistics, and the rejected points by cause."""

    values: np.ndarray
    statistics: Mapping[str, np.ndarray]
    counts: Mapping[str, int]


def sample(density: Density, settings: Settings, rng: np.random.Generator, progress: bool) -> Chains:
    """Find starting points, and run the chains."""
    if settings.sampler == "smc":
        return _smc(density, settings, rng)
    pools = starting_points(density, settings.chains, rng)
    if settings.sampler == "nutpie" and density.design.space.spreads.size:
        pools = _choose_centring(density, pools, settings)
    return (_nutpie if settings.sampler == "nutpie" else _pymc)(density, pools, settings, progress)


def _choose_centring(density: Density, pools: np.ndarray, settings: Settings) -> np.ndarray:
    """Set the centring to the share of the groups' prior variance that the data remove, by a short pilot run."""
    space = density.design.space
    pilot = replace(settings, draws=60, tune=150, chains=max(2, len(pools)), target_accept=0.8)
    values = _nutpie(density, _recentred(space, space.constrain(pools), 0.5), pilot, False).values
    space.centring[:] = 0.0
    offsets = space.local(space.unconstrain(values))[..., space.shared : space.top]
    # What all groups' offsets have in common is the typical value's uncertainty, not theirs.
    count = offsets.shape[2]
    variance = (offsets - offsets.mean(2, keepdims=True)).var(1).mean((0, 1)) * count / max(count - 1, 1)
    return _recentred(space, values[: len(pools)], np.clip(1 - np.nan_to_num(variance, nan=0.5), 0, 1))


def _recentred(space: Space, values: np.ndarray, centring: float | np.ndarray) -> np.ndarray:
    space.centring[:] = 0.0
    space.centring[1] = np.nanmedian(space.unconstrain(values)[..., space.shared : space.top], axis=(0, 1))
    space.centring[0] = centring
    return space.unconstrain(values)


def _nutpie(density: Density, pools: np.ndarray, settings: Settings, progress: bool) -> Chains:
    density.counts[:] = 0
    options = {"num_tune": settings.tune, "num_draws": settings.draws, "target_accept": settings.target_accept}
    found = run_nuts(density, pools, settings.chains, settings.seed, options, progress)
    return Chains(density.design.space.constrain(found.pop("point")), found, _counts(density))


def _counts(density: Density) -> dict[str, int]:
    return dict(zip(("evaluations", "failed_solves", "out_of_range"), density.counts.tolist(), strict=True))


def _smc(density: Density, settings: Settings, rng: np.random.Generator) -> Chains:
    """Each chain is an independent run with as many particles as there are draws."""
    from drinkfit.inference.smc import anneal

    if settings.draws < 100:
        raise InputError(f"SMC needs at least 100 particles, but draws is {settings.draws}. Raise it.")
    stop = threading.Event()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            runs = list(pool.map(lambda own: anneal(density, settings.draws, own, stop), rng.spawn(settings.chains)))
        finally:
            stop.set()
    points, heights = map(np.array, zip(*runs, strict=True))
    statistics = {"diverging": np.zeros(heights.shape, bool), "lp": heights}
    return Chains(density.design.space.constrain(points), statistics, _counts(density))


def _pymc(density: Density, pools: np.ndarray, settings: Settings, progress: bool) -> Chains:
    import pymc as pm

    from drinkfit.inference import compat
    from drinkfit.inference.op import FAILURES
    from drinkfit.inference.pymc_model import pymc_model

    space, model = density.design.space, pymc_model(density.design.study)
    before = int(FAILURES[0])
    points = pools[np.arange(settings.chains) % len(pools), np.arange(settings.chains) % pools.shape[1]]
    starts = [space.variables(values) for values in space.constrain(points)]
    names = list(starts[0])
    for start, point in zip(starts, points, strict=True):
        for name in space.study.groups.pooled:
            start[f"{name}_offset"] = space.variables(point)[name]
            del start[name]
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with model, contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                nuts_sampler="pymc",
                init="adapt_full",
                initvals=starts,
                target_accept=settings.target_accept,
                random_seed=settings.seed,
                progressbar=progress,
                var_names=names,
                compute_convergence_checks=False,
            )
    finally:
        logger.setLevel(level)
    posterior = compat.group(trace, "posterior")
    values = gather(space.study, posterior)
    if values.shape[:2] != (settings.chains, settings.draws):  # PyMC swallows Ctrl-C
        raise KeyboardInterrupt
    statistics = {name: compat.group(trace, "sample_stats")[name].to_numpy() for name in STATISTICS}
    return Chains(values, statistics, {"failed_solves": int(FAILURES[0]) - before})
