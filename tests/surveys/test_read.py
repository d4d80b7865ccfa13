import json
import math

import numpy as np
import pandas as pd
import pytest

from drinkfit.base.errors import InputError
from drinkfit.surveys.read import read_survey
from drinkfit.surveys.survey import COLUMNS, Survey

NAN = math.nan
MIXED = """period,series,cases,n,percent,lower,upper,value
2010,a,50,200,,,,
2002-2003,b,,,20,18.04,21.96,
2010,a,,80,0,,,
2005,c,,,,,,-3.5
"""


def test_rows_of_every_kind_keep_their_order(read):
    table = read(MIXED).table
    assert list(table) == list(COLUMNS)
    assert list(table["kind"]) == ["count", "estimate", "estimate", "value"]
    expected = [
        [2010, 0.25, math.sqrt(0.25 * 0.75 / 200), 200, 2010, 2010, 50, 200, NAN, NAN, 2],
        [2002.5, 0.2, 0.01, 1600, 2002, 2003, NAN, NAN, 0.1804, 0.2196, 3],
        [2010, 0, 0, 80, 2010, 2010, NAN, 80, NAN, NAN, 4],
        [2005, -3.5, NAN, NAN, 2005, 2005, NAN, NAN, NAN, NAN, 5],
    ]
    np.testing.assert_allclose(table.drop(columns=["series", "group", "kind", "rounding"]), expected, rtol=1e-4)


