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
from drinkfit.model.parser import number
from drinkfit.model.priors import Prior
from drinkfit.study import measurement
from drinkfit.study.clock import Clock
from drinkfit.study.correlation import MAX_CORRELATED, has_overlap
from drinkfit.study.evidence import totals
from drinkfit.study.evidence.censoring import Hidden, at_their_edges, hidden_values, signs
from drinkfit.study.evidence.totals import Period
from drinkfit.study.likelihoods import observed
from drinkfit.study.measurement import PREDICTED, Entry, as_measured
from drinkfit.surveys.distributions import LIKELIHOODS, Likelihood, find_likelihood
from drinkfit.surveys.records import ONLY_A_BOUND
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
    period: Period | None = None  # with one, a row is the integral of the prediction over it
    hidden: Hidden | None = None  # if some rows give only a bound
    outside: tuple[Mapping[str, Any], ...] = ()  # the entries of [evidence], if the rows are those and not a survey's

    @property
    def sizes(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """All that sets the scatter round the prediction: the spread, the drift and the shape."""
        return self.spread, self.drift, self.shape

    @property
    def is_correlated(self) -> bool:
        """Whether a group's rows are one multivariate normal."""
        return self.likelihood.link is not None and (self.overlaps or self.drift != 0)

    @property
    def error_varies(self) -> bool:
        """Whether the spread is a formula in the row's prediction."""
        return self.spread.has(PREDICTED)

    @property
    def is_share(self) -> bool:
        """Whether the rows are proportions."""
        return bool((self.rows["kind"] != "value").all())


def read_series(
    document: Document, name: str, model: Model, clock: Clock, rows: pd.DataFrame, source: str, priors: dict[str, Prior]
) -> Series:
    """Check one entry of [observe]. The parameters that it needs and leaves open are added to `priors`."""
    key: Key = ("observe", name)
    given = {} if isinstance(document.get(key), str) else dict(document.table(key))
    for switch in ("overlap", "stated_error", "exposure", "censored"):
        if not isinstance(given.get(switch, True), bool):
            document.fail((*key, switch), "write true or false.")
    if given.get("exposure"):
        rows = totals.with_exposure(document, key, rows, source)
    overlaps = given.get("overlap", True) and has_overlap(rows)
    likelihood = _likelihood(document, key, rows, overlaps)
    if given:
        applies = {"drift": likelihood.link, "set": likelihood.by_wave, "stated_error": likelihood.error_scale}
        own = [*likelihood.options, *(option for option, holds in applies.items() if holds)]
        events = () if likelihood.by_wave else (*totals.OPTIONS, "censored")
        document.table(key, ["model", "likelihood", "group", "overlap", *measurement.OPTIONS, *events, *own])
    is_bound = (signs(rows) != "").to_numpy()
    if is_bound.any():
        rows = at_their_edges(document, key, likelihood, rows)
    y, aux, rule = observed(likelihood, rows)
    if np.isnan(y).any():
        raise InputError(f"{source}, line {rows['line'][np.isnan(y)].iloc[0]}: {rule}. Correct the row.")
    if not given.get("stated_error", True):
        aux = np.zeros(len(rows))
    elif is_bound.any() and not is_bound.all():  # a bound without an error of its own has the usual one
        aux = np.where(is_bound & (aux == 0), np.median(aux[~is_bound]), aux)

    entry = Entry(document, name, model, clock, priors, given)
    period, truth = totals.read_period(document, key, rows), _truth(entry, likelihood, rows)
    entry.record["likelihood"] = likelihood.name
    scale = float(np.std(y)) or float(abs(y).max()) or 1.0
    spread = _spread(entry, likelihood, scale, has_errors=bool((rows["se"].notna() | is_bound).all() and aux.all()))
    shape, drift = _shape(entry, likelihood), _drift(entry, likelihood, scale)
    overlaps &= likelihood.link is not None or likelihood.by_wave
    prediction = as_measured(entry, truth, rows, period is not None)
    hidden = hidden_values(likelihood, rows, y) if is_bound.any() else None
    series = Series(
        name, entry.record, prediction, likelihood, spread, rows, y, aux, truth, drift, overlaps, shape, period, hidden
    )
    if series.is_correlated and rows["group"].value_counts().max() > MAX_CORRELATED:
        document.fail(key, f"at most {MAX_CORRELATED} rows of a group can be correlated. Pool or trim them.")
    if drift != 0 and likelihood.link == "identity" and ("exposure" in rows or (period and period.sums_windows)):
        document.fail((*key, "drift"), "rows of different sizes can drift only by a factor. Use lognormal.")
    if series.is_correlated and (hidden or series.error_varies):
        what = "be censored" if hidden else "have an error that depends on the prediction"
        document.fail(key, f"correlated rows cannot {what}. Leave out drift, or for windows set overlap = false.")
    return series


def _truth(entry: Entry, likelihood: Likelihood, rows: pd.DataFrame) -> sp.Expr:
    """Read what the series measures: a formula or a flow, at one moment. Either is recorded as `model`."""
    document, key, given = entry.document, entry.key, entry.record
    if "flow" in given and "model" in given:
        document.fail(key, "give either flow or model. A formula, such as a share of a flow's rate, goes under model.")
    text_key = key if isinstance(document.get(key), str) else (*key, "flow" if "flow" in given else "model")
    text = given["model"] = document.string(text_key, entry.name if entry.name in entry.model.observables else None)
    if given.pop("flow", None) is not None and not totals.is_flow(text):
        document.fail(text_key, 'name a flow by its ends, as in "D -> T" or "D ->". A formula goes under model.')
    if totals.is_flow(text) and "period" not in given:
        document.fail(key, "say over how long a row counts this flow, as in period = 1. For its rate write period = 0.")
    per = document.number((*key, "per")) if "per" in given else None
    is_share = bool((rows["kind"] != "value").any())
    if per is not None and (per <= 0 or is_share or likelihood.support.is_whole or given.get("exposure")):
        document.fail(
            (*key, "per"),
            "per is a positive number, for a value column of rates under a likelihood such as lognormal. For counts "
            "beside their population n, write exposure = true instead.",
        )
    with document.at(text_key):
        truth = totals.quantity(entry.model, text, entry.extra, is_share or bool(per or given.get("exposure")))
    return truth if per is None else number(per) * truth


def _spread(entry: Entry, likelihood: Likelihood, scale: float, has_errors: bool) -> sp.Expr:
    if not (option := likelihood.spread):
        return sp.S.One
    key, label = (*entry.key, option), entry.document.string((*entry.key, "set"), "") if likelihood.by_wave else None
    prior = likelihood.default_prior.format(scale=scale)
    entry.record[option], spread = entry.quantity(key, entry.own_name(option, label), prior, not likelihood.by_wave)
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


def usable_rows(document: Document, survey: Survey) -> pd.DataFrame:
    """Return the survey's table, with the bounds of the series that are declared `censored`."""
    names = [name for name in document.table(("observe",)) if document.get(("observe", name, "censored")) is True]
    if names and survey.censored.empty and any(ONLY_A_BOUND in note for note in survey.notes):
        document.fail(
            ("observe", names[0], "censored"),
            f"the bounds in {survey.source} could not be read. Each must be a value that its row could have: check "
            "that no bound on cases is above n.",
        )
    bounds = survey.censored[survey.censored["series"].str.casefold().isin([n.strip().casefold() for n in names])]
    if bounds.empty:
        return survey.table
    return pd.concat([survey.table, bounds]).sort_values("line", kind="stable", ignore_index=True)


def select_rows(
    document: Document, name: str, table: pd.DataFrame, source: str, groups: tuple[str, ...]
) -> pd.DataFrame:
    """Return the rows that an entry of [observe] describes."""
    key = ("observe", name)
    group = None if document.get((*key, "group")) is None else document.string((*key, "group"))
    rows = table[table["group"].isin(groups)] if groups else table
    for column, wanted in (("series", name), ("group", group)):
        known = list(rows[column].unique())
        if wanted is None:
            if len(known) > 1 and not groups:
                cure = 'Add group = "..." for one of them, or a [groups] table to fit them together.'
                document.fail(key, f"the data have several groups. {cure} {suggest('', known)}")
            continue
        rows = rows[rows[column].str.casefold() == wanted.strip().casefold()]
        if rows.empty:
            document.fail(key, f"{source} has no {column} '{shorten(wanted, 60)}'. {suggest(wanted, known)}")
    return rows.reset_index(drop=True)


def _likelihood(document: Document, key: Key, rows: pd.DataFrame, overlaps: bool) -> Likelihood:
    kinds = set(rows["kind"])
    fitting = [name for name, likelihood in LIKELIHOODS.items() if kinds <= set(likelihood.kinds)]
    if not fitting:
        document.fail(key, "the series mixes counts with measurements. Give them different series names.")
    if document.get((*key, "likelihood")) is None:
        if "exposure" in rows:
            return LIKELIHOODS["poisson"]
        if "value" in kinds:
            document.fail(key, f'a value column needs likelihood = "...". {suggest("", fitting)}')
        is_plain = kinds == {"count"} and not overlaps and document.get((*key, "drift")) is None
        return LIKELIHOODS["binomial" if is_plain else "logit_normal"]
    given = document.string((*key, "likelihood"))
    if (likelihood := find_likelihood(given, fitting)) is None:
        problem = f"'{shorten(given, 40)}' is not a likelihood for {' and '.join(sorted(kinds))} rows."
        document.fail((*key, "likelihood"), f"{problem} {suggest(given, fitting)}")
    return likelihood
