"""R0 over a study's draws: at the start, and as a curve where rates vary in time."""

import numpy as np

from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.threshold import Threshold
from drinkfit.posterior.space import Space
from drinkfit.study.study import Study


def r0_name(study: Study) -> str:
    """Return the name under which a run holds the reproduction number."""
    return "R0_ngm" if "R0" in study.priors else "R0"


def threshold_of(study: Study) -> tuple[Threshold | None, list[str]]:
    """Return the study's threshold at its start, if it has one, and what to know about it."""
    model = study.model
    if not model.drinkers:
        return None, []
    try:
        threshold = Threshold(model.with_present(study.priors), study.start)
    except NoThresholdError as error:
        return None, [str(error)]
    notes = []
    if model.depends_on_time:
        notes.append(
            f"R0 uses the rates at the start, t = {study.start:g}; a run folder has its curve in r0_curve.csv."
        )
    if "R0" in study.priors:
        notes.append("A parameter is named R0, so the reproduction number is stored as R0_ngm.")
    return threshold, notes


def r0_draws(space: Space, threshold: Threshold, values: np.ndarray) -> np.ndarray:
    """Return R0 as (draws,), or as (draws, groups) if the study has groups."""
    r0 = np.stack([threshold.r0(space.model_vector(values[:, places])) for places in space.index], axis=-1)
    return r0 if space.study.groups.names else r0[:, 0]
