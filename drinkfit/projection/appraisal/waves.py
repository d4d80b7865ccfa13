"""What one more wave of a survey might find, for each of a run's draws."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drinkfit.base.errors import InputError, SolveError, shorten, suggest
from drinkfit.forecasting.future import future_waves, with_future
from drinkfit.model.parser import ExpressionError
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.runs.run import Run
from drinkfit.study.series import Series
from drinkfit.study.study import Study

_TOLERATED = 0.01  # the share of draws that may be unsolved


def next_wave(study: Study) -> float:
    """Return when the next wave ends, if it follows as the latest ones did."""
    ends = np.unique(np.concatenate([series.rows["last"] for series in study.surveyed]))
    return float(future_waves(study.clock, ends, 1, None, None if len(ends) > 1 else 1.0)[0])


def latest_size(series: Series) -> float:
    """Return the sample of a series' latest row, or else its effective sample; NaN if no size sets its error."""
    place = int(series.rows["last"].to_numpy()[::-1].argmax())
    row, aux = series.rows.iloc[-1 - place], series.aux[-1 - place]
    if "exposure" in row and row["exposure"] > 0:
        return float(row["exposure"])
    return float(row["n"] if row["n"] > 0 else row["n_eff"]) if aux > 0 else np.nan


class Wave:
    """Simulates a wave that ends at `time`, once for each row of `values`, which are draws of the run."""

    def __init__(self, run: Run, values: np.ndarray, time: float, rng: np.random.Generator) -> None:
        self.run, self.values, self.time, self.rng = run, values, time, rng
        self.end = float(max(series.rows["last"].max() for series in run.study.surveyed))
        if not time > self.end:
            raise InputError(f"A new wave cannot end at {time:g}, as the data reach {self.end:g}. Choose a later time.")
        self._study = with_future(run.study, np.array([time]))

    def observed(self, names: Sequence[str], size: float | None) -> np.ndarray:
        """Return what the wave finds of some of the study's series, (draws, series), under their own likelihoods.

        Drift and extra errors are drawn given the earlier waves. Without a `size`, each sample is as its latest.
        """
        study = copy.copy(self._study)
        study.series = tuple(self._resized(x, size) if size and x.name in names else x for x in study.series)
        design = Design(study)
        known = (design.rows["last"] <= self.end).to_numpy()
        is_wanted = np.array([series.name in names for series in study.series])[design.owner] & ~known
        with np.errstate(all="ignore"):  # the new rows' placeholders may be impossible in a smaller sample
            return self._solved(predict(design, self.values, self.rng, known).replicates[:, is_wanted])

    def _resized(self, series: Series, size: float) -> Series:
        latest = latest_size(next(own for own in self.run.study.series if own.name == series.name))
        is_new, rows = (series.rows["last"] > self.end).to_numpy(), series.rows
        if "exposure" in rows:
            return replace(series, rows=rows.assign(exposure=rows["exposure"].mask(is_new, size)))
        aux = series.likelihood.enlarged(series.aux, size / latest)
        return replace(series, aux=np.where(is_new, aux.round() if series.likelihood.has_base else aux, series.aux))

    def sampled(self, formula: str, size: float) -> np.ndarray:
        """Return the cases, (draws, 1), in a simple random sample, of a share that the study does not observe."""
        design, study = self.run.design, self.run.study
        try:
            expression = study.model.expression(formula)
        except ExpressionError as error:
            hint = suggest(formula, [series.name for series in study.surveyed])
            raise InputError(f"'{shorten(formula, 60)}' is no series. {hint} As a formula: {error}") from None
        p = design.vector(design.space.local(self.values)[:, 0])
        states = design.solver(np.array([self.time])).solve_many(p).states[:, 0]
        shares = self._solved(design.model.function([expression])(self.time, states, p))
        if shares.min() < -1e-6 or shares.max() > 1 + 1e-6:
            raise InputError(f"{shorten(formula, 60)} is not a share from 0 to 1. Divide it by the population.")
        return self.rng.binomial(round(size), shares.clip(0, 1)).astype(float)

    def _solved(self, found: np.ndarray) -> np.ndarray:
        is_solved = np.isfinite(found).all(1)
        if 1 - is_solved.mean() > _TOLERATED:
            raise SolveError(
                f"{1 - is_solved.mean():.0%} of the draws cannot be solved to {self.time:g}, or leave the range of "
                "the data. Choose an earlier wave."
            )
        return np.where(is_solved[:, None], found, np.median(found[is_solved], axis=0))
