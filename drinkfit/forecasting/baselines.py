"""Two plain forecasts with their own predictive distributions, and the score that all forecasts get."""

import numpy as np
from scipy.special import stdtrit

_LEVELS = (np.arange(1000) + 0.5) / 1000
LEAST_POINTS = 4


def last_value(times: np.ndarray, values: np.ndarray, target: float) -> np.ndarray:
    """Return evenly spaced quantiles of a random walk from the last value, with its variance estimated."""
    steps = np.diff(values) / np.sqrt(np.diff(times))
    scale = np.sqrt(np.mean(steps**2) * (target - times[-1]))
    return values[-1] + scale * stdtrit(len(steps), _LEVELS)


def linear_trend(times: np.ndarray, values: np.ndarray, target: float) -> np.ndarray:
    """Return evenly spaced quantiles of the least-squares line's prediction of a new observation."""
    x, ahead, n = times - times.mean(), target - times.mean(), len(times)
    slope = x @ values / (x @ x)
    variance = np.sum((values - values.mean() - slope * x) ** 2) / (n - 2) * (1 + 1 / n + ahead**2 / (x @ x))
    return values.mean() + slope * ahead + np.sqrt(variance) * stdtrit(n - 2, _LEVELS)


BASELINES = {"last value": last_value, "linear trend": linear_trend}


def crps(draws: np.ndarray, observed: float) -> float:
    """Return the continuous ranked probability score: lower is better, in the units of the data."""
    x, n = np.sort(draws), len(draws)
    return float(abs(x - observed).mean() - (2 * np.arange(n) + 1 - n) @ x / n**2)
