"""A study's [evidence] table: outside estimates of derived quantities.

Each formula becomes one more series, with a row for each estimate, so that whatever works for a survey works for it.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model
from drinkfit.model.priors import Prior
from drinkfit.study.clock import Clock
from drinkfit.study.evidence.quantities import derived_quantity
from drinkfit.study.groups import Groups
from drinkfit.study.likelihoods import observed
from drinkfit.study.series import Series
from drinkfit.surveys.distributions import LIKELIHOODS, LINKS, Likelihood, find_likelihood
from drinkfit.surveys.survey import Survey

MAX_ESTIMATES = 200
_KEYS = ("value", "lower", "upper", "se", "level", "likelihood", "time", "group", "doc")
_SCALES = tuple(name for name, likelihood in LIKELIHOODS.items() if likelihood.link)
_RANGES = {"identity": (-math.inf, math.inf), "log": (0.0, math.inf), "logit": (0.0, 1.0)}


def read_evidence(
    document: Document, model: Model, clock: Clock, start: float, priors: Mapping[str, Prior], groups: Groups
) -> tuple[Series, ...]:
    """Check each entry, which is one estimate or a list of them."""
    found, count = [], 0
    observed_names = {name.strip().casefold() for name in document.table(("observe",))}
    for text, given in document.table(("evidence",)).items():
        key: Key = ("evidence", text)
        keys = [(*key, place) for place in range(len(given))] if isinstance(given, list | tuple) else [key]
        if not keys or (count := count + len(keys)) > MAX_ESTIMATES:
            document.fail(key, f"a study takes 1 to {MAX_ESTIMATES} outside estimates.")
        with document.at(key):
            formula = derived_quantity(text, model, priors, start)
        has_states, names = formula.has(*model.state_symbols), {s.name for s in formula.free_symbols}
        if not (has_states or names & priors.keys()):
            document.fail(key, "nothing in this formula is estimated. Give one of its parameters a prior.")
        own = {*groups.own, *groups.fixed}
        differs = bool(own if has_states else names & own)
        likelihood = _likelihood(document, keys)
        name = f"{text} (outside)" if text.strip().casefold() in observed_names else text
        rows, records = [], []
        for place in keys:
            time = _time(document, place, clock, start, has_states)
            row = {"time": time, "series": name, "group": _group(document, place, groups, differs)}
            rows.append(row | _estimate(document, place, likelihood))
            written = {"time": clock.written(time), "likelihood": likelihood.name}
            records.append({**document.table(place), **written})
        table = Survey.from_rows(rows, document.source, ()).table
        y, aux, _ = observed(likelihood, table)
        entry = {"model": text, "likelihood": likelihood.name}
        zero = sp.S.Zero
        found.append(
            Series(name, entry, formula, likelihood, zero, table, y, aux, formula, zero, False, outside=tuple(records))
        )
    return tuple(found)


def _time(document: Document, key: Key, clock: Clock, start: float, has_states: bool) -> float:
    if document.get((*key, "time")) is None:
        if has_states:
            document.fail(key, "this quantity changes with the states. Add the time of the estimate, as time = ....")
        return start
    if (time := clock.read(document, (*key, "time"))) < start:
        document.fail((*key, "time"), f"this lies before the start, {clock.written(start)}. Move start back.")
    return time


def _group(document: Document, key: Key, groups: Groups, differs: bool) -> str:
    if document.get((*key, "group")) is None:
        if differs:
            hint = suggest("", groups.names)
            document.fail(key, f'this quantity differs between the groups. Add group = "...". {hint}')
        return ""
    given = document.string((*key, "group"))
    for name in groups.names:
        if name.casefold() == given.strip().casefold():
            return name
    hint = suggest(given, groups.names) if groups.names else "It has no [groups], so remove this entry."
    return document.fail((*key, "group"), f"the study fits no group '{shorten(given, 60)}'. {hint}")


def _likelihood(document: Document, keys: list[Key]) -> Likelihood:
    """Return the stated one; or else normal or lognormal, whichever the first interval is more symmetric under."""
    for key in keys:
        if not isinstance(document.get(key), Mapping):
            document.fail(key, "write an estimate as { value = 4, lower = 3, upper = 5.3 }.")
        document.table(key, _KEYS)
        document.string((*key, "doc"), "")
    stated = {}
    for key in ((*key, "likelihood") for key in keys if document.get((*key, "likelihood")) is not None):
        text = document.string(key)
        if (likelihood := find_likelihood(text, _SCALES)) is None:
            document.fail(key, f"'{shorten(text, 40)}' is not a likelihood for an estimate. {suggest(text, _SCALES)}")
        stated[likelihood.name] = likelihood
    if len(stated) > 1:
        document.fail(keys[0][:2], "the estimates of one quantity have one likelihood. Give each the same.")
    if stated:
        return stated.popitem()[1]
    if document.get((*keys[0], "lower")) is None:
        return LIKELIHOODS["normal"]
    value, lower, upper = (document.number((*keys[0], name)) for name in ("value", "lower", "upper"))
    is_ratio = 0 < lower < upper and abs(value - math.sqrt(lower * upper)) < abs(value - (lower + upper) / 2)
    return LIKELIHOODS["lognormal" if is_ratio else "normal"]


def _estimate(document: Document, key: Key, likelihood: Likelihood) -> dict[str, Any]:
    """Return the row's numbers. Its `se` is the one that gives the interval's width on the likelihood's scale."""
    given, link, (low, high) = document.table(key), LINKS[str(likelihood.link)], _RANGES[str(likelihood.link)]
    has_limits = bool(given.keys() & {"lower", "upper", "level"})
    if has_limits == ("se" in given):
        document.fail(key, "an estimate needs its error: either lower and upper, its 95% limits, or se.")
    row = {name: document.number((*key, name)) for name in ("value", *(("lower", "upper") if has_limits else ()))}
    if not all(low < number < high for number in row.values()):
        document.fail(key, f"{likelihood.name} needs numbers between {low:g} and {high:g}. Choose another likelihood.")
    if has_limits:
        level = document.number((*key, "level")) if "level" in given else 0.95
        if not 0.01 <= level <= 0.9999:
            document.fail((*key, "level"), "level must lie between 0.01 and 0.9999, as in 0.9.")
        if not row["lower"] < row["value"] < row["upper"]:
            document.fail(key, "the value must lie between lower and upper. Correct them.")
        width = (link.apply(row["upper"]) - link.apply(row["lower"])) / (2 * NormalDist().inv_cdf((1 + level) / 2))
        se = float(width / link.slope(row["value"]))  # type: ignore[arg-type]
    else:
        se = document.number((*key, "se"))
    if not 1e-100 < se < 1e100:
        document.fail(key, "the error must be positive. For a known value use [fixed].")
    return row | {"se": se, "kind": "estimate" if likelihood.link == "logit" else "value"}


def evidence_entries(series: tuple[Series, ...], group: str | None = None) -> dict[str, list[dict[str, Any]]]:
    """Return the [evidence] table of some series; with `group`, that of a study of this group alone."""
    table: dict[str, list[dict[str, Any]]] = {}
    for one in series:
        for record, own in zip(one.outside, one.rows["group"], strict=False):
            if group is None or own in ("", group):
                kept = {key: value for key, value in record.items() if group is None or key != "group"}
                table.setdefault(one.entry["model"], []).append(kept)
    return table
