"""Workbooks, JSON, SDMX-CSV, Markdown and code pages. All numbers are invented."""

import datetime
import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from drinkfit import DrinkfitWarning, InputError, read_survey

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


BY_SEX = [[2014, "Men", 0.31], [2019, "Men", 0.28], [2014, "Women", 0.18], [2019, "Women", 0.17]]
FRAME = pd.DataFrame(
    [[year, sex, round(100 * share)] for year, sex, share in BY_SEX], columns=["year", "sex", "percent"]
)


def rows_of(survey):
    return survey.table[["time", "group", "value"]].to_numpy().tolist()


def each(form):
    """Write the rows of FRAME in a form, in which {c} is the code of the sex."""
    return "".join(form.format(y=y, s=s, c=s[0], v=v) + "\n" for y, s, v in FRAME.itertuples(index=False))


# Each cell is a value and its format; the first column's Men is merged down.
SHEET = [
    [("Drinking", "")],
    [("Sex", ""), ("Date", ""), ("Estimate", ""), ("n", "")],
    [("Men", ""), (datetime.date(2004, 7, 2), "yyyy-mm-dd"), (0.31, "0.0%"), (1200, "#,##0")],
    [(None, ""), (datetime.date(2005, 1, 1), "yyyy-mm-dd"), (0.28, "0.0%"), (900, "#,##0")],
]
HIDDEN = [[("year", ""), ("percent", "")], [(1999, ""), (5, "0.00")]]


def write_xlsx(path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, HIDDEN), (book.create_sheet("Table"), SHEET)):
        for r, c, (value, form) in ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)):
            sheet.cell(r + 1, c + 1, value).number_format = form or "General"
    sheet.merge_cells("A3:A4")
    book.active = 1
    book.worksheets[0].sheet_state = "hidden"
    book.save(path)


def write_xls(path):
    book = xlwt.Workbook()
    for name, rows in (("Old", HIDDEN), ("Table", SHEET)):
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(name == "Old")
        for r, c, (value, form) in ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)):
            sheet.write(r, c, value, xlwt.easyxf(num_format_str=form or "General"))
    sheet.merge(2, 3, 0, 0)
    book.save(path)


def write_ods(path, more=""):
    """Write as LibreOffice does in German, with a comment, and empty cells and rows to the sheet's end."""

    def cell(value, form):
        if value is None:
            return "<table:covered-table-cell/>"
        kind, shown = f'"float" office:value="{value}"', f"{value}"
        if isinstance(value, str):
            kind = '"string"' + ' table:number-rows-spanned="2"' * (value == "Men")
        elif isinstance(value, datetime.date):
            kind, shown = f'"date" office:date-value="{value}"', f"{value:%d.%m.%y}"
        elif form == "0.0%":
            kind, shown = f'"percentage" office:value="{value}"', f"{value * 100:.1f} %".replace(".", ",")
        elif form:
            shown = f"{value:,}".replace(",", ".") + ",00" * (form == "0.00")
        comment = "<office:annotation><text:p>Checked 2020</text:p></office:annotation>"
        return f"<table:table-cell office:value-type={kind}>{comment}<text:p>{shown}</text:p></table:table-cell>"

    def table(name, rows, more=""):
        end = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        body = "".join(f"<table:table-row>{''.join(cell(*one) for one in row)}{end}" for row in rows)
        rest = f'<table:table-row table:number-rows-repeated="1048000">{end}'
        return f'<table:table table:name="{name}" table:style-name="{name}">{body}{more}{rest}</table:table>'

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    styles = "".join(
        f'<style:style style:name="{name}" style:family="table"><style:table-properties table:display="{shown}"/>'
        "</style:style>"
        for name, shown in (("Old", "false"), ("Table", "true"))
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>{styles}</office:automatic-styles>"
            f"<office:body><office:spreadsheet>{table('Old', HIDDEN)}{table('Table', SHEET, more)}"
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_each_kind_of_workbook_gives_formats_and_passes_over_hidden_sheets(tmp_path, write):
    write(path := tmp_path / "book")
    table = read_survey(path).table
    assert table[["time", "group", "value", "n", "rounding", "line"]].to_numpy().tolist() == [
        [2004.5, "Men", 0.31, 1200, 0.001, 3],
        [2005, "Men", 0.28, 900, 0.001, 4],
    ]
    assert read_survey(path, sheet=1).table[["value", "rounding"]].to_numpy().tolist() == [[0.05, 0.0001]]
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match="not an xlsx, xls or ods workbook"):
        read_survey(path)


