"""Each likelihood's stated properties agree with one another. tests/posterior holds its density to PyMC's."""

import numpy as np
import pytest
from scipy import special, stats

import drinkfit
from drinkfit.model.codegen import vectorise
from drinkfit.surveys.distributions import LIKELIHOODS, SYMBOLS, Given, Y

SINGLE = [name for name, likelihood in LIKELIHOODS.items() if not likelihood.by_wave]


@pytest.mark.parametrize("name", SINGLE)
def test_draws_follow_the_density_and_have_the_stated_information(name):
    """Under the density, the score has a mean of 0 and the information as its variance."""
    likelihood, size = LIKELIHOODS[name], 100_000
    aux = 200 if likelihood.has_base else 0.1 if likelihood.error_scale else 0
    mean, spread = 0.3 if likelihood.bounds[1] <= 1 else 7.0, 0.2 if likelihood.error_scale else 60.0
    at = Given(np.full(size, mean), spread, 5.0, np.full(size, aux))
    y = likelihood.draw(np.random.default_rng(0), at)
    assert likelihood.support.holds(y).all()
    assert (y % 1 == 0).all() == likelihood.support.is_whole
    slopes = [likelihood.log_density(Y, SYMBOLS).diff(symbol) for symbol in SYMBOLS[:3]]
    scores = vectorise(slopes, (Y, *SYMBOLS), digamma=special.digamma)(y, *at)
    assert (abs(scores.mean(0)) <= 4 * scores.std(0) / np.sqrt(size)).all()
    assert scores[:, 0].var() == pytest.approx(np.mean(likelihood.information(at)), rel=0.03)


@pytest.mark.parametrize("name", SINGLE)
def test_a_synthetic_survey_can_be_fitted_with_its_likelihood(relapse, name):
    sizes = ", ".join(f"{option}=0.5" for option in LIKELIHOODS[name].options)
    data = drinkfit.synth(relapse, "0:20:5", observe="y=D", likelihood=f"{name}({sizes})", seed=0)
    observe = {"y": {"model": "D", "likelihood": name}}
    study = drinkfit.Study(model=relapse, data=data, observe=observe, priors={"beta": "HalfNormal(1)"})
    assert len(study.series[0].y) == 5


def test_synthetic_measurements_have_the_scatter_that_was_asked_for(relapse):
    data = drinkfit.synth(relapse, "1:2000", observe="y=100*D", likelihood="Student-T(sigma=2, nu=3)", seed=0)
    assert stats.kstest(data["value"] - data["true_value"], stats.t(3, scale=2).cdf).pvalue > 0.01


@pytest.mark.parametrize("text", ["gamma", "gamma(cv=0)", "gamma(cv=x)", "gamma(sigma=1)", "poisson(1)"])
def test_a_likelihood_needs_its_own_parameters(relapse, text):
    with pytest.raises(drinkfit.InputError, match=r"Write (gamma\(cv=NUMBER\)|poisson),"):
        drinkfit.synth(relapse, "0:5", likelihood=text)


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
@pytest.mark.parametrize(("name", "option", "size"), [("gamma", "cv", 0.1), ("student_t", "sigma", 1.0)])
def test_a_likelihood_serves_every_analysis(relapse, tmp_path, name, option, size):
    data = drinkfit.synth(relapse, "0:24", observe="y=100*D", likelihood=f"{name}({option}={size})", seed=0)
    observe = {"y": {"model": "100*D", "likelihood": name, option: f"LogNormal(log({size}), 0.5)"}}
    study = drinkfit.Study(model=relapse, data=data, observe=observe, priors={"beta": "LogNormal(log(0.6), 0.2)"})
    summary = drinkfit.fit(study, tmp_path / "run", seed=0, progress=False).summary
    assert (abs(summary["mean"][:2] - [0.65, size]) < 3 * summary["sd"][:2]).all()
    assert name in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert drinkfit.estimate(study).table["se"][0] == pytest.approx(summary["sd"][0], rel=0.2)
    assert drinkfit.identify(study, at="mode").table["expected_sd"][0] == pytest.approx(summary["sd"][0], rel=0.3)
    assert drinkfit.calibrate(study, simulations=10, draws=100, sampler="nutpie", seed=0).passed
    forecasts = drinkfit.backtest(study, first=22, draws=200, sampler="nutpie", seed=0).forecasts
    ours = forecasts[forecasts["method"] == "model"]
    np.testing.assert_allclose(ours["median"], data["true_value"][ours["time"].astype(int)], rtol=0.05)
