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


def log_normal(mu: float, sigma: float) -> Law:
    return normal(mu, sigma).of(np.log, np.exp)


def logit_normal(mu: float, sigma: float) -> Law:
    return normal(mu, sigma).of(scipy.special.logit, scipy.special.expit)


def uniform(lower: float, upper: float) -> Law:
    unit = Law(lambda x: x, lambda p: p, lambda x: 1 - x, lambda p: 1 - p)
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
