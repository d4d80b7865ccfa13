"""drinkfit's annotation of an SBML model: the whole declaration that the model was written from, as JSON."""

import json
from typing import Any

from drinkfit.base.errors import InputError
from drinkfit.model.model import Model, rebuilt

NAMESPACE = "urn:drinkfit:model"


def annotate(element: Any, model: Model) -> None:
    """Record a model's declaration on its SBML model."""
    text = json.dumps(model.to_dict())
    for sign in "&<>":
        text = text.replace(sign, f"\\u{ord(sign):04x}")
    element.appendAnnotation(f'<drinkfit:declaration xmlns:drinkfit="{NAMESPACE}">{text}</drinkfit:declaration>')


def annotated_model(element: Any) -> Model | None:
    """Return the model that an SBML model was written from, if it says. Raise InputError if the record is damaged."""
    nodes = _children(element.getAnnotation()) if element.isSetAnnotation() else []
    record = next((node for node in nodes if node.getURI() == NAMESPACE), None)
    if record is None:
        return None
    try:
        declaration = json.loads("".join(node.getCharacters() for node in _children(record)))
        if any("file" in entry for entry in declaration.get("inputs", {}).values()):
            raise InputError("it names another file")
        return rebuilt(declaration)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("it is not a declaration") from None


def _children(node: Any) -> list[Any]:
    return [node.getChild(place) for place in range(node.getNumChildren())]
