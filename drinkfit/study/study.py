"""The study: a model, a survey, how they are linked, and what is estimated."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.base.files import read_text
from drinkfit.base.notebook import panel
from drinkfit.base.readers import STUDY_READERS, reader_of
from drinkfit.model.document import Document
from drinkfit.model.model import BUILTIN_MODELS, Model, load_with_inputs
from drinkfit.model.parser import NAME, normalise
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.solve.request import check_settings
from drinkfit.study.categories import join_categories
from drinkfit.study.cautions.double_counting import on_double_counting
from drinkfit.study.cautions.evidence import on_events, on_outside, on_walls
from drinkfit.study.cautions.remarks import Remark
from drinkfit.study.cautions.timescales import on_demography, on_units
from drinkfit.study.cautions.unused import on_columns, on_survey
from drinkfit.study.clock import Clock, read_clock, with_time_unit
from drinkfit.study.evidence.constraints import (
    Constraint,
    Dirichlet,
    check_dirichlet,
    names_listed,
    read_constraints,
    read_dirichlet,
)
from drinkfit.study.evidence.equilibration import read_rest
from drinkfit.study.evidence.limits import Limits
from drinkfit.study.evidence.outside import evidence_entries, read_evidence
from drinkfit.study.evidence.steady import Rest
from drinkfit.study.evidence.totals import read_period
from drinkfit.study.groups import Groups, choose_groups, read_groups, spread_name
from drinkfit.study.inputs import on_clock, on_inputs, supplied_inputs
from drinkfit.study.scenarios import read_projection, read_scenarios
from drinkfit.study.series import Series, read_series, select_rows, usable_rows
from drinkfit.study.strata.expand import expand_study
from drinkfit.study.strata.observations import on_strata
from drinkfit.study.time_varying import Varying, read_varying
from drinkfit.study.valuation import read_appraisal
from drinkfit.surveys.read import OPTIONS, read_survey
from drinkfit.surveys.survey import Survey
from drinkfit.surveys.time_units import DAYS, unit_named

FORMAT = 3
MAX_OBSERVATIONS = 10_000
MAX_RECORD_BYTES = 200_000_000
_TABLES = (
    "observe",
    "evidence",
    "equilibrate",
    "inputs",
    "strata",
    "priors",
    "fixed",
    "time_varying",
    "groups",
    "solver",
    "scenarios",
    "projection",
    "appraisal",
)
_LISTS = ("constraints", "log_scale")
_KEYS = ("format", "name", "doc", "model", "preset", "time_unit", "data", "start", "initial", *_LISTS, *_TABLES)
_SOLVER = {"rtol": 1e-6, "max_steps": 20_000}


class Study:
    """Everything that defines a posterior: a model, a survey, how they are linked, and what is estimated.

    Args:
        **entries: The entries of a study file, such as `model`, `data`, `observe` and `priors`. `model` may also be a
            Model, and `data` a Survey or a DataFrame.

    Attributes:
        name: The title of its report.
        doc: What it assumes, in its author's words.
        model: The model, with the preset, the fixed values and the time-varying rates applied.
        survey: The data, as they were read.
        clock: How dates become the model's time: `clock.time("2021-03-01")` converts one.
        start: When the initial values hold, in the model's time.
        steady: With `initial = "steady"` or [equilibrate], the equilibrium at which the model starts; otherwise None.
        series: Each observed series, with its formula, likelihood and rows; then one for each entry of [evidence].
        priors: The prior of everything that is estimated. For a share with a joint prior it is the marginal one.
        log_scale: The parameters of whose logarithms `estimate` finds the posterior's mode.
        joints: The Dirichlet priors.
        constraints: The inequalities to which the prior is confined.
        varying: The rates that vary in time.
        groups: The groups that are fitted together, and the parameters that differ between them.
        scenarios: The changes to project, by name.
        projection: Keywords of `project`.
        appraisal: The entries of [appraisal], which are keywords of `appraise`.
        solver: The solver's tolerances and step limit.
        path: The file that it was loaded from, as that was given.

    Examples:
        >>> import drinkfit
        >>> data = drinkfit.synth("sanchez2007", "0:20:2", observe="prevalence", seed=1)
        >>> study = drinkfit.Study(model="sanchez2007", data=data, observe={"prevalence": "D/N"}, fixed={"rho": 0.1})
        >>> list(study.priors), study.cautions
        (['beta', 'phi', 'd0'], ())
    """

    name: str
    doc: str
    model: Model
    survey: Survey
    clock: Clock
    start: float
    steady: Rest | None
    series: tuple[Series, ...]
    priors: Mapping[str, Prior]
    log_scale: tuple[str, ...]
    joints: tuple[Dirichlet, ...]
    constraints: tuple[Constraint, ...]
    varying: Varying
    groups: Groups
    scenarios: Mapping[str, Any]
    projection: Mapping[str, Any]
    appraisal: Mapping[str, Any]
    solver: Mapping[str, Any]
    path: str | None = None

    def __init__(self, **entries: Any) -> None:
        self._read(Document(entries, "Study(...)"), Path())

    @property
    def table(self) -> pd.DataFrame:
        """What is estimated: `parameter, prior`."""
        return pd.DataFrame({"parameter": list(self.priors), "prior": [prior.text for prior in self.priors.values()]})

    @property
    def surveyed(self) -> tuple[Series, ...]:
        """The series of [observe], without the outside estimates."""
        return tuple(series for series in self.series if not series.outside)

    @cached_property
    def limits(self) -> Limits:
        """Each estimated parameter's range, given the others."""
        shares = [Constraint(joint.text, joint.rest) for joint in self.joints]
        return Limits(self.model, self.priors, self.groups, [*shares, *self.constraints])

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and which data are left out or altered. The cautions are among them."""
        return tuple(remark.text for remark in self._remarks)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Those of the notes that may make the results wrong. A fit warns of them."""
        return tuple(remark.text for remark in self._remarks if remark.is_caution)

    @cached_property
    def _remarks(self) -> tuple[Remark, ...]:
        surveyed = self.surveyed
        return (
            *on_survey(self.survey, surveyed),
            *(remark for series in surveyed for remark in (*on_columns(series), *on_events(self.model, series))),
            *(remark for series in self.series if series.outside for remark in on_outside(series)),
            *on_walls(self.limits.walls if self.constraints else ()),
            *on_double_counting(self.model, surveyed, self.survey.table, self.start),
            *on_units(self.model, self.survey, self.clock, pd.concat([series.rows for series in surveyed])),
            *(Remark(note, False) for note in (self.steady.notes() if self.steady else ())),
            *on_strata(self.model, surveyed),
            *on_inputs(self.model, self.series, self.start),
            *on_demography(self.model, self.priors, self.clock, self.start),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the study in plain JSON types, with its model and data inside."""
        return self.entries() | {"model": self._declared.to_dict(), "data": self.survey.to_dict()}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Study":
        """Return the study that `to_dict` recorded, as it was fitted then.

        Args:
            record: The result of `to_dict`, as written by any version.
        """
        entries = {**record, "model": Model(**record["model"]), "data": Survey.from_dict(record["data"])}
        if record["format"] == 1:  # such a study was fitted with its windows independent
            entries["observe"] = {name: {**entry, "overlap": False} for name, entry in record["observe"].items()}
        if record["format"] in (1, 2):
            entries["observe"] = _without_stated_errors(entries["observe"], entries["data"])
            entries["time_unit"] = entries["model"].time_unit  # whatever its preset says
        return cls(**entries)

    def entries(self) -> dict[str, Any]:
        """Return the keywords that build this study, with every default filled in."""
        fixed = {name: self.model.parameters[name] for name in self.varying.added if name not in self.priors}
        joint = {name: (", ".join(one.names), one.text) for one in self.joints for name in one.names}
        optional = {
            **(self.steady.entries() if self.steady else {}),
            "log_scale": list(self.log_scale),
            "constraints": list(dict.fromkeys(constraint.text for constraint in self.constraints)),
            "evidence": evidence_entries(self.series),
            "inputs": dict(self._inputs),
            "appraisal": dict(self.appraisal),
        }
        return {
            "format": FORMAT,
            "name": self.name,
            "doc": self.doc,
            "time_unit": self.model.time_unit,
            "start": self.clock.written(self.start),
            **{key: value for key, value in optional.items() if value},
            "observe": {series.name: dict(series.entry) for series in self.surveyed},
            "priors": dict(joint.get(name, (name, prior.text)) for name, prior in self.priors.items()),
            "fixed": fixed,
            "time_varying": {name: dict(entry) for name, entry in self.varying.entries.items()},
            **({"groups": self.groups.entry()} if self.groups.names else {}),
            "solver": dict(self.solver),
            "scenarios": dict(self._written_scenarios),
            "projection": {k: self.clock.written(v) if k == "until" else v for k, v in self.projection.items()},
            "model": self._declared,
            "data": self.survey,
        }

    def replace(self, **entries: Any) -> "Study":
        """Return the study with some entries replaced, such as `data` or `observe`.

        Unless `priors` is among them, priors that nothing uses any more are dropped.

        Args:
            **entries: Entries of a study file. None removes one.
        """
        kept = self.entries() | ({"time_unit": None} if entries.keys() & {"model", "preset"} else {})
        if isinstance(priors := entries.get("priors"), Mapping):
            kept["log_scale"] = [name for name in self.log_scale if name in priors]
        changed, content = Study.__new__(Study), {k: v for k, v in (kept | entries).items() if v is not None}
        changed._read(Document(content, "Study.replace(...)"), Path(), drop_unused="priors" not in entries)
        return changed

    def for_group(self, name: str) -> "Study":
        """Return the study of one group alone, in which nothing is pooled.

        Args:
            name: The group, in any letter case.
        """
        table = self.survey.table
        known = self.groups.names or tuple(table["group"].unique())
        group = next((other for other in known if other.casefold() == name.strip().casefold()), None)
        if group is None:
            raise InputError(f"The study has no group '{shorten(name, 60)}'. {suggest(name, filter(None, known))}")
        observe = {s.name: dict(s.entry) for s in self.surveyed if group in s.rows["group"].to_numpy()}
        own, bounds = (rows[rows["group"] == group].reset_index(drop=True) for rows in (table, self.survey.censored))
        return self.replace(
            name=f"{self.name}: {group}",
            data=Survey(own, self.survey.source, time_unit=self.survey.time_unit, censored=bounds),
            observe=observe,
            evidence=evidence_entries(self.series, group),
            groups=None,
            fixed=self.entries()["fixed"] | (self.groups.fixed_in(known.index(group)) if self.groups.names else {}),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Study.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {self.model.name}; estimates {', '.join(self.priors)}>"

    def _repr_html_(self) -> str:
        observed = [f"{s.name}: {len(s.rows)} rows of {s.entry['model']}, {s.likelihood.name}" for s in self.series]
        return panel([f"{self.name} ({self.model.name})", *observed], self.table, self.notes)

    def _read(self, document: Document, folder: Path, drop_unused: bool = False) -> None:
        if "states" in document.content:
            document.fail((), "this is a model, not a study. A study has model, data, [observe] and [priors].")
        if document.get(("format",), FORMAT) not in range(1, FORMAT + 1):
            document.fail(("format",), f"this drinkfit reads study formats up to {FORMAT}. Upgrade drinkfit.")
        document.table((), _KEYS)
        self._inputs = supplied_inputs(document)
        declared = _model(document, folder, self._inputs)
        self.name = document.string(("name",), f"Fit of {declared.name}")
        self.doc = document.string(("doc",), "")
        self.survey = _survey(document, folder)
        document, declared, self.survey = expand_study(document, folder, declared, self.survey)
        self.solver = _solver(document)

        groups, chosen = _choose_rows(document, self.survey)
        periods = [read_period(document, ("observe", name), own) for name, own in chosen.items()]
        leads = np.repeat([period.before if period else 0.0 for period in periods], list(map(len, chosen.values())))
        rows = pd.concat(chosen.values(), ignore_index=True)
        self.clock, self.start = read_clock(document, declared, self.survey, rows, leads)
        chosen = {name: self.clock.converted(own) for name, own in chosen.items()}

        end = float(max(own["last"].max() for own in chosen.values()))
        self.varying = read_varying(document, on_clock(document, declared, self.clock), self.clock, self.start, end)
        fixed = _fixed(document, self.varying.model)
        self.model = self.varying.model.with_values(fixed)
        self._declared = declared.with_values({k: v for k, v in fixed.items() if k not in self.varying.added})
        self.scenarios = read_scenarios(document, self.model, self.clock)
        self._written_scenarios = dict(document.table(("scenarios",)))
        self.projection = read_projection(document, self.model, self.clock)
        priors, joints = _priors(document, self.model)
        priors |= {name: self.model.priors[name] for name in self.varying.added if name not in {*priors, *fixed}}
        series = [
            read_series(document, name, self.model, self.clock, own, self.survey.source, priors)
            for name, own in chosen.items()
        ]
        self.series = join_categories(document, self.survey.source, series, self.model, priors, self.start)
        self.groups, priors = read_groups(document, groups, self.survey.table["group"].unique(), self.model, priors)
        present = self.model.with_present(self.groups.fixed)  # a rate that is 0 here may not be so in a group
        self.series += read_evidence(document, present, self.clock, self.start, priors, self.groups)
        self.constraints = read_constraints(document, present, priors, self.start, self.groups)
        self.steady = read_rest(document, self.model, self.start, list(priors), self.groups.fixed)
        self.priors = MappingProxyType(self._used(document, priors, drop_unused))
        self.log_scale = tuple(name for name in _log_scale(document, priors, drop_unused) if name in self.priors)
        self.groups = self.groups.among(self.priors)
        self.appraisal = read_appraisal(document, self.model, self.clock, self.scenarios, self.priors)
        self.joints = tuple(kept for joint in joints if len((kept := joint.among(self.priors)).names) > 1)
        for joint in self.joints:
            check_dirichlet(document, joint, self.groups)

    def _used(self, document: Document, priors: dict[str, Prior], drop_unused: bool) -> dict[str, Prior]:
        """Return the priors of what has an effect. One without is an error, unless it may be dropped."""
        linked = [e for series in self.series for e in (series.prediction, *series.sizes)]
        used = _names_in(*linked, *self.model.rhs, *(constraint.margin for constraint in self.constraints))
        initial = _names_in(*self.model.initial)
        used |= self.steady.totals if self.steady else initial
        used |= {spread_name(name) for name in self.groups.pooled if name in used}
        for name in (name for name in priors if name not in used and not drop_unused):
            if name not in initial:
                hint = suggest(name, [other for other in (*self.model.parameters, *priors) if other in used])
                document.fail(("priors", name), f"neither the model nor [observe] uses '{name}'. {hint}")
            if "priors" in document.content:
                document.fail(("priors", name), f"a steady start takes the place of {name}. Remove this prior.")
        if used.isdisjoint(priors):
            document.fail((), 'nothing is estimated. Add a [priors] table, such as beta = "LogNormal(0, 1)".')
        return {name: prior for name, prior in priors.items() if name in used}


StudyLike = Study | str | os.PathLike[str]


def load_study(study: StudyLike) -> Study:
    """Load a study file, with the model and the data that it names; or the study that a run folder holds.

    Args:
        study: A study file, a PEtab problem's YAML file or a run folder. A Study is returned as it is.

    Returns:
        The checked study. Its `cautions` say what may be wrong with it.

    Examples:
        >>> import drinkfit
        >>> from pathlib import Path
        >>> drinkfit.synth("sanchez2007", "0:20:2", seed=1).to_csv("survey.csv", index=False)
        >>> _ = Path("study.toml").write_text(drinkfit.starter_study("sanchez2007", "survey.csv"), encoding="utf-8")
        >>> drinkfit.load_study("study.toml")
        <Study Fit of sanchez2007: sanchez2007; estimates beta, rho, phi, d0>
    """
    if isinstance(study, Study):
        return study
    if os.path.isfile(record := Path(study, "run.json")):  # noqa: PTH113 - Path.is_file raises on a name too long
        try:
            loaded = Study.from_dict(json.loads(read_text(record, max_bytes=MAX_RECORD_BYTES))["study"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{record} is damaged. Restore it from a copy, or name the study's own file.") from None
    else:
        loaded = Study.__new__(Study)
        read = reader_of(Path(study), STUDY_READERS) or Document.read
        loaded._read(read(Path(study)), Path(study).parent)
    loaded.path = os.fspath(study)
    return loaded


def _without_stated_errors(observe: Mapping[str, Any], survey: Survey) -> dict[str, Any]:
    """Before format 3, normal and lognormal series were fitted without their rows' errors."""
    stated = set(survey.table["series"][survey.table["se"] > 0].str.casefold())
    return {
        name: {**entry, "stated_error": False}
        if entry["likelihood"] in ("normal", "lognormal") and name.strip().casefold() in stated
        else entry
        for name, entry in observe.items()
    }


def _names_in(*expressions: Any) -> set[str]:
    return {s.name for expression in expressions for s in expression.free_symbols}


def _path(document: Document, key: tuple[str, ...], folder: Path) -> Path:
    given = document.get(key)
    path = folder / (given if isinstance(given, os.PathLike) else document.string(key).replace("\\", "/"))
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        built_in = f" The built-in models are {', '.join(BUILTIN_MODELS)}." if key == ("model",) else ""
        document.fail(key, f"there is no file {shorten(path, 200)}. Paths count from the study's folder.{built_in}")
    return path


def _model(document: Document, folder: Path, inputs: Mapping[str, Any]) -> Model:
    given = document.get(("model",))
    model = load_with_inputs(
        given if isinstance(given, Model) or given in BUILTIN_MODELS else _path(document, ("model",), folder), inputs
    )
    preset = document.string(("preset",)) if "preset" in document.content else None
    if preset is not None and preset not in model.presets:
        document.fail(("preset",), f"{model.name} has no such preset. {suggest(preset, model.presets)}")
    unit = document.string(("time_unit",)) if "time_unit" in document.content else None
    if unit not in (None, model.time_unit) and not unit_named(str(unit)):
        document.fail(("time_unit",), f"this is not a unit of time. {suggest(str(unit), DAYS)}")
    return with_time_unit(model.with_values(preset=preset), preset, unit)


def _fixed(document: Document, model: Model) -> dict[str, float]:
    known = [*model.parameters, *model.states]
    for name in document.table(("fixed",)):
        if normalise(name) not in known:
            document.fail(("fixed", name), f"{model.name} has no such parameter. {suggest(name, known)}")
    return {normalise(name): document.number(("fixed", name)) for name in document.table(("fixed",))}


def _log_scale(document: Document, priors: Mapping[str, Prior], drop_unused: bool) -> list[str]:
    names = list(dict.fromkeys(map(normalise, document.strings(("log_scale",)))))
    for name in names:
        if name not in priors and not drop_unused:
            document.fail(("log_scale",), f"'{shorten(name, 40)}' is not estimated. {suggest(name, priors)}")
        if name in priors and priors[name].lower < 0:
            document.fail(("log_scale",), f"the prior of {name} allows negative values. Give it lower=0, or remove it.")
    return names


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


def _choose_rows(document: Document, survey: Survey) -> tuple[tuple[str, ...], dict[str, pd.DataFrame]]:
    """Return the groups to fit, and the rows of each entry of [observe]."""
    if not (names := list(document.table(("observe",)))):
        document.fail((), 'nothing is observed. Add an [observe] table, such as prevalence = "D/N".')
    if len({name.strip().casefold() for name in names}) < len(names):
        document.fail(("observe",), "a series is named twice. Remove one.")
    table = usable_rows(document, survey)
    observed = table["series"].str.casefold().isin([name.strip().casefold() for name in names])
    groups = choose_groups(document, list((table[observed] if observed.any() else table)["group"].unique()))
    chosen = {name: select_rows(document, name, table, survey.source, groups) for name in names}
    if sum(map(len, chosen.values())) > MAX_OBSERVATIONS:
        document.fail(("data",), f"a fit takes at most {MAX_OBSERVATIONS:,} rows. Pool or trim them.")
    return groups, chosen


def _priors(document: Document, model: Model) -> tuple[dict[str, Prior], list[Dirichlet]]:
    """Return each parameter's own prior, and the joint priors."""
    fixed = {normalise(name) for name in document.table(("fixed",))}
    if "priors" not in document.content:
        used = _names_in(*model.rhs, *model.initial)
        return {name: prior for name, prior in model.priors.items() if name in used - fixed}, []
    priors: dict[str, Prior] = {}
    joints, named = [], set()
    for given in document.table(("priors",)):
        key = ("priors", given)
        text = document.get(key)
        if not isinstance(text, str):
            document.fail(key, 'a prior is text, such as "LogNormal(mu=0, sigma=1)". Put numbers under [fixed].')
        for name in (names := names_listed(given)):
            if name in fixed or name in named:
                other = "is also under [fixed]" if name in fixed else "has two priors"
                document.fail(key, f"'{name}' {other}. Keep one of the two.")
            if name in model.states:
                document.fail(key, f"'{name}' is a state. Make its initial value a parameter, and give that the prior.")
            if name in ("t", "chain", "draw", *model.written, *model.inputs, *model.observables) or not NAME.fullmatch(
                name
            ):
                document.fail(key, f"'{shorten(name, 40)}' cannot be estimated. {suggest(name, model.parameters)}")
            named.add(name)
        if names[1:] or "Dirichlet" in text:
            joints.append(read_dirichlet(document, key))
            priors |= joints[-1].marginals
            continue
        if text == "default" and name not in model.priors:
            document.fail(key, f"{model.name} has no default prior for '{name}'. Write one out.")
        with document.at(key):
            priors[name] = model.priors[name] if text == "default" else parse_prior(text)
    return priors, joints
