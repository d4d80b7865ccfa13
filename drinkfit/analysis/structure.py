"""Which states are occupied when nobody drinks, and which flows make new drinkers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp

from drinkfit.base.errors import InputError
from drinkfit.model.flows import Flow
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model


class NoThresholdError(InputError):
    """The model has no drinking-free state, or does not say who drinks, so R0 is not defined."""


@dataclass(frozen=True)
class Structure:
    """The parts of the next-generation method, as expressions in the states, parameters and t."""

    occupied: tuple[str, ...]  # can hold people although nobody has ever drunk
    start: tuple[sp.Expr, ...]  # their initial values, with everyone else counted as a susceptible
    carriers: tuple[str, ...]  # the states of the next-generation matrix
    new: sp.Matrix  # F
    transfers: sp.Matrix  # V


def structure(model: Model) -> Structure:
    """Split the model's flows for the next-generation method of van den Driessche and Watmough (2002).

    A state that returns people to drinking without contact is a carrier, so such relapse is a transfer.
    """
    if not model.drinkers:
        raise NoThresholdError(f'R0 needs to know who drinks. Add drinkers = ["..."] to {model.name}.')
    try:
        return _split(model, list(model.flows))
    except NoThresholdError:  # perhaps only through a rate that is set to 0
        absent = {symbol(name): sp.S.Zero for name, value in model.parameters.items() if value == 0}
        return _split(model, [replace(flow, rate=flow.rate.xreplace(absent)) for flow in model.flows])


def _split(model: Model, flows: list[Flow]) -> Structure:
    occupied, susceptible = _occupied(model, flows)
    empty = [state for state in model.states if state not in occupied]
    new, transfers = sp.zeros(len(empty)), sp.zeros(len(empty))
    for flow in flows:
        slopes = sp.Matrix([[_only(flow.rate.diff(symbol(state)), occupied, model) for state in empty]])
        if flow.source in empty:
            transfers[empty.index(flow.source), :] += slopes
        if flow.target in empty:
            contact = flow.target in model.drinkers or flow.rate.has(*map(symbol, occupied))
            if flow.source in occupied or (flow.source is None and contact):
                new[empty.index(flow.target), :] += slopes
            else:
                transfers[empty.index(flow.target), :] -= slopes

    keep = {j for j in range(len(empty)) if any(entry != 0 for entry in new[:, j])}
    if occupied & set(model.drinkers) or not (keep or susceptible):
        raise NoThresholdError(
            f"In {model.name} people start to drink without contact with drinkers, or not at all, so R0 is not defined."
        )
    while more := {j for j in range(len(empty)) for i in keep if transfers[i, j] != 0} - keep:
        keep |= more
    rows = sorted(keep)
    names = tuple(state for state in model.states if state in occupied)
    return Structure(
        names,
        tuple(_start(model, flows, name, occupied, susceptible) for name in names),
        tuple(empty[i] for i in rows),
        new.extract(rows, rows),
        transfers.extract(rows, rows),
    )


def _only(expression: sp.Expr, states: Iterable[str], model: Model) -> sp.Expr:
    """Return the expression with every other state empty."""
    return expression.xreplace({symbol(name): sp.S.Zero for name in set(model.states) - set(states)})


def _reach(states: Iterable[str], links: list[tuple[str | None, str | None]]) -> set[str]:
    reached = set(states)
    while more := {b for a, b in links if a in reached and b is not None} - reached:
        reached |= more
    return reached


def _connected(state: str, flows: list[Flow]) -> set[str]:
    return _reach([state], [link for f in flows for link in ((f.source, f.target), (f.target, f.source))])


def _occupied(model: Model, flows: list[Flow]) -> tuple[set[str], set[str]]:
    """Return the states that fill up without drinkers, and those of them that contact can empty."""

    def runs(flow: Flow, states: set[str]) -> bool:
        return _only(flow.rate, states, model) not in (0, sp.nan)

    def filled(seeds: set[str]) -> set[str]:
        states = set(seeds)
        while more := {f.target for f in flows if f.target and runs(f, states)} - states:
            states |= more
        return states

    drinkers = set(model.drinkers)
    exposed = {f.source for f in flows if f.source and f.target and not runs(f, {f.source})} - drinkers
    former = _reach(drinkers, [(flow.source, flow.target) for flow in flows])
    recruited = {flow.target for flow in flows if flow.source is None}
    unfed = set(model.states) - {flow.target for flow in flows} - drinkers
    seeds = (exposed - former) | (exposed & recruited) | {s for s in unfed if not filled({s}) & drinkers}
    for state in sorted(exposed):
        # Where everyone exposed may be a former drinker, as in S -> D -> S, all of them count.
        group = _connected(state, flows) & exposed
        if not group & filled(seeds):
            seeds |= {s for s in group if not filled({s}) & drinkers} or group
    occupied = filled(seeds)
    return occupied, occupied & exposed


def _start(model: Model, flows: list[Flow], state: str, occupied: set[str], susceptible: set[str]) -> sp.Expr:
    initial = dict(zip(model.states, model.initial, strict=True))
    if state not in susceptible:
        return initial[state]
    group = _connected(state, flows)
    moved = sp.Add(*(initial[name] for name in group - occupied))
    peers = sp.Add(*(initial[name] for name in group & susceptible))
    if len(group & susceptible) == 1 or peers == 0:
        return initial[state] + moved / len(group & susceptible)
    return initial[state] * (1 + moved / peers)
