"""Indices from draws as they come, x (draws, k) and y (draws, targets): the inputs may depend on each other.

The draws are in the order of their chains, so that the intervals can allow for autocorrelation.
"""

import numpy as np
import scipy  # which loads scipy.interpolate and scipy.stats on first use
from scipy.special import ndtr, ndtri

from drinkfit.sensitivity.jackknife import Columns, bias, blocks, half_width, is_heavy_tailed

_DRAWS_BEYOND_KNOTS = 20
_SLICES = 10
_SHIFTS = 39  # a further distance exceeds the second largest of these with probability 2/40


def first_order(x: np.ndarray, y: np.ndarray) -> Columns:
    """Return Var(E[y | x_j]) / Var(y), (targets, k), as the share that a cubic spline in x_j explains.

    A jackknife removes the share that chance alone would explain, and gives the 95% half-width. To that is added the
    change from a spline with half the knots, as a bound on what the finer one still misses.
    """
    knots, centred = 2 * round(len(x) ** (1 / 4)) + 1, y - y.mean(0)
    shares, widths = [], []
    for column in x.T:
        (fine, width), (coarse, _) = (_explained(_spline(column, count), centred) for count in (knots, knots // 2))
        shares.append(fine)
        widths.append(width + abs(fine - coarse))
    return {"S1": np.transpose(shares), "S1_conf": np.transpose(widths), "heavy": is_heavy_tailed(y)}


def _spline(x: np.ndarray, count: int) -> np.ndarray:
    """Return a cubic spline's basis at x. The knots are even in normal scores, to follow a skewed input's tail."""
    if not np.ptp(x):
        return np.ones((len(x), 1))
    reach = -ndtri(min(_DRAWS_BEYOND_KNOTS / len(x), 0.2))
    knots = np.unique(np.quantile(x, [0, *ndtr(np.linspace(-reach, reach, count)), 1]))
    return scipy.interpolate.BSpline.design_matrix(x, np.pad(knots, 3, "edge"), 3).toarray()


def _explained(basis: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the R² of each column of y on a basis that spans the constants, less its bias, and its half-width."""

    def sums(term: str, *arrays: np.ndarray) -> np.ndarray:
        """Return a sum over all draws, followed by the sums without each block."""
        parts = np.array([np.einsum(term, *(array[block] for array in arrays)) for block in blocks(len(y))])
        return parts.sum(0) - np.concatenate([np.zeros_like(parts[:1]), parts])

    gram, cross, squares = sums("ni,nj->ij", basis, basis), sums("ni,nt->it", basis, y), sums("nt,nt->t", y, y)
    unexplained = squares - (cross * (np.linalg.pinv(gram, 1e-12, hermitian=True) @ cross)).sum(1)
    total = squares - sums("nt->t", y) ** 2 / sums("n->", np.ones(len(y)))[:, None]
    shares = 1 - unexplained / np.where(total > 1e-12 * total[0], total, np.nan)
    whole, left_out = shares[0], shares[1:]
    return whole - bias(whole, left_out), half_width(whole, left_out)


def pawn(x: np.ndarray, y: np.ndarray) -> Columns:
    """Return the PAWN distances, (targets, k), and the floor that an idle input stays under 95% of the time.

    The distance is the median, over ten slices of an input, of the Kolmogorov-Smirnov distance between y there and
    y overall (Pianosi and Wagener, 2018). For the floor the input is shifted along the chains, which parts it from y
    and keeps its autocorrelation.
    """
    n = len(x)
    slices = ((scipy.stats.rankdata(x, "min", axis=0) - 1) * _SLICES // n).astype(int)
    shifts = np.arange(_SHIFTS + 1) * n // (_SHIFTS + 1)
    distances = np.empty((y.shape[1], x.shape[1], len(shifts)))
    for target, values in enumerate(y.T):
        order = np.argsort(values, kind="stable")
        below = np.searchsorted(values[order], values[order], "left") / n
        up_to = np.searchsorted(values[order], values[order], "right") / n
        for j, labels in enumerate(slices.T):
            distances[target, j] = _median_distances(labels, (order + shifts[:, None]) % n, below, up_to)
    return {"pawn": distances[..., 0], "pawn_floor": np.sort(distances[..., 1:])[..., -2]}


def _median_distances(labels: np.ndarray, pairings: np.ndarray, below: np.ndarray, up_to: np.ndarray) -> np.ndarray:
    """Return a distance for each row of `pairings`, which names the draw of the input for each y in rising order.

    `below` and `up_to` are y's distribution function just before and at each of its values.
    """
    places = np.argsort(labels.astype(np.uint8)[pairings], axis=1, kind="stable")
    sizes, distances = np.unique(labels, return_counts=True)[1], []
    for own in np.split(places, sizes.cumsum()[:-1], axis=1):
        steps = np.arange(own.shape[1] + 1) / own.shape[1]
        distances.append(np.maximum(steps[1:] - up_to[own], below[own] - steps[:-1]).max(1))
    return np.median(distances, axis=0)
