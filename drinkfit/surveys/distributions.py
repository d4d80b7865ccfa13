"""The likelihoods: how an observation scatters round the model's prediction.

An entry of `LIKELIHOODS` states all that synthesis, fitting and assessment need to know of one.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

# Predictions are kept this far inside their range, so that 0 cases at a share of exactly 0 are possible.
TINY = 1e-14
# Past this a concentration no longer matters, and differences of log-gamma functions would be rounding noise.
MAX_CONCENTRATION = 1e10


class Given(NamedTuple):
    """What an observation's distribution depends on, as symbols, arrays or tensors."""

    mean: Any  # the prediction
    spread: Any  # the likelihood's first parameter; 1 if it has none
    shape: Any  # its second; likewise
    aux: Any  # the row's base, or its stated error on the likelihood's `error_scale`; otherwise 0

    @property
    def variance(self) -> Any:
        """The stated and the further error together, where both are on one scale."""
        return self.aux**2 + self.spread**2


Y = sp.Dummy("y", real=True)
SYMBOLS = Given(*(sp.Dummy(name, real=True) for name in Given._fields))


class Support(NamedTuple):
    """The values that can be observed."""

    description: str
    holds: Callable[[np.ndarray], np.ndarray]
    is_whole: bool = False


REALS = Support("numbers", np.isfinite)
POSITIVES = Support("positive values", lambda y: y > 0)
SHARES = Support("shares from 0 to 100%", lambda y: (y >= 0) & (y <= 1))
COUNTS = Support("whole numbers from 0 up", lambda y: (y >= 0) & (y % 1 == 0), is_whole=True)


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """One observation model."""

    name: str
    kinds: tuple[str, ...]  # the kinds of survey row that it can describe
    support: Support
    bounds: tuple[float, float]  # of the prediction
    log_density: Callable[[sp.Expr, Given], sp.Expr]  # normalised; it is differentiated and compiled from this
    draw: Callable[[np.random.Generator, Given], np.ndarray]
    pymc: Callable[[Any, Given], tuple[str, dict[str, Any]]]  # of pytensor.tensor: a distribution and its keywords
    information: Callable[[Given], np.ndarray]  # Fisher's, on the mean
    spread: str | None = None  # the name of its first parameter in a study
    default_prior: str = ""  # of that parameter; {scale} is the standard deviation of the series
    shape: str | None = None  # the name of its second parameter
    default_shape: float = 1.0  # at which that one is fixed, unless the study says otherwise
    shape_prior: str | None = None  # for a study that asks to estimate it
    has_base: bool = False  # whether it is of a number out of n people, and the prediction a share
    error_scale: str | None = None  # the key of LINKS on which a stated error adds to the spread, if it does
    link: str | None = None  # the key of LINKS on which it is normal, if it is: rows can then be correlated
    drift_prior: str = "HalfNormal(sigma=0.05)"  # with a link; {quarter} is a quarter of {scale}
    by_wave: bool = False  # whether only a wave's categories together have a probability; see study/categories.py
    overdispersed: str | None = None  # the likelihood to try when the data scatter more than this one allows

    @property
    def measure(self) -> str:
        """What its values are. Only likelihoods of one measure can be compared."""
        if self.by_wave:
            return "probability of a wave's counts"
        return "probability of a count" if self.support.is_whole else "density"

    @property
    def counts_cases(self) -> bool:
        """Whether it is given a row's `cases`, which the base turns into the row's `value`."""
        return self.has_base and self.support.is_whole

    @property
    def options(self) -> tuple[str, ...]:
        """The names of its parameters in a study."""
        return tuple(filter(None, (self.spread, self.shape)))

    def enlarged(self, aux: np.ndarray, factor: float) -> np.ndarray:
        """Return `aux` for a sample that is `factor` times as large."""
        return aux * factor if self.has_base else aux / np.sqrt(factor)

    def error_sizes(self, aux: float, spread: float) -> tuple[float, float]:
        """Return the survey's own error and the further one on one scale; NaN unless the likelihood has both."""
        if self.has_base and self.spread:  # as standard errors of a share of one half, in logits
            return 2 / np.sqrt(aux), 2 / np.sqrt(1 + spread)
        return (aux or np.nan, spread) if self.error_scale else (np.nan, np.nan)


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

_lg, _log = sp.loggamma, sp.log


