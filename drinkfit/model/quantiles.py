"""The priors' distribution functions and quantiles, from scipy.special. Importing scipy.stats would slow every fit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.special on first use

_Map = Callable[[np.ndarray], np.ndarray]


class Law(NamedTuple):
    """The probability below a value and its inverse; the probability above a value and its inverse."""

    below: _Map
    from_below: _Map
    above: _Map
    from_above: _Map

    def of(self, inner: _Map, outer: _Map) -> "Law":
        """Return the law of x where `inner(x)`, which rises and has the inverse `outer`, has this one."""
        return Law(
            lambda x: self.below(inner(x)),
            lambda p: outer(self.from_below(p)),
            lambda x: self.above(inner(x)),
            lambda p: outer(self.from_above(p)),
        )


def _symmetric(below: _Map, inverse: _Map, mu: float, sigma: float) -> Law:
    law = Law(below, inverse, lambda z: below(-z), lambda p: -inverse(p))
    return law.of(lambda x: (x - mu) / sigma, lambda z: mu + sigma * z)


def normal(mu: float, sigma: float) -> Law:
    return _symmetric(scipy.special.ndtr, scipy.special.ndtri, mu, sigma)


def student(nu: float, mu: float, sigma: float) -> Law:
    return _symmetric(partial(scipy.special.stdtr, nu), partial(scipy.special.stdtrit, nu), mu, sigma)


def laplace(mu: float, b: float) -> Law:
    def below(z: np.ndarray) -> np.ndarray:
        return np.where(z < 0, np.exp(-abs(z)) / 2, 1 - np.exp(-abs(z)) / 2)

    return _symmetric(below, lambda p: np.where(p < 0.5, 1, -1) * np.log(2 * np.minimum(p, 1 - p)), mu, b)


def log_laplace(mu: float, b: float) -> Law:
    return laplace(mu, b).of(np.log, np.exp)


def log_normal(mu: float, sigma: float) -> Law:
    return normal(mu, sigma).of(np.log, np.exp)


def logit_normal(mu: float, sigma: float) -> Law:
    return normal(mu, sigma).of(scipy.special.logit, scipy.special.expit)


def uniform(lower: float, upper: float) -> Law:
    unit = Law(lambda x: x, lambda p: p, lambda x: 1 - x, lambda p: 1 - p)
    return unit.of(lambda x: (x - lower) / (upper - lower), lambda z: lower + (upper - lower) * z)


def log_uniform(lower: float, upper: float) -> Law:
    return uniform(np.log(lower), np.log(upper)).of(np.log, np.exp)


def triangular(lower: float, upper: float, mode: float) -> Law:
    def below(peak: float, x: np.ndarray) -> np.ndarray:
        return np.where(x < peak, x**2 / peak, np.where(x < 1, 1 - (1 - x) ** 2 / (1 - peak), 1.0))

    def inverse(peak: float, p: np.ndarray) -> np.ndarray:
        return np.where(p < peak, np.sqrt(p * peak), 1 - np.sqrt((1 - p) * (1 - peak)))

    peak = np.float64(mode - lower) / (upper - lower)
    unit = Law(
        partial(below, peak),
        partial(inverse, peak),
        lambda x: below(1 - peak, 1 - x),
        lambda p: 1 - inverse(1 - peak, p),
    )
    return unit.of(lambda x: (x - lower) / (upper - lower), lambda z: lower + (upper - lower) * z)


def beta(a: float, b: float) -> Law:
    special = scipy.special
    return Law(
        *(partial(f, a, b) for f in (special.betainc, special.betaincinv, special.betaincc, special.betainccinv))
    )


def gamma(shape: float, rate: float) -> Law:
    special = scipy.special
    functions = special.gammainc, special.gammaincinv, special.gammaincc, special.gammainccinv
    return Law(*(partial(f, shape) for f in functions)).of(lambda x: rate * x, lambda z: z / rate)


def inverse_gamma(shape: float, scale: float) -> Law:
    law = gamma(shape, scale)
    return Law(law.above, law.from_above, law.below, law.from_below).of(lambda x: 1 / x, lambda z: 1 / z)


def weibull(shape: float, scale: float) -> Law:
    return gamma(1, 1).of(lambda x: (x / scale) ** shape, lambda z: scale * z ** (1 / shape))


# Each of the following returns the two arguments under which the probabilities `p` lie below the two values `x`.


def location_and_scale(standard: Law, x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    z = standard.from_below(p)
    scale = (x[1] - x[0]) / (z[1] - z[0])
    return x[0] - scale * z[0], scale


def weibull_through(x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    location, scale = location_and_scale(gamma(1, 1).of(np.exp, np.log), np.log(x), p)
    return 1 / scale, np.exp(location)


def gamma_through(x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    def rate(shape: float) -> float:
        return scipy.special.gammaincinv(shape, p[1]) / x[1]

    shape = _positive_root(lambda shape: p[0] - scipy.special.gammainc(shape, rate(shape) * x[0]))
    return shape, rate(shape)


def beta_through(x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    def second(a: float) -> float:
        return _positive_root(lambda b: scipy.special.betainc(a, b, x[1]) - p[1])

    a = _positive_root(lambda a: p[0] - scipy.special.betainc(a, second(a), x[0]))
    return a, second(a)


def _positive_root(rising: Callable[[float], float]) -> float:
    """Bisect on a logarithmic scale."""
    low, high = 1e-4, 1e14
    for _ in range(52):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return middle
