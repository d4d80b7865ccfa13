"""What stands in for ArviZ and scipy.stats in a fit, against them."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, signal, stats

from drinkfit.base.compat import arviz
from drinkfit.model.priors import FAMILIES, parse_prior
from drinkfit.sampling.bfgs import climb
from drinkfit.sampling.convergence import ess_bulk, ess_tail, r_hat

LAWS = {
    "Normal(1, 2)": stats.norm(1, 2),
    "TruncatedNormal(0, 1, lower=9)": stats.truncnorm(9, np.inf),
    "HalfNormal(2)": stats.halfnorm(0, 2),
    "LogNormal(1, 2)": stats.lognorm(2, scale=np.e),
    "LogitNormal(1, 2)": stats.johnsonsb(-0.5, 0.5),
    "Laplace(1, 2)": stats.laplace(1, 2),
    "LogLaplace(1, 0.5)": stats.loglaplace(2, scale=np.e),
    "Uniform(1, 4)": stats.uniform(1, 3),
    "LogUniform(0.1, 4)": stats.loguniform(0.1, 4),
    "Triangular(1, 4, 2)": stats.triang(1 / 3, 1, 3),
    "Triangular(lower=1, c=1, upper=4)": stats.triang(0, 1, 3),
    "Triangular(-1, 4, 4)": stats.triang(1, -1, 5),
    "Beta(2, 5)": stats.beta(2, 5),
    "Gamma(2, 5)": stats.gamma(2, scale=0.2),
    "InverseGamma(2, 5)": stats.invgamma(2, scale=5),
    "Exponential(4, lower=20)": stats.expon(20, 0.25),
    "Weibull(2, 5)": stats.weibull_min(2, scale=5),
    "StudentT(3, 1, 2)": stats.t(3, 1, 2),
    "HalfStudentT(1, 2)": stats.halfcauchy(0, 2),
    "Cauchy(1, 2)": stats.cauchy(1, 2),
    "HalfCauchy(2)": stats.halfcauchy(0, 2),
}


def test_every_priors_quantiles_and_density_equal_scipys():
    assert {parse_prior(text).family for text in LAWS} == set(FAMILIES)
    for text, law in LAWS.items():
        x = parse_prior(text).quantile(levels := [1e-4, 0.2, 0.7, 1 - 1e-4])
        np.testing.assert_allclose(x, law.ppf(levels), rtol=1e-7, err_msg=text)
        np.testing.assert_allclose(np.diff(parse_prior(text).log_density(x)), np.diff(law.logpdf(x)), atol=1e-6)
        normalised = parse_prior(text).log_density(x) - parse_prior(text).log_mass()
        np.testing.assert_allclose(normalised, law.logpdf(x), atol=1e-6, err_msg=text)


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 9), (2, 4)])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 1])
def test_mixing_equals_arvizs(shape, memory):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(shape)).round(1)
    assert ess_bulk(draws) == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=1e-9)
    assert ess_tail(draws) == pytest.approx(float(arviz.ess(draws, method="tail", prob=(0.05, 0.95))), rel=1e-9)
    assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-9)


def test_a_fit_imports_no_heavy_library_and_leaves_nutpie_usable(examples):
    script = (
        "import sys, drinkfit; drinkfit.check(drinkfit.fit(sys.argv[1], seed=1));"
        "print({'arviz', 'matplotlib', 'pymc', 'scipy.optimize', 'scipy.stats'} & set(sys.modules));"
        "import nutpie; nutpie.sample"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, examples / "relapse_study.toml"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "set()\n")


def test_the_search_for_starts_finds_rosenbrocks_peak():
    found = climb(lambda x: (-optimize.rosen(x), -optimize.rosen_der(x)), np.array([-3.0, 4, -2]))
    np.testing.assert_allclose(found, 1, atol=0.01)
