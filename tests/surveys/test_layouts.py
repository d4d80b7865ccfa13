"""Tables laid out as agencies publish them. All numbers are invented."""

import math
import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from drinkfit import InputError, read_survey
from drinkfit.cli import app
from drinkfit.cli.surveys import ReadingFlags

BY_SEX = [[2018, "Men", 0.3, 0.28, 0.32], [2018, "Women", 0.2, 0.185, 0.215]]
CUBE = """Id,DateCode,Measurement,Units,Value,Survey Indicator,Sex
1,2012,95% Upper Confidence Limit,Percent Of Adults,22.4,Abstains,Male
2,2012,Mean,Units of alcohol,11.5,Weekly units,Male
3,2012,95% Lower Confidence Limit,Percent Of Adults,19.6,Abstains,Male
4,2012,Percent,Percent Of Adults,21,Abstains,Male
5,2012,95% Lower Confidence Limit,Units of alcohol,10.5,Weekly units,Male
6,2012,95% Upper Confidence Limit,Units of alcohol,12.5,Weekly units,Male
7,2012,95% Lower Confidence Limit,Percent Of Adults,30.1,Abstains,Female
8,2012,Rank,Place,3,Abstains,Male
"""
PLACES = "Year,Region,Country,Sex,Percent\n2016,North,A,F,1\n2016,North,A,M,2\n2016,North,B,F,3\n2016,South,C,F,4\n"


def pick(survey, *names):
    return survey.table[list(names)].to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Year,Sex,Percent (95% CI)\n2018,Men,30 [28-32]\n2018,Women,20.0* (18.5–21.5)",
        'Year;Sex;%\n2018;Men;"30 (28; 32)"\n2018;Women;20,0 (18,5-21,5)',
        'Year,Sex,Estimate (%),95% CI\n2018,Men,30,(28 - 32)\n2018,Women,20,"18.5, 21.5"',
        "Year,Men,Women\n2018,30% (95% CI: 28 to 32),20% (18.5-21.5)",
        "Year,Men %,Men 95% CI (Lower),Men 95% CI (Upper),Women %,Women LCL,Women UCL\n2018,30,28,32,20,18.5,21.5",
        "year,pct_Men,lower_Men,upper_Men,pct_Women,lower_Women,upper_Women\n2018,30,28,32,20,18.5,21.5",
        "Year,Men (%),Men CI,Women (%),Women CI\nyear,%,range,%,range\n2018,30,28-32,20,18.5-21.5",
        "Year,Men,Lower,Upper,Women,Lower,Upper\n2018,30%,28,32,20%,18.5,21.5",
        ",Men,,,Women,,\nYear,Percent,Lower,Upper,Percent,Lower,Upper\n2018,30,28,32,20,18.5,21.5",
        "Year,Men,,,Women,,\n,%,LL,UL,%,LL,UL\n2018,30,28,32,20,18.5,21.5",
        "Year,Percent,,95% CI,\n,Men,Women,Men,Women\n2018,30,20,28-32,18.5-21.5",
        "Sex,2018,,,2019,,\n,%,Low,High,%,Low,High\nMen,30,28,32,:,:,:\nWomen,20,18.5,21.5,[x],,",
        "Drinkers in 2018 (percentages)\nNOTE: 95% limits, revised 2020\nSex,Estimate,LL,UL\nMen,30,28,32\n"
        "Women,20,18.5,21.5\nSource: invented",
        "Sex,Statistic,2018\nMen,Percent,30\nMen,Lower,28\nMen,Upper,32\nWomen,Percent,20\nWomen,95% CI,18.5-21.5",
        "REF_DATE,Sex,UOM,Characteristics,VECTOR,VALUE\n"
        '2018,Men,Percent,Percent,v1,30\n2018,Men,Percent,"Low 95% confidence interval, percent",v2,28\n'
        '2018,Men,Percent,"High 95% confidence interval, percent",v3,32\n2018,Women,Percent,Percent,v4,20\n'
        '2018,Women,Percent,"Low 95% confidence interval, percent",v5,18.5\n'
        '2018,Women,Percent,"High 95% confidence interval, percent",v6,21.5',
    ],
    ids=range(15),
)
def test_one_table_in_many_layouts(read, text):
    survey = read(text)
    assert pick(survey, "time", "group", "value", "lower", "upper") == BY_SEX
    assert set(survey.table["series"]) == {"prevalence"}


