"""Ageing from one level to the next, and births into the first."""

import json
from collections.abc import Sequence

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.flows import Flow
from drinkfit.model.functions import symbol
from drinkfit.model.parser import join_name, normalise, split_name
from drinkfit.model.strata.draft import Draft
from drinkfit.model.strata.formulas import Mix, Total, stems_in
from drinkfit.model.strata.template import Template, arrow


def add_ageing(draft: Draft) -> None:
    """Add the flows of ageing to the template, and send its births where they belong."""
    for dimension in draft.having("births") + draft.having("ageless"):
        if dimension not in draft.strata.ageing:
            draft.document.fail(("strata", dimension), "births and ageless need ageing. Add ageing = [...].")
    for dimension in draft.strata.ageing:
        levels, stays = draft.strata.levels[dimension], _stays(draft, dimension)
        _route_births(draft, dimension)
        if len(levels) > 1 and all(flow.source for flow in draft.template.flows):
            draft.notes.append(f"Nobody enters the model, so with ageing every level but {levels[-1]} empties.")
        for state in _ageing_states(draft, dimension):
            for level, older, stay in zip(levels, levels[1:], stays, strict=False):
                flow = Flow(join_name(state, [level]), join_name(state, [older]), symbol(state) / stay)
                draft.template.flows.append(flow)


def _stays(draft: Draft, dimension: str) -> list[sp.Expr]:
    document, key, count = draft.document, ("strata", dimension, "ageing"), len(draft.strata.levels[dimension]) - 1
    if not isinstance(given := document.get(key), list | tuple) or len(given) != count:
        document.fail(key, f"give a list of {count}: the mean time in each level but the last.")
    if draft.has_eliminated_class:
        document.fail(key, "a class is eliminated from this model, so it cannot age. Make that class a state.")
    stays = [draft.rate(key, document.formula((*key, place))) for place in range(count)]
    if not all(value > 0 for _, values in stays for value in values):
        document.fail(key, "the time in a level must be above 0. Correct it.")
    return [formula for formula, _ in stays]


def _ageing_states(draft: Draft, dimension: str) -> list[str]:
    document, template, key = draft.document, draft.template, ("strata", dimension, "ageless")
    others = [name for name in template.initial if name not in {*template.population.states, *stems_in(draft.people)}]
    ageless = others if draft.is_adapted else []
    if document.get(key) is not None:
        ageless = list(map(normalise, document.strings(key)))
        for name in (name for name in ageless if name not in template.initial):
            document.fail(key, f"'{shorten(name, 40)}' is not a state. {suggest(name, template.initial)}")
    elif others and draft.is_adapted:
        draft.notes.append(f"These states are not people, and do not age: {', '.join(others)}.")
    elif others:
        draft.warn(
            f"Every state ages, also those that are not people: {', '.join(others)}. To keep them in their level, "
            f"add ageless = {json.dumps(others, ensure_ascii=False)} to [strata.{dimension}]; ageless = [] "
            "confirms it as it is."
        )
    return [state for state in template.initial if state not in ageless]


def _route_births(draft: Draft, dimension: str) -> None:
    template, key, levels = draft.template, ("strata", dimension, "births"), draft.strata.levels[dimension]
    if (given := draft.document.get(key)) not in (None, "first", "each"):
        draft.document.fail(key, 'write "first", for births into the first level, or "each", for entry at every age.')
    by_age = {split_name(name)[0] for name in template.parameters if {*split_name(name)[1]} & {*levels}}
    by_age |= {name for name, own in template.define.items() if {*next(iter(own))} & {*levels}} - {draft.strata.scale}

    def says_the_age(rate: sp.Expr) -> bool:
        """Whether a rate such as born, or b*total(N), is itself given by age."""
        written = template.written_out(rate)
        names = stems_in(written)
        return bool(names & by_age) and (written.has(Total) or not names & template.initial.keys())

    births = [
        place
        for place, flow in enumerate(template.flows)
        if _is_entry(template, flow) and (given == "first" or not says_the_age(flow.rate))
    ]
    if not births or given == "each" or len(levels) == 1:
        return
    targets = ", ".join(dict.fromkeys(str(template.flows[place].target) for place in births))
    if given is None and not draft.is_adapted:
        draft.warn(
            f'People enter {targets} in every level of {dimension}. If they are born, add births = "first" to '
            f'[strata.{dimension}]; births = "each" confirms it as it is.'
        )
        return
    for place in births:
        flow = template.flows[place]
        template.flows[place] = Flow(None, join_name(str(flow.target), levels[:1]), _born(draft, flow, levels, by_age))
    draft.notes.append(f"Those who enter {targets} are births: all of them enter the level {levels[0]}.")


def _is_entry(template: Template, flow: Flow) -> bool:
    """Whether a flow brings new people into every stratum, rather than a count, or drinkers from an unnamed class."""
    if flow.source or flow.target not in template.population.states:
        return False
    if flow.target not in template.plain.declaration["drinkers"]:
        return True
    rate, states = template.written_out(flow.rate), list(map(symbol, template.initial))
    return not rate.has(Mix) and not any(rate.diff(state).has(*states) for state in states)


def _born(draft: Draft, flow: Flow, levels: Sequence[str], by_age: set[str]) -> sp.Expr:
    """Return the sum of an entry's rate over the ages."""
    template, scale = draft.template, draft.strata.scale
    written = template.written_out(flow.rate)
    if written.has(Total):
        draft.document.fail(
            ("strata",),
            f"the rate of '{arrow(flow)}' has total(), so it would be counted once for every age. Write the flow as "
            f'"-> {flow.target}[{levels[0]}]: ...".',
        )
    if not stems_in(written) & {*template.initial, *by_age, *template.define.keys() - {scale}}:
        # A constant stays in the first level's formula, so that a change of it there changes all the births.
        return sp.Add(*(flow.rate.xreplace({symbol(scale): symbol(join_name(scale, [level]))}) for level in levels))
    own = draft.defined(f"births_{flow.target}", flow.rate)
    return sp.Add(*(symbol(join_name(own.name, [level])) for level in levels))
