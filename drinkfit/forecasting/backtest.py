"""Forecasts from a rolling origin, scored on the waves that the fit did not see."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drinkfit.base.batch import Executor
from drinkfit.base.errors import InputError, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.forecasting.baselines import BASELINES, LEAST_POINTS, crps
from drinkfit.forecasting.members import MIXTURE, Lineup, Members, as_published, load_members
from drinkfit.forecasting.record import Hindcasts, ahead, mixed, origins_before
from drinkfit.sampling.diagnostics import interval
from drinkfit.sampling.samplers import sampler_for
from drinkfit.sampling.settings import Settings
from drinkfit.surveys.distributions import LINKS

LEVEL = 0.9
_COLUMNS = ["origin", "series", "group", "time", "method", "value", "median", "lower", "upper", "crps"]
_WEIGHTS = ["origin", "series", "group", "member", "weight"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabled):
    """Scores of forecasts on held-out waves. The `method` is "model", or "mixture" and each member; then the baselines.

    Attributes:
        table: Has `series, method, points, crps, coverage, width`; the last two are of the 90% intervals.
        forecasts: Has `origin, series, time, method, value, median, lower, upper, crps`, and `group` if there are any.
        notes: What was run, and how the forecasts compare with the better baseline.
        shares: The series that are proportions.
        weights: For a mixture, `origin, series, member, weight`, and `group` if there are any.
    """

    table: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]
    shares: tuple[str, ...]
    weights: pd.DataFrame = field(default_factory=pd.DataFrame)


@repeatable
def backtest(
    study: Members,
    *,
    first: int | None = None,
    horizon: int = 3,
    draws: int = 500,
    tune: int | None = None,
    chains: int = 2,
    target_accept: float | None = None,
    sampler: str = "auto",
    max_time: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Backtest:
    """Fit the first waves, forecast the next few, add a wave, and so on to the end.

    The 90% intervals and CRPS stand beside those of two baselines. A window that shares a year with the fitted waves is
    not forecast. A mixture is weighted at each origin as `forecast` would have weighted it then.

    Args:
        study: A study, a run, or the file or folder of one. Or several on the same data, as a list or by name, which
            are mixed; "level" among them is a filter of the level alone.
        first: The waves in the first fit. By default half of them, and at least 4.
        horizon: The waves to forecast from each origin.
        draws: Draws kept from each chain of each fit.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains.
        target_accept: The acceptance rate that the steps are tuned to. By default the sampler chooses.
        sampler: As for `fit`.
        max_time: Seconds after which each fit's sampling ends.
        seed: The same seed gives the same result.
        executor: Where the fits run, and whether they are saved. By default here, one after another.

    Returns:
        The scores in `table`, and each forecast in `forecasts`.
    """
    lineup, executor = Lineup(load_members(study, with_runs=False)), executor or Executor()
    settings = Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed), max_time)
    sampler_for(settings)
    count = len(lineup.waves)
    first = max(LEAST_POINTS, count // 2) if first is None else first
    if not (LEAST_POINTS <= first < count and horizon >= 1):
        raise InputError(
            f"A backtest fits at least {LEAST_POINTS} waves and forecasts at least one, but the study has "
            f"{count}, first is {first} and horizon {horizon}. Change those, or add waves."
        )
    waves = [*origins_before(lineup, first - 1), *range(first - 1, count - 1)]
    hindcasts = Hindcasts(lineup, waves, horizon, settings, executor)
    origins = [wave for wave in hindcasts.draws if wave >= first - 1]
    rows = [row for wave in origins for row in _scored(hindcasts, wave, horizon)]
    if not rows:
        raise InputError(f"No series has {LEAST_POINTS} waves before one that can be forecast. Add waves.")

    forecasts = pd.DataFrame(rows, columns=_COLUMNS)
    weights = pd.DataFrame([row for wave in origins for row in _weights(hindcasts, wave)], columns=_WEIGHTS)
    table = _table(forecasts, with_total=len(lineup.shares) == lineup.rows["series"].nunique() > 1)
    notes = [
        f"{len(origins)} origins from {lineup.waves[origins[0]]:g}, up to {horizon} waves ahead, seed {settings.seed}.",
        *(_verdict(name, scores.set_index("method")) for name, scores in table.groupby("series", sort=False)),
        *lineup.notes,
    ]
    for doubt in hindcasts.doubts:
        warn(doubt)
    if not lineup.has_groups:
        forecasts, weights = forecasts.drop(columns="group"), weights.drop(columns="group")
    return Backtest(table, forecasts, (*notes, *hindcasts.doubts), lineup.shares, weights)


def _scored(hindcasts: Hindcasts, wave: int, horizon: int) -> Iterator[tuple]:
    """Score the members and the baselines on the same points. The baselines extrapolate shares as logits."""
    lineup, origin = hindcasts.lineup, hindcasts.lineup.waves[wave]
    names = [member.name for member in lineup.members]
    for track, rows in ahead(lineup, wave, horizon).groupby("track"):
        own = lineup.rows[(lineup.rows["track"] == track) & (lineup.rows["last"] <= origin)]
        past = own.groupby("time")["y"].mean()
        if len(past) < LEAST_POINTS:
            continue
        link = LINKS["logit" if (own["kind"] != "value").all() and past.between(0, 1, "neither").all() else "identity"]
        history, weights = (past.index.to_numpy(), link.apply(past.to_numpy())), hindcasts.record(wave, track)[0]
        for row in rows.itertuples():
            members = hindcasts.draws[wave][row.Index]
            if not all(draws.size for draws in members):
                hindcasts.doubts.append(f"From {origin:g}, no draw could be solved as far as {row.time:g}.")
                continue
            together = {MIXTURE: mixed(members, weights), **dict(zip(names, members, strict=True))}
            methods = together if len(members) > 1 else {"model": members[0]}
            methods |= {name: link.invert(baseline(*history, row.time)) for name, baseline in BASELINES.items()}
            for method, uncensored in methods.items():
                draws = as_published(uncensored, row)
                scores = np.median(draws), *interval(draws, LEVEL), crps(draws, row.y)
                yield origin, row.series, row.group, row.time, method, row.y, *scores


def _weights(hindcasts: Hindcasts, wave: int) -> Iterator[tuple]:
    lineup = hindcasts.lineup
    for row in lineup.rows.drop_duplicates("track").itertuples() if len(lineup.members) > 1 else ():
        for member, weight in zip(lineup.members, hindcasts.record(wave, row.track)[0], strict=True):
            yield lineup.waves[wave], row.series, row.group, member.name, weight


def _table(forecasts: pd.DataFrame, with_total: bool) -> pd.DataFrame:
    scored = forecasts.assign(
        inside=forecasts["value"].between(forecasts["lower"], forecasts["upper"]),
        width=forecasts["upper"] - forecasts["lower"],
    )
    parts = [scored, scored.assign(series="(all)")] if with_total else [scored]
    groups = pd.concat(parts).groupby(["series", "method"], sort=False, as_index=False)
    return groups.agg(
        points=("crps", "size"), crps=("crps", "mean"), coverage=("inside", "mean"), width=("width", "mean")
    )


def _verdict(name: str, scores: pd.DataFrame) -> str:
    ours, rival = scores.index[0], scores["crps"][list(BASELINES)].idxmin()
    ratio = scores["crps"][ours] / max(scores["crps"][rival], 1e-300)
    return (
        f"{name}: the {ours}'s 90% intervals hold {scores['coverage'][ours]:.0%} of {scores['points'][ours]} "
        f"points. It {'beats' if ratio < 1 else 'loses to'} the better baseline, {rival}: {ratio:.2f} times its CRPS."
    )
