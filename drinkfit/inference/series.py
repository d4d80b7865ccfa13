"""An entry of a study's [observe] table, joined to its rows of the survey."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.errors import InputError, shorten, suggest
from drinkfit.inference.likelihoods import DEFAULTS, LIKELIHOODS, Likelihood, observed
from drinkfit.model.document import Document, Key
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.surveys.survey import Survey

_SPELLINGS = {name.replace("_", ""): name for name in LIKELIHOODS} | {"negbin": "negative_binomial"}


@dataclass(frozen=True, eq=False)
class Series:
    """What the model predicts for one series, and how the data scatter round it."""

    name: str
    entry: Mapping[str, Any]  # as in a study file, with its defaults filled in
    prediction: sp.Expr
    likelihood: Likelihood
    spread: sp.Expr  # the likelihood's own parameter; 1 if it has none
    rows: pd.DataFrame
    y: np.ndarray
    aux: np.ndarray


def read_series(document: Document, name: str, model: Model, survey: Survey, priors: dict[str, Prior]) -> Series:
    """Check one entry of [observe]. A spread that the entry leaves open is added to `priors`."""
    key: Key = ("observe", name)
    is_short = isinstance(document.get(key), str)
    entry = {} if is_short else document.table(key)
    text_key = key if is_short else (*key, "model")
    text = document.string(text_key, name if name in model.observables else None)
    rows = _rows(document, key, survey, document.string((*key, "group")) if "group" in entry else None)
    likelihood = _likelihood(document, key, rows)
    spread_keys = [likelihood.spread] if likelihood.spread else []
    if not is_short:
        document.table(key, ["model", "likelihood", "group", *spread_keys])
    y, aux, rule = observed(likelihood, rows)
    if np.isnan(y).any():
        raise InputError(f"{survey.source}, line {rows['line'][np.isnan(y)].iloc[0]}: {rule}. Correct the row.")
    extra = [other for other in priors if other not in model.parameters]
    with document.at(text_key):
        prediction = model.expression(text, extra)

    record = {**entry, "model": text, "likelihood": likelihood.name}
    spread = sp.S.One
    for option in spread_keys:
        given = entry.get(option, True)
        if given is True:
            own = option + "_" + re.sub(r"\W+", "_", normalise(name))
            if own not in priors:
                scale = float(np.std(y)) or float(abs(y).max()) or 1.0
                priors[own] = parse_prior(likelihood.default_prior or f"HalfNormal(sigma={scale:.3g})")
            record[option], spread = own, symbol(own)
            continue
        record[option] = "0" if given is False else document.formula((*key, option))
        with document.at((*key, option)):
            spread = model.expression(record[option], extra)
        if spread.has(TIME, *model.state_symbols):
            document.fail((*key, option), "give a number, or a formula in parameters and names under [priors].")
        if spread.is_negative or (spread.is_zero and not (option == "extra_error" and aux.all())):
            document.fail((*key, option), f"{option} must be positive for these rows. Leave it out to estimate it.")
    return Series(name, record, prediction, likelihood, spread, rows, y, aux)


def _rows(document: Document, key: Key, survey: Survey, group: str | None) -> pd.DataFrame:
    rows = survey.table
    for column, wanted in (("series", str(key[1])), ("group", group)):
        known = list(rows[column].unique())
        if wanted is None:
            if len(known) > 1:
                document.fail(key, f'the data have several groups. Add group = "...". {suggest("", known)}')
            continue
        rows = rows[rows[column].str.casefold() == wanted.strip().casefold()]
        if rows.empty:
            document.fail(key, f"{survey.source} has no {column} '{shorten(wanted, 60)}'. {suggest(wanted, known)}")
    return rows.reset_index(drop=True)


def _likelihood(document: Document, key: Key, rows: pd.DataFrame) -> Likelihood:
    kinds = set(rows["kind"])
    fitting = [name for name, likelihood in LIKELIHOODS.items() if kinds <= set(likelihood.kinds)]
    if not fitting:
        document.fail(key, "the series mixes counts with measurements. Give them different series names.")
    if document.get((*key, "likelihood")) is None:
        if "value" in kinds:
            document.fail(key, f'a value column needs likelihood = "...". {suggest("", fitting)}')
        return LIKELIHOODS[DEFAULTS["count" if kinds == {"count"} else "estimate"]]
    given = document.string((*key, "likelihood"))
    name = _SPELLINGS.get(re.sub("[^a-z]", "", given.lower()))
    if name not in fitting:
        problem = f"'{shorten(given, 40)}' is not a likelihood for {' and '.join(sorted(kinds))} rows."
        document.fail((*key, "likelihood"), f"{problem} {suggest(given, fitting)}")
    return LIKELIHOODS[name]
