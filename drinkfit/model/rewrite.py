"""A model with formulas in the place of some names: how rates come to vary in time, or are frozen."""

import re
from collections.abc import Mapping
from typing import Any

from drinkfit.model.document import Document
from drinkfit.model.model import Model
from drinkfit.model.parser import names_in, normalise


def rewrite(model: Model, formulas: Mapping[str, str], **additions: Any) -> Model:
    """Put `formulas[name]` for each name in the dynamics and observables; initial values keep the plain name.

    `additions` are further entries for the declaration's tables, such as `parameters` and `define`.
    """
    declaration = model.to_dict()

    def replace(text: str, by: Mapping[str, str] = formulas) -> str:
        return re.sub(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()", lambda found: by.get(found[0], found[0]), normalise(text))

    defined = {name: f"({entry['value']})" for name, entry in declaration["define"].items()}
    for entry in declaration["states"].values():
        while defined.keys() & set(names_in(entry["initial"])):
            entry["initial"] = replace(entry["initial"], defined)
    for entry in (*declaration["define"].values(), *declaration["observables"].values()):
        entry["value"] = replace(entry["value"])
    if "flows" in declaration:
        declaration["flows"] = [replace(text) for text in declaration["flows"]]
    else:
        declaration["equations"] = {state: replace(text) for state, text in declaration["equations"].items()}
    for table, entries in additions.items():
        declaration[table] |= entries
    return Model.from_document(Document(declaration, model.name))
