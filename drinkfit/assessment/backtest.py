"""Forecasts from a rolling origin, scored on the waves that the fit did not see."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from drinkfit.assessment.baselines import BASELINES, LEAST_POINTS, crps
from drinkfit.base.batch import Executor, Result
from drinkfit.base.errors import InputError, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.runs.fit import refit
from drinkfit.sampling.diagnostics import interval
from drinkfit.sampling.samplers import sampler_for
from drinkfit.sampling.settings import Settings
from drinkfit.study.likelihoods import LINKS
from drinkfit.study.study import Study, StudyLike, load_study

LEVEL = 0.9
_MAX_R_HAT = 1.05
_COLUMNS = ["origin", "series", "group", "time", "method", "value", "median", "lower", "upper", "crps"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabled):
    """Forecasts of held-out waves, scored beside two baselines.

    Attributes:
        table: `series, method, points, crps, coverage, width`. CRPS is in the data's units, and lower is better.
            `coverage` and `width` are those of the 90% intervals.
        forecasts: `origin, series, time, method, value, median, lower, upper, crps`, and `group` in a joint study.
        notes: A verdict on each series, and the fits that failed or mixed badly.
        shares: The series that are proportions.
    """

    table: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]
    shares: tuple[str, ...]


@repeatable
def backtest(
    study: StudyLike,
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

    The model's 90% intervals and CRPS stand beside those of the last value and of a linear trend. A window that
    shares a year with the fitted waves is not forecast.

    Args:
        study: A study, or its file.
        first: Waves in the first fit; at least 4. By default half of them.
        horizon: Waves to forecast from each origin.
        draws: Draws kept from each chain of each fit.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains of each fit.
        target_accept: The acceptance rate that the steps are tuned to. By default the sampler chooses.
        sampler: The sampler, as in `fit`.
        max_time: Seconds after which each fit's sampling ends, as in `fit`.
        seed: The same seed gives the same result. By default a fresh one is given in the notes.
        executor: Shares the fits between processes or machines, and can resume them.

    Returns:
        The scores, whose table has `series, method, points, crps, coverage, width`, and each forecast.
    """
    study, executor = load_study(study), executor or Executor()
    design, settings = (
        Design(study),
        Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed), max_time),
    )
    sampler_for(settings)
    waves = np.unique(design.rows["last"])
    first = max(LEAST_POINTS, len(waves) // 2) if first is None else first
    if not (LEAST_POINTS <= first < len(waves) and horizon >= 1):
        raise InputError(
            f"A backtest fits at least {LEAST_POINTS} waves and forecasts at least one, but the study has "
            f"{len(waves)}, first is {first} and horizon {horizon}. Change those, or add waves."
        )
    origins = [origin for origin in waves[first - 1 : -1] if (design.rows["first"] > origin).any()]
    key = ("backtest", study.to_dict(), settings, origins)
    outcomes, rows = executor.map(partial(_forecast, study, settings, origins), len(origins), key), []
    for place, found in outcomes.require_any().items():
        rows += _scored(design, origins[place], horizon, found["replicates"])
    if not rows:
        raise InputError(f"No series has {LEAST_POINTS} waves before one that can be forecast. Add waves.")
    forecasts = pd.DataFrame(rows, columns=_COLUMNS)
    scored = forecasts.assign(
        inside=forecasts["value"].between(forecasts["lower"], forecasts["upper"]),
        width=forecasts["upper"] - forecasts["lower"],
    )
    shares = tuple(series.name for series in study.series if series.is_share)
    parts = [scored, scored.assign(series="(all)")] if len(shares) == len(study.series) > 1 else [scored]
    table = pd.concat(parts).groupby(["series", "method"], sort=False, as_index=False)
    table = table.agg(
        points=("crps", "size"), crps=("crps", "mean"), coverage=("inside", "mean"), width=("width", "mean")
    )
    notes = [f"{len(outcomes.results)} origins from {origins[0]:g}, up to {horizon} waves ahead, seed {settings.seed}."]
    notes += [_verdict(name, scores.set_index("method")) for name, scores in table.groupby("series", sort=False)]
    doubts = [f"The fit up to {origins[place]:g} failed: {why}" for place, why in outcomes.failures.items()]
    if rough := [f"{origins[place]:g}" for place, found in outcomes.results.items() if found["r_hat"] > _MAX_R_HAT]:
        doubts.append(
            f"R-hat is above {_MAX_R_HAT} in the fits up to {', '.join(rough)}. Try --draws {2 * draws} --chains 4."
        )
    for doubt in doubts:
        warn(doubt)
    return Backtest(
        table, forecasts if study.groups.names else forecasts.drop(columns="group"), (*notes, *doubts), shares
    )


def _forecast(study: Study, settings: Settings, origins: list[float], place: int) -> Result:
    design, rng = Design(study), np.random.default_rng([settings.seed, place])
    known = (design.rows["last"] <= origins[place]).to_numpy()
    values, r_hat = refit(design.with_data(kept=known), replace(settings, seed=int(rng.integers(2**62))))
    replicates = predict(design, values.reshape(-1, values.shape[-1]), rng, known).replicates
    return {"replicates": replicates / design.base, "r_hat": r_hat}


def _scored(design: Design, origin: float, horizon: int, replicates: np.ndarray) -> list[tuple]:
    """Score the model and the baselines on the same points. Shares are extrapolated as logits."""
    rows, table = [], design.rows.assign(y=design.y / design.base)
    for (index, _), own in table.groupby([design.owner, design.member]):
        series, past = design.study.series[index], own[own["last"] <= origin].groupby("time")["y"].mean()
        ahead = own[own["first"] > origin]
        link = LINKS["logit" if series.is_share and past.between(0, 1, "neither").all() else "identity"]
        for place, row in ahead[ahead["last"].isin(np.unique(ahead["last"])[:horizon])].iterrows():
            if len(past) < LEAST_POINTS:
                break
            history = past.index.to_numpy(), link.apply(past.to_numpy())
            methods = {"model": replicates[np.isfinite(replicates[:, place]), place]}
            methods |= {name: link.invert(baseline(*history, row["time"])) for name, baseline in BASELINES.items()}
            for method, draws in methods.items():
                scores = np.median(draws), *interval(draws, LEVEL), crps(draws, row["y"])
                rows.append((origin, series.name, row["group"], row["time"], method, row["y"], *scores))
    return rows


def _verdict(name: str, scores: pd.DataFrame) -> str:
    rival = scores.drop("model")["crps"].idxmin()
    ratio = scores["crps"]["model"] / max(scores["crps"][rival], 1e-300)
    return (
        f"{name}: the model's 90% intervals hold {scores['coverage']['model']:.0%} of {scores['points']['model']} "
        f"points. It {'beats' if ratio < 1 else 'loses to'} the better baseline, {rival}: {ratio:.2f} times its CRPS."
    )
