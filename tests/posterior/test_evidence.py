"""Every kind of evidence in one study: the compiled density against the PyMC model, and both against SciPy."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import drinkfit
from drinkfit import Model, Study
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.study.evidence.censoring import log_count_range

PYTHON = pytensor.compile.mode.Mode("py", None)
MODEL = Model(
    flows=["S -> D: beta*S*D/N", "D -> T: phi*D", "T -> S: rho*T"],
    define={"N": "S + D + T"},
    states={"S": "1000*(1 - d0 - t0)", "D": "1000*d0", "T": "1000*t0"},
    parameters={"beta": 0.6, "phi": 0.2, "rho": 0.3, "d0": 0.1, "t0": 0.1},
    drinkers=["D"],
)
CELLS = {
    "admitted": {"value": ["<5", "9", ">=30"]},
    "deaths": {"value": ["<=3", "4", ">6"], "n": [500, 800, 900]},
    "rate": {"value": ["5000", "<4000", ">7000"]},
    "asked": {"cases": ["<8", "30", ">40"], "n": 100},
    "sales": {"value": ["3", "4", "<2"]},
}
OBSERVE = {
    "admitted": {"model": "seen*phi*D", "period": 2, "likelihood": "negative_binomial", "breaks": [2.5]},
    "deaths": {"model": "0.02*D/N", "exposure": True},
    "rate": {"flow": "D -> T", "period": 1, "dated": "middle", "per": 1e5, "likelihood": "lognormal"},
    "asked": {"model": "D/N", "likelihood": "binomial"},
    "sales": {"model": "D/100", "likelihood": "normal", "sigma": "0.1 + cv*prediction"},
}
PRIORS = {
    "beta": "LogNormal(interval=(0.3, 1))",
    "phi": "Triangular(lower=0.05, c=0.2, upper=0.5)",
    "rho": "LogUniform(0.1, 1)",
    "seen": "Beta(interval=(0.1, 0.3))",
    "cv": "HalfNormal(interval=(0, 0.5))",
}


def study_of(**entries):
    groups = ("a", "b") if "groups" in entries else ("",)
    parts = [{"time": [2, 3, 5], "series": name, "group": g, **cells} for name, cells in CELLS.items() for g in groups]
    evidence = {
        "1/rho": {"value": 4, "lower": 3, "upper": 5.3},
        "R0": {"value": 3, "se": 0.5},
        "T/N": {"value": 0.2, "lower": 0.1, "upper": 0.36, "likelihood": "logit_normal", "time": 4},
    }
    if groups[0]:
        evidence |= {key: evidence[key] | {"group": groups[1]} for key in ("R0", "T/N")}
    return Study(
        model=MODEL,
        data=pd.concat(map(pd.DataFrame, parts)).astype(object),
        observe={name: entry | {"censored": True} for name, entry in OBSERVE.items()},
        evidence=evidence,
        solver={"rtol": 1e-11},
        **entries,
    )


STUDIES = {
    "shares": {
        "priors": PRIORS | {"d0, t0": "Dirichlet(a=[4, 3, 20])"},
        "constraints": ["R0 > 1.5", "phi < rho", "rho^2 + cv^2 < 0.5"],
    },
    "steady groups": {
        "priors": PRIORS,
        "constraints": ["beta > phi"],
        "initial": "steady",
        "groups": {"separate": ["beta"]},
    },
}


@pytest.fixture(scope="module", params=STUDIES)
def design(request):
    return Design(study_of(**STUDIES[request.param]))


def differences(function, point, step=1e-6):
    return np.array([function(point + e) - function(point - e) for e in step * np.eye(len(point))]) / (2 * step)


def test_the_density_equals_pymcs_and_has_its_gradient(design):
    space, density, rng = design.space, Density(design), np.random.default_rng(0)
    model = pm.model.transform.conditioning.remove_value_transforms(drinkfit.pymc_model(design.study))
    names = list(space.variables(np.zeros(space.size)))
    factors = [*model.basic_RVs, *model.potentials]
    terms = {x.name: term.sum() for x, term in zip(factors, model.logp(factors, sum=False), strict=True)}
    total, data = sum(terms.values()), sum(terms[name] for name in terms if name.endswith(("_observed", "_censored")))
    reference = pytensor.function([model.rvs_to_values[model[name]] for name in names], [total, data], mode=PYTHON)
    draws, gaps = space.draw_prior(3, rng), []
    for values, log_likelihood in zip(draws, predict(design, draws, rng).total, strict=True):
        point = space.unconstrain(values)
        height, gradient = density(point)
        whole, of_data = reference(*space.variables(values).values())
        gaps.append(height - np.linalg.slogdet(differences(space.constrain, point))[1] - whole)
        assert log_likelihood == pytest.approx(of_data, abs=1e-4)
        np.testing.assert_allclose(gradient, differences(lambda u: density(u)[0], point), rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-4)
    for beyond in ({"phi": 0.3, "rho": 0.2}, {"cv": 0.8}) if design.study.joints else ():
        broken = space.variables(draws[0]) | beyond
        assert reference(*broken.values())[0] == density(space.unconstrain(np.array([*broken.values()])))[0] == -np.inf


def test_a_study_and_its_solved_model_survive_saving(design):
    again = Design(pickle.loads(pickle.dumps(design.study)))
    assert again.study.to_dict() == design.study.to_dict()
    assert pickle.loads(pickle.dumps(design.model)) == design.model
    values = design.space.draw_prior(2, np.random.default_rng(0))
    np.testing.assert_array_equal(*(predict(one, values, np.random.default_rng(0)).total for one in (design, again)))


def test_each_term_at_a_steady_state_is_scipys():
    design = Design(study_of(**STUDIES["steady groups"]))
    chosen = {"phi": 0.2, "rho": 0.3, "seen": 0.1, "cv": 0.2, "alpha_admitted": 8, "sigma_rate": 0.3}
    chosen |= {"break_admitted_2_5": np.log(2), "beta[a]": 0.6, "beta[b]": 0.6}
    values = np.array([[chosen[label] for label in design.space.labels]])
    found = predict(design, values, np.random.default_rng(0)).log_likelihood[0]
    d = 400  # S is 1000/R0, and T is D*phi/rho
    admitted = stats.nbinom(8, 8 / (8 + 0.1 * 0.2 * d * np.array([2, 2.5, 4])))
    deaths, rate = stats.poisson(0.02 * 0.4 * np.array([500, 800, 900])), stats.lognorm(0.3, scale=8000)
    asked, sales = stats.binom(100, 0.4), stats.norm(4, 0.9)
    expected = [
        *(admitted.logcdf(4)[0], admitted.logpmf(9)[1], admitted.logsf(29)[2]),
        *(deaths.logcdf(3)[0], deaths.logpmf(4)[1], deaths.logsf(6)[2]),
        *(rate.logpdf(5000), rate.logcdf(4000), rate.logsf(7000)),
        *(asked.logcdf(7), asked.logpmf(30), asked.logsf(40)),
        *(sales.logpdf(3), sales.logpdf(4), sales.logcdf(2)),
    ]
    np.testing.assert_allclose(found[design.rows["group"] == "a"], expected, rtol=1e-7)
    z = stats.norm.ppf(0.975)
    outside = [
        stats.lognorm(np.log(5.3 / 3) / (2 * z), scale=1 / 0.3).logpdf(4),
        stats.norm(3, 0.5).logpdf(3),
        stats.norm(special.logit(0.8 / 3), np.ptp(special.logit([0.1, 0.36])) / (2 * z)).logpdf(special.logit(0.2))
        - np.log(0.2 * 0.8),
    ]
    np.testing.assert_allclose(found[-3:], outside, rtol=1e-7)


def test_far_tails_are_exact_in_the_compiled_density():
    data = pd.DataFrame({"time": [0, 0, 1, 1, 1], "series": [*"abab", "a"], "value": ["3", "3", ">40", "<-2", "<2"]})
    observe = {"a": {"likelihood": "poisson"}, "b": {"likelihood": "normal", "sigma": 0.5}}
    observe = {name: entry | {"model": "level", "censored": True} for name, entry in observe.items()}
    density = Density(Design(Study(model=MODEL, data=data, observe=observe, priors={"level": "LogNormal(0, 1)"})))

    def exact(u):
        count, measured = stats.poisson(np.exp(u)), stats.norm(np.exp(u), 0.5)
        tails = special.logsumexp(count.logpmf(np.arange(41, 3000))) + np.log1p(np.exp(u)) - np.exp(u)
        return count.logpmf(3) + measured.logpdf(3) + tails + measured.logcdf(-2) - u**2 / 2

    points = np.log([0.01, 3, 22, 25, 40, 900])
    heights, gradients = density.gradients(points[:, None])
    np.testing.assert_allclose(np.diff(heights), np.diff([exact(u) for u in points]), rtol=1e-8)
    np.testing.assert_allclose(gradients[:, 0], [(exact(u + 1e-5) - exact(u - 1e-5)) / 2e-5 for u in points], rtol=1e-6)
    means = np.array([0.01, 16, 40])
    found = log_count_range(lambda k: stats.poisson.logpmf(k, means), 41, np.inf)
    np.testing.assert_allclose(found, stats.poisson.logsf(40, means), rtol=1e-7)
