"""Contacts between strata: their matrices, and the contact terms of a model that does not call mix()."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.display import as_text
from drinkfit.model.flows import Flow, multiplied_out
from drinkfit.model.functions import symbol
from drinkfit.model.parser import normalise, split_name
from drinkfit.model.strata.contact import read_contact
from drinkfit.model.strata.draft import Draft
from drinkfit.model.strata.formulas import Mix, stems_in
from drinkfit.model.strata.template import Template, arrow

_MAX_PAIRS = 2500  # of strata that meet


def add_contacts(draft: Draft, folder: Path) -> None:
    """Record each dimension's matrix, and see to it that the template's contact terms call mix()."""
    document, template, strata = draft.document, draft.template, draft.strata
    contact = {dimension: _matrix(draft, dimension, folder) for dimension in draft.having("contact")}
    if math.prod(len(strata.levels[dimension]) for dimension in contact) * len(strata.all) > _MAX_PAIRS:
        document.fail(("strata",), f"more than {_MAX_PAIRS:,} pairs of strata meet. Use fewer levels.")
    draft.strata = replace(strata, contact=contact)
    is_told = any(formula.has(Mix) for formula in template.formulas())
    chosen = _chosen_flows(draft, is_wanted=bool(contact) and not is_told)
    if not contact:
        draft.notes.append("No contact matrix is given, so each stratum meets only itself.")
    elif not is_told:
        changed = _mix_contacts(template, chosen)
        missed = [name for name in chosen or () if not any(text.startswith(f"{name}:") for text in changed)]
        if missed or not changed:
            document.fail(
                ("strata", next(iter(contact)), "contact"),
                f"no contact term was found{f' in {missed[0]}' if missed else ''}, so the matrix would do nothing. "
                'Write one in the model, as in beta*S*mix(D/N), or name its flow here: mixed = ["S -> D"].',
            )
        draft.notes.append(f"These flows are taken to act through contact: {'; '.join(changed)}.")


def _matrix(draft: Draft, dimension: str, folder: Path) -> Any:
    document, key = draft.document, ("strata", dimension, "contact")
    contact = read_contact(document, key, draft.strata.levels[dimension], folder)
    if isinstance(contact, dict):
        if not all(0 <= value <= 1 for value in draft.rate(key, contact["assortativity"])[1]):
            document.fail(key, "assortativity lies from 0, for mixing at random, to 1, for none. Correct it.")
        return contact | {"people": draft.new_name(f"people_by_{dimension}")}
    values = {text: draft.rate(key, text)[1] for text in dict.fromkeys(text for row in contact for text in row)}
    if not all(value >= 0 for own in values.values() for value in own):
        document.fail(key, "contacts cannot be negative. Correct the matrix, or the parameters in it.")
    sums = [sum(values[text][0] for text in row) for row in contact if all(values[text] for text in row)]
    if any(abs(total - 1) > 0.011 for total in sums):
        draft.notes.append(
            f"The rows of the contact matrix of {dimension} add up to {shorten(', '.join(f'{x:.3g}' for x in sums))}"
            ", and not to 1. So they scale the rates of contact, as well as sharing them out."
        )
    return contact


def _chosen_flows(draft: Draft, is_wanted: bool) -> list[str] | None:
    """Return the flows that the file says are contact terms; None if it leaves that open."""
    document, known, chosen = draft.document, list(dict.fromkeys(map(arrow, draft.template.flows))), None
    for dimension in draft.having("mixed"):
        key = ("strata", dimension, "mixed")
        if not is_wanted:
            document.fail(key, "this is for a model that has a contact matrix and no mix(). Remove it.")
        names = [" -> ".join(map(str.strip, re.split("->|→", normalise(x)))).strip() for x in document.strings(key)]
        for name in (name for name in names if name not in known):
            document.fail(key, f"the model has no flow '{shorten(name, 40)}'. {suggest(name, known)}")
        chosen = [*(chosen or ()), *names]
    return chosen


def _mix_contacts(template: Template, chosen: Collection[str] | None) -> list[str]:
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
