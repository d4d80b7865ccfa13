import io
import random

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import drinkfit
from drinkfit import InputError, Model, SolveError
from drinkfit.stochastic.rates import CEILINGS, RATES, rate_kernel
from drinkfit.stochastic.streams import open_stream, uniform

QUEUE = Model(flows=["-> X: a", "X ->: b*X"], states={"X": 0}, parameters={"a": 6, "b": 0.5})
BRANCHING = Model(flows=["-> X: a*X", "X ->: b*X"], states={"X": 2}, parameters={"a": 1, "b": 0.6})


def arrivals(rate):
    return Model(flows=[f"-> X: {rate}"], states={"X": 0}, parameters={"a": 3})


def assert_poisson(counts, mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(0.02, 0.98, 15), mean))
    expected = np.diff([0, *stats.poisson.cdf(edges, mean), 1]) * len(counts)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, counts), minlength=len(expected)), expected).pvalue > 1e-3


def test_the_stream_is_numpys_sfc64():
    key, reference = np.array([1, 2**63 + 5, 99], np.uint64), np.random.SFC64()
    reference.state = {**reference.state, "state": {"state": np.append(key, np.uint64(1))}}
    reference.random_raw(12)

    first = numba.njit(lambda key: uniform(uniform(open_stream(key))[1])[0])
    assert first(key) == np.random.Generator(reference).random(2)[1]


def test_immigration_and_death_is_poisson():
    table = drinkfit.simulate(QUEUE, "0,1,20", method="gillespie", runs=20_000, seed=1)
    for time in (1, 20):
        assert_poisson(table["X"][table["time"] == time], 12 * (1 - np.exp(-time / 2)))


def test_extinction_follows_the_branching_process():
    table = drinkfit.ensemble(BRANCHING, "0:8:2", runs=20_000, seed=1).extinction()
    grown = np.exp(0.4 * table["time"])
    exact = (0.6 * (grown - 1) / (grown - 0.6)) ** 2
    assert (abs(table["probability"] - exact) <= 4 * np.sqrt(exact * (1 - exact) / 20_000)).all()
    interval = stats.binomtest(round(table["probability"][2] * 20_000), 20_000).proportion_ci(method="wilson")
    assert tuple(table.loc[2, ["lower", "upper"]]) == pytest.approx(tuple(interval))


def test_early_extinction_of_drinking_is_one_over_r0_for_each_drinker():
    found = drinkfit.ensemble("sanchez2007", "0,12", values={"d0": 2 / 2500}, runs=4000, seed=1).extinction()
    assert found["probability"].iloc[-1] == pytest.approx((0.2 / 0.65) ** 2, abs=4 * 0.0046)


def test_mass_action_in_shares_approaches_the_equations():
    solved, errors = drinkfit.simulate("adu2017", "0,3").iloc[-1, 1:], []
    for people in (200, 20_000):
        final = drinkfit.ensemble("adu2017", "0,3", population=people, runs=200, seed=1).final[solved.index]
        errors.append(np.sqrt(((final / people - solved) ** 2).mean(axis=None)))
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.2)


def test_a_model_in_shares_is_told_to_give_a_population(relapse):
    with pytest.raises(InputError, match=r"in shares.*--population"):
        drinkfit.ensemble(relapse, "0,1")
    with pytest.warns(drinkfit.DrinkfitWarning, match="S = 118, D = 2, R = 0"):
        paths = drinkfit.ensemble(relapse, "0", population=120, runs=1, observables=True).paths
    assert paths["prevalence"][0] == pytest.approx(2 / 120)


def test_a_short_pulse_is_not_missed():
    table = drinkfit.ensemble(arrivals("1e7*pulse(t, 30, 30.000001)"), "0,30,50", runs=5000, seed=1).paths
    assert not table["X"][table["time"] == 30].any()
    assert_poisson(table["X"][table["time"] == 50], 10)


def test_a_step_in_a_rate_of_leaving():
    model = Model(flows=["X ->: (0.1 + a*step(t - 2.5))*X"], states={"X": 40}, parameters={"a": 0.9})
    final, left = drinkfit.ensemble(model, "0,3", runs=20_000, seed=1).final["X"], np.exp(-0.75)
    assert final.mean() == pytest.approx(40 * left, abs=4 * np.sqrt(40 * left * (1 - left) / 20_000))
    assert final.var() == pytest.approx(40 * left * (1 - left), rel=0.04)


SHAPES = (
    "a*(1 + sin(3*t))*pulse(t, 1, 4) + max(0, cos(2*t)) + 20*exp(-((t - 3)/0.2)^2) + 2^(-t)"
    " + sqrt(t) + abs(t - 2)/(1 + t^2)"
    " + min(t, 1)*expit(t - 4) + log(1 + t) + sqrt((t - a)^2) + (t - 2)^3/50 + 1/(1 + (t - 1)^2)"
)


def test_smooth_rates_are_exact():
    model, times = arrivals(SHAPES), np.linspace(0, 6, 600_001)
    rate = model.function(model.rhs)(times, np.zeros(1), model.vector())[:, 0]
    assert_poisson(drinkfit.ensemble(model, "0,6", runs=20_000, seed=1).final["X"], integrate.trapezoid(rate, times))


