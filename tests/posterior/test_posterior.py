"""The compiled density against the PyMC model, which defines the posterior."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import drinkfit
from drinkfit import Solver, Study
from drinkfit.model.priors import FAMILIES, parse_prior
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict
from drinkfit.posterior.pymc_model import _variable
from drinkfit.surveys.distributions import LIKELIHOODS

pytestmark = pytest.mark.filterwarnings("ignore:RandomVariables")  # PyMC 5, of its own inverse gamma

PYTHON = pytensor.compile.mode.Mode("py", None)  # which compiles nothing
RATES = {"beta": "LogNormal(mu=log(0.5), sigma=0.3)", "d0": "Beta(2, 20)", "r0": "LogitNormal(-1, 1)"}
ROWS = {"count": {"cases": 30, "n": 100}, "estimate": {"prevalence": 0.4, "se": 0.02}, "value": {"value": 3, "se": 0.5}}
# Waves of categories, and correlated rows, are held to the PyMC model in tests/study.
SINGLE = {name: likelihood for name, likelihood in LIKELIHOODS.items() if not likelihood.by_wave}


def prior_text(family, cut=()):
    """Return a prior of any family, perhaps cut at its 20% point ("lower") or its 90% point ("upper")."""
    given = dict(zip(FAMILIES[family].arguments, (1.5, 2.5, 2.0 if family == "Triangular" else 0.7), strict=False))

    def text():
        return f"{family}({', '.join(f'{key}={value}' for key, value in given.items())})"

    given |= {end: parse_prior(text()).quantile({"lower": 0.2, "upper": 0.9}[end]) for end in cut}
    return text()


@pytest.fixture(scope="module")
def design():
    """A series for each likelihood, with all its parameters estimated, and a parameter for each family of priors."""
    rows = [
        {"period": period, "series": name, **ROWS[likelihood.kinds[0]]}
        for name, likelihood in SINGLE.items()
        for period in ("2003-2005", "2001")
    ]
    rows.append({"period": "2000", "series": "logit_normal", "prevalence": 0, "n": 40})
    observe = {
        name: {"model": "D/N" if one.bounds[1] <= 1 else "D/50", "likelihood": name} | dict.fromkeys(one.options, True)
        for name, one in SINGLE.items()
    }
    priors = {f"x{k}": prior_text(family, ["upper"] * (k % 2 == 0)) for k, family in enumerate(FAMILIES)}
    observe["normal"] |= {"model": f"D/50 + ({' + '.join(priors)})/100", "sigma": "1/beta"}
    data = pd.DataFrame(rows)
    return Design(Study(model="sanchez2007", data=data, observe=observe, priors=RATES | priors, solver={"rtol": 1e-11}))


@pytest.mark.parametrize("cut", [(), ("lower",), ("upper",), ("lower", "upper")], ids="-".join)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_prior_equals_pymcs(family, cut):
    prior = parse_prior(prior_text(family, cut))
    with pm.Model():
        variable = _variable("x", prior)
    inside = prior.quantile([0.01, 0.4, 0.99])
    found = pm.logp(variable, [*inside, prior.lower - 0.01, prior.upper + 0.01], warn_rvs=False).eval(mode=PYTHON)
    np.testing.assert_allclose(found[:3], prior.log_density(inside) - prior.log_mass(), atol=1e-6)
    assert not np.isfinite(found[3:]).any()


def differences(function, point, step=1e-6):
    return np.array([function(point + e) - function(point - e) for e in step * np.eye(len(point))]) / (2 * step)


def test_every_prior_and_likelihood_equals_pymcs(design):
    space, density, rng = design.space, Density(design), np.random.default_rng(0)
    model = pm.model.transform.conditioning.remove_value_transforms(drinkfit.pymc_model(design.study))
    inputs = [model.rvs_to_values[model[name]] for name in space.names]
    pointwise = pt.concatenate(model.logp([model[f"{name}_observed"] for name in SINGLE], sum=False))
    reference = pytensor.function(inputs, [pointwise, *model.logp(sum=False)], mode=PYTHON)
    draws, gaps = space.draw_prior(6, rng), []
    for values, log_likelihood in zip(draws, predict(design, draws, rng).log_likelihood, strict=True):
        point = space.unconstrain(values)
        stretch = np.linalg.slogdet(differences(space.constrain, point))[1]
        by_row, *terms = reference(*values)
        np.testing.assert_allclose(log_likelihood, by_row, rtol=1e-7, atol=1e-7)
        gaps.append(density(point)[0] - stretch - sum(term.sum() for term in terms))
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-4)


def test_the_gradient_matches_finite_differences(design):
    density = Density(design)
    point = design.space.unconstrain(np.array([prior.quantile(0.6) for prior in design.study.priors.values()]))
    np.testing.assert_allclose(density(point)[1], differences(lambda u: density(u)[0], point), rtol=1e-5, atol=1e-3)


def test_initial_shares_are_valid_at_any_coordinates(design):
    values = design.space.constrain(np.random.default_rng(0).normal(0, 6, (1000, len(design.space.names))))
    assert design.study.model.initial_state(design.space.model_vector(values)).min() >= -1e-12


def test_a_window_is_the_mean_of_its_years(design):
    values = design.space.draw_prior(1, np.random.default_rng(0))
    model = design.study.model.with_values({k: v for k, v in zip(RATES, values[0], strict=False) if k in design.wrt})
    yearly = drinkfit.simulate(model, "2003:2005", start=2000, observables=True)["prevalence"]
    assert design.means(values)[0, 0] == pytest.approx(yearly.mean())


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_op_has_the_solvers_values_and_gradient(relapse, mode):
    x, times = pt.dvector(), [10, 5, 10]
    states = pickle.loads(pickle.dumps(drinkfit.ode(relapse, times, {"d0": x[0], "beta": x[1]}, start=0)))
    x = next(iter(pytensor.graph.traversal.explicit_graph_inputs(states)))
    function = pytensor.function([x], [states, pt.grad(states[:, 1].sum(), x)], mode=mode)
    exact = Solver(relapse, times, wrt=["d0", "beta"], start=0).solve()
    values, gradient = function([0.02, 0.65])
    np.testing.assert_allclose(values, exact.states, rtol=1e-5)
    np.testing.assert_allclose(gradient, exact.sensitivities[:, 1].sum(0), rtol=1e-5)
    before = drinkfit.posterior.ode_op.FAILURES[0]
    assert np.isnan(function([2.0, 0.65])[0]).all()
    assert drinkfit.posterior.ode_op.FAILURES[0] == before + 1


def test_pymcs_own_sampler_agrees(examples, example_run):
    run = drinkfit.fit(examples / "relapse_study.toml", sampler="pymc", chains=2, seed=1, progress=False)
    assert run.diagnostics.converged
    np.testing.assert_array_less(abs(run.summary["mean"] - example_run.summary["mean"]) / run.summary["sd"], 0.15)
    np.testing.assert_allclose(run.summary["sd"], example_run.summary["sd"], rtol=0.1)
    assert set(run.tree["sample_stats"].data_vars) == set(example_run.tree["sample_stats"].data_vars)
