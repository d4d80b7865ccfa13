"""A control problem as the user states it, and as expressions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import sympy as sp

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.changes import check_rate
from drinkfit.model.conditions import switches_in
from drinkfit.model.display import as_text
from drinkfit.model.document import to_number
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError, join_name, normalise, split_name, substitute, suffixed
from drinkfit.model.rewrite import rewrite
from drinkfit.model.strata.rates import isolated
from drinkfit.model.strata.totals import spell_out
from drinkfit.projection.source import Source

MAX_CONTROLS = 8
MAX_STATES = 100
_FORMULAS = ("cost", "spending", "terminal", "prevalence")

Controls = Mapping[str, str | Sequence[float]] | str | Sequence[str]


@dataclass(frozen=True)
class Goal:
    """What is minimised, and within which limits. The formulas are the user's texts."""

    cost: str
    terminal: str | None
    spending: str | None
    prevalence: str | None
    discount: float
    budget: float | None
    cap: float | None

    def __post_init__(self) -> None:
        if not 0 <= self.discount < 1:
            raise InputError(f"discount is {self.discount:g}. Choose it from 0 to below 1: 3% is 0.03.")
        if self.budget is not None and self.spending is None:
            raise InputError("A budget needs the formula of what is spent, as in --spending '100*u*D'.")
        for name, limit in (("budget", self.budget), ("cap", self.cap)):
            if limit is not None and limit <= 0:
                raise InputError(f"{name} is {limit:g}. Choose it above 0.")


class ControlProblem:
    """A source's equations and a goal's formulas, as functions of the rates that are controlled.

    `rhs`, `running` and `spending` hold each control under its own name, which means the rate as it is at the time.
    A control may set several rates, such as those of its strata. `slots` has a symbol for each, with what it is without
    a plan; and `slotted` has the equations, the running cost and the spending in those symbols.
    """

    def __init__(
        self, source: Source, bounds: Mapping[str, tuple[float, float]], goal: Goal, begin: float, until: float
    ) -> None:
        self.source, self.goal, self.begin, self.until = source, goal, begin, until
        if (n := len(source.model.states)) > MAX_STATES:
            raise InputError(f"The model has {n} states, and control takes at most {MAX_STATES}.")
        self.names, self.controls = tuple(bounds), tuple(map(symbol, bounds))
        self.lower, self.upper = np.array(list(bounds.values())).T
        self.model, held = isolated(source.model, self.names, source.study.varying.entries if source.study else {})
        rates = [rate for name in self.names for rate in held[name]]
        if len(set(rates)) < len(rates):
            raise InputError("Two controls set the same rate of one stratum. Name each level once.")
        self._at_the_time = {
            given: suffixed(given, "_t")
            for name in self.names
            for rate in held[name]
            if split_name(rate)[0] != split_name(name)[0]
            for given in (name, join_name(split_name(name)[0], split_name(rate)[1]))
        }

        taken = " ".join([*self.model.parameters, *self.model.written, *self.model.inputs, *self.model.observables])
        own = next(prefix for k in count() if (prefix := f"slot{k}_") not in taken)
        slots = {rate: f"{own}{k}" for k, rate in enumerate(rates)}
        self.slots = [{symbol(slots[x]): self.model._parts.scope[x] for x in held[name]} for name in self.names]
        formulas = {own + name: {"value": self._spelt(name)} for name in _FORMULAS}
        opened = rewrite(
            rewrite(self.model, {}, observables=formulas), slots, parameters={x: {"value": 0.0} for x in slots.values()}
        )
        running, spending, self.terminal, prevalence = (opened.observables[own + name] for name in _FORMULAS)
        self.slotted = (*opened.rhs, running, spending)
        named = {slot: control for control, each in zip(self.controls, self.slots, strict=True) for slot in each}
        *self.rhs, self.running, self.spending = (expression.xreplace(named) for expression in self.slotted)
        self.prevalence = sp.S.Zero if goal.cap is None else prevalence
        formulas_used = (*self.rhs, self.running, self.spending, self.terminal, self.prevalence)
        if jumps := switches_in(formulas_used, TIME, (*self.model.state_symbols, *self.controls)):
            raise InputError(
                f"The problem jumps with {shorten(as_text(jumps[0]), 80)}, and the search for a plan needs "
                "derivatives. Write the threshold with expit."
            )
        for name, formula in (("terminal cost", self.terminal), ("prevalence that is capped", self.prevalence)):
            if used := [control.name for slot, control in named.items() if formula.has(slot)]:
                raise InputError(f"The {name} depends on the control {used[0]}. Write it in the states.")

    def as_planned(self, text: str | None) -> str:
        """Return a formula in which a control that varies in the study means the rate at the time. None is 0."""
        return "0" if text is None else substitute(self.model.plain(text), self._at_the_time)

    def discounted(self, expression: sp.Expr, time: sp.Expr = TIME) -> sp.Expr:
        """Return an amount at a time as it is valued when the plan begins."""
        if not self.goal.discount:
            return expression
        return expression * sp.Float(1 + self.goal.discount) ** -(time - sp.nsimplify(self.begin, rational=True))

    def weights(self, times: np.ndarray) -> np.ndarray:
        """Return the discount factors."""
        return (1 + self.goal.discount) ** (self.begin - times)

    def levers(self) -> list[str]:
        """Return the controls, and the parameters that say how strongly they act."""
        factors: set[sp.Symbol] = set()
        for control in self.controls:
            for equation in self.rhs:
                factors |= equation.diff(control).free_symbols
        return list(dict.fromkeys([*self.names, *(s.name for s in self.model.parameter_symbols if s in factors)]))

    def _spelt(self, name: str) -> str:
        """Check one of the goal's formulas, and return it as an observable could be written."""
        text, declaration = getattr(self.goal, name), self.model.to_dict()
        if not isinstance(text, str) and (text is not None or name == "cost"):
            raise InputError(f"{name} is {shorten(text, 40)}. Write a formula as text, such as 'D + 5*u^2'.")
        try:
            self.model.expression(planned := self.as_planned(text))
        except ExpressionError as error:
            raise InputError(f"{name} is '{shorten(text, 60)}': {error}") from None
        observables = {key: f"({entry['value']})" for key, entry in declaration["observables"].items()}
        return substitute(spell_out(declaration, planned), observables)


