"""PEtab problems to study files, and studies to problems that petab lints and gives the same log-likelihood."""

import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
from petab_problems import FULL, full_log_likelihood, write

import drinkfit
from drinkfit import InputError, Model, Study

MODEL = Model(
    flows=["S -> D: β*price*S*D", "D -> S: phi*D"],
    states={"S": "1 - d0", "D": "d0"},
    parameters={"β": 0.5, "phi": 0.2, "d0": 0.1, "size": 1},
    inputs={"price": {"times": [2000, 2010], "values": [1, 1.5]}},
    drinkers=["D"],
    people="S + D",
)
ROWS = [
    {"time": time, "series": series, "group": group, "value": scale * (0.15 + (time - 2000) / 30), **more}
    for series, scale, more in (("heavy use", 1, {"se": 0.02}), ("D", 2, {}), ("cases", 100, {"n": 120}))
    for group in ("NA", "men, 18+")
    for time in (2001, 2004, 2009)
]
ENTRIES = {
    "model": MODEL,
    "data": drinkfit.Survey.from_rows(ROWS, "rows", ()),
    "start": 2000,
    "observe": {
        "heavy use": {"model": "D", "likelihood": "log_laplace", "b": "HalfNormal(0.3)", "breaks": {"2003": 0.2}},
        "D": {"model": "size*max(D, 0.2)^2/(-S + 2) + price", "likelihood": "normal", "sigma": "0.1 + prediction/2"},
        "cases": {"model": "D", "likelihood": "lognormal", "sigma": 0.3, "exposure": True},
    },
    "priors": {"β": "LogNormal(-1, 0.5)", "phi": "LogUniform(0.01, 1)", "d0": "Uniform(0, 0.5)"},
    "log_scale": ["β", "phi"],
    "time_varying": {"phi": {"steps": [2005]}},
    "fixed": {"phi_step_2005": -0.4},
    "groups": {"separate": ["d0"], "fixed": {"size": {"NA": 3}}},
    "evidence": {"1/phi": {"value": 4, "se": 1}},
}


def linted(path):
    problem = petab.Problem.from_yaml(path)
    assert not petab.lint_problem(problem)
    return problem


def test_a_problem_becomes_a_study_and_a_problem_again(tmp_path):
    drinkfit.convert(write(tmp_path, **FULL), tmp_path / "out" / "study.toml")
    first, study = (drinkfit.load_study(tmp_path / name) for name in ("problem.yaml", "out/study.toml"))
    assert (study.model, study.priors, study.log_scale) == (first.model, first.priors, first.log_scale)
    assert drinkfit.loglik(study).log_likelihood == pytest.approx(full_log_likelihood(), abs=1e-7)
    drinkfit.convert(tmp_path / "out" / "study.toml", tmp_path / "again.yaml")
    assert np.isinf(linted(tmp_path / "again.yaml").measurement_df["time"]).sum() == 2
    assert drinkfit.loglik(tmp_path / "again.yaml").log_likelihood == pytest.approx(full_log_likelihood(), abs=1e-7)
    again = drinkfit.load_study(tmp_path / "again.yaml")
    for name, prior in first.priors.items():
        np.testing.assert_allclose(again.priors[name].quantile([0.1, 0.9]), prior.quantile([0.1, 0.9]))


def test_any_measurements_survive_as_a_survey(tmp_path):
    names, values = ("total", "se", "percent", "n", "year", "lower"), (-999, 1e-12, 0, 99, 1e15, 0.123456789012345678)
    observables = "observableId|observableFormula|noiseFormula" + "".join(f"\n{x}|A|noiseParameter1_{x}" for x in names)
    measurements = "observableId|simulationConditionId|time|measurement|noiseParameters" + "".join(
        f"\n{name}|{condition}|{time}|{value}|{1 + place * 500}"
        for name in names
        for condition in ("All", "male")
        for place, (time, value) in enumerate(zip((1e-7, 2001.03, 2001.03, 20010304, 0, 1800), values, strict=True))
    )
    path = write(
        tmp_path, conditions="conditionId|dose\nAll|1\nmale|2", observables=observables, measurements=measurements
    )
    with pytest.warns(drinkfit.DrinkfitWarning, match="-999"):
        study = drinkfit.load_study(drinkfit.convert(path, tmp_path / "study.toml").path)
    assert [series.name for series in study.series] == list(names)
    assert all(series.y.tolist() == [*values, *values] for series in study.series)


