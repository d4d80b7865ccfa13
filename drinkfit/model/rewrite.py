"""A model with formulas in the place of some names: how rates come to vary in time, or are frozen."""

from collections.abc import Mapping
from typing import Any

from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import names_in, substitute


def rewrite(model: Model, formulas: Mapping[str, str], **additions: Any) -> Model:
    """Put `formulas[name]` for each name in the dynamics and observables; initial values keep the plain name.

    `additions` are further entries for the declaration's tables, such as `parameters` and `define`.
    """
    declaration = model.to_dict()

    defined = {name: f"({entry['value']})" for name, entry in declaration["define"].items()}
    for entry in declaration["states"].values():
        while defined.keys() & set(names_in(entry["initial"])):
            entry["initial"] = substitute(entry["initial"], defined)
    for entry in (*declaration["define"].values(), *declaration["observables"].values()):
        entry["value"] = substitute(entry["value"], formulas)
    if "flows" in declaration:
        declaration["flows"] = [substitute(text, formulas) for text in declaration["flows"]]
    else:
        declaration["equations"] = {
            state: substitute(text, formulas) for state, text in declaration["equations"].items()
        }
    for table, entries in additions.items():
        declaration[table] = declaration.get(table, {}) | entries
    return rebuilt(declaration)
