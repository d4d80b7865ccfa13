"""The dimensions of a stratified model, and the names of what lies in them."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Any

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document, Key
from drinkfit.model.parser import LEVEL, STEM, ExpressionError, join_name, normalise, split_name

RECORD = "stratified"  # the entry in which an expanded declaration remembers how it was made
MAX_STRATA = 200
_MAX_DIMENSIONS = 5
_MAX_LEVEL = 32

Stratum = tuple[str, ...]  # one level of each dimension


@dataclass(frozen=True)
class Strata:
    """How a model is stratified.

    Attributes:
        levels: Each dimension's levels.
        notes: What was done to the model, and what was assumed.
        template: The declaration of one stratum, without its contacts with the others.
        ageing: The dimensions through which people age.
        contact: By dimension, the rows of its matrix as formulas; or its `assortativity`, and its levels' `people`.
        people: One stratum's population, as a formula.
        counts: The names that are numbers of people or of events, and so add up over strata.
        sizes: The parameters that stand for one stratum's population.
        scale: The name of the factor that gives a stratum its population; "" if none is given.
        scales_rates: Whether that factor applies to the rates as well as to the initial values.
        totals: The formulas of the observables that belong to no one stratum.
    """

    levels: Mapping[str, Sequence[str]]
    notes: Sequence[str] = ()
    template: Mapping[str, Any] = field(default_factory=dict)
    ageing: Sequence[str] = ()
    contact: Mapping[str, Any] = field(default_factory=dict)
    people: str = "1"
    counts: Sequence[str] = ()
    sizes: Sequence[str] = ()
    scale: str = ""
    scales_rates: bool = False
    totals: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def all(self) -> tuple[Stratum, ...]:
        """Every stratum. The last dimension changes fastest."""
        return tuple(product(*self.levels.values()))

    @cached_property
    def _dimensions(self) -> dict[str, str]:
        return {level: dimension for dimension, levels in self.levels.items() for level in levels}

    def dimension_of(self, level: str) -> str:
        """Return the dimension that has a level."""
        if level not in self._dimensions:
            raise ExpressionError(f"there is no level '{shorten(level, 40)}'. {suggest(level, self._dimensions)}")
        return self._dimensions[level]

    def has_levels(self, levels: Iterable[str]) -> bool:
        """Whether all of these are levels."""
        return all(level in self._dimensions for level in levels)

    def select(self, levels: Sequence[str], within: Sequence[Stratum] | None = None) -> tuple[Stratum, ...]:
        """Return the strata that have some levels. Those of one dimension are alternatives.

        In the other dimensions they have the levels of `within`, or any.
        """
        named = {self.dimension_of(level) for level in levels}
        allowed = {*levels, *(x for s in within or self.all for x in s if self._dimensions[x] not in named)}
        return tuple(stratum for stratum in self.all if allowed.issuperset(stratum))

    def moved(self, stratum: Stratum, levels: Sequence[str]) -> Stratum:
        """Return a stratum with other levels in some dimensions."""
        changes = {self.dimension_of(level): level for level in levels}
        if len(changes) < len(levels):
            raise ExpressionError(f"[{shorten(','.join(levels), 60)}] has two levels of one dimension. Name one.")
        return tuple(changes.get(dimension, own) for dimension, own in zip(self.levels, stratum, strict=True))

    def crossed(self, dimensions: Container[str]) -> list[tuple[str, ...]]:
        """Return every combination of the levels of some dimensions."""
        return list(product(*(levels for dimension, levels in self.levels.items() if dimension in dimensions)))

    def part(self, stratum: Stratum, dimensions: Container[str]) -> tuple[str, ...]:
        """Return a stratum's levels in some dimensions."""
        return tuple(level for level in stratum if self._dimensions[level] in dimensions)

    def stratum_of(self, name: str) -> Stratum | None:
        """Return the one stratum that a name belongs to, if it has a level of every dimension."""
        levels = split_name(name)[1]
        return levels if len(levels) == len(self.levels) and self.has_levels(levels) else None

    def resolve(self, name: str, stratum: Stratum, known: Container[str]) -> str:
        """Return what a name means in a stratum: of the `known` names, the one with most of its levels."""
        stem, levels = split_name(name)
        own = self.moved(stratum, levels)
        choices = (join_name(stem, some) for size in range(len(own), 0, -1) for some in combinations(own, size))
        return next((choice for choice in choices if choice in known), stem)


