"""`tabulate`, on synthetic records: against R's survey package and a textbook formula, and on what real files hold."""

import bz2
import gzip
import lzma
import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import drinkfit
from drinkfit import InputError, tabulate
from drinkfit.surveys.microdata import delimited

pytestmark = pytest.mark.filterwarnings("ignore::drinkfit.DrinkfitWarning")
DESIGN = {"weight": "w", "cluster": "psu", "stratum": "stratum", "by": "sex"}


@pytest.fixture
def people():
    """Two waves with repeating cluster numbers, a lone cluster, clusters without men, zero weights and gaps."""
    i = np.arange(240)
    is_lone = i % 120 < 12
    is_woman = ((i % 5 == 1) & (i // 7 % 3 == 0)) | (i % 5 == 4) | (i % 4 < 2)
    return pd.DataFrame(
        {
            "year": 2010 + 2 * (i // 120),
            "stratum": np.where(is_lone, 6, i % 5),
            "psu": np.where(is_lone, 1, i // 7 % 3),
            "w": np.where(i % 31 == 7, 0, 1 + i * 37 % 11) / 4,
            "units": np.where(i % 17 == 5, np.nan, (i * i * 7 + 3 * i) % 29),
            "sex": np.where(is_woman, "f", "m"),
        }
    )


def heavy(source, **options):
    return tabulate(source, "units > 14", **DESIGN | options).table


def shares(columns, outcome, **options):
    table = tabulate(pd.DataFrame(columns), outcome, time=2020, **options).table
    return {row.series: (pytest.approx(row.prevalence), row.n) for row in table.itertuples()}


def said(result, text):
    return any(text in note for note in result.notes)


# From R's survey 4.1.1, for each year: svyby(~y, ~sex, svydesign(~psu, strata=~stratum, weights=~w, nest=TRUE),
# svymean, na.rm=TRUE), under each value of survey.lonely.psu.
@pytest.mark.parametrize(
    ("lone", "errors"),
    [
        ("adjust", [0.061575895509842, 0.090318961859854, 0.069814114901926, 0.073457234987760]),
        ("average", [0.062409972997504, 0.096718627953998, 0.068914227372542, 0.076148519404736]),
        ("certainty", [0.056972250040036, 0.086507770718260, 0.062909794774969, 0.068109306309981]),
        ("remove", [0.056972250040036, 0.086507770718260, 0.062909794774969, 0.068109306309981]),
    ],
)
def test_it_agrees_with_r(people, lone, errors):
    result = tabulate(people, "units > 14", lone=lone, **DESIGN)
    expected = [0.33718244803695, 0.27906976744186, 0.34216335540839, 0.34782608695652]
    assert list(result.table) == ["time", "series", "group", "prevalence", "se", "n"]
    np.testing.assert_allclose(result.table["prevalence"], expected, rtol=1e-12)
    np.testing.assert_allclose(result.table["se"], errors, rtol=1e-12)
    assert list(result.table["n"]) == list(people.query("w > 0").groupby(["year", "sex"])["units"].count())
    assert said(result, "in 2 of 12 strata")


def test_a_filter_keeps_the_clusters_that_it_empties(people):
    wave = people.query("year == 2010 and stratum < 6")
    inside = (wave["sex"] == "m") & wave["units"].notna()
    w, y = wave["w"] * inside, wave["units"] > 14
    z = (w * (y - (w * y).sum() / w.sum()) / w.sum()).groupby([wave["stratum"], wave["psu"]]).sum()
    expected = np.sqrt(sum(len(own) * own.var() for _, own in z.groupby("stratum")))
    for filters in ("sex=m", {"sex": "M"}):
        assert heavy(wave, by=None, filters=filters)["se"][0] == pytest.approx(expected, rel=1e-12)
    assert heavy(wave[inside])["se"][0] != pytest.approx(expected, rel=1e-3)


def test_a_simple_random_sample():
    table = tabulate(pd.DataFrame({"wave": 1, "y": [1] * 30 + [0] * 70}), "y").table
    assert table["se"][0] == pytest.approx(np.sqrt(0.3 * 0.7 / 99))


A, B = [1, 1, 1, 0, 0, 0, None, None, None], [1, 0, None] * 3


@pytest.mark.parametrize(
    ("condition", "yes", "n"),
    [
        ("a and b", 1, 6),
        ("a == 1 | b = 1", 5, 6),
        ("not a > 0", 3, 6),
        ("a != 1", 3, 6),
        ("a not in (0, 5)", 3, 6),
        ("0 < a + 2*b <= 2", 2, 4),
        ("a / b > 0", 1, 2),
        ("0.1*a + 0.2*b > 0.3", 0, 4),
        ("-A < -0.5", 3, 6),
        ("a or missing(a)", 6, 9),
    ],
)
def test_a_missing_value_is_never_no(condition, yes, n):
    assert shares({"a": A, "b": B}, f"x: {condition}") == {"x": (yes / n, n)}


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getcwd()", "a ** 9", "a >", "(" * 500, "a + b", "1 < 2", "a > 'x'", "c > 1", "a == z", ""],
)
def test_other_text_is_refused(text):
    with pytest.raises(InputError):
        shares({"a": A, "b": B}, text)


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ([True, False, False, None], {"y": (1 / 3, 3)}),
        (["Yes", " no", "NO", "Don't know", "", "NA"], {"y": (1 / 3, 3)}),
        ([1, 2, 2], {"y=1": (1 / 3, 3), "y=2": (2 / 3, 3)}),
        (["None", "Daily", "daily.", "Daily", "Refused"], {"Daily": (0.75, 4), "None": (0.25, 4)}),
        (pd.Categorical([0, 1, 1, None]), {"y": (2 / 3, 3)}),
        ([5.397605346934028e-79, 1], {"y": (0.5, 2)}),
    ],
)
def test_columns_as_outcomes(answers, expected):
    assert shares({"y": answers}, "y") == expected


@pytest.mark.parametrize("codes", [[-9, -1], [77, 99], [999], [9999, 7777], [99.9]])
def test_undeclared_codes_are_refused_and_the_cure_is_right(people, codes):
    coded = people.copy()
    gaps = coded["units"].isna()
    coded.loc[gaps, "units"] = np.resize(codes, gaps.sum())
    with pytest.raises(InputError) as refusal:
        heavy(coded)
    cure = shlex.split(re.search(r"--missing (\S+)\.", str(refusal.value))[1])
    pd.testing.assert_frame_equal(heavy(coded, missing=cure), heavy(people))
    assert heavy(coded, valid=codes)["n"].sum() == (people["w"] > 0).sum()


def test_codes_beside_a_short_scale():
    for answers in ([1, 2, 2, 7, 9], [1, 2, 3, 4, 5] * 10 + [9]):
        with pytest.raises(InputError, match="--missing"):
            shares({"y": answers}, "y == 1")
    assert shares({"y": [*range(8)] * 10}, "y > 3") == {"y > 3": (0.5, 80)}


def test_codes_and_unknown_wordings_among_texts():
    with pytest.raises(InputError, match="--missing y=-9"):
        shares({"y": ["never", "weekly", "-9"]}, "y == weekly")
    frame = pd.DataFrame({"y": ["yes", "no", "no idea", "Don't know / can't say"] * 5})
    result = tabulate(frame, "y == yes")
    assert result.table["n"][0] == 15
    assert said(result, "--missing 'y=no idea'")


def test_labels_in_filters_need_no_quotes():
    columns = {"Age group": ["16-24", "16-24", "65+"], "area": ["North East", "South", "North East"], "y": [1, 0, 0]}
    assert shares(columns, "y", filters=["Age group=16-24", "area=North East"]) == {"y": (1, 1)}
    with pytest.raises(InputError, match="needs quotes"):
        shares(columns, "y == 1 and `Age group` == 16-24")


def test_a_code_for_none_is_not_called_missing():
    days = {"d": [1, 2, 30, 76, 77, 99] + [88] * 16}
    with pytest.raises(InputError, match=r"d=99\. If 88 means none"):
        shares(days, "d > 0")
    assert shares(days, "x: d > 0 and d not in (88)", missing="77,99") == {"x": (0.2, 20)}


def test_a_general_code_spares_real_values_of_other_columns():
    frame = pd.DataFrame({"year": 2020, "state": [*range(1, 13)] * 3, "y": [0] * 12 + [1] * 12 + [9] * 12})
    result = tabulate(frame, "y", by="state", cluster="state", missing=9)
    assert list(result.table["n"]) == [2] * 12
    assert said(result, "--missing state=9")


def test_faults_of_the_design(people):
    with pytest.raises(InputError, match="--lone adjust"):
        heavy(people, lone="fail")
    rest = heavy(people[1:])
    for column, value, cure in (("w", -9, {"missing": "w=-9"}), ("psu", np.nan, {"filters": "not missing(`psu`)"})):
        broken = people.assign(**{column: people[column].mask(people.index == 0, value)})
        with pytest.raises(InputError, match=re.escape(*cure.values())):
            heavy(broken)
        pd.testing.assert_frame_equal(heavy(broken, **cure), rest)
    assert said(tabulate(people, "units > 14"), "--cluster psu")


def test_rows_without_an_error_are_read_with_their_n():
    frame = pd.DataFrame({"year": 2020, "psu": [1] * 7 + [2] * 7, "y": [1, 1, 1, 0, 0, 0, 0] + [0] * 7})
    result = tabulate(frame, "y", cluster="psu", by="psu")
    np.testing.assert_equal(result.table["se"].to_numpy(), [np.nan, 0])
    assert all(said(result, text) for text in ("Fewer than 30", "0 or 1", "no standard error"))
    np.testing.assert_allclose(drinkfit.read_survey(result.table).table["n_eff"], 7)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16", "na_rep": "."},
        {"sep": "|", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": " ", "na_rep": "NA", "index": False},
        {"quoting": 1, "float_format": "%.3f"},
    ],
)
def test_dialects(people, tmp_path, options, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE", 500)
    people["sex"] = people["sex"].replace("m", "männlich")
    people.assign(remark="two\nlines" if "quoting" in options else "x").to_csv(tmp_path / "a.csv", **options)
    pd.testing.assert_frame_equal(heavy(tmp_path / "a.csv"), heavy(people))


def test_titles_blank_lines_and_repeated_headers(people, tmp_path):
    text = "Synthetic records, 2010\n\n" + people[:99].to_csv() + ",,,,,,\n\n" + people[99:].to_csv() + "The end\n"
    (tmp_path / "a.csv").write_text(text)
    pd.testing.assert_frame_equal(heavy(tmp_path / "a.csv"), heavy(people))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("y,name\n1,Secret\n0,Secret,3\n1,x\n", "line 3 has 3 cells"),
        ('y,name\n1,"Secret\n0,a\n1,b\n', "quote"),
        ("y,name\n1,a\nSecret,b\n", "first in record 2"),
        ("1,5,Secret\n0,6,b\n", "no header"),
        ("y;w\n1,234;1\n2,500;1\n", "--decimal"),
        ("y,y\n1,0\n", "2 columns"),
        ("y,w\n", "no records"),
        ("", "empty"),
    ],
)
def test_broken_files_are_refused_without_quoting_a_record(tmp_path, text, problem):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=problem) as refusal:
        tabulate(tmp_path / "a.csv", "y > 0")
    assert "Secret" not in str(refusal.value)


