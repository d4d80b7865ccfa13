"""What SBML can say and drinkfit cannot mean."""

from typing import Any, NoReturn

from drinkfit.base.errors import InputError, shorten
from drinkfit.exchange.sbml.library import libsbml


def refuse(source: str, element: Any, message: str) -> NoReturn:
    """Raise an error that names the file, the line and the element."""
    owner = element.getParentSBMLObject() if element.getElementName() == "kineticLaw" else element
    line = f", line {element.getLine()}" if element.getLine() else ""
    name = f" '{shorten(owner.getId(), 70)}'" if owner.getId() else ""
    raise InputError(f"{source}{line}: {owner.getElementName()}{name}: {message}") from None


def checked_model(document: Any, source: str) -> Any:
    """Return a document's model, unless it has a part that drinkfit would have to drop."""
    namespaces = document.getNamespaces()
    for index in range(namespaces.getLength() if document.getLevel() == 3 else 0):
        address, package = namespaces.getURI(index), namespaces.getPrefix(index)
        if not libsbml.SBMLNamespaces.isSBMLNamespace(address) and document.getPackageRequired(address):
            cure = "Flatten the model" if "/comp/" in address else "Export the model as core SBML"
            refuse(source, document, f"it requires the package '{shorten(package, 40)}', which is not read. {cure}.")
    if (model := document.getModel()) is None:
        refuse(source, document, "it holds no model. Name a file that does.")
    for event in model.getListOfEvents():
        refuse(source, event, "drinkfit has no events. Write a change of rate as a piecewise function of time.")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            refuse(source, rule, "drinkfit has no algebraic rules. Solve it for one variable, as an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse(source, reaction, "drinkfit has no fast reactions. Give it a high rate instead.")
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath() and constraint.getMath().getType() != libsbml.AST_CONSTANT_TRUE:
            refuse(source, constraint, "drinkfit does not watch constraints while it solves. Remove it.")
    return model