def read_bounds(model: Model, controls: Controls) -> dict[str, tuple[float, float]]:
    """Read texts such as "u=0:1", or the same by name."""
    form = "Write NAME=LO:HI, such as u=0:1."
    entries: list[tuple[object, object]]
    if isinstance(controls, Mapping):
        entries = list(controls.items())
    else:
        texts = [controls] if isinstance(controls, str) or not isinstance(controls, Iterable) else controls
        entries = [str(text).partition("=")[::2] for text in texts]
    if not 1 <= len(entries) <= MAX_CONTROLS:
        raise InputError(f"There are {len(entries)} controls. Give 1 to {MAX_CONTROLS}. {form}")
    bounds = {}
    for given, limits in entries:
        name, ends = normalise(str(given)), limits.split(":") if isinstance(limits, str) else limits
        place = f"The control {shorten(name, 40)}"
        if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
            raise InputError(f"{place} needs two bounds. {form}")
        if name in bounds:
            raise InputError(f"{place} is given twice. Keep one.")
        try:
            check_rate(model, name)
        except ExpressionError as error:
            raise InputError(f"{place}: {error}") from None
        try:
            low, high = map(to_number, ends)
        except ExpressionError:
            raise InputError(f"{place} needs bounds that are finite numbers. {form}") from None
        if not low < high:
            raise InputError(f"{place} has bounds {low:g}:{high:g}. The first must be below the second.")
        bounds[name] = low, high
    return bounds


def read_limit(name: str, given: float | str | None) -> float | None:
    """Read a number that may be written as a percentage."""
    if given is None:
        return None
    try:
        is_percent = isinstance(given, str) and given.strip().endswith("%")
        return to_number(str(given).strip()[:-1]) / 100 if is_percent else to_number(given)
    except ExpressionError:
        raise InputError(f"{name} is {shorten(given, 40)}. Write a finite number, such as 0.05 or 5%.") from None