def test_a_ceiling_is_never_below_the_rate():
    model, out = arrivals(SHAPES), np.zeros(1)
    kernel = rate_kernel(model.flows, model.state_symbols, model.parameter_symbols).ctypes
    y, p, to = (np.ctypeslib.as_ctypes(array) for array in (np.zeros(1), model.vector(), out))

    def value(task, t, until):
        kernel(task, t, until, y, p, 1.0, to)
        return out[0]

    for t, width in np.random.default_rng(1).uniform([0, -4], [8, 1], (300, 2)):
        highest = max(value(RATES, s, s) for s in np.linspace(t, t + 10**width, 30))
        assert highest <= value(CEILINGS, t, t + 10**width) + 1e-12


def test_runs_stop_after_a_number_of_events():
    found = drinkfit.ensemble(arrivals("a"), events=7, runs=5000, seed=1)
    assert set(found.final["X"]) == set(found.final["events"]) == {7}
    assert stats.kstest(found.final["time"], stats.gamma(7, scale=1 / 3).cdf).pvalue > 1e-3
    both = drinkfit.ensemble(arrivals("a"), "0:9:0.5", events=7, runs=50, seed=1)
    assert both.paths.groupby("run")["time"].max().tolist() == both.final["time"].tolist()
    assert both.bands()["time"].max() <= both.final["time"].min()


@pytest.mark.parametrize("rate", ["a", "a*(2 + sin(t))"])
def test_when_everyone_has_left_the_run_ends_and_holds(rate):
    flows = ["S -> D: S*D/(S + D)", "-> S: 0.1*S*D/(S + D)", f"S ->: {rate}*S", "D ->: a"]
    model = Model(flows=flows, states={"S": 5, "D": 5}, parameters={"a": 3})
    paths = drinkfit.ensemble(model, "0,100,1e9", runs=20, seed=1).paths
    assert len(paths) == 60 and not paths[paths["time"] > 0][["S", "D"]].any(axis=None)
    final = drinkfit.ensemble(model, events=1000, runs=20, seed=1).final
    assert final["events"].max() < 1000 and final["time"].max() < 100


def test_threads_do_not_matter_and_global_generators_are_untouched():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    one, two, other = (
        drinkfit.simulate("sanchez2007", "0:5:1", method="gillespie", runs=40, seed=seed, threads=threads)
        for seed, threads in ((0, 1), (0, 2), (1, 2))
    )
    assert one.equals(two) and not one.equals(other)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_summaries_describe_the_runs():
    found = drinkfit.ensemble(QUEUE, "0,4", runs=500, seed=1)
    x, band, bins = found.final["X"], found.bands(0.8).iloc[-1], found.histogram(5)
    assert [band["lower"], band["mean"], band["upper"]] == pytest.approx([x.quantile(0.1), x.mean(), x.quantile(0.9)])
    assert bins["runs"].tolist() == [x.between(a, b, "left").sum() for a, b in bins[["lower", "upper"]].to_numpy()]
    assert bins["runs"].sum() == 500 and len(bins) <= 5


@pytest.mark.parametrize(
    ("model", "options", "error", "words"),
    [
        (BRANCHING, {"times": "0,1000", "max_events": 10_000}, SolveError, "limit of 10,000 events at t = "),
        (arrivals("a"), {"values": {"a": -1}}, SolveError, "-> X has a negative"),
        (QUEUE, {"runs": 0}, InputError, "runs is 0"),
        (QUEUE, {"runs": 10**6, "times": "0:1000:1"}, InputError, "fewer runs"),
        (QUEUE, {"population": 2.5}, InputError, "population is 2.5"),
        (QUEUE, {"events": 10**9}, InputError, "--max-events"),
        (QUEUE, {"times": None}, InputError, "when a run stops"),
    ],
)
def test_bad_requests_are_refused(model, options, error, words):
    with pytest.raises(error, match=words):
        drinkfit.ensemble(model, **{"times": "0,1", "seed": 1, **options})


def test_an_interrupt_ends_an_endless_run(expect_interrupt):
    drinkfit.ensemble(QUEUE, "0,1")
    with expect_interrupt():
        drinkfit.ensemble(QUEUE, "0,1e13", max_events=10**15)


def test_the_commands(command, tmp_path):
    line = "simulate sanchez2007 --times 0:25:1 --method gillespie --runs 3 --seed 0 --format csv"
    result = command(*line.split())
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table) == ["time", "S", "D", "R", "run"] and len(table) == 78
    assert table["D"].equals(drinkfit.simulate("sanchez2007", "0:25:1", method="gillespie", runs=3, seed=0)["D"])
    line = "ensemble sanchez2007 --table extinction --plot p.png --seed 1 --format csv"
    result = command(*line.split())
    assert result.stdout.startswith("time,probability,lower,upper") and (tmp_path / "p.png").exists()
    result = command("simulate", "sanchez2007", "--runs", 3)
    assert result.returncode == 2 and "gillespie" in result.stderr
