"""How a study's parameters differ between levels: shared, separate, pooled or smooth."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from drinkfit.base.errors import InputError, shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.model import Model, rebuilt
from drinkfit.model.parser import join_name, normalise, split_name
from drinkfit.model.priors import Prior, parse_prior
from drinkfit.model.strata.levels import RECORD, Strata, names_of
from drinkfit.model.strata.values import flattened, members, separate, set_values
from drinkfit.study.groups import spread_name

KINDS = ("separate", "pooled", "smooth")
_SPREAD_PRIOR = "HalfNormal(sigma=1)"
_UNIT_PRIOR = "Normal(mu=0, sigma=1)"


def parameters_by_level(document: Document, model: Model, strata: Strata) -> tuple[Model, dict[str, Any]]:
    """Return the model with the parameters that the study needs, and its tables in their names."""
    return _Parameters(document, model, strata).expanded()


class _Parameters:
    def __init__(self, document: Document, model: Model, strata: Strata) -> None:
        self.document, self.model, self.strata, self.declaration = document, model, strata, model.to_dict()
        self.stems = list(dict.fromkeys(split_name(name)[0] for name in model.parameters))
        self.has_priors = "priors" in document.content
        self.tables = {table: dict(flattened(document.table((table,)))) for table in ("fixed", "priors")}
        self.added: dict[str, str] = {}  # the priors of the parameters that pooling adds

    def expanded(self) -> tuple[Model, dict[str, Any]]:
        document, kinds = self.document, self._kinds()
        for table, entries in self.tables.items():
            for name in list(entries):
                stem, levels = split_name(name)
                with document.at((table, stem)):
                    if stem in self.stems and self._is_plain(stem):
                        separate(self.declaration, stem, set(map(self.strata.dimension_of, levels)))
                    elif table == "fixed" and self._is_state(stem):
                        set_values(self.declaration, {name: entries.pop(name)})
        for stem, own in kinds.items():
            separate(self.declaration, stem, own)
            if tied := {dimension: kind for dimension, kind in own.items() if kind != "separate"}:
                self._pool(stem, tied)
        tables = self._by_member()
        if "groups" in document.content:
            tables["groups"] = groups = dict(document.table(("groups",)))
            for kind in (kind for kind in ("pooled", "separate") if kind in groups):
                listed = map(normalise, document.strings(("groups", kind)))
                groups[kind] = [member for name in listed for member in self._estimated(name, tables) or [name]]
            for name in groups.get("pooled", ()):
                if text := self.tables["priors"].get(shared := spread_name(split_name(name)[0])):
                    tables["priors"].pop(shared, None)
                    tables["priors"].setdefault(spread_name(name), text)
        for stem, own in kinds.items():
            if not self._estimated(stem, tables):
                key = ("strata", *next(iter(own.items())))
                document.fail(key, f"'{stem}' is not estimated. Give it a prior, or its values by level under [fixed].")
        is_same = self.declaration == self.model._parts.declaration
        return self.model if is_same else rebuilt(self.declaration), tables

    def _is_plain(self, stem: str) -> bool:
        return set(members(self.declaration, stem)) <= self.declaration["parameters"].keys()

    def _is_state(self, stem: str) -> bool:
        return any(split_name(state)[0] == stem for state in self.model.states)

    def _kinds(self) -> dict[str, dict[str, str]]:
        """Return, for each parameter that differs, how it does in each dimension."""
        document, kinds = self.document, dict[str, dict[str, str]]()
        for dimension in document.table(("strata",)):
            for kind in KINDS:
                key: Key = ("strata", dimension, kind)
                for stem in map(normalise, document.strings(key)):
                    if stem not in self.stems:
                        document.fail(key, f"'{shorten(stem, 40)}' is not a parameter. {suggest(stem, self.stems)}")
                    if kinds.setdefault(stem, {}).setdefault(dimension, kind) != kind:
                        document.fail(key, f"'{stem}' is both {kinds[stem][dimension]} and {kind}. Keep one.")
        return kinds

    def _pool(self, stem: str, tied: Mapping[str, str]) -> None:
        """Turn a parameter's levels into a typical value and offsets from it, on a scale without limits."""
        declaration, strata = self.declaration, self.strata
        key = ("strata", *next(iter(tied.items())))
        for name in (name for table in self.tables.values() for name in table if split_name(name)[0] == stem):
            if set(map(strata.dimension_of, split_name(name)[1])) & tied.keys():
                self.document.fail(key, f"{name} has a value or a prior of its own, so {stem} cannot be {key[2]}.")
        own = {name: declaration["parameters"].pop(name) for name in members(declaration, stem)}
        typicals: dict[str, list[str]] = {}
        for name in own:
            levels = [level for level in split_name(name)[1] if strata.dimension_of(level) not in tied]
            typicals.setdefault(join_name(stem, levels), []).append(name)
        offsets = {dimension: self._offsets(stem, dimension, kind) for dimension, kind in tied.items()}
        for typical, names in typicals.items():
            value = sum(own[name]["value"] for name in names) / len(names)
            declaration["parameters"][typical] = own[names[0]] | {"value": value}
            prior = self._prior(typical, key)
            for name in names:
                terms = [
                    offsets[d][level] for level in split_name(name)[1] if (d := strata.dimension_of(level)) in tied
                ]
                described = {"doc": own[name]["doc"]} if "doc" in own[name] else {}
                declaration["define"][name] = {"value": _shifted(typical, " + ".join(terms), prior), **described}
        for dimension, kind in tied.items():
            middle = strata.levels[dimension][len(strata.levels[dimension]) // 2]
            centre = "its typical value" if kind == "pooled" else f"its value in {middle}"
            declaration[RECORD]["notes"].append(f"{stem} is {kind} over {dimension}; {stem} itself is {centre}.")

    def _offsets(self, stem: str, dimension: str, kind: str) -> dict[str, str]:
        """Add the parameters of one dimension's offsets, and return each level's offset."""
        levels, spread, unit = self.strata.levels[dimension], f"{stem}_{dimension}_sd", f"{stem}_{dimension}_z"
        if taken := {spread, unit} & {split_name(name)[0] for name in names_of(self.declaration)}:
            raise InputError(f"The model already has the name '{min(taken)}', which {kind} needs. Rename it there.")
        middle = len(levels) // 2
        steps: dict[str, Sequence[str]] = {level: [level] for level in levels}
        if kind == "smooth":  # a random walk outwards from the middle level
            steps = {x: levels[k:middle] if k < middle else levels[middle + 1 : k + 1] for k, x in enumerate(levels)}
        between = "levels" if kind == "pooled" else "neighbouring levels"
        self._add(spread, _SPREAD_PRIOR, f"spread of {stem} between {between} of {dimension}", 0.5)
        for level in (level for level in levels if steps[level]):
            self._add(join_name(unit, [level]), _UNIT_PRIOR, f"offset, in units of {spread}", 0.0)
        return {
            level: f"{spread}*({' + '.join(join_name(unit, [step]) for step in own) or 0})"
            for level, own in steps.items()
        }

    def _add(self, name: str, prior: str, doc: str, value: float) -> None:
        self.declaration["parameters"][name] = {"value": value, "doc": doc, "prior": prior}
        self.added[name] = prior

    def _prior(self, typical: str, key: Key) -> Prior:
        stem, entries = split_name(typical)[0], self.tables["priors"]
        text = entries.get(typical, entries.get(stem)) if self.has_priors else "default"
        if text == "default":
            text = self.declaration["parameters"][typical].get("prior")
        if not isinstance(text, str):
            self.document.fail(key, f"'{stem}' is not estimated. Give it a prior under [priors].")
        with self.document.at(("priors", stem)):
            return parse_prior(text)

    def _held(self, name: str) -> list[str]:
        """Return the parameters that a name stands for."""
        stem, levels = split_name(name)
        if not self.strata.has_levels(levels):
            return []
        chosen = set(self.strata.select(levels))
        own = [known for known in self.declaration["parameters"] if split_name(known)[0] == stem]
        return [known for known in own if set(self.strata.select(split_name(known)[1])) <= chosen]

    def _by_member(self) -> dict[str, Any]:
        """Return [fixed] and [priors] by parameter. Of two entries for one, that with fewer strata holds."""

        def reach(name: str) -> int:
            return len(self.strata.select(split_name(name)[1])) if self._held(name) else 0

        held = {name: self._held(name) for entries in self.tables.values() for name in entries}
        narrowest: dict[str, int] = {}
        for name, own in held.items():
            narrowest |= {member: min(reach(name), narrowest.get(member, reach(name))) for member in own}
        tables: dict[str, Any] = {"fixed": {}, "priors": {}}
        for table, entries in self.tables.items():
            for name, given in entries.items():
                for member in (
                    [x for x in held[name] if narrowest[x] == reach(name)] if held[name] else self._joint(name)
                ):
                    if tables[table].setdefault(member, given) != given:
                        self.document.fail((table, split_name(name)[0]), f"two entries apply to {member}. Keep one.")
        if not self.has_priors:
            return {"fixed": tables["fixed"]}
        tables["priors"] |= {k: v for k, v in self.added.items() if k not in {*tables["fixed"], *tables["priors"]}}
        return tables

    def _joint(self, name: str) -> list[str]:
        """Return the key of a joint prior, such as "d0, r0", for each level that all its parameters have."""
        own = [self._held(part.strip()) for part in name.split(",")] if "[" not in name else []
        if len(own) < 2 or len({tuple(split_name(x)[1] for x in held) for held in own}) > 1 or not own[0]:
            return [name]
        return [", ".join(names) for names in zip(*own, strict=True)]

    def _estimated(self, name: str, tables: Mapping[str, Any]) -> list[str]:
        if self.has_priors:
            return [x for x in self._held(name) if any(x == key or x in key.split(", ") for key in tables["priors"])]
        parameters = self.declaration["parameters"]
        return [x for x in self._held(name) if "prior" in parameters[x] and x not in tables["fixed"]]


def _shifted(typical: str, offset: str, prior: Prior) -> str:
    """Return a value moved by an offset: on the log scale if its prior has one limit, and the logit scale if two."""
    low, high, ratio = prior.lower, prior.upper, f"exp({offset})"
    if math.isfinite(low) and math.isfinite(high):
        above, below = f"({typical} - {low!r})*{ratio}", f"({high!r} - {typical})"
        return f"{low!r} + {high - low!r}*{above}/({above} + {below})"
    if math.isfinite(limit := low if math.isfinite(low) else high):
        return f"{limit!r} + ({typical} - {limit!r})*{ratio}"
    return f"{typical} + {offset}"
