"""Partial rank correlations between a sample of inputs x (runs, k) and outputs y (runs, targets)."""

import numpy as np
import scipy  # which loads scipy.stats on first use

from drinkfit.sensitivity.jackknife import Columns, bias, blocks, half_width

_NOTHING = 1e-9  # a residual this much smaller than the ranks is rounding


def prcc(x: np.ndarray, y: np.ndarray, effective: float | None = None) -> Columns:
    """Return the correlations, (targets, k), with 95% intervals and Holm-adjusted p-values.

    A coefficient is NaN where the other inputs leave nothing to explain. The interval is a jackknife of atanh(r):
    Fisher's variance holds for normal data, and is far too small for the ranks of a strong effect. `effective` is
    the sample's size after allowing for autocorrelation, for the p-values.
    """
    n, k = x.shape
    ranks = scipy.stats.rankdata(np.hstack([x, y]), axis=0)
    r, own, rest = _correlations(ranks[:, :k], ranks[:, k:])
    subsamples = (_ranks_without(ranks, block) for block in blocks(n))
    left_out = np.array([_correlations(kept[:, :k], kept[:, k:])[0] for kept in subsamples])
    z = _fisher(r)
    margin = half_width(z, _fisher(left_out))
    # A sample's ranks are coarse, which weakens a strong correlation: the interval reaches further that way.
    excess = bias(r, left_out)
    lower, upper = np.tanh(z - margin) - excess.clip(min=0), np.tanh(z + margin) - excess.clip(max=0)

    freedom = max((effective or n) - k - 1, 2)
    with np.errstate(divide="ignore"):
        raw = 2 * scipy.stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    monotone = np.full(r.shape, True)
    for j, order in enumerate(np.argsort(own, axis=0).T):
        left = rest[order] + np.outer(own[order, j], own[:, j] @ ranks[:, k:])  # y's residuals on the other inputs
        monotone[:, j] = _is_monotone(left) | np.isnan(r[:, j])
    ends = {"lower": lower.clip(-1, r), "upper": upper.clip(r, 1)}
    return {"prcc": r, **ends, "p_value": _holm(raw), "p_unadjusted": raw, "monotone": monotone}


def _fisher(r: np.ndarray) -> np.ndarray:
    return np.arctanh(r.clip(-1 + 1e-15, 1 - 1e-15))


def _ranks_without(ranks: np.ndarray, block: slice) -> np.ndarray:
    """Rank the rows outside a block among themselves, without sorting again: each loses the block's rows below it."""
    kept, removed = np.delete(ranks, block, axis=0), ranks[block]
    for column, gone in zip(kept.T, removed.T, strict=True):
        counts = np.bincount((2 * gone).astype(int), minlength=2 * len(ranks) + 1)  # tied ranks end in a half
        column -= (counts.cumsum() - counts / 2)[(2 * column).astype(int)]
    return kept


def _correlations(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the partial correlations; each input's residuals on the others, of length 1; and y's on all inputs."""
    x, y, k = x - x.mean(0), y - y.mean(0), x.shape[1]
    triangle, weights = np.asarray(np.linalg.qr(x, mode="r")), np.eye(k)  # regressions on it equal those on x
    for j in range(k):
        others = np.delete(np.arange(k), j)
        weights[others, j] = -np.linalg.lstsq(triangle[:, others], triangle[:, j])[0]
    own = x @ weights
    lengths = np.linalg.norm(own, axis=0)
    is_distinct = lengths > _NOTHING * np.linalg.norm(x, axis=0)
    own /= np.where(is_distinct, lengths, np.inf)
    rest = y - x @ np.linalg.lstsq(x, y)[0]
    explained = y.T @ own
    left = np.hypot(explained, np.linalg.norm(rest, axis=0)[:, None])
    is_defined = is_distinct & (left > _NOTHING * np.linalg.norm(y, axis=0)[:, None])
    return explained / np.where(is_defined, left, np.nan), own, rest


def _holm(raw: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(raw, axis=1), np.empty(raw.shape)
    remaining = np.isfinite(raw).sum(1, keepdims=True) - np.arange(raw.shape[1])
    rising = np.maximum.accumulate(np.take_along_axis(raw, order, 1) * remaining, axis=1)
    np.put_along_axis(adjusted, order, np.minimum(rising, 1), 1)
    return adjusted


def _is_monotone(ordered: np.ndarray) -> np.ndarray:
    """Whether, in each column, the means of eight successive bins do not both rise and fall beyond their noise."""
    bins = np.array_split(ordered, min(8, len(ordered) // 4))
    means = np.array([part.mean(0) for part in bins])
    noise = np.sqrt(2 * np.max([part.var(0, ddof=1) / len(part) for part in bins], axis=0))
    rise, fall = (means - np.minimum.accumulate(means)).max(0), (np.maximum.accumulate(means) - means).max(0)
    return np.minimum(rise, fall) <= np.maximum(4 * noise, 0.15 * ordered.std(0))
