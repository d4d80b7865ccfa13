"""Priors written as text, with PyMC's distribution and argument names."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from drinkfit.base.errors import shorten, suggest
from drinkfit.model import quantiles as laws
from drinkfit.model.codegen import vectorise
from drinkfit.model.functions import Step, symbol
from drinkfit.model.parser import ExpressionError, Parser
from drinkfit.model.quantiles import Law

_POSITIVE = (0.0, math.inf)
_REAL = (-math.inf, math.inf)
_LEVEL = 0.95  # of an interval, unless the prior says otherwise
_ROUNDS = 300


class Family(NamedTuple):
    """All that is known of a distribution. Its key in `FAMILIES` is its name in a prior."""

    arguments: Mapping[str, float | None]  # with PyMC's names and defaults
    support: tuple[float, float]
    log_kernel: Callable[..., sp.Expr]  # of x and the arguments, up to a constant
    law: Callable[..., Law]  # of the arguments
    signed: tuple[str, ...] = ("mu", "lower", "upper")  # the arguments that need not be positive
    alternative: tuple[tuple[str, ...], Callable[..., tuple[float, ...]]] = ((), tuple)  # other arguments, to these
    power_tails: tuple[str, str] | None = None  # its centre and scale, if both tails fall only as a power
    pymc: str | None = None  # PyMC's distribution, if that has another name
    cut_from: str | None = None  # the one to truncate in its place, if PyMC has no distribution function for it
    # Of two values, the probabilities below them, and nu if it has one: its other arguments. None for a family that is
    # set by its ends, or by a scale alone.
    through: Callable[..., tuple[float, float]] | None = None


def _student(x: sp.Expr, nu: float, mu: float, sigma: float) -> sp.Expr:
    return -(nu + 1) / 2 * sp.log(1 + ((x - mu) / sigma) ** 2 / nu)


def _normal(x: sp.Expr, mu: float, sigma: float) -> sp.Expr:
    return -(((x - mu) / sigma) ** 2) / 2


def _laplace(x: sp.Expr, mu: float, b: float) -> sp.Expr:
    return -sp.Max(x - mu, mu - x, evaluate=False) / b


def _triangular(x: sp.Expr, lower: float, upper: float, mode: float) -> sp.Expr:
    rising, falling = (x - lower) / sp.Max(mode - lower, 1e-100), (upper - x) / sp.Max(upper - mode, 1e-100)
    return sp.log(Step(x - mode) * falling + (1 - Step(x - mode)) * rising)


def _normal_through(x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    return laws.location_and_scale(laws.normal(0, 1), x, p)


def _laplace_through(x: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    return laws.location_and_scale(laws.laplace(0, 1), x, p)


def _student_through(x: np.ndarray, p: np.ndarray, nu: float = 1.0) -> tuple[float, float]:
    return laws.location_and_scale(laws.student(nu, 0, 1), x, p)


_MU_SIGMA = {"mu": 0.0, "sigma": 1.0}
_ALPHA_BETA = {"alpha": None, "beta": None}
_NORMAL = Family(_MU_SIGMA, _REAL, _normal, laws.normal, pymc="Normal", through=_normal_through)

# A Half family is its full family cut at 0.
FAMILIES = {
    "Normal": _NORMAL,
    "TruncatedNormal": _NORMAL,
    "HalfNormal": Family({"sigma": 1.0}, _POSITIVE, lambda x, s: _normal(x, 0, s), lambda s: laws.normal(0, s)),
    "LogNormal": Family(
        _MU_SIGMA,
        _POSITIVE,
        lambda x, m, s: _normal(sp.log(x), m, s) - sp.log(x),
        laws.log_normal,
        through=lambda x, p: _normal_through(np.log(x), p),
    ),
    "LogitNormal": Family(
        _MU_SIGMA,
        (0.0, 1.0),
        lambda x, m, s: _normal(sp.log(x) - sp.log(1 - x), m, s) - sp.log(x) - sp.log(1 - x),
        laws.logit_normal,
        through=lambda x, p: _normal_through(np.log(x / (1 - x)), p),
    ),
    "Laplace": Family({"mu": 0.0, "b": 1.0}, _REAL, _laplace, laws.laplace, through=_laplace_through),
    "LogLaplace": Family(
        {"mu": 0.0, "b": 1.0},
        _POSITIVE,
        lambda x, m, b: _laplace(sp.log(x), m, b) - sp.log(x),
        laws.log_laplace,
        through=lambda x, p: _laplace_through(np.log(x), p),
    ),
    "Uniform": Family({"lower": 0.0, "upper": 1.0}, _REAL, lambda x, a, b: sp.S.Zero, laws.uniform),
    "LogUniform": Family({"lower": None, "upper": None}, _POSITIVE, lambda x, a, b: -sp.log(x), laws.log_uniform, ()),
    "Triangular": Family(
        {"lower": 0.0, "upper": 1.0, "c": None}, _REAL, _triangular, laws.triangular, signed=("lower", "upper", "c")
    ),
    "Beta": Family(
        _ALPHA_BETA,
        (0.0, 1.0),
        lambda x, a, b: (a - 1) * sp.log(x) + (b - 1) * sp.log(1 - x),
        laws.beta,
        through=laws.beta_through,
        alternative=(("mu", "sigma"), lambda m, s: (m * (k := m * (1 - m) / s**2 - 1), (1 - m) * k)),
    ),
    "Gamma": Family(
        _ALPHA_BETA,
        _POSITIVE,
        lambda x, a, b: (a - 1) * sp.log(x) - b * x,
        laws.gamma,
        through=laws.gamma_through,
        alternative=(("mu", "sigma"), lambda m, s: (m**2 / s**2, m / s**2)),
    ),
    "InverseGamma": Family(
        _ALPHA_BETA,
        _POSITIVE,
        lambda x, a, b: -(a + 1) * sp.log(x) - b / x,
        laws.inverse_gamma,
        through=lambda x, p: laws.gamma_through(1 / x[::-1], 1 - p[::-1]),
        alternative=(("mu", "sigma"), lambda m, s: (2 + m**2 / s**2, m * (1 + m**2 / s**2))),
    ),
    "Exponential": Family(
        {"lam": 1.0},
        _POSITIVE,
        lambda x, r: -r * x,
        lambda r: laws.gamma(1, r),
        alternative=(("scale",), lambda scale: (1 / scale,)),
    ),
    "Weibull": Family(
        _ALPHA_BETA,
        _POSITIVE,
        lambda x, a, b: (a - 1) * sp.log(x) - (x / b) ** a,
        laws.weibull,
        through=laws.weibull_through,
    ),
    "StudentT": Family(
        {"nu": None, **_MU_SIGMA}, _REAL, _student, laws.student, power_tails=("mu", "sigma"), through=_student_through
    ),
    "HalfStudentT": Family(
        {"nu": None, "sigma": 1.0},
        _POSITIVE,
        lambda x, n, s: _student(x, n, 0, s),
        lambda n, s: laws.student(n, 0, s),
        cut_from="StudentT",
    ),
    "Cauchy": Family(
        _ALPHA_BETA,
        _REAL,
        lambda x, a, b: _student(x, 1, a, b),
        lambda a, b: laws.student(1, a, b),
        signed=("alpha",),
        power_tails=("alpha", "beta"),
        through=_student_through,
    ),
    "HalfCauchy": Family({"beta": None}, _POSITIVE, lambda x, b: _student(x, 1, 0, b), lambda b: laws.student(1, 0, b)),
}


@dataclass(frozen=True)
class Prior:
    """A distribution with numeric arguments, confined to the range from `lower` to `upper`."""

    text: str
    family: str
    arguments: tuple[float, ...]
    lower: float
    upper: float

    @property
    def keywords(self) -> dict[str, float]:
        return dict(zip(FAMILIES[self.family].arguments, self.arguments, strict=True))

    @property
    def truncated(self) -> bool:
        """Whether the range is narrower than the family's own."""
        family = FAMILIES[self.family]
        return "lower" not in family.arguments and (self.lower, self.upper) != family.support

    @property
    def power_tails(self) -> tuple[float, float] | None:
        """The centre and the scale, if the range is all real numbers and the tails fall only as a power."""
        names = FAMILIES[self.family].power_tails
        return (self.keywords[names[0]], self.keywords[names[1]]) if names and not self.truncated else None

    def log_kernel(self, x: sp.Expr) -> sp.Expr:
        """Return the log-density as a formula in `x`, up to a constant."""
        return FAMILIES[self.family].log_kernel(x, *self.arguments)

    def log_density(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density inside the prior's range, up to a constant."""
        return vectorise([self.log_kernel(symbol("x"))], [symbol("x")])(x)[..., 0]

    def log_mass(self) -> float:
        """Return the log of the integral of exp(`log_density`) over the prior's range.

        The normalised density is one over the slope of the quantile function. It is taken off the centre, where a
        triangle may have its corner.
        """
        low, middle, high = self.quantile(0.4871 + np.array([-1e-4, 0, 1e-4]))
        return float(self.log_density(middle) + np.log((high - low) / 2e-4))

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """Return the inverse of the distribution function."""
        law, ends = FAMILIES[self.family].law(*self.arguments), np.array([self.lower, self.upper])
        with np.errstate(all="ignore"):
            # In the upper tail the distribution function has no digits left.
            forward, inverse = law[2:] if law.below(ends)[0] > 0.5 else law[:2]
            low, high = forward(ends)
            return inverse(low + np.asarray(probability) * (high - low))


def parse_prior(text: str) -> Prior:
    """Parse text such as `LogNormal(mu=log(0.5), sigma=0.7)`. Any family takes `lower` and `upper`.

    In the place of its arguments a prior may give its central 95%, as in `LogNormal(interval=(0.1, 0.5))`.
    """
    parser = Parser(text, {})
    name = parser.take()
    if name == "pm" and parser.accept("."):
        name = parser.take()
    if name not in FAMILIES:
        parser.fail(f"unknown distribution '{shorten(name, 40)}'. {suggest(name, FAMILIES)}")
    family = FAMILIES[name]
    given, interval = _arguments(parser, name)
    if "lower" in family.arguments and (interval or "level" in given):
        parser.fail(f"{name} is set by its ends, not by an interval. Write lower=... and upper=....")
    for key in ("lower", "upper"):
        if family.arguments.get(key, 0) is None and key not in given:
            parser.fail(f"{name} needs {key}. Add {key}=a number.")
    low, high = family.support
    limits: dict[str, Any] = {"lower": low, "upper": high, **family.arguments, **given}
    lower, upper = max(limits["lower"], low), min(limits["upper"], high)
    if not lower < upper:
        parser.fail("the prior has no range: lower must be below upper. Use [fixed] for a known value.")

    if interval:
        return _from_interval(parser, Prior(text.strip(), name, (), lower, upper), interval, given)
    if "level" in given:
        parser.fail("level is the probability inside an interval. Add interval=(low, high), or remove level.")
    if not lower <= given.get("c", lower) <= upper:
        parser.fail("the mode c must lie from lower to upper. Name them, as in Triangular(lower=0, c=0.2, upper=1).")
    other, convert = family.alternative
    if given.keys() & set(other):
        if given.keys() - {"lower", "upper"} != set(other) or not all(1e-150 < given[k] < 1e150 for k in other):
            parser.fail(f"{name} takes either {' and '.join(family.arguments)} or positive {' and '.join(other)}.")
        given = dict(zip(family.arguments, convert(*(given[key] for key in other)), strict=True))
    values = []
    for key, default in family.arguments.items():
        value = given.get(key, default)
        if value is None:
            parser.fail(f"{name} needs {key}. Add {key}=a number.")
        if value <= 0 and key not in family.signed:
            parser.fail(f"{key} of {name} must be positive, but is {value:g}.")
        values.append(value)
    return Prior(text.strip(), name, tuple(values), lower, upper)


def parse_dirichlet(text: str) -> tuple[float, ...]:
    """Return the weights in text such as `Dirichlet(a=[2, 3, 15])`."""
    parser = Parser(text, {})
    try:
        if parser.accept("pm"):
            parser.expect(".")
        parser.expect("Dirichlet")
        parser.expect("(")
        if parser.accept("a"):
            parser.expect("=")
        weights = _numbers(parser)
        parser.expect(")")
        parser.finish()
    except ExpressionError:
        parser.fail("several names can share only a Dirichlet prior, written as in Dirichlet(a=[2, 3, 15]).")
    if not all(0.01 <= weight <= 1e9 for weight in weights):
        parser.fail("the numbers of a Dirichlet prior must lie from 0.01 to 1e9.")
    return tuple(weights)


def _from_interval(parser: Parser, prior: Prior, interval: list[float], given: Mapping[str, float]) -> Prior:
    """Return the prior with the arguments that give it the interval, after any cut at `lower` and `upper`."""
    name, family, level = prior.family, FAMILIES[prior.family], given.get("level", _LEVEL)
    known = [given[key] for key in ("nu",) if key in given]
    if extra := sorted(given.keys() - {"nu", "lower", "upper", "level"}):
        parser.fail(f"the interval sets {extra[0]}. Give one of the two.")
    if "nu" in family.arguments and not given.get("nu", 0) > 0:
        parser.fail(f"{name} needs a positive nu beside its interval. Add one, such as nu=4.")
    if not 0.01 <= level <= 0.9999:
        parser.fail("level must lie between 0.01 and 0.9999, as in level=0.9.")
    if not interval[0] < interval[1]:
        parser.fail("the interval's first number must be below its second.")
    if family.through is None:  # its density is highest at 0
        if interval[0] != 0 or prior.lower != 0:
            parser.fail(f"{name} has only a scale, so its interval begins at 0. Write 0, or use LogNormal or Gamma.")
        x, levels = np.array(interval[1:]), np.array([level])
    else:
        x, levels = np.array(interval), np.array([1 - level, 1 + level]) / 2
    if not prior.lower < x[0] <= x[-1] < prior.upper:
        parser.fail(
            f"the interval must lie strictly inside the range of this prior, {prior.lower:g} to {prior.upper:g}. "
            "Narrow it, or choose another distribution."
        )
    # A cut moves the quantiles, so the probabilities of the whole family are adjusted until they fall into place.
    p, ends = levels, np.array([prior.lower, prior.upper])
    found: tuple[float, ...]
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS if prior.truncated else 2):
            if family.through is None:
                scale = x[0] / family.law(*known, 1.0).from_below(p)[0]
                found = (1 / scale if "lam" in family.arguments else scale,)
            else:
                found = family.through(x, p, *known)
            prior = replace(prior, arguments=(*known, *map(float, found)))
            if np.allclose(prior.quantile(levels), x, rtol=1e-7, atol=1e-9 * (x[-1] - interval[0]) * (x[0] <= 0)):
                return prior
            low, high = family.law(*prior.arguments).below(ends)
            p = low + levels * (high - low)
    raise ExpressionError(f"no {name} in this range has that interval. Widen it, or choose another distribution.")


