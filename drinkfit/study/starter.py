"""A commented study file to start from, given a model and a survey."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.model import BUILTIN_MODELS, Model, load_model
from drinkfit.model.parser import ExpressionError
from drinkfit.study.correlation import has_overlap
from drinkfit.surveys.read import read_survey

_LISTED = 30


def starter_study(
    model: str | os.PathLike[str],
    data: str | os.PathLike[str],
    *,
    observe: Mapping[str, str] | None = None,
    folder: str | os.PathLike[str] = ".",
    preset: str | None = None,
    values: Mapping[str, float | str] | None = None,
    **options: Any,
) -> str:
    """Return the text of a study file that is to be saved in `folder`.

    `observe` maps series to formulas. A series that it leaves out is linked to the observable of its name, if there
    is one, and is otherwise left as a comment. `options` are those of `read_survey`.
    """
    loaded, table = load_model(model, preset=preset, values=values), read_survey(data, **options).table
    source = _toml(_relative(data, folder))
    lines = [
        *_comment("A starter study. Check each assumption, then run: drinkfit fit THIS-FILE --out run"),
        *['doc = "The data are synthetic."'] * Path(data).with_suffix(".truth.json").is_file(),
        f"model = {_toml(model if model in BUILTIN_MODELS else _relative(model, folder))}",
        *([f"preset = {_toml(preset)}"] if preset else []),
        f"data = {_toml({'file': _relative(data, folder), **options}) if options else source}",
        f"start = {table['first'].min():.12g}  # when the initial values hold",
    ]
    links = _links(loaded, table, observe or {})
    fixed = {name: loaded.parameters.get(name, value) for name, value in (values or {}).items()}
    estimated, priors = _priors(loaded, fixed)
    rate = next((name for name in estimated if any(name in map(str, e.free_symbols) for e in loaded.rhs)), "beta")
    lines += [*_observe(loaded, table, links), *priors, "", "[fixed]  # values that replace the model's"]
    lines += [f"{_key(name)} = {_toml(value)}" for name, value in fixed.items()]
    lines += [f"# {_key(k)} = {v:.12g}" for k, v in loaded.parameters.items() if k not in (*estimated, *fixed)]
    middle = round((table["first"].min() + table["last"].max()) / 2)
    lines += ["", "# [time_varying]", f"# {_key(rate)} = {{ trend = true }}  # or {{ steps = [{middle}] }}"]
    groups = list(table["group"].unique())
    if len(groups) > 1:
        initial = [name for name in estimated if any(name in map(str, e.free_symbols) for e in loaded.initial)]
        lines += ["", "[groups]  # fitted together; a parameter that is not listed here is shared"]
        lines += _comment("Leave out any total that repeats the other groups' people.")
        lines += [f"# only = {_toml(groups[:_LISTED])}"]
        own = _toml([*dict.fromkeys([rate] * bool(estimated) + initial)])
        lines += [f"{'pooled' if len(groups) > 4 else 'separate'} = {own}  # pooled suits many groups, separate a few"]
    return "\n".join(lines) + "\n"


def _links(model: Model, table: pd.DataFrame, observe: Mapping[str, str]) -> dict[str, str | None]:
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


def _observe(model: Model, table: pd.DataFrame, links: Mapping[str, str | None]) -> list[str]:
    choices = "; ".join(f"{name} ({model.describe(name)})".removesuffix(" ()") for name in model.observables)
    lines = ["", "[observe]  # a series of the data, and what the model predicts for it"]
    lines += _comment(f"Formulas use the states {', '.join(model.states)}. Observables: {choices or 'none'}.")
    lines += _comment(
        'Options: breaks = [2011] for a change of method; sensitivity = "Beta(16, 4)" for under-reporting; '
        "drift = true to let the misfit persist, which forecasts need."
    )
    totals = table.groupby(["group", "first", "last"])["value"].sum()
    if len(links) > 1 and (abs(totals - 1) <= 0.005 * len(links) + 1e-9).all():
        lines += _comment('These series add up to 100%: give each likelihood = "dirichlet_multinomial".')
    for name, formula in sorted(links.items(), key=lambda link: link[1] is None)[:_LISTED]:
        rows = table[table["series"] == name]
        entry = {"model": formula or "FORMULA", **({"likelihood": "normal"} if "value" in set(rows["kind"]) else {})}
        about = f"{len(rows)} rows, {rows['first'].min():g} to {rows['last'].max():g}"
        about += ", overlapping windows" * has_overlap(rows) + ", no stated errors" * bool(rows["se"].isna().all())
        lines.append(f"{'' if formula else '# '}{_key(name)} = {_toml(entry)}  # {about}")
    return lines


def _priors(model: Model, fixed: Iterable[str]) -> tuple[list[str], list[str]]:
    lines, estimated = ["", "[priors]  # what is estimated; drinkfit identify says what these data can determine"], []
    used = {s.name for e in (*model.rhs, *model.initial) for s in e.free_symbols} - set(fixed)
    for name, value in model.parameters.items():
        if name in used and (name in model.priors or value > 0):
            text = model.priors[name].text if name in model.priors else f"LogNormal(mu=log({value:.6g}), sigma=1)"
            is_estimated = name in model.priors or not model.priors
            estimated += [name] * is_estimated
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
