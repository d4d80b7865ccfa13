"""One stratum of a stratified model, as its file declares it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.declaration import FLOW, Parts, check
from drinkfit.model.document import Document, Key
from drinkfit.model.flows import Flow, flows_from
from drinkfit.model.functions import symbol
from drinkfit.model.parser import join_name, names_in, normalise, split_name
from drinkfit.model.people import Population, find_population
from drinkfit.model.priors import parse_prior
from drinkfit.model.strata.formulas import read_formula
from drinkfit.model.strata.levels import Strata, Stratum, by_level, keyed_entries, names_of
from drinkfit.model.strata.values import flattened

_MAIN = {"states": "initial", "parameters": "value", "define": "value", "observables": "value"}
_INDEX = re.compile(r"(?<=[\w)])\[([^\[\]]*)\]")

ByLevel = dict[tuple[str, ...], sp.Expr]  # the key is () for what all strata share


@dataclass
class Template:
    """The formulas of one stratum, in which definitions are names and mix() and total() are still calls."""

    plain: Parts  # the model without strata, with the first level's values
    population: Population
    parameters: dict[str, dict[str, Any]]  # by their names in the expanded model
    initial: dict[str, ByLevel]
    define: dict[str, ByLevel]
    observables: dict[str, ByLevel]
    flows: list[Flow]
    presets: dict[str, dict[str, Any]]
    places: dict[str, Key]  # where each observable is declared

    def formulas(self) -> Iterator[sp.Expr]:
        """Yield the rates and the definitions."""
        yield from (flow.rate for flow in self.flows)
        yield from (formula for own in self.define.values() for formula in own.values())

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        """Return a formula without the definitions that depend on states, unless they are given by level."""
        states, scope = list(map(symbol, self.initial)), self.plain.scope
        moving = [
            s for s in expression.free_symbols if () in self.define.get(s.name, {}) and scope[s.name].has(*states)
        ]
        return expression.xreplace({s: self.written_out(self.define[s.name][()]) for s in moving})

    def shortened(self, expression: sp.Expr) -> sp.Expr:
        """Return a formula with the name of each defined sum of states in its place, as N for S + D."""
        states = set(map(symbol, self.initial))
        shared = {own[()]: symbol(name) for name, own in self.define.items() if () in own}
        return expression.xreplace({e: name for e, name in shared.items() if e.is_Add and states.issuperset(e.args)})


def arrow(flow: Flow) -> str:
    """Return a flow's name, such as "S -> D"."""
    return f"{flow.source or ''} -> {flow.target or ''}".strip()


def in_stratum(formulas: ByLevel, stratum: Stratum) -> sp.Expr:
    """Return the one of some formulas by level that holds in a stratum."""
    return next(formula for levels, formula in formulas.items() if set(levels) <= set(stratum))


def read_template(document: Document, strata: Strata) -> Template:
    """Check a stratified declaration as if it had one stratum, and read what differs by level."""
    content = {key: value for key, value in document.content.items() if key != "strata"}
    places = {table: _places(document, table, strata) for table in _MAIN}
    priors = _places(document, "parameters", strata, "prior")
    for table, main in _MAIN.items():
        content[table] = {}
        for stem, own in places[table].items():
            key = next(iter(own.values()))
            entry = {main: _unindexed(document.get(key), strata)}
            if isinstance(declared := document.get(key[:2]), Mapping) and main in declared:
                entry |= {name: value for name, value in declared.items() if name not in (main, "prior")}
            if table == "parameters" and stem in priors:
                entry["prior"] = document.get(next(iter(priors[stem].values())))
            content[table][stem] = entry
    texts, equations = document.strings(("flows",)), document.table(("equations",))
    if texts:
        within = [_unindexed(text, strata) for text in texts if not _is_migration(text, strata)]
        content["flows"] = within or [f"{next(iter(places['states']), 'S')} ->: 0"]
    if equations:
        content["equations"] = {name: _unindexed(text, strata) for name, text in equations.items()}
    if "people" in content:
        content["people"] = _unindexed(content["people"], strata)
    content["presets"] = {}
    plain = check(replace(document, content=content))
    stems = names_of(plain.declaration)
    in_rates = stems - plain.observables.keys()

    def read(key: Key, text: str | None = None) -> sp.Expr:
        with document.at(key):
            return read_formula(document.formula(key) if text is None else text, in_rates, strata)

    def read_table(name: str) -> dict[str, ByLevel]:
        return {stem: {levels: read(key) for levels, key in own.items()} for stem, own in places[name].items()}

    template = Template(
        plain,
        find_population(plain),
        _parameters(document, places["parameters"], priors, plain),
        read_table("states"),
        read_table("define"),
        read_table("observables"),
        [],
        {name: _preset(document, name, plain, strata) for name in document.table(("presets",))},
        {stem: next(iter(own.values())) for stem, own in places["observables"].items()},
    )
    for place, text in enumerate(texts):
        ends = FLOW.fullmatch(normalise(text))
        assert ends is not None  # the template's check has refused any other text
        for end in filter(None, ends.group(1, 2)):
            if (stem := split_name(end)[0]) not in template.initial:
                document.fail(
                    ("flows", place), f"'{shorten(stem, 40)}' is not a state. {suggest(stem, template.initial)}"
                )
        template.flows.append(Flow(ends[1] or None, ends[2] or None, read(("flows", place), ends[3])))
    if equations:
        written = {symbol(normalise(name)): template.written_out(read(("equations", name))) for name in equations}
        # An eliminated class stays whole, as one more factor.
        whole = {remainder: sp.Dummy(real=True) for remainder in template.population.remainders}
        recovered = flows_from({s: e.xreplace(whole) for s, e in written.items()}, template.population.states)
        back = {dummy: remainder for remainder, dummy in whole.items()}
        template.flows = [replace(f, rate=template.shortened(f.rate.xreplace(back))) for f in recovered]
    return template


