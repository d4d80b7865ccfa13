"""What the searches climb is the study's density, and its information is Fisher's. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import drinkfit
from drinkfit import Model, Study
from drinkfit.estimation.objective import METHODS, Objective
from drinkfit.surveys.distributions import LIKELIHOODS

pytestmark = pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")

DECAY = Model(equations={"x": "-b*x"}, states={"x": "a"}, parameters={"a": 0.4, "b": 0.7})
PRIORS = {"a": "Uniform(0, 0.5)", "b": "LogUniform(0.01, 10)"}
TIMES = np.arange(4.0)
SHARES = 0.4 * 0.5**TIMES
SINGLE = {name: likelihood for name, likelihood in LIKELIHOODS.items() if not likelihood.by_wave}


def exact(name, **options):
    """Return a series' entry, and rows that equal its predictions at a = 0.4 and b = log 2."""
    if LIKELIHOODS[name].has_base or LIKELIHOODS[name].bounds[1] <= 1:
        entry, cells = {"model": "x"}, {"cases": np.round(1000 * SHARES), "n": 1000}
    else:
        entry, cells = {"model": "1000*x"}, {"value": np.round(1000 * SHARES)}
    return entry | {"likelihood": name} | options, pd.DataFrame({"time": TIMES, "series": name, **cells})


@pytest.mark.parametrize("method", METHODS)
def test_the_height_and_gradient_are_the_densitys(method):
    """Every likelihood with its noise estimated, in groups, with each kind of limit."""
    series = {name: exact(name, **dict.fromkeys(one.options, True)) for name, one in SINGLE.items()}
    rows = pd.concat(rows for _, rows in series.values())
    observe = {name: entry for name, (entry, _) in series.items()}
    observe["normal"] |= {"model": "1000*x + c + d", "drift": True}
    study = Study(
        model=DECAY,
        data=pd.concat([rows.assign(group="one"), rows.assign(group="two")]),
        observe=observe,
        priors=PRIORS | {"c": "Normal(0, 3)", "d": "Normal(0, 1, upper=1)"},
        constraints=["b > a"],
        groups={"separate": ["b"]},
    )
    objective = Objective(study, method)
    typical = objective.prior[objective.space.constrain(objective.prior)[:, -2:].max(1) < 3][:5]
    for point in objective.box.inward(typical):
        height, gradient = objective.density(objective.box.outward(point))
        found = objective.scoring(point)
        assert np.isfinite(height) and found.height == pytest.approx(height, rel=1e-7)
        np.testing.assert_allclose(found.gradient, gradient * objective.box.stretch(point), rtol=1e-5, atol=1e-6)
        assert np.linalg.eigvalsh(found.information)[0] > -1e-12 * found.information.max()
    np.testing.assert_allclose(objective.box.outward(objective.box.inward(typical)), typical, rtol=1e-8, atol=1e-8)


def categories(formulas):
    shares = {"x": SHARES, "x/2": SHARES / 2, "1 - 1.5*x": 1 - 1.5 * SHARES}
    entry = {"likelihood": "dirichlet_multinomial", "concentration": 1e5}
    rows = [
        pd.DataFrame({"time": TIMES, "series": f"y{k}", "cases": np.round(1000 * shares[formula]), "n": 1000})
        for k, formula in enumerate(formulas)
    ]
    return {f"y{k}": entry | {"model": formula} for k, formula in enumerate(formulas)}, pd.concat(rows)


def single(name, **options):
    entry, rows = exact(name, **options)
    return {name: entry}, rows


CASES = {
    **{
        name: single(name, **{one.spread: 0.1 if one.error_scale else 1e3} if one.spread else {})
        for name, one in SINGLE.items()
        if "laplace" not in name  # which has a corner there
    },
    "correlated": single("lognormal", sigma=0.1, drift=0.2),
    "some categories": categories(["x", "x/2"]),
    "all categories": categories(["x", "x/2", "1 - 1.5*x"]),
}


@pytest.mark.parametrize("name", CASES)
def test_without_misses_the_information_is_the_curvature(name):
    observe, data = CASES[name]
    objective = Objective(Study(model=DECAY, data=data, observe=observe, priors=PRIORS), "mle")
    point = objective.box.inward(objective.space.unconstrain(np.array([0.4, np.log(2)])))
    slopes = [[objective.scoring(point + side * move).gradient for move in 1e-5 * np.eye(2)] for side in (-1, 1)]
    np.testing.assert_allclose(objective.scoring(point).information, np.subtract(*slopes) / 2e-5, rtol=0.02)


def test_least_absolute_errors_equal_a_linear_programmes():
    times = np.arange(15.0)
    values = 3 + 0.5 * times + np.random.default_rng(0).laplace(0, 1, 15)
    study = Study(
        model=DECAY,
        data=pd.DataFrame({"time": times, "series": "y", "value": values}),
        observe={"y": {"model": "c + d*t", "likelihood": "laplace"}},
        priors=dict.fromkeys("cd", "Normal(0, 10)"),
    )
    line = np.column_stack([np.ones(15), times])
    best = linprog(np.r_[0, 0, 0, 0, np.ones(30)], A_eq=np.hstack([line, -line, np.eye(15), -np.eye(15)]), b_eq=values)
    result = drinkfit.estimate(study, "mle", starts=10)
    assert result.confirmed and result.log_likelihood == pytest.approx(-15 * (np.log(2 * best.fun / 15) + 1), abs=1e-3)
