"""A study with strata to an ordinary study."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model, stratified
from drinkfit.model.parser import names_in, normalise, split_name
from drinkfit.model.priors import parse_prior
from drinkfit.model.strata.expand import OPTIONS
from drinkfit.model.strata.levels import Strata, fresh, names_of
from drinkfit.study.measurement import is_prior
from drinkfit.study.strata.observations import observe_by_stratum
from drinkfit.study.strata.parameters import KINDS, parameters_by_level
from drinkfit.surveys.survey import Survey

_OF_THE_STUDY = (*KINDS, "groups")
_ASSORTATIVITY_PRIOR = "Uniform(lower=0, upper=1)"


def expand_study(document: Document, folder: Path, model: Model, survey: Survey) -> tuple[Document, Model, Survey]:
    """Return a study, its model and its survey in ordinary names. Those of a study without strata stay as they are."""
    for dimension in document.table(("strata",)):
        if not isinstance(document.get(("strata", dimension)), Mapping):
            document.fail(("strata", dimension), "a dimension is a table, as in [strata.sex] levels = [...].")
        own = document.table(("strata", dimension), (*OPTIONS, *_OF_THE_STUDY))
        if model.strata and dimension not in model.strata.levels:
            problem = f"{model.name} has strata of its own, and no dimension '{shorten(dimension, 40)}'."
            document.fail(("strata", dimension), f"{problem} {suggest(dimension, model.strata.levels)}")
        for option in (option for option in own if model.strata and option in OPTIONS):
            document.fail(("strata", dimension, option), f"{model.name} has strata of its own. Write this in its file.")
    if "strata" in document.content and not model.strata:
        document, model = _stratify(document, folder, model)
    if not model.strata or not document.table(("observe",)):
        return document, model, survey
    model, tables = parameters_by_level(document, model, model.strata)
    assert model.strata
    _check_assortativities(document, model.strata, tables.get("priors", {}))
    observe, survey = observe_by_stratum(document, model, model.strata, survey)
    return replace(document, content={**document.content, **tables, "observe": observe}), model, survey


def _stratify(document: Document, folder: Path, model: Model) -> tuple[Document, Model]:
    """Return the model in the study's strata. Their formulas may use new parameters, from [priors] or [fixed]."""
    strata = {
        dimension: {option: value for option, value in table.items() if option in OPTIONS}
        for dimension, table in document.table(("strata",)).items()
    }
    taken, parameters, priors = names_of(model.to_dict()), dict[str, Any](), dict[str, str]()
    for dimension, options in strata.items():
        key = ("strata", dimension, "contact", "assortativity")
        if (given := document.get(key)) is True or is_prior(given):
            name = fresh(f"assortativity_{dimension}", taken)
            text = document.string(("priors", name), _ASSORTATIVITY_PRIOR) if given is True else given
            doc = f"share of contacts that are kept within one's own level of {dimension}"
            parameters[name] = {"value": _median(document, key, text), "prior": text, "doc": doc}
            priors |= {} if name in document.table(("fixed",)) else {name: text}
            options["contact"] = {**options["contact"], "assortativity": name}
    used = {name for options in strata.values() for part in ("ageing", "contact") for name in _names(options.get(part))}
    for table in ("priors", "fixed"):
        for given in document.table((table,)):
            if (name := normalise(given)) in used - taken - parameters.keys():
                place = (table, given)
                value = document.number(place) if table == "fixed" else _median(document, place, document.string(place))
                parameters[name] = value
    model = stratified(replace(document, content={"strata": strata, "parameters": parameters}), model, folder)
    if "priors" in document.content:
        document = replace(document, content={**document.content, "priors": {**document.table(("priors",)), **priors}})
    return document, model


def _median(document: Document, key: Key, text: str) -> float:
    with document.at(key):
        return float(parse_prior(text).quantile(0.5))


def _check_assortativities(document: Document, strata: Strata, priors: Mapping[str, Any]) -> None:
    """Refuse a prior under which an assortativity leaves 0 to 1, where contacts would be negative."""
    shares = {own["assortativity"] for own in strata.contact.values() if isinstance(own, dict)}
    for name, text in priors.items():
        if shares & {name, split_name(name)[0]} and is_prior(text):
            with document.at(("priors", name)):
                prior = parse_prior(text)
            if prior.lower < 0 or prior.upper > 1:
                document.fail(("priors", name), "an assortativity lies from 0 to 1. Use a prior such as Beta(2, 2).")


def _names(entry: Any) -> list[str]:
    """Return the names in the formulas of a list, a matrix or a table."""
    if isinstance(entry, str):
        return names_in(entry)
    parts = entry.values() if isinstance(entry, Mapping) else entry if isinstance(entry, list | tuple) else ()
    return [name for part in parts for name in _names(part)]