def _is_migration(text: str, strata: Strata) -> bool:
    """Whether a flow such as D[urban] -> D[rural] only moves people between strata."""
    ends = FLOW.fullmatch(normalise(text))
    return bool(ends and ends[1] != ends[2] and _unindexed(ends[1], strata) == _unindexed(ends[2], strata))


def _unindexed(value: Any, strata: Strata) -> Any:
    """Return a formula without its levels, so that it can be checked as that of a model without strata."""
    if not isinstance(value, str):
        return value
    text = _INDEX.sub(lambda found: "" if strata.has_levels(found[1].split(",")) else found[0], normalise(value))
    text = re.sub(r"(?<!\w)mean\s*\(", "total(", text)
    return value if text == normalise(value) else text


def _places(
    document: Document, table: str, strata: Strata, field: str | None = None
) -> dict[str, dict[tuple[str, ...], Key]]:
    """Return where each name of a table has its value, or another `field`, for each level that it is given by."""
    main, entries, first = _MAIN[table], dict[str, list](), dict[str, Key]()
    for given, entry in document.table((table,)).items():
        key: Key = (table, given)
        stem, levels = split_name(normalise(given))
        if is_record := isinstance(entry, Mapping) and bool(entry.keys() & {"initial", "value", "doc", "prior"}):
            document.table(key, (main, "doc", *["prior"] * (table == "parameters")))
            if main not in entry:
                document.fail(key, f"'{main}' is missing. Write {stem} = {{ {main} = {{ level = ... }} }}.")
            key = (*key, field or main)
        if field and not (is_record and field in entry):
            continue
        if isinstance(document.get(key), list | tuple):
            document.fail(key, f"name the levels, as in {{ {strata.all[0][-1]} = 0.1, ... }}.")
        first.setdefault(stem, key)
        entries.setdefault(stem, []).extend(((*levels, *more), at) for more, at in keyed_entries(document, key, strata))
    if field:  # a level may go without one
        return {stem: dict(own) for stem, own in entries.items()}
    return {stem: by_level(document, first[stem], own, strata) for stem, own in entries.items()}


def _parameters(
    document: Document,
    places: Mapping[str, Mapping[tuple[str, ...], Key]],
    priors: Mapping[str, Mapping[tuple[str, ...], Key]],
    plain: Parts,
) -> dict[str, dict[str, Any]]:
    found = {}
    for stem, own in places.items():
        for levels, key in priors.get(stem, {}).items():
            if not any(set(levels) <= set(combination) for combination in own):
                document.fail(key, f"{stem} has a prior by level, so it needs a value by level too. Add those.")
        for levels, key in own.items():
            if isinstance(text := document.get(key), str) and names_of(plain.declaration) & set(names_in(text)):
                document.fail(key, "a parameter is a number. Put formulas under [define].")
            record = {**plain.declaration["parameters"][stem], "value": document.number(key)}
            record.pop("prior", None)
            if fitting := [some for some in priors.get(stem, {}) if set(some) <= set(levels)]:
                place = priors[stem][max(fitting, key=len)]
                record["prior"] = document.string(place)
                with document.at(place):
                    parse_prior(record["prior"])
            found[join_name(stem, levels)] = record
    return found


def _preset(document: Document, name: str, plain: Parts, strata: Strata) -> dict[str, Any]:
    key, known = ("presets", name), [*plain.declaration["parameters"], *plain.declaration["states"]]
    preset = dict(flattened(document.table(key)))
    for entry, value in preset.items():
        stem, levels = split_name(entry)
        if stem not in known and not (entry in ("doc", "time_unit") and isinstance(value, str)):
            document.fail((*key, stem), f"'{shorten(stem, 40)}' is not a parameter. {suggest(stem, known)}")
        with document.at((*key, stem)):
            strata.select(levels)
    return preset