def read_levels(document: Document) -> Strata:
    """Return the dimensions that a [strata] table declares."""
    dimensions: dict[str, list[str]] = {}
    if not 1 <= len(document.table(("strata",))) <= _MAX_DIMENSIONS:
        document.fail(("strata",), f"give 1 to {_MAX_DIMENSIONS} dimensions, each in a table such as [strata.age].")
    for dimension in document.table(("strata",)):
        key = ("strata", dimension)
        if not STEM.fullmatch(dimension) or len(dimension) > _MAX_LEVEL:
            document.fail(key, f"a dimension's name is a letter, then letters, digits or _, {_MAX_LEVEL} at most.")
        if not isinstance(document.get(key), Mapping) or not document.get((*key, "levels")):
            document.fail(key, 'a dimension is a table with its levels, as in [strata.sex] levels = ["f", "m"].')
        levels = dimensions[dimension] = []
        for level in map(normalise, document.strings((*key, "levels"))[: MAX_STRATA + 1]):
            if not LEVEL.fullmatch(level) or len(level) > _MAX_LEVEL:
                document.fail(
                    (*key, "levels"),
                    f"'{shorten(level, 40)}' cannot be a level. Use up to {_MAX_LEVEL} letters, digits and _ . + -, "
                    "as in young, North_East, 12-17 or 26+.",
                )
            if any(level.casefold() == other.casefold() for own in dimensions.values() for other in own):
                document.fail((*key, "levels"), f"the level '{level}' is named twice. Give each a name of its own.")
            levels.append(level)
    if prod(map(len, dimensions.values())) > MAX_STRATA:
        document.fail(("strata",), f"there are more than {MAX_STRATA} strata. Use fewer levels.")
    return Strata(dimensions)


def keyed_entries(document: Document, key: Key, strata: Strata) -> list[tuple[tuple[str, ...], Key]]:
    """Return the levels and the place of each value in a table by level, which may be nested; or of a lone value."""
    if not isinstance(document.get(key), Mapping):
        return [((), key)]
    found = []
    for given in document.table(key):
        levels = tuple(normalise(level) for level in given.split(","))
        with document.at((*key, given)):
            strata.select(levels)
        found += [((*levels, *more), place) for more, place in keyed_entries(document, (*key, given), strata)]
    if not found:
        document.fail(key, f"this table is empty. Give a value for each level, such as {strata.all[0][0]} = 0.1.")
    return found


def by_level(
    document: Document, key: Key, entries: Sequence[tuple[tuple[str, ...], Key]], strata: Strata
) -> dict[tuple[str, ...], Key]:
    """Return the place of the value for each combination of the dimensions that `entries` name.

    An entry with more levels overrides one with fewer.
    """
    for levels, place in entries:
        with document.at(place):
            strata.moved(strata.all[0], levels)
    dimensions = {strata.dimension_of(level) for levels, _ in entries for level in levels}
    places = {}
    for combination in strata.crossed(dimensions):
        fitting = sorted((e for e in entries if set(e[0]) <= set(combination)), key=lambda e: -len(e[0]))
        if not fitting:
            document.fail(key, f"there is no value for {','.join(combination)}. Give one for every level.")
        if len(fitting) > 1 and len(fitting[0][0]) == len(fitting[1][0]):
            document.fail(key, f"two values apply to {','.join(combination) or 'all'}. Give one.")
        places[combination] = fitting[0][1]
    return places


def check_record(document: Document) -> dict[str, Any]:
    """Return the record that an expanded declaration keeps of its strata."""
    key = (RECORD,)
    kinds: dict[str, type] = {
        "levels": dict,
        "template": dict,
        "contact": dict,
        "totals": dict,
        "people": str,
        "scale": str,
    }
    kinds |= {"notes": list, "ageing": list, "counts": list, "sizes": list, "scales_rates": bool}
    record = document.table(key)
    if record.keys() != kinds.keys() or not all(isinstance(record[name], kind) for name, kind in kinds.items()):
        document.fail(key, "drinkfit writes this entry itself. Declare a dimension in a table such as [strata.age].")
    tables = {dimension: {"levels": levels} for dimension, levels in record["levels"].items()}
    read_levels(Document({"strata": tables}, document.source))
    return dict(record)


def names_of(declaration: Mapping[str, Any]) -> set[str]:
    """Return every name that a declaration gives."""
    tables = ("states", "parameters", "define", "observables", "inputs")
    return {name for table in tables for name in declaration.get(table, ())}


def named_among(name: str, names: Iterable[str]) -> list[str]:
    """Return the states that a name stands for. D stands for D[f,young], and so do D[f] and D[young,adult]."""
    stem, levels = split_name(name)
    own = {other: split_name(other)[1] for other in names if split_name(other)[0] == stem}
    places = {level: place for its in own.values() for place, level in enumerate(its)}
    if name in own or not places.keys() >= set(levels):
        return [name] if name in own else []
    named = {places[level] for level in levels}
    return [other for other, its in own.items() if all(set(its[place : place + 1]) & set(levels) for place in named)]


def fresh(stem: str, taken: Iterable[str]) -> str:
    """Return a stem that no name has yet."""
    stems = {split_name(name)[0] for name in taken}
    while stem in stems:
        stem += "_"
    return stem
