"""Workbooks and JSON. All numbers are invented."""

import datetime
import zipfile

import openpyxl
import pytest

from drinkfit import InputError, read_survey

RECORDS = '{"year": 2001, "percent": 12.50, "ci": {"low": 11, "high": 14}}', '{"year": "2002", "percent": null}'


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.title = "Contents"
    book.active.append(["About these tables"])
    sheet = book.create_sheet("Table 1")
    for row in (
        ["Drinking, by sex"],
        ["Date", "Region", "Men", None, "Women"],
        [None, None, "Estimate", "95% CI", "Estimate", "95% CI"],
        [datetime.datetime(2004, 7, 2), "North", 0.307, "(28.1 - 33.2)", "*", "(* - *)"],
        [None, "South", 0.29, "(27 - 31)", "20.5%", "(18 - 23)"],
    ):
        sheet.append(row)
    for cells in ("A2:A3", "C2:D2", "E2:F2", "A4:A5"):
        sheet.merge_cells(cells)
    sheet["C4"].number_format = sheet["C5"].number_format = "0.0%"
    return book


def test_a_sheet_with_merged_cells_dates_and_percent_formats(book, tmp_path):
    book.save(tmp_path / "book.xlsx")
    survey = read_survey(tmp_path / "book.xlsx")
    assert survey.table[["time", "group", "value", "upper", "line"]].to_numpy().tolist() == [
        [2004.5, "North / Men", 0.307, 0.332, 4],
        [2004.5, "South / Men", 0.29, 0.31, 5],
        [2004.5, "South / Women", 0.205, 0.23, 5],
    ]
    assert survey.reading[0] == "Sheet: 'Table 1'."


def test_one_of_several_tables_must_be_chosen(book, tmp_path):
    other = book.create_sheet("Table 2")
    other.append(["year", "percent"])
    other.append([2001, 5])
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"several sheets.*--sheet 'Table 1'"):
        read_survey(path)
    assert [read_survey(path, sheet=sheet).table["value"][0] for sheet in ("table 2", 3, "3")] == [0.05] * 3
    with pytest.raises(InputError, match="no sheet '4'"):
        read_survey(path, sheet=4)


@pytest.mark.parametrize(("cell", "message"), [("XFD1", "500 columns"), ("A300000", "200,000 rows")])
def test_a_sheet_beyond_the_limits_is_refused(book, tmp_path, cell, message):
    book["Table 1"][cell] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=message):
        read_survey(tmp_path / "book.xlsx", sheet=2)


@pytest.mark.parametrize(
    ("content", "times", "message"),
    [(b" " * 10**6, 101, "unpacks to more than"), (b"<!DOCTYPE x []>", 1, "entities"), (b"<a/>", 1, "not an xlsx")],
    ids=["large", "entities", "other"],
)
def test_an_archive_that_is_no_plain_workbook_is_refused(tmp_path, content, times, message):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", content * times)
    with pytest.raises(InputError, match=message):
        read_survey(tmp_path / "book.xlsx")


@pytest.mark.parametrize("form", ["[%s, %s]", "%s\n%s\n", '{"about": {"n": 2}, "data": [%s, %s]}'])
def test_json_records(read, form):
    survey = read(form % RECORDS)
    assert survey.table[["time", "value", "lower", "rounding"]].to_numpy().tolist() == [[2001, 0.125, 0.11, 0.0001]]
    assert survey.notes == ("Left out as having no value: record 2.",)


def test_one_of_several_lists_must_be_chosen(read):
    text = f'{{"links": [{{"to": "x"}}], "data": [{RECORDS[0]}, {RECORDS[1]}]}}'
    with pytest.raises(InputError, match="--sheet data"):
        read(text)
    assert list(read(text, sheet="data").table["value"]) == [0.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "more than 20 levels"),
        ("[" + '{"a": ' * 25 + "1" + "}" * 25 + "]", "more than 20 levels"),
        ('[{"year": 1,\n}]', "not valid JSON"),
        ("[]", "no records"),
        ('[{"year": 1, "value": 1, "value": 2}]', "repeats one of its keys"),
        ('[{"year": 1, "value": true}]', "record 1, column 'value'"),
    ],
    ids=range(6),
)
def test_bad_json_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
