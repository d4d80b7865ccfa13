from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Model, Study

COUNTS = pd.DataFrame({"time": [0, 5, 10], "cases": [21, 150, 440], "n": 1000})


def fit(study, **options):
    return drinkfit.fit(study, seed=1, progress=False, **options)


@pytest.fixture
def study(relapse):
    def make(**changes):
        entries = {"model": relapse, "data": COUNTS, "observe": {"prevalence": "D/N"}}
        return Study(**entries | {"priors": {"beta": "LogNormal(0, 1)"}} | changes)

    return make


def test_the_example_gives_what_three_other_samplers_gave(example_run):
    reference = {"beta": (0.6402, 0.0065), "rho": (0.0979, 0.0129), "phi": (0.0988, 0.0029), "d0": (0.02103, 0.00089)}
    summary, posterior = example_run.summary.set_index("parameter"), example_run.posterior
    for name, (mean, sd) in reference.items():
        assert summary["mean"][name] == pytest.approx(mean, abs=0.1 * sd)
        assert summary["sd"][name] == pytest.approx(sd, rel=0.1)
    np.testing.assert_allclose(posterior["R0"], posterior["beta"] / (posterior["phi"] + 0.1), rtol=1e-10)
    assert example_run.diagnostics.converged


def test_a_curved_posterior_converges_and_shows_its_misfit(tmp_path):
    run = drinkfit.fit(
        Path(drinkfit.demo_study().path).with_name("nsduh_constant.toml"), tmp_path / "run", seed=1, progress=False
    )
    assert run.summary["r_hat"].max() <= 1.01
    assert run.summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert run.diagnostics.converged
    assert run.transport is not None
    assert run.record["counts"]["evaluations"] < 150 * run.summary["ess_bulk"].min()
    assert run.tree["sample_stats"]["diverging"].mean() < 0.005
    assert "misses the data by more than their sampling error" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_the_demo_converges_follows_its_data_and_forecasts(tmp_path):
    with pytest.warns(drinkfit.DrinkfitWarning, match="R0 uses the rates at the start"):
        run = drinkfit.demo(tmp_path / "run", progress=False)
    assert run.diagnostics.converged
    fitted, page = run.fitted(), (tmp_path / "run" / "report.html").read_text("utf-8")
    assert (fitted["residual"] ** 2).groupby(fitted["series"]).sum()["disorder"] < 16.9  # 95% of chi-square on 9
    assert "For a survey in 2024-2025, the forecast of disorder is 4." in page


@pytest.mark.parametrize(
    ("name", "preset", "free"),
    [
        ("bhunu2012", None, ["beta", "rho", "gamma", "d0", "a0"]),
        ("adu2017", "table2", ["alpha", "phi", "gamma", "h0"]),
        ("sanchez2007", None, ["beta", "rho", "phi", "d0"]),
        ("sandow2023", "table2", ["beta1", "theta", "alpha1", "m0"]),
    ],
)
def test_synthetic_surveys_give_back_their_truth(name, preset, free):
    model = drinkfit.load_model(name, preset=preset)
    observe, priors = {key: key for key in model.observables}, dict.fromkeys(free, "default")
    truth, covered = np.array([*(model.parameters[key] for key in free), drinkfit.r0(model)]), []
    for seed in range(10):
        data = drinkfit.synth(model, "0:25:1", n=5000, seed=seed)
        run = fit(Study(model=model, data=data, observe=observe, priors=priors))
        assert run.diagnostics.converged
        assert (run.summary["upper"] - run.summary["lower"] < truth).all()
        covered.append((run.summary["lower"] < truth) & (truth < run.summary["upper"]))
    # A true 95% interval misses more than 3 times in 10 with probability 0.001.
    assert np.sum(covered, axis=0).min() >= 7
    assert np.mean(covered) >= 0.85


def test_only_an_initial_value_free_gives_the_conjugate_posterior(study):
    run = fit(study(data=COUNTS[:1], priors={"d0": "Beta(2, 8)"}), draws=4000)
    exact = stats.beta(2 + 21, 8 + 979)
    assert run.posterior["d0"].mean() == pytest.approx(exact.mean(), abs=0.05 * exact.std())
    assert run.posterior["d0"].std() == pytest.approx(exact.std(), rel=0.05)
    assert run.diagnostics.converged


def test_every_row_counts_in_any_order_and_at_any_epoch(study):
    data = pd.DataFrame({"time": [10, 5, 10], "cases": [430, 150, 450], "n": 1000})
    run, shifted = (fit(study(data=data.assign(time=data["time"] + s), start=s)) for s in (0, 2000))
    np.testing.assert_array_equal(run.posterior["beta"], shifted.posterior["beta"])
    beta = float(run.posterior["beta"][0, 0])
    shares = drinkfit.simulate(run.study.model, data["time"], start=0, values={"beta": beta})["D"]
    expected = stats.binom.logpmf(data["cases"], 1000, shares)
    np.testing.assert_allclose(run.tree["log_likelihood"]["y"][0, 0], expected, atol=1e-3)


