"""Each refusal or warning that suggests an option, with the table that the option gives. All numbers are invented."""

import ast
import functools
import re
import shlex
import sys
import tomllib
import warnings
from pathlib import Path

import openpyxl
import pytest
from typer.main import get_command

import drinkfit
from drinkfit import DrinkfitWarning, InputError
from drinkfit.cli import app
from drinkfit.cli.surveys import ReadingFlags
from drinkfit.surveys import options as spelling
from drinkfit.surveys.names import LABELS
from drinkfit.surveys.read import OPTIONS

TEXT = r'"(?:[^"\\]|\\.)*"'
SUGGESTION = re.compile(
    rf"\b((?:{'|'.join(OPTIONS)}) = (?:\{{(?:{TEXT}|[^}}\"])*\}}|\[.*?\]|{TEXT}|[\d.]+)) \((--(?:'[^']*'|[^)'])*)\)"
)
NAN = float("nan")
SHARES = {"value": [0.3, 0.2]}
ERRORS = SHARES | {"se": [0.015, 0.01]}
WAVES = SHARES | {"time": [2004, 2008]}


def case(text, *tables, says="", **options):
    """`tables` has what each suggestion gives, in the message's order. None passes over one for another case."""
    return pytest.param(text, options, says, tables, id=says or text[:30])


def workbook(path):
    book = openpyxl.Workbook()
    for sheet, percent in ((book.active, 30), (book.create_sheet("Other"), 20)):
        sheet.append(["year", "percent"])
        sheet.append([2004, percent])
    book.save(path)


