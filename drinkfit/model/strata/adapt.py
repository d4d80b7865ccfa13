"""What a model that was written for one population needs in strata: its contact terms, and its births."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from drinkfit.model.display import as_text
from drinkfit.model.flows import Flow, multiplied_out
from drinkfit.model.functions import symbol
from drinkfit.model.parser import split_name
from drinkfit.model.strata.formulas import Mix, stems_in
from drinkfit.model.strata.template import Template

Ends = tuple[str | None, str | None]


def arrow(flow: Flow) -> str:
    """Return a flow's name, such as "S -> D"."""
    return f"{flow.source or ''} -> {flow.target or ''}".strip()


def mix_contacts(template: Template, chosen: Collection[str] | None) -> list[str]:
    """Put mix() round the other people in each contact term, and return the flows as they have become.

    A contact term is a flow whose rate for each person rises with the people in another state, as in beta*S*D/N.
    If flows are `chosen`, all that depends on the states in their rates for each person is mixed.
    """
    changed, rates, forces = [], {}, {}
    for place, flow in enumerate(template.flows):
        written = template.written_out(flow.rate)
        exposed = _exposed(template, flow, written)
        if exposed is None or (chosen is not None and arrow(flow) not in chosen):
            continue
        force = _for_each(written, exposed)
        if (mixed := _mixed(template, force, exposed, chosen is not None)) is None:
            continue
        template.flows[place] = replace(flow, rate=template.shortened(exposed * mixed))
        changed.append(f"{arrow(flow)}: {as_text(template.flows[place].rate)}")
        rates[sp.expand_mul(written)] = template.flows[place].rate
        forces[force] = template.shortened(mixed)
    # Formulas that repeat a contact term, such as a force of initiation or an incidence, follow it.
    template.flows[:] = [replace(f, rate=template.shortened(template.written_out(f.rate))) for f in template.flows]
    rewritten = []
    for table in (template.define, template.observables):
        for name, own in ((name, own) for name, own in table.items() if () in own):
            written = template.written_out(own[()])
            is_rate = table is template.define and stems_in(written) - template.initial.keys()
            if (new := rates.get(sp.expand_mul(written))) is None and is_rate:
                new = _as_force(template, written, forces)
            if new is not None:
                rewritten.append((table, name, new))
    for table, name, new in rewritten:
        table[name] = {(): new}
    return changed


def is_birth(template: Template, flow: Flow) -> bool:
    """Whether a flow brings new people into every stratum, rather than a count, or drinkers from an unnamed class."""
    if flow.source or flow.target not in template.population.states:
        return False
    if flow.target not in template.plain.declaration["drinkers"]:
        return True
    rate, states = template.written_out(flow.rate), list(map(symbol, template.initial))
    return not any(rate.diff(state).has(*states) for state in states) and not rate.has(Mix)


def _exposed(template: Template, flow: Flow, rate: sp.Expr) -> sp.Expr | None:
    """Return those whom a flow moves between classes. A count of such a flow has the same."""
    persons = template.population.states
    source, target = (split_name(end)[0] if end else None for end in (flow.source, flow.target))
    for remainder in template.population.remainders:
        if not _for_each(rate, remainder).has(remainder) and rate.has(remainder):
            return remainder
    if source in persons and (target or template.population.remainders):
        return symbol(str(flow.source))
    if source is None and target not in persons:
        for other in (other for other in template.flows if other.source in persons and other.target):
            moved = _original(template.written_out(other.rate))
            if moved != 0 and not stems_in(sp.cancel(rate / moved)) & template.initial.keys():
                return symbol(str(other.source))
    return None


def _original(rate: sp.Expr) -> sp.Expr:
    return rate.replace(Mix, lambda inner: inner)


def _for_each(rate: sp.Expr, exposed: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / exposed for term in sp.Add.make_args(rate)))


def _mixed(template: Template, force: sp.Expr, exposed: sp.Expr, is_chosen: bool) -> sp.Expr | None:
    """Return a rate for each person with its contacts mixed; None if it has none."""
    persons = list(map(symbol, template.population.states))
    others = set(persons) - {exposed}
    whole = sp.Add(*persons)
    terms, found = [], False
    for term in multiplied_out(force.xreplace({whole: (everyone := sp.Dummy(real=True))})):
        coefficient, shape = term.as_independent(*persons, everyone, as_Add=False)
        rises = any(
            factor.has(*others) and not (factor.is_Pow and factor.exp.is_negative) for factor in sp.Mul.make_args(shape)
        )
        if rises or (is_chosen and shape != 1):
            shape, found = Mix(shape), True
        terms.append((coefficient * shape).xreplace({everyone: whole}))
    return sp.factor_terms(sp.Add(*terms)) if found else None


def _as_force(template: Template, formula: sp.Expr, forces: dict[sp.Expr, sp.Expr]) -> sp.Expr | None:
    """Return a formula with its contacts mixed, if it is a multiple of one of the `forces`."""
    for force, mixed in forces.items():
        if not stems_in(ratio := sp.cancel(formula / force)) & template.initial.keys():
            return ratio * mixed
    return None
