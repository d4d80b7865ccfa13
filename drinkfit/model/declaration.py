"""The checks that turn a model's declaration into symbolic parts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from types import MappingProxyType
from typing import Any

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.conditions import with_known_times
from drinkfit.model.document import Document, Key
from drinkfit.model.flows import Flow, equations_from, flows_from
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.inputs.declaration import read_input, series_of
from drinkfit.model.inputs.series import Input, InputSeries
from drinkfit.model.notation.entries import Rewording
from drinkfit.model.parser import NAME, ExpressionError, names_in, normalise, parse, split_name
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.model.strata.levels import RECORD, check_record

FORMAT = 1
MAX_STATES = 500
MAX_ENTRIES = 5000
MAX_NAME = 64

_TEXTS = ("name", "doc", "credit", "time_unit")
_TABLES = ("states", "parameters", "define", "equations", "observables", "presets", "inputs")
FLOW = re.compile(rf"\s*({NAME.pattern}|\w*)\s*(?:->|→)\s*({NAME.pattern}|\w*)\s*:(.*)", re.DOTALL)


@dataclass(frozen=True)
class Parts:
    """A checked declaration. Expressions have their definitions written out, except in `written`."""

    declaration: Mapping[str, Any]  # in one canonical form, of plain JSON types
    scope: Mapping[str, sp.Expr]
    initial: tuple[sp.Expr, ...]
    rhs: tuple[sp.Expr, ...]
    flows: tuple[Flow, ...] | None
    observables: Mapping[str, sp.Expr]
    priors: Mapping[str, Prior]
    written: Mapping[str, sp.Expr]  # each state's derivative and each definition, as the user wrote them
    written_flows: tuple[Flow, ...] | None
    people: sp.Expr | None  # the population, if it is declared
    inputs: Mapping[str, InputSeries]
    transcriptions: tuple[Rewording, ...] = ()  # the formulas that were given as printed
    columns: Mapping[str, str | float] = field(default_factory=dict)  # see `Imported`

    @property
    def has_stray_pi(self) -> bool:
        """Whether the number pi stands outside sin and cos, where a parameter of that name is more likely meant."""
        expressions = (*self.rhs, *self.initial, *self.observables.values())
        return any(
            e.xreplace({wave: sp.Dummy() for wave in e.atoms(sp.sin, sp.cos)}).has(sp.pi)
            for e in expressions
            if e.has(sp.pi)
        )


def check(document: Document) -> Parts:
    """Check a model's declaration and parse its expressions."""
    return _Checker(document).parts()


def parse_in_model(text: str, scope: Mapping[str, sp.Expr], states: set[sp.Symbol]) -> sp.Expr:
    """Parse an expression, and refuse jumps at times that the solver could not know in advance."""
    expression = parse(text, scope)
    for step in expression.atoms(Step):
        argument = step.args[0]
        if argument.has(Input, *states) or argument.diff(TIME).has(TIME) or argument.atoms(Step):
            raise ExpressionError(
                "step() and pulse() take times, such as step(t - 2010), and no states, inputs or curves. "
                "For a threshold in a state or an input use min, max or expit."
            )
    return with_known_times(expression, TIME, (Input, *states))


