"""A declaration with [strata] to an ordinary one, with a copy of every state and formula for each stratum."""

import copy
import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from drinkfit.base.errors import shorten, suggest, warn
from drinkfit.model.declaration import MAX_STATES
from drinkfit.model.document import Document, Key
from drinkfit.model.flows import Flow, equations_from
from drinkfit.model.functions import TIME, symbol
from drinkfit.model.parser import ExpressionError, join_name, normalise, split_name
from drinkfit.model.people import find_tallies, size_as_text
from drinkfit.model.strata.adapt import arrow, is_birth, mix_contacts
from drinkfit.model.strata.contact import read_contact
from drinkfit.model.strata.formulas import (
    Localiser,
    Mean,
    Mix,
    Total,
    degree,
    is_count,
    names_levels,
    read_formula,
    scaled,
    spelt,
    stems_in,
)
from drinkfit.model.strata.levels import RECORD, Stratum, by_level, fresh, keyed_entries, names_of, read_levels
from drinkfit.model.strata.template import ByLevel, read_template
from drinkfit.model.strata.totals import refresh_totals

OPTIONS = ("levels", "ageing", "births", "ageless", "contact", "mixed", "population")
_MAX_MIXED_TERMS = 20_000
_POPULATION = re.compile(r"N(?![a-z])|[Pp]op")


def expand(document: Document, folder: Path, adapt: bool = False) -> dict[str, Any]:
    """Return the ordinary declaration of a stratified model. Files are found from `folder`.

    With `adapt`, the model was written for one population. Its births then go to the first age, only its people age,
    and each stratum is the whole model scaled to its population. Otherwise every formula means what it says.
    """
    try:
        return _Expansion(document, folder, adapt).declaration()
    except ExpressionError as error:
        document.fail((), str(error))


