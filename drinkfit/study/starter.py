"""A commented study file to start from, given a model and a survey."""

import json
import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.model.display import as_text
from drinkfit.model.model import BUILTIN_MODELS, Model, load_model
from drinkfit.model.parser import ExpressionError
from drinkfit.model.priors import parse_prior
from drinkfit.study.cautions.double_counting import TOLERATED, Formulas, dependent_series, total_groups, whole_sets
from drinkfit.study.cautions.timescales import on_demography, on_units
from drinkfit.study.clock import clock_for, mismatch, with_time_unit
from drinkfit.study.correlation import has_overlap
from drinkfit.surveys.account import quoted
from drinkfit.surveys.read import read_survey
from drinkfit.surveys.time_units import DATES, iso_text, moment_of

_LISTED = 30


def starter_study(
    model: str | os.PathLike[str],
    data: str | os.PathLike[str],
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    folder: str | os.PathLike[str] = ".",
    preset: str | None = None,
    values: Mapping[str, float | str] | None = None,
    **options: Any,
) -> str:
    """Write a commented study to start from, given a model and a survey file.

    A total is left out beside its own parts, and exclusive categories are fitted together. Lifetimes and growth that
    do not suit the calendar draw a warning, which is also written into the study.

    Args:
        model: A built-in model's name, or a model file.
        data: The survey file.
        observe: A formula for each series' name, or texts such as "binge=A/N". A series that is left out is linked to
            the observable of its name, if there is one, and is otherwise left as a comment.
        folder: Where the study is to be saved. Its paths count from there.
        preset: One of the model's presets.
        values: Values to fix in the place of the model's.
        **options: Those of `read_survey`.

    Returns:
        The text of the study file.
    """
    loaded, survey = (
        with_time_unit(load_model(model, preset=preset, values=values), preset),
        read_survey(data, **options),
    )
    if problem := mismatch(loaded, survey):
        raise InputError(problem[0].upper() + problem[1:])
    groups, totals = list(survey.table["group"].unique()), total_groups(survey.table)
    kept = [name for name in groups if name not in totals]
    if totals and len(kept) < 2:  # a total tells more than one of its parts
        kept = list(totals)[:1]
    table = survey.table[survey.table["group"].isin(kept)]
    clock, first = clock_for(loaded, survey, table), float(table["first"].min())
    start, times = 0.0 if clock.origin else first, clock.converted(table)

    fixed = {name: loaded.parameters.get(name, value) for name, value in (values or {}).items()}
    estimated, priors = _priors(loaded, fixed)
    parsed = {name: parse_prior(text) for name, text in estimated.items()}
    remarks = [*on_units(loaded, survey, clock, times), *on_demography(loaded, parsed, clock, start)]
    lines = _comment("A starter study. Check each assumption, then run: drinkfit fit THIS-FILE --out run")
    for remark in remarks:
        lines += _comment("Warning: " * remark.is_caution + remark.text)
        if remark.is_caution:
            warn(remark.text)
    source, is_dated = _relative(data, folder), survey.time_unit == DATES
    lines += [
        *['doc = "The data are synthetic."'] * Path(data).with_suffix(".truth.json").is_file(),
        f"model = {_toml(model if model in BUILTIN_MODELS else _relative(model, folder))}",
        *([f"preset = {_toml(preset)}"] if preset else []),
        f"data = {_toml({'file': source, **options} if options else source)}",
        f"start = {_toml(iso_text(moment_of(first)) if is_dated else first).removesuffix('.0')}"
        "  # when the initial values hold",
    ]
    links = _links(loaded, table, observe or {})
    lines += [*_observe(loaded, table, links, start), *priors, "", "[fixed]  # values that replace the model's"]
    lines += [f"{_key(name)} = {_toml(value)}" for name, value in fixed.items()]
    lines += [f"# {_key(k)} = {v:.12g}" for k, v in loaded.parameters.items() if k not in (*estimated, *fixed)]
    rate = next((name for name in estimated if any(name in map(str, e.free_symbols) for e in loaded.rhs)), "beta")
    middle = _toml(clock.written(round((start + times["last"].max()) / 2)))
    lines += ["", "# [time_varying]", f"# {_key(rate)} = {{ trend = true }}  # or {{ steps = [{middle}] }}"]
    if len(groups) > 1:
        initial = [name for name in estimated if any(name in map(str, e.free_symbols) for e in loaded.initial)]
        lines += _groups(groups, kept, [*dict.fromkeys([rate] * bool(estimated) + initial)])
    return "\n".join(lines) + "\n"


