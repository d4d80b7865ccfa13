"""A survey's rows, sorted into one series for each stratum or set of strata that they report."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from drinkfit.base.errors import shorten, suggest
from drinkfit.model.document import Document
from drinkfit.model.parser import ExpressionError, join_name, normalise
from drinkfit.model.strata.levels import Strata
from drinkfit.study.strata.matching import Match, Matcher
from drinkfit.surveys.survey import Survey

WAVE = ["group", "first", "last"]

_Pair = tuple[str, str]  # a series and a group


@dataclass(frozen=True)
class Piece:
    """The part of an entry of [observe] that measures one set of strata, perhaps in one independent `group` alone."""

    entry: str
    stem: str
    levels: tuple[str, ...]
    group: str

    @property
    def name(self) -> str:
        return join_name(self.stem, self.levels)


def levels_of(series: str, strata: Strata | None) -> tuple[str, tuple[str, ...]]:
    """Return the stem and the levels of a series' name, such as "Past month[f,12-17]"."""
    stem, _, inside = series.strip().rpartition("[")
    levels = tuple(normalise(level) for level in inside.removesuffix("]").split(","))
    is_stratum = strata and stem and inside.endswith("]") and strata.has_levels(levels)
    return (stem.strip(), levels) if is_stratum else (series.strip(), ())


def sort_rows(
    document: Document, strata: Strata, survey: Survey, is_explicit: Mapping[str, bool]
) -> tuple[list[Piece], Survey]:
    """Return the pieces of each entry, and the survey with each row's strata moved from its group to its series.

    An entry `is_explicit` if its formula names its strata itself.
    """
    sorter = _Sorter(document, strata, survey)
    for name in sorted(is_explicit, key=lambda name: (not levels_of(name, strata)[1], -len(name))):  # narrowest first
        with document.at(("observe", name)):
            sorter.claim(name, is_explicit[name])
    table, censored = (sorter.relabelled(rows) for rows in (survey.table, survey.censored))
    pieces = sorter.pieces
    fitted = [name for name, piece in pieces.items() if document.get(("observe", piece.entry, "censored"))]
    parts = pd.concat([table, censored[censored["series"].isin(fitted)]])
    is_total = [_is_total(rows, parts, pieces, strata) for rows in (table, censored)]
    notes = []
    if totals := ", ".join(table["series"][is_total[0]].unique()):
        notes.append(
            f"{is_total[0].sum():,} rows are totals of others that are fitted. They are left out, so that nobody is "
            f"counted twice: {shorten(totals, 200)}."
        )
    if ignored := ", ".join(dict.fromkeys(sorter.ignored)):
        notes.append(f"Rows that are left out, as the study asks: {shorten(ignored, 200)}.")
    table, censored = (rows[~own].reset_index(drop=True) for rows, own in zip((table, censored), is_total, strict=True))

    entries, levels = list(is_explicit), [level for own in strata.levels.values() for level in own]
    left = {*table["series"], *set(censored["series"]).intersection(fitted)}
    present = [piece for name, piece in pieces.items() if name in left]
    present.sort(key=lambda p: (entries.index(p.entry), not p.levels, [levels.index(level) for level in p.levels]))
    return present, replace(survey, table=table, censored=censored, notes=(*survey.notes, *notes))


def _is_total(rows: pd.DataFrame, parts: pd.DataFrame, pieces: Mapping[str, Piece], strata: Strata) -> pd.Series:
    """Return which rows have all their people in narrower `parts` of the same series and wave."""
    people = {name: frozenset(strata.select(piece.levels)) for name, piece in pieces.items()}
    narrower = {
        name: [other for other in pieces if pieces[other].stem == piece.stem and people[other] < people[name]]
        for name, piece in pieces.items()
    }
    present = set(parts[["series", *WAVE]].itertuples(index=False, name=None))
    found = []
    for name, *wave in rows[["series", *WAVE]].itertuples(index=False, name=None):
        covered = [people[part] for part in narrower.get(name, ()) if (part, *wave) in present]
        found.append(bool(covered) and frozenset().union(*covered) == people[name])
    return pd.Series(found, index=rows.index, dtype=bool)