class _Expansion:
    def __init__(self, document: Document, folder: Path, adapt: bool) -> None:
        self.document, self.adapt, self.notes = document, adapt, list[str]()
        self.strata = strata = read_levels(document)
        for dimension in strata.levels:
            document.table(("strata", dimension), OPTIONS)
        if RECORD in document.content:
            document.fail(("strata",), "the model has strata already. Declare all its dimensions in one place.")
        if (size := len(strata.all) * len(document.table(("states",)))) > MAX_STATES:
            document.fail(("strata",), f"this makes {size:,} states, and the limit is {MAX_STATES}. Use fewer levels.")
        self.template = template = read_template(document, strata)
        self.plain = template.plain.declaration
        self.taken = names_of(self.plain)
        self.values = {symbol(name): entry["value"] for name, entry in template.parameters.items()}
        self.people = template.population.size
        self.is_eliminated = not self.people.has(*map(symbol, template.initial))
        self.helpers: dict[sp.Expr, sp.Symbol] = {}  # the name that each mix() and total() goes by
        self.shared: dict[str, sp.Expr] = {}  # definitions that belong to no one stratum
        self._check_formulas()

        ageing = {name: self._ageing(name) for name in self._having("ageing")}
        contact = {name: self._contact(name, folder) for name in self._having("contact")}
        self._find_contacts(contact)
        populations = self._populations()
        self.strata = replace(
            strata,
            ageing=list(ageing),
            contact=contact,
            people=size_as_text(self.people, list(map(symbol, template.initial))),
            sizes=self._sizes(),
            scale=self._fresh("scale") if populations else "",
            scales_rates=bool(populations) and (adapt or self.is_eliminated),
        )
        self.strata = replace(self.strata, counts=self._counts())
        self._scale(populations)
        self._route_births()
        for dimension, stays in ageing.items():
            self._add_ageing(dimension, stays)

    def declaration(self) -> dict[str, Any]:
        template, strata = self.template, self.strata
        totals = {}
        for name, own in template.observables.items():
            if any(map(names_levels, own.values())):
                if () not in own:
                    self.document.fail(template.places[name], "a formula by level cannot name levels. Give it once.")
                totals[name] = self.document.formula(template.places[name])
        define = {name: self._all_lifted(own) for name, own in list(template.define.items())}
        flows = [replace(flow, rate=self._lifted(flow.rate)) for flow in template.flows]
        observables = {name: self._all_lifted(own) for name, own in template.observables.items() if name not in totals}
        define = template.define | define  # with the helpers that were added on the way
        each = [*template.initial, *define, *observables]
        known = {join_name(stem, stratum) for stem in each for stratum in strata.all}
        known |= {*template.parameters, *self.shared, *self.plain.get("inputs", ())}
        known |= {
            join_name(c["shares"], [x]) for d, c in strata.contact.items() if "shares" in c for x in strata.levels[d]
        }
        self.local = local = Localiser(strata, known)

        out = copy.deepcopy(dict(self.plain))
        out["states"] = self._table("states", "initial", template.initial)
        out["parameters"] = template.parameters
        out["define"] = self._table("define", "value", define)
        out["define"] |= {name: {"value": spelt(local.at(e, strata.all[0]))} for name, e in self.shared.items()}
        for dimension, contact in strata.contact.items():
            for level in strata.levels[dimension] if "shares" in contact else ():
                share = local.people(strata.select([level])) / local.people(strata.all)
                out["define"][join_name(contact["shares"], [level])] = {"value": spelt(share)}
        out["observables"] = self._observables(observables, totals)
        out["drinkers"] = [join_name(name, stratum) for name in self.plain["drinkers"] for stratum in strata.all]
        out["people"] = spelt(local.people(strata.all))
        out["presets"] = template.presets
        out.pop("equations", None)
        moves = [own for flow in flows for own in self._in_each_stratum(flow)]
        if template.is_equations and template.population.remainders:  # its terms are not flows of people
            out["equations"] = dict(
                zip(out["states"], map(spelt, equations_from(moves, list(out["states"]))), strict=True)
            )
        else:
            out["flows"] = [f"{arrow(flow)}: {spelt(flow.rate)}" for flow in moves]
        if note := template.population.note:
            self.notes.append(note.replace("The population", "Each stratum's population", 1))
        record = replace(strata, notes=self.notes, template=dict(self.plain), totals=totals)
        out[RECORD] = json.loads(json.dumps(asdict(record)))
        refresh_totals(out)
        return out

    def _table(self, table: str, main: str, formulas: Mapping[str, ByLevel]) -> dict[str, dict[str, str]]:
        entries = {}
        for stem, own in formulas.items():
            described = {key: text for key, text in self.plain[table].get(stem, {}).items() if key == "doc"}
            for stratum in self.strata.all:
                formula = self.local.at(_of(own, stratum), stratum)
                entries[join_name(stem, stratum)] = {main: spelt(formula), **described}
        return entries

    def _observables(self, formulas: Mapping[str, ByLevel], totals: dict[str, str]) -> dict[str, dict[str, str]]:
        """Return each observable for everyone, and then for each stratum. `totals` gains those that need adding up."""
        each, entries = self._table("observables", "value", formulas), {}
        for stem in self.template.observables:
            own = {name: entry for name, entry in each.items() if split_name(name)[0] == stem}
            entries[stem] = dict(self.plain["observables"][stem])
            if len(own) > 1 and len({entry["value"] for entry in own.values()}) == 1:  # as with total(D)/total(N)
                totals[stem] = self.document.formula(self.template.places[stem])
            else:
                totals.setdefault(stem, stem)
                entries |= own
        return entries

    def _in_each_stratum(self, flow: Flow) -> list[Flow]:
        strata, found = self.strata, []
        for stratum in strata.select(split_name(flow.source or flow.target or "")[1]):
            source, target = (
                join_name(split_name(end)[0], strata.moved(stratum, split_name(end)[1])) if end else None
                for end in (flow.source, flow.target)
            )
            if source != target:
                found.append(Flow(source, target, self.local.at(flow.rate, stratum)))
        return found

    def _all_lifted(self, own: ByLevel) -> ByLevel:
        return {levels: self._lifted(formula) for levels, formula in own.items()}

    def _lifted(self, formula: sp.Expr) -> sp.Expr:
        """Put a definition in the place of each mix() and total().

        No stratum's formula then holds another's parameters, so that a parameter can later be split by level.
        """
        for call in sorted(formula.atoms(Mix, Total), key=lambda call: (-sp.count_ops(call), str(call))):
            if call not in self.helpers:
                kind, inner = type(call).__name__.lower(), self._lifted(call.args[0])
                number = 1 + sum(type(other) is type(call) for other in self.helpers)
                self.helpers[call] = name = symbol(self._fresh(f"{kind}{number}"))
                if stems_in(inner) - {*self.template.initial, *self.template.define} and not names_levels(inner):
                    inner = self._defined(f"{name}_term", inner)
                if isinstance(call, Mix):
                    self.template.define[name.name] = {(): Mix(inner)}
                else:
                    self.shared[name.name] = Total(inner)
        return formula.xreplace(self.helpers)

    def _defined(self, stem: str, formula: sp.Expr) -> sp.Symbol:
        name = self._fresh(stem)
        self.template.define[name] = {(): formula}
        return symbol(name)

    def _fresh(self, stem: str) -> str:
        self.taken.add(name := fresh(stem, self.taken))
        return name

    def _having(self, option: str) -> list[str]:
        return [name for name in self.strata.levels if option in self.document.table(("strata", name))]

    def _check_formulas(self) -> None:
        template = self.template
        for formula in (*template.formulas(), *(e for own in template.initial.values() for e in own.values())):
            if formula.atoms(Mean, AppliedUndef):
                raise ExpressionError(
                    "mean() and (...)[level] are for observables and targets. In rates, use total(), mix(), or names "
                    "such as D[young]."
                )
            for name in sorted(s.name for s in formula.free_symbols if "[" in s.name):
                stem, levels = split_name(name)
                held = [split_name(x)[1] for x in template.parameters if split_name(x)[0] == stem]
                if held and not any(set(levels) <= set(own) for own in held):
                    raise ExpressionError(f"{name} names a level, but {stem} has no value by that level. Give it one.")

    def _rate(self, key: Key, text: str) -> tuple[sp.Expr, list[float]]:
        """Read a formula in parameters. Return it, and its values in the strata if it is constant."""
        with self.document.at(key):
            formula = read_formula(text, self.taken - self.template.observables.keys(), self.strata)
        written = formula.xreplace({s: self.template.plain.scope[split_name(s.name)[0]] for s in formula.free_symbols})
        if formula.atoms(Mix, Total, Mean, AppliedUndef) or stems_in(written) & self.template.initial.keys():
            self.document.fail(key, "this is a number or a formula in parameters, without states.")
        local = Localiser(self.strata, self.template.parameters)
        values = [local.at(written, stratum).xreplace(self.values) for stratum in self.strata.all]
        numbers = [sp.sympify(value) for value in values]
        return formula, [float(x) if x.is_real else math.nan for x in numbers if x.is_number and not x.has(TIME)]

    def _ageing(self, dimension: str) -> list[sp.Expr]:
        document, key, count = self.document, ("strata", dimension, "ageing"), len(self.strata.levels[dimension]) - 1
        if not isinstance(given := document.get(key), list | tuple) or len(given) != count:
            document.fail(key, f"give a list of {count}: the mean time in each level but the last.")
        if self.is_eliminated:
            document.fail(key, "a class is eliminated from this model, so it cannot age. Make that class a state.")
        stays = [self._rate(key, document.formula((*key, place))) for place in range(count)]
        if not all(value > 0 for _, values in stays for value in values):
            document.fail(key, "the time in a level must be above 0. Correct it.")
        return [formula for formula, _ in stays]

    def _contact(self, dimension: str, folder: Path) -> Any:
        key = ("strata", dimension, "contact")
        contact = read_contact(self.document, key, self.strata.levels[dimension], folder)
        if isinstance(contact, dict):
            if not all(0 <= value <= 1 for value in self._rate(key, contact["assortativity"])[1]):
                self.document.fail(key, "assortativity lies from 0, for mixing at random, to 1, for none. Correct it.")
            return contact | {"shares": self._fresh(f"share_{dimension}")}
        known = {text: self._rate(key, text)[1] for text in dict.fromkeys(text for row in contact for text in row)}
        if not all(value >= 0 for values in known.values() for value in values):
            self.document.fail(key, "contacts cannot be negative. Correct the matrix, or the parameters in it.")
        sums = [sum(known[text][0] for text in row) for row in contact if all(known[text] for text in row)]
        if any(abs(total - 1) > 0.011 for total in sums):
            self.notes.append(
                f"The rows of the contact matrix of {dimension} add up to {min(sums):.3g} to {max(sums):.3g}, "
                "and not to 1. So they scale the rates of contact, as well as sharing them out."
            )
        return contact

    def _find_contacts(self, contact: Mapping[str, Any]) -> None:
        document, template = self.document, self.template
        chosen = None
        for dimension in self._having("mixed"):
            key, known = ("strata", dimension, "mixed"), list(dict.fromkeys(map(arrow, template.flows)))
            names = [" -> ".join(map(str.strip, re.split("->|→", normalise(x)))).strip() for x in document.strings(key)]
            for name in (name for name in names if name not in known):
                document.fail(key, f"the model has no flow '{shorten(name, 40)}'. {suggest(name, known)}")
            chosen = [*(chosen or ()), *names]
        calls_mix = any(formula.has(Mix) for formula in template.formulas())
        if chosen is not None and (calls_mix or not contact):
            document.fail(
                key, "this names the flows that a contact matrix acts on, in a model without mix(). Remove it."
            )
        if not contact:
            self.notes.append("No contact matrix is given, so each stratum meets only itself.")
        elif not calls_mix:
            changed = mix_contacts(template, chosen)
            missed = [name for name in chosen or () if not any(text.startswith(f"{name}:") for text in changed)]
            if missed or not changed:
                document.fail(
                    ("strata", next(iter(contact)), "contact"),
                    f"no contact term was found{f' in {missed[0]}' if missed else ''}, so the matrix would do nothing. "
                    'Write one in the model, as in beta*S*mix(D/N), or name its flow here: mixed = ["S -> D"].',
                )
            self.notes.append(f"These flows are taken to act through contact: {'; '.join(changed)}.")
        met = math.prod(len(self.strata.levels[dimension]) for dimension in contact)
        if met * len(self.strata.all) > _MAX_MIXED_TERMS:
            document.fail(("strata",), f"more than {_MAX_MIXED_TERMS:,} pairs of strata meet. Use fewer levels.")

    def _populations(self) -> dict[Stratum, float]:
        """Return each stratum's people at the start; nothing if no dimension gives them."""
        document, strata, tables, covered = self.document, self.strata, [], set[str]()
        for dimension in self._having("population"):
            key, levels = ("strata", dimension, "population"), strata.levels[dimension]
            given = document.get(key)
            if isinstance(given, list | tuple) and len(given) == len(levels):
                places: Mapping[tuple[str, ...], Key] = {(level,): (*key, i) for i, level in enumerate(levels)}
            elif isinstance(given, Mapping):
                places = by_level(document, key, keyed_entries(document, key, strata), strata)
            else:
                document.fail(key, f"give a list of {len(levels)} numbers, or a table of them by level.")
            table = {combination: document.number(place) for combination, place in places.items()}
            if min(table.values()) <= 0:
                document.fail(key, "a population must be above 0. Correct it, or leave the level out.")
            own = set(map(strata.dimension_of, next(iter(table))))
            if own & covered:
                document.fail(key, f"the population by {min(own & covered)} is given twice. Keep one.")
            covered |= own
            tables.append((own, table))
        if not tables:
            if self.adapt:
                self.notes.append("No population is given, so each stratum starts as large as the whole model was.")
            return {}
        sums = [sum(table.values()) for _, table in tables]
        counted = [total for total in sums if abs(total - 1) > 0.02 and abs(total - 100) > 2] or sums[:1]
        if max(counted) > 1.02 * min(counted):
            document.fail(
                key, f"this adds up to {sums[-1]:,.6g}, and another to {sums[0]:,.6g}. Give all but one as shares."
            )
        others = math.prod(len(levels) for dimension, levels in strata.levels.items() if dimension not in covered)
        return {
            stratum: counted[0]
            / others
            * math.prod(t[strata.part(stratum, own)] / sum(t.values()) for own, t in tables)
            for stratum in strata.all
        }

    def _first_people(self, stratum: Stratum) -> sp.Expr:
        """Return a stratum's people at the start, before any scaling, as a formula in parameters."""
        starts = {symbol(name): _of(own, stratum) for name, own in self.template.initial.items()}
        return sp.expand(self.people.xreplace(starts))

    def _sizes(self) -> list[str]:
        """Return the parameters that stand for the population, as N does in D/N where it is a constant."""
        plain = self.template.plain
        values = {symbol(name): entry["value"] for name, entry in self.plain["parameters"].items()}
        starts = dict(zip(map(symbol, self.template.initial), plain.initial, strict=True))
        first = sp.sympify(self.people.xreplace(starts).xreplace(values))
        return [
            s.name
            for s, value in values.items()
            if s == self.people
            or (
                first.is_number
                and math.isclose(value, first, rel_tol=1e-3)
                and (value > 2 or _POPULATION.match(s.name))
            )
        ]

    def _counts(self) -> list[str]:
        """Return the states of people and of tallies, and the formulas that are numbers of them."""
        template = self.template
        equations = dict(zip(map(symbol, template.initial), template.plain.rhs, strict=True))
        tallies = find_tallies(equations, frozenset(map(symbol, self.plain["drinkers"])))
        states = {*template.population.states, *stems_in(self.people, *tallies)} & template.initial.keys()
        for flow in template.flows:
            if len(ends := {split_name(end)[0] for end in (flow.source, flow.target) if end}) > 1 and ends & states:
                states |= ends
        formulas = [name for name in (*template.define, *template.observables) if name != "prevalence"]
        counts = [name for name in formulas if is_count(template.plain.scope[name], states, self.strata.sizes)]
        return [*(name for name in template.initial if name in states), *counts]

    def _scale(self, populations: Mapping[Stratum, float]) -> None:
        template, strata = self.template, self.strata
        if not populations:
            return
        firsts = {stratum: self._first_people(stratum) for stratum in strata.all}
        if any(first == 0 for first in firsts.values()):
            raise ExpressionError(
                "a stratum starts with nobody, so it cannot be scaled. Give it initial values above 0."
            )
        for name in (name for name in template.initial if name in strata.counts):
            template.initial[name] = {levels: symbol(strata.scale) * e for levels, e in template.initial[name].items()}
        text = f"The initial values are scaled to the populations, {sum(populations.values()):,.10g} in all."
        counts = strata.counts
        stem = lambda flow: split_name(flow.source or flow.target or "")[0]  # noqa: E731
        fixed = dict.fromkeys(arrow(f) for f in template.flows if stem(f) in counts and degree(f.rate, counts) != 1)
        if fixed and strata.scales_rates:
            text += f" So are the flows that do not grow in step with the people: {shorten(', '.join(fixed))}."
        elif fixed:
            text += f" The flows {shorten(', '.join(fixed))} do not grow in step with them, and are left as written."
        self.notes.append(text)
        for table in (template.define, template.observables):
            for name, own in table.items():
                if not any(map(names_levels, own.values())) or table is template.define:
                    table[name] = {levels: scaled(e, name in counts, strata) for levels, e in own.items()}
        template.flows[:] = [replace(f, rate=scaled(f.rate, stem(f) in counts, strata)) for f in template.flows]
        template.define[strata.scale] = {s: sp.Float(populations[s]) / first for s, first in firsts.items()}

    def _route_births(self) -> None:
        document, template, strata = self.document, self.template, self.strata
        for dimension in self._having("births") + self._having("ageless"):
            if dimension not in strata.ageing:
                document.fail(("strata", dimension), "births and ageless need ageing. Add ageing = [...].")
        for dimension in strata.ageing:
            key, levels = ("strata", dimension, "births"), strata.levels[dimension]
            given = document.get(key)
            if given not in (None, "first", "each"):
                document.fail(key, 'write "first", for births into the first level, or "each", for entry at every age.')
            keyed = {split_name(name)[0] for name in template.parameters if set(split_name(name)[1]) & set(levels)}
            keyed |= {
                name for name, own in template.define.items() if name != strata.scale and {*next(iter(own))} & {*levels}
            }
            births = [
                place
                for place, flow in enumerate(template.flows)
                if is_birth(template, flow) and (given == "first" or not self._is_by_age(flow.rate, keyed))
            ]
            names = ", ".join(dict.fromkeys(str(template.flows[place].target) for place in births))
            if not births or given == "each" or len(levels) == 1:
                continue
            if given is None and not self.adapt:
                self._warn(
                    f'People enter {names} in every level of {dimension}. If they are born, add births = "first" to '
                    f'[strata.{dimension}]; births = "each" confirms it as it is.'
                )
                continue
            for place in births:
                flow = template.flows[place]
                template.flows[place] = Flow(None, join_name(str(flow.target), levels[:1]), self._born(flow, levels))
            self.notes.append(f"Those who enter {names} are births: all of them enter the level {levels[0]}.")

    def _is_by_age(self, rate: sp.Expr, keyed: set[str]) -> bool:
        """Whether an entry's own rate already says who enters at which age."""
        written = self.template.written_out(rate)
        return bool(stems_in(written) & keyed) and (
            written.has(Total) or not stems_in(written) & {*self.template.initial}
        )

    def _born(self, flow: Flow, levels: Any) -> sp.Expr:
        """Return the sum of an entry's rate over the ages."""
        rate, scale = flow.rate, symbol(self.strata.scale or "#")
        written = self.template.written_out(rate)
        if written.has(Total):
            self.document.fail(
                ("strata",),
                f"the rate of '{arrow(flow)}' has total(), so it would be counted once for every age. Write it as "
                f'"-> {flow.target}[{levels[0]}]: ...".',
            )
        by_level = {split_name(x)[0] for x in self.template.parameters if {*split_name(x)[1]} & {*levels}}
        if not stems_in(written) & {*self.template.initial, *by_level, *self.template.define.keys() - {scale.name}}:
            return sp.Add(*(rate.xreplace({scale: symbol(join_name(scale.name, [level]))}) for level in levels))
        own = self._defined(f"births_{flow.target}", rate)
        return sp.Add(*(symbol(join_name(own.name, [level])) for level in levels))

    def _add_ageing(self, dimension: str, stays: list[sp.Expr]) -> None:
        document, template = self.document, self.template
        key, levels = ("strata", dimension, "ageless"), self.strata.levels[dimension]
        others = [x for x in template.initial if x not in template.population.states and x not in stems_in(self.people)]
        ageless = others if self.adapt else []
        if document.get(key) is not None:
            ageless = list(map(normalise, document.strings(key)))
            for name in (name for name in ageless if name not in template.initial):
                document.fail(key, f"'{shorten(name, 40)}' is not a state. {suggest(name, template.initial)}")
        elif others and self.adapt:
            self.notes.append(f"These states are not people, and do not age: {', '.join(others)}.")
        elif others:
            self._warn(
                f"Every state ages, also those that are not people: {', '.join(others)}. To keep them in their level, "
                f"add ageless = {json.dumps(others, ensure_ascii=False)} to [strata.{dimension}]; ageless = [] "
                "confirms it as it is."
            )
        for state in (state for state in template.initial if state not in ageless):
            for level, older, stay in zip(levels, levels[1:], stays, strict=False):
                template.flows.append(Flow(join_name(state, [level]), join_name(state, [older]), symbol(state) / stay))

    def _warn(self, text: str) -> None:
        self.notes.append(text)
        warn(f"{self.document.source}: {text}")


def _of(formulas: ByLevel, stratum: Stratum) -> sp.Expr:
    return next(formula for levels, formula in formulas.items() if set(levels) <= set(stratum))
