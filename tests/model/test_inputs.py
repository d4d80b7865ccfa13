"""Known series: how they are declared, read, shown and kept."""

import datetime
import pickle

import numpy as np
import openpyxl
import pytest

import drinkfit
from drinkfit.base.errors import DrinkfitWarning, InputError
from drinkfit.model.display import as_latex, as_text
from drinkfit.model.inputs.coverage import beyond_ends, effects_of

TEXT = """flows = ["S -> D: beta*price^eps*S*D"]
states = { S = 0.9, D = 0.1 }
parameters = { beta = 0.5, eps = -0.5 }
[inputs]
price = %s
"""
LINES = "{ times = [0, 2, 4], values = [1, 3, 2] }"


def model(entry=LINES):
    return drinkfit.Model.from_toml(TEXT % entry)


def from_file(folder, content, entry='{ file = "price.csv", column = "index" }'):
    (folder / "model.toml").write_text(TEXT % entry)
    (folder / "price.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return drinkfit.load_model(folder / "model.toml")


def test_an_input_is_straight_or_in_steps_and_level_beyond_its_ends():
    times = [-1, 1, 2, 3, 9]
    assert model().inputs["price"](times).tolist() == [1, 2, 3, 2.5, 2]
    assert model(LINES.replace(" }", ", steps = true }")).inputs["price"](times).tolist() == [1, 1, 3, 3, 2]
    assert model().with_values("price=7").inputs["price"](times).tolist() == [7] * 5


def test_an_input_is_shown_by_name():
    rate = model().rhs[1]
    assert as_text(rate) == "D*S*beta*price^eps"
    assert r"\textrm{price}^{\textrm{eps}}" in as_latex(rate)
    assert effects_of(model(), "price") == ["eps"]


@pytest.mark.parametrize(
    "content",
    [
        "year,index\n2000,1.5\n2001,2\n",
        "Prices, real\n\nYear;other;Index\r\n2001;7;2\r\n2000;8;1,5\r\nSource: invented\r\n",
        "index\tyear\n1.5\t2000\n2\t2001\n".encode("utf-16"),
        "# a comment\nyear   index\n2000   1.5\n2001   2\n",
        "date,index\n2000-01-01,1.5\n2001-01-01 00:00:00,2\n",
        "quarter,index\n2000Q1,1.5\n2001 Q1,2\n",
        "month,index\nJan 2000,1.5\nJanuary 2001,2\n",
    ],
)
def test_tables_are_read_however_they_were_saved(tmp_path, content):
    price = from_file(tmp_path, content).inputs["price"]
    assert (price.times.tolist(), price.values.tolist()) == ([2000, 2001], [1.5, 2])


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "index"], [datetime.date(2000, 1, 1), 1.125], [datetime.date(2000, 7, 2), 200]):
        book.active.append(row)
    book.save(tmp_path / "price.xlsx")
    price = from_file(tmp_path, "", '{ file = "price.xlsx" }').inputs["price"]
    assert (price.times.tolist(), price.values.tolist()) == ([2000, 2000.5], [1.125, 200])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,cost\n2000,1\n", "no column 'index'"),
        ("year,index\n2000,1\n2000,2\n", "2000 is given twice"),
        ("year,index\n2000,1\n2001,high\n2002,1\n", "line 3: 'high' is not a number"),
        ("year,index\n2000,1,5\n", "more cells than headers"),
        ("year;index\n2000;1,250\n", "two ways"),
        ("date,index\n01/02/2000,1\n", "day or the month first"),
        ("year,index\n2009-10,1\n2010-11,2\n", "a month or two years"),
        ("date,index\n36540,1\n", "day numbers"),
        ("year,month,index\n2000,1,1\n", "name its column of times"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, content)


def test_a_gap_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(DrinkfitWarning, match="line 3"):
        assert from_file(tmp_path, "year,index\n1,1\n2,NA\n3,3\n").inputs["price"](2) == 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("1.5", "an input is a series"),
        ("{}", "needs its numbers"),
        ("{ times = [0, 1], values = [1] }", "2 times and 1 values"),
        ("{ times = [1, 0], values = [1, 2] }", "must rise"),
        ("{ times = [0, 1], values = [1, nan] }", "entry 2"),
        ("{ times = [2000-01-01, 2001], values = [1, 2] }", "only numbers, or only"),
    ],
)
def test_a_faulty_entry_is_refused_at_its_line(entry, message):
    with pytest.raises(InputError, match=f"line 5.*{message}"):
        model(entry)


def test_a_model_keeps_its_numbers_without_the_file(tmp_path):
    loaded = from_file(tmp_path, "year,index\n0,1\n2,3\n4,2\n")
    (tmp_path / "price.csv").unlink()
    assert pickle.loads(pickle.dumps(loaded)) == loaded
    assert pickle.loads(pickle.dumps(loaded.rhs)) == loaded.rhs == model().rhs
    assert np.array_equal(drinkfit.Model(**loaded.to_dict()).inputs["price"].values, [1, 3, 2])


def test_times_beyond_the_ends_are_noted():
    inputs = model().inputs.values()
    assert beyond_ends(inputs, 0, 4, "the fit") == []
    assert "held at 2 after" in beyond_ends(inputs, 0, 5, "the fit")[0]
    assert "count time in the same way" in beyond_ends(inputs, 2000, 2020, "the fit")[0]


def test_a_preset_states_its_time_unit():
    assert drinkfit.load_model("sanchez2007", preset="daily").time_unit == "day"