def test_a_stray_byte_does_not_garble_utf8(tmp_path):
    (tmp_path / "a.csv").write_bytes("y,sex\n1,Männer\n0,Männer\n1,".encode() + b"\xe4\n")
    with pytest.raises(InputError, match="--encoding"):
        tabulate(tmp_path / "a.csv", "y", by="sex")


def test_respondents_are_not_listed(people):
    for options in ({"by": "id"}, {"time": "id"}, {"outcome": "id"}):
        with pytest.raises(InputError):
            tabulate(people.assign(id=people.index + 1000), **{"outcome": "units > 14"} | options)


@pytest.mark.parametrize("kind", ["csv", "dta", "sav", "xport"])
def test_formats_and_compression(people, tmp_path, kind):
    path = tmp_path / "records"
    people.to_csv(path) if kind == "csv" else getattr(pyreadstat, f"write_{kind}")(people, path)
    content, expected = path.read_bytes(), heavy(people)
    for pack in (bytes, gzip.compress, bz2.compress, lzma.compress):
        path.write_bytes(pack(content))
        pd.testing.assert_frame_equal(heavy(path), expected)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("RECORDS ", content)
    pd.testing.assert_frame_equal(heavy(path), expected)
    for cut in (gzip.compress(content)[:-99], *([] if kind == "csv" else [content[:-999]])):
        path.write_bytes(cut)
        with pytest.raises(InputError):
            heavy(path)


