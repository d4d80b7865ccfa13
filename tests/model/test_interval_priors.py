import numpy as np
import pytest
from scipy import stats

from drinkfit import InputError
from drinkfit.model.priors import parse_prior

SCIPY = {
    "Normal": stats.norm,
    "LogNormal": lambda m, s: stats.lognorm(s, scale=np.exp(m)),
    "LogitNormal": lambda m, s: stats.johnsonsb(-m / s, 1 / s),
    "Beta": stats.beta,
    "Gamma": lambda a, b: stats.gamma(a, scale=1 / b),
    "InverseGamma": lambda a, b: stats.invgamma(a, scale=b),
    "Weibull": lambda a, b: stats.weibull_min(a, scale=b),
    "Cauchy": stats.cauchy,
}


@pytest.mark.parametrize("interval", [(0.1, 0.5), (1e-6, 3e-6), (0.001, 0.99), (0.3, 0.301)])
@pytest.mark.parametrize("family", SCIPY)
def test_an_interval_is_the_central_95_percent(family, interval):
    law = SCIPY[family](*parse_prior(f"{family}(interval={interval})").arguments)
    np.testing.assert_allclose(law.cdf(interval), [0.025, 0.975], atol=1e-6)


def test_a_level_a_cut_and_families_with_one_scale():
    assert stats.t(*parse_prior("StudentT(nu=3, interval=[-1, 0], level=0.5)").arguments).cdf(0) == pytest.approx(0.75)
    law = stats.norm(*parse_prior("TruncatedNormal(interval=(0.1, 0.9), lower=0)").arguments)
    np.testing.assert_allclose(law.sf([0.1, 0.9]) / law.sf(0), [0.975, 0.025], atol=1e-6)
    assert parse_prior("HalfNormal(interval=(0, 1.959964))").arguments == pytest.approx([1])
    assert parse_prior("Exponential(interval=(0, 2))").arguments == pytest.approx([np.log(20) / 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LogNormal(interval=(0, 1))", "strictly inside"),
        ("Beta(interval=(0.5, 0.1))", "below its second"),
        ("Normal(mu=1, interval=(0, 2))", "sets mu"),
        ("Normal(interval=(0, 1, 2))", "two numbers"),
        ("Normal(interval=1)", "two numbers"),
        ("Normal(0, 1, level=0.9)", "Add interval"),
        ("Uniform(interval=(0, 1))", "its ends"),
        ("HalfNormal(interval=(1, 2))", "begins at 0"),
        ("StudentT(interval=(1, 2))", "needs a positive nu"),
        ("Normal(interval=(1e-9, 1), lower=0)", "no Normal"),
        ("LogUniform(0, 1)", "must be positive"),
        ("LogUniform(upper=1)", "needs lower"),
        ("Triangular(0, 0.2, 1)", "the mode"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_prior(text)
