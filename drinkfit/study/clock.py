"""A study's time: the unit of the model's rates, and how the calendar is counted in it."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drinkfit.base.errors import shorten
from drinkfit.model.document import Document, Key, to_number
from drinkfit.model.model import Model
from drinkfit.model.parser import ExpressionError
from drinkfit.surveys.cells import CellError, is_date, window
from drinkfit.surveys.survey import Survey
from drinkfit.surveys.time_units import DATES, DAYS, iso_text, look_like_years, moment_of, unit_named

_YEARS_AHEAD = 30  # past the data, in which a number is still taken for a calendar year
_PRESET_UNIT = re.compile(r"(?:\brates?|\bare|[:;(]) ?(?:per|by the) (\w+)", re.IGNORECASE)
_SCENARIO_TIME = re.compile(r"(\s(?:from|to)\s+)([^;]+?)(?=\s+(?:from|to|over)\s|\s*;|\s*$)")


@dataclass(frozen=True)
class Clock:
    """Turns dates into the model's time.

    A model by the year keeps to the calendar, in decimal years. Any other counts its own units from `origin`.
    """

    unit: str  # of the model's rates: a key of DAYS, or "" if that is not known
    years: tuple[float, float] | None = None  # the calendar years that the study spans, if its data have any
    origin: datetime.datetime | None = None  # the moment at which the model's time is 0, where dates are converted

    @property
    def label(self) -> str:
        """What the model's time is, for an axis."""
        if self.origin:
            return f"{self.unit}s since {iso_text(self.origin)}"
        return "year" if self.years and self.unit in ("", "year") else f"time ({self.unit})".removesuffix(" ()")

    @property
    def units_a_year(self) -> float:
        """How many of the model's units make a calendar year."""
        return DAYS["year"] / DAYS[self.unit] if self.origin else 1.0

    def time(self, given: Any) -> float:
        """Return the model's time for a date, a calendar year, or a number of its own units."""
        if (year := _decimal_year(given)) is not None:
            if self.years is None:
                raise ExpressionError("a date needs data with dates or calendar years. Write a number, as the data do.")
            return self.elapsed(year)
        number = to_number(given)
        return self.elapsed(number) if self._is_year(number) else number

    def read(self, document: Document, key: Key) -> float:
        """Return an entry of a study that is a time."""
        with document.at(key):
            return self.time(document.get(key))

    def written(self, time: float) -> float | str:
        """Return a time in a form that `time` reads back: where dates are converted, a whole day is a date."""
        days = time * DAYS[self.unit] if self.origin else 0.0
        if self.origin and abs(days) < 1e5 and (abs(days - round(days)) < 1e-9 or self._is_year(time)):
            return iso_text(self.origin + datetime.timedelta(seconds=round(days * 86_400)))
        return time

    def scenario(self, changes: Any) -> Any:
        """Return a scenario, one text or a list, with the dates after `from` and `to` as the model's times."""
        if isinstance(changes, list | tuple):
            return [self.scenario(text) if isinstance(text, str) else text for text in changes]

        def converted(found: re.Match[str]) -> str:
            is_kept = self.origin is None and not is_date(found[2])
            return found[0] if is_kept else f"{found[1]}{self.time(found[2]):.15g}"

        return _SCENARIO_TIME.sub(converted, changes) if isinstance(changes, str) and len(changes) < 2000 else changes

    def converted(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return rows of the survey with their times as the model's."""
        if self.origin is None:
            return rows
        times = rows["time"].map(self.elapsed)
        return rows.assign(time=times, first=times, last=times)

    def _is_year(self, number: float) -> bool:
        return bool(self.origin and self.years and int(self.years[0]) <= number <= self.years[1] + _YEARS_AHEAD)

    def elapsed(self, year: float) -> float:
        """Return the model's time for a decimal year."""
        if self.origin is None:
            return year
        return (moment_of(year) - self.origin) / datetime.timedelta(DAYS[self.unit])


def _decimal_year(given: Any) -> float | None:
    text = given.isoformat() if isinstance(given, datetime.date) else given
    if not (isinstance(text, str) and is_date(text.strip())):
        return None
    try:
        return window(text.strip(), ".")[0]
    except CellError as error:
        raise ExpressionError(str(error)) from None


def with_time_unit(model: Model, preset: str | None, stated: str | None = None) -> Model:
    """Return the model with the unit that its rates have in a study: as stated, or else its preset's or its own.

    A preset also counts as chosen if the model has all its values. Files of version 0.1.0 could not give a preset a
    `time_unit`, so without one, words such as "rates per day" in its description are taken for it.
    """
    declaration = model.to_dict()
    for name, values in model.presets.items() if stated is None else ():
        is_applied = bool(values) and all(model.parameters.get(key) == value for key, value in values.items())
        entry = declaration["presets"][name]
        words = _PRESET_UNIT.search(str(entry.get("doc", "")))
        unit = entry["time_unit"] if isinstance(entry.get("time_unit"), str) else words and unit_named(words[1])
        if unit and (name == preset or (preset is None and is_applied)):
            stated = unit
    return model if stated in (None, model.time_unit) else Model(**declaration | {"time_unit": stated})


def mismatch(model: Model, survey: Survey) -> str | None:
    """Say why the survey's times cannot be the model's, if they cannot."""
    ours, theirs = unit_named(model.time_unit), survey.time_unit
    if not ours or theirs in ("", DATES, ours):
        return None
    first, last = survey.table["first"].min(), survey.table["last"].max()
    counted = "calendar years" if theirs == "year" and look_like_years(first, last) else f"{theirs}s"
    return (
        f"the times of {shorten(survey.source, 200)}, {first:g} to {last:g}, are {counted}, but the rates of "
        f"{model.name} are per {ours}. Write the times as dates, which are converted; or restate the rates and their "
        f'priors per {theirs}, with time_unit = "{theirs}". If the times do count {ours}s, read the data with the '
        f'option time_unit = "{ours}" (--time-unit {ours}).'
    )


def clock_for(model: Model, survey: Survey, rows: pd.DataFrame) -> Clock:
    """Return the clock of a study of these rows that starts at the first of them."""
    unit, years = unit_named(model.time_unit), (float(rows["first"].min()), float(rows["last"].max()))
    if survey.time_unit == DATES:
        return Clock(unit, years, None if unit in ("", "year") else moment_of(years[0]))
    return Clock(unit, years if survey.time_unit in ("", "year") and look_like_years(*years) else None)


def read_clock(
    document: Document, model: Model, survey: Survey, rows: pd.DataFrame, leads: np.ndarray
) -> tuple[Clock, float]:
    """Return a study's clock, and its start on that clock. Each row reaches back by its lead, if it is a total."""
    clock, start = _clock_and_start(document, model, survey, rows)
    begins = clock.converted(rows)["first"].to_numpy() - leads
    if not leads.any() or begins.min() >= start - 1e-6 * leads.max():
        return clock, start
    earliest = clock.written(float(begins.min()))
    if "start" in document.content:
        document.fail(
            ("start",),
            f"the total on line {rows['line'].iloc[begins.argmin()]} of {survey.source} counts from {earliest}, before "
            "the start. Move start back or leave it out, or remove the row.",
        )
    if clock.origin and clock.years:
        origin = clock.origin + datetime.timedelta(seconds=round(begins.min() * DAYS[clock.unit] * 86_400))
        return Clock(clock.unit, (window(iso_text(origin), ".")[0], clock.years[1]), origin), 0.0
    return clock, float(begins.min())


def _clock_and_start(document: Document, model: Model, survey: Survey, rows: pd.DataFrame) -> tuple[Clock, float]:
    if problem := mismatch(model, survey):
        document.fail(("data",), problem)
    clock, earliest, key = clock_for(model, survey, rows), rows.loc[rows["first"].idxmin()], ("start",)
    if "start" not in document.content:
        return clock, 0.0 if clock.origin else float(earliest["first"])
    start = replace(clock, origin=None).read(document, key)
    times = [f"{earliest['first']:g}", f"{start:g}"]
    is_late = earliest["first"] < start
    if clock.origin and clock.years and start != 0:
        if not 1000 <= start <= 9000:
            document.fail(key, f'the data have dates, so write a date, such as "{iso_text(clock.origin)}".')
        times, is_late = [iso_text(clock.origin), iso_text(moment_of(start))], clock.origin < moment_of(start)
        clock, start = Clock(clock.unit, (start, clock.years[1]), moment_of(start)), 0.0
    if is_late:
        document.fail(
            key,
            f"time {times[0]} ({survey.source}, line {earliest['line']}) lies before the start, {times[1]}. "
            "Move start back, or remove the row.",
        )
    return clock, start