def test_labels_and_declared_missing_values(tmp_path):
    labels = {"y": {1: "No", 2: "Yes", 9: "Don't know/Refused/Missing", -1: "Never drinks"}}
    frame = pd.DataFrame({"y": [1.0, 2, 2, 9, -1]})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"y": [-1]})
    tagged = pd.DataFrame({"y": [1, 2, 2, 9, "a"]})
    pyreadstat.write_dta(tagged, tmp_path / "a.dta", variable_value_labels=labels, missing_user_values={"y": ["a"]})
    for name in ("a.sav", "a.dta"):
        for outcome in ("y", "y == yes", "y == 2"):
            assert tabulate(tmp_path / name, outcome).table["prevalence"][0] == pytest.approx(2 / 3)
    assert tabulate(tmp_path / "a.sav", "y == yes", valid=-1).table["prevalence"][0] == 0.5


def test_single_precision_is_compared_as_it_was_typed(tmp_path):
    pd.DataFrame({"x": np.float32([0.1, 0.2])}).to_stata(tmp_path / "a.dta")
    assert tabulate(tmp_path / "a.dta", "x > 0.1").table["prevalence"][0] == 0.5


def test_several_files_are_several_waves(people, tmp_path):
    first, second = (own.drop(columns="year") for _, own in people.groupby("year"))
    files = [tmp_path / "hse2012.dta", tmp_path / "hse_2010.csv"]
    second.rename(columns=str.upper).to_stata(files[0])
    first.to_csv(files[1])
    pd.testing.assert_frame_equal(heavy(files), heavy(people))
    assert list(heavy(files, time=["2012-13", "2010-2011"])["time"][::2]) == ["2010-2011", "2012-2013"]
    with pytest.raises(InputError, match="both have the time"):
        heavy(files, time=2010)


def test_the_command_writes_what_a_study_reads(people, tmp_path):
    people.to_csv(tmp_path / "a.csv")
    line = "tabulate a.csv --outcome 'units > 14' --weight w --cluster psu --stratum stratum --by sex --output b.csv"
    subprocess.run([sys.executable, "-m", "drinkfit", *shlex.split(line)], cwd=tmp_path, check=True)
    survey, table = drinkfit.read_survey(tmp_path / "b.csv").table, heavy(people)
    assert survey[["time", "series", "group"]].to_numpy().tolist() == table.iloc[:, :3].to_numpy().tolist()
    np.testing.assert_allclose(survey[["value", "se", "n"]], table[["prevalence", "se", "n"]])
