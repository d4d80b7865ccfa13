"""A study with rows for the surveys that are still to come, so that every likelihood can draw them like its own."""

import calendar
import datetime
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten
from drinkfit.model.parser import ExpressionError
from drinkfit.study.clock import Clock
from drinkfit.study.study import Study
from drinkfit.surveys.time_units import DATES, DAYS, iso_text, moment_of

MAX_WAVES = 200
HORIZON = 3
_LATEST = 5  # gaps between waves, whose median is the gap to come


def future_waves(
    clock: Clock, waves: np.ndarray, horizon: int | None, until: float | str | None, every: float | None
) -> np.ndarray:
    """Return when the coming waves end, in the model's time."""
    if every is None and len(waves) < 2:
        raise InputError("With one wave the gap between waves is not known. Give it with --every.")
    every = float(np.median(np.diff(waves)[-_LATEST:])) if every is None else every
    if not 0 < every < math.inf:
        raise InputError(f"every is {every:g}. Give the time between waves, above 0.")
    if until is None:
        count = HORIZON if horizon is None else horizon
    elif horizon is not None:
        raise InputError("Give horizon or until, but not both.")
    else:
        try:
            end = clock.time(until)
        except ExpressionError as error:
            raise InputError(f"until = {shorten(until, 40)} is not a time: {error}") from None
        if not end > waves[-1]:
            raise InputError(f"until is {shorten(until, 40)}, but the data end at {waves[-1]:g}. Choose a later time.")
        count = math.ceil(min((end - waves[-1]) / every - 1e-6, 1e9)) or 1
    if not (isinstance(count, int | np.integer) and 1 <= count <= MAX_WAVES):
        raise InputError(
            f"A forecast has 1 to {MAX_WAVES} waves, and this would have {count}, {every:g} apart. "
            "Change --horizon, --until or --every."
        )
    return waves[-1] + every * np.arange(1, count + 1)


def with_future(study: Study, ends: np.ndarray) -> Study:
    """Return the study with each series' latest row repeated so as to end at each of these times.

    The new rows keep that row's window, sample size and error. Their values are placeholders that nothing reads.
    """
    table, bounds = study.survey.table, study.survey.censored.drop(columns="bound")
    # A bound has the latest population at risk, if it has any, but seldom an error.
    bounds = bounds[bounds["n"].notna() | ~bounds["series"].isin(table["series"])]
    latest = (
        (pd.concat([bounds, table]) if len(bounds) else table)
        .sort_values("last", kind="stable")
        .drop_duplicates(["series", "group"], keep="last")
    )
    parts = [table]
    for end in ends:
        last = _in_survey(study.clock, end)
        parts.append(latest.assign(**{k: last - (latest["last"] - latest[k]) for k in ("time", "first", "last")}))
    try:
        return study.replace(data=replace(study.survey, table=pd.concat(parts, ignore_index=True)))
    except InputError as error:
        raise InputError(f"The study cannot take {len(ends)} more waves like its latest. {error}") from None


def _in_survey(clock: Clock, time: float) -> float:
    """Return a time of the model as the survey's table holds it."""
    if clock.origin is None:
        return time
    if not clock.origin.year + time * DAYS[clock.unit] / 365 < datetime.MAXYEAR:
        raise InputError(f"Time {time:g} lies beyond the calendar. Forecast less far.")
    moment = clock.origin + datetime.timedelta(time * DAYS[clock.unit])
    days = (moment - datetime.datetime(moment.year, 1, 1)) / datetime.timedelta(1)
    return moment.year + days / (365 + calendar.isleap(moment.year))


def periods(study: Study, rows: pd.DataFrame) -> list[str]:
    """Return each row's time as people write it: a date, a window or a number."""
    if study.survey.time_unit == DATES:
        years = [_in_survey(study.clock, time) for time in rows["time"]]
        is_daily = DAYS.get(study.clock.unit, 1) >= 1  # to the nearest day, unless the model counts less
        moments = [moment_of(min(year, datetime.MAXYEAR)) for year in years]
        return [f"{at + datetime.timedelta(hours=12):%Y-%m-%d}" if is_daily else iso_text(at) for at in moments]
    return [f"{a:g}" if a == b else f"{a:g}-{b:g}" for a, b in zip(rows["first"], rows["last"], strict=True)]
