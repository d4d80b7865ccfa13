"""An SBML file as a model's document. The mathematics decides; drinkfit's annotation adds what SBML cannot say.

The annotation holds the declaration that the file was written from. That is written again here, and both versions are
translated. If they agree, the declaration comes back as it was. If not, the file was edited, and the annotation is
used only where it still fits.
"""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drinkfit.base.errors import InputError, shorten, warn
from drinkfit.exchange.sbml.annotation import annotated_model
from drinkfit.exchange.sbml.library import MAX_BYTES, parse_document, read_document
from drinkfit.exchange.sbml.refusals import checked_model
from drinkfit.exchange.sbml.translation import SbmlModel, translate
from drinkfit.exchange.sbml.writer import ids_of, to_text
from drinkfit.model.document import Imported
from drinkfit.model.model import Model
from drinkfit.model.parser import names_in
from drinkfit.model.strata.levels import names_of

Declaration = dict[str, Any]


def read_model(path: Path) -> Imported:
    """Return the declaration in an SBML file, and warn of what was assumed."""
    document, notes = import_model(read_document(path), str(path))
    for note in notes:
        warn(f"{path}: {note}")
    return document


def import_model(document: Any, source: str) -> tuple[Imported, list[str]]:
    """Return the declaration in a libSBML document, which messages call `source`, and notes on what was assumed."""
    notes = []
    element = checked_model(document, source)
    try:
        stored = annotated_model(element)
    except InputError as error:
        reason = shorten(str(error).partition("\n")[0].rstrip("."), 200)
        notes.append(f"drinkfit's annotation is damaged ({reason}), so only the mathematics is read.")
        stored = None
    if stored is None:
        found = translate(document, source)
        declaration = _with_observables(found.declaration, found.assigned)
    else:
        names = {sid: name for name, sid in ids_of(stored).items()}
        found = translate(document, source, names)
        written = translate(parse_document(to_text(stored), source), source, names).declaration
        if _mathematics(found.declaration) == _mathematics(written):
            declaration = _with_values(stored, found.declaration, written)
        else:
            declaration = _edited(stored.to_dict(), found, written, notes)
        is_same_unit = found.declaration["time_unit"] in ("", written["time_unit"])
        declaration["time_unit"] = stored.time_unit if is_same_unit else found.declaration["time_unit"]
    return Imported(declaration, source, columns=_columns(found, declaration)), [*found.notes, *notes]


def check_readable(text: str, source: str) -> None:
    """Refuse SBML that is about to be written, if it is beyond the limits within which it could be read again."""
    if len(text.encode()) > MAX_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_BYTES:,} bytes. Give the inputs fewer points.")
    translate(parse_document(text, source), source)


def _formulas(declaration: Declaration) -> list[str]:
    """Return all that may use a definition."""
    return [
        *(entry["initial"] for entry in declaration["states"].values()),
        *(entry["value"] for entry in declaration["define"].values()),
        *(flow.partition(":")[2] for flow in declaration.get("flows", ())),
        *declaration.get("equations", {}).values(),
    ]


def _with_observables(declaration: Declaration, candidates: tuple[str, ...]) -> Declaration:
    """Make an observable of each candidate among the definitions that nothing uses."""
    used = {name for formula in _formulas(declaration) for name in names_in(formula)}
    define = dict(declaration["define"])
    observables = {name: define.pop(name) for name in candidates if name not in used}
    return declaration | {"define": define, "observables": observables}


def _mathematics(declaration: Declaration) -> tuple[Any, ...]:
    """Return all of a declaration but its descriptions, its order and the numbers that `with_values` can set."""
    starts = {name: entry["initial"] for name, entry in declaration["states"].items()}
    return (
        {name: text if names_in(text) else None for name, text in starts.items()},
        set(declaration["parameters"]),
        {name: entry["value"] for name, entry in declaration["define"].items()},
        sorted(declaration.get("flows", ())),
        declaration.get("equations"),
    )


def _with_values(stored: Model, found: Declaration, written: Declaration) -> Declaration:
    """Return the stored declaration with the numbers that were edited. The others have more digits than SBML kept."""
    changed = {
        name: float(entry[key])
        for table, key, names in (("parameters", "value", stored.parameters), ("states", "initial", stored.states))
        for name, entry in found[table].items()
        if name in names and entry[key] != written[table][name][key]
    }
    return stored.with_values(changed).to_dict()


def _edited(stored: Declaration, found: SbmlModel, written: Declaration, notes: list[str]) -> Declaration:
    """Return the file's mathematics with what still fits of the stored declaration, and add a note of the rest."""
    result = copy.deepcopy(found.declaration) | {key: stored[key] for key in ("name", "doc", "credit")}
    for name, record in stored.get("inputs", {}).items():
        if name in result["define"] and result["define"][name]["value"] == written["define"][name]["value"]:
            del result["define"][name]
            result.setdefault("inputs", {})[name] = record
    defined = {*stored["define"], *stored.get("inputs", ())}
    result = _with_observables(result, tuple(name for name in found.assigned if name not in defined))

    tables = ("states", "parameters", "define", "observables")
    before = {name: entry for table in tables for name, entry in stored[table].items()}
    for table in tables:
        for name in result[table].keys() & before.keys():
            kept = ("doc", "prior") if table == "parameters" else ("doc",)
            result[table][name].pop("doc", None)
            result[table][name] |= {key: before[name][key] for key in kept if key in before[name]}

    lost = [f"the prior of {name}" for name in before if "prior" in before[name] and name not in result["parameters"]]
    result["drinkers"] = [name for name in stored["drinkers"] if name in result["states"]]
    lost += [f"{name} among the drinkers" for name in stored["drinkers"] if name not in result["states"]]
    if "people" in stored:
        # A sum of states may miss a new one, but a definition has been edited with the rest.
        is_whole = result["states"].keys() == stored["states"].keys() or stored["people"] in result["define"]
        if is_whole and set(names_in(stored["people"])) <= names_of(result) - result["observables"].keys():
            result["people"] = stored["people"]
        else:
            lost.append("people")
    settable = {*result["parameters"], *result["states"], "doc", "time_unit"}
    result["presets"] = {name: preset for name, preset in stored["presets"].items() if preset.keys() <= settable}
    lost += [f"the preset {name}" for name in stored["presets"] if name not in result["presets"]]
    if any("[" in name for name in stored["states"]):
        lost.append("the strata, whose states now stand alone")
    note = "The mathematics was edited after drinkfit wrote it, and is read as it now stands. Check the drinkers."
    notes.append(note + (f" No longer applicable: {shorten('; '.join(lost), 400)}." if lost else ""))
    return result


def _columns(found: SbmlModel, declaration: Declaration) -> Mapping[str, str | float]:
    """Return the columns, with a number for the compartment that only the SBML file has."""
    parameters, known = found.declaration["parameters"], names_of(declaration)
    return {
        sid: parameters[given]["value"] if given in parameters and given not in known else given
        for sid, given in found.columns.items()
    }
