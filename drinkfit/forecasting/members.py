"""The members of a forecast, which are studies, runs or the level-only filter, and the rows that they share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.forecasting.baselines import BASELINES
from drinkfit.forecasting.level import DRAWS, filter_level
from drinkfit.posterior.design import Design
from drinkfit.runs.run import Run
from drinkfit.runs.storage import load_run
from drinkfit.study.evidence.censoring import Hidden
from drinkfit.study.study import Study, StudyLike, load_study
from drinkfit.surveys.account import quoted

LEVEL_FILTER, MIXTURE = "level", "mixture"
MAX_MEMBERS = 20
_KEY = ["name", "place", "first", "last", "repeat"]

MemberLike = StudyLike | Run
Members = MemberLike | Sequence[MemberLike] | Mapping[str, MemberLike]


@dataclass(frozen=True)
class Member:
    """A study, with its run if it has been fitted. Without a study it is the level-only filter."""

    name: str
    study: Study | None = None
    run: Run | None = None


def load_members(given: Members, with_runs: bool) -> list[Member]:
    """Open and name the members. Without `with_runs`, a run stands for its study."""
    sources: list[tuple[str, Any]]
    if isinstance(given, Mapping):
        sources = [(str(name), source) for name, source in given.items()]
    else:
        sources = [("", one) for one in (given if isinstance(given, list | tuple) else [given])]
    if len(sources) > MAX_MEMBERS:
        raise InputError(f"A mixture has at most {MAX_MEMBERS} members, not {len(sources)}. Leave some out.")
    members: list[Member] = []
    for name, source in sources:
        member = _load(source, with_runs)
        taken, name = {MIXTURE, *BASELINES, *(other.name for other in members)}, name or member.name
        unique = next(text for text in (name, *(f"{name} ({n})" for n in range(2, 30))) if text not in taken)
        members.append(Member(unique, member.study, member.run))
    if not any(member.study for member in members):
        raise InputError(f"Name at least one study or run. The member '{LEVEL_FILTER}' takes its data from them.")
    return members


def _load(source: MemberLike, with_runs: bool) -> Member:
    if isinstance(source, Run):
        return Member(source.study.model.name, source.study, source if with_runs else None)
    if isinstance(source, Study):
        return Member(source.model.name, source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"'{shorten(source, 40)}' is no study, run, file or folder, nor '{LEVEL_FILTER}'.")
    if source == LEVEL_FILTER:
        return Member(LEVEL_FILTER)
    name = Path(source).name.removesuffix(".toml") or "run"
    if with_runs and os.path.isdir(source):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        run = load_run(source)
        return Member(name, run.study, run)
    return Member(name, load_study(source))


class Lineup:
    """The members side by side, on the series and groups that all of their studies observe.

    `rows` has those observations, with `y` on the survey's scale. A `track` is one group's rows of a series.
    `distorted` names the series that some study takes to be misreported, or to have breaks.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.designs = {place: Design(member.study) for place, member in enumerate(members) if member.study}
        tables = {place: _keyed(design) for place, design in self.designs.items()}
        lead, design = next(iter(self.designs.items()))
        self.study = design.study
        self.has_groups = any(own.study.groups.names for own in self.designs.values())
        self.end = max(table["last"].max() for table in tables.values())  # of all surveys, shared or not
        tracks = [set(zip(table["name"], table["place"], strict=True)) for table in tables.values()]
        shared = set.intersection(*tracks)
        if not shared:
            raise InputError("The studies have no series and group in common. Give them the same data and names.")
        self.notes = []
        if others := sorted({f"{name} {group}".strip() for name, group in set.union(*tracks) - shared}):
            self.notes.append(f"Left out, as not every study observes them: {quoted(others)}.")
        tables = {
            place: table[pd.MultiIndex.from_frame(table[_KEY[:2]]).isin(shared)] for place, table in tables.items()
        }
        self.rows = tables[lead].reset_index(drop=True)
        self.rows["track"] = self.rows.groupby(_KEY[:2], sort=False).ngroup()
        self.waves = np.unique(self.rows["last"])
        kinds = self.rows.groupby("series", sort=False)["kind"]
        self.shares = tuple(str(name) for name, own in kinds if (own != "value").all())
        every = (series for own in self.designs.values() for series in own.study.series)
        distorted = {_folded(series.name) for series in every if series.truth != series.prediction}
        self.distorted = tuple(name for name in self.rows["series"].unique() if _folded(name) in distorted)
        self.places = {place: self._matched(place, lead, table) for place, table in tables.items()}

    def _matched(self, place: int, lead: int, table: pd.DataFrame) -> np.ndarray:
        """Return where the shared rows are among a member's own."""
        names = f"{self.members[lead].name} and {self.members[place].name}"
        ours, theirs = self.study.clock, self.designs[place].study.clock
        if ours.origin != theirs.origin or (ours.origin and ours.unit != theirs.unit):
            raise InputError(f"{names} count time differently. Give them the same time_unit and start.")
        found = pd.MultiIndex.from_frame(table[_KEY]).get_indexer(pd.MultiIndex.from_frame(self.rows[_KEY]))
        is_same = len(table) == len(found) and found.min() >= 0
        if not (is_same and np.allclose(table["value"].to_numpy()[found], self.rows["value"], 1e-9, 0)):
            raise InputError(f"{names} have different rows for a series of the same name. Give them the same data.")
        return table.index.to_numpy()[found]

    def filtered(self, origin: float, wanted: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the filter's draws of surveys and of levels, (draws, wanted), from the waves up to `origin`."""
        surveys, levels = np.full((2, DRAWS, len(wanted)), np.nan)
        column = pd.Series(np.arange(len(wanted)), wanted)
        used = self.rows[(self.rows["last"] <= origin) | self.rows.index.isin(wanted)]
        for _, rows in used.groupby("track"):
            series, is_wanted = self.study.series[rows["owner"].iloc[0]], rows.index.isin(wanted)
            breaks = [self.study.clock.time(date) for date in series.entry.get("breaks", ())]
            survey, level = filter_level(rows, (rows["last"] <= origin).to_numpy(), breaks, rng)
            surveys[:, column[rows.index[is_wanted]]] = survey[:, is_wanted]
            if series.name not in self.distorted:  # the filter knows only what is reported
                levels[:, column[rows.index[is_wanted]]] = level[:, is_wanted]
        return surveys, levels


def as_published(draws: np.ndarray, row: Any) -> np.ndarray:
    """Return forecasts of a lineup's row as they would be printed, which is a bound for values such as <5."""
    return Hidden(row.hidden_low, row.hidden_high, row.hidden_shown).published(draws)


def _folded(name: str) -> str:
    return name.strip().casefold()


def _keyed(design: Design) -> pd.DataFrame:
    names = np.array([series.name for series in design.study.series], object)[design.owner]
    rows = design.rows.assign(series=names, owner=design.owner, y=design.y / design.base)
    rows = rows.assign(**{f"hidden_{name}": x / design.base for name, x in design.hidden._asdict().items()})
    rows = rows[design.owner < len(design.study.surveyed)]  # outside estimates are not surveys
    rows = rows.assign(name=rows["series"].map(_folded), place=rows["group"].map(_folded))
    return rows.assign(repeat=rows.groupby(_KEY[:-1]).cumcount())
