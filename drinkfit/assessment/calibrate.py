"""Simulation-based calibration (Talts and others, 2018): do the intervals hold the truth as often as they say?"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy import stats

from drinkfit.base.batch import Executor, Result
from drinkfit.base.errors import InputError, SolveError, warn
from drinkfit.base.notebook import Tabled
from drinkfit.base.seeds import repeatable
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.r0 import r0_draws, r0_name, threshold_of
from drinkfit.runs.fit import refit
from drinkfit.sampling.samplers import sampler_for
from drinkfit.sampling.settings import Settings
from drinkfit.study.study import Study, StudyLike, load_study

RANKS = 100  # a rank counts how many of 99 thinned draws lie below the truth
ALPHA = 0.01
LOG_LIKELIHOOD = "(log-likelihood)"
_CUTS = np.arange(5, RANKS, 5)
_MAX_R_HAT = 1.1


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabled):
    """The outcome of simulation-based calibration.

    Attributes:
        table: `parameter, p_value, coverage_50, coverage_90, passed`, with rows for R0 and the log-likelihood. The
            p-value tests that the ranks are uniform; a coverage is the share of true values in that interval.
        ranks: The rank of each true value among 99 draws, a row a simulation.
        passed: Whether every row passed, in a 1% test over all of them.
        notes: The verdict in words, and the fits that failed or mixed badly.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame
    passed: bool
    notes: tuple[str, ...]


@repeatable
def calibrate(
    study: StudyLike,
    *,
    simulations: int = 200,
    truth: StudyLike | None = None,
    draws: int = 500,
    tune: int | None = None,
    chains: int = 2,
    target_accept: float | None = None,
    sampler: str = "auto",
    max_time: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Calibration:
    """Draw parameters from the prior, simulate the survey, fit it, and test that the true values' ranks are uniform.

    A pass shows that the computation is right, not that the model is.

    Args:
        study: A study, or its file.
        simulations: Surveys to simulate and fit; 10 to 100,000.
        truth: Another study on the same rows to generate the data, which shows what a wrong assumption does.
        draws: Draws kept from each chain of each fit.
        tune: Warm-up draws of each chain. By default the sampler chooses.
        chains: Independent chains of each fit.
        target_accept: The acceptance rate that the steps are tuned to. By default the sampler chooses.
        sampler: The sampler, as in `fit`.
        max_time: Seconds after which each fit's sampling ends, as in `fit`.
        seed: The same seed gives the same result. By default a fresh one is given in the notes.
        executor: Shares the fits between processes or machines, and can resume them.

    Returns:
        The calibration, whose table has `parameter, p_value, coverage_50, coverage_90, passed`.
    """
    study, executor = load_study(study), executor or Executor()
    source = study if truth is None else load_study(truth)
    settings = Settings(draws, tune, chains, target_accept, sampler, executor.seed(seed), max_time)
    sampler_for(settings)
    if not (10 <= simulations <= 100_000 and draws * chains >= RANKS):
        raise InputError(f"Calibration takes 10 to 100,000 simulations, each of at least {RANKS} draws in all.")
    design, generator, keys = _design(study), _design(source), ["series", "group", "first", "last"]
    if not (design.rows[keys].equals(generator.rows[keys]) and {*design.space.labels} <= {*generator.space.labels}):
        raise InputError("The study that gives the truth needs the same rows, and a prior for all that is estimated.")
    key = ("calibrate", study.to_dict(), source.to_dict(), settings)
    outcomes = executor.map(partial(_simulate_and_fit, study, source, settings), simulations, key)
    results = outcomes.require_any()
    names = [*design.space.labels, *[r0_name(study)] * _has_r0(study), LOG_LIKELIHOOD]
    ranks = pd.DataFrame([found["ranks"] for found in results.values()], list(results), names)
    table = pd.DataFrame({"parameter": names, "p_value": uniformity(ranks.to_numpy())})
    for level in (50, 90):
        table[f"coverage_{level}"] = (abs(ranks - (RANKS - 1) / 2) < level / 2).mean().to_numpy()
    table["passed"] = table["p_value"] >= ALPHA / len(table)
    missed = ", ".join(table["parameter"][~table["passed"]])
    verdict = f"failed for {missed}: those intervals cannot be trusted" if missed else "passed"
    notes = [
        f"Calibration {verdict} ({len(ranks)} simulations, seed {settings.seed}, a {ALPHA:.0%} test over all rows)."
    ]
    doubts = [f"Simulation {place} failed and has no rank: {why}" for place, why in outcomes.failures.items()]
    if rough := sum(found["r_hat"] > _MAX_R_HAT for found in results.values()):
        doubts.append(f"R-hat is above {_MAX_R_HAT} in {rough} of the fits. Their ranks are counted all the same.")
    for doubt in doubts:
        warn(doubt)
    return Calibration(table, ranks, not missed, (*notes, *doubts))


_design = lru_cache(maxsize=4)(Design)


def _has_r0(study: Study) -> bool:
    return not study.groups.names and threshold_of(study)[0] is not None


def _simulate_and_fit(study: Study, source: Study, settings: Settings, place: int) -> Result:
    design, generator, rng = _design(study), _design(source), np.random.default_rng([settings.seed, place])
    # The posterior excludes values at which the model cannot be solved, so the truth is drawn without them too.
    candidates = generator.space.draw_prior(50, rng)
    surveys = predict(generator, candidates, rng).replicates
    if not (usable := np.flatnonzero(np.isfinite(surveys).all(1))).size:
        raise SolveError("The model cannot be solved at 50 draws from the prior. Narrow the priors.")
    true = candidates[usable[:1]][:, [generator.space.labels.index(label) for label in design.space.labels]]
    y = surveys[usable[0]]
    design = design.with_data(np.where(generator.base == design.base, y, y / generator.base * design.base))
    values, r_hat = refit(design, replace(settings, seed=int(rng.integers(2**62))))
    values = values.reshape(-1, values.shape[-1])
    both = np.vstack([true, values[np.linspace(0, len(values) - 1, RANKS - 1).astype(int)]])
    threshold = None if study.groups.names else threshold_of(study)[0]
    r0 = [r0_draws(design.space, threshold, both)] if threshold else []
    tested = np.column_stack([both, *r0, predict(design, both, rng).total])
    below, tied = (tested[1:] < tested[0]).sum(0), (~(tested[1:] < tested[0]) & ~(tested[1:] > tested[0])).sum(0)
    return {"ranks": below + rng.integers(tied + 1), "r_hat": r_hat}


def uniformity(ranks: np.ndarray) -> np.ndarray:
    """Return a p-value for each column, from the most extreme point of its distribution function.

    The statistic is that of Säilynoja, Bürkner and Vehtari (2022); its null distribution is simulated.
    """
    n, bins = len(ranks), len(_CUTS) + 1
    counts, shares = np.arange(n + 1)[:, None], _CUTS / RANKS
    tails = np.minimum(stats.binom.cdf(counts, n, shares), stats.binom.sf(counts - 1, n, shares))
    null = np.random.default_rng(0).multinomial(n, [1 / bins] * bins, 100_000).cumsum(1)[:, :-1]
    extremes = [tails[below, np.arange(bins - 1)].min(1) for below in (null, (ranks.T[..., None] < _CUTS).sum(1))]
    simulated = (1 + (extremes[0] <= extremes[1][:, None]).sum(1)) / (1 + len(null))
    return np.minimum(simulated, 2 * len(_CUTS) * extremes[1])  # Bonferroni's bound reaches below the simulation's