# fmt: off
CASES = [
    case("year,pct,pct_se\n2004,0.3,0.005\n2008,0.2,0.004", SHARES, {"value": [0.003, 0.002]}, says="imply samples"),
    case("year,pct,n,se\n2004,0.3,80,0.05\n2008,0.2,70,0.05", SHARES, None, says="imply samples"),
    case("year,cases,n,pct\n2004,30,100,0.3\n2008,20,100,0.2", SHARES, None, says="a hundredth of"),
    case("year,category,%\n1,a,0.3\n1,b,0.7\n2,a,0.2\n2,b,0.8", {"value": [0.3, 0.7, 0.2, 0.8]}, None, says="add up"),
    case("year,percent\n2004,0.30\n2008,0.20", SHARES, {"value": [0.003, 0.002]}, says="none is above"),
    case("year,prevalence,se\n2004,30,1.5\n2008,20,1", ERRORS, says="outside 0 to 100%"),
    case("year,prevalence\n2004,30%\n2008,20", SHARES, says="has no % sign"),
    case("year,estimate\n2004,30\n2008,20", SHARES, {"value": [30, 20]}, says="nothing gives the scale"),
    case("year,estimate\n2004,0.300\n2008,0.200", SHARES, {"value": [0.003, 0.002]}, SHARES, says="the scale"),
    case("year,Use,Population\n2004,30,9000\n2008,20,9100", SHARES, says="Some cannot be shares"),
    case("Outcome,2004,2008\nDrinks,600,300\nBase,2000,1500", WAVES | {"n": [2000, 1500]}, says="counts out of n"),
    case("Indicator,2004,2008\nPeople,900,950\nDrinks (% of adults),30,20", WAVES, says="Some series are not"),
    case("year,series,percent\n2004,a,30\n2008,a,20\n2004,b,1200", WAVES, says="the series that are shares"),
    case("year,value,unit\n2004,-3.5,% change\n2008,2,% change", {"value": [-3.5, 2]}, says="are not shares"),
    case("Drinkers (%)\nyear,value\n2004,30\n2008,20", SHARES, {"value": [30, 20]}, says="speaks of percents"),
    case("year,percent,se\n2004,30,60\n2008,20,70", {"se": [0.18, 0.14]}, says="If it is relative"),
    case("year,percent,cv\n2004,30,0.4\n2008,20,0.3", {"se": [0.0012, 0.0006]}, says="fractions of the estimate"),
    case("year,percent,90% margin of error\n2004,30,2.4673\n2008,20,1.6449", ERRORS, says="not a 95% limit"),
    case("year,percent,moe\n2004,30,2.4673\n2008,20,1.6449\nAt 90 percent confidence", ERRORS, says="the file says"),
    case("year,percent,95% CI\n2004,30,2.94\n2008,20,1.96", ERRORS, says="half of one"),
    case("year,percent,uncertainty\n2004,30,1.5\n2008,20,1", ERRORS, says="was not used"),
    case("year,percent,min,max\n2004,30,27.06,32.94\n2008,20,18.04,21.96", ERRORS, says="was not used"),
    case("year,percent,LI,LS\n2004,30,27.06,32.94\n2008,20,18.04,21.96", ERRORS, says="was not used"),
    case("y1,y2,percent\n2003,2005,30\n2007,2009,20", WAVES, says="If this is it"),
    case("year,percent\n2001,1\n2004,30\n,20\n2008,5", {"time": [2001, 2004, 2004, 2008]}, says="to repeat the one"),
    case("Sex,11,12\nMen,30%,20%", {"time": [2011, 2012]}, says="were read as the years"),
    case("year,metric,val,lower,upper\n2004,Percent,0.04,0.035,0.045", {"value": [0.04]}, None, says="imply samples"),
    case("year,percent,range\n2004,30,27.06-32.94\n2008,20,18.04-21.96", ERRORS, says="was not used"),
    case("year,percent,Sample size\n2004,30,400\n2008,20,500", {"n": [400, 500]}, says="not taken for n"),
    case("year,Binge (%),Heavy\n2004,30,20", SHARES | {"series": ["Binge", "Heavy"]}, says="were not used"),
    case("year,percent,other,se\n2004,30.5,20.5,1", {"value": [0.305, 0.205]}, says="were not used"),
    case("year,Percent,StdErr,RowPercent,RowStdErr\n2004,15,.7,30,1.5\n2008,10,.5,20,1", ERRORS, says="crosstab"),
    case("year,percent\n2004,30 (1.5)\n2008,20 (1.0)", ERRORS, {"se": [0.0076532, 0.0051021]}, None, says="second"),
    case("year,percent\n2004,30 ± 2.94\n2008,20 ± 1.96", ERRORS, {"se": [0.0294, 0.0196]}, says="second number"),
    case("year,percent\n2004,30 (400)\n2008,20 (500)", {"n": [400, 500]}, {"cases": [400, 500]}, says="second"),
    case("year,Drinkers (%)\n2004,600 (30.0)\n2008,300 (20.0)", SHARES | {"cases": [600, 300]}, None, says="second"),
    case("year,% (n)\n2004,30 (400)\n2008,20 (500)", {"n": [400, 500]}, {"n": [NAN, NAN]}, says="in brackets"),
    case("year,percent,se\n2004,30,1.5\n2005,S,S\n2006,-9999,x\n2008,20,1", ERRORS, says="stands for no value"),
    case("year,percent\n2004,30\n2006,999\n2007,-1\n2008,20", WAVES, says="stands for no value"),
    case("year,value\n2004,0.3\n2006,-99\n2008,0.2", WAVES, says="far from the other"),
    case("Area,2004,2008\nCoast,30%,S\nHills,S,20%\nDale,..,S", WAVES, says="'S' is not a number"),
    case("year;value\n2004;1,234", {"value": [1234]}, {"value": [1.234]}, says="two ways"),
    case('year,value\n2004,"1,234"', {"value": [1.234]}, says="was read as 1234"),
    case('[{"year": 2004, "percent": "12,5"}]', {"value": [0.125]}, says="with the decimal mark"),
    case("year,percent\n2001-03,30", {"time": [2002]}, {"time": [2001 + 59 / 365]}, says="a month or a window"),
    case("time,percent\n202101,30\n202114,20", {"time": [2021 + 3 / 365, 2021 + 94 / 365]}, says="a week"),
    case("year,percent\n3000,30\n3001,20", {"time": [3000, 3001]}, says="not a calendar year"),
    case("area,pct.11,pct.12\nA,30,20", {"time": [2011, 2012]}, says="were read as the years"),
    case("Report 2019\narea,pct.11,pct.12\nA,30,20", {"time": [2011, 2012]}, says="the period in the title"),
    case("Wave,percent\n1,30\n2,20", {"time": [1, 2]}, None, says="no header names a time"),
    case("Area,percent\nA,30\nB,20", {"time": [2018.5] * 2}, says="no header names a time"),
    case("Table of 2019\nSource,percent\nNHS 2004,30\nNHS 2008,20", WAVES, says="If this is it"),
    case("date,wave,percent\n2020-05-01,2004,30\n2020-05-01,2008,20", WAVES, None, None, None, says="is the time"),
    case("2004,30,1.5\n2008,20,1.0", ERRORS | WAVES, says="no header was found"),
    case("Men;2004;600;2000\nMen;2008;300;1500", WAVES | {"group": ["Men"] * 2}, says="no header was found"),
    case("2004\t0.3\t0.2706\t0.3294\n2008\t0.2\t0.1804\t0.2196", ERRORS, says="no header was found"),
    case("year,None,Medium,High\n2004,30,50,20", {"value": [0.3, 0.5, 0.2]}, says="not clear", scale="percent"),
    case("year,Rank\n2004,30\n2008,20", WAVES, says="no header names a measurement", scale="percent"),
    case("year,Binge,Heavy\n2004,30%,20%", {"group": ["Binge", "Heavy"]}, says="If each is a group"),
    case(
        "year,mode,site,estimate (%)\n2004,web,x,30\n2004,post,x,20\n2004,web,y,10",
        {"group": ["web / x", "post / x", "web / y"]}, {"series": ["web / x", "post / x", "web / y"]}, {"value": [0.3]},
        says="differ in 'mode'",
    ),
    case("year,country,percent\n2004,A,30\n2008,B,20", {"group": ["A", "B"]}, says="taken for one group"),
    case("year,group,group,percent\n2004,A,x,30\n2004,A,y,20", {"group": ["A / x", "A / y"]}, says="two columns"),
    case("Area,2004\nA,30%\nB,10%\nA,20%", {"value": [0.3]}, says="they are numbered"),
    case(
        "year,sex,percent\n2001,Men,5\n2001,Women,1\n2004,Women,30\n2008,,20", {"value": [0.01, 0.3, 0.2]},
        {"value": [0.01, 0.3]}, says="The filter left out", filters={"group": "Women"},
    ),
    case("year,series,percent\n2001,a,1\n2004,a,30\n2008,,20", {"series": ["a"] * 3}, says="the series is empty"),
    case("year,series,percent\n2004,a,30\n2004,b,20", {"value": [0.3]}, says="is a series", filters={"group": "a"}),
    case("year,mode,percent\n2004,a,30\n2008,b,20", {"value": [0.3]}, says="has it", filters={"group": "a"}),
    case("Statistic,2004\nPercent,30\nMean,4\nSE,1.5", {"se": [0.015]}, says="give the same estimate"),
    case("Survey,percent\n2004,30\n2008,20", WAVES, None, None, None, says="Leave out the option time", time=2020),
    case('{"a": [{"x": 1}], "b": [{"year": 2004, "percent": 30}, {"year": 2008, "percent": 20}]}', WAVES, says="one"),
    case("|year|%|\n|--|--|\n|2004|30|\n\n|year|%|\n|--|--|\n|2008|20|", {"value": [0.3]}, says="holds 2 tables"),
    case(workbook, {"value": [0.3]}, says="several sheets"),
]
# fmt: on