def _groups(groups: list[str], kept: list[str], own: list[str]) -> list[str]:
    lines = ["", "[groups]  # fitted together; a parameter that is not listed here is shared"]
    if kept == groups:
        lines += _comment("Leave out any total that repeats the other groups' people.")
        lines += [f"# only = {_toml(groups[:_LISTED])}"]
    else:
        lines += _comment(f"Left out, so as not to count people twice: {quoted(g for g in groups if g not in kept)}.")
        lines += [f"only = {_toml(kept)}"]
    return [
        *lines,
        f"{'pooled' if len(kept) > 4 else 'separate'} = {_toml(own)}  # pooled suits many groups, separate a few",
    ]


def _links(model: Model, table: pd.DataFrame, observe: Mapping[str, str] | Sequence[str]) -> dict[str, str | None]:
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


def _observe(model: Model, table: pd.DataFrame, links: Mapping[str, str | None], start: float) -> list[str]:
    choices = "; ".join(f"{name} ({model.describe(name)})".removesuffix(" ()") for name in model.observables)
    lines = ["", "[observe]  # a series of the data, and what the model predicts for it"]
    lines += _comment(
        f"Formulas use the states {', '.join(model.states)}; the population is {as_text(model.people)}. "
        f"Observables: {choices or 'none'}."
    )
    lines += _comment(
        'Options: breaks = [2011] for a change of method; sensitivity = "Beta(16, 4)" for under-reporting; '
        "drift = true to let the misfit persist, which forecasts need."
    )
    sets, left_out, comments = _count_once(model, table, links, start)
    lines += [line for comment in comments for line in _comment(comment)]
    for name, formula in sorted(links.items(), key=lambda link: link[1] is None)[:_LISTED]:
        rows = table[table["series"] == name]
        entry = {"model": formula or "FORMULA", **({"likelihood": "normal"} if "value" in set(rows["kind"]) else {})}
        for place, names in enumerate(sets, 1):
            if name in names:
                entry |= {"likelihood": "dirichlet_multinomial"} | ({"set": str(place)} if sets[1:] else {})
        about = f"{len(rows)} rows, {rows['first'].min():g} to {rows['last'].max():g}"
        about += ", overlapping windows" * has_overlap(rows) + ", no stated errors" * bool(rows["se"].isna().all())
        lines.append(f"{'' if formula and name not in left_out else '# '}{_key(name)} = {_toml(entry)}  # {about}")
    return lines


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
                f'{quoted(names)} add up to 100%: to fit several, give each likelihood = "dirichlet_multinomial".'
            )
    return sets, left_out, comments


def _priors(model: Model, fixed: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    lines = ["", "[priors]  # what is estimated; drinkfit identify says what these data can determine"]
    estimated: dict[str, str] = {}
    used = {s.name for e in (*model.rhs, *model.initial) for s in e.free_symbols} - set(fixed)
    for name, value in model.parameters.items():
        if name in used and (name in model.priors or value > 0):
            text = model.priors[name].text if name in model.priors else f"LogNormal(mu=log({value:.6g}), sigma=1)"
            is_estimated = name in model.priors or not model.priors
            estimated |= {name: text} if is_estimated else {}
            doc = " ".join(model.describe(name).split())
            lines.append(f"{'' if is_estimated else '# '}{_key(name)} = {_toml(text)}" + f"  # {doc}" * bool(doc))
    return estimated, lines


def _relative(path: str | os.PathLike[str], folder: str | os.PathLike[str]) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), Path(folder).resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(path).resolve().as_posix()


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", text), 110)]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
