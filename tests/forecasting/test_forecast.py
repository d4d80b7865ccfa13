"""Forecasts and mixtures, mostly of a straight line with normal errors, whose forecasts have closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.forecasting.baselines import BASELINES, crps
from drinkfit.forecasting.level import filter_level
from drinkfit.forecasting.record import mixed
from drinkfit.surveys.distributions import LIKELIHOODS

LINE = Model(equations={"x": "b + 1e-9*c"}, states={"x": "a"}, parameters={"a": 10, "b": 1, "c": 1})
TIMES = np.arange(12.0)
VALUES = 10 + 0.5 * TIMES + np.random.default_rng(0).normal(0, 1, 12)
WIDE = {"a": "Normal(10, 5, lower=0)", "b": "Normal(0, 2)"}
QUICK = {"sampler": "nutpie", "tune": 150, "draws": 300, "seed": 0}
Z90 = stats.norm.ppf(0.95)


def line(values=VALUES, priors=WIDE, times=None, entries=None, **observe):
    data = pd.DataFrame({"time": np.arange(len(values)) if times is None else times, "series": "y", "value": values})
    entry = {"model": "x", "likelihood": "normal", "sigma": 1} | observe
    return Study(**{"model": LINE, "data": data, "observe": {"y": entry}, "priors": priors} | (entries or {}))


def conditional(times, windows=None, past=12):
    """Return the mean and deviation of a line with drift 0.7, given VALUES with unit errors. `windows` average it."""
    X = np.column_stack([np.ones(len(times)), times])
    latent = X @ np.diag([25, 4]) @ X.T + 0.49 * np.minimum.outer(times, times)
    latent = latent if windows is None else windows @ latent @ windows.T
    gain = np.linalg.solve(latent[:past, :past] + np.eye(past), latent[:past]).T
    return 10 + gain @ (VALUES[:past] - 10), np.sqrt(np.diag(latent - gain @ latent[:past]))


def assert_normal(median, lower, upper, mean, sd, z=Z90):
    np.testing.assert_array_less(abs(median - mean), 0.1 * sd)
    np.testing.assert_allclose(upper - lower, 2 * z * sd, rtol=0.07)


@pytest.fixture(scope="module")
def run():
    return drinkfit.fit(line(drift=0.7), seed=1, progress=False)


def test_a_forecast_and_its_fan_are_a_gaussian_processs(run):
    result, (mean, sd) = drinkfit.forecast(run, until=15), conditional(np.arange(16.0))
    table, fan = result.table, result.fan.query("level == 0.8")
    assert list(table["time"]) == [12, 13, 14, 15]
    assert_normal(table["median"], table["lower"], table["upper"], mean[12:], np.hypot(sd[12:], 1))
    assert_normal(table["underlying"], table["underlying_lower"], table["underlying_upper"], mean[12:], sd[12:])
    assert_normal(fan["median"], fan["lower"], fan["upper"], mean, sd, stats.norm.ppf(0.9))
    assert drinkfit.forecast(run, until=15).table.equals(table)
    assert len(drinkfit.plot_forecast(result).axes) == 1


def test_windows_go_on_as_windows():
    study = line(times=[f"{2000 + 2 * k}-{2001 + 2 * k}" for k in range(12)], drift=0.7)
    table = drinkfit.forecast(study, horizon=2, draws=2000, seed=0).table
    mean, sd = conditional(np.arange(28.0), np.kron(np.eye(14), [0.5, 0.5]))
    assert list(table["period"]) == ["2024-2025", "2026-2027"]
    assert_normal(table["underlying"], table["underlying_lower"], table["underlying_upper"], mean[12:], sd[12:])


def test_dates_go_on_as_dates():
    days = pd.date_range("2019-12-02", periods=12, freq="7D").strftime("%Y-%m-%d")
    study = line(times=days, entries={"time_unit": "week"}, drift=0.7)
    table, (mean, sd) = (
        drinkfit.forecast(study, until="2020-03-02", draws=2000, seed=0).table,
        conditional(np.arange(14.0)),
    )
    assert list(table["period"]) == ["2020-02-24", "2020-03-02"]
    assert_normal(table["median"], table["lower"], table["upper"], mean[12:], np.hypot(sd[12:], 1))


def test_a_projection_with_drift_agrees_and_keeps_its_differences(run):
    options = {"scenarios": "flat: b=0 from 11", "until": 15, "prevalence": "x", "points": 16, "draws": 4000}
    moved, bare = drinkfit.project(run, drift=True, **options), drinkfit.project(run, **options)
    curve, (mean, sd) = moved.curves.query("scenario == 'baseline'"), conditional(np.arange(16.0))
    assert_normal(curve["median"], curve["lower"], curve["upper"], mean, sd, stats.norm.ppf(0.975))
    np.testing.assert_allclose(moved.table["averted"], bare.table["averted"])
    assert any("--drift" in note for note in bare.notes)
    with pytest.raises(InputError, match="No series with drift measures 2"):
        drinkfit.project(run, drift=True, prevalence="2*x")
    with pytest.raises(InputError, match="Only a run"):
        drinkfit.project(LINE, drift=True, prevalence="x")


def test_groups_keep_their_own_drift_and_a_break_is_left_out_of_the_underlying_value():
    jump = np.where(TIMES >= 6, 1.5, 1)
    values = {"up": (10 + 4 * (TIMES > 8)) * jump, "down": (10 - 4 * (TIMES > 8)) * jump}
    data = pd.concat(pd.DataFrame({"time": TIMES, "series": "y", "group": k, "value": v}) for k, v in values.items())
    entries = {"data": data, "groups": {}, "fixed": {"b": 0}}
    study = line(priors={"a": WIDE["a"]}, entries=entries, sigma=0.01, drift=0.7, breaks={"6": "log(1.5)"})
    result = drinkfit.forecast([study, "level"], horizon=1, **QUICK)
    assert list(result.table["group"]) == ["up", "down"]
    assert "leave out breaks" in drinkfit.plot_forecast(result).axes[0].get_title("left")
    np.testing.assert_allclose(result.table["median"], [21, 9], rtol=0.03)
    np.testing.assert_allclose(result.table["underlying"], [16, 4], rtol=0.03)  # 10, and a drift of 6 either way


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_every_likelihood_forecasts_on_the_scale_of_its_data(name):
    is_share = "value" not in LIKELIHOODS[name].kinds
    columns, truth = ({"cases": 300, "n": 1000}, 0.3) if is_share else ({"value": 300 + np.arange(8) % 2}, 300)
    data = pd.DataFrame({"time": range(8), "series": "y", **columns})
    observe = {"y": {"model": "x/1000" if is_share else "x", "likelihood": name}}
    study = Study(model=LINE, data=data, observe=observe, priors={"a": "Normal(300, 30, lower=0)"}, fixed={"b": 0})
    result = drinkfit.forecast(study, horizon=1, **QUICK)
    (row,) = result.table.itertuples()
    assert row.lower < row.underlying_lower < truth * 1.002 < row.underlying_upper < row.upper
    assert row.median == pytest.approx(truth, rel=0.02)
    assert any("no drift" in note for note in result.notes)


def test_totals_with_exposure_bounds_and_outside_estimates_are_forecast_as_plain_counts():
    counts = ["3", "<3", "4", "<3", "5", "<3", "3", "<3"]
    data = pd.DataFrame({"time": range(1, 9), "series": "y", "value": counts, "n": [1000] * 7 + [2000]})
    observe = {"model": "x/1000", "period": 1, "exposure": True, "censored": True, "likelihood": "poisson"}
    entries = {"start": 0, "fixed": {"b": 0}, "evidence": {"a": {"value": 2, "se": 0.001}}}
    study = Study(model=LINE, data=data, observe={"y": observe}, priors={"a": "Normal(2, 1, lower=0)"}, **entries)
    (row,) = drinkfit.forecast(study, horizon=1, level=0.7, **QUICK | {"draws": 1000}).table.itertuples()
    assert (row.time, row.underlying) == (9, pytest.approx(4, rel=0.01))
    assert (row.lower, row.median, row.upper) == tuple(stats.poisson.ppf([0.15, 0.5, 0.85], 4))
    scored = drinkfit.backtest([study, "level"], first=7, **QUICK).forecasts
    assert set(scored["series"]) == {"y"}
    assert list(scored["lower"][:3]) == list(scored["value"][:3]) == [2] * 3  # whatever is below 3 counts as 2


def test_a_backtest_forecasts_from_the_past_alone():
    result = drinkfit.backtest(line(drift=0.7), first=9, horizon=2, draws=2000, seed=0)
    forecasts = result.forecasts.query("method == 'model'")
    assert forecasts[["origin", "time"]].to_numpy().tolist() == [[8, 9], [8, 10], [9, 10], [9, 11], [10, 11]]
    for row in forecasts.itertuples():
        mean, sd = (x[int(row.time)] for x in conditional(TIMES, past=int(row.origin) + 1))
        assert_normal(row.median, row.lower, row.upper, mean, np.hypot(sd, 1))
    assert list(result.table["method"]) == ["model", *BASELINES]
    assert len(drinkfit.plot_backtest(result).axes) == 1


def test_weights_follow_the_record_and_never_see_a_held_out_wave():
    def members(values):
        flat = line(values, {"a": WIDE["a"]}, entries={"fixed": {"b": 0}})
        return {"line": line(values), "flat": flat, "level": "level"}

    rising = VALUES[:8] + 2 * TIMES[:8]
    result = drinkfit.backtest(members(rising), first=4, **QUICK)
    other = drinkfit.backtest(members(np.append(rising[:6], [50, 5])), first=4, **QUICK)
    assert result.weights.query("origin <= 5").equals(other.weights.query("origin <= 5"))
    assert not np.allclose(result.weights.query("origin == 6")["weight"], other.weights.query("origin == 6")["weight"])
    limits = ["median", "lower", "upper"]
    assert result.forecasts.query("origin <= 5")[limits].equals(other.forecasts.query("origin <= 5")[limits])
    assert list(result.table["method"]) == ["mixture", "line", "flat", "level", *BASELINES]

    weights = drinkfit.forecast(members(rising), **QUICK).weights.set_index("member")
    assert weights["weight"]["line"] > 0.7
    np.testing.assert_allclose(weights["weight"], weights["crps"] ** -2 / (weights["crps"] ** -2).sum())


def test_a_mixture_has_the_quantiles_of_its_weighted_members():
    normal = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)
    found = mixed([normal, np.empty(0), 3 + 2 * normal[1::3]], np.array([0.15, 0.4, 0.45]))
    for x in (-1, 0.5, 2, 6):
        assert np.mean(found < x) == pytest.approx(stats.norm.cdf(x) / 4 + 3 * stats.norm.cdf(x, 3, 2) / 4, abs=0.002)


def test_the_filter_is_honest_for_its_own_process_and_beats_the_last_value():
    rng, known = np.random.default_rng(0), np.arange(16) < 15
    rows = drinkfit.read_survey(pd.DataFrame({"time": range(16), "value": 1.0})).table
    inside, ours, theirs = [], [], []
    for _ in range(150):
        levels = rng.normal(0, 0.4, 16).cumsum() - 20
        values = levels + rng.normal(0, 1, 16)
        surveys, truths = (x[:, -1] for x in filter_level(rows.assign(value=values), known, [], rng))
        inside.append([abs(np.mean(x < y[-1]) - 0.5) < 0.45 for x, y in ((surveys, values), (truths, levels))])
        ours.append(crps(surveys, values[-1]))
        theirs.append(crps(BASELINES["last value"](np.arange(15.0), values[:15], 15), values[-1]))
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.07)
    assert np.mean(ours) < 0.93 * np.mean(theirs)


@pytest.mark.parametrize(
    "columns", [{"cases": [0, 0, 1, 0, 0], "n": 50}, {"value": [0, 3, 0, 1, 0]}, {"value": 0}, {"percent": [100] * 5}]
)
def test_the_filter_stays_in_range_at_an_edge(columns):
    rows = drinkfit.read_survey(pd.DataFrame({"time": range(5), **columns})).table
    surveys = filter_level(rows, np.arange(5) < 4, [], np.random.default_rng(0))[0][:, -1]
    assert 0 <= surveys.min() <= surveys.max() <= (np.inf if "value" in columns else 1)


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        (lambda: "level", {}, "at least one study"),
        (lambda: [line(), line(VALUES + 1)], {}, "different rows"),
        (lambda: [line(), line(VALUES[:9])], {}, "different rows"),
        (lambda: [line(), 3], {}, "no study"),
        (line, {"until": 5}, "data end at 11"),
        (line, {"until": "soon"}, "not a time"),
        (line, {"until": 1e12}, "1 to 200 waves"),
        (line, {"until": 20, "horizon": 2}, "not both"),
        (line, {"horizon": 0}, "1 to 200 waves"),
        (line, {"every": -1}, "above 0"),
        (line, {"level": 90}, "between 0 and 1"),
        (lambda: line(VALUES[:1]), {}, "--every"),
    ],
)
def test_what_cannot_be_forecast_is_refused_before_any_fit(members, options, message):
    with pytest.raises(InputError, match=message):
        drinkfit.forecast(members(), **options)
