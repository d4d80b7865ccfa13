"""Which names count people, and the populations by level."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from drinkfit.base.errors import shorten
from drinkfit.model.document import Key
from drinkfit.model.flows import Flow
from drinkfit.model.functions import symbol
from drinkfit.model.parser import split_name
from drinkfit.model.people import find_tallies, size_as_text
from drinkfit.model.strata.draft import Draft
from drinkfit.model.strata.formulas import degree, is_count, names_levels, scaled, stems_in
from drinkfit.model.strata.levels import Stratum, by_level, keyed_entries
from drinkfit.model.strata.template import arrow, in_stratum

_POPULATION = re.compile(r"N(?![a-z])|[Pp]op")
_ROUNDING = 0.02  # by which shares may miss their whole, and two totals each other


def add_populations(draft: Draft) -> None:
    """Record who the people are, and scale each stratum to its population if that is given."""
    template, sizes = draft.template, _sizes(draft)
    people = size_as_text(draft.people, list(map(symbol, template.initial)))
    draft.strata = replace(draft.strata, people=people, sizes=sizes, counts=_counts(draft, sizes))
    if draft.having("population"):
        _scale(draft, _populations(draft))
    elif draft.is_adapted:
        draft.notes.append("No population is given, so each stratum starts as large as the whole model was.")
    if note := template.population.note:
        draft.notes.append(note.replace("The population", "Each stratum's population", 1))


def _values(draft: Draft) -> dict[sp.Symbol, float]:
    return {symbol(name): entry["value"] for name, entry in draft.template.plain.declaration["parameters"].items()}


def _own_people(draft: Draft) -> float:
    """Return the population that the model starts with, without strata."""
    starts = dict(zip(map(symbol, draft.template.initial), draft.template.plain.initial, strict=True))
    first = sp.sympify(draft.people.xreplace(starts).xreplace(_values(draft)))
    return float(first) if first.is_real and first.is_number else math.nan


def _sizes(draft: Draft) -> list[str]:
    """Return the parameters that stand for the population, as N does in D/N where it is a constant."""
    values, first = _values(draft), _own_people(draft)
    alike = [s for s, value in values.items() if math.isclose(value, first, rel_tol=1e-3)]
    # Many a rate is 1 in a model of shares, so there the name must show it.
    return [s.name for s in alike if s == draft.people or values[s] > 2 or _POPULATION.match(s.name)]


def _counts(draft: Draft, sizes: list[str]) -> list[str]:
    """Return the states of people and of tallies, and the formulas that are numbers of them."""
    template, plain = draft.template, draft.template.plain
    equations = dict(zip(map(symbol, template.initial), plain.rhs, strict=True))
    tallies = find_tallies(equations, frozenset(map(symbol, plain.declaration["drinkers"])))
    states = {*template.population.states, *stems_in(draft.people, *tallies)} & template.initial.keys()
    for flow in template.flows:
        if (ends := {split_name(end)[0] for end in (flow.source, flow.target) if end}) & states:
            states |= ends
    formulas = [name for name in (*template.define, *template.observables) if name != "prevalence"]
    counts = [name for name in formulas if is_count(plain.scope[name], states, sizes)]
    return [*(name for name in template.initial if name in states), *counts]


def _populations(draft: Draft) -> dict[Stratum, float]:
    """Return each stratum's people at the start. Dimensions that are given apart are taken to be independent."""
    document, strata = draft.document, draft.strata
    tables: list[tuple[set[str], dict[tuple[str, ...], float]]] = []
    covered: set[str] = set()
    for dimension in draft.having("population"):
        key, levels = ("strata", dimension, "population"), strata.levels[dimension]
        given = document.get(key)
        if isinstance(given, list | tuple) and len(given) == len(levels):
            places: Mapping[tuple[str, ...], Key] = {(level,): (*key, i) for i, level in enumerate(levels)}
        elif isinstance(given, Mapping):
            places = by_level(document, key, keyed_entries(document, key, strata), strata)
        else:
            document.fail(key, f"give a list of {len(levels)} numbers, or a table of them by level.")
        table = {combination: document.number(place) for combination, place in places.items()}
        if not all(0 < size < 1e15 for size in table.values()):
            document.fail(key, "a population lies above 0 and below 1e15. Correct it, or leave the level out.")
        own = set(map(strata.dimension_of, next(iter(table))))
        if own & covered:
            document.fail(key, f"the population by {min(own & covered)} is given twice. Keep one.")
        covered |= own
        tables.append((own, table))
    sums = [sum(table.values()) for _, table in tables]
    counted = [x for x in sums if abs(x - 1) > _ROUNDING and abs(x / 100 - 1) > _ROUNDING] or sums[:1]
    if max(counted) > (1 + _ROUNDING) * min(counted):
        totals = " and ".join(f"{total:,.10g}" for total in counted)
        document.fail(key, f"the dimensions' populations add up to {totals}. Give all but one as shares.")
    alike = math.prod(len(levels) for dimension, levels in strata.levels.items() if dimension not in covered)
    return {
        stratum: counted[0] / alike * math.prod(t[strata.part(stratum, own)] / sum(t.values()) for own, t in tables)
        for stratum in strata.all
    }


def _scale(draft: Draft, populations: Mapping[Stratum, float]) -> None:
    template, scales_rates = draft.template, draft.is_adapted or draft.has_eliminated_class
    draft.strata = strata = replace(draft.strata, scale=draft.new_name("scale"), scales_rates=scales_rates)
    factors = {}
    for stratum, population in populations.items():
        starts = {symbol(name): in_stratum(own, stratum) for name, own in template.initial.items()}
        if (first := sp.expand(draft.people.xreplace(starts))) == 0:
            draft.document.fail(("states",), "a stratum starts with nobody, so it cannot be scaled. Give it people.")
        factors[stratum] = sp.Float(population) / first
    for name in (name for name in template.initial if name in strata.counts):
        template.initial[name] = {levels: symbol(strata.scale) * e for levels, e in template.initial[name].items()}

    def moves_a_count(flow: Flow) -> bool:
        return split_name(flow.source or flow.target or "")[0] in strata.counts

    text = f"The initial values are scaled to the populations, {sum(populations.values()):,.10g} in all."
    uneven = [flow for flow in template.flows if moves_a_count(flow) and degree(flow.rate, strata.counts) != 1]
    listed = shorten(", ".join(f"'{name}'" for name in dict.fromkeys(map(arrow, uneven))))
    if uneven and scales_rates:
        own = first if first.is_Symbol else f"{_own_people(draft):,.10g}"
        text += (
            f" So are the flows that do not grow in step with the people: {listed}. Their parameters still refer to "
            f"the model's own population, {shorten(own, 40)}."
        )
    elif uneven:
        text += f" These flows do not grow in step with the people, and are left as they are written: {listed}."
    draft.notes.append(text)

    template.flows[:] = [replace(f, rate=scaled(f.rate, moves_a_count(f), strata)) for f in template.flows]
    for table in (template.define, template.observables):
        for name, own in table.items():
            if table is template.define or not any(map(names_levels, own.values())):
                table[name] = {levels: scaled(e, name in strata.counts, strata) for levels, e in own.items()}
    template.define[strata.scale] = factors