class _Sorter:
    def __init__(self, document: Document, strata: Strata, survey: Survey) -> None:
        self.document, self.strata, self.source = document, strata, survey.source
        self.matcher = Matcher.read(document, strata)
        both = pd.concat([survey.table, survey.censored])
        self.pairs: list[_Pair] = list(dict.fromkeys(zip(both["series"], both["group"], strict=True)))
        self.labels: dict[_Pair, _Pair | None] = {}  # the new ones; None for rows that are left out
        self.pieces: dict[str, Piece] = {}
        self.ignored: list[str] = []

    def claim(self, name: str, is_explicit: bool) -> None:
        """Find the rows that an entry measures, and the strata of each."""
        document, matcher, key = self.document, self.matcher, ("observe", name, "group")
        wanted = "" if document.get(key) is None else document.string(key)
        asked, only = self._group(wanted, is_explicit), levels_of(name, self.strata)[1]
        series = {own: self._series(own, name, is_explicit) for own in dict.fromkeys(own for own, _ in self.pairs)}
        if not any(series.values()):
            known = dict.fromkeys(matcher.within(own)[0] for own in series)
            raise ExpressionError(f"{self.source} has no series '{shorten(name, 60)}'. {suggest(name, known)}")
        groups = {}  # the independent ones, each with a label that holds it
        for pair in self.pairs:
            if self.labels.get(pair) or not (found := series[pair[0]]):
                continue
            (stem, in_series), in_group = found, self._group(pair[1], is_explicit or bool(wanted or only))
            levels = matcher.ordered([*in_series.levels, *in_group.levels])
            is_unasked = (asked.levels or asked.is_everyone) and in_group.levels != asked.levels
            self.labels[pair] = None
            if in_series.is_ignored or in_group.is_ignored or is_unasked:
                self.ignored.append(pair[0] if in_series.is_ignored else pair[1])
            elif not (only and levels != matcher.ordered(only)):
                piece = Piece(name, stem, levels, asked.rest)
                self.labels[pair] = (piece.name, in_group.rest)
                if asked.rest.strip().casefold() in ("", in_group.rest.casefold()):
                    self.pieces.setdefault(piece.name, piece)
                    groups[in_group.rest] = pair[1]
        if not groups:
            label, known = wanted or ",".join(only), dict.fromkeys(group for own, group in self.pairs if series[own])
            raise ExpressionError(
                f"{self.source} has no rows of it for '{shorten(label, 60)}'. {suggest(label, known)}"
            )
        if len(groups) > 1:
            self._check_independent(groups)

    def relabelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        labels = [self.labels.get(pair, pair) for pair in zip(rows["series"], rows["group"], strict=True)]
        kept = [label for label in labels if label]
        rows = rows.loc[pd.Series([bool(label) for label in labels], index=rows.index, dtype=bool)]
        rows = rows.assign(series=[series for series, _ in kept], group=[group for _, group in kept])
        return rows.astype({"series": str, "group": str}).reset_index(drop=True)

    def _group(self, label: str, may_be_other: bool) -> Match:
        """Read a group. Where the study has said what it wants, ages that fit no level are just another group."""
        try:
            return self.matcher.group(label)
        except ExpressionError:
            if not may_be_other:
                raise
            return Match((), label)

    def _series(self, series: str, name: str, is_explicit: bool) -> tuple[str, Match] | None:
        """Return the stem under which a series is fitted, and its levels; None if the entry does not measure it."""
        stem, levels = levels_of(name, self.strata)
        if series.casefold() == name.strip().casefold():
            stem, levels = (stem, levels) if levels or is_explicit else self.matcher.within(stem)
            return stem, Match(levels, "")
        found = Match((), "") if series.casefold() == stem.casefold() else self.matcher.beside(series, stem)
        return None if found is None else (stem, found)

    def _check_independent(self, groups: Mapping[str, str]) -> None:
        """Refuse several groups that are no levels, unless the study fits them as independent ones."""
        if "groups" not in self.document.content:
            dimension, levels = next(iter(self.strata.levels.items()))
            strays = list(filter(None, groups))
            raise ExpressionError(
                f"these groups are no levels of the model: {shorten(', '.join(strays))}. Match each to its levels in "
                f'[strata.{dimension}], as in groups = {{ "{shorten(strays[0], 40)}" = "{levels[0]}" }}, where an '
                'empty list leaves it out. If they are other populations, choose one with group = "...", or add a '
                "[groups] table to fit them together."
            )
        if "" in groups and "only" not in self.document.table(("groups",)):
            raise ExpressionError(
                f"the rows of '{shorten(groups[''], 40)}' are in none of the independent groups. List those to fit in "
                "[groups], under only = [...]."
            )
