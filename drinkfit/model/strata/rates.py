"""What a name such as beta or phi[young] stands for in a model, for those who change or vary it."""

from collections.abc import Collection, Iterable, Sequence
from statistics import fmean

import sympy as sp

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import ExpressionError, split_name, suffixed
from drinkfit.model.strata.formulas import spelt
from drinkfit.model.strata.levels import names_of
from drinkfit.model.strata.totals import Totals
from drinkfit.model.strata.values import isolate, members, separate


def values_of(model: Model, rate: str) -> list[sp.Expr]:
    """Return the formulas that a rate has in its strata, in parameters and inputs."""
    return [model._parts.scope[name] for name in members(model._parts.declaration, rate)]


def parameters_behind(model: Model, rate: str) -> list[str]:
    """Return the parameters of a rate's own name that set it in its strata."""
    if not (model.strata and model.strata.has_levels(split_name(rate)[1])):
        return [rate]
    names = {s.name for value in values_of(model, rate) for s in value.free_symbols}
    return [name for name in model.parameters if name in names and split_name(name)[0] == split_name(rate)[0]] or [rate]


def isolated(model: Model, rates: Iterable[str], varying: Collection[str] = ()) -> tuple[Model, dict[str, list[str]]]:
    """Return a model in which each rate has names that serve its strata alone, and those names.

    For a rate among those that are `varying` in time, they are the names of its value at the time.
    """
    rates = list(dict.fromkeys(rates))
    if not (strata := model.strata):
        return model, {rate: [f"{rate}_t" if rate in varying else rate] for rate in rates}
    declaration = model.to_dict()
    held = isolate(declaration, rates)
    known, stems = names_of(declaration), {split_name(name)[0] for name in varying}
    for rate in (rate for rate in rates if split_name(rate)[0] in stems):
        stem, levels = split_name(rate)
        pairs = [[strata.resolve(x, own, known) for x in (suffixed(stem, "_t"), stem)] for own in strata.select(levels)]
        held[rate] = list(dict.fromkeys(timed if timed in known else plain for timed, plain in pairs))
    return model if declaration == model._parts.declaration else rebuilt(declaration), held


def with_parameters(model: Model, names: Iterable[str]) -> tuple[Model, dict[str, list[str]]]:
    """Return a model in which each name stands for parameters, and those parameters.

    beta stands for all its levels, and phi[young] becomes a parameter if phi was shared.
    """
    found = {name: [name] for name in names}
    stems = {split_name(name)[0] for name in model.parameters}
    if not model.strata or not (
        wanted := [x for x in found if x not in model.parameters and split_name(x)[0] in stems]
    ):
        return model, found
    declaration = model.to_dict()
    for name in wanted:
        stem, levels = split_name(name)
        try:
            separate(declaration, stem, set(map(model.strata.dimension_of, levels)))
        except ExpressionError as error:
            raise InputError(f"{shorten(name, 60)}: {error}") from None
    found = {name: members(declaration, name) or [name] for name in found}
    return model if declaration == model._parts.declaration else rebuilt(declaration), found


def with_one_parameter(model: Model, name: str) -> Model:
    """Return a model in which a name such as beta or phi[young] is one parameter, whose value all its strata take.

    Strata whose values differ start from their mean.
    """
    if name in model.parameters:
        return model
    model, held = with_parameters(model, [name])
    if name in model.parameters or not set(held[name]) <= model.parameters.keys():
        return model
    declaration = model.to_dict()
    entries = [declaration["parameters"].pop(own) for own in held[name]]
    declaration["parameters"][name] = entries[0] | {"value": fmean(entry["value"] for entry in entries)}
    declaration["define"] |= {own: {"value": name} for own in held[name]}
    return rebuilt(declaration)


def people_in(model: Model, levels: Sequence[str]) -> sp.Expr:
    """Return the population of the strata that have some levels."""
    if not (model.strata and levels and model.strata.has_levels(levels)):
        return model.people
    return model.expression(spelt(Totals(model._parts.declaration).people(model.strata.select(levels))))
