"""95% intervals from the spread of an estimate as each block of a sample is left out in turn."""

from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

Columns = dict[str, np.ndarray]
BLOCKS = 20
_HEAVY_KURTOSIS, _FEW_RUNS = 20, 25


def blocks(count: int) -> list[slice]:
    """Split a sample into runs of consecutive rows. Those of a Markov chain are then nearly independent."""
    edges = np.linspace(0, count, min(BLOCKS, count) + 1).astype(int)
    return [slice(first, last) for first, last in pairwise(edges)]


def half_width(estimate: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Return Tukey's 95% half-width, given the estimates without each block along the first axis.

    It is infinite for an estimate that rests on one block, so that it does not exist without it.
    """
    count = len(left_out)
    with np.errstate(invalid="ignore"):
        width = stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * left_out.var(0))
    return np.where(np.isnan(estimate), np.nan, np.where(np.isnan(width), np.inf, width))


def bias(estimate: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Return Quenouille's estimate of a bias that falls as one over the sample's size; 0 where it has none."""
    return np.nan_to_num((len(left_out) - 1) * (left_out.mean(0) - estimate))


def is_heavy_tailed(y: np.ndarray) -> np.ndarray:
    """Return whether a few of the runs (runs, targets) hold most of the variance.

    The sample has then not seen the tail, and no interval from it can be trusted for a share of the variance.
    """
    squares = (y - y.mean(0)) ** 2
    kurtosis = ((squares / (squares.mean(0) + 1e-300)) ** 2).mean(0)
    return (kurtosis > _HEAVY_KURTOSIS) & (len(y) < _FEW_RUNS * kurtosis)
