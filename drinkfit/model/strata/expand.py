"""A declaration with [strata] to an ordinary one, with a copy of every state and formula for each stratum."""

import copy
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from drinkfit.model.declaration import MAX_STATES
from drinkfit.model.document import Document
from drinkfit.model.flows import Flow, equations_from
from drinkfit.model.functions import symbol
from drinkfit.model.parser import ExpressionError, join_name, split_name
from drinkfit.model.strata.ageing import add_ageing
from drinkfit.model.strata.draft import Draft
from drinkfit.model.strata.formulas import Localiser, Mean, Mix, Total, names_levels, spelt, stems_in
from drinkfit.model.strata.levels import RECORD, read_levels
from drinkfit.model.strata.mixing import add_contacts
from drinkfit.model.strata.population import add_populations
from drinkfit.model.strata.template import ByLevel, Template, arrow, in_stratum, read_template
from drinkfit.model.strata.totals import refresh_totals

OPTIONS = ("levels", "ageing", "births", "ageless", "contact", "mixed", "population")


def expand(document: Document, folder: Path, is_adapted: bool = False) -> dict[str, Any]:
    """Return the ordinary declaration of a stratified model. Files are found from `folder`; see also `Draft`."""
    strata = read_levels(document)
    for dimension in strata.levels:
        document.table(("strata", dimension), OPTIONS)
    if RECORD in document.content:
        document.fail(("strata",), "the model has strata already. Declare all its dimensions in one place.")
    if (size := len(strata.all) * len(document.table(("states",)))) > MAX_STATES:
        document.fail(("strata",), f"this makes {size:,} states, and the limit is {MAX_STATES}. Use fewer levels.")
    with document.at(()):
        draft = Draft(document, strata, read_template(document, strata), is_adapted)
        draft.strata = replace(strata, ageing=draft.having("ageing"))
        _check_rates(draft.template)
        add_contacts(draft, folder)
        add_populations(draft)
        add_ageing(draft)
        return _Writer(draft).declaration()


def _check_rates(template: Template) -> None:
    for formula in (*template.formulas(), *(e for own in template.initial.values() for e in own.values())):
        if formula.atoms(Mean, AppliedUndef):
            raise ExpressionError(
                "mean() and (...)[level] are for observables and targets. In rates, use total(), mix(), or names "
                "such as D[young]."
            )
        for name in sorted(s.name for s in formula.free_symbols if "[" in s.name):
            stem, levels = split_name(name)
            held = [split_name(other)[1] for other in template.parameters if split_name(other)[0] == stem]
            if held and not any(set(levels) <= set(own) for own in held):
                raise ExpressionError(f"{name} names a level, but {stem} has no value by that level. Give it one.")


class _Writer:
    """Writes a finished draft's formulas once for each stratum."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.strata, self.template = draft, draft.strata, draft.template
        template, self.plain = draft.template, draft.template.plain.declaration
        self.helpers: dict[sp.Expr, sp.Symbol] = {}  # the name that each mix() and total() goes by
        self.shared: dict[str, sp.Expr] = {}  # definitions that belong to no one stratum
        self.totals: dict[str, str] = {}  # see Strata.totals
        for name, own in template.observables.items():
            if any(map(names_levels, own.values())):
                if () not in own:
                    draft.document.fail(template.places[name], "a formula by level cannot name levels. Give it once.")
                self.totals[name] = draft.document.formula(template.places[name])

        define = {name: self._all_lifted(own) for name, own in list(template.define.items())}
        self.flows = [replace(flow, rate=self._lifted(flow.rate)) for flow in template.flows]
        self.observables = {k: self._all_lifted(own) for k, own in template.observables.items() if k not in self.totals}
        self.define = template.define | define  # with the helpers that were added on the way
        self.sizes = {
            join_name(contact["people"], [level]): level
            for dimension, contact in self.strata.contact.items()
            for level in (self.strata.levels[dimension] if isinstance(contact, dict) else ())
        }
        stems = [*template.initial, *self.define, *self.observables]
        known = {join_name(stem, stratum) for stem in stems for stratum in self.strata.all}
        known |= {*template.parameters, *self.shared, *self.sizes, *self.plain.get("inputs", ())}
        self.local = Localiser(self.strata, known)

    def declaration(self) -> dict[str, Any]:
        template, strata, local = self.template, self.strata, self.local
        out = copy.deepcopy(dict(self.plain))
        out["states"] = self._table("states", "initial", template.initial)
        out["parameters"], out["presets"] = template.parameters, template.presets
        shared = {name: local.at(formula, strata.all[0]) for name, formula in self.shared.items()}
        shared |= {name: local.people(strata.select([level])) for name, level in self.sizes.items()}
        out["define"] = self._table("define", "value", self.define)
        out["define"] |= {name: {"value": spelt(formula)} for name, formula in shared.items()}
        out["observables"] = self._observables()
        out["drinkers"] = [join_name(name, stratum) for name in self.plain["drinkers"] for stratum in strata.all]
        out["people"] = spelt(local.people(strata.all))
        flows = [own for flow in self.flows for own in self._in_each_stratum(flow)]
        if out.pop("equations", None) and template.population.remainders:  # its terms are not flows of people
            states = list(out["states"])
            out["equations"] = dict(zip(states, map(spelt, equations_from(flows, states)), strict=True))
        else:
            out["flows"] = [f"{arrow(flow)}: {spelt(flow.rate)}" for flow in flows]
        record = replace(strata, notes=self.draft.notes, template=dict(self.plain), totals=self.totals)
        out[RECORD] = json.loads(json.dumps(asdict(record)))
        refresh_totals(out)
        return out

    def _table(self, table: str, main: str, formulas: Mapping[str, ByLevel]) -> dict[str, dict[str, str]]:
        entries = {}
        for stem, own in formulas.items():
            described = {key: text for key, text in self.plain[table].get(stem, {}).items() if key == "doc"}
            for stratum in self.strata.all:
                formula = self.local.at(in_stratum(own, stratum), stratum)
                entries[join_name(stem, stratum)] = {main: spelt(formula), **described}
        return entries

    def _observables(self) -> dict[str, dict[str, str]]:
        """Return each observable for everyone, and then for each stratum."""
        each, entries = self._table("observables", "value", self.observables), {}
        for stem in self.template.observables:
            own = {name: entry for name, entry in each.items() if split_name(name)[0] == stem}
            entries[stem] = dict(self.plain["observables"][stem])
            if len(own) > 1 and len({entry["value"] for entry in own.values()}) == 1:  # as with total(D)/total(N)
                self.totals[stem] = self.draft.document.formula(self.template.places[stem])
            else:
                self.totals.setdefault(stem, stem)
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
                self.helpers[call] = name = symbol(self.draft.new_name(f"{kind}{number}"))
                has_rates = stems_in(inner) - {*self.template.initial, *self.template.define, *self.shared}
                if has_rates and not names_levels(inner):
                    inner = self.draft.defined(f"{name}_term", inner)
                if isinstance(call, Mix):
                    self.template.define[name.name] = {(): Mix(inner)}
                else:
                    self.shared[name.name] = Total(inner)
        return formula.xreplace(self.helpers)
