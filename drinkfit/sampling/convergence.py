"""Rank-normalised R-hat, and bulk and tail effective sample size (Vehtari and others, 2021), for draws (chains, draws).

Tests hold them equal to ArviZ's, which takes longer to import than most fits take to run.
"""

import numpy as np
from scipy.special import ndtri


def r_hat(draws: np.ndarray) -> float:
    """Return the larger of the R-hats of location and scale. One chain is split, to compare its parts at least."""
    halves = _halves(draws if len(draws) > 1 else _halves(draws))
    if halves.shape[1] < 2 or np.isnan(draws).any():
        return np.nan
    with np.errstate(all="ignore"):
        both, n = [normal_scores(x) for x in (halves, abs(halves - np.median(halves)))], halves.shape[1]
        return float(max(np.sqrt(z.mean(1).var(ddof=1) / z.var(1, ddof=1).mean() + (n - 1) / n) for z in both))


def ess_bulk(draws: np.ndarray) -> float:
    """Return the effective sample size of the ranks."""
    return np.nan if np.isnan(draws).any() else ess(normal_scores(_halves(draws)))


def ess_tail(draws: np.ndarray) -> float:
    """Return the lesser effective sample size of being below the 5% point and below the 95% point."""
    if np.isnan(draws).any():
        return np.nan
    return min(ess(_halves(draws <= limit).astype(float)) for limit in np.quantile(draws, [0.05, 0.95]))


def ess(z: np.ndarray) -> float:
    """Return the effective sample size, summing pairs of autocorrelations while they stay positive and fall."""
    if not np.ptp(z) > 0:
        return float(z.size)
    n = z.shape[1]
    power = abs(np.fft.rfft(z - z.mean(1, keepdims=True), 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(0))[:n] / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + z.mean(1).var(ddof=1))
    rho[0] = 1.0
    pairs = rho[: max((n - 1) // 2, 1) * 2].reshape(-1, 2).sum(1)
    last = int(np.flatnonzero(pairs <= 0).min(initial=len(pairs) - 1))
    tau = (
        2 * np.minimum.accumulate(pairs[:last]).sum()
        - 1
        + (rho[2 * last] if max(rho[2 * last], pairs[last]) > 0 else 0)
    )
    return float(z.size / max(tau, 1 / np.log10(z.size)))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, draws.shape[1] - half :]])


def normal_scores(x: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile of each value's rank."""
    _, places, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (x.size + 1 / 4))[places].reshape(x.shape)
