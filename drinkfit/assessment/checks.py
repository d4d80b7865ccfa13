"""The checks of a finished fit: what was learned, and whether the data look like the model's replicates."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from drinkfit.assessment.learning import (
    CONFLICT,
    LEARNED,
    MOSTLY_PRIOR,
    correlations,
    leans_on_prior,
    learning,
    prior_ratio,
)
from drinkfit.base.errors import shorten
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.runs.run import Run
from drinkfit.runs.storage import RunLike, load_run
from drinkfit.sampling.diagnostics import interval, thin

_DRAWS = 1000
_MEANINGS = {
    LEARNED: "The data informed {}.",
    MOSTLY_PRIOR: "The data said little about {}: the estimate is mostly the prior.",
    CONFLICT: "The data conflict with the prior of {}. Check the prior, its units, and the model.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Tabled):
    """A verdict for each parameter and R0, the strong correlations, and a predictive check of each series.

    Attributes:
        verdicts: `parameter, contraction, shift, prior_sensitivity, data_sensitivity, verdict`.
        correlations: `parameter, partner, correlation`, for rank correlations from 0.8 in size.
        predictive: For each `series`, its `points`; the shares of them inside the 50% and 90% intervals; posterior
            predictive p-values for the size of the misses and for their autocorrelation; and the `extra_error`
            beside the `survey_error`.
        notes: The same in plain words.
    """

    verdicts: pd.DataFrame
    correlations: pd.DataFrame
    predictive: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The verdicts."""
        return self.verdicts


@repeatable
def check(run: RunLike) -> Checks:
    """Say which estimates the data informed, and test the fit against its own replicated data.

    Args:
        run: A run, or its folder.

    Returns:
        The checks, whose table has `parameter, contraction, shift, prior_sensitivity, data_sensitivity, verdict`.
    """
    return _check(load_run(run))


@lru_cache(maxsize=2)  # a report and the closing lines of a fit both ask
def _check(run: Run) -> Checks:
    verdicts, pairs, predictive, notes = learning(run), correlations(run), _predictive(run), []
    names = run.names_of(verdicts)
    for verdict, meaning in _MEANINGS.items():
        counts = (verdicts["verdict"] == verdict).groupby(names, sort=False).agg(["sum", "size"])
        found = [
            name if hits == size else f"{name} (in {hits} of {size} groups)"
            for name, hits, size in counts.itertuples()
            if hits and name not in run.study.varying.innovations
        ]
        notes += [meaning.format(shorten(", ".join(found), 400))] if found else []
    leaning = verdicts[(verdicts["verdict"] == LEARNED) & leans_on_prior(verdicts)]
    if len(leaning := leaning[~names[leaning.index].isin(run.study.varying.innovations)]):
        listed = shorten(", ".join(f"{row['parameter']} ({prior_ratio(row)})" for _, row in leaning.iterrows()), 400)
        notes.append(f"Though narrowed by the data, these are more sensitive to the priors than to the data: {listed}.")
    if len(pairs):
        listed = ", ".join(f"{a} and {b} ({r:+.2f})" for a, b, r in pairs.head(5).itertuples(index=False))
        notes.append(f"These trade off, so the data tell more about their combination than about each: {listed}.")
    for row in predictive[predictive["p_autocorrelation"] < 0.01].itertuples():
        notes.append(
            f"The misses of {row.series} come in runs (autocorrelation {row.autocorrelation:.2f}), so the intervals "
            "are too narrow. Try a time-varying rate, a break, or drift = true."
        )
    return Checks(verdicts, pairs, predictive, tuple(notes))


def _predictive(run: Run) -> pd.DataFrame:
    design, values = run.design, run.values(_DRAWS)
    everything = run.tree["posterior_predictive"]["y"].to_numpy().reshape(-1, len(design.y)) / design.base
    replicates, y = thin(everything, _DRAWS), design.y / design.base
    means, spreads = thin(run.predicted[0], _DRAWS), design.spreads(values)
    noise = (replicates - means).std(0) + 1e-300
    misses, expected, rows = (y - means) / noise, (replicates - means) / noise, []
    for index, series in enumerate(run.study.series):
        own = np.flatnonzero(design.owner == index)
        own = own[np.lexsort((design.rows["time"].to_numpy()[own], design.member[own]))]
        row = {"series": series.name, "points": len(own)}
        for level in (0.5, 0.9):
            low, high = interval(everything[:, own], level)
            row[f"coverage_{level:.0%}"[:-1]] = np.mean((low <= y[own]) & (y[own] <= high))
        squares = [(x[:, own] ** 2).sum(1) + 1e-300 for x in (misses, expected)]
        follows = design.member[own][1:] == design.member[own][:-1]
        lags = [
            (x[:, own[1:]] * x[:, own[:-1]]) @ follows / s for x, s in zip((misses, expected), squares, strict=True)
        ]
        row |= {"p_misfit": np.mean(squares[1] >= squares[0]), "autocorrelation": lags[0].mean()}
        row["p_autocorrelation"] = np.mean(lags[1] >= lags[0])
        errors = series.likelihood.error_sizes(np.median(series.aux), np.median(spreads[..., index, 0]))
        row["survey_error"], row["extra_error"] = errors
        rows.append(row)
    return pd.DataFrame(rows)
