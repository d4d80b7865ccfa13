"""How an observation scatters round the model's prediction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from drinkfit.study.joint_likelihoods import MAX_CONCENTRATION, TINY

# The prediction, the likelihood's own parameter, the observation, and its sample size or logit-scale error.
MEAN, SPREAD, Y, AUX = (sp.Dummy(name, real=True) for name in ("mean", "spread", "y", "aux"))

_lg, _log = sp.loggamma, sp.log


@dataclass(frozen=True)
class Likelihood:
    """One observation model, as a formula, a random generator and a PyMC distribution."""

    name: str
    kinds: tuple[str, ...]  # the kinds of survey row that it can describe
    bounds: tuple[float, float]  # of the prediction
    log_density: Callable[[], sp.Expr]  # built when it is needed, as SymPy is slow
    draw: Callable[..., np.ndarray]  # of a generator, mean, spread and aux
    pymc: Callable[..., tuple[str, dict[str, Any]]]  # of pytensor.tensor, mean, spread and aux
    spread: str | None = None  # its parameter's name in a study
    default_prior: str | None = None
    link: str | None = None  # the scale on which it is normal, if any: a key of LINKS
    measure: str = "density"  # what its values are; only likelihoods of one measure can be compared


def _logit(x: Any, xp: Any = np) -> Any:
    return xp.log(x) - xp.log(1 - x)


def _expit(x: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(x / 2)) / 2


class Link(NamedTuple):
    """A transformation (of a value and an array library), its inverse, and its slope."""

    apply: Callable[..., Any]
    invert: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]


LINKS = {  # in the order of the compiled density's codes
    "identity": Link(lambda x, xp=np: x, lambda x: x, np.ones_like),
    "log": Link(lambda x, xp=np: xp.log(x), np.exp, lambda x: 1 / x),
    "logit": Link(_logit, _expit, lambda x: 1 / (x * (1 - x))),
}


def _normal(x: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return -((x - mean) ** 2) / (2 * variance) - _log(2 * sp.pi * variance) / 2


def _log_beta(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return _lg(a) + _lg(b) - _lg(a + b)


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(np.minimum(mean, 1e18))


def _choose() -> sp.Expr:
    return _lg(AUX + 1) - _lg(Y + 1) - _lg(AUX - Y + 1)


def _beta_binomial() -> sp.Expr:
    a, b = (sp.Min(SPREAD, MAX_CONCENTRATION) * share for share in (MEAN, 1 - MEAN))
    return _choose() + _log_beta(Y + a, AUX - Y + b) - _log_beta(a, b)


def _negative_binomial() -> sp.Expr:
    k = sp.Min(SPREAD, MAX_CONCENTRATION)
    return _lg(Y + k) - _lg(k) - _lg(Y + 1) + k * _log(k) + Y * _log(MEAN) - (Y + k) * _log(MEAN + k)


_SHARE, _POSITIVE = (TINY, 1 - TINY), (TINY, np.inf)


def _by_wave(*_: Any) -> Any:
    raise TypeError("Categories have a likelihood only wave by wave.")


# Its formulas are in categories.py, as a row has no likelihood of its own.
CATEGORIES = Likelihood(
    "dirichlet_multinomial",
    ("estimate", "count"),
    _SHARE,
    _by_wave,
    _by_wave,
    _by_wave,
    "concentration",
    "LogNormal(mu=log(1000), sigma=2)",
    measure="probability of a wave's counts",
)
LIKELIHOODS = {
    likelihood.name: likelihood
    for likelihood in (
        Likelihood(
            "binomial",
            ("count",),
            _SHARE,
            lambda: _choose() + Y * _log(MEAN) + (AUX - Y) * _log(1 - MEAN),
            lambda rng, m, s, n: rng.binomial(n.astype(int), m),
            lambda pt, m, s, n: ("Binomial", {"n": n.astype(int), "p": m}),
            measure="probability of a count",
        ),
        Likelihood(
            "beta_binomial",
            ("count",),
            _SHARE,
            _beta_binomial,
            lambda rng, m, s, n: rng.binomial(n.astype(int), rng.beta(s * m, s * (1 - m))),
            lambda pt, m, s, n: ("BetaBinomial", {"n": n.astype(int), "alpha": s * m, "beta": s * (1 - m)}),
            "concentration",
            "LogNormal(mu=log(1000), sigma=2)",
            measure="probability of a count",
        ),
        Likelihood(
            "logit_normal",
            ("estimate", "count"),
            _SHARE,
            lambda: _normal(_logit(Y, sp), _logit(MEAN, sp), AUX**2 + SPREAD**2) - _log(Y) - _log(1 - Y),
            lambda rng, m, s, se: _expit(rng.normal(_logit(m), np.hypot(s, se))),
            lambda pt, m, s, se: ("LogitNormal", {"mu": _logit(m, pt), "sigma": pt.sqrt(s**2 + se**2)}),
            "extra_error",
            "HalfNormal(sigma=0.2)",
            link="logit",
        ),
        Likelihood(
            "normal",
            ("value", "estimate"),
            (-np.inf, np.inf),
            lambda: _normal(Y, MEAN, SPREAD**2),
            lambda rng, m, s, _: rng.normal(m, s),
            lambda pt, m, s, _: ("Normal", {"mu": m, "sigma": s}),
            "sigma",
            link="identity",
        ),
        Likelihood(
            "lognormal",
            ("value", "estimate"),
            _POSITIVE,
            lambda: _normal(_log(Y), _log(MEAN), SPREAD**2) - _log(Y),
            lambda rng, m, s, _: rng.lognormal(np.log(m), s),
            lambda pt, m, s, _: ("LogNormal", {"mu": pt.log(m), "sigma": s}),
            "sigma",
            "HalfNormal(sigma=0.5)",
            link="log",
        ),
        Likelihood(
            "poisson",
            ("value",),
            _POSITIVE,
            lambda: Y * _log(MEAN) - MEAN - _lg(Y + 1),
            lambda rng, m, s, _: _poisson(rng, m),
            lambda pt, m, s, _: ("Poisson", {"mu": m}),
            measure="probability of a count",
        ),
        Likelihood(
            "negative_binomial",
            ("value",),
            _POSITIVE,
            _negative_binomial,
            lambda rng, m, s, _: _poisson(rng, rng.gamma(s, m / s)),
            lambda pt, m, s, _: ("NegativeBinomial", {"mu": m, "alpha": s}),
            "alpha",
            "LogNormal(mu=log(10), sigma=1.5)",
            measure="probability of a count",
        ),
        CATEGORIES,
    )
}
DEFAULTS = {"count": "binomial", "estimate": "logit_normal"}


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
    at_edge = rows["value"].isin([0, 1]) & (likelihood.name == "logit_normal")
    return np.where(at_edge, (0.5 / (rows["n_eff"] + 1)).fillna(_rounding(rows) / 4), 0.0)


def observed(likelihood: Likelihood, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the rows as Y and AUX, with NaN in Y for a row that cannot be used, and what is required."""
    value = rows["value"].to_numpy()
    if likelihood.kinds == ("count",):
        return rows["cases"].to_numpy(), rows["n"].to_numpy(), ""
    if likelihood.name == "logit_normal":
        pull = shrinkage(likelihood, rows)
        y = value + pull * (1 - 2 * value)
        se = np.sqrt(np.where(pull > 0, y * (1 - y) * 2 * pull, share_variance(rows)))
        return y, se / (y * (1 - y)), "an estimate of 0% or 100% needs its sample size in a column n"
    valid, rule = np.full(len(rows), True), ""
    if likelihood.name == "lognormal":
        valid, rule = value > 0, "lognormal needs positive values"
    elif likelihood.kinds == ("value",):
        valid, rule = (value >= 0) & (value % 1 == 0), f"{likelihood.name} needs whole numbers from 0 up"
    return np.where(valid, value, np.nan), np.zeros(len(rows)), rule
