"""An entry of a study's [observe] table, joined to its rows of the survey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model
from drinkfit.model.priors import Prior
from drinkfit.study import measurement
from drinkfit.study.clock import Clock
from drinkfit.study.correlation import MAX_CORRELATED, has_overlap
from drinkfit.study.likelihoods import observed
from drinkfit.study.measurement import Entry, as_measured
from drinkfit.surveys.distributions import LIKELIHOODS, Likelihood, find_likelihood
from drinkfit.surveys.survey import Survey


@dataclass(frozen=True, eq=False)
class Series:
    """What the model predicts for one series, and how the data scatter round it."""

    name: str
    entry: Mapping[str, Any]  # as in a study file, with its defaults filled in
    prediction: sp.Expr  # of what the survey reports
    likelihood: Likelihood
    spread: sp.Expr  # the likelihood's own parameter; 1 if it has none
    rows: pd.DataFrame
    y: np.ndarray
    aux: np.ndarray
    truth: sp.Expr  # the prediction without misreporting and breaks
    drift: sp.Expr  # the size of a random walk between model and data; 0 without one
    overlaps: bool  # whether windows share years, and the fit allows for it
    shape: sp.Expr = sp.S.One  # the likelihood's second parameter

    @property
    def sizes(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """All that sets the scatter round the prediction: the spread, the drift and the shape."""
        return self.spread, self.drift, self.shape

    @property
    def is_correlated(self) -> bool:
        """Whether a group's rows are one multivariate normal."""
        return self.likelihood.link is not None and (self.overlaps or self.drift != 0)

    @property
    def is_share(self) -> bool:
        """Whether the rows are proportions."""
        return bool((self.rows["kind"] != "value").all())


def read_series(
    document: Document, name: str, model: Model, clock: Clock, rows: pd.DataFrame, source: str, priors: dict[str, Prior]
) -> Series:
    """Check one entry of [observe]. The parameters that it needs and leaves open are added to `priors`."""
    key: Key = ("observe", name)
    is_short = isinstance(document.get(key), str)
    given = {} if is_short else document.table(key)
    text_key = key if is_short else (*key, "model")
    text = document.string(text_key, name if name in model.observables else None)
    for switch in ("overlap", "stated_error"):
        if not isinstance(given.get(switch, True), bool):
            document.fail((*key, switch), "write true or false.")
    overlaps = given.get("overlap", True) and has_overlap(rows)
    likelihood = _likelihood(document, key, rows, overlaps)
    if not is_short:
        applies = {"drift": likelihood.link, "set": likelihood.by_wave, "stated_error": likelihood.error_scale}
        own = [*likelihood.options, *(option for option, holds in applies.items() if holds)]
        document.table(key, ["model", "likelihood", "group", "overlap", *measurement.OPTIONS, *own])
    y, aux, rule = observed(likelihood, rows)
    if np.isnan(y).any():
        raise InputError(f"{source}, line {rows['line'][np.isnan(y)].iloc[0]}: {rule}. Correct the row.")
    if not given.get("stated_error", True):
        aux = np.zeros(len(rows))
    entry = Entry(document, name, model, clock, priors, {**given, "model": text, "likelihood": likelihood.name})
    truth = entry.expression(text_key, text)
    scale = float(np.std(y)) or float(abs(y).max()) or 1.0
    spread = _spread(entry, likelihood, scale, has_errors=bool(rows["se"].notna().all() and aux.all()))
    shape, drift = _shape(entry, likelihood), _drift(entry, likelihood, scale)
    overlaps &= likelihood.link is not None or likelihood.by_wave
    prediction = as_measured(entry, truth, rows)
    series = Series(name, entry.record, prediction, likelihood, spread, rows, y, aux, truth, drift, overlaps, shape)
    if series.is_correlated and rows["group"].value_counts().max() > MAX_CORRELATED:
        document.fail(key, f"at most {MAX_CORRELATED} rows of a group can be correlated. Pool or trim them.")
    return series


def _spread(entry: Entry, likelihood: Likelihood, scale: float, has_errors: bool) -> sp.Expr:
    if not (option := likelihood.spread):
        return sp.S.One
    key, label = (*entry.key, option), entry.document.string((*entry.key, "set"), "") if likelihood.by_wave else None
    prior = likelihood.default_prior.format(scale=scale)
    entry.record[option], spread = entry.quantity(key, entry.own_name(option, label), prior)
    if spread.is_negative or (spread.is_zero and not (likelihood.error_scale and has_errors)):
        entry.document.fail(key, f"{option} must be positive for these rows. Leave it out to estimate it.")
    return spread


def _shape(entry: Entry, likelihood: Likelihood) -> sp.Expr:
    if not (option := likelihood.shape):
        return sp.S.One
    key = (*entry.key, option)
    if option not in entry.record:
        if (own := entry.own_name(option)) not in entry.priors:
            entry.record[option] = f"{likelihood.default_shape:g}"
        return entry.expression(key, entry.record.setdefault(option, own))
    entry.record[option], shape = entry.quantity(key, entry.own_name(option), likelihood.shape_prior)
    if shape.is_nonpositive:
        entry.document.fail(key, f"{option} must be positive. Leave it out for {likelihood.default_shape:g}.")
    return shape


def _drift(entry: Entry, likelihood: Likelihood, scale: float) -> sp.Expr:
    if "drift" not in entry.record:
        return sp.S.Zero
    key, prior = (*entry.key, "drift"), likelihood.drift_prior.format(quarter=scale / 4)
    entry.record["drift"], drift = entry.quantity(key, entry.own_name("drift"), prior)
    if drift.is_negative:
        entry.document.fail(key, "drift cannot be negative. Write true to estimate it.")
    return drift


def select_rows(document: Document, name: str, survey: Survey, groups: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows that an entry of [observe] describes."""
    key = ("observe", name)
    group = None if document.get((*key, "group")) is None else document.string((*key, "group"))
    rows = survey.table[survey.table["group"].isin(groups)] if groups else survey.table
    for column, wanted in (("series", name), ("group", group)):
        known = list(rows[column].unique())
        if wanted is None:
            if len(known) > 1 and not groups:
                cure = 'Add group = "..." for one of them, or a [groups] table to fit them together.'
                document.fail(key, f"the data have several groups. {cure} {suggest('', known)}")
            continue
        rows = rows[rows[column].str.casefold() == wanted.strip().casefold()]
        if rows.empty:
            document.fail(key, f"{survey.source} has no {column} '{shorten(wanted, 60)}'. {suggest(wanted, known)}")
    return rows.reset_index(drop=True)


def _likelihood(document: Document, key: Key, rows: pd.DataFrame, overlaps: bool) -> Likelihood:
    kinds = set(rows["kind"])
    fitting = [name for name, likelihood in LIKELIHOODS.items() if kinds <= set(likelihood.kinds)]
    if not fitting:
        document.fail(key, "the series mixes counts with measurements. Give them different series names.")
    if document.get((*key, "likelihood")) is None:
        if "value" in kinds:
            document.fail(key, f'a value column needs likelihood = "...". {suggest("", fitting)}')
        is_plain = kinds == {"count"} and not overlaps and document.get((*key, "drift")) is None
        return LIKELIHOODS["binomial" if is_plain else "logit_normal"]
    given = document.string((*key, "likelihood"))
    if (likelihood := find_likelihood(given, fitting)) is None:
        problem = f"'{shorten(given, 40)}' is not a likelihood for {' and '.join(sorted(kinds))} rows."
        document.fail((*key, "likelihood"), f"{problem} {suggest(given, fitting)}")
    return likelihood
