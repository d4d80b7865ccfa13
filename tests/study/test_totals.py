"""Totals, exposure, rates, bounds and errors that vary: how they are read, and what they recover."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict

SIR = Model(
    flows=["S -> D: beta*S*D/N", "D -> R: gamma*D"],
    states={"S": "N - 20", "D": 20, "R": 0},
    parameters={"N": 20_000, "beta": 0.4, "gamma": 0.15},
    drinkers=["D"],
    time_unit="day",
)
PRIORS = {"beta": "LogNormal(interval=(0.1, 1))", "gamma": "LogNormal(interval=(0.03, 0.5))"}
TIMES = np.arange(5.0, 75, 5)
NEW = {"flow": "S -> D", "period": 5, "likelihood": "poisson"}


def solution(beta, gamma):
    def slopes(_, y):
        return [-beta * y[0] * y[1] / 20_000, beta * y[0] * y[1] / 20_000 - gamma * y[1]]

    return integrate.solve_ivp(slopes, (0, 80), [19_980, 20], "DOP853", rtol=1e-11, atol=1e-9, dense_output=True).sol


def study_of(entry, time=TIMES, **columns):
    entries = {key: columns.pop(key) for key in ("start", "model") if key in columns}
    data = pd.DataFrame({"time": time, "series": "y", **(columns or {"value": 3})})
    return Study(**{"model": SIR} | entries, data=data, observe={"y": entry}, priors=PRIORS)


def means(study):
    return Design(study).means(np.array([[0.4, 0.15]]), rtol=1e-10)[0]


# For each kind: its entry, what `synth` needs for it, and SciPy's log-likelihood given the solution and the data.
KINDS = {
    "total": (
        NEW,
        {"observe": "y=S -> D", "period": 5, "likelihood": "poisson"},
        lambda y, data: stats.poisson.logpmf(data["value"], y(TIMES - 5)[0] - y(TIMES)[0]),
    ),
    "exposure": (
        {"model": "0.02*D/N", "exposure": True},
        {"observe": "y=0.02*D/N", "exposure": 50_000, "likelihood": "poisson"},
        lambda y, data: stats.poisson.logpmf(data["value"], data["n"] * 0.02 * y(TIMES)[1] / 20_000),
    ),
    "censored": (
        {"model": "0.01*D", "censored": True, "likelihood": "poisson"},
        {"observe": "y=0.01*D", "censor": "<8", "likelihood": "poisson"},
        lambda y, data: np.where(
            data["value"] == "<8",
            stats.poisson.logcdf(7, 0.01 * y(TIMES)[1]),
            stats.poisson.logpmf(pd.to_numeric(data["value"], errors="coerce"), 0.01 * y(TIMES)[1]),
        ),
    ),
    "rate with a varying error": (
        NEW | {"per": 1e5, "likelihood": "normal", "sigma": "20 + 0.05*prediction"},
        {"observe": "y=S -> D", "period": 5, "per": 1e5, "likelihood": "normal(sigma=20 + 0.05*prediction)"},
        lambda y, data: stats.norm.logpdf(data["value"], m := 5 * (y(TIMES - 5)[0] - y(TIMES)[0]), 20 + 0.05 * m),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_recovers_the_truth_at_scipys_optimum(kind):
    entry, options, log_likelihood = KINDS[kind]
    data = drinkfit.synth(SIR, TIMES, start=0, seed=1, **options)
    study = Study(model=SIR, data=data, start=0, observe={"y": entry}, priors=PRIORS)
    found = drinkfit.estimate(study, "mle", starts=3)
    table = found.table.set_index("parameter").loc[["beta", "gamma"]]
    assert (abs(table["estimate"] - [0.4, 0.15]) < 3 * table["se"]).all()
    assert (table["se"] < 0.1 * table["estimate"]).all()
    best = optimize.minimize(lambda x: -log_likelihood(solution(*x), data).sum(), [0.4, 0.15], method="Nelder-Mead")
    np.testing.assert_allclose(table["estimate"], best.x, atol=2e-4)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert study.cautions == ()


@pytest.mark.parametrize(("dated", "before"), [("end", 5), ("middle", 2.5), ("start", 0)])
def test_the_start_moves_back_to_where_the_first_total_begins(dated, before):
    study, s = study_of(NEW | {"dated": dated}), solution(0.4, 0.15)
    assert study.start == 5 - before
    np.testing.assert_allclose(means(study), s(TIMES - 5)[0] - s(TIMES)[0], rtol=1e-6)
    curve = Design(study).curves(np.array([[0.4, 0.15]]), np.array([study.start, 10]))[0, :, 0]
    assert np.isnan(curve[0]) == (before > 0)
    assert curve[1] == pytest.approx(means(study)[1], rel=1e-4)


def test_dates_and_windows_of_years():
    dated = study_of(NEW, ["2021-03-06", "2021-03-11"])
    assert dated.clock.label == Study.from_dict(dated.to_dict()).clock.label == "days since 2021-03-01"
    s, yearly = solution(0.4, 0.15), Model(**SIR.to_dict() | {"time_unit": "year"})
    np.testing.assert_allclose(means(dated), -np.diff(s([0, 5, 10])[0]), rtol=1e-6)
    for windows, years in (("sum", 1), ("mean", [3, 2])):
        study = study_of(NEW | {"period": 1, "windows": windows}, ["2001-2003", "2004-2005"], model=yearly)
        np.testing.assert_allclose(means(study), -np.diff(s([0, 3, 5])[0]) / years, rtol=1e-6)
    with pytest.raises(InputError, match='windows = "sum"'):
        study_of(NEW | {"period": 1}, ["2001-2003"], model=yearly)


def test_a_flow_is_for_each_person_in_shares_and_under_an_exposure():
    total = means(study_of(NEW))
    np.testing.assert_allclose(means(study_of({"flow": "S -> D", "period": 5}, cases=3, n=50)), total / 20_000, 1e-6)
    np.testing.assert_allclose(means(study_of(NEW | {"exposure": True}, cases=3, n=50)), total / 400, 1e-6)


def test_replicates_are_censored_like_the_data_and_printed_zeros_are_not_hidden():
    entry = {"model": "20*beta*gamma", "likelihood": "poisson", "censored": True}
    design = Design(study_of(entry, [0, 1, 2], value=["<4", "0", "6"]))
    found = predict(design, np.tile([0.5, 0.3], (500, 1)), np.random.default_rng(0))
    assert found.log_likelihood[0, 0] == pytest.approx(np.log(stats.poisson.pmf([1, 2, 3], 3).sum()))
    assert set(found.replicates.ravel()) & {0, 1, 2, 3} == {0, 3}
    other = predict(design.with_data(np.array([6.0, 3, 0])), np.array([[0.5, 0.3]]), np.random.default_rng(0))
    np.testing.assert_allclose(other.log_likelihood[0], found.log_likelihood[0, [2, 0, 1]])


def test_a_total_tells_apart_what_a_level_cannot():
    data = pd.DataFrame({"time": [*TIMES, *TIMES], "series": ["y"] * 14 + ["new"] * 14, "value": 3})
    seen = {"model": "k*gamma*D", "period": 5, "likelihood": "poisson"}
    study = Study(model=SIR, data=data, observe={"y": seen, "new": NEW}, priors=PRIORS | {"k": "Beta(2, 2)"})
    assert drinkfit.identify(study).table["identifiable"].all()
    twice = study.replace(
        observe={"y": seen | {"model": "k*j*gamma*D"}}, priors=study.entries()["priors"] | {"j": "Beta(2, 2)"}
    )
    assert drinkfit.identify(twice).combinations == ("k*j",)


@pytest.mark.parametrize(
    ("entry", "columns", "caution"),
    [
        (NEW | {"period": 10}, {}, "they share events"),
        ({"model": "5*gamma*D", "likelihood": "poisson"}, {}, 'write flow = "D -> R"'),
        ({"model": "D", "likelihood": "poisson"}, {"value": ["<5", *"6" * 13]}, "censored = true"),
        ({"model": "D", "likelihood": "poisson"}, {"value": 3, "n": 9}, "exposure = true"),
    ],
)
def test_cautions(entry, columns, caution):
    assert [caution in text for text in study_of(entry, **columns).cautions] == [True]


@pytest.mark.parametrize(
    ("entry", "columns", "message"),
    [
        ({"flow": "S -> D", "likelihood": "poisson"}, {}, "over how long"),
        (NEW | {"flow": "S -> R"}, {}, "no such flow"),
        (NEW | {"flow": "beta*S"}, {}, "by its ends"),
        (NEW | {"model": "D"}, {}, "either flow or model"),
        (NEW | {"period": -1}, {}, "positive length"),
        (NEW | {"dated": "mid"}, {}, "middle"),
        (NEW | {"period": 0, "dated": "end"}, {}, "applies to totals"),
        (NEW, {"start": 1}, "counts from 0"),
        (NEW | {"exposure": True}, {}, "population at risk"),
        (NEW | {"per": 1e5}, {}, "exposure = true instead"),
        (NEW | {"censored": "yes"}, {}, "true or false"),
        (NEW | {"censored": True}, {"value": ["<0", *"6" * 13]}, "possible count"),
        (NEW | {"censored": True, "likelihood": "gamma"}, {"value": ["<5", *"6" * 13]}, "cannot take bounds"),
        (NEW | {"censored": True, "likelihood": "normal", "drift": True}, {"value": ["<5", *"6" * 13]}, "correlated"),
        (NEW | {"likelihood": "normal", "sigma": "prediction", "drift": True}, {}, "depends on the prediction"),
        (NEW | {"likelihood": "normal", "sigma": "0.1*D"}, {}, "called prediction"),
        (NEW | {"likelihood": "binomial", "sensitivity": 0.8}, {"cases": 1, "n": 9}, "a total over a period"),
    ],
)
def test_refusals(entry, columns, message):
    with pytest.raises(InputError, match=message):
        study_of(entry, **columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": "y=S -> D"}, "over how long"),
        ({"exposure": 100}, "counts of events"),
        ({"per": 100}, "Rates are measurements"),
        ({"censor": "5"}, "not a bound"),
        ({"period": 9, "start": 0}, "before the start"),
        ({"likelihood": "normal(sigma=prediction - 1)"}, "not positive"),
    ],
)
def test_synth_refuses(options, message):
    with pytest.raises(InputError, match=message):
        drinkfit.synth(SIR, TIMES, **{"observe": "y=D/N"} | options)


def test_calibration_and_a_backtest_take_totals_with_bounds():
    entry = {"model": "0.01*gamma*D", "period": 5, "likelihood": "poisson", "censored": True}
    data = drinkfit.synth(SIR, TIMES, observe="y=0.01*gamma*D", period=5, likelihood="poisson", censor="<5", seed=1)
    priors = {"beta": "LogNormal(interval=(0.3, 0.5))"}
    evidence = {"R0": {"value": 2.7, "lower": 2, "upper": 3.6}}
    study = Study(model=SIR, data=data, observe={"y": entry}, priors=priors, evidence=evidence)
    assert drinkfit.calibrate(study, simulations=40, draws=150, tune=150, chains=1, sampler="nutpie", seed=1).passed
    forecasts = drinkfit.backtest(study, first=12, horizon=1, draws=150, sampler="nutpie", seed=1).forecasts
    own = forecasts[forecasts["method"] == "model"]
    assert own["time"].tolist() == [65, 70]  # the outside estimate is no wave
    assert own["value"].between(own["lower"], own["upper"]).all()
