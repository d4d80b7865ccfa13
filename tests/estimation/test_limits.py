"""Estimates at limits of several kinds, and the coverage of their intervals. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drinkfit
from drinkfit import DrinkfitWarning, Model, Study

LINE = Model(equations={"x": "b + 1e-9*c"}, states={"x": "a"}, parameters={"a": 10, "b": 1, "c": 1})
TIMES = np.arange(12.0)
X, NOISE = np.column_stack([np.ones(12), TIMES]), np.random.default_rng(0).normal(0, 1, 12)
FALLING, LEVEL = 10 - 0.05 * TIMES + NOISE - X @ np.linalg.lstsq(X, NOISE)[0], "Normal(10, 50, lower=0)"


def study(priors, values, model=LINE, formula="x", sigma=1):
    data = pd.DataFrame({"time": TIMES, "series": "y", "value": values})
    observe = {"y": {"model": formula, "likelihood": "normal", "sigma": sigma}}
    return Study(model=model, data=data, observe=observe, priors=priors)


def table(*arguments, **options):
    return drinkfit.estimate(*arguments, **{"starts": 3} | options).table.set_index("parameter")


def is_flagged(row):
    return "at a limit" in row["note"] and row[["se", "lower", "upper"]].isna().all()


@pytest.mark.parametrize("seed", range(4))
def test_a_logarithm_at_its_bound_is_flagged_from_any_start(seed):
    """The data fall below what any inflow allows, and the search runs on until c is its bound to the last digit."""
    model = Model(equations={"x": "10^c - 10^a*x"}, states={"x": 100}, parameters={"a": -1, "c": -1})
    case = study(dict.fromkeys("ac", "Uniform(-5, 3)"), 101 * np.exp(-0.3 * TIMES) - 1, model, sigma=0.1)
    found = table(case, "mle", seed=seed, starts=20)
    assert found["estimate"]["c"] == pytest.approx(-5, abs=0.01) and is_flagged(found.loc["c"])
    assert found["lower"]["a"] < found["estimate"]["a"] < found["upper"]["a"] < found["lower"]["a"] + 0.01
    ends = drinkfit.profile(case, "c", seed=seed).table.iloc[0]
    assert ends["note"] == "open below" and -4 < ends["upper"] < -2


@pytest.mark.parametrize("method", ["mle", "map"])
@pytest.mark.parametrize(
    ("prior", "limit"),
    [("HalfNormal(5)", 0), ("Uniform(0, 3)", 0), ("Normal(0, 5, upper=-0.2)", -0.2), ("Uniform(-9, -0.2)", -0.2)],
)
def test_each_kind_of_limit_is_flagged(prior, limit, method):
    for seed in range(2):
        found = table(study({"a": LEVEL, "b": prior}, FALLING), method, seed=seed)
        assert found["estimate"]["b"] == pytest.approx(limit, abs=1e-3) and is_flagged(found.loc["b"])
        assert found["se"]["a"] > 0.28


def test_an_interval_lets_another_parameter_leave_its_limit():
    found = table(study({"a": LEVEL, "b": "HalfNormal(5)"}, FALLING), "mle").loc["a"]

    def loss(a):
        slope = max(TIMES @ (FALLING - a) / (TIMES @ TIMES), 0)
        return ((FALLING - a - slope * TIMES) ** 2).sum() / 2

    assert found["note"] == "by profile" and found["lower"] < found["estimate"] - 2.5 / np.sqrt(12)
    assert [loss(found[end]) - loss(FALLING.mean()) for end in ("lower", "upper")] == pytest.approx(
        [1.92] * 2, abs=0.02
    )


def test_a_share_that_fills_the_room_left_by_another_is_flagged():
    states = {"x": "a", "y": "b", "z": "1 - a - b"}
    model = Model(equations={"x": "0", "y": "-y", "z": "0"}, states=states, parameters={"a": 0.3, "b": 0.3})
    case = study(dict.fromkeys("ab", "Uniform(0, 1)"), 0.5 + 0.7 * np.exp(-TIMES), model, "x + y", 0.05)
    found = table(case, "mle")
    assert found["estimate"].sum() == pytest.approx(1, abs=1e-4) and is_flagged(found.loc["b"])


def test_a_limit_that_is_kept_by_rejection_is_flagged():
    model = Model(equations={"x": "b", "y": "0"}, states={"x": "a", "y": "81 - a^2"}, parameters={"a": 5, "b": 0})
    with pytest.warns(DrinkfitWarning, match="cannot be run"):
        found = table(study({"a": "Uniform(0, 20)"}, FALLING, model), "mle")
    assert found["estimate"]["a"] == pytest.approx(9, abs=1e-3) and is_flagged(found.loc["a"])


def test_a_corner_is_not_taken_for_precision():
    found = table(study({"b": "Normal(0, 1)"}, FALLING, formula="10 + abs(x - 10)"), "mle").loc["b"]
    loss = [((FALLING - 10 - abs(b) * TIMES) ** 2).sum() / 2 for b in (0, found["lower"], found["upper"])]
    assert np.array(loss[1:]) - loss[0] == pytest.approx([1.92] * 2, abs=0.03)
    assert found["se"] > 0.02


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_errors_do_not_depend_on_the_units(unit):
    case = study({"b": f"Normal(0, {5 * unit})"}, 10 + (0.5 * TIMES + NOISE), formula=f"10 + b*t/{unit}")
    found = table(case, "mle").loc["b"]
    exact = [0.5 + TIMES @ NOISE / (TIMES @ TIMES), (TIMES @ TIMES) ** -0.5]
    assert list(found[["estimate", "se"]] / unit) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("sigma", [1e-2, 1e-4])
def test_a_steep_profile_is_not_taken_for_an_open_one(sigma):
    found = drinkfit.profile(study({"b": "LogNormal(0, 1)"}, 10 + TIMES, sigma=sigma), starts=2).table.iloc[0]
    half = 1.96 * sigma / np.sqrt(TIMES @ TIMES)
    assert [1 - found["lower"], found["upper"] - 1] == pytest.approx([half, half], rel=0.01)


def test_estimated_noise_gives_the_intervals_of_regression():
    case = study({"a": LEVEL, "b": "Normal(0, 50)"}, FALLING, sigma=True)
    line = stats.linregress(TIMES, FALLING)
    exact = line.slope + stats.t.ppf([0.025, 0.975], 10) * line.stderr
    for result in (drinkfit.estimate(case, "mle", starts=3), drinkfit.profile(case, "b", starts=3)):
        assert list(result.table.set_index("parameter").loc["b", ["lower", "upper"]]) == pytest.approx(exact, abs=1e-3)
        assert "with 10 degrees of freedom" in " ".join(result.notes)


def test_the_studys_cautions_are_passed_on():
    data = pd.DataFrame({"time": ["2001-2002", "2002-2003", "2003-2004"], "series": "y", "value": [10, 11, 12]})
    observe = {"y": {"model": "x", "likelihood": "poisson"}}
    case = Study(model=LINE, data=data, observe=observe, priors={"a": LEVEL})
    for function in (drinkfit.estimate, drinkfit.profile):
        with pytest.warns(DrinkfitWarning):
            assert set(function(case, starts=2).notes) > set(case.cautions) > set()


def test_a_row_whose_mean_is_floored_is_named():
    data = pd.DataFrame({"time": [0, 1, 2, 60], "series": "y", "value": [1000, 368, 135, 1]})
    observe = {"y": {"model": "1000*exp(-b*t)", "likelihood": "poisson"}}
    with pytest.warns(DrinkfitWarning, match="60.*floored"):
        result = drinkfit.estimate(
            Study(model=LINE, data=data, observe=observe, priors={"b": "Uniform(0.9, 2)"}), starts=2
        )
    assert "floored" in result.notes[-1]


@pytest.mark.parametrize("prior", ["LogUniform(1e-12, 10)", "LogNormal(-15, 1)"])
def test_a_profile_far_from_the_priors_median_is_not_taken_for_an_open_one(prior):
    found = drinkfit.profile(study({"b": prior}, 10 + TIMES), starts=3).table.iloc[0]
    assert [1 - found["lower"], found["upper"] - 1] == pytest.approx([1.96 / np.sqrt(TIMES @ TIMES)] * 2, rel=0.01)


def test_the_likelihoods_peak_is_found_far_outside_a_narrow_prior():
    found = table(study({"b": "Normal(0, 1e-5)"}, 10 + TIMES), "mle").loc["b"]
    assert found["estimate"] == pytest.approx(1, abs=1e-4)
