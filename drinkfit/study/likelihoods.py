"""A survey's rows as a likelihood takes them. The likelihoods themselves are in surveys/distributions.py."""

import numpy as np
import pandas as pd

from drinkfit.surveys.distributions import LINKS, Likelihood


def _rounding(rows: pd.DataFrame) -> pd.Series:
    """Nobody publishes shares coarser than whole percents: a column of 0.2 and 0.3 is round by chance or design."""
    return rows["rounding"].clip(upper=0.01)


def share_variance(rows: pd.DataFrame) -> pd.Series:
    """Return each row's stated sampling variance, and that of its rounding; 0 for what is unknown."""
    return rows["se"].fillna(0) ** 2 + _rounding(rows).fillna(0) ** 2 / 12


def shrinkage(likelihood: Likelihood, rows: pd.DataFrame) -> np.ndarray:
    """Return c for each row, where a share x is compared as x + c*(1 - 2x).

    0% and 100% have no logit, so half a person is added on each side; without a sample size, the middle of what
    rounds to 0%. The prediction moves likewise: otherwise a model that says 0% would seem to miss a survey that
    found 0%.
    """
    at_edge = rows["value"].isin([0, 1]) & (likelihood.error_scale == "logit")
    return np.where(at_edge, (0.5 / (rows["n_eff"] + 1)).fillna(_rounding(rows) / 4), 0.0)


def observed(likelihood: Likelihood, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the rows as y and aux (see `Given`), with NaN in y for a row that cannot be used, and what is required."""
    value = rows["value"].to_numpy()
    if likelihood.counts_cases:
        return rows["cases"].to_numpy(), rows["n"].to_numpy(), ""
    if likelihood.error_scale == "logit":
        pull = shrinkage(likelihood, rows)
        y = value + pull * (1 - 2 * value)
        se = np.sqrt(np.where(pull > 0, y * (1 - y) * 2 * pull, share_variance(rows)))
        return y, se / (y * (1 - y)), "an estimate of 0% or 100% needs its sample size in a column n"
    y, aux = np.where(likelihood.support.holds(value), value, np.nan), np.zeros(len(rows))
    if likelihood.error_scale:  # by the delta method
        aux = rows["se"].fillna(0).to_numpy() * LINKS[likelihood.error_scale].slope(y)
    return y, aux, f"{likelihood.name} needs {likelihood.support.description}"