def test_a_long_cube_is_joined_and_its_units_give_the_scale(read):
    survey = read(CUBE)
    assert pick(survey, "series", "group", "kind", "value", "lower", "upper", "line") == [
        ["Weekly units", "Male", "value", 11.5, 10.5, 12.5, 3],
        ["Abstains", "Male", "estimate", 0.21, 0.196, 0.224, 5],
    ]
    assert "Scale: percents, by the unit 'Percent Of Adults'." in survey.reading
    assert "Left out as having no estimate: line 8." in survey.notes
    assert "Left out as the unknown statistic 'Rank': line 9." in survey.notes
    with pytest.raises(InputError, match=r"line 10, column 'Measurement': this and line 5 give the same estimate"):
        read(CUBE + "9,2012,Percent,Percent Of Adults,22,Abstains,Male")
    with pytest.raises(InputError, match=r"line 2.*level = 0\.90"):
        read(CUBE.replace("95%", "90%"))


def test_a_cube_is_joined_across_spellings_and_a_bad_first_value_is_named(read):
    assert pick(read(CUBE.replace("21,Abstains,Male", "21,Abstains,MALE")), "lower")[1] == [0.196]
    with pytest.raises(InputError, match="line 2, column 'Value': 'about 22' is not a number"):
        read(CUBE.replace("22.4", "about 22"))


def test_a_packed_first_column_with_countries_across_and_flags(read):
    survey = read("unit,sex,time\\geo\tBE \tSE \tEST\nPC,F,2014\t7.5 u\t0.4 \t: \nPC,M,2014\t: c\t1 \t<0.1\n")
    assert pick(survey, "time", "group", "value") == [
        [2014, "F / BE", 0.075],
        [2014, "F / SE", 0.004],
        [2014, "M / SE", 0.01],
    ]
    assert survey.notes == (
        "Cells left out as having no value: lines 2-3.",
        "Cells left out as giving only a bound, such as <1: line 3.",
        "Kept, but flagged 'u' under 'BE': line 2.",
    )


def test_years_and_windows_across_columns(read):
    survey = read("Last updated,2021\n\nCountry,2015-16,2017/18\nA,1%,2%\nTotal,3%,4%\n")
    assert pick(survey, "first", "last", "group") == [
        [first, first + 1, group] for group in ("A", "Total") for first in (2015, 2017)
    ]


def test_a_period_from_the_title_is_noted_and_can_be_replaced(read):
    text = "Averages of the 2018 and 2019 surveys\nOrder,State,18-25 Estimate,26+ Estimate\n1,A,9.5%,5.25%\n"
    survey = read(text)
    assert pick(survey, "first", "last", "group") == [[2018, 2019, "A / 18-25"], [2018, 2019, "A / 26+"]]
    assert "The period 2018-2019 was taken from the title" in " ".join(survey.notes)
    assert pick(read(text, time=2020, across="series"), "time", "series")[0] == [2020, "18-25"]
    with pytest.raises(InputError, match="--time 2018-2019"):
        read(text.replace("2018", "2009"))


def test_a_sample_size_is_not_the_base(read):
    survey = read(
        "Year,LocationDesc,Data_Value_Unit,Data_Value,Low_Confidence_Limit,High_Confidence_Limit,Sample_Size\n"
        "2018,Median,%,20,,,51\n2018,A,%,20,18.04,21.96,320\n"
    )
    np.testing.assert_allclose(survey.table[["n", "n_eff"]], [[np.nan, np.nan], [np.nan, 1600]], rtol=1e-4)
    assert "'Sample_Size' was not taken for n" in " ".join(survey.notes)


