"""A stratified model while it is being put together."""

import math
from dataclasses import dataclass, field

import sympy as sp
from sympy.core.function import AppliedUndef

from drinkfit.base.errors import warn
from drinkfit.model.document import Document, Key
from drinkfit.model.functions import symbol
from drinkfit.model.parser import split_name
from drinkfit.model.strata.formulas import Localiser, Mean, Mix, Total, read_formula, stems_in
from drinkfit.model.strata.levels import Strata, fresh, names_of
from drinkfit.model.strata.template import Template


@dataclass
class Draft:
    """The file, its dimensions and one stratum's formulas. Each step of the expansion changes them, and says so.

    If the model `is_adapted`, it was written for one population. Its births then go to the first age, only its people
    age, and each stratum is the whole model scaled to its population. Otherwise every formula means what it says.
    """

    document: Document
    strata: Strata
    template: Template
    is_adapted: bool
    notes: list[str] = field(default_factory=list)
    _added: set[str] = field(default_factory=set)

    @property
    def people(self) -> sp.Expr:
        """One stratum's population."""
        return self.template.population.size

    @property
    def has_eliminated_class(self) -> bool:
        """Whether the population is a constant, which the states do not add up to."""
        return not stems_in(self.people) & self.template.initial.keys()

    def having(self, option: str) -> list[str]:
        """Return the dimensions whose tables have an entry."""
        return [name for name in self.strata.levels if option in self.document.table(("strata", name))]

    def new_name(self, stem: str) -> str:
        """Return a name that nothing has yet."""
        self._added.add(name := fresh(stem, names_of(self.template.plain.declaration) | self._added))
        return name

    def defined(self, stem: str, formula: sp.Expr) -> sp.Symbol:
        """Add a definition to each stratum, and return its name."""
        self.template.define[name := self.new_name(stem)] = {(): formula}
        return symbol(name)

    def rate(self, key: Key, text: str) -> tuple[sp.Expr, list[float]]:
        """Read a formula in parameters. Return it, and its values in the strata unless it changes with time."""
        template, plain = self.template, self.template.plain
        with self.document.at(key):
            formula = read_formula(text, names_of(plain.declaration) - plain.observables.keys(), self.strata)
        defined = [s for s in formula.free_symbols if split_name(s.name)[0] in plain.declaration["define"]]
        written = formula.xreplace({s: plain.scope[split_name(s.name)[0]] for s in defined})
        if formula.atoms(Mix, Total, Mean, AppliedUndef) or stems_in(written) & template.initial.keys():
            self.document.fail(key, "this is a number or a formula in parameters, without states.")
        local = Localiser(self.strata, template.parameters)
        values = {symbol(name): sp.Float(entry["value"]) for name, entry in template.parameters.items()}
        numbers = [local.at(written, stratum).xreplace(values) for stratum in self.strata.all]
        return formula, [float(x) if x.is_real else math.nan for x in numbers if x.is_number]

    def warn(self, text: str) -> None:
        """Note something, and warn of it too."""
        self.notes.append(text)
        warn(f"{self.document.source}: {text}")