def test_a_study_keeps_its_log_likelihood(tmp_path):
    study = Study(**ENTRIES)
    notes = drinkfit.convert(study, tmp_path / "p.yaml").notes
    problem, again = linted(tmp_path / "p.yaml"), drinkfit.load_study(tmp_path / "p.yaml")
    ours = drinkfit.loglik(study, {"b_heavy_use": 0.2, "d0[NA]": 0.3})
    theirs = drinkfit.loglik(again, {"b_heavy_use": 0.2, "d0_NA": 0.3})
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-6)
    assert (again.model.drinkers, again.log_scale) == (("D",), ("beta", "phi"))
    assert problem.parameter_df["objectivePriorType"]["beta"] == "parameterScaleNormal"
    assert "count from 2000" in notes[1]

    # petab's own likelihood of drinkfit's predictions, where the noise needs no states
    kept = (ours.rows["series"] != "D").to_numpy()
    measured = problem.measurement_df[kept]
    simulated = measured.rename(columns={"measurement": "simulation"}).assign(simulation=ours.rows["prediction"][kept])
    problem.parameter_df.loc["b_heavy_use", "nominalValue"] = 0.2
    found = petab.calculate_llh(measured, simulated, problem.observable_df, problem.parameter_df)
    assert found == pytest.approx(ours.rows["log_likelihood"][kept].sum())


def test_an_estimated_rate_may_differ_before_the_start(tmp_path):
    model = Model(flows=["S -> D: a*S", "D -> S: b*D"], states={"S": 2, "D": "b"}, parameters={"a": 0.8, "b": 0.6})
    data = pd.DataFrame({"time": [0, 1], "series": "S", "value": [1.0, 1.2]})
    observe = {"S": {"model": "S", "likelihood": "normal", "sigma": 0.1}}
    priors, before = {"a": "Exponential(2)", "b": "Uniform(0, 2)"}, {"values": {"a": 0.1}, "reset": ["D"]}
    study = Study(model=model, data=data, observe=observe, priors=priors, equilibrate=before)
    conditions = linted(drinkfit.convert(study, tmp_path / "p.yaml").path).condition_df
    assert conditions.fillna("").to_dict("list") == {"a": ["0.1", "a_after"], "D": ["", "b"]}
    with pytest.raises(InputError, match="needs a as a formula"):
        drinkfit.convert(study.replace(equilibrate={"values": {"a": "a/2"}}), tmp_path / "q.yaml")


def test_all_that_petab_lacks_is_named_and_nothing_is_written(tmp_path):
    observe = {
        "heavy use": {"model": "D", "likelihood": "normal", "drift": True},
        "D": {"model": "floor(D)", "likelihood": "normal", "period": 1},
        "cases": {"model": "D", "likelihood": "gamma"},
    }
    changes = {"observe": observe, "constraints": ["β > phi"], "groups": {"pooled": ["β"]}, "equilibrate": {}}
    study = Study(**ENTRIES | changes | {"priors": ENTRIES["priors"] | {"d0": "Beta(2, 5)"}})
    with pytest.raises(InputError) as caught:
        drinkfit.convert(study, tmp_path / "p.yaml")
    for words in (
        "drifts",
        "over a period",
        "likelihood gamma",
        "Beta prior",
        "constraint",
        "pooling",
        "floor",
        "time still",
    ):
        assert words in str(caught.value)
    assert not list(tmp_path.iterdir())


def test_no_file_beside_the_target_is_replaced_unasked(tmp_path):
    (tmp_path / "study_data.csv").write_text("mine")
    with pytest.raises(InputError, match=r"study_data\.csv already exists"):
        drinkfit.convert(write(tmp_path), tmp_path / "study.toml")
    assert not list(tmp_path.glob("*.toml"))
    drinkfit.convert(tmp_path / "problem.yaml", tmp_path / "study.toml", overwrite=True)
    assert (tmp_path / "study_data.csv").read_text().startswith("time,series,value\n0.0,seen,2.7")