def test_small_numbers_are_percents_only_where_something_says_so(read):
    assert pick(read("year,percent\n2001,0.4\n2002,0.9"), "value") == [[0.004], [0.009]]
    with pytest.raises(InputError, match=r"nothing gives the scale.*--scale percent.*--scale proportion"):
        read("year,estimate\n2001,0.4\n2002,0.9")
    assert pick(read("year,estimate\n2001,0.4", scale="proportion"), "value") == [[0.4]]


def test_a_value_is_a_share_where_its_unit_says_so(read):
    text = "year,value,unit\n2001,12,%\n2001,480,Number"
    assert pick(read(text), "series", "kind", "value") == [["prevalence", "estimate", 0.12], ["Number", "value", 480]]
    assert pick(read(text, columns={"value": "value"}), "value") == [[12], [480]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Year,Binge,Heavy\n2001,14,5\n2002,15,", [["Binge", "", 0.14], ["Heavy", "", 0.05], ["Binge", "", 0.15]]),
        (
            "Year,Pop.A,Rates.Use.A,Rates.Use.B,Rates.Use.C\n2001,9000,0.1,0.2,0.3",
            [["A", "", 0.1], ["B", "", 0.2], ["C", "", 0.3]],
        ),
        ("Wave,Percent\n2001,1\n2002,2", [["prevalence", "", 0.01], ["prevalence", "", 0.02]]),
        ("Who's it,2001\nx,1%\ny,2%", [["prevalence", "x", 0.01], ["prevalence", "y", 0.02]]),
    ],
)
def test_the_cure_in_a_message_works_as_an_option_and_as_flags(read, tmp_path, text, expected):
    with pytest.raises(InputError) as error:
        read(text)
    option, flags = re.search(r'(\w+ = (?:\{.*?\}|".*?")) \((--.*?)\)', str(error.value)).groups()
    survey = read(text, **tomllib.loads(option))
    assert pick(survey, "series", "group", "value") == expected
    result = CliRunner().invoke(app, ["data", str(tmp_path / "survey.csv"), "--format", "csv", *shlex.split(flags)])
    assert [line.split(",")[1:4] for line in result.stdout.splitlines()[1:]] == [list(map(str, e)) for e in expected]
    assert result.stderr.splitlines() == [*survey.reading, *survey.notes]


def test_flags_become_only_the_options_that_were_given():
    assert ReadingFlags(column=None, level=0.95, scale=None).options() == {}
    assert ReadingFlags(column=["group=A", "group=B"], filter=["Age=>=16"], window=2).options() == {
        "columns": {"group": ["A", "B"]},
        "filters": {"Age": ">=16"},
        "window": 2,
    }
    with pytest.raises(InputError, match="--filter Men: write it with an equals sign"):
        ReadingFlags(filter=["Men"]).options()


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({}, ["A / F", "A / M", "B / F", "C / F"]),
        ({"filters": {"country": "a"}}, ["F", "M"]),
        ({"filters": {"Sex": "F", "Year": 2016, "Country": ["A", "B"]}}, ["A / F", "B / F"]),
        ({"filters": {"group": ["M", "C / F"]}}, ["A / M", "C / F"]),
        ({"columns": {"group": ["Sex", "Country"]}}, ["F / A", "M / A", "F / B", "F / C"]),
    ],
)
def test_groups_are_joined_from_the_columns_that_tell_rows_apart(read, options, groups):
    assert list(read(PLACES, **options).table["group"]) == groups


def test_rows_that_differ_in_an_unknown_column_are_never_merged_silently(read):
    text = "year,mode,percent\n2001,phone,1\n2001,web,2"
    assert re.search("lines 2 and 3 .* differ in 'mode'.*--filter mode=phone", read(text).notes[1])
    with pytest.raises(InputError, match="differ in 'mode'"):
        read(text.replace("percent", "estimate (%)"))


