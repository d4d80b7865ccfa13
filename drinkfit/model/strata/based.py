"""Strata on a model that is declared elsewhere, such as a built-in one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document
from drinkfit.model.parser import NAME, normalise, split_name
from drinkfit.model.strata.expand import expand

KEYS = ("format", "model", "preset", "name", "doc", "strata", "parameters", "observables")


def expand_based(document: Document, base: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the ordinary declaration of `base` in the document's strata, with its parameters and observables."""
    if "strata" not in document.content:
        document.fail(
            ("model",), "a file that names another model adds strata to it. Add a table such as [strata.age]."
        )
    content = dict(base) | {key: document.content[key] for key in ("name", "doc", "strata") if key in document.content}
    content["observables"] = {**base["observables"], **document.table(("observables",))}
    content["parameters"] = parameters = dict(base["parameters"])
    used = set(NAME.findall(repr([document.get(("strata",)), document.get(("observables",))])))
    for given, entry in document.table(("parameters",)).items():
        stem = split_name(normalise(given))[0]
        if stem not in base["parameters"] and stem not in {split_name(name)[0] for name in used}:
            problem = f"{base['name']} has no parameter '{shorten(stem, 40)}', and [strata] does not use it."
            document.fail(("parameters", given), f"{problem} {suggest(stem, base['parameters'])}")
        is_record = isinstance(entry, Mapping) and entry.keys() & {"value", "doc", "prior"}
        described = base["parameters"].get(stem, {})
        parameters[normalise(given)] = {**described, **(entry if is_record else {"value": entry})}
    return expand(replace(document, content=content), folder, is_adapted=True)
