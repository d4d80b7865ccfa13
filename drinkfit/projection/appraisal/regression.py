"""The value of learning something, by regression of net benefit on it.

The method is that of Strong, Oakley and Brennan (2014): a smooth function of what is learned estimates each option's
expected net benefit given it. The draws are in the order of their chains. They are cut into blocks of consecutive
draws, which are nearly independent, to choose the smoothness by cross-validation and for the jackknife's error.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.spatial and scipy.stats on first use
from scipy.special import ndtri

from drinkfit.base.seeds import repeatable

_BLOCKS = 20
_PENALTIES = 10.0 ** np.arange(-3, 4)
_KNOTS = np.linspace(-3, 3, 11)  # in normal scores
_MOST_FOR_CURVES, _MOST_FOR_PRODUCTS = 30, 16  # inputs
_CENTRES = 120


class InformationValue(NamedTuple):
    """An expected value of information, and its standard error."""

    value: float
    error: float


class _Fit(NamedTuple):
    """One option's regression. `losses` are by block, each of the fit that was made without that block."""

    losses: np.ndarray
    basis: np.ndarray
    coefficients: np.ndarray  # (1 + blocks, columns): from all draws, and then without each block


def _blocks(count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.linspace(0, count, min(_BLOCKS, count) + 1).astype(int))]


def error_of_mean(x: np.ndarray) -> float:
    """Return the standard error of a chain's mean, by the means of its blocks."""
    means = np.array([x[block].mean() for block in _blocks(len(x))])
    return float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else 0.0


def perfect_value(benefits: np.ndarray) -> InformationValue:
    """Return the value of knowing the net benefits, (draws, options), before choosing."""
    without = [_gain(np.delete(benefits, block, 0)) for block in _blocks(len(benefits))]
    return InformationValue(_gain(benefits), _jackknife(without))


@repeatable
def partial_value(x: np.ndarray, benefits: np.ndarray) -> InformationValue:
    """Return the value of knowing x, (draws, inputs), before choosing.

    An option's net benefit counts as unrelated to x unless a regression predicts held-out draws better than the mean
    does, by a standard error. The error is always that of the regression, so it shows what may have been missed.
    """
    chosen = benefits.mean(0).argmax()
    y = np.delete(benefits, chosen, 1) - benefits[:, [chosen]]
    x, blocks = x[:, np.ptp(x, axis=0) > 0], _blocks(len(x))
    if not (x.size and np.ptp(y, axis=0).any()):
        return InformationValue(0.0, 0.0)
    centre = y.mean(0)
    flat = _regress(np.ones((len(y), 1)), np.zeros(1), y - centre, blocks)
    candidates = [_regress(basis, penalty, y - centre, blocks) for basis, penalty in _designs(x)]
    fits = [min(own, key=lambda fit: fit.losses.sum()) for own in zip(*candidates, strict=True)]

    def fitted(chosen_fits: list[_Fit], place: int) -> np.ndarray:
        means = centre + np.column_stack([fit.basis @ fit.coefficients[place] for fit in chosen_fits])
        return np.column_stack([np.zeros(len(y)), means])

    without = [_gain(np.delete(fitted(fits, 1 + k), block, 0)) for k, block in enumerate(blocks)]
    kept = [fit if _is_better(fit, mean) else mean for fit, mean in zip(fits, flat, strict=True)]
    return InformationValue(min(_gain(fitted(kept, 0)), _gain(benefits)), _jackknife(without))


def _gain(benefits: np.ndarray) -> float:
    return float((benefits.max(1) - benefits[:, benefits.mean(0).argmax()]).mean())


def _jackknife(without: list[float]) -> float:
    return float(np.sqrt((len(without) - 1) * np.var(without)))


def _is_better(fit: _Fit, other: _Fit) -> bool:
    gains = other.losses - fit.losses
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def _regress(basis: np.ndarray, penalties: np.ndarray, y: np.ndarray, blocks: list[slice]) -> list[_Fit]:
    """Return a ridge regression for each column of y, with the multiple of `penalties` that predicts it best."""
    grams = np.array([basis[block].T @ basis[block] for block in blocks])
    crosses = np.array([basis[block].T @ y[block] for block in blocks])
    grams, crosses = (x.sum(0) - np.concatenate([np.zeros_like(x[:1]), x]) for x in (grams, crosses))
    found = []
    for size in _PENALTIES if penalties.any() else [0.0]:
        coefficients = np.linalg.solve(grams + np.diag(size * penalties + 1e-9), crosses)
        misses = [y[block] - basis[block] @ own for block, own in zip(blocks, coefficients[1:], strict=True)]
        found.append((np.array([(miss**2).sum(0) for miss in misses]), coefficients))
    best = np.argmin([losses.sum(0) for losses, _ in found], axis=0)
    return [_Fit(found[k][0][:, column], basis, found[k][1][..., column]) for column, k in enumerate(best)]


def _designs(x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield ever richer bases, with 1 for each column that is penalised: a plane; a curve in each input; a surface."""
    straight = _whitened(x)
    scores = ndtri((scipy.stats.rankdata(x, axis=0) - 0.5) / len(x))
    plane, extras = np.column_stack([np.ones(len(x)), straight]), list[np.ndarray]()

    def design() -> tuple[np.ndarray, np.ndarray]:
        basis = np.column_stack([plane, *extras])
        return basis, (np.arange(basis.shape[1]) >= plane.shape[1]).astype(float)

    yield design()
    extras.append(scores)
    if x.shape[1] <= _MOST_FOR_CURVES:
        extras += [np.exp(-(((own[:, None] - _KNOTS) / (_KNOTS[1] - _KNOTS[0])) ** 2) / 2) for own in scores.T]
    yield design()
    if straight.shape[1] > 1:
        # A posterior's inputs lie along ridges, so distances are taken after whitening.
        spread = _whitened(scores)
        centres = spread[:: max(1, len(x) // _CENTRES)][:_CENTRES]
        extras.append(np.exp(-scipy.spatial.distance.cdist(spread, centres, "sqeuclidean") / spread.shape[1]))
        if straight.shape[1] <= _MOST_FOR_PRODUCTS:
            first, second = np.triu_indices(straight.shape[1])
            extras.append(straight[:, first] * straight[:, second] / 4)
        yield design()


def _whitened(x: np.ndarray) -> np.ndarray:
    """Return uncorrelated columns of variance 1 that span those of x."""
    left, sizes, _ = np.linalg.svd((x - x.mean(0)) / x.std(0), full_matrices=False)
    return left[:, sizes > 1e-8 * sizes[0]] * np.sqrt(len(x))
