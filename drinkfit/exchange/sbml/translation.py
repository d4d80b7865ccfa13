"""An SBML model to the plain declaration that a model file gives.

A species' name stands for its amount, so its concentration is that over its compartment. A quantity with a rate rule
is a state, one with an assignment rule is a definition, and any other is a parameter, or a definition if an initial
assignment makes it of others.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.exchange.sbml.inventory import Inventory
from drinkfit.exchange.sbml.mathematics import Mathematics
from drinkfit.exchange.sbml.refusals import checked_model, refuse
from drinkfit.exchange.sbml.terms import ATOM, SUM, Term, add, constant
from drinkfit.exchange.sbml.units import time_unit_of
from drinkfit.model.declaration import MAX_ENTRIES, MAX_NAME, MAX_STATES
from drinkfit.model.parser import ExpressionError, names_in, number, parse

_RESERVED = ("t", "time", "run")


@dataclass(frozen=True)
class SbmlSymbol:
    """What an SBML id has become.

    Attributes:
        formula: What the id means in SBML's mathematics, in brackets unless it is a name or a call. For most species
            that is a concentration.
        amount: The same, but a species' amount.
        state: The state that holds it, or None. That is a species' amount, unless `formula` is the state itself (a rate
            rule on a concentration in a changing compartment) or its negative (a quantity that starts below 0).
        parameter: The parameter that holds it, or None. That is a species' amount.
    """

    formula: str
    amount: str
    state: str | None = None
    parameter: str | None = None


@dataclass(frozen=True)
class SbmlModel:
    """An SBML model in drinkfit's terms.

    Attributes:
        declaration: The entries of a model file, as `Model(**declaration)` takes them.
        symbols: By id, each species, compartment, parameter, species reference and reaction that has a finite value.
        columns: By id, each species' amount, each reaction's rate and each other value: a formula, or else a number.
        assigned: The definitions that assignment rules gave.
        notes: What was renamed or assumed.
    """

    declaration: dict[str, Any]
    symbols: dict[str, SbmlSymbol]
    columns: dict[str, str | float]
    assigned: tuple[str, ...]
    notes: tuple[str, ...]


def translate(document: Any, source: str, names: Mapping[str, str] | None = None) -> SbmlModel:
    """Return the mathematics of a libSBML document, without regard to drinkfit's annotation.

    Args:
        document: The document, which is not changed.
        source: What messages call it.
        names: By id, the names of the quantities that are not to be called by their ids.
    """
    return _Translator(Inventory(checked_model(document, source), source), names or {}).run()


class _Translator:
    """Fills the tables of a declaration as the quantities are first met."""

    def __init__(self, inventory: Inventory, names: Mapping[str, str]) -> None:
        self.inventory, self.mathematics = inventory, Mathematics(inventory.model)
        self.tables: dict[str, dict[str, Any]] = {"states": {}, "parameters": {}, "define": {}}
        self.notes: list[str] = []
        ids = [*inventory.quantities, *inventory.reactions]
        self.taken = {*_RESERVED, *ids, *names.values()}
        self._derived: dict[tuple[str, str], str] = {}
        self.names = {sid: names.get(sid) or self._usable(sid) for sid in ids}
        self.running, self.start = _Moment(self, is_start=False), _Moment(self, is_start=True)
        self.negated: set[str] = set()
        self._locals: dict[str, dict[str, Term]] = {}
        self._numbers: dict[str, Any] = {}

    def run(self) -> SbmlModel:
        inventory, model = self.inventory, self.inventory.model
        states = [sid for sid in inventory.quantities if inventory.is_state(sid)]
        if len(states) > MAX_STATES or len(self.names) > 3 * MAX_ENTRIES:
            limits = f"{MAX_STATES} states or {3 * MAX_ENTRIES:,} ids"
            refuse(inventory.source, model, f"it has more than {limits}. Use a smaller model.")
        for sid in states:
            self._declare_state(sid)
        symbols, columns = self._symbols()
        dynamics = self._flows() or {"equations": {self.state_of(sid): self._equation(sid) for sid in states}}
        if not states:
            name = self.fresh("unchanging")
            self.tables["states"][name] = {"initial": "0", "doc": "stands in for states, as the model has none"}
            dynamics = {"equations": {name: "0"}}
        order = {name: place for place, name in enumerate(self.names.values())}
        for table in ("parameters", "define"):
            self.tables[table] = dict(sorted(self.tables[table].items(), key=lambda x: order.get(x[0], len(order))))
        name = model.getId() or Path(inventory.source).stem
        texts = {
            "name": name,
            "doc": model.getName() if model.getName() != name else "",
            "time_unit": time_unit_of(model),
        }
        assigned = tuple(self.names[sid] for sid in inventory.assigned if self.names[sid] in self.tables["define"])
        return SbmlModel(texts | self.tables | dynamics, symbols, columns, assigned, tuple(dict.fromkeys(self.notes)))

    @contextmanager
    def at(self, element: Any) -> Iterator[None]:
        """Give a fault in a formula its place in the file."""
        try:
            yield
        except ExpressionError as error:
            refuse(self.inventory.source, element, str(error))
        except RecursionError:
            refuse(self.inventory.source, element, "its formula rests on too long a chain of others. Simplify it.")

    def fresh(self, stem: str, suffix: str = "") -> str:
        """Return the name that is derived from `stem`: the same each time, and one that nothing else has."""
        if (stem, suffix) not in self._derived:
            plain = re.sub(r"\W", "_", stem)[: MAX_NAME - len(suffix) - 6]
            self._derived[stem, suffix] = unused(plain + suffix, self.taken)
        return self._derived[stem, suffix]

    def _usable(self, sid: str) -> str:
        if sid not in _RESERVED and len(sid) <= MAX_NAME:
            return sid
        self.notes.append(f"'{shorten(sid, 40)}' cannot be a name in drinkfit, so it is called {self.fresh(sid)}.")
        return self.fresh(sid)

    def declare(self, name: str, term: Term, element: Any = None, *, may_be_set: bool = False) -> Term:
        """Give a formula a name, as a parameter if it is a number that may be set. One that is not finite gets none."""
        if term.value is not None and not math.isfinite(term.value):
            return term
        is_parameter = may_be_set and term.value is not None
        entry = {"value": term.value if is_parameter else term.text} | _described(element)
        self.tables["parameters" if is_parameter else "define"][name] = entry
        return Term(name, varies=term.varies, is_truth=term.is_truth and not is_parameter)

    def local_parameters(self, sid: str) -> dict[str, Term]:
        """Return the parameters of a reaction's own, which are named after it."""
        if sid not in self._locals:
            law, self._locals[sid] = self.inventory.reactions[sid].getKineticLaw(), {}
            for local in law.getListOfLocalParameters() if law.getLevel() == 3 else law.getListOfParameters():
                if not local.isSetValue():
                    refuse(self.inventory.source, local, "it has no value. Give it one.")
                name = unused(f"{sid}_{local.getId()}"[: MAX_NAME - 6], self.taken)
                self._locals[sid][local.getId()] = self.declare(
                    name, constant(local.getValue()), local, may_be_set=True
                )
        return self._locals[sid]

    def holds_concentration(self, sid: str) -> bool:
        """Whether a species' state is its concentration: a rule gives the rate of that, and its compartment changes."""
        inventory, holder = self.inventory, self.inventory.holder(sid)
        return sid in inventory.rate_rules and (holder in inventory.rate_rules or holder in inventory.assigned)

    def held_as(self, sid: str) -> str:
        """Return the name of what a differential equation or an assignment rule gives."""
        is_assigned = sid in self.inventory.assigned and self.inventory.holder(sid)
        return self.fresh(sid, "_concentration") if is_assigned or self.holds_concentration(sid) else self.names[sid]

    def state_of(self, sid: str) -> str:
        return self.fresh(sid, "_negated") if sid in self.negated else self.held_as(sid)

    def _declare_state(self, sid: str) -> None:
        element = self.inventory.quantities[sid]
        with self.at(element):
            initial = self.start.symbol(sid) if self.holds_concentration(sid) else self.start.amount(sid)
            initial.within(SUM)  # which refuses what is not finite
            if self._value(initial.text) < 0:
                self.negated.add(sid)
                initial = -initial
                self.declare(self.held_as(sid), -Term(self.state_of(sid)))
                self.notes.append(f"{sid} starts below 0, which no state can, so it is held as {self.state_of(sid)}.")
        self.tables["states"][self.state_of(sid)] = {"initial": initial.text} | _described(element)

    def _value(self, text: str) -> float:
        """Work out a formula in parameters and definitions."""
        for name in names_in(text):
            if name not in self._numbers:
                entry = self.tables["parameters"].get(name)
                value = entry["value"] if entry else self._value(self.tables["define"][name]["value"])
                self._numbers[name] = number(value)
        return float(parse(text, self._numbers))

    def _equation(self, sid: str) -> str:
        with self.at(self.inventory.rate_rules.get(sid) or self.inventory.quantities[sid]):
            rate = self.running.rate_of(sid) if self.holds_concentration(sid) else self.running.rate_of_amount(sid)
            return (-rate if sid in self.negated else rate).within(SUM)

    def _symbols(self) -> tuple[dict[str, SbmlSymbol], dict[str, str | float]]:
        inventory = self.inventory
        symbols: dict[str, SbmlSymbol] = {}
        columns: dict[str, str | float] = {}
        for sid, element in inventory.quantities.items():
            if self._is_unknown(sid):
                columns[sid] = math.nan
                continue
            with self.at(element):
                amount = self.running.amount(sid)
                columns[sid] = amount.text if amount.value is None else amount.value
                if amount.value is None or math.isfinite(amount.value):
                    state = self.state_of(sid) if inventory.is_state(sid) else None
                    parameter = amount.text if amount.text in self.tables["parameters"] else None
                    symbols[sid] = SbmlSymbol(
                        self.running.symbol(sid).within(ATOM), amount.within(ATOM), state, parameter
                    )
        for sid, reaction in inventory.reactions.items():
            if _has_law(reaction):
                with self.at(reaction):
                    columns[sid] = rate = self.running.symbol(sid).within(ATOM)
                symbols[sid] = SbmlSymbol(rate, rate)
        return symbols, columns

    def _is_unknown(self, sid: str) -> bool:
        """Whether a parameter has no value, and nothing needs one."""
        parameter = self.inventory.parameters.get(sid)
        return parameter is not None and not parameter.isSetValue() and sid not in self.inventory.mentioned

    def _flows(self) -> dict[str, Any]:
        """Return the reactions as flows, if each moves one unit from one species to another and nothing else acts."""
        inventory = self.inventory
        if inventory.rate_rules or self.negated:
            return {}
        ends: dict[str, dict[float | None, str]] = {sid: {} for sid in inventory.reactions}
        for species in inventory.changes:
            with self.at(inventory.species[species]):
                for sid, change in self.running.changes(species).items():
                    if change.value not in (-1, 1) or change.value in ends[sid]:
                        return {}
                    ends[sid][change.value] = self.names[species]
        flows = [
            f"{found.get(-1, '')} -> {found.get(1, '')}".strip() + f": {self.running.symbol(sid).within(SUM)}"
            for sid, found in ends.items()
            if found
        ]
        return {"flows": flows} if flows else {}


