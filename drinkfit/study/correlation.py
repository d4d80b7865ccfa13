"""The covariance of one group's rows of a series, where windows overlap or the misfit drifts."""

import numpy as np
import pandas as pd

MAX_CORRELATED = 300
# Published windows are rounded and reweighted, so one is never exactly the mean of others.
_SHARED = 0.99


def years_of(rows: pd.DataFrame) -> list[np.ndarray]:
    """Return the times that each row averages."""
    spans = zip(rows["first"], rows["last"], strict=True)
    return [first + np.arange(round(last - first) + 1) for first, last in spans]


def has_overlap(rows: pd.DataFrame) -> bool:
    """Whether two different windows of one group share a year."""
    if (rows["first"] == rows["last"]).all():
        return False
    spans = rows[["group", "first", "last"]].drop_duplicates().sort_values(["group", "first", "last"])
    return bool((spans["first"] <= spans.groupby("group")["last"].shift()).any())


def _weights(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    years = years_of(rows)
    times = np.unique(np.concatenate(years))
    return times, np.array([np.isin(times, own) / len(own) for own in years])


def _same_survey(rows: pd.DataFrame) -> np.ndarray:
    """Rows that repeat a window are other samples: the n-th repeats are taken to be of one survey."""
    repeat = rows.groupby(["first", "last"]).cumcount().to_numpy()
    return repeat[:, None] == repeat


def window_correlation(rows: pd.DataFrame) -> np.ndarray:
    """Return the correlation of windows that are means of independent years: shared years over their mean length."""
    weights = _weights(rows)[1]
    unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    return _SHARED * (unit @ unit.T) * _same_survey(rows) + (1 - _SHARED) * np.eye(len(rows))


def times_counted(rows: pd.DataFrame) -> np.ndarray:
    """Return, for each window, the mean number of windows that its years stand in."""
    weights = _weights(rows)[1]
    return (weights * (_same_survey(rows) @ (weights > 0).astype(float))).sum(1)


def walk_covariance(rows: pd.DataFrame, start: float) -> np.ndarray:
    """Return the covariance between the windows' means of a unit random walk that is 0 at the start."""
    times, weights = _weights(rows)
    return weights @ (np.minimum.outer(times, times) - start) @ weights.T
