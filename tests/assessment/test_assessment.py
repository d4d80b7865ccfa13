"""Point estimates, verdicts, comparisons and calibration, mostly on a model with closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, Study
from drinkfit.assessment.calibrate import uniformity
from drinkfit.assessment.compare import leave_one_out
from drinkfit.base.compat import arviz
from drinkfit.sampling.diagnostics import separate_modes

LINE = Model(equations={"x": "b + 1e-9*c"}, states={"x": "a"}, parameters={"a": 10, "b": 1, "c": 1})
TIMES = np.arange(12.0)
VALUES = 10 + 0.5 * TIMES + np.random.default_rng(0).normal(0, 1, 12)
X = np.column_stack([np.ones(12), TIMES])
WIDE = {"a": "Normal(10, 5, lower=0)", "b": "Normal(0, 2)"}


def line(priors=WIDE, values=VALUES, formula="x", **observe):
    data = pd.DataFrame({"time": np.arange(len(values)), "series": "y", "value": values})
    entry = {"model": formula, "likelihood": "normal", "sigma": 1} | observe
    return Study(model=LINE, data=data, observe={"y": entry}, priors=priors)


def fit(study, **options):
    return drinkfit.fit(study, seed=1, progress=False, **options)


def test_point_estimates_are_those_of_regression():
    for method, precision, pull in (("mle", 0, 0), ("map", [1 / 25, 1 / 4], [10 / 25, 0])):
        covariance = np.linalg.inv(X.T @ X + np.eye(2) * precision)
        result = drinkfit.estimate(line(), method)
        np.testing.assert_allclose(result.table["estimate"], covariance @ (X.T @ VALUES + pull), rtol=1e-5)
        np.testing.assert_allclose(result.table["se"], np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert result.log_likelihood == pytest.approx(stats.norm(X @ result.table["estimate"]).logpdf(VALUES).sum())


def test_laplace_is_close_to_the_examples_posterior(examples, example_run):
    table, summary = drinkfit.estimate(examples / "relapse_study.toml", "laplace").table, example_run.summary
    np.testing.assert_array_less(abs(table["estimate"] - summary["mean"]) / summary["sd"], 0.25)
    np.testing.assert_allclose(table["se"], summary["sd"], rtol=0.1)


def test_profiles_match_the_closed_form_and_stay_open():
    result = drinkfit.profile(line(WIDE | {"c": "LogNormal(0, 1)"}, sigma=True))
    table, (best, (squares,), *_) = result.table.set_index("parameter"), np.linalg.lstsq(X, VALUES)
    half = np.sqrt(squares * np.expm1(2 * result.cutoff / 12) * np.linalg.inv(X.T @ X)[1, 1])
    np.testing.assert_allclose(table.loc["b", ["lower", "upper"]].astype(float), best[1] + [-half, half], rtol=2e-3)
    assert table.loc["c", ["lower", "upper", "note"]].tolist() == [0, np.inf, "open below and above"]
    assert len(drinkfit.plot_profile(result).axes) == 4


def test_the_profile_of_r0_equals_that_of_a_model_written_in_it(examples):
    study = drinkfit.load_study(examples / "relapse_study.toml")
    found = drinkfit.profile(study, "R0").table.iloc[0]
    y = np.concatenate([series.y for series in study.series])
    solver = drinkfit.Solver(study.model, study.series[0].rows["time"], start=0)

    def loss(logs, r0):
        rho, phi, d0 = np.exp(logs)
        states = solver.solve(study.model.vector({"beta": r0 * (phi + 0.1), "rho": rho, "phi": phi, "d0": d0})).states
        return -stats.binom(study.series[0].aux[0], states[:, 1:].T.ravel()).logpmf(y).sum()

    start, places = np.log([0.1, 0.1, 0.02]), found[["estimate", "lower", "upper"]]
    losses = [optimize.minimize(loss, start, (r0,), "Nelder-Mead").fun for r0 in places]
    np.testing.assert_allclose(np.array(losses[1:]) - losses[0], 1.92, atol=0.02)


def test_verdicts_tell_learning_from_prior_and_conflict():
    priors = {"a": "Normal(10, 5, lower=0)", "b": "Normal(0, 0.05)", "c": "LogNormal(0, 1)"}
    verdicts = drinkfit.check(fit(line(priors))).verdicts.set_index("parameter")
    assert list(verdicts["verdict"]) == ["learned from the data", "in conflict with the prior", "mostly prior"]


def test_power_scaling_matches_a_normal_posterior_and_finds_the_trade_off():
    checks = drinkfit.check(fit(line(), draws=2000))
    variance = np.diag(np.linalg.inv(X.T @ X + np.diag([1 / 25, 1 / 4])))
    np.testing.assert_allclose(1 - checks.verdicts["contraction"], variance / [25, 4], rtol=0.35)
    assert (checks.verdicts["prior_sensitivity"] < 0.05).all()
    assert (checks.verdicts["data_sensitivity"] > 0.05).all()
    assert checks.correlations.iloc[0].tolist() == ["a", "b", pytest.approx(-0.83, abs=0.03)]


def test_predictive_checks_see_runs_of_misses():
    bent = 10 + 3 * np.sin(np.arange(30) / 3)
    plain = drinkfit.check(fit(line(values=bent, sigma=True)))
    assert plain.predictive["p_autocorrelation"][0] < 0.01
    assert "come in runs" in plain.notes[-1]
    sound = drinkfit.check(fit(line()))
    assert "come in runs" not in " ".join(sound.notes)
    assert sound.predictive["p_misfit"][0] > 0.05
    assert sound.predictive["coverage_90"][0] >= 10 / 12


def test_smc_weighs_two_modes_that_chains_cannot_cross():
    study = line({"b": "Normal(0.1, 0.4)"}, (0.5 * TIMES) ** 2, "(x - 10)^2")
    grid = np.linspace(-1, 1, 200_001)
    weights = stats.norm(0.1, 0.4).pdf(grid) * np.exp(-(((grid**2 - 0.25)[:, None] * TIMES**2) ** 2).sum(1) / 2)
    run = fit(study, sampler="smc")
    assert run.diagnostics.converged
    assert float((run.posterior["b"] > 0).mean()) == pytest.approx(weights[grid > 0].sum() / weights.sum(), abs=0.04)
    with pytest.warns(DrinkfitWarning, match="different modes: b is near -0.5 in . of them and near 0.5"):
        fit(study, chains=8, sampler="nutpie")
    assert separate_modes({"b": np.random.default_rng(0).normal([[0], [0], [2]], 1, (3, 500))}) is None


def test_compare_agrees_with_exact_leave_one_out_and_arviz():
    runs = {"slope": fit(line()), "flat": fit(line({"a": WIDE["a"], "b": "Normal(0, 0.001)"}, sigma=2))}
    table = drinkfit.compare(runs).set_index("run")
    precision = np.linalg.inv(X @ np.diag([25, 4]) @ X.T + np.eye(12))
    scales = np.diag(precision) ** -0.5
    exact = stats.norm(0, scales).logpdf(precision @ (VALUES - 10) * scales**2).sum()
    assert table["elpd"]["slope"] == pytest.approx(exact, abs=0.15)
    assert table["elpd_diff"].tolist() == [0, pytest.approx(table["elpd"]["flat"] - table["elpd"]["slope"])]
    theirs = arviz.compare({name: run.idata for name, run in runs.items()})
    np.testing.assert_allclose(table["weight"], theirs["weight"], atol=0.02)
    with pytest.raises(InputError, match="different data"):
        drinkfit.compare([runs["slope"], fit(line(values=VALUES + 0.01))])
    with pytest.warns(DrinkfitWarning, match="Pareto k is too high.*y at 11"):
        drinkfit.compare([fit(line(values=VALUES + 15 * (TIMES == 11), sigma=s)) for s in (1, 5)])


@pytest.mark.filterwarnings("error")
def test_a_wave_at_a_fixed_start_is_scored_exactly():
    runs = [fit(line({"b": f"Normal(0, {sd})"}), draws=500) for sd in (2, 1)]
    table = drinkfit.compare(runs)
    precision = np.linalg.inv(4 * np.outer(TIMES, TIMES) + np.eye(12))
    scales = np.diag(precision) ** -0.5
    exact = stats.norm(0, scales).logpdf(precision @ (VALUES - 10) * scales**2).sum()
    assert table["elpd"].tolist() == pytest.approx([exact] * 2, abs=0.15)
    assert table["high_k"].tolist() == [0, 0] and np.isfinite(table["max_k"]).all()
    assert np.isfinite(drinkfit.check(runs[0]).predictive[["p_misfit", "autocorrelation"]]).all(axis=None)


@pytest.mark.filterwarnings("error")
def test_weights_without_a_tail_are_used_as_they_are():
    z = np.random.default_rng(0).standard_normal(2000)
    terms = np.array([0 * z, -3 + 1e-15 * z, np.maximum(z, -0.5) - 5, -(z**2) / 20])
    elpd, k = leave_one_out(terms, 0.5)
    np.testing.assert_allclose(elpd, -np.log(np.exp(-terms).mean(1)), atol=1e-3)
    assert k[:3].tolist() == [0, 0, 0] and k[3] < 0.7
    assert leave_one_out(terms[:2], 1.0)[0] == pytest.approx([0, -3])


def test_compare_refuses_a_probability_beside_a_density(examples, example_run):
    study = example_run.study
    observe = {name: entry | {"likelihood": "logit_normal"} for name, entry in study.entries()["observe"].items()}
    with pytest.raises(InputError, match="different scales"):
        drinkfit.compare([example_run, fit(study.replace(observe=observe))])


def test_the_uniformity_test_has_its_size():
    p = uniformity(np.random.default_rng(1).integers(100, size=(80, 1000)))
    assert np.mean(p < 0.1) == pytest.approx(0.1, abs=0.03)


def test_calibration_passes_the_example_and_fails_a_wrong_likelihood(examples):
    study = drinkfit.load_study(examples / "relapse_study.toml")
    small = {"simulations": 30, "draws": 200, "tune": 200, "seed": 0}
    right = drinkfit.calibrate(study, **small)
    assert right.passed
    clustered = {"likelihood": "beta_binomial", "concentration": 100}
    truth = study.replace(observe={name: entry | clustered for name, entry in study.entries()["observe"].items()})
    wrong = drinkfit.calibrate(study, truth=truth, **small)
    assert not wrong.passed
    assert wrong.table["coverage_90"].mean() < 0.6 < 0.8 < right.table["coverage_90"].mean()
    assert len(drinkfit.plot_calibration(wrong).axes) == 6
