"""When the searches stop, and what they say of the best value. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, Study
from drinkfit.estimation import multistart

STILL = Model(equations={"x": "0"}, states={"x": 1})


def study(formula, prior, values, sigma=1):
    data = pd.DataFrame({"time": np.arange(len(values)), "series": "y", "value": values})
    observe = {"y": {"model": formula, "likelihood": "normal", "sigma": sigma}}
    return Study(model=STILL, data=data, observe=observe, priors={"k": prior})


@pytest.fixture(scope="module")
def needle():
    """A wide hill at k = 0 fills the range, but for a narrow and higher one near 8 that few starts are on."""
    return study("3 + k^2/50 - 4*exp(-((k - 8)/0.1)^2)", "Uniform(-10, 10)", [0, 0])


@pytest.fixture(scope="module")
def wave():
    """Each of a hundred frequencies is an optimum."""
    return study("sin(k*t)", "Uniform(0, 3)", np.sin(1.234 * np.arange(200)), 0.3)


@pytest.mark.parametrize("seed", range(5))
def test_agreement_on_a_wide_hill_does_not_hide_a_narrow_one(needle, seed):
    best = minimize_scalar(lambda k: 3 + k**2 / 50 - 4 * np.exp(-(((k - 8) / 0.1) ** 2)), bounds=(7.95, 8.05))
    result = drinkfit.estimate(needle, "mle", seed=seed)
    assert result.confirmed and result.table["estimate"][0] == pytest.approx(best.x, abs=1e-4)
    assert result.modes["(below best)"][1] == pytest.approx(9 - best.fun**2, abs=1e-3)
    assert (result.searches["below_best"] > 1).mean() > 0.7


def test_the_threads_change_nothing(wave):
    one, three = (drinkfit.estimate(wave, "mle", threads=threads) for threads in (1, 3))
    assert one.table["estimate"][0] == pytest.approx(1.234, abs=1e-6)
    for name in ("table", "modes", "searches"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(three, name), check_exact=True)


@pytest.mark.parametrize("function", [drinkfit.estimate, drinkfit.profile])
def test_a_best_value_that_is_not_confirmed_is_said_to_be_so(wave, function):
    with pytest.warns(DrinkfitWarning, match="not confirmed"):
        result = function(wave, starts=4)
    assert not result.confirmed and "A better fit may exist" in " ".join(result.notes)
    axes = drinkfit.plot_waterfall(result).axes[0]
    assert "not confirmed" in axes.get_title("left")
    assert sorted(y for line in axes.lines for y in line.get_ydata()) == list(result.searches["below_best"])


def test_a_single_hill_takes_the_least_searches_and_a_budget_ends_them_sooner(monkeypatch):
    level = study("k", "Normal(0, 5)", [1, 2, 3])
    result = drinkfit.estimate(level, "mle")
    assert result.confirmed and "100 of 100 searches reached the best value." in result.notes
    monkeypatch.setattr(multistart, "_BUDGET", 1)
    result = drinkfit.estimate(level, "mle")
    assert len(result.searches) == 20 and "The budget ended the search early" in " ".join(result.notes)


def test_a_vague_prior_does_not_hide_a_small_rate():
    found = drinkfit.estimate(study("exp(-k*t)", "Uniform(0, 1e6)", np.exp(-0.3 * np.arange(9)), 0.01), "mle")
    assert found.confirmed and found.table["estimate"][0] == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize("starts", [0, 2.5, 10**6])
def test_the_number_of_starts_is_checked(wave, starts):
    with pytest.raises(InputError, match="starts is"):
        drinkfit.estimate(wave, starts=starts)


def test_a_study_that_fails_everywhere_is_refused_with_its_cause():
    model = Model(equations={"x": "k*x^2"}, states={"x": 1}, parameters={"k": 1})
    data = pd.DataFrame({"time": [0, 5], "series": "x", "value": 1})
    observe = {"x": {"model": "x", "likelihood": "normal", "sigma": 1}}
    with pytest.raises(drinkfit.SolveError, match="could not be solved"):
        drinkfit.estimate(Study(model=model, data=data, observe=observe, priors={"k": "Uniform(1, 2)"}))


def test_ctrl_c_ends_the_searches(wave, expect_interrupt):
    drinkfit.estimate(wave, starts=1)
    with expect_interrupt():
        drinkfit.estimate(wave, starts=100_000)


def test_the_command_lists_and_draws_its_searches(command, examples, tmp_path):
    done = command(
        "estimate",
        examples / "relapse_study.toml",
        "--starts",
        2,
        "--table",
        "searches",
        "--format",
        "csv",
        "--plot",
        "a.svg",
    )
    assert done.returncode == 0 and "not confirmed" in done.stderr and (tmp_path / "a.svg").exists()
    assert done.stdout.splitlines()[0] == "search,start,below_best,evaluations,at_rest"
