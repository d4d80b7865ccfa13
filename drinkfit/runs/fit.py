"""From a study to a run."""

import platform
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from drinkfit import __version__
from drinkfit.analysis.threshold import Threshold
from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError
from drinkfit.base.monitor import Monitor
from drinkfit.base.seeds import repeatable
from drinkfit.model.codegen import columns
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.floors import floored_rows
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.runs.priors import log_prior
from drinkfit.runs.run import Run
from drinkfit.sampling.chains import Chains
from drinkfit.sampling.convergence import r_hat
from drinkfit.sampling.diagnostics import Diagnostics, diagnose, summarise
from drinkfit.sampling.extension import appended, continued
from drinkfit.sampling.job import Job
from drinkfit.sampling.samplers import sampler_for, with_account
from drinkfit.sampling.settings import DRAWS, Settings
from drinkfit.study.study import Study

_PRIOR_DRAWS = 1000
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy", "pandas", "xarray")


def fit_study(study: Study, settings: Settings, progress: bool) -> Run:
    """Sample the posterior, and make a run of it."""
    design = Design(study)
    return assemble(design, settings, draw_chains(design, settings, progress))


def draw_chains(design: Design, settings: Settings, progress: bool) -> Chains:
    """Sample the posterior."""
    return _do(
        sampler_for(settings).sample, design, settings, np.random.default_rng(settings.seed).spawn(1)[0], progress
    )


def extend_run(run: Run, draws: int | None, max_time: float | None, progress: bool) -> Run:
    """Return the run with `draws` more in each chain; without a number, at least twice as long and converged."""
    if run.is_part:
        raise InputError("This is one group's part of a joint fit. Extend the whole run.")
    design, earlier = run.design, run.chains
    length = earlier.values.shape[1]
    more = replace(run.settings, draws=max(length, DRAWS - length) if draws is None else draws).draws
    # The sampler has a free hand only where the number of draws is left to it too.
    free: dict[str, Any] = {"sampler": "auto", "tune": None, "target_accept": None} if draws is None else {}
    settings = replace(run.settings, draws=length + more, max_time=max_time, **free)
    work = partial(continued, earlier=earlier) if draws is None else partial(appended, earlier=earlier, draws=more)
    rng = np.random.default_rng([settings.seed, length, len(earlier.steps)])
    first = run.record.get("first_asked", asdict(run.settings))  # by which a batch knows the run again
    return assemble(design, settings, _do(work, design, settings, rng, progress), first_asked=first)


@repeatable
def _do(
    work: Callable[[Job], Chains], design: Design, settings: Settings, rng: np.random.Generator, progress: bool
) -> Chains:
    threshold = threshold_of(design.study)[0]

    def judge(chains: Chains) -> Diagnostics:
        posterior = _parameters(design, threshold, chains.values)
        return diagnose(summarise(posterior), posterior, chains)

    job = Job(Density(design), settings, rng, Monitor(settings.max_time, progress), judge)
    return with_account(job, work(job))


@repeatable
@announced("Working out predictions and checks")
def assemble(design: Design, settings: Settings, chains: Chains, **more: Any) -> Run:
    """Derive R0, the log-likelihood, and the prior and predictive draws. `more` goes into the record."""
    study, (_, for_prior, for_replicates) = design.study, np.random.default_rng(settings.seed).spawn(3)
    prior = design.space.draw_prior(_PRIOR_DRAWS, for_prior)[None]
    threshold, notes = threshold_of(study)
    groups = {}
    for name, draws in (("posterior", chains.values), ("prior", prior)):
        shape, groups[name] = draws.shape[:2], _parameters(design, threshold, draws)
        found = predict(design, draws.reshape(-1, draws.shape[-1]), for_replicates)
        groups[f"{name}_predictive"] = _dataset({"y": found.replicates}, shape, "observation", _labels(design))
        if name == "posterior":
            predicted = found.means, found.total
            first = np.unique(design.units, return_index=True)[1]
            dim = "observation" if len(first) == len(design.rows) else "unit"
            groups["log_likelihood"] = _dataset({"y": found.log_likelihood}, shape, dim, _labels(design, dim, first))
    if threshold and np.isnan(groups["posterior"][r0_name(study)].to_numpy()).any():
        notes.append("R0 is missing at some draws: without drinkers, births and deaths do not balance there.")
    notes += floored_rows(design, chains.values.reshape(-1, design.space.size))
    groups["sample_stats"] = _dataset(
        {k: x.ravel() for k, x in chains.statistics.items()}, chains.values.shape[:2], "", {}
    )
    groups["log_prior"] = log_prior(design.space, chains.values)
    groups["observed_data"] = xr.Dataset({"y": ("observation", design.y)}, _labels(design))
    versions = {"drinkfit": __version__, "python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
    method, (count, length, _) = chains.method, chains.values.shape
    used = {"draws": length, "chains": count, "tune": method.tune, "target_accept": method.target_accept}
    record = {**asdict(settings), **used, "asked": asdict(settings), **chains.account()}
    record |= {"versions": versions, "notes": notes, **more}
    tree, summary = xr.DataTree.from_dict(groups), summarise(groups["posterior"])
    return Run(study, tree, summary, record, chains.transport, _worked_out=(design, predicted))


def refit(design: Design, settings: Settings) -> tuple[np.ndarray, float]:
    """Return only the draws (chains, draws, size) and their largest R-hat, for fits that are made in numbers."""
    values = draw_chains(design, settings, False).values
    return values, max(map(r_hat, columns(values)))


def _parameters(design: Design, threshold: Threshold | None, draws: np.ndarray) -> xr.Dataset:
    """Return draws (chains, draws, size) by name, with their R0."""
    study, values = design.study, draws.reshape(-1, draws.shape[-1])
    variables = design.space.variables(values)
    if threshold:
        variables[r0_name(study)] = r0_draws(design.space, threshold, values)
    coords = {"group": np.array(study.groups.names)} if study.groups.names else {}
    return _dataset(variables, draws.shape[:2], "group", coords)


def _labels(design: Design, dim: str = "observation", places: np.ndarray | slice = slice(None)) -> dict[str, Any]:
    rows = design.rows.iloc[places]
    labels = {"series": (dim, rows["series"].to_numpy(dtype=str)), "time": (dim, rows["time"].to_numpy())}
    if design.study.groups.names:
        labels["of_group"] = (dim, rows["group"].to_numpy(dtype=str))
    return {dim: np.arange(len(rows))} | labels


def _dataset(variables: dict[str, np.ndarray], shape: tuple[int, ...], dim: str, coords: dict[str, Any]) -> xr.Dataset:
    dims = ("chain", "draw", dim)
    data = {name: (dims[: 1 + x.ndim], x.reshape(*shape, *x.shape[1:])) for name, x in variables.items()}
    return xr.Dataset(data, {"chain": range(shape[0]), "draw": range(shape[1]), **coords})
