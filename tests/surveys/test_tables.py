import io
import json

import numpy as np
import pandas as pd
import pytest

import drinkfit
from drinkfit import DrinkfitWarning, InputError, Survey

CLEAN = "year,percent,n\n2001,12.5,1200\n2002,0.4,900\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Year;Percent;N\r2001;12,5;1.200\r2002;0,4;900", "utf-8"),
        (
            'Table 1\n\n YEAR , Prevalence ,n,\n2001,12.5%,"1,200",\n,,,\n2002,0.4 %,900,\n2003,NA,\nSource: us\n',
            "utf-8",
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    table = read(text, encoding).table
    assert table[["time", "value", "n"]].to_numpy().tolist() == [[2001, 0.125, 1200], [2002, 0.004, 900]]
    np.testing.assert_allclose(table["se"], np.sqrt([0.125 * 0.875 / 1200, 0.004 * 0.996 / 900]))


def test_a_code_page_is_not_guessed_silently(read):
    with pytest.warns(DrinkfitWarning, match="Windows-1252"):
        assert read("year,series,value\n1,Québec,2\n", "cp1252").table["series"][0] == "Québec"


def test_a_stray_byte_in_utf8_is_refused_at_its_line(read):
    with pytest.raises(InputError, match="line 3: the text is not valid UTF-8"):
        read("year,series,value\n1,QuÃ©bec,2\n2,Québec,2\n", "cp1252")


def test_intervals_windows_and_the_saved_form(read):
    survey = read("period,percent,lower,upper\n2002-2003,20,18.04,21.96\n2015/16,0.5,0.4,0.9\n1999–00,1,1,2\n")
    assert list(survey.table["time"]) == [2002.5, 2015.5, 1999.5]
    assert survey.table.loc[0, ["se", "n_eff"]].tolist() == pytest.approx([0.01, 1600], rel=1e-4)
    assert survey.table["value"][1] == 0.005
    restored = Survey.from_dict(json.loads(json.dumps(survey.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(restored.table, survey.table)


def test_a_data_frame_reads_like_its_file(read):
    table = drinkfit.read_survey(pd.read_csv(io.StringIO(CLEAN)).set_index("year")).table
    pd.testing.assert_frame_equal(table.drop(columns="line"), read(CLEAN).table.drop(columns="line"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "no header"),
        ("time,cases,n\n1,2,10\n2,11,10\n", "line 3: cases is 11"),
        ("time,cases,n\n1,x,10\n", "line 2, column 'cases'"),
        ("time,cases,n\n,1,10\n", "not a time"),
        ("time,cases,n\n#DIV/0!,1,10\n", "not a time"),
        ("time,cases\n1,2\n", "needs n"),
        ("time,prevalence\n1,12\n", 'scale = "percent"'),
        ("time,percent\n1,12,5\n", "more cells"),
        ("time,percent,lower,upper\n1,12,0.1,0.2\n", "outside its interval"),
        ("time,percent,lower,upper\n1,12,14,10\n", "lower is above"),
        ("time;value\n1;1,234\n", "two ways"),
        ("time,value\n1,inf\n", "not a number"),
        ("time,value,Value\n1,2,3\n", "two columns"),
        ("time,value\n" + "1,2\n" * 200_001, "more than 200,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_table_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("design_effect", [1, 2.5])
def test_synthetic_surveys_have_the_stated_variance(relapse, design_effect):
    table = drinkfit.synth(relapse, np.full(20_000, 10.0), start=0, n=500, design_effect=design_effect, seed=0)
    found, share = drinkfit.read_survey(table).table, table["true_share"][0]
    assert share == pytest.approx(drinkfit.simulate(relapse, [0, 10])["D"][1])
    assert found["value"].mean() == pytest.approx(share, abs=1e-3)
    assert found["value"].var() == pytest.approx(design_effect * share * (1 - share) / 500, rel=0.04)
    np.testing.assert_allclose(found["n_eff"], 500 / design_effect)
    assert table.attrs["truth"]["parameters"]["beta"] == 0.65