def _arguments(parser: Parser, name: str) -> tuple[dict[str, float], list[float]]:
    """Return the numbers by name, and the ends of the interval if there is one."""
    keys = list(dict.fromkeys([*FAMILIES[name].arguments, "lower", "upper"]))
    allowed = [*keys, *FAMILIES[name].alternative[0], "interval", "level"]
    positional = keys if name == "TruncatedNormal" else list(FAMILIES[name].arguments)
    given: dict[str, float] = {}
    interval: list[float] = []
    parser.expect("(")
    while not parser.accept(")"):
        if parser.peek(1) == "=":
            key, _ = parser.take(), parser.take()
        elif len(given) < len(positional):
            key = positional[len(given)]
        else:
            parser.fail(f"{name} has too many arguments. Name them: {', '.join(keys)}.")
        if key not in allowed:
            parser.fail(f"{name} has no argument '{shorten(key, 40)}'. {suggest(key, allowed)}")
        if key in given or (key == "interval" and interval):
            parser.fail(f"{key} is given twice. Remove one.")
        try:
            if key == "interval":
                interval = _numbers(parser)
            else:
                given[key] = float(parser.sum())
        except ExpressionError as error:
            wanted = "two numbers, as in interval=(0.1, 0.5)" if key == "interval" else "a number"
            parser.fail(f"{key} of {name} must be {wanted}: {error}")
        if key == "interval" and len(interval) != 2:
            parser.fail("an interval has two numbers, as in interval=(0.1, 0.5).")
        if not parser.accept(",") and parser.peek() != ")":
            parser.expect(")")
    parser.finish()
    return given, interval


def _numbers(parser: Parser) -> list[float]:
    """Read a list in round or square brackets."""
    closing = "]" if parser.accept("[") else ")"
    if closing == ")":
        parser.expect("(")
    found = [float(parser.sum())]
    while parser.accept(","):
        found.append(float(parser.sum()))
    parser.expect(closing)
    return found
