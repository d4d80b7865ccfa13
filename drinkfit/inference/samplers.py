"""NUTS, by nutpie on the compiled density or by PyMC on the PyMC model."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from drinkfit.errors import InputError, suggest
from drinkfit.inference import compat, kernel
from drinkfit.inference.density import Density
from drinkfit.solve.cache import c_function

SAMPLERS = ("nutpie", "pymc")
MAX_DRAWS = 1_000_000
_PYMC_NAMES = {"logp": "lp", "depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}
_STATISTICS = ("diverging", "energy", "n_steps", "step_size", *_PYMC_NAMES.values())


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
    statistics: xr.Dataset
    counts: Mapping[str, int]


def sample(density: Density, pool: np.ndarray, settings: Settings, progress: bool) -> Chains:
    """Run the chains from points of the pool."""
    return (_nutpie if settings.sampler == "nutpie" else _pymc)(density, pool, settings, progress)


def _statistics(trace: object) -> xr.Dataset:
    found = compat.group(trace, "sample_stats")
    renamed = {_PYMC_NAMES.get(str(name), name): values for name, values in found.data_vars.items()}
    return xr.Dataset({name: renamed[name] for name in _STATISTICS if name in renamed})


def _nutpie(density: Density, pool: np.ndarray, settings: Settings, progress: bool) -> Chains:
    import nutpie

    expand = c_function(kernel.expand, kernel.EXPAND)
    model = compat.nutpie_model(
        density.function, expand, density.table, pool.shape[1], lambda seed: pool[seed % len(pool)].copy()
    )
    density.counts[:] = 0
    # In blocking mode nutpie turns Ctrl-C into a short trace, which would pass for a finished fit.
    running = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=progress,
        save_warmup=False,
        blocking=False,
        **compat.low_rank_option(),
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    points = compat.group(trace, "posterior")["point"].to_numpy()
    counts = dict(zip(("evaluations", "failed_solves", "out_of_range"), density.counts.tolist(), strict=True))
    return Chains(density.design.space.constrain(points), _statistics(trace), counts)


def _pymc(density: Density, pool: np.ndarray, settings: Settings, progress: bool) -> Chains:
    import pymc as pm

    from drinkfit.inference.op import FAILURES
    from drinkfit.inference.pymc_model import pymc_model

    space, model = density.design.space, pymc_model(density.design.study)
    before = int(FAILURES[0])
    starts = space.constrain(pool[np.arange(settings.chains) % len(pool)])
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
                initvals=[dict(zip(space.names, start, strict=True)) for start in starts],
                target_accept=settings.target_accept,
                random_seed=settings.seed,
                progressbar=progress,
                var_names=space.names,
                compute_convergence_checks=False,
            )
    finally:
        logger.setLevel(level)
    posterior = compat.group(trace, "posterior")
    values = np.stack([posterior[name].to_numpy() for name in space.names], axis=-1)
    if values.shape[:2] != (settings.chains, settings.draws):  # PyMC swallows Ctrl-C
        raise KeyboardInterrupt
    return Chains(values, _statistics(trace), {"failed_solves": int(FAILURES[0]) - before})
