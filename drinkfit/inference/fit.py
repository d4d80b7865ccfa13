"""From a study to a run."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from drinkfit import __version__
from drinkfit.inference.density import Density
from drinkfit.inference.design import Design
from drinkfit.inference.diagnostics import summarise
from drinkfit.inference.mixing import r_hat
from drinkfit.inference.predictive import predict
from drinkfit.inference.reproduction import r0_draws, r0_name, threshold_of
from drinkfit.inference.run import Run
from drinkfit.inference.samplers import Chains, Settings, sample
from drinkfit.inference.study import Study
from drinkfit.model.codegen import columns

_PRIOR_DRAWS = 1000
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy", "pandas", "xarray")


def fit_study(study: Study, settings: Settings, progress: bool) -> Run:
    """Sample the posterior, and make a run of it."""
    design = Design(study)
    return assemble(design, settings, draw_chains(design, settings, progress))


def draw_chains(design: Design, settings: Settings, progress: bool) -> Chains:
    """Sample the posterior."""
    return sample(Density(design), settings, np.random.default_rng(settings.seed).spawn(1)[0], progress)


def assemble(design: Design, settings: Settings, chains: Chains) -> Run:
    """Derive R0, the log-likelihood, and the prior and predictive draws."""
    study, (_, for_prior, for_replicates) = design.study, np.random.default_rng(settings.seed).spawn(3)
    prior = design.space.draw_prior(_PRIOR_DRAWS, for_prior)[None]
    threshold, notes = threshold_of(study)
    groups = {}
    for name, draws in (("posterior", chains.values), ("prior", prior)):
        values, shape = draws.reshape(-1, draws.shape[-1]), draws.shape[:2]
        variables = design.space.variables(values)
        if threshold:
            variables[r0_name(study)] = r0 = r0_draws(design.space, threshold, values)
            if name == "posterior" and np.isnan(r0).any():
                notes.append("R0 is missing at some draws: without drinkers, births and deaths do not balance there.")
        found = predict(design, values, for_replicates)
        coords = {"group": np.array(study.groups.names)} if study.groups.names else {}
        groups[name] = _dataset(variables, shape, "group", coords)
        groups[f"{name}_predictive"] = _dataset({"y": found.replicates}, shape, "observation", _labels(design))
        if name == "posterior":
            predicted = found.means, found.total
            first = np.unique(design.units, return_index=True)[1]
            dim = "observation" if len(first) == len(design.rows) else "unit"
            groups["log_likelihood"] = _dataset({"y": found.log_likelihood}, shape, dim, _labels(design, dim, first))
    groups["sample_stats"] = _dataset(
        {k: x.ravel() for k, x in chains.statistics.items()}, chains.values.shape[:2], "", {}
    )
    groups["observed_data"] = xr.Dataset({"y": ("observation", design.y)}, _labels(design))
    versions = {"drinkfit": __version__, "python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
    record = {**asdict(settings), "versions": versions, "counts": dict(chains.counts), "notes": notes}
    run = Run(study, xr.DataTree.from_dict(groups), summarise(groups["posterior"]), record)
    vars(run).update(design=design, predicted=predicted)  # what it would otherwise work out again
    return run


def refit(design: Design, settings: Settings) -> tuple[np.ndarray, float]:
    """Return only the draws (chains, draws, size) and their largest R-hat, for fits that are made in numbers."""
    values = draw_chains(design, settings, False).values
    return values, max(map(r_hat, columns(values)))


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
