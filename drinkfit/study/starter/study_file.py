"""The text of a starter study."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, warn
from drinkfit.model.model import BUILTIN_MODELS, Model, load_model
from drinkfit.model.parser import normalise
from drinkfit.model.priors import parse_prior
from drinkfit.study.cautions.double_counting import total_groups
from drinkfit.study.cautions.timescales import on_demography, on_units
from drinkfit.study.clock import clock_for, mismatch, with_time_unit
from drinkfit.study.starter.assumptions import BASIS, FOR_PEOPLE, Assumptions, demography
from drinkfit.study.starter.observe import links_of, observe_table
from drinkfit.study.starter.toml_text import LISTED, comment, key, toml
from drinkfit.surveys.account import quoted
from drinkfit.surveys.read import read_survey
from drinkfit.surveys.time_units import DATES, iso_text, moment_of


def starter_study(
    model: str | os.PathLike[str],
    data: str | os.PathLike[str],
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    folder: str | os.PathLike[str] = ".",
    preset: str | None = None,
    values: Mapping[str, float | str] | None = None,
    published: bool = False,
    **options: Any,
) -> str:
    """Write a commented study to start from, given a model and a survey file.

    For a survey over calendar years, drift is on, and a built-in model gets yearly rates of entry and death and priors
    that suit adults. A total is left out beside its own parts, and exclusive categories are fitted together. Lifetimes
    and growth that do not suit the calendar draw a warning, which is also written into the study.

    Args:
        model: A built-in model's name, or a model file.
        data: The survey file.
        observe: A formula for each series' name, or texts such as "binge=A/N". A series that is left out is linked to
            the observable of its name, if there is one, and is otherwise left as a comment.
        folder: Where the study is to be saved. Its paths count from there.
        preset: One of the model's presets. A rate that it sets to 0 is not estimated.
        values: Values to fix in the place of the model's.
        published: Whether to keep the model's own values and priors, and leave drift off. That is always done for a
            survey that `synth` saved.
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

    is_synthetic = Path(data).with_suffix(".truth.json").is_file()
    is_real = clock.years is not None and clock.origin is None and not (published or is_synthetic)
    suited = FOR_PEOPLE.get(model) if is_real and isinstance(model, str) else None
    fixed = {normalise(name): loaded.parameters.get(normalise(name), value) for name, value in (values or {}).items()}
    of_preset = loaded.presets[preset] if preset else {}
    assumed = demography(loaded, suited, {*fixed, *of_preset}) if suited else {}
    loaded = loaded.with_values(assumed)
    # Initial shares of 0 are only where the preset starts, but a rate of 0 is a flow that it leaves out.
    switched_off = [name for name, value in of_preset.items() if value == 0 and _is_in(name, loaded.rhs)]
    estimated, priors = _priors(loaded, suited, {*fixed, *assumed, *switched_off})
    parsed = {name: parse_prior(text) for name, text in estimated.items()}
    remarks = [
        *(() if suited else on_units(loaded, survey, clock, times)),
        *on_demography(loaded, parsed, clock, start),
    ]
    lines = comment("A starter study. Check each assumption, then run: drinkfit fit THIS-FILE --out run")
    for caution in survey.cautions:
        lines += comment(f"Warning: {caution}")
    for remark in remarks:
        lines += comment("Warning: " * remark.is_caution + remark.text)
        if remark.is_caution:
            warn(remark.text)
    source, is_dated = _relative(data, folder), survey.time_unit == DATES
    lines += [
        *['doc = "The data are synthetic."'] * is_synthetic,
        f"model = {toml(model if model in BUILTIN_MODELS else _relative(model, folder))}",
        *([f"preset = {toml(preset)}"] if preset else []),
        *['time_unit = "year"  # of the rates below'] * bool(suited and not loaded.time_unit),
        f"data = {toml({'file': source, **options} if options else source)}",
        f"start = {toml(iso_text(moment_of(first)) if is_dated else first).removesuffix('.0')}"
        "  # when the initial values hold",
    ]
    links = links_of(loaded, table, observe or {})
    lines += [*observe_table(loaded, table, links, start, is_real), *priors, *_fixed(loaded, fixed, assumed, estimated)]
    rate = next((name for name in estimated if _is_in(name, loaded.rhs)), "beta")
    middle = toml(clock.written(round((start + times["last"].max()) / 2)))
    lines += ["", "# [time_varying]", f"# {key(rate)} = {{ trend = true }}  # or {{ steps = [{middle}] }}"]
    if len(groups) > 1:
        initial = [name for name in estimated if _is_in(name, loaded.initial)]
        lines += _groups(groups, kept, [*dict.fromkeys([rate] * bool(estimated) + initial)])
    return "\n".join(lines) + "\n"


def _is_in(name: str, expressions: Sequence[Any]) -> bool:
    return any(name in map(str, expression.free_symbols) for expression in expressions)


def _described(model: Model, name: str, value: object) -> str:
    doc = " ".join(model.describe(name).split())
    return f"{key(name)} = {toml(value)}" + f"  # {doc}" * bool(doc)


def _priors(model: Model, suited: Assumptions | None, fixed: set[str]) -> tuple[dict[str, str], list[str]]:
    """Return the prior of each parameter that is estimated, and the lines of [priors]."""
    lines = ["", "[priors]  # what is estimated; drinkfit identify says what these data can determine"]
    lines += comment(BASIS) * bool(suited)
    known = {name: prior.text for name, prior in model.priors.items()} | (suited.priors if suited else {})
    estimated = {}
    for name, value in model.parameters.items():
        if name not in fixed and _is_in(name, (*model.rhs, *model.initial)) and (name in known or value > 0):
            text = known.get(name) or f"LogNormal(mu=log({value:.6g}), sigma=1)"
            if name in known or not known:
                estimated[name] = text
            if name in estimated or not suited:
                lines.append("# " * (name not in estimated) + _described(model, name, text))
    return estimated, lines


def _fixed(
    model: Model, given: Mapping[str, float | str], assumed: Mapping[str, float], estimated: Mapping[str, str]
) -> list[str]:
    lines = ["", "[fixed]  # values that replace the model's"]
    lines += [f"{key(name)} = {toml(value)}" for name, value in given.items()]
    if assumed:
        lines += comment(
            "Round assumptions for adults, by the year: newcomers replace those who die of other causes. For an age "
            "group, raise both entry and death to 1 over the years that it spans."
        )
        lines += [_described(model, name, value) for name, value in assumed.items()]
    rest = [name for name in model.parameters if name not in {*given, *assumed, *estimated}]
    lines += ["# As the model has them:"] * bool(rest)
    return lines + ["# " + _described(model, name, float(f"{model.parameters[name]:.12g}")) for name in rest]


def _groups(groups: list[str], kept: list[str], own: list[str]) -> list[str]:
    lines = ["", "[groups]  # fitted together; a parameter that is not listed here is shared"]
    if kept == groups:
        lines += comment("Leave out any total that repeats the other groups' people.")
        lines += [f"# only = {toml(groups[:LISTED])}"]
    else:
        lines += comment(f"Left out, so as not to count people twice: {quoted(g for g in groups if g not in kept)}.")
        lines += [f"only = {toml(kept)}"]
    return [
        *lines,
        f"{'pooled' if len(kept) > 4 else 'separate'} = {toml(own)}  # pooled suits many groups, separate a few",
    ]


def _relative(path: str | os.PathLike[str], folder: str | os.PathLike[str]) -> str:
    try:
        return Path(os.path.relpath(Path(path).resolve(), Path(folder).resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(path).resolve().as_posix()