@functools.cache
def command():
    return get_command(app).commands["data"]


def from_flags(flags):
    given = command().make_context("data", ["file", *shlex.split(flags)]).params
    values = {
        name: list(given[name]) if isinstance(given[name], tuple) else given[name] for name in ReadingFlags._fields
    }
    return ReadingFlags(**values).options()


def message_for(path, text, options, says):
    """Return the refusal, or else the note, that has the words."""
    text(path) if callable(text) else path.write_text(text, "utf-8")
    try:
        with warnings.catch_warnings(action="ignore"):
            survey = drinkfit.read_survey(path, **options)
    except InputError as error:
        return str(error)
    return next(line for line in (*survey.notes, *survey.reading) if says in line)


@pytest.mark.parametrize(("text", "options", "says", "tables"), CASES)
def test_each_suggested_option_gives_the_right_table(tmp_path, text, options, says, tables):
    message = message_for(path := tmp_path / "survey.csv", text, options, says)
    suggestions = SUGGESTION.findall(message)
    assert says in message
    assert len(suggestions) == len(tables), message
    kept = {name: value for name, value in options.items() if f"Leave out the option {name}" not in message}
    kept = {} if "instead" in message else kept
    for (option, flags), expected in zip(suggestions, tables, strict=True):
        if expected is None:
            continue
        with warnings.catch_warnings(action="error"):
            table = drinkfit.read_survey(path, **kept | tomllib.loads(option)).table
        for name, column in expected.items():
            close = (
                pytest.approx(column, rel=1e-4 if name == "se" else 1e-9, nan_ok=True) if name not in LABELS else column
            )
            assert list(table[name]) == close, option
        assert from_flags(flags) == {
            name: [value] if name in ("missing", "fill") and isinstance(value, str) else value
            for name, value in tomllib.loads(option).items()
        }