@pytest.mark.parametrize(("rows", "columns", "message"), [(1, 10**9, "500 columns"), (10**9, 400, "cells")])
def test_cells_that_repeat_in_an_ods_file_count_towards_the_limits(tmp_path, rows, columns, message):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}"><text:p>x</text:p></table:table-cell>'
    write_ods(tmp_path / "book", f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>')
    with pytest.raises(InputError, match=message):
        read_survey(tmp_path / "book")


def test_a_format_adds_zeros_and_signs_but_drops_no_digits(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", "series", "estimate"], [2001, "a", 12], [2001, "b", 12.345]):
        book.active.append(row)
    for cell in ("C2", "C3", "A2"):
        book.active[cell].number_format = '0.0"%"' if cell != "A2" else "0.00"
    book.save(tmp_path / "book.xlsx")
    table = read_survey(tmp_path / "book.xlsx").table
    assert table[["time", "value", "rounding"]].to_numpy().tolist() == [[2001, 0.12, 1e-3], [2001, 0.12345, 1e-5]]


SDMX = {
    "codes": "DATAFLOW,LAST UPDATE,freq,unit,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + each("X:Y(1.0),01/02/24 23:00:00,A,PC,{s},SE,{y},{v},"),
    "both": "DATAFLOW,FREQ: Frequency,SEX: Sex,UNIT_MEASURE: Unit,TIME_PERIOD: Time,OBS_VALUE,OBS_STATUS: Status\n"
    + each("X:Y(1.0),A: Annual,{c}: {s},PCNT: Percent,{y},{v},A: Normal"),
    "both, without spaces": "DATAFLOW,freq,unit,sex,TIME_PERIOD,OBS_VALUE\n"
    + each("X:Y(1.0),A:Annual,PC:Percentage,{c}:{s},{y},{v}"),
    "pairs": "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,MEASURE,Measure,SEX,Sex,UNIT_MEASURE,Unit of measure,"
    "TIME_PERIOD,Time period,OBS_VALUE,Observation value,UNIT_MULT,Unit multiplier,DECIMALS,Decimals\n"
    + each("DATAFLOW,X:Y(1.0),Risks,I,HED,Heavy drinking,{c},{s},PT_POP,Of population,{y},,{v},,0,Units,1,One"),
    "unknown dimension": "STRUCTURE[|];STRUCTURE_ID;DIM_1: Who;TIME_PERIOD;OBS_VALUE;UNIT_MEASURE\n"
    + each("dataflow;X:Y(1.0);{c}: {s};{y};{v},0;PT"),
}


@pytest.mark.parametrize("name", SDMX)
def test_sdmx_csv_shows_labels_and_filters_by_codes_too(trusted, name):
    survey = trusted(SDMX[name])
    assert rows_of(survey) == BY_SEX
    assert not any("flagged" in note for note in survey.notes)
    column = "who" if name == "unknown dimension" else "sex"
    for filters in ({column: "Women"}, {"group": "Women" if name == "codes" else "W"}):
        assert list(trusted(SDMX[name], filters=filters).table["value"]) == [0.18, 0.17]


def dataset(**changes):
    unit = {"share": {"base": "prosent", "decimals": 1}}
    dimension = {
        "Kjonn": {"label": "kjønn", "category": {"index": {"2": 1, "1": 0}, "label": {"2": "Women", "1": "Men"}}},
        "Contents": {"label": "statistikkvariabel", "category": {"label": {"share": "Drinks"}, "unit": unit}},
        "Tid": {"label": "intervall", "category": {"index": ["2014", "2019"]}},
    }
    cube = {"id": list(dimension), "size": [2, 1, 2], "role": {"time": ["Tid"], "metric": ["Contents"]}}
    return {"version": "2.0", "class": "dataset", "dimension": dimension, "value": [31, 28, 18, 17], **cube, **changes}


def test_json_stat_of_both_versions(trusted):
    second = dataset(status={"1": "p"}, link={"describedby": [{"href": "x"}]})
    cube = {key: second[key] for key in ("id", "size", "role")}
    first = {"dataset": {"dimension": second["dimension"] | cube, "value": {"3": 17, "0": 31, "1": 28, "2": 18}}}
    for document in (first, {"class": "collection", "link": {"item": [second]}}, second):
        survey = trusted(json.dumps(document))
        assert rows_of(survey) == BY_SEX
        assert set(survey.table["rounding"]) == {0.001}
    assert "Kept, but flagged 'p': record 2." in survey.notes
    assert list(trusted(json.dumps(second), filters={"Kjonn": 2}).table["value"]) == [0.18, 0.17]
    assert len(trusted(json.dumps(dataset(value=[31, None, "..", 17]))).table) == 2


def test_json_stat_with_limits_as_a_dimension(trusted):
    document = dataset(size=[2, 3, 2], value=[31, 28, 29, 26, 33, 30, 18, 17, 16, 15, 20, 19], label="Drinking (%)")
    labels = {"a": "Andel", "b": "Konfidensintervall nedre gräns", "c": "Konfidensintervall övre gräns"}
    document["dimension"]["Contents"]["category"] = {"index": list(labels), "label": labels}
    survey = trusted(json.dumps(document))
    assert rows_of(survey) == BY_SEX
    assert list(survey.table["upper"]) == [0.33, 0.3, 0.2, 0.19]


@pytest.mark.parametrize("changes", [{"value": [1, 2, 3]}, {"value": {"9": 1}}, {"size": [2, 2, 1]}, {"id": ["x"]}])
def test_json_stat_that_contradicts_itself_is_refused(read, changes):
    with pytest.raises(InputError, match="not valid JSON-stat"):
        read(json.dumps(dataset(**changes)))


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table")),
        json.dumps(FRAME.to_dict("list")),
        json.dumps({"title": "Drinking", "tags": ["a"], "data": FRAME.to_dict("list")}),
        json.dumps({"unit": "%", **FRAME.rename(columns={"percent": "value"}).to_dict("list")}),
        json.dumps([list(FRAME), *FRAME.to_numpy().tolist()]),
        FRAME.assign(year=pd.to_datetime(FRAME["year"].astype(str)).astype("datetime64[ms]").astype("int64")).to_json(),
        '{"Men": {"2014": "31%", "2019": "28%"}, "Women": {"2014": "18%", "2019": "17%"}}',
        "| year | sex | percent |\n|---:|:--|:-:|\n" + each("| {y} | {s} | {v} |"),
        "# Drinking\n\nSome *prose*, with commas.\n\n**Year** | `Sex` | %\n--- | --- | ---\n"
        + each("{y} | [{s}](https://example.org) | **{v}**")
        + "\nSource: invented",
        "Table: Percent who drink\n\n| | 2014<sup>a</sup> | 2019 |\n|-|-|-|\n"
        "| Men | 31,0 | 28 |\n| _Women_ | 18\\* | 17 |",
    ],
    ids=range(13),
)
def test_json_by_columns_or_rows_and_markdown(trusted, text):
    assert sorted(rows_of(trusted(text))) == sorted(BY_SEX)


