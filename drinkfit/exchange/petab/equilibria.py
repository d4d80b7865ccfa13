"""Pre-equilibration, and measurements at time inf, as the stages of a study's [equilibrate]."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy as sp

from drinkfit.exchange.petab.experiments import Experiments
from drinkfit.exchange.petab.tables import Tables
from drinkfit.exchange.sbml.inventory import Inventory
from drinkfit.exchange.sbml.translation import SbmlSymbol
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import number

Resets = Mapping[str, Sequence[bool]]


def stages(experiments: Experiments, resets: Resets, symbols: Mapping[str, SbmlSymbol]) -> list[dict[str, Any]]:
    """Return a stage for the pre-equilibrations, and one for the simulations that are measured at rest, if any."""
    found: list[dict[str, Any]] = []
    if any(has_before := [one.before is not None for one in experiments.all]):
        values: dict[str, float | str] = {}
        for sid, given in experiments.before.items():
            own = experiments.shared_before(given)
            name = symbols[sid].formula
            values[name] = own[0] if len(set(own)) == 1 else experiments.add(experiments.fresh(f"{name}_before"), own)
        reset = {}
        for sid, is_set in resets.items():
            if switch := experiments.switch(f"{sid}_is_reset", experiments.shared_before(is_set)):
                reset[symbols[sid].state] = switch
        found.append({"values": values, "reset": reset, "when": experiments.switch("preequilibrates", has_before)})
    if any(at_rest := [one.at_rest for one in experiments.all]):
        found.append({"when": experiments.switch("is_at_rest", at_rest)})
    return found


def check_equilibria(
    model: Model,
    estimated: Collection[str],
    tables: Tables,
    experiments: Experiments,
    resets: Resets,
    inventory: Inventory,
    symbols: Mapping[str, SbmlSymbol],
) -> None:
    """Refuse the steady states to which tools give different meanings."""
    fixed = {symbol(name): number(value) for name, value in model.parameters.items() if name not in estimated}
    sizes = {sid: model.expression(symbols[sid].formula) for sid in inventory.compartments if sid in symbols}

    def values_of(table: Mapping[str, Sequence[float]], place: int) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(symbols[x].formula if x in symbols else x): number(own[place]) for x, own in table.items()}

    for place, one in enumerate(experiments.all):
        row = tables.measurements[experiments.of_row.index(place)]
        during = fixed | values_of(experiments.values, place)
        before = during | values_of(experiments.before, place)
        for column, applies, values in (
            ("preequilibrationConditionId", one.before, before),
            ("time", one.at_rest, during),
        ):
            if (
                applies
                and model.depends_on_time
                and any(changes_with_time(rate.xreplace(values)) for rate in model.rhs)
            ):
                row.fail(
                    column,
                    "under this condition the rates change with time, so a steady state would depend on when the "
                    "search for it stops. Make them constant in this condition.",
                )
        if not one.before:
            continue
        is_set = {sid: own[place] for sid, own in resets.items()}
        for sid, species in inventory.species.items():
            size = sizes.get(holder := species.getCompartment())
            if size is None or not inventory.holder(sid) or not inventory.is_state(sid):
                continue
            if size.has(*model.state_symbols) and (is_set.get(sid) or is_set.get(holder) or experiments.before):
                row.fail(
                    "simulationConditionId",
                    f"{holder} changes in size, so {sid} cannot pass from one condition to the next. Make it constant.",
                )
            if size.xreplace(before) != size.xreplace(during) and not is_set.get(sid):
                row.fail(
                    "simulationConditionId",
                    f"{holder} has another size than in the pre-equilibration, and PEtab does not say whether {sid} "
                    "keeps its amount or its concentration. Set that species too, or keep the size.",
                )


def changes_with_time(rate: sp.Expr) -> bool:
    """Whether a rate changes from time 0 on. A step that lies in the past does not count."""
    past = {}
    for step in rate.atoms(Step):
        at_start, slope = step.args[0].xreplace({TIME: 0}), step.args[0].diff(TIME)
        if (slope.is_positive and at_start.is_nonnegative) or (slope.is_negative and at_start.is_negative):
            past[step] = Step(at_start)
    return rate.xreplace(past).has(TIME)