class _Moment:
    """What each id means, either at any time or at the start. There, SBML has t = 0 and each state's initial value."""

    def __init__(self, translator: _Translator, *, is_start: bool) -> None:
        self.translator, self.inventory, self.is_start = translator, translator.inventory, is_start
        self.time = constant(0) if is_start else Term("t", varies=True)
        self._known: dict[tuple[str, str], Term] = {}
        self._open: list[tuple[str, str]] = []

    def symbol(self, sid: str) -> Term:
        """Return what an id means in mathematics."""
        if sid not in self.translator.names:
            raise ExpressionError(f"unknown name '{shorten(sid, 40)}'. {suggest(sid, self.translator.names)}")
        return self._once(self._reaction if sid in self.inventory.reactions else self._symbol, sid)

    def amount(self, sid: str) -> Term:
        """Return a species' amount, or any other quantity's value."""
        return self._once(self._amount, sid)

    def rate_of(self, sid: str) -> Term:
        """Return the derivative of what an id means."""
        if sid in self.inventory.assigned or sid in self.inventory.reactions:
            raise ExpressionError(f"SBML does not define rateOf for '{sid}', which a formula sets. Write it out.")
        return self._once(self._rate_of, sid)

    def rate_of_amount(self, sid: str) -> Term:
        """Return the derivative of a species' amount, or of any other quantity."""
        if sid in self.inventory.rate_rules:
            return self._times_size(self.rate_of(sid), sid)
        return add([change * self.symbol(reaction) for reaction, change in self.changes(sid).items()])

    def changes(self, sid: str) -> dict[str, Term]:
        """Return, by reaction, the amount of a species that one unit of the reaction makes."""
        net: dict[str, Term] = {}
        for reaction, sign, reference in self.inventory.changes.get(sid, ()):
            net[reaction] = net.get(reaction, constant(0)) + sign * self._stoichiometry(reference)
        factor = net and (
            self.inventory.species[sid].getConversionFactor() or self.inventory.model.getConversionFactor()
        )
        scale = self.symbol(factor) if factor else constant(1)
        return {reaction: change * scale for reaction, change in net.items() if change.value != 0}

    def _once(self, work: Callable[[str], Term], sid: str) -> Term:
        key = (work.__name__, sid)
        if key not in self._known:
            if key in self._open:
                circle = dict.fromkeys(name for _, name in self._open[self._open.index(key) :])
                raise ExpressionError(
                    f"the formulas are circular: {shorten(' -> '.join([*circle, sid]))}. Break the circle."
                )
            self._open.append(key)
            self._known[key] = work(sid)
            self._open.pop()
        return self._known[key]

    def _formula(self, element: Any, local: Mapping[str, Term] | None = None) -> Term:
        with self.translator.at(element):
            return replace(self.translator.mathematics.term(element.getMath(), self, local or {}), origin=None)

    def _times_size(self, term: Term, sid: str) -> Term:
        holder = self.inventory.holder(sid)
        return term * self.symbol(holder) if holder else term

    def _symbol(self, sid: str) -> Term:
        inventory, translator = self.inventory, self.translator
        holder = inventory.holder(sid)
        if sid in inventory.assigned:
            return self._named(translator.held_as(sid), self._formula(inventory.assigned[sid]), sid)
        if self.is_start and (holder or inventory.is_state(sid)) and (given := self._given(sid)) is not None:
            return given
        if not self.is_start and translator.holds_concentration(sid):
            return Term(translator.held_as(sid), varies=True)
        return self.amount(sid) / self.symbol(holder) if holder else self.amount(sid)

    def _amount(self, sid: str) -> Term:
        inventory, translator = self.inventory, self.translator
        name, element = translator.names[sid], inventory.quantities[sid]
        if sid in inventory.assigned or (translator.holds_concentration(sid) and not self.is_start):
            is_concentration = inventory.holder(sid)
            return (
                self._named(name, self._times_size(self.symbol(sid), sid), sid)
                if is_concentration
                else self.symbol(sid)
            )
        if not self.is_start:
            return Term(name, varies=True) if inventory.is_state(sid) else translator.start.amount(sid)
        given = self._given(sid)
        initial = self._stated_amount(sid) if given is None else self._times_size(given, sid)
        if inventory.is_state(sid) or (sid in inventory.references and sid not in inventory.mentioned):
            return initial
        return translator.declare(name, initial, element, may_be_set=True)

    def _given(self, sid: str) -> Term | None:
        """Return the initial value of what an id means, if the file gives it in those terms."""
        if sid in self.inventory.initial:
            return self._once(self._assigned_initially, sid)
        if self.inventory.holder(sid) and self.inventory.species[sid].isSetInitialConcentration():
            return constant(self.inventory.species[sid].getInitialConcentration())
        return None

    def _assigned_initially(self, sid: str) -> Term:
        return self._formula(self.inventory.initial[sid])

    def _stated_amount(self, sid: str) -> Term:
        inventory, element = self.inventory, self.inventory.quantities[sid]
        if sid in inventory.references:
            return self._stated_stoichiometry(element)
        if sid in inventory.compartments:
            if element.isSetSize() or element.getLevel() == 1:  # which has a default
                return constant(element.getSize())
            if element.getSpatialDimensionsAsDouble() != 0:
                self.translator.notes.append(f"The compartment {sid} has no size, so it is taken as 1.")
            return constant(1)
        if sid in inventory.parameters and element.isSetValue():
            return constant(element.getValue())
        if sid in inventory.species and element.isSetInitialAmount():
            return constant(element.getInitialAmount())
        if sid not in inventory.species or not element.isSetInitialConcentration():
            refuse(inventory.source, element, "it has no value. Give it one, or an initial assignment.")
        return element.getInitialConcentration() * self.symbol(element.getCompartment())

    def _stoichiometry(self, reference: Any) -> Term:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self._formula(reference.getStoichiometryMath())
        return self.symbol(reference.getId()) if reference.isSetId() else self._stated_stoichiometry(reference)

    def _stated_stoichiometry(self, reference: Any) -> Term:
        if reference.getLevel() == 3 and not reference.isSetStoichiometry():
            self.translator.notes.append(
                f"A stoichiometry of {reference.getSpecies()} is missing, so it is taken as 1."
            )
            return constant(1)
        return constant(reference.getStoichiometry() / reference.getDenominator())

    def _reaction(self, sid: str) -> Term:
        reaction = self.inventory.reactions[sid]
        if not _has_law(reaction):
            refuse(self.inventory.source, reaction, "it has no kinetic law, so its rate is unknown. Give it one.")
        rate = self._formula(reaction.getKineticLaw(), self.translator.local_parameters(sid))
        return self._named(self.translator.names[sid], rate, sid) if sid in self.inventory.mentioned else rate

    def _rate_of(self, sid: str) -> Term:
        if sid in self.inventory.rate_rules:
            return self._formula(self.inventory.rate_rules[sid])
        if (holder := self.inventory.holder(sid)) is None:
            return self.rate_of_amount(sid)
        growth = self.rate_of(holder)
        dilution = constant(0) if growth.value == 0 else self.symbol(sid) * growth
        return (self.rate_of_amount(sid) - dilution) / self.symbol(holder)

    def _named(self, name: str, term: Term, sid: str) -> Term:
        """Make a definition of a formula. At the start it is another, since an initial value can use no state."""
        if self.is_start:
            return (
                term
                if term.binding == ATOM
                else self.translator.declare(self.translator.fresh(name, "_at_start"), term)
            )
        return self.translator.declare(name, term, self.inventory.quantities.get(sid) or self.inventory.reactions[sid])


def unused(wanted: str, taken: set[str]) -> str:
    """Return the first of wanted, wanted_, wanted_2, ... that is not taken, and take it."""
    candidates = (wanted + ("" if k == 0 else "_" if k == 1 else f"_{k}") for k in range(len(taken) + 1))
    taken.add(name := next(name for name in candidates if name not in taken))
    return name


def _has_law(reaction: Any) -> bool:
    return bool(reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath())


def _described(element: Any) -> dict[str, str]:
    is_described = element is not None and element.getName() not in ("", element.getId())
    return {"doc": element.getName()} if is_described else {}
