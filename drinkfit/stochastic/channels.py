"""A model's flows as the events of a Markov chain, with what counts those events and what drifts between them."""

from dataclasses import dataclass, replace

import sympy as sp

from drinkfit.base.errors import InputError
from drinkfit.model.flows import Flow, contains, flows_from, multiplied_out
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.model import Model


@dataclass(frozen=True)
class Channel:
    """One kind of event: a person moves by `flow`, and each of `counters` goes up by one."""

    flow: Flow
    counters: tuple[str, ...] = ()


@dataclass(frozen=True)
class Channels:
    """The events, and the states that are not whole numbers: a cost or a price follows its equation between events.

    Each of `drifts` is a flow into such a state, at its net rate. `is_exact` says that those rates stay constant
    between events and move no other rate, so that no time step is needed.
    """

    events: tuple[Channel, ...]
    drifts: tuple[Flow, ...]
    is_exact: bool

    @property
    def flows(self) -> tuple[Flow, ...]:
        """The flows of the events, then the drifts."""
        return (*(event.flow for event in self.events), *self.drifts)

    @property
    def continuous(self) -> tuple[str, ...]:
        """The states that drift."""
        return tuple(str(flow.target) for flow in self.drifts)


def channels_of(model: Model) -> Channels:
    """Split a model into events and drifts."""
    counted = {state.name: model.people.diff(state) for state in model.state_symbols if model.people.has(state)}
    if any(weight != 1 or name not in model.person_states for name, weight in counted.items()):
        raise InputError(
            f"Events move whole people, but the population of {model.name} is not a plain sum of its classes. Give "
            "each class of people a state of its own, in one unit."
        )
    flows, whole = _flows(model), set(model.person_states)
    transfers = [{flow.source, flow.target} for flow in flows if flow.source and flow.target]
    while joined := {str(name) for ends in transfers if ends & whole for name in ends} - whole:
        whole |= joined  # the dead, and others who have left, are whole people too

    events, drifts = [Channel(flow) for flow in flows if {flow.source, flow.target} & whole], []
    for name, rate in zip(model.states, model.rhs, strict=True):
        if name not in whole:
            if counting := _with_counter(events, name, rate):
                events = counting
            else:
                drifts.append(Flow(None, name, rate))
    moving = [symbol(str(flow.target)) for flow in drifts if flow.rate != 0]
    is_exact = not any(f.rate.has(TIME, *moving) for f in drifts) and not any(e.flow.rate.has(*moving) for e in events)
    return Channels(tuple(events), tuple(drifts), is_exact)


def _flows(model: Model) -> list[Flow]:
    """Return the flows. An eliminated class stays in one piece: multiplied out, it would add births and deaths."""
    if not model.remainders or "flows" in model.to_dict():
        return list(model.flows)
    hidden = {remainder: sp.Dummy() for remainder in model.remainders}
    equations = {state: rate.xreplace(hidden) for state, rate in zip(model.state_symbols, model.rhs, strict=True)}
    flows = flows_from(equations | dict.fromkeys(hidden.values(), sp.S.Zero), model.person_states)
    shown = {dummy: remainder for remainder, dummy in hidden.items()}
    return [replace(flow, rate=flow.rate.xreplace(shown)) for flow in flows]


def _with_counter(events: list[Channel], name: str, rate: sp.Expr) -> list[Channel] | None:
    """Return the events with `name` counting those that make up `rate`, or None if no events do."""
    if (left := sp.Add(*multiplied_out(rate))) == 0:
        return None
    rates = [sp.Add(*multiplied_out(event.flow.rate)) for event in events]
    counted: dict[int, sp.Expr] = {}
    for place in sorted(range(len(events)), key=lambda place: (rates[place] != left, not events[place].flow.source)):
        if contains(left, rates[place]):
            counted[place], left = rates[place], left - rates[place]
    for place, event in enumerate(events):  # a part of a flow, such as d*D among the deaths (mu + d)*D
        terms = sp.Add.make_args(rates[place])
        can_split = event.flow.source and not any(term.could_extract_minus_sign() for term in terms)
        part = sp.Add(*(term for term in terms if contains(left, term)))
        if can_split and place not in counted and part != 0:
            counted[place], left = part, left - part
    if left != 0:
        return None

    found = []
    for place, event in enumerate(events):
        marked = (*event.counters, name)
        if place not in counted:
            found.append(event)
        elif counted[place] == rates[place]:
            found.append(Channel(event.flow, marked))
        else:
            found.append(Channel(replace(event.flow, rate=counted[place]), marked))
            found.append(Channel(replace(event.flow, rate=rates[place] - counted[place]), event.counters))
    return found
