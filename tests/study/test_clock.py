"""Dates and calendar years against the model's unit of time. All data are synthetic."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit import InputError, Model, Study
from drinkfit.posterior.design import Design

DAYS = np.arange(0, 98, 7)
DATES = pd.Timestamp("2019-12-16") + pd.to_timedelta(DAYS, "D")  # over a new year and a leap day
PRIORS = {"beta": "LogNormal(-1, 1)", "gamma": "LogNormal(-2, 1)"}
COUNTS = {"y": {"model": "I", "likelihood": "poisson"}}


def dated(model, **entries):
    data = pd.DataFrame({"date": DATES, "series": "y", "value": 5 + DAYS})
    return Study(**{"model": model, "data": data, "observe": COUNTS, "priors": PRIORS} | entries)


def in_unit(model, unit):
    return Model(**model.to_dict() | {"time_unit": unit})


def test_dates_give_daily_rates_for_a_model_by_the_day(outbreak):
    data = drinkfit.synth(outbreak, DAYS, observe="y=I", likelihood="poisson", seed=0)
    found = [
        drinkfit.estimate(dated(outbreak, data=table), "mle", starts=3).table["estimate"]
        for table in (data, data.drop(columns="time").assign(date=DATES))
    ]
    np.testing.assert_array_equal(found[1], found[0])
    np.testing.assert_allclose(found[1][:2], [0.4, 0.15], rtol=0.03)


@pytest.mark.parametrize(("unit", "days"), [("Days", 1), ("per week", 7), ("month", 30.4375), ("h", 1 / 24)])
def test_dates_are_counted_in_the_models_unit(outbreak, unit, days):
    study = dated(in_unit(outbreak, unit))
    np.testing.assert_allclose(study.series[0].rows["time"], DAYS / days, rtol=1e-12)
    assert study.clock.label.endswith("s since 2019-12-16")
    assert study.clock.label in " ".join(study.notes)
    assert study.cautions == ()


def test_every_time_in_a_study_may_be_a_date_and_survives_saving(outbreak):
    study = dated(
        outbreak,
        start=datetime.date(2019, 12, 6),
        observe={"y": COUNTS["y"] | {"breaks": ["2020-01-05", 40]}},
        time_varying={"beta": {"steps": [2020], "trend": 1, "until": "2020-03-05"}},
        scenarios={"a": "beta*0.5 from 2020-03-01 to 2020-03-11 over 3; gamma*2 from 100", "b": ["beta=0 from 2021"]},
        projection={"until": 2021},
    )
    for one in (study, Study.from_dict(json.loads(json.dumps(study.to_dict()))), study.replace(name="x")):
        assert (one.start, one.series[0].rows["time"][0], one.projection["until"]) == (0, 10, 392)
        assert one.scenarios == {"a": "beta*0.5 from 86 to 96 over 3; gamma*2 from 100", "b": ["beta=0 from 392"]}
        assert {"break_y_2020_01_05", "break_y_2020_01_15", "beta_step_2020_01_01"} <= {*one.priors}
        assert "step(t - 26.0)" in one.model.to_dict()["define"]["beta_t"]["value"]
        assert one.series[0].prediction == study.series[0].prediction
        assert one.model == study.model


def test_a_day_whose_number_looks_like_a_year_stays_that_day(outbreak):
    study = dated(outbreak, projection={"until": str(datetime.date(2019, 12, 16) + datetime.timedelta(2025))})
    assert study.projection["until"] == study.replace(name="x").projection["until"] == 2025


def test_a_start_may_be_a_decimal_year_with_its_digits_cut(outbreak):
    assert dated(outbreak, start=2019.95616439).series[0].rows["time"][0] == 0


def test_a_group_keeps_the_studys_origin(outbreak):
    data = pd.DataFrame({"date": DATES[:4], "group": ["a", "a", "b", "b"], "series": "y", "value": 5})
    assert dated(outbreak, data=data, groups={}).for_group("b").series[0].rows["time"].tolist() == [14, 21]


def test_identify_sees_dates_as_it_sees_days(outbreak):
    numbered = pd.DataFrame({"time": DAYS, "series": "y", "value": 5 + DAYS})
    results = [drinkfit.identify(study) for study in (dated(outbreak), dated(outbreak, data=numbered))]
    pd.testing.assert_frame_equal(results[0].advice, results[1].advice)


def test_a_model_by_the_year_keeps_to_the_calendar(outbreak):
    study = dated(in_unit(outbreak, "year"), start="2019-01-01", scenarios={"a": "beta*2 from 2020-07-02"})
    assert (study.start, study.scenarios["a"]) == (2019, "beta*2 from 2020.5")
    assert study.series[0].rows["time"][0] == pytest.approx(2019 + 349 / 365)


@pytest.mark.parametrize("unit", ["", "semester"])
def test_dates_for_a_model_without_a_known_unit_draw_a_caution_that_the_study_can_settle(outbreak, unit):
    assert "taken to be per year" in dated(in_unit(outbreak, unit)).cautions[0]
    settled = dated(in_unit(outbreak, unit), time_unit="week")
    assert (settled.cautions, settled.model.time_unit, Design(settled).times[-1]) == ((), "week", 13)


YEARS = pd.DataFrame({"time": range(2000, 2010), "series": "y", "value": 5})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": YEARS}, "are calendar years, but the rates of .* are per day"),
        ({"data": YEARS.assign(time=[f"{year}-{year + 1}" for year in range(2000, 2010)])}, "are calendar years"),
        ({"data": YEARS.drop(columns="time").assign(year=range(10))}, "are years, but"),
        ({"data": YEARS, "model": "sanchez2007", "preset": "daily", "observe": {"y": "D"}}, "are per day"),
        ({"start": -7}, "write a date"),
        ({"start": "2020-01-01"}, r"time 2019-12-16 .* lies before the start, 2020-01-01"),
        ({"start": "2019-02-30"}, "not in the calendar"),
        ({"data": YEARS.assign(time=range(10)), "projection": {"until": "2020-01-01"}}, "a date needs data with dates"),
        ({"time_unit": "dya"}, "not a unit of time"),
    ],
)
def test_times_that_cannot_be_the_models_are_refused(outbreak, changes, message):
    with pytest.raises(InputError, match=message):
        dated(**{"model": outbreak} | changes)


def test_numbers_that_look_like_years_can_be_declared_days(outbreak):
    study = dated(outbreak, data=drinkfit.read_survey(YEARS, time_unit="days"))
    assert (study.start, study.cautions) == (2000, ())


def test_a_preset_by_the_day_is_known_by_its_values():
    model = drinkfit.load_model("sanchez2007", preset="daily")
    study = dated(model, observe={"y": {"model": "D", "likelihood": "normal"}}, priors={"beta": "default"})
    assert (study.model.time_unit, Design(study).times[-1], study.cautions) == ("day", 91, ())


def test_a_study_saved_in_format_2_opens_as_it_was_fitted(outbreak):
    record = dated(in_unit(outbreak, "year")).to_dict() | {"format": 2, "model": outbreak.to_dict()}
    del record["time_unit"], record["data"]["time_unit"]
    study = Study.from_dict(Study.from_dict(record).to_dict())
    assert study.series[0].rows["time"][0] == pytest.approx(2019 + 349 / 365)
    assert "are taken as days" in study.cautions[0]


def test_a_starter_study_of_dates_loads_and_one_of_years_is_refused(tmp_path):
    table = pd.DataFrame({"date": DATES, "cases": 5, "n": 100})
    table.to_csv(data := tmp_path / "survey.csv", index=False)
    for preset, start in (("daily", 0), (None, 2019 + 349 / 365)):
        text = drinkfit.starter_study("sanchez2007", data, preset=preset, folder=tmp_path)
        (tmp_path / "study.toml").write_text(text.replace("# [time_v", "[time_v").replace("# beta = {", "beta = {"))
        assert drinkfit.load_study(tmp_path / "study.toml").start == pytest.approx(start)
    table.assign(date=range(2000, 2014)).to_csv(data, index=False)
    with pytest.raises(InputError, match="calendar years"):
        drinkfit.starter_study("sanchez2007", data, preset="daily")
