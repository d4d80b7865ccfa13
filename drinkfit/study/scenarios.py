"""A study's [scenarios] and [projection] tables. They take no part in the fit."""

from collections.abc import Mapping
from typing import Any

from drinkfit.model.changes import parse_changes
from drinkfit.model.document import Document
from drinkfit.model.flows import named_flow
from drinkfit.model.model import Model


def read_scenarios(document: Document, model: Model) -> dict[str, Any]:
    """Check each scenario, and return them as they were written."""
    for name, changes in document.table(("scenarios",)).items():
        with document.at(("scenarios", name)):
            parse_changes(model, changes)
    return dict(document.table(("scenarios",)))


def read_projection(document: Document, model: Model) -> Mapping[str, Any]:
    """Return the keywords of `project` that the study sets."""
    table = document.table(("projection",), ("until", "population", "prevalence", "accumulate"))
    found: dict[str, Any] = {
        key: document.number(("projection", key)) for key in ("until", "population") if key in table
    }
    if "prevalence" in table:
        found["prevalence"] = document.string(key := ("projection", "prevalence"))
        with document.at(key):
            model.expression(found["prevalence"])
    for name in document.table(("projection", "accumulate")):
        text = document.string(place := ("projection", "accumulate", name))
        with document.at(place):
            if named_flow(model.flows, text) is None:
                model.expression(text)
        found.setdefault("accumulate", {})[name] = text
    return found
