"""A parameter in some levels of an expanded model: setting it there, or changing it there alone."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.document import to_number
from drinkfit.model.parser import NAME, ExpressionError, join_name, names_in, normalise, split_name, substitute
from drinkfit.model.strata.levels import RECORD, Strata, Stratum, names_of
from drinkfit.model.strata.totals import refresh_totals

Declaration = dict[str, Any]


def members(declaration: Mapping[str, Any], name: str) -> list[str]:
    """Return the ordinary names that hold the values of `beta` or `beta[young]`. They may serve other strata too."""
    known = names_of(declaration)
    if RECORD not in declaration:
        return [name] if name in known else []
    strata, (stem, levels) = Strata(**declaration[RECORD]), split_name(name)
    found = (strata.resolve(stem, stratum, known) for stratum in strata.select(levels))
    return [member for member in dict.fromkeys(found) if member in known]


def flattened(values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Turn beta = { young = 0.6 } into beta[young] = 0.6."""
    for given, value in values.items():
        stem, levels = split_name(normalise(given))
        if isinstance(value, Mapping):
            yield from flattened({join_name(stem, [*levels, str(level)]): inner for level, inner in value.items()})
        else:
            yield join_name(stem, levels), value


def set_values(declaration: Declaration, values: Mapping[str, Any]) -> None:
    """Set parameters and initial values in the strata that their names give, one after another."""
    strata, model = Strata(**declaration[RECORD]), declaration["name"]
    for name, value in flattened(values):
        states, parameters = declaration["states"], declaration["parameters"]
        stem, levels = split_name(name)
        if name in declaration.get("inputs", ()):
            declaration["inputs"][name] |= {"times": [0.0], "values": [to_number(value)]}
            continue
        if stem not in (stems := dict.fromkeys(split_name(known)[0] for known in (*parameters, *states))):
            raise InputError(f"{model} has no parameter or state '{shorten(stem, 40)}'. {suggest(stem, stems)}")
        try:
            number, held = to_number(value), members(declaration, name)
        except ExpressionError as error:
            raise InputError(f"{shorten(name, 60)} = {shorten(value, 40)}: {error}") from None
        if name in parameters:
            parameters[name]["value"] = number
        elif held[0] in states:
            for state in held:  # one state's own name takes the number as it is; otherwise it is as in the file
                is_scaled = strata.scale and not (len(held) == 1 and levels)
                factor = f"*{join_name(strata.scale, split_name(state)[1])}" if is_scaled else ""
                states[state]["initial"] = f"{number!r}{factor}"
        else:
            separate(declaration, stem, {strata.dimension_of(level) for level in levels})
            for member in members(declaration, name):
                declaration["parameters"][member]["value"] = number


def separate(declaration: Declaration, stem: str, dimensions: Collection[str]) -> None:
    """Give a parameter a value of its own in each level of some dimensions, equal to the one that it has."""
    strata, old = Strata(**declaration[RECORD]), members(declaration, stem)
    if not set(old) <= declaration["parameters"].keys():
        raise InputError(f"In this study the levels of {stem} follow from other parameters. Set or vary those.")
    present = {strata.dimension_of(level) for name in old for level in split_name(name)[1]}
    if (wanted := {*dimensions, *present}) == present:
        return
    parameters: Declaration = {}
    for name, entry in declaration["parameters"].items():
        own = [levels for levels in strata.crossed(wanted) if set(split_name(name)[1]) <= set(levels)]
        parameters |= {join_name(stem, levels): dict(entry) for levels in own} if name in old else {name: entry}
    declaration["parameters"] = parameters
    _redirect(declaration, strata, old, lambda stratum: strata.part(stratum, wanted))
    refresh_totals(declaration)


def define_by_level(
    declaration: Declaration,
    names: Collection[str],
    dimensions: Collection[str],
    formula: Callable[[str, Stratum], str],
) -> None:
    """Put a definition for each level of some dimensions in the place of `names`.

    `formula` gives it from the name that it replaces and its levels.
    """
    strata = Strata(**declaration[RECORD])
    _redirect(declaration, strata, names, lambda stratum: strata.part(stratum, dimensions))
    for name in names:
        stem, own = split_name(name)
        for levels in (levels for levels in strata.crossed(dimensions) if set(own) <= set(levels)):
            declaration["define"][join_name(stem, levels)] = {"value": formula(name, levels)}
    refresh_totals(declaration)


def isolate(declaration: Declaration, rates: Sequence[str]) -> dict[str, list[str]]:
    """Return, for each of some rates such as phi[young], names that serve its strata and no others.

    Where a name serves others too, each stratum first gets a name of its own for it.
    """
    if RECORD not in declaration:
        return {rate: [rate] for rate in rates}
    strata = Strata(**declaration[RECORD])
    for rate in rates:
        chosen = set(strata.select(split_name(rate)[1]))
        if wider := [name for name in members(declaration, rate) if set(strata.select(split_name(name)[1])) - chosen]:
            define_by_level(declaration, wider, strata.levels, lambda name, _: name)
    return {rate: members(declaration, rate) for rate in rates}


def _redirect(
    declaration: Declaration, strata: Strata, names: Collection[str], kept: Callable[[Stratum], Sequence[str]]
) -> None:
    """In each stratum's formulas, give `names` those of its levels that are `kept`."""
    define = declaration["define"]
    for name in [name for name in define if not strata.stratum_of(name)]:
        if name in define and set(names_in(define[name]["value"])) & set(names):  # it can no longer serve several
            (stem, levels), entry = split_name(name), define.pop(name)
            _redirect(declaration, strata, [name], lambda stratum: stratum)
            for stratum in strata.select(levels):
                define[join_name(stem, stratum)] = dict(entry)

    def redirected(text: str, owner: str) -> str:
        if not (stratum := strata.stratum_of(owner)):
            return text
        parts = {name: split_name(name) for name in names}
        return substitute(
            text, {k: join_name(stem, kept(strata.moved(stratum, own))) for k, (stem, own) in parts.items()}
        )

    for table, key in (("states", "initial"), ("define", "value"), ("observables", "value")):
        for name, entry in declaration[table].items():
            entry[key] = redirected(entry[key], name)
    if "flows" in declaration:  # a flow belongs to the stratum that it leaves, or else to the one that it enters
        declaration["flows"] = [redirected(text, NAME.findall(text)[0]) for text in declaration["flows"]]
    else:
        declaration["equations"] = {name: redirected(text, name) for name, text in declaration["equations"].items()}
