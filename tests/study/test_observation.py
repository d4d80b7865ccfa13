"""Observation models, time-varying rates and groups: against SciPy and the PyMC model, and on synthetic data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, special, stats

import drinkfit
from drinkfit import InputError, Study
from drinkfit.posterior.density import Density
from drinkfit.posterior.design import Design
from drinkfit.posterior.predictive import predict

SIS = drinkfit.Model(
    flows=["S -> D: beta*S*D", "D -> S: phi*D"],
    states={"S": "1 - d0", "D": "d0"},
    parameters={"beta": 0.5, "phi": 0.2, "d0": 0.05},
    drinkers=["D"],
)
PRIORS = {"beta": "LogNormal(log(0.4), 0.5)", "phi": "LogNormal(log(0.2), 0.5)", "d0": "Beta(2, 20)"}
WINDOWS = ["2000-2001", "2001-2002", "2002-2004", "2006"]


@pytest.fixture(scope="module")
def rich():
    """Every feature at once. One wave of group b lacks a category."""
    rows = []
    for group, shift in (("a", 0), ("b", 0.02)):
        for place, period in enumerate(WINDOWS):
            common = {"period": period, "group": group}
            rows.append(common | {"series": "any", "prevalence": 0.1 + 0.03 * place + shift, "se": 0.01})
            rows.append(common | {"series": "units", "value": 3 + place})
        for year in (2001, 2005):
            counts = {"never": 70, "now": 20, "former": 10}
            rows += [{"period": year, "group": group, "series": k, "cases": v, "n": 100} for k, v in counts.items()]
    joint = {"likelihood": "dirichlet_multinomial"}
    study = Study(
        model="sanchez2007",
        data=pd.DataFrame(rows[:-1]),
        observe={
            "any": {"model": "D/N", "drift": True, "breaks": [2002], "sensitivity": "Beta(16, 4)", "specificity": 0.99},
            "units": {"model": "D/50", "likelihood": "lognormal"},
            "never": {"model": "S/N", **joint},
            "now": {"model": "D/N", "breaks": [2003], **joint},
            "former": {"model": "R/N", **joint},
        },
        priors={**PRIORS, "r0": "Beta(2, 10)"},
        time_varying={"phi": {"steps": [2003], "trend": 1}},
        groups={"pooled": ["beta", "d0"], "separate": ["r0", "extra_error_any"]},
        solver={"rtol": 1e-11},
    )
    return Design(study)


def typical_draws(design, count):
    space = design.space
    centre = space.unconstrain(np.median(space.draw_prior(400, np.random.default_rng(0)), axis=0))
    return space.constrain(centre + np.random.default_rng(1).normal(0, 0.2, (count, space.size)))


def differences(function, point, step=1e-5):
    return np.array([function(point + e) - function(point - e) for e in step * np.eye(len(point))]) / (2 * step)


def test_the_compiled_density_equals_the_pymc_model(rich):
    space = rich.space
    model = pm.model.transform.conditioning.remove_value_transforms(drinkfit.pymc_model(rich.study))
    inputs = [model.rvs_to_values[variable] for variable in model.free_RVs]
    reference = pytensor.function(inputs, model.logp(), mode=pytensor.compile.mode.Mode("py", None))

    def named(point):
        found, offsets = space.variables(space.constrain(point)), space.variables(point)
        return [offsets[v.name[:-7]] if v.name.endswith("_offset") else found[v.name] for v in model.free_RVs]

    gaps = []
    for point in space.unconstrain(typical_draws(rich, 4)):
        stretch = np.linalg.slogdet(differences(lambda u: np.hstack(named(u)), point))[1]
        gaps.append(Density(rich)(point)[0] - stretch - reference(*named(point)))
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-5)


def test_centring_changes_neither_the_posterior_nor_the_gradient(rich):
    plain, values, found = Density(rich), typical_draws(rich, 2), []
    for centring in ([[0.3, 1], [-1, 2]], 0):
        density = plain.centred(centring)
        space = density.design.space
        for point in space.unconstrain(values):
            found.append(density(point)[0] - np.linalg.slogdet(differences(space.constrain, point))[1])
        slopes = differences(lambda u, density=density: density(u)[0], point)
        np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(found[:2], found[2:], atol=1e-5)


def test_joint_likelihoods_equal_scipys(rich):
    values = typical_draws(rich, 2)
    found, named = predict(rich, values, np.random.default_rng(0)), rich.space.variables(values[0])
    rows = rich.rows.assign(mean=found.means[0], unit=rich.units)
    own = rows.query("series == 'any' and group == 'a'")
    shared = 0.99 * np.array([[0, 0.5, 0, 0], [0.5, 0, 6**-0.5, 0], [0, 6**-0.5, 0, 0], [0, 0, 0, 0]]) + np.eye(4)
    years = [[0, 1], [1, 2], [2, 3, 4], [6]]
    walk = np.array([[np.minimum.outer(a, b).mean() for b in years] for a in years])
    slope = 1 / (own["value"] * (1 - own["value"])).to_numpy()
    se = np.sqrt(0.01**2 + own["rounding"].to_numpy() ** 2 / 12) * slope
    covariance = shared * (np.outer(se, se) + named["extra_error_any"][0] ** 2) + named["drift_any"] ** 2 * walk
    miss = special.logit(own["value"].to_numpy()) - special.logit(own["mean"].to_numpy())
    without = stats.multivariate_normal(cov=covariance[1:, 1:]).logpdf(miss[1:])
    given_others = stats.multivariate_normal(cov=covariance).logpdf(miss) - without + np.log(slope[0])
    assert found.log_likelihood[0, own["unit"].iloc[0]] == pytest.approx(given_others)

    for group, counts in (("a", [70, 20, 10]), ("b", [70, 20, 10])):
        wave = rows.query("time == 2005 and group == @group")
        shares = wave["mean"] / wave["mean"].sum() if group == "a" else [*wave["mean"], 1 - wave["mean"].sum()]
        expected = stats.dirichlet_multinomial(named["concentration"] * np.array(shares), 100).logpmf(counts)
        assert found.log_likelihood[0, wave["unit"].iloc[0]] == pytest.approx(expected)
    compiled = [Density(rich, prior=0, stretch=0, likelihood=power) for power in (1, 0)]
    alone = [compiled[0](point)[0] - compiled[1](point)[0] for point in rich.space.unconstrain(values)]
    assert np.diff(alone) == pytest.approx(np.diff(found.total))


def test_misreporting_and_breaks_act_on_the_prediction(rich):
    local = rich.space.local(typical_draws(rich, 1))[:, 0]
    named, times = dict(zip(rich.space.names, local[0], strict=True)), np.array([2001.0, 2002.0])
    truth, measured = (rich.curves(local, times, true=true)[0, :, 0] for true in (True, False))
    reported = named["sensitivity_any"] * truth + 0.01 * (1 - truth)
    np.testing.assert_allclose(
        special.logit(measured) - special.logit(reported), [0, named["break_any_2002"]], atol=1e-9
    )


def test_a_study_survives_saving_and_splits_by_group(rich):
    again = Study.from_dict(rich.study.to_dict())
    assert again.to_dict() == rich.study.to_dict()
    assert again.model == rich.study.model
    assert "beta_group_sd" not in again.for_group("A").priors


def test_a_trend_is_a_spline_with_the_increments_as_slopes():
    data = pd.DataFrame({"time": [0, 10], "percent": 10})
    study = Study(model=SIS, data=data, observe={"prevalence": "D"}, priors={}, time_varying={"beta": {"trend": 2}})
    slopes = [1, -2, 0.5]
    model = study.model.with_values({"beta_trend_sd": 0.3} | {f"beta_trend_{k}": z for k, z in enumerate(slopes)})
    for time in (0, 3, 7.5, 14):
        area = integrate.quad(lambda t: np.interp(t, [0, 5, 10], slopes), 0, min(time, 10))[0]
        assert drinkfit.r0(model, time=time) == pytest.approx(2.5 * np.exp(0.3 * area / 5))


def survey_of(shares, rng, n=20_000, **labels):
    return pd.DataFrame({"time": 2000 + np.arange(len(shares)), "cases": rng.binomial(n, shares), "n": n, **labels})


def assert_recovered(run, name, truth, sd):
    row = run.summary.set_index("parameter").loc[name]
    assert run.diagnostics.converged
    assert abs(row["mean"] - truth) < 3 * row["sd"] < 3 * sd


def test_a_known_break_and_step_are_recovered(tmp_path):
    def slope(t, d):
        return 0.5 * (0.6 if t >= 12 else 1) * (1 - d) * d - 0.2 * d

    times = np.arange(25)
    true = integrate.solve_ivp(slope, (0, 24), [0.05], t_eval=times, max_step=0.01).y[0]
    data = survey_of(special.expit(special.logit(true) + 0.3 * (times >= 19)), np.random.default_rng(0))
    observe = {"prevalence": {"model": "D", "breaks": [2019]}}
    study = Study(model=SIS, data=data, observe=observe, priors=PRIORS, time_varying={"beta": {"steps": [2012]}})
    run = drinkfit.fit(study, tmp_path / "run", seed=0, progress=False)
    assert_recovered(run, "break_prevalence_2019", 0.3, 0.03)
    assert_recovered(run, "beta_step_2012", np.log(0.6), 0.05)
    np.testing.assert_allclose(run.r0_curve([2005, 2015])["median"], [2.5, 1.5], rtol=0.1)
    assert len(pd.read_csv(tmp_path / "run" / "r0_curve.csv")) == 41


def test_a_known_spread_between_groups_is_recovered(tmp_path):
    rng = np.random.default_rng(0)
    betas = 0.5 * np.exp(0.25 * rng.standard_normal(16))
    paths = [drinkfit.simulate(SIS, "0:14", values={"beta": beta})["D"] for beta in betas]
    data = pd.concat(survey_of(path, rng, 2000, group=f"g{k}") for k, path in enumerate(paths))
    study = Study(model=SIS, data=data, observe={"prevalence": "D"}, priors=PRIORS, groups={"pooled": ["beta"]})
    drinkfit.fit(study, tmp_path / "run", seed=0, report=False, progress=False)
    run = drinkfit.load_run(tmp_path / "run")
    assert_recovered(run, "beta_group_sd", 0.25, 0.08)
    np.testing.assert_allclose(run.posterior["beta"].mean(("chain", "draw")), betas, rtol=0.06)
    one = run.for_group("g3")
    assert list(one.summary["parameter"]) == ["phi", "d0", "beta", "R0"]
    np.testing.assert_allclose(one.fitted()["mean"], run.fitted().query("group == 'g3'")["mean"])
    assert drinkfit.probabilities(run, group="g3")["probability"][0] == 1
    with pytest.raises(InputError, match="--group"):
        drinkfit.probabilities(run)
    assert len(drinkfit.plot_fit(run).axes) == 16


def test_overlapping_windows_hold_no_more_than_their_years():
    """Taken as independent, two-year windows count each person twice."""
    years = 0.3 + 0.01 * np.random.default_rng(0).standard_normal(21)
    yearly = pd.DataFrame({"period": range(2000, 2021), "prevalence": years, "se": 0.01})
    periods = [f"{year}-{year + 1}" for year in range(2000, 2020)]
    windows = pd.DataFrame({"period": periods, "prevalence": (years[1:] + years[:-1]) / 2, "se": 0.01 / 2**0.5})

    def information(data, **options):
        observe = {"prevalence": {"model": "D", "extra_error": False, **options}}
        study = Study(
            model=SIS, data=data, observe=observe, priors={"d0": "Uniform(0, 1)"}, fixed={"beta": 0, "phi": 0}
        )
        return Density(Design(study), stretch=0).curvature(special.logit([0.3]))[0, 0]

    assert information(windows) / information(yearly) == pytest.approx(1, abs=0.06)
    assert information(windows, overlap=False) / information(yearly) == pytest.approx(40 / 21, abs=0.02)


THREE = pd.DataFrame({"time": [0, 0, 5, 5], "series": ["a", "b"] * 2, "percent": [40, 60, 30, 70], "n": 500})
JOINT = {"likelihood": "dirichlet_multinomial"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observe": {"a": {"model": "D", **JOINT}, "b": {"model": "D", **JOINT}}}, "add up to 0.1 at the start"),
        (
            {"observe": {"a": {"model": "D", **JOINT}, "b": {"model": "S", **JOINT}}, "data": THREE.assign(percent=60)},
            "not exclusive",
        ),
        ({"observe": {"a": {"model": "D", **JOINT}}, "data": THREE.drop(columns="n")}, "need n, se or an interval"),
        ({"observe": {"a": {"model": "D", "breaks": [9]}}}, "needs observations before it and from it on"),
        ({"observe": {"a": {"model": "D", "sensitivity": 80}}}, "between 0 and 1"),
        ({"observe": {"a": {"model": "D", "sensitivity": True}}}, "a prior such as"),
        ({"time_varying": {"d0": {"trend": True}}}, "not a rate of the equations"),
        ({"time_varying": {"beta": {"steps": [0]}}}, "only change after the start"),
        ({"time_varying": {"beta": {}}}, "say how it varies"),
        ({"groups": {}}, "the data have no groups"),
        ({"groups": {"only": ["men"]}, "data": THREE.assign(sex="Male")}, "no group 'men'"),
        ({"groups": {"pooled": ["mu"]}, "data": THREE.assign(sex="Male")}, "'mu' is not estimated"),
    ],
)
def test_a_fault_in_a_richer_study_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        Study(**{"model": SIS, "data": THREE, "observe": {"a": "D"}, "priors": PRIORS} | changes)


def test_a_starter_study_loads_as_written(tmp_path, command):
    rows = [f'{2000 + year};"{sex} ""x""";{10 + year},5' for year in range(4) for sex in "FM"]
    (tmp_path / "my data.csv").write_text("\n".join(["Wave;Sex;Percent", *rows]))
    line = "init", "sanchez2007", "my data.csv", "--column", "time=Wave", "--set", "N0=1", "--output", "a/study.toml"
    assert command(*line).returncode == 0
    study = drinkfit.load_study(tmp_path / "a" / "study.toml")
    assert (study.groups.names, study.groups.separate) == (('F "x"', 'M "x"'), ("beta", "d0", "r0"))
    assert (study.start, study.model.parameters["N0"], study.series[0].y[0]) == (2000, 1, 0.105)
    assert "already exists" in command(*line).stderr