def test_the_extra_error_is_on_by_default_and_finds_the_unreported_scatter(study, relapse):
    truth = drinkfit.simulate(relapse, "0:25:0.25")
    noisy = 1 / (1 + (1 / truth["D"] - 1) * np.exp(np.random.default_rng(0).normal(0, np.hypot(0.1, 0.02), len(truth))))
    data = pd.DataFrame({"time": truth["time"], "prevalence": noisy, "se": 0.02 * noisy * (1 - noisy)})
    row = fit(study(data=data)).summary.set_index("parameter").loc["extra_error_prevalence"]
    assert row["lower"] < 0.1 < row["upper"] < 0.13
    assert list(study(data=data, observe={"prevalence": {"extra_error": False}}).priors) == ["beta"]


def test_a_survey_that_finds_nobody_agrees_with_a_model_that_has_nobody(study, relapse):
    data = drinkfit.synth(relapse, "0:25:1", observe={"former": "R"}, design_effect=2, seed=0)
    assert data["prevalence"][0] == 0
    with_zero, without = (fit(study(data=rows, start=0, observe={"former": "R"})) for rows in (data, data[1:]))
    np.testing.assert_array_less(abs(with_zero.summary["mean"] - without.summary["mean"]) / without.summary["sd"], 0.15)


def test_a_stiff_model_is_fitted():
    model = Model(
        flows=["S -> D: beta*S*(D + E)", "D -> E: 1e4*D", "E -> D: 1e4*E", "E -> S: 1e-4*E"],
        states={"S": 0.98, "D": 0.02, "E": 0},
        parameters={"beta": 0.3},
        observables={"share": "D + E"},
    )
    data = drinkfit.synth(model, "0:25:1", seed=1)
    run = fit(Study(model=model, data=data, observe={"share": "share"}, priors={"beta": "LogNormal(0, 1)"}))
    assert run.summary["lower"][0] < 0.3 < run.summary["upper"][0] < 0.31
    assert run.record["counts"]["failed_solves"] == 0


@pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
def test_failed_solves_are_rejected_counted_and_reported():
    model = Model(equations={"D": "k*D^2"}, states={"D": 1}, parameters={"k": 0.1})
    data = pd.DataFrame({"time": [0, 1], "value": [1, 3]})
    observe = {"prevalence": {"model": "D", "likelihood": "lognormal", "sigma": 3}}
    run = fit(Study(model=model, data=data, observe=observe, priors={"k": "LogNormal(0, 7)"}), draws=200, tune=200)
    failed = run.record["counts"]["failed_solves"]
    assert failed > 0
    assert run.posterior["k"].max() < 1
    assert f"{failed} failed solves" in str(run.diagnostics)


def test_a_prior_that_reaches_a_million_does_no_harm(study):
    run = fit(study(priors={"beta": "Uniform(0, 1e6)"}))
    assert run.summary["mean"][0] == pytest.approx(fit(study()).summary["mean"][0], abs=0.002)
    assert run.diagnostics.converged


def test_a_short_fit_says_that_it_has_not_converged(study):
    with pytest.warns(DrinkfitWarning, match=r"(?s)has not converged.*--draws"):
        assert not fit(study(), draws=20, tune=20).diagnostics.converged


def test_overlapping_windows_are_not_passed_over(study):
    windows = COUNTS.assign(time=["2000-2001", "2001-2002", "2010-2011"])
    assert study(data=windows).series[0].is_correlated
    with pytest.warns(DrinkfitWarning, match="share a survey year"):
        fit(study(data=windows, observe={"prevalence": {"model": "D/N", "likelihood": "binomial"}}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {}}, "nothing is estimated"),
        ({"start": 1}, "before the start"),
        ({"priors": {"bta": "Normal(0, 1)"}}, "Did you mean 'beta'"),
        ({"priors": {"beta": 0.5}}, "under .fixed."),
        ({"priors": {"D": "Beta(1, 1)"}}, "is a state"),
        ({"fixed": {"beta": 1}}, "also under"),
        ({"fixed": {"d0": 2}}, "initial value"),
        ({"observe": {"problem": "D/N"}}, "has no series 'problem'"),
        ({"observe": {"prevalence": "1000*D"}}, "divided by the population"),
        ({"observe": {"prevalence": {"likelihood": "poisson"}}}, "Choose from: binomial"),
        ({"data": COUNTS.assign(group=["a", "b", "a"])}, "several groups"),
        ({"data": "absent.csv"}, "no file"),
        ({"solver": {"rtol": 0}}, "rtol"),
    ],
)
def test_a_bad_study_names_the_cause(study, changes, message):
    with pytest.raises(InputError, match=message):
        fit(study(**changes))
