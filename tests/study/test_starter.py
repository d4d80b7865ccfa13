"""What `starter_study` assumes for surveys over calendar years. All data are synthetic."""

import pandas as pd
import pytest

import drinkfit
from drinkfit.model.model import BUILTIN_MODELS

SURVEY = pd.DataFrame({"year": range(2005, 2015), "percent": [20.1, 21.3, 20.6, 19.2, 19.9] * 2, "se": 0.6})


@pytest.fixture
def start(tmp_path):
    def load(model, data=SURVEY, **options):
        data.to_csv(survey := tmp_path / "survey.csv", index=False)
        (tmp_path / "study.toml").write_text(drinkfit.starter_study(model, survey, folder=tmp_path, **options))
        return drinkfit.load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize("name", BUILTIN_MODELS)
def test_a_built_in_model_gets_people_and_drift(start, name):
    study = start(name)
    assert (study.notes, study.model.time_unit, study.model.parameters["mu"]) == ((), "year", 0.015)
    assert "drift_prevalence" in study.priors
    people = drinkfit.simulate(study.model, "0,10")[list(study.model.states)].sum(axis=1)
    assert people[1] / people[0] == pytest.approx(1, abs=0.05)


def test_entry_follows_the_users_population_and_deaths(start):
    assert start("bhunu2012", values={"N0": 4e6, "mu": 0.025}).model.parameters["Lambda"] == 1e5
    assert start("bhunu2012", values={"Lambda": 0.02}).model.parameters["Lambda"] == 0.02


def test_the_models_own_values_are_kept_on_request_and_off_the_calendar(start):
    model = drinkfit.load_model("sanchez2007")
    for study in (start("sanchez2007", published=True), start("sanchez2007", SURVEY.assign(year=range(10)))):
        assert (study.model.parameters, study.series[0].drift) == (model.parameters, 0)
        assert all(study.priors[name] == prior for name, prior in model.priors.items())


def test_only_the_first_wave_shapes_the_priors(start):
    later = SURVEY.assign(percent=[20.1, *range(40, 49)])
    assert start("uptake").table.equals(start("uptake", later).table)


def test_a_flow_that_a_preset_leaves_out_is_not_estimated(start):
    study = start("uptake", preset="spontaneous")
    assert {"alpha", "beta", "kappa"} & study.priors.keys() == {"alpha"}


def test_small_counts_keep_their_exact_likelihood(start):
    counts = pd.DataFrame({"year": range(2005, 2015), "cases": [0, 2, 1, 3, 0] * 2, "n": 200})
    assert start("uptake", counts).series[0].likelihood.name == "binomial"
    assert start("uptake", counts.assign(cases=counts["cases"] + 40)).series[0].drift != 0


def test_init_overwrites_on_request_but_never_its_data(tmp_path, command):
    SURVEY.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "study.toml").write_text("old")
    line = "init", "uptake", "survey.csv", "--overwrite", "--output"
    assert (command(*line, "study.toml").returncode, command(*line, "survey.csv").returncode) == (0, 2)
    assert len(drinkfit.load_study(tmp_path / "study.toml").series[0].rows) == 10
