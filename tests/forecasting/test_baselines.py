"""The score, and the plain forecasts that every other is held against."""

import numpy as np
import pytest
from scipy import stats

from drinkfit.forecasting.baselines import BASELINES, crps


def test_crps_is_that_of_the_normal():
    draws = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert crps(draws, 0.7) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baselines_intervals_are_honest_for_its_own_process(name):
    noise = np.random.default_rng(0).standard_normal((1500, 9))
    paths = noise.cumsum(1) if name == "last value" else noise + np.arange(9)
    inside = [np.mean(BASELINES[name](np.arange(6.0), path[:6], 8) < path[8]) for path in paths]
    assert np.mean(abs(np.array(inside) - 0.5) < 0.45) == pytest.approx(0.9, abs=0.025)
