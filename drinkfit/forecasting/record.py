"""Forecasts from earlier waves, and the weights that they earn each member of a mixture."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from drinkfit.base.batch import Executor, Result
from drinkfit.forecasting.baselines import crps
from drinkfit.forecasting.members import Lineup, as_published
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.runs.fit import refit
from drinkfit.sampling.settings import Settings
from drinkfit.study.study import Study

LEAST_WAVES = 3  # that a forecast of the record is made from
RECORD_ORIGINS, RECORD_HORIZON = 8, 3  # the latest origins that count, and the waves forecast from each
MAX_R_HAT = 1.05
_QUANTILES = (np.arange(2000) + 0.5) / 2000


def origins_before(lineup: Lineup, wave: int) -> list[int]:
    """Return the origins whose forecasts decide the weights at a wave. Both are places in `lineup.waves`."""
    return list(range(max(LEAST_WAVES - 1, wave - RECORD_ORIGINS), wave)) if len(lineup.members) > 1 else []


def ahead(lineup: Lineup, wave: int, horizon: int) -> pd.DataFrame:
    """Return each track's next waves. A window that shares a year with those up to the origin is not among them."""
    rows = lineup.rows[lineup.rows["first"] > lineup.waves[wave]]
    return rows[rows.groupby("track")["last"].rank(method="dense") <= horizon]


class Hindcasts:
    """Each member's forecasts from some of the waves, each fitted to nothing later.

    `draws[wave][row]` lists the members' draws for a row of the lineup. A wave at which some fit failed is absent.
    """

    def __init__(
        self, lineup: Lineup, waves: Iterable[int], horizon: int, settings: Settings, executor: Executor
    ) -> None:
        self.lineup, self.doubts = lineup, list[str]()
        wanted = {wave: ahead(lineup, wave, max(horizon, RECORD_HORIZON)).index.to_numpy() for wave in waves}
        wanted = {wave: rows for wave, rows in wanted.items() if rows.size}
        found = [self._of(place, wanted, settings, executor) for place in range(len(lineup.members))]
        self.draws = {
            wave: {row: [finite(own[wave][:, column]) for own in found] for column, row in enumerate(rows)}
            for wave, rows in wanted.items()
            if all(wave in own for own in found)
        }
        self._scores = {wave: self._scored(wave) for wave in self.draws if len(found) > 1}

    def _of(
        self, place: int, wanted: dict[int, np.ndarray], settings: Settings, executor: Executor
    ) -> dict[int, np.ndarray]:
        lineup, member = self.lineup, self.lineup.members[place]
        if member.study is None:
            rngs = {wave: np.random.default_rng([settings.seed, wave]) for wave in wanted}
            return {wave: lineup.filtered(lineup.waves[wave], rows, rngs[wave])[0] for wave, rows in wanted.items()}
        if not wanted:
            return {}
        origins = lineup.waves.tolist()
        key = ("hindcast", member.study.to_dict(), settings, origins)
        outcomes = executor.map(partial(_hindcast, member.study, settings, origins), list(wanted), key)
        results, whose = outcomes.require_any(), f" of {member.name}" * (len(lineup.members) > 1)
        self.doubts += [
            f"The fit{whose} up to {origins[wave]:g} failed: {why}" for wave, why in outcomes.failures.items()
        ]
        if rough := [f"{origins[wave]:g}" for wave, result in results.items() if result["r_hat"] > MAX_R_HAT]:
            self.doubts.append(
                f"R-hat is above {MAX_R_HAT} in the fits{whose} up to {', '.join(rough)}. "
                f"Try --draws {2 * settings.draws} --chains 4."
            )
        return {wave: result["replicates"][:, lineup.places[place][wanted[wave]]] for wave, result in results.items()}

    def _scored(self, wave: int) -> dict[int, list[tuple[float, list[float]]]]:
        """Return by track the time and the members' CRPS of each forecast that all of them made."""
        scores: dict[int, list[tuple[float, list[float]]]] = {}
        for row in ahead(self.lineup, wave, RECORD_HORIZON).itertuples():
            if all(own.size for own in self.draws[wave][row.Index]):
                found = [crps(as_published(own, row), row.y) for own in self.draws[wave][row.Index]]
                scores.setdefault(row.track, []).append((row.last, found))
        return scores

    def record(self, wave: int, track: int) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the members' weights and mean CRPS, and the number of waves scored, as they stood at a wave.

        A weight is inverse to the square of the mean CRPS, as Bates and Granger's is to the mean squared error. Sharper
        rules chase luck on a record of a few waves.
        """
        earlier = (self._scores.get(origin, {}).get(track, []) for origin in origins_before(self.lineup, wave))
        scores = [(time, found) for own in earlier for time, found in own if time <= self.lineup.waves[wave]]
        count = len(self.lineup.members)
        if not scores:
            return np.full(count, 1 / count), np.full(count, np.nan), 0
        means, waves = np.mean([found for _, found in scores], axis=0), len({time for time, _ in scores})
        weights = (max(means.min(), 1e-300) / means.clip(1e-300)) ** 2
        return weights / weights.sum(), means, waves


def _hindcast(study: Study, settings: Settings, origins: list[float], wave: int) -> Result:
    design, rng = Design(study), np.random.default_rng([settings.seed, wave])
    known = (design.rows["last"] <= origins[wave]).to_numpy()
    values, r_hat = refit(design.with_data(kept=known), replace(settings, seed=int(rng.integers(2**62))))
    replicates = predict(design, values.reshape(-1, values.shape[-1]), rng, known).replicates
    return {"replicates": replicates / design.base, "r_hat": r_hat}


def finite(draws: np.ndarray) -> np.ndarray:
    """Return the draws that are numbers."""
    return draws[np.isfinite(draws)]


def mixed(draws: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Return evenly spaced quantiles of a mixture. Members without draws have no say; if none has any, it is empty."""
    pooled = np.concatenate(draws)
    if len(draws) == 1 or not pooled.size:
        return pooled
    each = np.concatenate(
        [np.full(own.size, max(w, 1e-300) / max(own.size, 1)) for own, w in zip(draws, weights, strict=True)]
    )
    order = np.argsort(pooled, kind="stable")
    share = np.cumsum(each[order])
    return pooled[order][np.searchsorted(share / share[-1], _QUANTILES)]
