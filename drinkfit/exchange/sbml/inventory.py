"""What an SBML model declares, by id, and which rules and reactions bear on each quantity."""

from collections import defaultdict
from typing import Any

from drinkfit.base.errors import shorten
from drinkfit.exchange.sbml.mathematics import names_used
from drinkfit.exchange.sbml.refusals import refuse


class Inventory:
    """The elements of a model. A rule or an assignment without mathematics has no effect, and is left out."""

    def __init__(self, model: Any, source: str) -> None:
        self.model, self.source = model, source
        self.species = self._by_id(model.getListOfSpecies())
        self.compartments = self._by_id(model.getListOfCompartments())
        self.parameters = self._by_id(model.getListOfParameters())
        self.reactions = self._by_id(model.getListOfReactions())
        references = [reference for reaction in self.reactions.values() for _, reference in participants(reaction)]
        self.references = self._by_id(reference for reference in references if reference.isSetId())
        tables = (self.species, self.parameters, self.compartments, self.references)
        self.quantities = self._by_id(element for table in tables for element in table.values())
        self._by_id([*self.quantities.values(), *self.reactions.values(), *model.getListOfFunctionDefinitions()])

        rules = self._by_target(model.getListOfRules())
        self.assigned = {sid: rule for sid, rule in rules.items() if rule.isAssignment()}
        self.rate_rules = {sid: rule for sid, rule in rules.items() if rule.isRate()}
        self.initial = self._by_target(model.getListOfInitialAssignments())
        # For each species that reactions change: the reaction, -1 or 1 for its side, and the species reference.
        self.changes: dict[str, list[tuple[str, int, Any]]] = defaultdict(list)
        for sid, reaction in self.reactions.items():
            for sign, reference in participants(reaction):
                if (species := self.species.get(reference.getSpecies())) is None:
                    refuse(source, reaction, f"there is no species '{shorten(reference.getSpecies(), 40)}'. Add it.")
                if not species.getBoundaryCondition():
                    self.changes[species.getId()].append((sid, sign, reference))
        self._check(rules)

        laws = [reaction.getKineticLaw() for reaction in self.reactions.values()]
        holders = [*rules.values(), *self.initial.values(), *laws, *(r.getStoichiometryMath() for r in references)]
        trees = [holder.getMath() for holder in holders if holder is not None and holder.isSetMath()]
        self.mentioned = {*rules, *self.initial}.union(*map(names_used, trees))

    def is_state(self, sid: str) -> bool:
        """Whether a quantity has a differential equation. A species that is free to change has one, even if it is 0."""
        species = self.species.get(sid)
        is_free = species is not None and not (species.getBoundaryCondition() or species.getConstant())
        return sid in self.rate_rules or (is_free and sid not in self.assigned)

    def holder(self, sid: str) -> str | None:
        """Return the compartment that a species' symbol is a concentration in; None if the symbol is an amount."""
        species = self.species.get(sid)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self.compartments[species.getCompartment()]
        return None if compartment.getSpatialDimensionsAsDouble() == 0 else compartment.getId()

    def _by_id(self, elements: Any) -> dict[str, Any]:
        found = {}
        for element in elements:
            if element.getId() in found or not element.getId():
                refuse(self.source, element, "it needs an id of its own. Rename it.")
            found[element.getId()] = element
        return found

    def _by_target(self, elements: Any) -> dict[str, Any]:
        found = {}
        for element in filter(lambda element: element.isSetMath(), elements):
            sid = element.getSymbol() if element.getElementName() == "initialAssignment" else element.getVariable()
            if sid not in self.quantities:
                refuse(self.source, element, "it sets no species, parameter or compartment. Correct the name.")
            if sid in found:
                refuse(self.source, element, "there is another for the same quantity. Remove one.")
            found[sid] = element
        return found

    def _check(self, rules: dict[str, Any]) -> None:
        for species in self.species.values():
            if species.getCompartment() not in self.compartments:
                refuse(self.source, species, "its compartment is not declared. Add it.")
        for sid, element in self.quantities.items():
            has_flag = self.model.getLevel() > (2 if sid in self.references else 1)
            if has_flag and element.getConstant() and (sid in rules or sid in self.changes):
                refuse(self.source, element, "it is constant, yet a rule or a reaction changes it. Correct one.")
            if sid in rules and sid in self.changes:
                refuse(self.source, element, "both a rule and reactions change it. Make it a boundary species.")
            if sid in self.assigned and sid in self.initial:
                refuse(self.source, element, "it has an assignment rule and an initial assignment. Remove one.")


def participants(reaction: Any) -> list[tuple[int, Any]]:
    """Return a reaction's species references, each after -1 for a reactant or 1 for a product."""
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, reference) for sign, references in sides for reference in references]