def test_gzip_is_unpacked_up_to_the_limit(tmp_path):
    (path := tmp_path / "survey.csv.gz").write_bytes(gzip.compress(FRAME.to_csv(index=False).encode()))
    assert rows_of(read_survey(path)) == BY_SEX
    path.write_bytes(gzip.compress(b" " * 50_000_001, 1))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_survey(path)


@pytest.mark.parametrize(
    ("encoding", "groups"),
    [
        ("cp1252", ["Männer", "Trøndelag"]),
        ("cp1252", ["Niños", "16–24"]),
        ("cp1252", ["Roë Räbö-Meçlünö"]),
        ("cp1250", ["Łódzkie", "Śląskie", "Małopolskie"]),
        ("cp1250", ["Muži", "Ženy", "Středočeský kraj"]),
        ("cp1251", ["Мужчины", "Женщины"]),
        ("cp1253", ["Άνδρες", "Γυναίκες"]),
        ("cp1254", ["Kadın", "Muğla", "Eskişehir"]),
        ("cp850", ["Männer", "Thüringen", "Baden-Württemberg"]),
        ("mac_roman", ["Île-de-France", "Rhône-Alpes", "Région Pyrénées"]),
        ("cp932", ["男性", "女性", "東京都"]),
    ],
)
def test_a_code_page_is_detected_and_named(read, encoding, groups):
    with pytest.warns(DrinkfitWarning, match="not UTF-8, so it was read as"):
        survey = read("year,group,percent\n" + "".join(f"2010,{group},1\n" for group in groups), encoding)
    assert list(survey.table["group"]) == groups


def test_a_plain_file_imports_no_library_of_another_format(tmp_path):
    FRAME.to_csv(tmp_path / "survey.csv", index=False)
    code = "import sys, drinkfit; drinkfit.read_survey(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "survey.csv"], capture_output=True, text=True, check=True
    )
    assert {"chardet", "lxml", "odfdo", "openpyxl", "xlrd"}.isdisjoint(run.stdout.split())