def test_the_saved_form_is_lossless_and_defaults_what_it_lacks(read):
    survey = read(MIXED)
    restored = Survey.from_dict(json.loads(json.dumps(survey.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(restored.table, survey.table, check_exact=True)
    assert (restored.source, restored.notes, restored.reading) == (survey.source, survey.notes, survey.reading)
    row = Survey.from_dict({"rows": [{"time": 3, "value": 0.5, "cases": 1, "n": 2}]}).table.iloc[0]
    assert row[["series", "group", "first", "last", "kind", "line"]].tolist() == ["prevalence", "", 3, 3, "count", 0]


def test_a_survey_passes_through_but_takes_no_options(read):
    survey = read(MIXED)
    assert read_survey(survey) is survey
    with pytest.raises(InputError, match="read already"):
        read_survey(survey, scale="percent")


@pytest.mark.parametrize(
    ("cell", "time"),
    [("2015-16", 2015.5), ("2015/16", 2015.5), ("2001 to 2005", 2003), ("2004-07-02", 2004.5), ("2004/7/2", 2004.5)],
)
def test_windows_and_dates(read, cell, time):
    assert read(f"period,value\n{cell},1\n").table["time"][0] == time


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Year,Per cent,Lower 95% CI,Upper 95% CI\n1,20,18.04,21.96", {}),
        ("year,percent,lower 90% CI,upper 90% CI\n1,20,18.3551,21.6449", {"level": 0.9}),
        ("year,Prevalence (%),SE (%)\n1,20,1", {}),
        ("year,prevalence,se\n1,20%,1", {}),
        ("year,prevalence,se\n1,20,1", {"scale": "percent"}),
        ("year,percent,n\n1,20,1 600", {}),
        ("year,cases,n,percent\n1,320,1600,20", {}),
        ("year,cases,n,percent\n1,500,1600,20", {}),
        ("sep=;\nyear;prevalence;se\n1;0,2;0,01\nTotal;0,2;", {}),
        ("wave,value,se\n1,0.2,0.01", {"columns": {"time": "Wave", "prevalence": "value"}}),
    ],
)
def test_ways_to_state_one_estimate(read, text, options):
    np.testing.assert_allclose(read(text, **options).table[["value", "se", "n_eff"]], [[0.2, 0.01, 1600]], rtol=1e-4)


def test_notes_say_what_was_left_out_merged_or_dependent(read):
    survey = read(
        "period,sex,percent,by\n2002-2003,Men,1,x\n2003-2004,men,2,x\n2004-2005,Men,..,x\n2012: phones added\n"
    )
    assert survey.notes == (
        "Columns not used: by.",
        "Spellings of a group were merged: 'men' is 'Men'.",
        "Left out as notes: line 5.",
        "Left out as having no value: line 4.",
        "Windows share a survey year, so they are not independent, in: prevalence. A fit allows for their correlation.",
    )
    assert read("period,sex,percent\n2002-2003,Men,1\n2003-2004,Women,2\n").notes == ()


def test_a_doubtful_decimal_mark_is_noted_or_settled(read):
    text = 'time,value\n1,"1,234"\n'
    assert "'1,234' on line 2 was read as 1234" in read(text).notes[0]
    assert read(text, decimal=",").table["value"][0] == 1.234


def test_a_data_frame_may_mix_numbers_dates_and_text():
    frame = pd.DataFrame({"date": pd.to_datetime(["2004-07-02", "2005-01-01"]), "percent": [12.5, "7,5"]})
    assert read_survey(frame, decimal=",").table[["time", "value"]].to_numpy().tolist() == [
        [2004.5, 0.125],
        [2005, 0.075],
    ]
    with pytest.raises(InputError, match="the DataFrame, row 2, column 'percent'"):
        read_survey(frame)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Numerator,n\n1,11,10", "survey.csv, line 2, column 'Numerator': cases is 11, more than n = 10"),
        ("time,cases,n,percent,se\n1,-1,10,5,1", "line 2: cases is -1"),
        ("time,cases,n\n1,1.5,10", "must be whole"),
        ("time,percent\n1,-2", "column 'percent': the share lies outside"),
        ("time,prevalence,se\n1,0.2,3", "column 'se': this is out of range"),
        ("time,prevalence\n1,2%\n2,0.5", "line 3, column 'prevalence': this has no % sign"),
        ("time,prevalence,percent\n1,0.2,30", "disagrees"),
        ("time,value,percent\n1,2,3", "both a value and a share"),
        ("time,value,lower,upper\n1,9,2,3", "outside its interval"),
        ("time,percent,lower\n1,9,2", "needs both"),
        ("time,percent,n\n1,12\n", "line 2: the row has fewer cells"),
        ('time,value,by\n1,2,"x\n2,3,y\n', "line 2: a quote is never closed"),
        ("time;value\n1;1,5\n2;2.5", "line 3, column 'value'.*one mark throughout"),
        ("time,value\n2001-03,1", "a month or a window"),
        ("time,value\n2015-02-30,1", "not in the calendar"),
        ("time,value\n01/02/2015,1", "not a time"),
        ("date,value\n45000,1", "day number"),
        ("time,percent\n1,12.3 (0.4)", "does not say what its second number is"),
        ("time,percent\n1,12k", "not a number"),
        ("time,percent,95% CI\n1,12,wide", "column '95% CI': 'wide' is not an interval"),
        ("time,percent\n1,12 (90% CI 11-13)", r"level = 0\.90"),
        ("time,percent,90% CI\n1,12,11-13", r"level = 0\.90"),
        ("time,percent\n1,12 (13-14)", "outside its interval"),
        ("time,percent,lower 90,upper 90\n1,2,1,3", r"level = 0\.90"),
        ("time,value" + ",x" * 500, "more than 500 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_at_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "pct"}, "scale must be"),
        ({"level": 95}, "level must"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": 1252}, "encoding must"),
        ({"columns": []}, "columns must"),
        ({"columns": {"tme": "x"}}, "Did you mean 'time'"),
        ({"columns": {"time": "perid"}}, "no column 'perid'. Did you mean 'period'"),
        ({"columns": {"cases": "n", "n": "N"}}, "two roles"),
        ({"columns": {"time": ["period", "n"]}}, "several headers for time"),
        ({"filters": {"series": []}}, "filters must"),
        ({"filters": {"perid": 2010}}, "no column 'perid' to filter. Did you mean 'period'"),
        ({"filters": {"period": 2011}}, "column 'period': no row has '2011'"),
        ({"filters": {"series": "d"}}, "no series 'd'. Choose from: a, b, c"),
        ({"filters": {"period": 2005, "n": 80}}, "Loosen the filters"),
        ({"sheet": 1.5}, "sheet must"),
        ({"sheet": 1}, "has no sheets"),
        ({"time": "soon"}, "'soon' is not a time"),
        ({"time": 2010}, "states its times"),
        ({"window": True}, "window must"),
        ({"window": 3}, "line 3, column 'period': '2002-2003' is not a single year"),
        ({"design_effect": NAN}, "design_effect must"),
        ({"across": "time"}, "across must"),
        ({"across": "group"}, "Leave out the option across"),
    ],
)
def test_a_bad_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(MIXED, **options)
