"""A starter study's [observe] table: which series are fitted, and with what errors."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.display import as_text
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError
from drinkfit.study.cautions.double_counting import TOLERATED, Formulas, dependent_series, whole_sets
from drinkfit.study.correlation import MAX_CORRELATED, has_overlap
from drinkfit.study.starter.assumptions import lognormal
from drinkfit.study.starter.toml_text import LISTED, comment, key, toml
from drinkfit.surveys.account import quoted

# Typical deviations of a share of one half: a year's drift; and a wave's error, beyond a stated one or in all.
_DRIFT, _EXTRA_ERROR, _WHOLE_ERROR = 0.008, 0.003, 0.008
_ERROR_FACTOR = 4
_FEW_CASES = 10
_ERRORS = (
    "drift is a year's lasting change that the equations lack, and extra_error is one wave's error beyond its stated "
    "one. For shares both are in logits, with round assumptions as their priors. Remove drift to fit the bare curve."
)


def links_of(model: Model, table: pd.DataFrame, observe: Mapping[str, str] | Sequence[str]) -> dict[str, str | None]:
    """Return each series' formula, or None if it has none."""
    if not isinstance(observe, Mapping):
        texts = [observe] if isinstance(observe, str) else observe
        observe = {series: formula for series, _, formula in (text.rpartition("=") for text in texts)}
    known = {name.casefold(): name for name in table["series"].unique()}
    links = {name: name if name in model.observables else None for name in known.values()}
    for name, formula in observe.items():
        if name.strip().casefold() not in known:
            raise InputError(f"The data have no series '{shorten(name, 60)}'. {suggest(name, known.values())}")
        try:
            model.expression(formula)
        except ExpressionError as error:
            raise InputError(f"Cannot observe '{shorten(formula, 60)}': {error}") from None
        links[known[name.strip().casefold()]] = formula
    return links


def observe_table(
    model: Model, table: pd.DataFrame, links: Mapping[str, str | None], start: float, is_real: bool
) -> list[str]:
    """Return the lines of [observe]. `is_real` says that the rows are real surveys over calendar years, which drift."""
    choices = "; ".join(f"{name} ({model.describe(name)})".removesuffix(" ()") for name in model.observables)
    lines = ["", "[observe]  # a series of the data, and what the model predicts for it"]
    lines += comment(
        f"Formulas use the states {', '.join(model.states)}; the population is {as_text(model.people)}. "
        f"Observables: {choices or 'none'}."
    )
    lines += comment(
        'Options: breaks = [2011] for a change of method; sensitivity = "Beta(16, 4)" for under-reporting'
        + ("." if is_real else "; drift = true to let the misfit persist, which forecasts need.")
    )
    lines += comment(_ERRORS) * is_real
    sets, left_out, comments = _count_once(model, table, links, start)
    lines += [line for text in comments for line in comment(text)]
    for name, formula in sorted(links.items(), key=lambda link: link[1] is None)[:LISTED]:
        rows = table[table["series"] == name]
        entry: dict[str, Any] = {
            "model": formula or "FORMULA",
            **({"likelihood": "normal"} if "value" in set(rows["kind"]) else {}),
        }
        for place, names in enumerate(sets, 1):
            if name in names:
                entry |= {"likelihood": "dirichlet_multinomial"} | ({"set": str(place)} if sets[1:] else {})
        obstacle = _obstacle_to_drift(rows, entry) if is_real else ""
        entry |= _errors(rows) if is_real and not obstacle else {}
        about = f"{len(rows)} rows, {rows['first'].min():g} to {rows['last'].max():g}"
        about += ", overlapping windows" * has_overlap(rows) + ", no stated errors" * bool(rows["se"].isna().all())
        about += f"; no drift, as {obstacle}" * bool(obstacle)
        lines.append(f"{'' if formula and name not in left_out else '# '}{key(name)} = {toml(entry)}  # {about}")
    return lines


def _obstacle_to_drift(rows: pd.DataFrame, entry: Mapping[str, str]) -> str:
    """Say why a series cannot drift, if it cannot. Drift needs a normal likelihood."""
    if entry.get("likelihood") == "dirichlet_multinomial":
        return "categories that are fitted together cannot have it"
    if rows["group"].value_counts().max() > MAX_CORRELATED:
        return f"there are more than {MAX_CORRELATED} rows"
    if np.minimum(rows["cases"], rows["n"] - rows["cases"]).median() < _FEW_CASES:
        return "the counts are small"
    return ""


def _errors(rows: pd.DataFrame) -> dict[str, str | bool]:
    """Return the priors of a series' drift and further error. Only its first wave sets their scale.

    Log-normal priors keep both away from 0, which a few waves cannot rule out and no real survey has.
    """
    if "value" in set(rows["kind"]):
        return {"drift": True}
    share = np.clip(rows["value"][rows["last"] == rows["last"].min()].median(), 0.01, 0.99)
    # Like a sampling error, they shrink with the root of p(1 - p), and so grow in logits.
    to_logits = 2 / np.sqrt(share * (1 - share))
    extra = _EXTRA_ERROR if rows["se"].notna().all() else _WHOLE_ERROR
    return {
        "drift": lognormal(_DRIFT * to_logits, _ERROR_FACTOR),
        "extra_error": lognormal(extra * to_logits, _ERROR_FACTOR),
    }


def _count_once(
    model: Model, table: pd.DataFrame, links: Mapping[str, str | None], start: float
) -> tuple[list[tuple[str, ...]], set[str], list[str]]:
    """Return the sets of series to fit as exclusive categories, the series to leave out, and the reasons."""
    linked = {name: model.expression(formula) for name, formula in links.items() if formula}
    formulas, sets, left_out, comments = Formulas(model, linked, start), [], set(), []
    has_sizes = table["n_eff"].notna().groupby(table["series"]).all()
    for kind, names, inflation, is_certain in dependent_series(table, list(linked), formulas):
        if kind == "total":
            left_out.add(names[0])
            comments.append(f"{quoted(names[:1])} is left out: as the total of {quoted(names[1:])} it adds nothing.")
        elif kind == "categories" and is_certain:
            can_join = has_sizes[list(names)].all() and formulas.are_exclusive(names)
            if math.isinf(inflation) and not (can_join and formulas.add_up(names, None)):
                left_out.add(names[-1])
                comments.append(f"{quoted(names[-1:])} is left out: it is what remains after {quoted(names[:-1])}.")
                names = names[:-1]
            if can_join and names[1:]:
                sets.append(names)
                comments.append(f"{quoted(names)} are exclusive categories, so each wave is one observation.")
        elif is_certain and inflation >= TOLERATED:
            comments.append(f"{quoted(names[:1])} is a large part of {quoted(names[1:])}: better fit only one of them.")
    for names in whole_sets(table, formulas):
        joined = next((place for place, other in enumerate(sets) if {*other} <= {*names}), None)
        if joined is not None:
            sets[joined] = names
        elif has_sizes[list(names)].all() and not linked.keys() & names:
            sets.append(names)
        elif not linked.keys() >= {*names}:
            comments.append(
                f'{quoted(names)} add up to 100%: to fit several, give each likelihood = "dirichlet_multinomial", '
                "and no drift or extra_error."
            )
    return sets, left_out, comments
