"""Which strata a survey's label stands for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from drinkfit.base.errors import shorten
from drinkfit.model.document import Document
from drinkfit.model.parser import ExpressionError, normalise
from drinkfit.model.strata.labels import age_band, label_key, level_named
from drinkfit.model.strata.levels import Strata

_EVERYONE = re.compile(
    r"(?:all|total|overall|both)(?:ages|agegroups|sexes|genders|adults|persons|people)?|persons|btsx|t"
)
_PARTS = re.compile(r" / |, |; ")
_SEPARATOR = re.compile(r"[\s,;:|/._()\[\]]+|(?<!\d)-|-(?!\d)")
_EDGES = " ,;:|/._-()[]"
_LONGEST = 80  # of a label that is searched for levels


class Match(NamedTuple):
    """The levels that a label names, and the rest of it, which names an independent group."""

    levels: tuple[str, ...]
    rest: str
    is_everyone: bool = False  # whether a part of the label said "All"
    is_ignored: bool = False


class _IgnoredError(Exception):
    """The study asks for a label's rows to be left out."""


class Matcher:
    """Reads labels such as "Women", "Male / 16-24", "18+" or "Ohio / All ages". `given` settles some by hand."""

    def __init__(self, strata: Strata, given: Mapping[str, tuple[str, ...]]) -> None:
        self.strata, self._given = strata, given
        self._parse = cache(self._levels)

    @classmethod
    def read(cls, document: Document, strata: Strata) -> "Matcher":
        """Return the matcher with the `groups` of a study's [strata] tables."""
        given = {}
        for dimension in document.table(("strata",)):
            for label, named in document.table(("strata", dimension, "groups")).items():
                key = ("strata", dimension, "groups", label)
                levels = tuple(map(normalise, [named] if isinstance(named, str) else document.strings(key)))
                with document.at(key):
                    strata.select(levels)
                given[label_key(label)] = levels
        return cls(strata, given)

    def group(self, label: str) -> Match:
        """Read a group. A band of ages that cuts through a level raises an ExpressionError."""
        try:
            parts = [label] if self._quietly(label) is not None else _PARTS.split(label)
            found = [(part, self._parse(part)) for part in parts if part]
        except _IgnoredError:
            return Match((), label, is_ignored=True)
        if all(levels is None for _, levels in found):
            return Match((), label)
        named = [level for _, levels in found for level in levels or ()]
        rest = " / ".join(part for part, levels in found if levels is None)
        return Match(self.ordered(named), rest, any(levels == () for _, levels in found))

    def beside(self, series: str, name: str) -> Match | None:
        """Read what stands before or after `name` in a series such as "use.12-17"; None if that is no stratum."""
        word = re.escape(name.strip())
        found = re.fullmatch(rf"{word}[\W_](.+)|(.+)[\W_]{word}", series, re.IGNORECASE)
        try:
            levels = self._parse((found[1] or found[2]).strip(_EDGES)) if found else None
        except _IgnoredError:
            return Match((), "", is_ignored=True)
        return None if levels is None else Match(self.ordered(levels), "")

    def within(self, series: str) -> tuple[str, tuple[str, ...]]:
        """Split a series such as "use.12-17" or "young drinkers" into its name and its levels, if it has any."""
        halves = [(series[: cut.start()], series[cut.end() :]) for cut in _SEPARATOR.finditer(series)]
        for name, rest in [(series, series), *halves, *((right, left) for left, right in reversed(halves))]:
            with suppress(_IgnoredError):
                if name and (levels := self._quietly(rest.strip(_EDGES))):
                    return name, self.ordered(levels)
        return series, ()

    def ordered(self, levels: Sequence[str]) -> tuple[str, ...]:
        """Return levels in the model's order. A dimension that is named whole needs none."""
        partial = [own for own in self.strata.levels.values() if len(own) == 1 or not set(own) <= set(levels)]
        return tuple(level for own in partial for level in own if level in levels)

    def _quietly(self, text: str) -> tuple[str, ...] | None:
        try:
            return self._parse(text)
        except ExpressionError:
            return None

    def _levels(self, text: str) -> tuple[str, ...] | None:
        """Return the levels that a whole text names; () for everyone, and None if it is anything else."""
        key = label_key(text)
        if key in self._given:
            if not self._given[key]:
                raise _IgnoredError
            return self._given[key]
        if not key or len(text) > _LONGEST:
            return None
        if level := level_named(text, [level for own in self.strata.levels.values() for level in own]):
            return (level,)
        if _EVERYONE.fullmatch(key):
            return ()
        if age_band(text):
            return self._spanned(text)
        for separator in _SEPARATOR.finditer(text):
            left, right = text[: separator.start()], text[separator.end() :].rstrip(")]")
            if (
                left
                and right
                and (first := self._quietly(left)) is not None
                and (more := self._parse(right)) is not None
            ):
                return (*first, *more)
        return None

    def _spanned(self, text: str) -> tuple[str, ...] | None:
        """Return the levels that make up a band of ages."""
        low, high = age_band(text) or (0, 0)
        for dimension, levels in self.strata.levels.items():
            bands = {level: band for level in levels if (band := age_band(level))}
            inside = sorted((x for x in bands if low <= bands[x][0] and bands[x][1] <= high), key=bands.__getitem__)
            edges = [low, *(edge for level in inside for edge in bands[level]), high]
            if inside and all(a == b for a, b in list(pairwise(edges))[::2]):
                return tuple(inside)
            if bands or dimension in self.strata.ageing or dimension.casefold() == "age":
                raise ExpressionError(
                    f"the data's ages '{shorten(text, 40)}' are not one or several of the levels "
                    f"{shorten(', '.join(levels))}. Say which they are in [strata.{dimension}], as in "
                    f'groups = {{ "{shorten(text, 40)}" = ["{levels[0]}"] }}; an empty list leaves their rows out.'
                )
        return None