def test_repeated_labels_are_numbered(read):
    text = "Area,2011,2012\nNorth,1%,2%\nRegion 1,3%,*\nSouth,5%,6%\nRegion 1,7%,8%\n"
    assert list(read(text).table["group"].unique()) == ["North", "Region 1 (line 3)", "South", "Region 1 (line 5)"]
    assert pick(read(text, filters={"group": "Region 1 (line 5)"}), "value") == [[0.07], [0.08]]


def test_a_limit_that_could_be_a_category_is_not_guessed(read):
    text = "Year,Abstains,Medium,High\n2001,20,50,30"
    with pytest.raises(InputError, match="not clear which column 'High' belongs to"):
        read(text, scale="percent")
    assert pick(read(text, columns={"percent": ["Abstains", "Medium", "High"]}), "value") == [[0.2], [0.5], [0.3]]


def test_one_base_serves_a_whole_row_and_counts_may_be_wide(read):
    assert pick(read("Year,Low risk (%),High risk (%),Base\n2001,20,5,400"), "series", "n") == [
        ["Low risk", 400],
        ["High risk", 400],
    ]
    survey = read("year,cases_men,n_men,cases_women,n_women\n2001,1,10,4,20")
    assert pick(survey, "group", "kind", "value") == [["men", "count", 0.1], ["women", "count", 0.2]]


def test_a_frame_with_two_levels_of_headers():
    columns = pd.MultiIndex.from_product([["Men", "Women"], ["percent", "lower", "upper"]])
    frame = pd.DataFrame([[30, 28, 32, 20, 18.5, 21.5]], pd.Index([2018], name="year"), columns)
    assert pick(read_survey(frame), "time", "group", "value", "lower", "upper") == BY_SEX


def test_a_window_from_its_first_year_overlaps_the_next(read):
    survey = read("year,percent\n2002,1\n2003,2", window=2)
    assert pick(survey, "time", "first", "last") == [[2002.5, 2002, 2003], [2003.5, 2003, 2004]]
    assert "share a survey year" in survey.notes[0]


def test_a_design_effect_widens_only_errors_that_come_from_n(read):
    survey = read("year,cases,n,percent,se\n1,80,400,,\n2,,400,20,\n3,,400,20,1\n4,,400,0,", design_effect=4)
    assert set(survey.table["kind"]) == {"estimate"}
    np.testing.assert_allclose(survey.table[["se", "n_eff"]], [[0.04, 100], [0.04, 100], [0.01, 1600], [0, 100]])
    assert "3 of 4 rows" in survey.reading[-1]


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("percent", ["12", "30"], 0.01),
        ("percent", ["12", "12.3%"], 0.001),
        ("percent", ["12.0", "0"], 0.001),
        ("percent", ["21.90000", "48.00000"], 0.001),
        ("prevalence", ["0.05", "0.14300000000000002"], 0.001),
        ("prevalence", ["5e-3", "0.1"], 0.001),
        ("prevalence", ["0", "1"], math.nan),
        ("value", ["1.5", "2"], math.nan),
    ],
)
def test_rounding_is_judged_over_the_series(read, header, cells, unit):
    table = read(f"year,{header}\n1,{cells[0]}\n2,{cells[1]}").table
    np.testing.assert_array_equal(table["rounding"], [unit, unit])


def test_rounding_is_each_series_own_and_absent_from_counts(read):
    table = read("year,series,percent,cases,n\n1,a,12,,\n1,b,1.25,,\n1,c,10.0,1,10").table
    np.testing.assert_array_equal(table["rounding"], [0.01, 0.0001, np.nan])
    assert read_survey(pd.DataFrame({"year": [1], "percent": [12.0]})).table["rounding"][0] == 0.01
