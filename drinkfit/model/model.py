"""The model: one immutable, symbolic declaration that every analysis starts from."""

import copy
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError, shorten, suggest, warn
from drinkfit.base.notebook import panel
from drinkfit.base.readers import MODEL_READERS, STUDY_READERS, reader_of
from drinkfit.model.codegen import columns, vectorise
from drinkfit.model.conditions import switches_in
from drinkfit.model.declaration import Parts, check, parse_in_model
from drinkfit.model.display import as_text
from drinkfit.model.document import Document, Imported, to_number
from drinkfit.model.flows import Flow, flows_from
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.inputs.declaration import with_inputs
from drinkfit.model.inputs.series import InputSeries
from drinkfit.model.mathml import equations_html
from drinkfit.model.notation.entries import Rewording, transcribe
from drinkfit.model.notation.names import Vocabulary, kinds_of
from drinkfit.model.notation.reader import as_plain
from drinkfit.model.parser import ExpressionError, normalise
from drinkfit.model.people import Population, find_population, find_tallies
from drinkfit.model.priors import Prior
from drinkfit.model.strata import based
from drinkfit.model.strata.expand import expand
from drinkfit.model.strata.levels import RECORD, Strata
from drinkfit.model.strata.totals import spell_out
from drinkfit.model.strata.values import set_values

BUILTIN_MODELS = ("bhunu2012", "adu2017", "sanchez2007", "sandow2023", "uptake")

Values = Mapping[str, float | str] | str | Sequence[str]  # a mapping, or texts such as "beta=0.5"