class _Checker:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.kinds: dict[str, str] = {}
        self.scope: dict[str, sp.Expr] = {"t": TIME}
        self.states: set[sp.Symbol] = set()
        self.out: dict[str, Any] = {"format": FORMAT}

    def parts(self) -> Parts:
        document, out = self.document, self.out
        if "observe" in document.content:
            document.fail((), "this is a study, not a model. Give the model's file, or use `drinkfit fit`.")
        if document.get(("format",), FORMAT) != FORMAT:
            document.fail(("format",), f"this drinkfit reads model format {FORMAT}. Upgrade drinkfit.")
        document.table((), ("format", *_TEXTS, "people", "drinkers", "flows", *_TABLES, "strata", RECORD))
        for key in _TEXTS:
            out[key] = document.string((key,), "model" if key == "name" else "")
        for key in ("flows", *_TABLES):
            entries = document.strings((key,)) if key == "flows" else document.table((key,))
            if len(entries) > (limit := MAX_STATES if key == "states" else MAX_ENTRIES):
                document.fail((key,), f"there are more than {limit} entries. Use a smaller model.")
        if not document.get(("states",)):
            document.fail((), "the model has no states. Add a [states] table with their initial values.")

        state_keys = self._declare("states", "initial", ("doc",))
        parameter_keys = self._declare("parameters", "value", ("doc", "prior"))
        define_keys = self._declare("define", "value", ("doc",))
        inputs = self._inputs()
        self.states = {symbol(name) for name in state_keys}
        plain = {"t": TIME} | {name: symbol(name) for name in self.kinds}
        self.scope |= {name: symbol(name) for name in (*state_keys, *parameter_keys)}
        priors = self._parameters(parameter_keys)
        self._definitions(define_keys)
        initial = tuple(self._initial(key) for key in state_keys.values())
        rhs, flows = self._dynamics(self.scope)
        written_rhs, written_flows = self._dynamics(plain)
        written = dict(zip(state_keys, written_rhs, strict=True))
        written |= {name: parse(document.formula(key), plain) for name, key in define_keys.items()}

        observables = {}
        for name, place in self._declare("observables", "value", ("doc",)).items():
            observables[name] = self._parse(place, document.formula(place), self.scope)
        out["drinkers"] = [normalise(name) for name in document.strings(("drinkers",))]
        for name in out["drinkers"]:
            self._require_state(("drinkers",), name)
        people = self._people(rhs, flows) if "people" in document.content else None
        out["presets"] = {name: self._preset(name) for name in document.table(("presets",))}
        if RECORD in document.content:
            out[RECORD] = check_record(document)
        frozen = [MappingProxyType(table) for table in (self.scope | observables, observables, priors, written)]
        return Parts(
            out, frozen[0], initial, rhs, flows, frozen[1], frozen[2], frozen[3], written_flows, people, inputs
        )

    def _inputs(self) -> Mapping[str, InputSeries]:
        inputs = {}
        for given in self.document.table(("inputs",)):
            name = self._name("inputs", given)
            record = self.out.setdefault("inputs", {})[name] = read_input(self.document, given)
            inputs[name] = series_of(name, record)
            self.scope[name] = inputs[name].at(TIME)
        return MappingProxyType(inputs)

    def _people(self, rhs: tuple[sp.Expr, ...], flows: tuple[Flow, ...] | None) -> sp.Expr:
        key, document = ("people",), self.document
        cure = 'Write a sum of states, as in people = "S + D", or "1" for shares with one state eliminated.'
        if isinstance(given := document.get(key), bool) or not isinstance(given, str | Real):
            document.fail(key, f"this must be a formula in quotes. {cure}")
        self.out["people"] = document.formula(key)
        people = self._parse(key, self.out["people"], self.scope)
        counted = people.free_symbols & self.states
        weights = [people.diff(state) for state in counted]
        if people.is_nonpositive or any(w.has(*self.states) or w.is_negative for w in weights) or people.has(TIME):
            document.fail(key, f"this is not a number of people. {cure}")
        # Drinkers may go unnamed only where a constant, or a state that is the total, stands for them.
        missing = [name for name in self.out["drinkers"] if symbol(name) not in counted]
        is_total = len({split_name(state.name)[0] for state in counted}) == 1 and len(missing) == len(
            self.out["drinkers"]
        )
        if missing and counted:
            moves = flows or flows_from(dict(zip(map(symbol, self.out["states"]), rhs, strict=True)))
            if not is_total or any(f.target in missing and f.source and symbol(f.source) in counted for f in moves):
                document.fail(key, f"the drinkers in {missing[0]} are people too. Add {missing[0]} to the sum.")
        return people

    def _declare(self, table: str, main: str, others: tuple[str, ...]) -> dict[str, Key]:
        """Record a table whose entries are a value or a table around one; return where the values are."""
        document, keys = self.document, {}
        self.out[table] = {}
        for given, entry in document.table((table,)).items():
            key: Key = (table, given)
            name = self._name(table, given)
            record = {}
            if isinstance(entry, Mapping):
                document.table(key, (main, *others))
                record = {other: document.string((*key, other)) for other in others if other in entry}
                key = (*key, main)
            self.out[table][name] = {main: document.formula(key), **record}
            keys[name] = key
        return keys

    def _name(self, table: str, given: str) -> str:
        """Check a new name, and record its table."""
        document, key = self.document, (table, given)
        name = normalise(given)
        if not NAME.fullmatch(name) or len(split_name(name)[0]) > MAX_NAME:
            document.fail(key, f"a name is a letter, then letters, digits or _, {MAX_NAME} at most. Rename it.")
        if name == "t" or (name in ("time", "run") and table in ("states", "observables")):
            document.fail(key, f"'{name}' is reserved: t is time, and results have time and run. Rename it.")
        if name in self.kinds:
            document.fail(key, f"'{name}' is already declared under [{self.kinds[name]}]. Rename one.")
        self.kinds[name] = table
        return name

    def _parameters(self, keys: dict[str, Key]) -> dict[str, Prior]:
        priors = {}
        for name, key in keys.items():
            record = self.out["parameters"][name]
            if self.kinds.keys() & set(names_in(record["value"])):
                self.document.fail(key, "a parameter is a number. Put formulas under [define].")
            record["value"] = self.document.number(key)
            if "prior" in record:
                with self.document.at((*key[:2], "prior")):
                    priors[name] = parse_prior(record["prior"])
        return priors

    def _definitions(self, keys: dict[str, Key]) -> None:
        texts = {name: self.document.formula(key) for name, key in keys.items()}
        needs = {name: [other for other in names_in(text) if other in keys] for name, text in texts.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            chain = shorten(" -> ".join(cycle))
            self.document.fail(keys[cycle[0]], f"the definition is circular: {chain}. Break the circle.")
        for name in order:
            self.scope[name] = self._parse(keys[name], texts[name], self.scope)

    def _initial(self, key: Key) -> sp.Expr:
        expression = self._parse(key, self.document.formula(key), self.scope)
        if expression.has(TIME, *self.states):
            self.document.fail(key, "an initial value may use parameters only, not states, inputs or t.")
        if expression.is_negative:
            self.document.fail(key, "an initial value cannot be negative.")
        return expression

    def _dynamics(self, scope: Mapping[str, sp.Expr]) -> tuple[tuple[sp.Expr, ...], tuple[Flow, ...] | None]:
        document, states = self.document, list(self.out["states"])
        texts, equations = document.strings(("flows",)), document.table(("equations",))
        if bool(texts) == bool(equations):
            document.fail((), "give either flows = [...], above the first table, or an [equations] table.")
        if texts:
            self.out["flows"] = texts
            flows = tuple(self._flow(("flows", index), text, scope) for index, text in enumerate(texts))
            return tuple(equations_from(flows, states)), flows
        keys = {normalise(name): ("equations", name) for name in equations}
        for name, key in keys.items():
            self._require_state(key, name)
        for name in states:
            if name not in keys:
                document.fail(("equations",), f"state '{name}' has no equation. Add one, or {name} = 0.")
        self.out["equations"] = {name: document.formula(keys[name]) for name in states}
        return tuple(self._parse(keys[name], self.out["equations"][name], scope) for name in states), None

    def _flow(self, key: Key, text: str, scope: Mapping[str, sp.Expr]) -> Flow:
        match = FLOW.fullmatch(normalise(text))
        if not match or match[1] == match[2]:
            self.document.fail(key, 'write a flow as "A -> B: rate", "-> B: rate" or "A ->: rate".')
        for end in filter(None, match.group(1, 2)):
            self._require_state(key, end)
        return Flow(match[1] or None, match[2] or None, self._parse(key, match[3], scope))

    def _preset(self, name: str) -> dict[str, Any]:
        key = ("presets", name)
        known = [*self.out["parameters"], *self.out["states"]]
        preset: dict[str, Any] = {}
        for given, value in self.document.table(key).items():
            entry = normalise(given)
            is_text = entry in ("doc", "time_unit")
            if entry in known or (RECORD in self.document.content and not is_text):  # may name several strata
                preset[entry] = self.document.number((*key, given))
            elif is_text and isinstance(value, str):
                preset[entry] = value
            else:
                self.document.fail((*key, given), f"'{shorten(given, 40)}' is not a parameter. {suggest(entry, known)}")
        return preset

    def _require_state(self, key: Key, name: str) -> None:
        if self.kinds.get(name) != "states":
            self.document.fail(key, f"'{shorten(name, 40)}' is not a state. {suggest(name, self.out['states'])}")

    def _parse(self, key: Key, text: str, scope: Mapping[str, sp.Expr]) -> sp.Expr:
        with self.document.at(key):
            return parse_in_model(text, scope, self.states)
