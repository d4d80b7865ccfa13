"""A study's [observe] table, with an entry for each stratum or set of strata that the survey reports."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, combinations
from typing import Any

import pandas as pd

from drinkfit.base.errors import shorten
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model
from drinkfit.model.parser import NAME, ExpressionError, join_name, names_in, normalise, split_name
from drinkfit.model.strata.formulas import is_count, read_formula
from drinkfit.model.strata.levels import Strata
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.measurement import is_prior, own_name
from drinkfit.study.series import Series
from drinkfit.study.strata.rows import WAVE, Piece, levels_of, sort_rows
from drinkfit.surveys.distributions import LIKELIHOODS, find_likelihood
from drinkfit.surveys.survey import Survey

_EXPLICIT = re.compile(r"\[|(?<!\w)(?:total|mean)\s*\(")  # what makes a formula say whom it is about


def observe_by_stratum(
    document: Document, model: Model, strata: Strata, survey: Survey
) -> tuple[dict[str, Any], Survey]:
    """Return the entries of [observe], and the survey with a series for each of them."""
    formulas = {name: _formula(document, model, name) for name in document.table(("observe",))}
    pieces, survey = sort_rows(document, strata, survey, {k: bool(_EXPLICIT.search(x)) for k, x in formulas.items()})
    rows = pd.concat([survey.table, survey.censored])
    shares, entries, seen = set(rows["series"][rows["kind"] != "value"]), {}, set()
    for piece in pieces:
        key = ("observe", piece.entry)
        entry = entries[piece.name] = {} if isinstance(document.get(key), str) else dict(document.table(key))
        text = formulas[piece.entry]
        with document.at(key):
            if piece.name in shares or entry.get("exposure") or entry.get("per"):
                text = _as_share(model, strata, text, piece.levels)
        entry["flow" if "flow" in entry else "model"] = _within(text, piece.levels)
        entry.pop("group", None)
        entry |= _options(piece, entry, is_first=piece.entry not in seen)
        seen.add(piece.entry)
    return entries, survey


def _formula(document: Document, model: Model, name: str) -> str:
    key: Key = ("observe", name)
    stem = levels_of(name, model.strata)[0]
    if not isinstance(document.get(key), str):
        key = (*key, "flow" if "flow" in document.table(key) else "model")
    text = document.string(key, stem if stem in model.observables else None)
    with suppress(ExpressionError):  # a flow; or a fault, which is reported when the series is read
        text = model.plain(text, [normalise(name) for name in document.table(("priors",))])
    return normalise(text)


def _options(piece: Piece, entry: dict[str, Any], is_first: bool) -> dict[str, Any]:
    """Return the options that differ between an entry's pieces."""
    options = {"group": piece.group} if piece.group else {}
    likelihood, label = find_likelihood(str(entry.get("likelihood", "")), LIKELIHOODS), entry.get("set", "")
    if likelihood and likelihood.by_wave and piece.levels and isinstance(label, str):
        options["set"] = join_name(label.partition("[")[0], piece.levels)  # each stratum is a sample of its own
    for option in ("sensitivity", "specificity"):  # a question is answered alike in every stratum
        if not is_first and is_prior(entry.get(option)):
            options[option] = own_name(option, piece.stem)
    return options


def _within(text: str, levels: tuple[str, ...]) -> str:
    """Return a formula or a flow for the strata that have some levels."""
    if "->" in text or "→" in text:
        return NAME.sub(lambda end: end[0] if "[" in end[0] else join_name(end[0], levels), text)
    index = join_name("", levels)
    if not levels or (text.endswith(index) and _is_one_term(text.removesuffix(index))):
        return text
    return f"{text}{index}" if _is_one_term(text) and "[" not in text else f"({text}){index}"


def _is_one_term(text: str) -> bool:
    """Whether a formula is one name, one call or in one pair of brackets, so that levels can follow it."""
    head, bracket, rest = text.partition("(")
    depths = list(accumulate((c == "(") - (c == ")") for c in bracket + rest))
    return bool((not head or NAME.fullmatch(head)) and all(depths[:-1]) and text.endswith(")" * bool(bracket)))


def _as_share(model: Model, strata: Strata, text: str, levels: tuple[str, ...]) -> str:
    """Return the formula of a share. A sum of states is one where each stratum's states are shares themselves."""
    if "->" in text or "→" in text or _EXPLICIT.search(text):
        return text
    formula = read_formula(text, {split_name(name)[0] for name in names_in(text)} - {"t", "pi"}, strata)
    if len(strata.all) == 1 or not is_count(formula, strata.counts, strata.sizes):
        return text
    everyone = model.function([model.people])(0.0, model.initial_state(), model.vector())[0]
    are_shares_of_everyone = abs(everyone - 1) < 0.1 and not strata.scales_rates
    if are_shares_of_everyone and not levels:
        return text
    if are_shares_of_everyone or strata.ageing or (strata.scale and not strata.scales_rates):
        raise ExpressionError(
            f"the rows are shares, but {shorten(text, 40)} is a number of people, and a stratum's population is not 1. "
            f"Divide by it, as in ({shorten(text, 40)})/({shorten(strata.people, 60)})."
        )
    return f"mean({text})"


def on_strata(model: Model, series: Sequence[Series]) -> Iterator[Remark]:
    """Say how the model was stratified, and warn where the same people are still in two rows."""
    if not (strata := model.strata):
        return
    yield from (Remark(note, False) for note in strata.notes)
    named = [(one, *levels_of(one.name, strata)) for one in series]
    spanning = [
        one.name
        for one, _, levels in named
        if len(strata.select(levels)) > 1 and "[" not in one.entry["model"].replace(join_name("", levels), "")
    ]
    if spanning:
        weights = "their populations" if strata.scale else "their sizes in the model, as no population is given"
        yield Remark(f"These are totals of strata, weighted by {weights}: {shorten(', '.join(spanning))}.", False)
    shared = [
        f"{a.name} and {b.name}"
        for (a, stem, own), (b, other, its) in combinations(named, 2)
        if stem == other and {*strata.select(own)} & {*strata.select(its)} and len(a.rows[WAVE].merge(b.rows[WAVE]))
    ]
    if shared:
        yield Remark(
            f"These series hold some of the same people in the same waves: {shorten('; '.join(shared), 200)}. Neither "
            "is a total of others, so both are fitted, which makes the intervals too narrow. To leave a group out, "
            'write groups = { "NAME" = [] } in its [strata] table.'
        )