def test_the_cases_reach_every_place_that_suggests_an_option(tmp_path, monkeypatch):
    places, reached, spell = set(), set(), spelling.setting

    def spy(*arguments):
        caller = sys._getframe(1)
        reached.add((Path(caller.f_code.co_filename).name, caller.f_lineno))
        return spell(*arguments)

    for name, module in list(sys.modules.items()):
        if name.startswith("drinkfit.surveys.") and getattr(module, "setting", None) is spell:
            monkeypatch.setattr(module, "setting", spy)
            calls = (
                n for n in ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))) if isinstance(n, ast.Call)
            )
            places |= {(Path(module.__file__).name, n.lineno) for n in calls if getattr(n.func, "id", "") == "setting"}
    for one in CASES:
        message_for(tmp_path / "survey.csv", *one.values[:3])
    assert places - reached == set()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("area,pct.11,pct.12\nA,30,20", {"time": 2020}, "all given the time 2020"),
        ("area,2011 %,2012 %,All %\nA,3,2,2.5", {"time": 2020}, "name their own"),
        ("year,percent\n2004,30\n2004,20\n2004,25", {}, "All 3 rows have the time 2004"),
        ("year,percent\n1213,30\n1314,20", {}, "not a calendar year"),
        ("date,percent\n1905-06-26,30\n1905-06-30,20", {}, "lie in 1905"),
        ("year,percent,se\n2004,30,0.015\n2008,20,0.01", {}, "imply samples of about 13,000,000"),
        ("Sex,2004\nMen,30%\nWomen,20%\nBase,900", {}, "given to each of 'Men', 'Women'"),
        ("Category,2004\nA,30%\nBase,900\nB,20%", {}, "No row of bases belongs to line 4"),
        ("Category,2004\nA,30%\nB,20%\nMargin of error,3", {}, "stands under 2 rows"),
        ("year,Men n,Men %,Women n,Women %\n2004,300,30,200,20", {}, "taken for the numbers asked"),
        ("year,wave,percent\n2004,1,30\n2004,2,20", {}, "differ in 'wave'"),
        ("year,Men %,Women %,Male error\n2004,30,20,1", {}, "under 'Male error' was not used"),
    ],
)
def test_a_doubt_is_a_warning_and_stays_with_the_survey(read, text, options, message):
    with pytest.warns(DrinkfitWarning, match=message):
        survey = read(text, **options)
    assert re.search(message, " ".join(drinkfit.Survey.from_dict(survey.to_dict()).cautions))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,percent\n2015/16 Q1,3\n2015/16 Q2,4", "not a time"),
        ("area,2015/16 Q1,2015/16 Q2\nA,3%,4%", "does not name one period"),
        ("year,percent\n2014,3\n2015,4\nChange since 2014,1", "not a time"),
        ("date,percent\n01/02/2015,3\n01/03/2015,4", "not a time"),
        ("year,quarter,percent\n2015,1,3\n2015,2,4\n2015,All,4", "'All' is not a part of the year"),
        ("from,to,percent\n2015,2012,3", "lies before the start"),
        ("year,value\n2015,(3.5)", "may be negative"),
        ("Category,2004\nA,3%\nBase: boys,400\nBase: girls,500", "not clear whose n"),
    ],
)
def test_what_no_option_settles_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_and_doubts_pass_through_init_a_study_and_its_saved_form(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("Men,2004,30 (1.5),9.5\n,2006,S,8.5\n,2008,20 (1.0),7.5\n,2010,-99,6.5\n")
    flags = "--column group=1 --column time=2 --column percent=3 --fill 1 --brackets se --missing S --missing=-99"
    text = drinkfit.starter_study("sanchez2007", path, observe="prevalence=D", folder=tmp_path, **from_flags(flags))
    (tmp_path / "study.toml").write_text(text, "utf-8")
    study = drinkfit.load_study(tmp_path / "study.toml")
    for survey in (study.survey, drinkfit.Study.from_dict(study.to_dict()).survey):
        assert survey.table[["time", "group", "value", "se"]].to_numpy().tolist() == [
            [2004, "Men", 0.3, 0.015],
            [2008, "Men", 0.2, 0.01],
        ]
    path.write_text("year,percent,uncertainty\n2004,30,1.5\n2008,20,1\n")
    with pytest.warns(DrinkfitWarning, match="was not used"):
        text = drinkfit.starter_study("sanchez2007", path, observe="prevalence=D", folder=tmp_path)
    assert "# Warning: The uncertainty under 'uncertainty' was not used" in text
