"""R0 over a study's draws: at the start, and as a curve where rates vary in time."""

import numpy as np

from drinkfit.analysis.structure import NoThresholdError
from drinkfit.analysis.threshold import Threshold, threshold_notes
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
        threshold = Threshold(model.with_present([*study.priors, *study.groups.fixed]), study.start)
    except NoThresholdError as error:
        return None, [str(error)]
    p = threshold.model.vector()[None]
    free = threshold.free_state(p)
    if np.isfinite(free).all() and np.isnan(threshold.matrices(free, p)).any():  # the rates have no derivative there
        return None, [threshold.obstacle(p[0])]
    notes = threshold_notes(threshold)
    if frozen := threshold.reduction.frozen_note(study.start):
        notes.remove(*frozen)
        notes.append(
            f"R0 uses the rates at the start, t = {study.start:g}; a run folder has its curve in r0_curve.csv."
        )
    if "R0" in study.priors:
        notes.append("A parameter is named R0, so the reproduction number is stored as R0_ngm.")
    return threshold, notes


def r0_draws(space: Space, threshold: Threshold, values: np.ndarray, frozen: bool = False) -> np.ndarray:
    """Return R0 as (draws,), or as (draws, groups) if the study has groups. `frozen` stops periodic rates too."""
    number = threshold.frozen_r0 if frozen else threshold.r0
    r0 = np.stack([number(space.model_vector(local)) for local in space.local(values).swapaxes(0, 1)], axis=-1)
    return r0 if space.study.groups.names else r0[:, 0]