def _normal(x: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    return -((x - mean) ** 2) / (2 * variance) - _log(2 * sp.pi * variance) / 2


def _student(y: sp.Expr, at: Given) -> sp.Expr:
    nu, width = at.shape, at.shape * at.variance
    constant = _lg((nu + 1) / 2) - _lg(nu / 2) - _log(sp.pi * width) / 2
    return constant - (nu + 1) / 2 * _log(1 + (y - at.mean) ** 2 / width)


def _laplace_scale(at: Given) -> Any:
    """A Laplace distribution has the variance 2b², to which a stated error adds its square."""
    return (at.spread**2 + at.aux**2 / 2) ** 0.5


def _laplace(x: sp.Expr, centre: sp.Expr, at: Given) -> sp.Expr:
    return -sp.Max(x - centre, centre - x, evaluate=False) / _laplace_scale(at) - _log(2 * _laplace_scale(at))


def _gamma(y: sp.Expr, at: Given) -> sp.Expr:
    k = sp.Min(1 / at.variance, MAX_CONCENTRATION)
    return k * (_log(k) + _log(y) - _log(at.mean) - y / at.mean) - _lg(k) - _log(y)


def _draw_gamma(rng: np.random.Generator, at: Given) -> np.ndarray:
    # A very small shape gives draws that underflow to 0, which is outside the support.
    return np.maximum(rng.gamma(1 / at.variance, at.mean * at.variance), 1e-300)


def _log_beta(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return _lg(a) + _lg(b) - _lg(a + b)


def _choose(n: sp.Expr, y: sp.Expr) -> sp.Expr:
    return _lg(n + 1) - _lg(y + 1) - _lg(n - y + 1)


def _beta_binomial(y: sp.Expr, at: Given) -> sp.Expr:
    a, b = (sp.Min(at.spread, MAX_CONCENTRATION) * share for share in (at.mean, 1 - at.mean))
    return _choose(at.aux, y) + _log_beta(y + a, at.aux - y + b) - _log_beta(a, b)


def _effective_size(at: Given) -> np.ndarray:
    """Return the size of the simple random sample that varies as much. Information from it is a quasi-likelihood's."""
    return at.aux * (1 + at.spread) / (at.aux + at.spread)


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(np.minimum(mean, 1e18))


def _negative_binomial(y: sp.Expr, at: Given) -> sp.Expr:
    k = sp.Min(at.spread, MAX_CONCENTRATION)
    return _lg(y + k) - _lg(k) - _lg(y + 1) + k * _log(k) + y * _log(at.mean) - (y + k) * _log(at.mean + k)


def _by_wave(*_: Any) -> Any:
    raise TypeError("Categories have a likelihood only wave by wave.")


_SHARE, _POSITIVE, _ANY = (TINY, 1 - TINY), (TINY, np.inf), (-np.inf, np.inf)
_CONCENTRATION = "LogNormal(mu=log(1000), sigma=2)"

_TABLE = (
    Likelihood(
        name="binomial",
        kinds=("count",),
        support=COUNTS,
        bounds=_SHARE,
        log_density=lambda y, at: _choose(at.aux, y) + y * _log(at.mean) + (at.aux - y) * _log(1 - at.mean),
        draw=lambda rng, at: rng.binomial(at.aux.astype(int), at.mean),
        pymc=lambda pt, at: ("Binomial", {"n": at.aux.astype(int), "p": at.mean}),
        information=lambda at: at.aux / (at.mean * (1 - at.mean)),
        has_base=True,
        overdispersed="beta_binomial",
    ),
    Likelihood(
        name="beta_binomial",
        kinds=("count",),
        support=COUNTS,
        bounds=_SHARE,
        log_density=_beta_binomial,
        draw=lambda rng, at: rng.binomial(at.aux.astype(int), rng.beta(at.spread * at.mean, at.spread * (1 - at.mean))),
        pymc=lambda pt, at: (
            "BetaBinomial",
            {"n": at.aux.astype(int), "alpha": at.spread * at.mean, "beta": at.spread * (1 - at.mean)},
        ),
        information=lambda at: _effective_size(at) / (at.mean * (1 - at.mean)),
        spread="concentration",
        default_prior=_CONCENTRATION,
        has_base=True,
    ),
    Likelihood(
        name="logit_normal",
        kinds=("estimate", "count"),
        support=SHARES,
        bounds=_SHARE,
        log_density=lambda y, at: _normal(_logit(y, sp), _logit(at.mean, sp), at.variance) - _log(y) - _log(1 - y),
        draw=lambda rng, at: _expit(rng.normal(_logit(at.mean), np.hypot(at.spread, at.aux))),
        pymc=lambda pt, at: ("LogitNormal", {"mu": _logit(at.mean, pt), "sigma": pt.sqrt(at.variance)}),
        information=lambda at: 1 / (at.variance * (at.mean * (1 - at.mean)) ** 2),
        spread="extra_error",
        default_prior="HalfNormal(sigma=0.2)",
        error_scale="logit",
        link="logit",
    ),
    Likelihood(
        name="normal",
        kinds=("value", "estimate"),
        support=REALS,
        bounds=_ANY,
        log_density=lambda y, at: _normal(y, at.mean, at.variance),
        draw=lambda rng, at: rng.normal(at.mean, np.hypot(at.spread, at.aux)),
        pymc=lambda pt, at: ("Normal", {"mu": at.mean, "sigma": pt.sqrt(at.variance)}),
        information=lambda at: 1 / at.variance,
        spread="sigma",
        default_prior="HalfNormal(sigma={scale:.3g})",
        error_scale="identity",
        link="identity",
        drift_prior="HalfNormal(sigma={quarter:.3g})",
    ),
    Likelihood(
        name="lognormal",
        kinds=("value", "estimate"),
        support=POSITIVES,
        bounds=_POSITIVE,
        log_density=lambda y, at: _normal(_log(y), _log(at.mean), at.variance) - _log(y),
        draw=lambda rng, at: rng.lognormal(np.log(at.mean), np.hypot(at.spread, at.aux)),
        pymc=lambda pt, at: ("LogNormal", {"mu": pt.log(at.mean), "sigma": pt.sqrt(at.variance)}),
        information=lambda at: 1 / (at.variance * at.mean**2),
        spread="sigma",
        default_prior="HalfNormal(sigma=0.5)",
        error_scale="log",
        link="log",
    ),
    Likelihood(
        name="student_t",
        kinds=("value", "estimate"),
        support=REALS,
        bounds=_ANY,
        log_density=_student,
        draw=lambda rng, at: at.mean + np.sqrt(at.variance) * rng.standard_t(at.shape, at.mean.shape),
        pymc=lambda pt, at: ("StudentT", {"nu": at.shape, "mu": at.mean, "sigma": pt.sqrt(at.variance)}),
        information=lambda at: (at.shape + 1) / (at.shape + 3) / at.variance,
        spread="sigma",
        default_prior="HalfNormal(sigma={scale:.3g})",
        shape="nu",
        default_shape=4,  # heavy tails, with a variance that is still finite
        shape_prior="Gamma(alpha=2, beta=0.1)",
        error_scale="identity",
    ),
    Likelihood(
        name="laplace",
        kinds=("value", "estimate"),
        support=REALS,
        bounds=_ANY,
        log_density=lambda y, at: _laplace(y, at.mean, at),
        draw=lambda rng, at: rng.laplace(at.mean, _laplace_scale(at)),
        pymc=lambda pt, at: ("Laplace", {"mu": at.mean, "b": _laplace_scale(at)}),
        information=lambda at: np.ones_like(at.mean) / _laplace_scale(at) ** 2,
        spread="b",
        default_prior="HalfNormal(sigma={scale:.3g})",
        error_scale="identity",
    ),
    Likelihood(
        name="log_laplace",
        kinds=("value", "estimate"),
        support=POSITIVES,
        bounds=_POSITIVE,
        log_density=lambda y, at: _laplace(_log(y), _log(at.mean), at) - _log(y),
        draw=lambda rng, at: np.exp(rng.laplace(np.log(at.mean), _laplace_scale(at))),
        pymc=lambda pt, at: ("LogLaplace", {"mu": pt.log(at.mean), "b": _laplace_scale(at)}),
        information=lambda at: 1 / (_laplace_scale(at) * at.mean) ** 2,
        spread="b",
        default_prior="HalfNormal(sigma=0.5)",
        error_scale="log",
    ),
    Likelihood(
        name="gamma",
        kinds=("value", "estimate"),
        support=POSITIVES,
        bounds=_POSITIVE,
        log_density=_gamma,
        draw=_draw_gamma,
        pymc=lambda pt, at: ("Gamma", {"alpha": 1 / at.variance, "beta": 1 / (at.variance * at.mean)}),
        information=lambda at: 1 / (at.variance * at.mean**2),
        spread="cv",
        default_prior="HalfNormal(sigma=0.5)",
        error_scale="log",
    ),
    Likelihood(
        name="poisson",
        kinds=("value",),
        support=COUNTS,
        bounds=_POSITIVE,
        log_density=lambda y, at: y * _log(at.mean) - at.mean - _lg(y + 1),
        draw=lambda rng, at: _poisson(rng, at.mean),
        pymc=lambda pt, at: ("Poisson", {"mu": at.mean}),
        information=lambda at: 1 / at.mean,
        overdispersed="negative_binomial",
    ),
    Likelihood(
        name="negative_binomial",
        kinds=("value",),
        support=COUNTS,
        bounds=_POSITIVE,
        log_density=_negative_binomial,
        draw=lambda rng, at: _poisson(rng, rng.gamma(at.spread, at.mean / at.spread)),
        pymc=lambda pt, at: ("NegativeBinomial", {"mu": at.mean, "alpha": at.spread}),
        information=lambda at: 1 / (at.mean + at.mean**2 / at.spread),
        spread="alpha",
        default_prior="LogNormal(mu=log(10), sigma=1.5)",
    ),
    Likelihood(
        name="dirichlet_multinomial",
        kinds=("estimate", "count"),
        support=SHARES,
        bounds=_SHARE,
        log_density=_by_wave,
        draw=_by_wave,
        pymc=_by_wave,
        information=lambda at: _effective_size(at) / at.mean,  # summed over all categories, the rest among them
        spread="concentration",
        default_prior=_CONCENTRATION,
        has_base=True,
        by_wave=True,
    ),
)
LIKELIHOODS = {likelihood.name: likelihood for likelihood in _TABLE}


def find_likelihood(text: str, among: Iterable[str]) -> Likelihood | None:
    """Return the likelihood that a name stands for, in any case and with any separators."""
    letters = re.sub("[^a-z]", "", text.lower())
    letters = {"negbin": "negativebinomial"}.get(letters, letters)
    return next((LIKELIHOODS[name] for name in among if name.replace("_", "") == letters), None)
