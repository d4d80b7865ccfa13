"""Which states are occupied when nobody drinks, and which flows make new drinkers."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
import sympy as sp

from drinkfit.analysis.reduction import Reduction
from drinkfit.analysis.smoothness import is_rough
from drinkfit.base.activity import announced
from drinkfit.base.errors import InputError
from drinkfit.model.algebra.expressions import Substitution, derivative, symbols_in
from drinkfit.model.flows import Flow, equations_from
from drinkfit.model.functions import symbol
from drinkfit.model.model import Model

_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)

Place = TypeVar("Place", str, int)
Terms = dict[tuple[int, int], list[sp.Expr]]  # of the entries of a matrix


class NoThresholdError(InputError):
    """The model has no drinking-free state, or does not say who drinks, so R0 is not defined."""


@dataclass(frozen=True)
class Structure:
    """The parts of the next-generation method, as expressions in the states, parameters and t."""

    occupied: tuple[str, ...]  # can hold people although nobody has ever drunk
    start: tuple[sp.Expr, ...]  # their initial values, with everyone else back in the class that they came from
    slopes: tuple[sp.Expr, ...]  # their derivatives while nobody drinks
    growth: sp.Expr  # of the population while nobody drinks; 0 unless the model is analysed in shares
    carriers: tuple[str, ...]  # the states of the next-generation matrix
    new: sp.Matrix  # F
    transfers: sp.Matrix  # V
    is_rough: bool  # F and V still hold empty states, and are to be taken in the limit
    shared: tuple[str, ...]  # may have come from several classes


@lru_cache(maxsize=32)
@announced("Deriving the next-generation matrix")
def structure(reduction: Reduction) -> Structure:
    """Split the model's flows for the next-generation method of van den Driessche and Watmough (2002).

    A state that returns people to drinking without contact is a carrier, so such relapse is a transfer.
    """
    model, flows = reduction.model, reduction.flows
    if not model.drinkers:
        raise NoThresholdError(f'R0 needs to know who drinks. Add drinkers = ["..."] to {model.name}.')
    try:
        return _split(reduction, flows, {})
    except NoThresholdError:  # perhaps only through a rate that is set to 0
        absent = reduction.absent
        return _split(reduction, [replace(flow, rate=flow.rate.xreplace(absent)) for flow in flows], absent)


def _split(reduction: Reduction, flows: list[Flow], absent: dict[sp.Symbol, sp.Expr]) -> Structure:
    model = reduction.model
    occupied, susceptible = _occupied(model, flows)
    empty = [state for state in model.states if state not in occupied]
    places, rough = {symbol(state): place for place, state in enumerate(empty)}, False
    new: Terms = defaultdict(list)
    transfers: Terms = defaultdict(list)
    for flow in (flow for flow in flows if flow.source in empty or flow.target in empty):
        near = {places[state]: derivative(flow.rate, state) for state in symbols_in(flow.rate) & places.keys()}
        slopes = {j: _only(entry, occupied, model) for j, entry in near.items()}
        if any(entry.has(*_UNDEFINED) for entry in slopes.values()) or is_rough(flow.rate, places):
            rough = True
            slopes = {j: entry for j, entry in near.items() if slopes[j] != 0 or entry.has(sp.Heaviside, sp.sign)}
        contact = flow.target in model.drinkers or any(x.name in occupied for x in symbols_in(flow.rate))
        is_new = flow.source in occupied or (flow.source is None and contact)
        for j, entry in slopes.items():
            if flow.source in empty:
                transfers[empty.index(flow.source), j].append(entry)
            if flow.target in empty:
                (new if is_new else transfers)[empty.index(flow.target), j].append(entry if is_new else -entry)

    keep = {j for (_, j), terms in new.items() if sp.Add(*terms) != 0}
    recruits = any(flow.source is None and flow.target in model.drinkers for flow in flows)
    if occupied & set(model.drinkers) or not (keep or susceptible or recruits):
        raise NoThresholdError(
            f"In {model.name} people start to drink without contact with drinkers, or not at all, so R0 is not defined."
        )
    rows = sorted(_reach(keep, [place for place, terms in transfers.items() if sp.Add(*terms) != 0]))
    names = tuple(state for state in model.states if state in occupied)

    # A flow out of an empty state, or into one, has stopped, although a rate such as min(D, c) does not show it.
    running = [
        replace(f, rate=_only(f.rate, occupied, model))
        for f in flows
        if f.source not in empty and f.target not in empty
    ]
    running = [flow for flow in running if not flow.rate.has(*_UNDEFINED)]
    free = dict(zip(names, equations_from(running, names), strict=True))
    growth = sp.S.Zero
    if reduction.scales:
        people = _only(reduction.people, occupied, model)
        growth = (
            sp.factor_terms(sp.expand_mul(sp.Add(*(derivative(people, symbol(s)) * free[s] for s in names)))) / people
        )
        free = {s: rate - growth * symbol(s) if s in reduction.scales else rate for s, rate in free.items()}
        for i in (i for i, state in enumerate(empty) if state in reduction.scales):
            transfers[i, i].append(growth)
    start, shared = _returned(reduction, flows, occupied, susceptible)
    return Structure(
        names,
        tuple(start[name] for name in names),
        tuple(rate.xreplace(absent) for rate in free.values()),
        growth,
        tuple(empty[i] for i in rows),
        _matrix(new, rows),
        _matrix(transfers, rows),
        rough,
        shared,
    )


def _matrix(terms: Terms, rows: list[int]) -> sp.Matrix:
    """Return the square part of a matrix that is given by the terms of its entries."""
    places, matrix = {row: place for place, row in enumerate(rows)}, sp.zeros(len(rows))
    for (i, j), own in terms.items():
        if i in places and j in places:
            matrix[places[i], places[j]] = sp.Add(*own)
    return matrix


def _only(expression: sp.Expr, states: Collection[str], model: Model) -> sp.Expr:
    """Return the expression with every other state empty."""
    present = symbols_in(expression) & _states_of(model)
    return _emptied(expression, frozenset(state for state in present if state.name not in states))


@lru_cache(maxsize=32)
def _states_of(model: Model) -> frozenset[sp.Symbol]:
    return frozenset(model.state_symbols)


@lru_cache(maxsize=2**16)
def _emptied(expression: sp.Expr, empty: frozenset[sp.Symbol]) -> sp.Expr:
    try:
        return Substitution(dict.fromkeys(empty, sp.S.Zero))(expression)
    except ValueError:  # min or max of 0/0
        return sp.nan


def _reach(states: Iterable[Place], links: Sequence[tuple[Place | None, Place | None]]) -> set[Place]:
    onward = defaultdict(set)
    for a, b in links:
        onward[a].add(b)
    reached, waiting = set(), list(states)
    while waiting:
        if (state := waiting.pop()) not in reached:
            reached.add(state)
            waiting += [other for other in onward[state] if other is not None]
    return reached


def _connected(state: str, flows: list[Flow]) -> set[str]:
    return _reach([state], [link for f in flows for link in ((f.source, f.target), (f.target, f.source))])


def _occupied(model: Model, flows: list[Flow]) -> tuple[set[str], set[str]]:
    """Return the states that fill up without drinkers, and those of them that contact can empty."""
    rough = {flow: model.function([flow.rate]) for flow in flows if is_rough(flow.rate, model.state_symbols)}
    rng = np.random.default_rng(0)
    probes = 10 ** rng.uniform(-6, 9, (64, len(model.states)))
    times = rng.uniform(-1, 1, len(probes)) * 10 ** rng.uniform(0, 5, len(probes))

    def runs(flow: Flow, states: set[str]) -> bool:
        if _only(flow.rate, states, model) in (0, sp.nan):
            return False
        if flow not in rough:
            return True
        rates = rough[flow](times, probes * np.isin(model.states, list(states)), model.vector())
        return bool(np.nan_to_num(rates).any())  # SymPy cannot tell that min(0, c) and 0^p are 0

    def filled(seeds: set[str]) -> set[str]:
        states = set(seeds)
        while more := {f.target for f in flows if f.target and f.target not in states and runs(f, states)}:
            states |= more
        return states

    drinkers = set(model.drinkers)
    former = _reach(drinkers, [(flow.source, flow.target) for flow in flows])
    # In equations, a loss by contact may be written so differently from the gain that no transfer is seen.
    leaving = (f for f in flows if f.target or (f.source not in former and f.source in model.person_states))
    exposed = {f.source for f in leaving if f.source and not runs(f, {f.source})} - drinkers
    recruited = {flow.target for flow in flows if flow.source is None}
    unfed = set(model.states) - {flow.target for flow in flows} - drinkers
    unfed |= {f.target for f in flows if f.target and not f.source and runs(f, {f.target})} - former  # self-renewing
    seeds = (exposed - former) | (exposed & recruited) | {s for s in unfed if not filled({s}) & drinkers}
    occupied = filled(seeds)
    for state in sorted(exposed):
        # Where everyone exposed may be a former drinker, as in S -> D -> S, all of them count.
        group = _connected(state, flows) & exposed
        if not group & occupied:
            seeds |= {s for s in group if not filled({s}) & drinkers} or group
            occupied = filled(seeds)
    return occupied, occupied & exposed


def _returned(
    reduction: Reduction, flows: list[Flow], occupied: set[str], susceptible: set[str]
) -> tuple[dict[str, sp.Expr], tuple[str, ...]]:
    """Return the initial values with everyone back in the class that they came from, and the states of mixed origin.

    People of mixed origin are divided in proportion to the classes' sizes, once all others have returned.
    """
    model = reduction.model
    initial = dict(zip(model.states, reduction.initial, strict=True))
    unmatched = [  # a gain that stops when one class is empty comes from that class
        replace(flow, source=name)
        for flow in flows
        for name in sorted(susceptible if flow.source is None and flow.target not in occupied else ())
        if _only(flow.rate, set(model.states) - {name}, model) == 0
    ]
    origins_of = _origins([*flows, *unmatched], susceptible, occupied, set(model.drinkers))
    origins = {state: origins_of(state) for state in reduction.persons if state not in occupied and initial[state] != 0}
    sizes = {state: initial[state] for state in occupied}
    for state, classes in origins.items():
        if len(classes) == 1:
            sizes[classes[0]] += initial[state]
    start = dict(sizes)
    for state, classes in origins.items():
        total = sp.Add(*(sizes[name] for name in classes))
        for name in classes if len(classes) > 1 else ():
            start[name] += initial[state] / len(classes) if total == 0 else initial[state] * sizes[name] / total
    return start, tuple(state for state, classes in origins.items() if len(classes) > 1)


def _origins(
    flows: list[Flow], susceptible: set[str], occupied: set[str], drinkers: set[str]
) -> Callable[[str], list[str]]:
    """Return what traces a state's people to where they started to drink. Relapse counts only if nothing else leads."""
    links = [(flow.target, flow.source) for flow in flows if flow.source and flow.target not in occupied]
    entries = {target for target, source in links if source in susceptible}
    links = [(target, source) for target, source in links if source in susceptible or target not in entries]
    onward = {(target, source) for target, source in links if target not in drinkers or source in drinkers}
    first_time = [link for link in links if link in onward or link[1] in susceptible or link[1] in entries]

    def trace(state: str) -> list[str]:
        found = _reach([state], first_time) & susceptible or _reach([state], links) & susceptible
        return sorted(found or _connected(state, flows) & susceptible)

    return trace
