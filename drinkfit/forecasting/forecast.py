"""What coming surveys will find, and what they measure, from one study or a mixture."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drinkfit.base.batch import Executor
from drinkfit.base.errors import InputError, SolveError, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.forecasting.drift import underlying
from drinkfit.forecasting.future import future_waves, periods, with_future
from drinkfit.forecasting.members import Lineup, Member, Members, load_members
from drinkfit.forecasting.record import MAX_R_HAT, RECORD_HORIZON, Hindcasts, finite, mixed, origins_before
from drinkfit.model.inputs.coverage import beyond_ends
from drinkfit.model.inputs.series import inputs_in
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.runs.fit import refit
from drinkfit.sampling.diagnostics import interval, thin
from drinkfit.sampling.samplers import sampler_for
from drinkfit.sampling.settings import Settings
from drinkfit.study.evidence.censoring import Hidden
from drinkfit.surveys.account import quoted

FAN = (0.5, 0.8, 0.95)
_MOST_DRAWS, _MOST_CELLS = 4000, 10_000_000
_TOLERATED = 0.01  # the share of draws that may be unsolved without a warning


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Tabled):
    """Coming surveys, and what they measure. Shares are proportions. Each table has `group` if there are any.

    Attributes:
        table: A row for each `series` and `time`. `median, lower, upper` are of the value that a survey will find.
            `underlying, underlying_lower, underlying_upper` are of the prevalence or amount itself, with drift but
            without the survey's errors. `period` is the window or the date, where the data have such.
        fan: The underlying value at past and coming waves: `series, time, level, median, lower, upper`, for the
            levels 0.5, 0.8 and 0.95.
        observed: The data: `series, time, value, se`.
        weights: For each `series` and `member`, its `weight`, and its mean `crps` over this many earlier `waves`.
        level: The coverage of the intervals in `table`.
        shares: The series that are proportions.
        corrected: The series whose underlying value differs from the data by misreporting or breaks.
        time_label: What the times count, for an axis.
        notes: What the forecast allows for, and what it rests on.
    """

    table: pd.DataFrame
    fan: pd.DataFrame
    observed: pd.DataFrame
    weights: pd.DataFrame
    level: float
    shares: tuple[str, ...]
    corrected: tuple[str, ...]
    time_label: str
    notes: tuple[str, ...]


@repeatable
def forecast(
    study: Members,
    *,
    horizon: int | None = None,
    until: float | str | None = None,
    every: float | None = None,
    level: float = 0.9,
    draws: int = 500,
    tune: int | None = None,
    chains: int = 2,
    target_accept: float | None = None,
    sampler: str = "auto",
    max_time: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Forecast:
    """Forecast the next surveys and the underlying prevalence, with the parameters' uncertainty, drift and errors.

    A run gives its own draws, and a study is fitted first. The members of a mixture are also fitted to the data as they
    stood at up to 8 earlier waves, and weighted by how well they forecast the waves that followed.

    Args:
        study: A run, a study, or the folder or file of one. Or several on the same data, as a list or by name, which
            are mixed; "level" among them is a filter of the level alone.
        horizon: The number of coming waves. By default 3.
        until: Instead, the time or date that the waves must reach.
        every: The time between waves, in the model's unit. By default as between the latest ones.
        level: The coverage of the intervals.
        draws: Draws kept from each chain of each fit that has to be made.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains.
        target_accept: The acceptance rate that the steps are tuned to. By default the sampler chooses.
        sampler: As for `fit`.
        max_time: Seconds after which each fit's sampling ends.
        seed: The same seed gives the same result. By default that of the first run, or else a fresh one.
        executor: Where the fits to earlier waves run, and whether they are saved. By default here.

    Returns:
        The forecast, with its `table`, the members' `weights` and `notes`.

    Examples:
        >>> import drinkfit
        >>> survey = drinkfit.synth("sanchez2007", "0:20:2", observe={"heavy": "D/N"}, seed=1)
        >>> observe, priors = {"heavy": {"model": "D/N", "drift": True}}, {"beta": "default"}
        >>> study = drinkfit.Study(model="sanchez2007", data=survey, observe=observe, priors=priors)
        >>> drinkfit.forecast(study, horizon=2, seed=1).table[["time", "median"]].round(1)
           time  median
        0  22.0     0.5
        1  24.0     0.5
    """
    if not 0 < level < 1:
        raise InputError(f"level is {level}. Choose it between 0 and 1, such as 0.9.")
    members, executor = load_members(study, with_runs=True), executor or Executor()
    seed = next((member.run.record["seed"] for member in members if member.run), None) if seed is None else seed
    settings = Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed), max_time)
    sampler_for(settings)
    past = Lineup(members)
    end, times = past.end, future_waves(past.study.clock, past.waves, horizon, until, every)
    if times[0] <= end:
        raise InputError(f"The series that all studies observe end before {end:g}, where others do. Remove those.")
    whole = Lineup([replace(one, study=one.study and with_future(one.study, times)) for one in members])

    latest = len(past.waves) - 1
    hindcasts = Hindcasts(past, origins_before(past, latest), RECORD_HORIZON, settings, executor)
    doubts = [*hindcasts.doubts]
    found = [_draws(past, whole, place, end, settings, doubts) for place in range(len(members))]
    tracks = past.rows.drop_duplicates("track")
    records = {(row.series, row.group): hindcasts.record(latest, row.track) for row in tracks.itertuples()}
    table, fan = _summaries(whole, found, {key: record[0] for key, record in records.items()}, end, level)
    weights = pd.DataFrame(
        [
            (*key, member.name, weight, score, waves)
            for key, (own, scores, waves) in records.items()
            for member, weight, score in zip(members, own, scores, strict=True)
        ],
        columns=["series", "group", "member", "weight", "crps", "waves"],
    )
    for own in (design.study for design in past.designs.values()):
        inputs = inputs_in([*own.model.rhs, *(series.prediction for series in own.surveyed)])
        doubts += [*own.cautions, *beyond_ends(inputs, own.start, times[-1], "the forecast")]
    doubts = list(dict.fromkeys(doubts))
    for doubt in doubts:
        warn(doubt)
    notes = (*_notes(past, weights, times, level, settings.seed), *doubts)
    tables = table, fan, past.rows[["series", "group", "time", "value", "se"]], weights
    table, fan, observed, weights = (own if past.has_groups else own.drop(columns="group") for own in tables)
    return Forecast(table, fan, observed, weights, level, past.shares, past.distorted, past.study.clock.label, notes)


def _draws(
    past: Lineup, whole: Lineup, place: int, end: float, settings: Settings, doubts: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return one member's draws of each row of `whole`: of the survey, and of what it measures."""
    member, rng = past.members[place], np.random.default_rng([settings.seed, len(past.waves), place])
    if member.study is None:
        return whole.filtered(end, whole.rows.index.to_numpy(), rng)
    design, places = copy.copy(whole.designs[place]), whole.places[place]
    design.hidden = Hidden.nothing(len(design.rows))  # a forecast is of the number, even if it would be printed as <5
    values = _posterior(member, past.designs[place], replace(settings, seed=int(rng.integers(2**62))), doubts)
    values = thin(values, min(_MOST_DRAWS, _MOST_CELLS // len(design.rows)))
    known = (design.rows["last"] <= end).to_numpy()
    surveys = predict(design, values, rng, known).replicates / design.base
    is_solved = np.isfinite(surveys).all(1)
    if not is_solved.any():
        raise SolveError(f"{member.name} cannot be solved to {design.times[-1]:g} within range. Forecast less far.")
    if 1 - is_solved.mean() > _TOLERATED:
        doubts.append(
            f"{1 - is_solved.mean():.0%} of the draws of {member.name} cannot be solved to {design.times[-1]:g}, or "
            "leave the range of the data. They are left out, so the intervals are too narrow. Forecast less far."
        )
    return surveys[is_solved][:, places], underlying(design, values[is_solved], known, rng)[:, places]


def _posterior(member: Member, design: Design, settings: Settings, doubts: list[str]) -> np.ndarray:
    if member.run:
        if not member.run.diagnostics.converged:
            doubts.append(f"The fit of {member.name} has not converged, so its draws are not reliable.")
        return member.run.values()
    values, r_hat = refit(design, settings)
    if r_hat > MAX_R_HAT:
        doubts.append(f"R-hat is {r_hat:.2f} in the fit of {member.name}. Fit it first, and forecast from its run.")
    return values.reshape(-1, values.shape[-1])


def _summaries(
    whole: Lineup,
    found: list[tuple[np.ndarray, np.ndarray]],
    weights: dict[tuple[str, str], np.ndarray],
    end: float,
    level: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the mixture's table and its fan."""
    rows = whole.rows.sort_values(["track", "time"], kind="stable").drop_duplicates(["track", "first", "last"])
    table, fan = [], []
    for row, period in zip(rows.itertuples(), periods(whole.study, rows), strict=True):
        key = row.series, row.group
        truth = mixed([finite(own[:, row.Index]) for _, own in found], weights[key])
        fan += [(*key, row.time, band, np.median(truth), *interval(truth, band)) for band in FAN]
        if row.last > end:
            survey = mixed([finite(own[:, row.Index]) for own, _ in found], weights[key])
            spreads = [x for draws in (survey, truth) for x in (np.median(draws), *interval(draws, level))]
            table.append((*key, row.time, period, *spreads))
    limits = ["median", "lower", "upper"]
    names = ["series", "group", "time", "period", *limits, "underlying", "underlying_lower", "underlying_upper"]
    result = pd.DataFrame(table, columns=names)
    if (result["period"] == result["time"].map("{:g}".format)).all():
        result = result.drop(columns="period")
    return result, pd.DataFrame(fan, columns=["series", "group", "time", "level", *limits])


def _notes(past: Lineup, weights: pd.DataFrame, times: np.ndarray, level: float, seed: int) -> Iterator[str]:
    yield (
        f"The intervals hold {100 * level:g}%, seed {seed}. Each coming survey is taken to be as large as the latest, "
        "and of its method. The underlying value leaves out the survey's errors."
    )
    if past.distorted:
        yield f"For {quoted(past.distorted)} it also leaves out misreporting and breaks, which only a study can do."
    yield from past.notes
    for place, design in past.designs.items():
        study, whose = design.study, f" in {past.members[place].name}" * (len(past.members) > 1)
        if bare := [series.name for series in study.surveyed if series.drift == 0]:
            yield (
                f"There is no drift{whose} for {quoted(bare)}, so the forecast follows the model's curve wherever the "
                "latest waves lie, and its intervals allow for no lasting change that the equations lack."
            )
        if any(entry["trend"] for entry in study.varying.entries.values()):
            yield f"Rates with a trend{whose} are held at their last values."
    if past.rows["hidden_shown"].notna().any():
        yield "Rows that give only a bound are shown at their limits, where the member level would also take them."
    span = past.waves[-1] - past.waves[0]
    if times[-1] - past.waves[-1] > span:
        yield "The forecast reaches further ahead than the data reach back, so it rests largely on the priors."
    if len(past.members) > 1:
        means = weights.groupby("member", sort=False)["weight"].mean()
        listed = ", ".join(f"{name} {weight:.0%}" for name, weight in means.items())
        if waves := weights["waves"].max():
            yield f"By their forecasts of {waves} earlier waves, the members' mean weights are: {listed}."
        else:
            yield "There are too few waves for a record, so the members have equal weights."
