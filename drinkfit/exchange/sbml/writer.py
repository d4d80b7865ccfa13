"""A model as SBML Level 3 Version 2, in core SBML alone.

States are species, as amounts in one compartment of size 1. Flows are reactions, and equations are rate rules.
Definitions, observables and inputs are parameters with assignment rules.
"""

import html
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from drinkfit.exchange.sbml.annotation import annotate
from drinkfit.exchange.sbml.content import LEVEL, VERSION, tree_of
from drinkfit.exchange.sbml.library import libsbml
from drinkfit.exchange.sbml.translation import unused
from drinkfit.exchange.sbml.units import set_time_unit
from drinkfit.model.declaration import FLOW
from drinkfit.model.inputs.series import InputSeries
from drinkfit.model.model import Model
from drinkfit.model.parser import names_in, normalise

_TABLES = ("states", "parameters", "inputs", "define", "observables")


def ids_of(model: Model) -> dict[str, str]:
    """Return the SBML id of each of a model's names: the name itself, or else its nearest in ASCII."""
    declaration = model.to_dict()
    names = [name for table in _TABLES for name in declaration.get(table, ())]
    kept = {name for name in names if name == as_id(name)} - {"time"}  # which simulators take for their own
    taken = {"time", *kept}
    return {name: name if name in kept else unused(as_id(name), taken) for name in names}


def to_text(model: Model) -> str:
    """Return a model as the text of an SBML file."""
    return str(libsbml.writeSBMLToString(to_document(model)))


def to_document(model: Model) -> Any:
    """Return a model as a libSBML document, with its declaration as an annotation. Its ids are those of `ids_of`."""
    document = libsbml.SBMLDocument(LEVEL, VERSION)
    _Builder(document.createModel(), model).build()
    return document


class _Builder:
    def __init__(self, sbml: Any, model: Model) -> None:
        self.sbml, self.model = sbml, model
        self.declaration, self.ids = model.to_dict(), ids_of(model)
        self.taken = set(self.ids.values())

    def build(self) -> None:
        sbml, model, declaration = self.sbml, self.model, self.declaration
        sbml.setId(unused(as_id(model.name), self.taken))
        sbml.setName(_printable(model.name))
        _add_notes(sbml, model.doc, model.credit)
        set_time_unit(sbml, model.time_unit)
        self._add_states()
        for name, value in model.parameters.items():
            self._quantity(sbml.createParameter(), name, is_constant=True).setValue(value)
        formulas = {name: _formula_of(series) for name, series in model.inputs.items()}
        formulas |= {name: entry["value"] for table in _TABLES[3:] for name, entry in declaration[table].items()}
        for name in formulas:
            self._quantity(sbml.createParameter(), name, is_constant=False)
        self._add_rules(sbml.createAssignmentRule, formulas)
        self._add_rules(sbml.createRateRule, declaration.get("equations", {}))
        for flow in declaration.get("flows", ()):
            self._add_reaction(flow)
        annotate(sbml, model)

    def _quantity(self, element: Any, name: str, *, is_constant: bool) -> Any:
        element.setId(self.ids[name])
        element.setName(name)
        element.setConstant(is_constant)
        _add_notes(element, self.model.describe(name))
        return element

    def _add_states(self) -> None:
        compartment = self.sbml.createCompartment()
        compartment.setId(unused("community", self.taken))
        compartment.setSpatialDimensions(3)
        compartment.setSize(1)
        compartment.setConstant(True)
        for (name, entry), value in zip(self.declaration["states"].items(), self.model.initial_state(), strict=True):
            species = self._quantity(self.sbml.createSpecies(), name, is_constant=False)
            species.setCompartment(compartment.getId())
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            if np.isfinite(value):
                species.setInitialAmount(float(value))
            if names_in(entry["initial"]):
                assignment = self.sbml.createInitialAssignment()
                assignment.setSymbol(species.getId())
                assignment.setMath(tree_of(entry["initial"], self.ids))

    def _add_rules(self, create: Any, formulas: Mapping[str, str]) -> None:
        for name, formula in formulas.items():
            rule = create()
            rule.setVariable(self.ids[name])
            rule.setMath(tree_of(formula, self.ids))

    def _add_reaction(self, flow: str) -> None:
        match = FLOW.fullmatch(normalise(flow))
        assert match is not None
        source, target, rate = match.groups()
        reaction = self.sbml.createReaction()
        ends = [
            *([self.ids[source]] if source else []),
            "to" if target else "out",
            *([self.ids[target]] if target else []),
        ]
        reaction.setId(unused("_".join(ends), self.taken))
        reaction.setReversible(False)
        for name, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
            if name:
                reference = create()
                reference.setSpecies(self.ids[name])
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for name in dict.fromkeys(names_in(rate)):
            if name in self.declaration["states"] and name not in (source, target):
                reaction.createModifier().setSpecies(self.ids[name])
        reaction.createKineticLaw().setMath(tree_of(rate, self.ids))


def _formula_of(series: InputSeries) -> str:
    """Return an input as a piecewise function of time."""
    times, values = series.times.tolist(), series.values.tolist()
    if len(times) == 1:
        return repr(values[0])
    pieces = [] if series.steps else [f"{values[0]!r}, above({times[0]!r}, t)"]
    for begin, end, first, last in zip(times, times[1:], values, values[1:], strict=False):
        value = f"{first!r}" if series.steps else f"{first!r} + {(last - first) / (end - begin)!r}*(t - {begin!r})"
        pieces.append(f"{value}, above({end!r}, t)")
    return f"piecewise({', '.join(pieces)}, {values[-1]!r})"


def as_id(name: str) -> str:
    """Spell Greek letters out, drop accents, and put _ for all else that an id cannot have."""

    def spelt(letter: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        if not greek:
            return "" if unicodedata.combining(letter) else letter
        word = greek[2].lower().replace("lamda", "lambda")
        return word.title() if greek[1] == "CAPITAL" else word

    text = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(map(spelt, unicodedata.normalize("NFKD", name.removesuffix("]")))))
    return text if re.match("[A-Za-z_]", text) else f"_{text}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _add_notes(element: Any, *texts: str) -> None:
    if paragraphs := "".join(f"<p>{html.escape(_printable(text))}</p>" for text in texts if text):
        element.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{paragraphs}</body>')
