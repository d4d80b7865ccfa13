"""A study's [scenarios] and [projection] tables. They take no part in the fit."""

from collections.abc import Mapping
from typing import Any

from drinkfit.model.changes import parse_changes
from drinkfit.model.document import Document
from drinkfit.model.flows import named_flow
from drinkfit.model.model import Model
from drinkfit.study.clock import Clock

BASELINE = "baseline"


def read_scenarios(document: Document, model: Model, clock: Clock) -> dict[str, Any]:
    """Check each scenario, and return them with their dates as the model's times."""
    scenarios = {}
    for name, changes in document.table(("scenarios",)).items():
        with document.at(("scenarios", name)):
            scenarios[name] = clock.scenario(changes)
            parse_changes(model, scenarios[name])
    return scenarios


def read_projection(document: Document, model: Model, clock: Clock) -> Mapping[str, Any]:
    """Return the keywords of `project` that the study sets."""
    table = document.table(("projection",), ("until", "population", "prevalence", "accumulate"))
    found: dict[str, Any] = {}
    if "until" in table:
        found["until"] = clock.read(document, ("projection", "until"))
    if "population" in table:
        found["population"] = document.number(("projection", "population"))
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
