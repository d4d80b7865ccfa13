"""The study: a model, a survey, how they are linked, and what is estimated."""

import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from drinkfit.errors import InputError, shorten, suggest
from drinkfit.inference.series import Series, read_series
from drinkfit.model.document import Document
from drinkfit.model.model import BUILTIN_MODELS, Model, load_model
from drinkfit.model.parser import NAME, normalise
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.solve.request import check_settings
from drinkfit.surveys.read import OPTIONS, read_survey
from drinkfit.surveys.survey import Survey

FORMAT = 1
MAX_OBSERVATIONS = 10_000
_KEYS = ("format", "name", "doc", "model", "preset", "data", "start", "observe", "priors", "fixed", "solver")
_SOLVER = {"rtol": 1e-6, "max_steps": 20_000}


class Study:
    """Everything that defines a posterior. The keywords are the entries of a study file.

    `model` may also be a Model, and `data` a Survey or a DataFrame.
    """

    name: str
    doc: str
    model: Model  # with the preset and the fixed values applied
    survey: Survey
    start: float
    series: tuple[Series, ...]
    priors: Mapping[str, Prior]  # of everything that is estimated
    solver: Mapping[str, Any]
    notes: tuple[str, ...]

    def __init__(self, **entries: Any) -> None:
        self._read(Document(entries, "Study(...)"), Path())

    def to_dict(self) -> dict[str, Any]:
        """Return the study in plain JSON types, with its model and data inside."""
        return {
            "format": FORMAT,
            "name": self.name,
            "doc": self.doc,
            "start": self.start,
            "observe": {series.name: dict(series.entry) for series in self.series},
            "priors": {name: prior.text for name, prior in self.priors.items()},
            "solver": dict(self.solver),
            "model": self.model.to_dict(),
            "data": self.survey.to_dict(),
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Study":
        """Restore a study from `to_dict`."""
        return cls(**{**record, "model": Model(**record["model"]), "data": Survey.from_dict(record["data"])})

    def __reduce__(self) -> tuple[Any, ...]:
        return Study.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {self.model.name}; estimates {', '.join(self.priors)}>"

    def _read(self, document: Document, folder: Path) -> None:
        if "states" in document.content:
            document.fail((), "this is a model, not a study. A study has model, data, [observe] and [priors].")
        if document.get(("format",), FORMAT) != FORMAT:
            document.fail(("format",), f"this drinkfit reads study format {FORMAT}. Upgrade drinkfit.")
        document.table((), _KEYS)
        self.model = _model(document, folder)
        self.name = document.string(("name",), f"Fit of {self.model.name}")
        self.doc = document.string(("doc",), "")
        self.survey = _survey(document, folder)
        self.solver = _solver(document)

        priors = _priors(document, self.model)
        if not document.table(("observe",)):
            document.fail((), 'nothing is observed. Add an [observe] table, such as prevalence = "D/N".')
        names = list(document.table(("observe",)))
        if len({name.strip().casefold() for name in names}) < len(names):
            document.fail(("observe",), "a series is named twice. Remove one.")
        self.series = tuple(read_series(document, name, self.model, self.survey, priors) for name in names)
        self.priors = MappingProxyType(priors)
        linked = [e for series in self.series for e in (series.prediction, series.spread)]
        used = {s.name for e in (*linked, *self.model.rhs, *self.model.initial) for s in e.free_symbols}
        for name in priors:
            if name not in used:
                hint = suggest(name, [other for other in self.model.parameters if other in used])
                document.fail(("priors", name), f"neither the model nor [observe] uses '{name}'. {hint}")
        if not priors:
            document.fail((), 'nothing is estimated. Add a [priors] table, such as beta = "LogNormal(0, 1)".')

        rows = pd.concat([series.rows for series in self.series], ignore_index=True)
        if len(rows) > MAX_OBSERVATIONS:
            document.fail(("data",), f"a fit takes at most {MAX_OBSERVATIONS:,} rows. Pool or trim them.")
        earliest = rows.loc[rows["first"].idxmin()]
        self.start = document.number(("start",)) if "start" in document.content else float(earliest["first"])
        if earliest["first"] < self.start:
            place = f"{self.survey.source}, line {earliest['line']}"
            document.fail(
                ("start",),
                f"time {earliest['first']:g} ({place}) lies before the start, {self.start:g}. "
                "Move start back, or remove the row.",
            )
        fitted = set(rows["series"])
        idle = [name for name in self.survey.table["series"].unique() if name not in fitted]
        self.notes = self.survey.notes + ((f"Series not fitted: {shorten(', '.join(idle))}.",) if idle else ())


StudyLike = Study | str | os.PathLike[str]


def load_study(study: StudyLike) -> Study:
    """Load a study file, with the model and the data that it names."""
    if isinstance(study, Study):
        return study
    loaded = Study.__new__(Study)
    loaded._read(Document.read(Path(study)), Path(study).parent)
    return loaded


def load_model_or_study(name: str) -> Model | Study:
    """Load a built-in model, a model file or a study file, whichever the name is."""
    is_study = name not in BUILTIN_MODELS and Path(name).suffix and "observe" in Document.read(Path(name)).content
    return load_study(name) if is_study else load_model(name)


def _path(document: Document, key: tuple[str, ...], folder: Path) -> Path:
    given = document.get(key)
    path = folder / (given if isinstance(given, os.PathLike) else document.string(key).replace("\\", "/"))
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        built_in = f" The built-in models are {', '.join(BUILTIN_MODELS)}." if key == ("model",) else ""
        document.fail(key, f"there is no file {shorten(path, 200)}. Paths count from the study's folder.{built_in}")
    return path


def _model(document: Document, folder: Path) -> Model:
    given = document.get(("model",))
    model = load_model(
        given if isinstance(given, Model) or given in BUILTIN_MODELS else _path(document, ("model",), folder)
    )
    preset = document.string(("preset",)) if "preset" in document.content else None
    if preset is not None and preset not in model.presets:
        document.fail(("preset",), f"{model.name} has no such preset. {suggest(preset, model.presets)}")
    known = [*model.parameters, *model.states]
    fixed = {name: document.number(("fixed", name)) for name in document.table(("fixed",))}
    for name in fixed:
        if normalise(name) not in known:
            document.fail(("fixed", name), f"{model.name} has no such parameter. {suggest(name, known)}")
    return model.with_values(fixed, preset=preset)


def _survey(document: Document, folder: Path) -> Survey:
    given = document.get(("data",))
    if isinstance(given, Survey):
        return given
    if isinstance(given, pd.DataFrame):
        return read_survey(given)
    if not isinstance(given, Mapping):
        return read_survey(_path(document, ("data",), folder))
    options = {key: value for key, value in document.table(("data",), ("file", *OPTIONS)).items() if key != "file"}
    if "encoding" in options:
        document.string(("data", "encoding"))
    return read_survey(_path(document, ("data", "file"), folder), **options)


def _solver(document: Document) -> Mapping[str, Any]:
    table = document.table(("solver",), ("rtol", "atol", "max_steps"))
    settings: dict[str, Any] = _SOLVER | {key: document.number(("solver", key)) for key in table}
    settings["max_steps"] = int(settings["max_steps"])
    try:
        check_settings(settings["rtol"], settings.get("atol"), settings["max_steps"])
    except InputError as error:
        document.fail(("solver",), str(error))
    return MappingProxyType(settings)


def _priors(document: Document, model: Model) -> dict[str, Prior]:
    fixed = {normalise(name) for name in document.table(("fixed",))}
    if "priors" not in document.content:
        used = {s.name for e in (*model.rhs, *model.initial) for s in e.free_symbols}
        return {name: prior for name, prior in model.priors.items() if name in used - fixed}
    priors = {}
    for given in document.table(("priors",)):
        key, name = ("priors", given), normalise(given)
        text = document.get(key)
        if not isinstance(text, str):
            document.fail(key, 'a prior is text, such as "LogNormal(mu=0, sigma=1)". Put numbers under [fixed].')
        if name in fixed:
            document.fail(key, f"'{name}' is also under [fixed]. Keep one of the two.")
        if name in model.states:
            document.fail(key, f"'{name}' is a state. Make its initial value a parameter, and give that the prior.")
        taken = ("t", "chain", "draw", *model.written, *model.observables)
        if name in taken or not NAME.fullmatch(name):
            document.fail(key, f"'{shorten(name, 40)}' cannot be estimated. {suggest(name, model.parameters)}")
        if text == "default" and name not in model.priors:
            document.fail(key, f"{model.name} has no default prior for '{name}'. Write one out.")
        with document.at(key):
            priors[name] = model.priors[name] if text == "default" else parse_prior(text)
    return priors
