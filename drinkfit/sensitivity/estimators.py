"""Indices from a given sample of inputs x (runs, k) and one output y (runs,)."""

import numpy as np
from scipy import stats

_BLOCKS = 20


def prcc(x: np.ndarray, y: np.ndarray, effective: float | None = None) -> dict[str, np.ndarray]:
    """Return partial rank correlations with 95% Fisher intervals and Holm-adjusted p-values.

    A coefficient is NaN where the other inputs leave nothing to explain. `effective` is the sample's size
    after allowing for autocorrelation.
    """
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0)
    ranks -= ranks.mean(0)
    triangle = np.asarray(np.linalg.qr(ranks, mode="r"))  # regressions on it equal those on the ranks
    k = x.shape[1]
    r, monotone = np.full(k, np.nan), np.full(k, True)
    for j in range(k):
        others, pair = np.delete(np.arange(k), j), [j, k]
        slopes = np.linalg.lstsq(triangle[:, others], triangle[:, pair])[0]
        left = ranks[:, pair] - ranks[:, others] @ slopes
        sizes = np.linalg.norm(left, axis=0)
        if (sizes > 1e-9 * np.linalg.norm(ranks[:, pair], axis=0)).all():
            r[j] = np.clip(left[:, 0] @ left[:, 1] / sizes.prod(), -1, 1)
            monotone[j] = _is_monotone(left[np.argsort(left[:, 0]), 1])
    freedom = max((effective or len(y)) - k - 1, 2)
    with np.errstate(divide="ignore"):
        z, raw = np.arctanh(r), 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    margin = stats.norm.ppf(0.975) / np.sqrt(freedom - 1)
    order, adjusted = np.argsort(raw), np.empty(k)
    adjusted[order] = np.minimum(np.maximum.accumulate(raw[order] * (np.isfinite(raw).sum() - np.arange(k))), 1)
    ends = {"lower": np.tanh(z - margin), "upper": np.tanh(z + margin)}
    return {"prcc": r, **ends, "p_value": adjusted, "p_unadjusted": raw, "monotone": monotone}


def _is_monotone(ordered: np.ndarray) -> bool:
    """Whether the means of eight successive bins do not both rise and fall beyond their noise."""
    bins = np.array_split(ordered, min(8, len(ordered) // 4))
    means = np.array([part.mean() for part in bins])
    noise = np.sqrt(2 * max(part.var(ddof=1) / len(part) for part in bins))
    rise, fall = (means - np.minimum.accumulate(means)).max(), (np.maximum.accumulate(means) - means).max()
    return bool(min(rise, fall) <= max(4 * noise, 0.15 * ordered.std()))


def first_order(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Return Var(E[y | x_j]) / Var(y) from bins of equal size, which needs no independence between inputs.

    The share that chance alone would explain is removed. The 95% half-width is a jackknife over blocks of
    consecutive runs, which allows for autocorrelation.
    """
    n = len(y)
    count, blocks = max(2, round(1.5 * n ** (1 / 3))), np.arange(n) * _BLOCKS // n
    bins = ((stats.rankdata(x, axis=0) - 1) * count / n).astype(int)

    def shares(kept: np.ndarray) -> np.ndarray:
        centred, explained = y[kept] - y[kept].mean(), []
        for labels in bins[kept].T:
            explained.append((np.bincount(labels, centred) ** 2 / np.maximum(np.bincount(labels), 1)).sum())
        with np.errstate(invalid="ignore"):
            return 1 - (1 - np.array(explained) / (centred @ centred)) * (len(centred) - 1) / (len(centred) - count)

    partial = np.array([shares(blocks != block) for block in range(_BLOCKS)])
    spread = np.sqrt((_BLOCKS - 1) * partial.var(0))
    return {"S1": shares(blocks >= 0), "S1_conf": stats.t.ppf(0.975, _BLOCKS - 1) * spread}