class Model:
    """A compartmental model. It never changes, compares by its declaration, and pickles as its declaration.

    Args:
        **declaration: The entries of a model file: `states`, `parameters`, and `flows` or `equations`; and perhaps
            `drinkers`, `people`, `inputs`, `define`, `observables`, `presets`, `strata`, `name`, `doc`, `credit` and
            `time_unit`.

    Examples:
        >>> import drinkfit
        >>> sis = drinkfit.Model(
        ...     flows=["S -> D: beta*S*D", "D -> S: phi*D", "-> C: beta*S*D"],
        ...     states={"S": 0.99, "D": 0.01, "C": 0},
        ...     parameters={"beta": 0.5, "phi": 0.2},
        ...     drinkers=["D"],
        ... )
        >>> sis.people, sis.tallies
        (D + S, ('C',))
    """

    _parts: Parts

    def __init__(self, **declaration: Any) -> None:
        vars(self)["_parts"] = _read(Document(declaration, "Model(...)"))

    @classmethod
    def from_document(cls, document: Document) -> "Model":
        """Return the model that a parsed file declares.

        Args:
            document: The file's tables and its text, which errors quote.
        """
        return cls._of(_read(document))

    @classmethod
    def from_toml(cls, text: str) -> "Model":
        """Return the model that a text declares.

        Args:
            text: The contents of a model file.
        """
        return cls.from_document(Document.from_text(text, "the model text"))

    @classmethod
    def _of(cls, parts: Parts) -> "Model":
        model = cls.__new__(cls)
        vars(model)["_parts"] = parts
        return model

    def to_dict(self) -> dict[str, Any]:
        """Return the declaration in plain types; `Model(**model.to_dict())` equals the model."""
        return copy.deepcopy(dict(self._parts.declaration))

    def with_values(self, values: Values | None = None, *, preset: str | None = None) -> "Model":
        """Return the model with a preset applied, then `values`.

        Args:
            values: Numbers by name, or texts such as "beta=0.5". A state's name sets its initial value, and an
                input's makes it constant.
            preset: The name of one of `presets`. Its `time_unit`, if it has one, becomes the model's.
        """
        if preset is not None and preset not in self.presets:
            raise InputError(f"{self.name} has no preset '{shorten(preset, 40)}'. {suggest(preset, self.presets)}")
        changes = {**(self.presets[preset] if preset is not None else {}), **_as_mapping(values)}
        if not changes and preset is None:
            return self
        declaration, restated = self.to_dict(), False
        if preset is not None and isinstance(unit := declaration["presets"][preset].get("time_unit"), str):
            declaration["time_unit"] = unit
        if self.strata and not all(k in self.parameters and not isinstance(v, Mapping) for k, v in changes.items()):
            for each in (self.presets[preset] if preset is not None else {}, _as_mapping(values)):
                set_values(declaration, each)
            return self._restated(declaration)
        for given, value in changes.items():
            name = normalise(given)
            if name not in self.parameters and name not in self.states and name not in self.inputs:
                hint = suggest(name, [*self.parameters, *self.states])
                raise InputError(f"{self.name} has no parameter or state '{shorten(name, 40)}'. {hint}")
            try:
                number = to_number(value)
            except ExpressionError as error:
                raise InputError(f"{name} = {shorten(value, 40)} is not a number: {error}") from None
            if name in self.states:
                declaration["states"][name]["initial"], restated = number, True
            elif name in self.inputs:
                declaration["inputs"][name] |= {"times": [0.0], "values": [number]}
                restated = True
            else:
                declaration["parameters"][name]["value"] = number
        if restated:
            return self._restated(declaration)
        return Model._of(replace(self._parts, declaration=declaration))

    def _restated(self, declaration: dict[str, Any]) -> "Model":
        parts = rebuilt(declaration)._parts
        return Model._of(replace(parts, transcriptions=self.transcriptions, columns=self._parts.columns))

    def with_present(self, names: Iterable[str]) -> "Model":
        """Return the model with each of `names` that is 0 set to 1, so that a rate which will vary is not absent.

        Args:
            names: Parameters.
        """
        return self.with_values({name: 1.0 for name in names if self.parameters.get(name) == 0})

    @property
    def name(self) -> str:
        """The model's name."""
        return self._parts.declaration["name"]

    @property
    def doc(self) -> str:
        """What the model describes."""
        return self._parts.declaration["doc"]

    @property
    def credit(self) -> str:
        """Where the model was published."""
        return self._parts.declaration["credit"]

    @property
    def time_unit(self) -> str:
        """The unit of time, or "" if none is stated."""
        return self._parts.declaration["time_unit"]

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of every array."""
        return tuple(self._parts.declaration["states"])

    @cached_property
    def strata(self) -> Strata | None:
        """The model's dimensions, as `strata.levels`, and what was done to make them, as `strata.notes`; or None."""
        return Strata(**self._parts.declaration[RECORD]) if RECORD in self._parts.declaration else None

    @property
    def drinkers(self) -> tuple[str, ...]:
        """The states that are empty when nobody drinks."""
        return tuple(dict.fromkeys(self._parts.declaration["drinkers"]))

    @property
    def people(self) -> sp.Expr:
        """The population, in states and parameters: as declared, or else as the flows or a defined total show it."""
        return self._population.size

    @property
    def person_states(self) -> tuple[str, ...]:
        """The states that count living people. They add up to `people`, unless a class was eliminated."""
        return self._population.states

    @property
    def people_note(self) -> str | None:
        """What was assumed about the population, and how to declare it; None if it is declared or settled."""
        return self._population.note

    @property
    def remainders(self) -> tuple[sp.Expr, ...]:
        """An eliminated class as the rates spell it, such as 1 - D - R; empty if every class is a state."""
        return self._population.remainders

    def headcount(self, states: Iterable[str]) -> sp.Expr:
        """Return the number of people in some states: their sum, with the weights that they have in `people`.

        Args:
            states: Some of `person_states`.
        """
        return sp.Add(*((self.people.diff(state) or 1) * state for state in map(symbol, states)))

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """The states that nothing depends on: counters, the dead, and classes that nobody comes back from."""
        found = find_tallies(self._equations, frozenset(map(symbol, self.drinkers)))
        return tuple(state.name for state in self.state_symbols if state in found)

    @cached_property
    def _population(self) -> Population:
        return find_population(self._parts)

    @property
    def _equations(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.state_symbols, self.rhs, strict=True))

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' values, in the order of every array."""
        return MappingProxyType({k: v["value"] for k, v in self._parts.declaration["parameters"].items()})

    @property
    def inputs(self) -> Mapping[str, InputSeries]:
        """The known series by name. Each has `times`, `values` and `steps`, and can be called with times."""
        return self._parts.inputs

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The default priors, for the parameters that have one."""
        return self._parts.priors

    @property
    def presets(self) -> dict[str, dict[str, float]]:
        """Named sets of values."""
        presets = self._parts.declaration["presets"]
        return {name: {k: v for k, v in p.items() if not isinstance(v, str)} for name, p in presets.items()}

    @property
    def rhs(self) -> tuple[sp.Expr, ...]:
        """Each state's derivative, in states, parameters and t."""
        return self._parts.rhs

    @property
    def depends_on_time(self) -> bool:
        """Whether any rate changes with t."""
        return any(expression.has(TIME) for expression in self.rhs)

    @property
    def initial(self) -> tuple[sp.Expr, ...]:
        """Each state's initial value, in parameters."""
        return self._parts.initial

    @property
    def observables(self) -> Mapping[str, sp.Expr]:
        """Named quantities that a survey might measure."""
        return self._parts.observables

    @property
    def reported(self) -> dict[str, sp.Expr]:
        """What `simulate` adds to the states if asked: the observables, and all that a model's SBML file names."""
        found = dict(self.observables)
        for name, given in self._parts.columns.items():
            formula = self.expression(given) if isinstance(given, str) else sp.Float(given)
            if name == "time" and formula != TIME:
                raise InputError(
                    f"{self.name} has a quantity called time, which is the name of a table's first column. Rename it, "
                    "or convert the file to a model file, in which it has another name."
                )
            if name not in ("time", *self.states):
                found.setdefault(name, formula)
        return found

    @cached_property
    def switches(self) -> tuple[sp.Expr, ...]:
        """The comparisons and floors in the rates that jump at times which are not known before solving."""
        return tuple(switches_in(self.rhs, TIME, self.state_symbols))

    def check_no_switches(self) -> None:
        """Refuse a model with `switches`, whose jumps would be missing from every derivative."""
        if self.switches:
            raise InputError(
                f"The rates of {self.name} jump with {shorten(as_text(self.switches[0]), 80)}, at times that are not "
                "known in advance. Such a model can only be simulated, by the adaptive method. For all else, write "
                "the threshold with min, max or expit, or compare t with a date."
            )

    @property
    def written(self) -> Mapping[str, sp.Expr]:
        """Each state's derivative and each definition, with definitions left as names, for display."""
        return self._parts.written

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The flows as declared, or as recovered from the equations."""
        return self._parts.flows or tuple(flows_from(self._equations, self.person_states))

    @property
    def written_flows(self) -> tuple[Flow, ...]:
        """The flows with definitions left as names, for display."""
        equations = {state: self.written[state.name] for state in self.state_symbols}
        return self._parts.written_flows or tuple(flows_from(equations, self.person_states))

    @cached_property
    def state_symbols(self) -> tuple[sp.Symbol, ...]:
        """The states as SymPy symbols."""
        return tuple(map(symbol, self.states))

    @cached_property
    def parameter_symbols(self) -> tuple[sp.Symbol, ...]:
        """The parameters as SymPy symbols."""
        return tuple(map(symbol, self.parameters))

    def describe(self, name: str) -> str:
        """Return the description of a name, or "".

        Args:
            name: A state, parameter, input, definition or observable.
        """
        tables = (
            self._parts.declaration.get(table, {})
            for table in ("states", "parameters", "inputs", "define", "observables")
        )
        return next((table[name].get("doc", "") for table in tables if name in table), "")

    @property
    def transcriptions(self) -> tuple[Rewording, ...]:
        """Each formula that was given as printed or in LaTeX: its `entry`, as it was `given`, and as `plain` text."""
        return self._parts.transcriptions

    def plain(self, text: str, extra: Sequence[str] = ()) -> str:
        """Return a formula that is written as printed, or in LaTeX, with its names and operators spelt out.

        Args:
            text: A formula in the model's names, such as "βSD".
            extra: The names of further parameters that it may use.
        """
        return as_plain(text, Vocabulary(dict.fromkeys(extra, "parameters") | kinds_of(self._parts.declaration)))

    def expression(self, text: str, extra: Sequence[str] = ()) -> sp.Expr:
        """Return a formula as a SymPy expression in states, parameters and t.

        Args:
            text: A formula in the model's names. With strata, `D` is the sum over all, and `D[young]` over some.
            extra: The names of further parameters that it may use.
        """
        scope = {**self._parts.scope, **{name: symbol(name) for name in extra}}
        text = self.plain(text, extra)
        return parse_in_model(spell_out(self._parts.declaration, text, extra), scope, set(self.state_symbols))

    def function(self, expressions: Sequence[sp.Expr]) -> Callable[[Any, np.ndarray, np.ndarray], np.ndarray]:
        """Return f(t, y, p), which broadcasts: shapes (...), (..., states), (..., parameters) -> (..., k).

        Args:
            expressions: The k expressions to evaluate, as `expression` gives them.
        """
        evaluate = vectorise(expressions, (TIME, *self.state_symbols, *self.parameter_symbols))
        return lambda t, y, p: evaluate(t, *columns(y), *columns(p))

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse a name that is not a parameter.

        Args:
            names: The names to check.
        """
        for name in names:
            if name not in self.parameters:
                raise InputError(f"{self.name} has no parameter '{name}'. {suggest(name, self.parameters)}")

    def vector(self, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """Return the parameters along a last axis.

        Args:
            values: Numbers or arrays by name, which broadcast, in place of the model's own.
        """
        values = values or {}
        self.check_parameters(values)
        result = np.empty((*np.broadcast_shapes(*{np.shape(v) for v in values.values()}), len(self.parameters)))
        for index, (name, default) in enumerate(self.parameters.items()):
            result[..., index] = values.get(name, default)
        return result

    def initial_state(self, parameters: np.ndarray | None = None) -> np.ndarray:
        """Return the initial values, in the shape (..., states).

        Args:
            parameters: Shape (..., parameters), as from `vector`. By default the model's own.
        """
        p = self.vector() if parameters is None else parameters
        return self._initial(0.0, np.zeros((*p.shape[:-1], len(self.states))), p)

    def check_initial(self) -> None:
        """Refuse values that make a state start below 0."""
        state = self.initial_state()
        for name, value in zip(self.states, state, strict=True):
            if not -1e-14 * abs(state).sum() <= value < np.inf:
                raise InputError(f"In {self.name}, {name} starts at {value:g}. Check the values that set it.")

    @cached_property
    def _initial(self) -> Callable[..., np.ndarray]:
        return self.function(self.initial)

    @cached_property
    def _identity(self) -> str:
        return json.dumps(dict(self._parts.declaration))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuilt, (self.to_dict(),)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A model cannot be changed. Use with_values() for a changed copy.")

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {', '.join(self.states)}; parameters {', '.join(self.parameters)}>"

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = [(name, value, self.describe(name)) for name, value in self.parameters.items()]
        equations = "".join(f"<p>{line}</p>" for line in equations_html(dict(self.written), self.states))
        table = pd.DataFrame(rows, columns=["parameter", "value", "meaning"])
        return panel([f"{self.name}: {self.doc}".removesuffix(": ")], table, [self.credit], equations)


ModelLike = Model | str | os.PathLike[str]


def rebuilt(declaration: dict[str, Any]) -> Model:
    """Return the model of a declaration that came from another model, without warning of it again."""
    return Model._of(check(Document(declaration, declaration["name"])))


_restore = rebuilt  # the name in pickles of version 0.1.0


def stratified(document: Document, base: Model, folder: Path) -> Model:
    """Return `base` in the strata that a document declares, with the document's parameters and observables."""
    document, transcriptions = transcribe(document, kinds_of(base._parts.declaration))
    parts = check(Document(based.expand_based(document, base.to_dict(), folder), document.source))
    return Model._of(replace(parts, transcriptions=base.transcriptions + transcriptions))


def _base_of(document: Document, folder: Path) -> Model:
    """Return the model that a file names, to add strata to it."""
    document.table((), based.KEYS)
    given = document.get(("model",))
    if not isinstance(given, Model) and given not in BUILTIN_MODELS:
        given = folder / (given if isinstance(given, os.PathLike) else document.string(("model",)).replace("\\", "/"))
        if not os.path.isfile(given) or _declares(given, "model"):  # noqa: PTH113 - a name may be too long
            document.fail(("model",), f"name a model file without strata, or one of {', '.join(BUILTIN_MODELS)}.")
    return load_model(given, preset=document.string(("preset",)) if "preset" in document.content else None)


@announced("Reading the model")
def _read(document: Document) -> Parts:
    if isinstance(document, Imported):
        return replace(check(document), columns=document.columns)
    transcriptions: tuple[Rewording, ...] = ()
    if not document.content.keys() & {"model", "observe"}:
        document, transcriptions = transcribe(document)
    if document.content.keys() & {"strata", "model"} and "observe" not in document.content:
        folder = Path(document.source).parent
        if "model" in document.content:
            return stratified(document, _base_of(document, folder), folder)._parts
        document = Document(expand(document, folder), document.source)
    parts = replace(check(document), transcriptions=transcriptions)
    if parts.has_stray_pi:
        warn(
            f"{document.source}: pi is not declared, so it is the number 3.14159, and it stands outside sin and cos. "
            "If it is a rate, such as recruitment, add it to [parameters]. If not, write the number."
        )
    return parts


def _as_mapping(values: Values | None) -> Mapping[str, float | str]:
    if values is None or isinstance(values, Mapping):
        return values or {}
    found = {}
    for text in [values] if isinstance(values, str) or not isinstance(values, Iterable) else values:
        name, equals, value = str(text).partition("=")
        if not equals:
            raise InputError(f"'{shorten(text, 60)}' sets nothing. Write it as name=value, such as beta=0.5.")
        found[name] = value
    return found


def names_a_study(name: str) -> bool:
    """Whether a name that may stand for a model is that of a study file."""
    ending = "" if name in BUILTIN_MODELS else Path(name).suffix.lower()
    return bool(ending and (ending in STUDY_READERS or _declares(Path(name), "observe")))


def _declares(path: Path, entry: str) -> bool:
    """Whether a file is one of drinkfit's own, and has an entry."""
    return path.suffix.lower() not in MODEL_READERS and entry in Document.read(path).content


def load_model(model: ModelLike, *, preset: str | None = None, values: Values | None = None) -> Model:
    """Load a model, and apply a preset, then `values`.

    Args:
        model: A built-in model's name, the path of a model file or an SBML file, or a model.
        preset: A named set of values in the model.
        values: Numbers by name, or texts such as "beta=0.5". A state's name sets its initial value.

    Returns:
        The model.

    Examples:
        >>> import drinkfit
        >>> model = drinkfit.load_model("sanchez2007", preset="backward", values="phi=0.3")
        >>> model.states, model.parameters["phi"]
        (('S', 'D', 'R'), 0.3)
    """
    if isinstance(model, Model):
        return model.with_values(values, preset=preset)
    return Model.from_document(_document(model)).with_values(values, preset=preset)


def load_with_inputs(model: ModelLike, inputs: Mapping[str, Any]) -> Model:
    """Load a model with entries of an [inputs] table added. They replace its inputs and parameters of those names."""
    if not inputs:
        return load_model(model)
    document = _document(model)
    if "model" in document.content:  # strata on another model, whose names are known only once it is expanded
        document = _document(Model.from_document(document))
    return Model.from_document(with_inputs(document, inputs))


def _document(model: ModelLike) -> Document:
    if isinstance(model, Model):
        return Document(model.to_dict(), model.name)
    if isinstance(model, str) and model in BUILTIN_MODELS:
        text = (files(__package__) / "builtin" / f"{model}.toml").read_text(encoding="utf-8")
        document = Document.from_text(text, model)
    else:
        path = Path(model)
        if not path.suffix and not os.path.lexists(path):
            raise InputError(
                f"'{shorten(model)}' is neither a file nor a built-in model. {suggest(path.name, BUILTIN_MODELS)}"
            )
        if read := reader_of(path, MODEL_READERS):
            return read(path)
        document = Document.read(path)
        document = Document({"name": path.stem, **document.content}, document.source, document.text)
    return document
