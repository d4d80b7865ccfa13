"""From a study to a run."""

import platform
from dataclasses import asdict
from importlib.metadata import version

import numpy as np
import xarray as xr

from drinkfit import __version__
from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.threshold import Threshold
from drinkfit.inference.density import Density
from drinkfit.inference.design import Design
from drinkfit.inference.diagnostics import summarise
from drinkfit.inference.predictive import predict
from drinkfit.inference.run import Run
from drinkfit.inference.samplers import Settings, sample
from drinkfit.inference.starts import starting_points
from drinkfit.inference.study import Study

_PRIOR_DRAWS = 1000
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy", "pandas", "xarray")


def fit_study(study: Study, settings: Settings, progress: bool) -> Run:
    """Sample the posterior, and derive R0, the log-likelihood and the predictive draws."""
    design = Design(study)
    density = Density(design)
    for_starts, for_prior, for_replicates = np.random.default_rng(settings.seed).spawn(3)
    chains = sample(density, starting_points(density, for_starts), settings, progress)
    prior = design.space.draw_prior(_PRIOR_DRAWS, for_prior)[None]
    threshold, notes = _threshold(study)
    rows = design.rows
    coords = {"observation": np.arange(len(rows))} | {
        "series": ("observation", rows["series"].to_numpy(dtype=str)),
        "time": ("observation", rows["time"].to_numpy()),
    }

    def dataset(variables: dict[str, np.ndarray], shape: tuple[int, ...]) -> xr.Dataset:
        pointwise = next(iter(variables.values())).ndim == 2
        dims = ("chain", "draw", "observation")[: 2 + pointwise]
        data = {name: (dims, array.reshape(*shape, *array.shape[1:])) for name, array in variables.items()}
        return xr.Dataset(data, {"chain": range(shape[0]), "draw": range(shape[1]), **(coords if pointwise else {})})

    groups = {}
    for name, draws in (("posterior", chains.values), ("prior", prior)):
        values, shape = draws.reshape(-1, draws.shape[-1]), draws.shape[:2]
        variables = dict(zip(study.priors, values.T, strict=True))
        if threshold:
            r0 = threshold.r0(design.space.model_vector(values))
            variables["R0_ngm" if "R0" in study.priors else "R0"] = r0
            if name == "posterior" and np.isnan(r0).any():
                notes.append("R0 is missing at some draws: without drinkers, births and deaths do not balance there.")
        log_likelihood, replicates = predict(design, values, for_replicates)
        groups[name] = dataset(variables, shape)
        groups[f"{name}_predictive"] = dataset({"y": replicates}, shape)
        if name == "posterior":
            groups["log_likelihood"] = dataset({"y": log_likelihood}, shape)
    groups["sample_stats"] = chains.statistics
    groups["observed_data"] = xr.Dataset({"y": ("observation", design.y)}, coords)
    versions = {"drinkfit": __version__, "python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
    record = {**asdict(settings), "versions": versions, "counts": dict(chains.counts), "notes": notes}
    return Run(study, xr.DataTree.from_dict(groups), summarise(groups["posterior"]), record)


def _threshold(study: Study) -> tuple[Threshold | None, list[str]]:
    model = study.model
    if not model.drinkers:
        return None, []
    try:
        threshold = Threshold(model.with_present(study.priors), study.start)
    except NoThresholdError as error:
        return None, [str(error)]
    notes = []
    if model.depends_on_time:
        notes.append(f"R0 uses the rates at the start, t = {study.start:g}.")
    if "R0" in study.priors:
        notes.append("A parameter is named R0, so the reproduction number is stored as R0_ngm.")
    return threshold, notes
