import calendar
import csv
import io
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import trueup
from trueup import InputError, inputs
from trueup.cli import app
from trueup.settings.inputs import FileSettings

MONTHS = pd.period_range("2019-01", "2020-12", freq="M").strftime("%Y-%m")
NAMES = ["NA | 0441", "NA | 44X", "south | 0441", "south | 44X"]
ESTIMATES = pd.DataFrame(
    [(name, month) for name in NAMES for month in MONTHS], columns=["series", "period"]
).assign(value=np.random.default_rng(1).integers(400, 9000, 96) / 4)
ESTIMATES.loc[30, "value"] = np.nan
ESTIMATES = ESTIMATES.drop(index=[24, 25, 95])
BENCHMARKS = pd.DataFrame(
    [(name, year) for name in NAMES for year in ("2019", "2020")], columns=["series", "period"]
).assign(value=np.arange(8) + 5000.5)
AGGREGATES = pd.DataFrame({"total": "all", "part": ["0441", "NA", "b"]})


def rows(frame):
    return [
        list(frame.columns),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]


def classified(table):
    parts = table["series"].str.split(" | ", regex=False)
    return table.assign(region=parts.str[0], industry=parts.str[1]).drop(columns="series")


def down(table):
    return rows(table.pivot(index="period", columns="series", values="value").reset_index())


def across(table):
    return rows(table.pivot(index="series", columns="period", values="value").reset_index())


def across_by_classification(table):
    wide = classified(table).pivot(index=["region", "industry"], columns="period", values="value")
    return rows(wide.reset_index())


def down_beneath_two_header_rows(table):
    header, *body = down(table)
    regions, industries = zip(*(name.split(" | ") for name in header[1:]), strict=True)
    merged = [None if i % 2 else region for i, region in enumerate(regions)]
    return [[None, *merged], [None, *industries], *body]


def year_and_month(table):
    split = {
        "Year": table["period"].str[:4].astype(int),
        "Month": table["period"].str[5:].astype(int),
    }
    return rows(table.drop(columns="period").assign(**split))


def named_months(table):
    header, *body = down(table)
    return [[None, None, *header[1:]]] + [
        [int(p[:4]) if p.endswith("01") else None, calendar.month_name[int(p[5:])], *rest]
        for p, *rest in body
    ]


def g_series(table):
    header, *body = down(table)
    return [["year", "period", *header[1:]]] + [[int(p[:4]), int(p[5:]), *r] for p, *r in body]


def g_series_spans(table):
    header, *body = down(table)
    ends = ["startYear", "startPeriod", "endYear", "endPeriod"]
    return [ends + header[1:]] + [[int(p), 1, int(p), 12, *rest] for p, *rest in body]


def sdmx(table):
    parts = classified(table)
    opening = {"STRUCTURE": "dataflow", "STRUCTURE_ID": "A:B(1.0)", "ACTION": "I"}
    observed = {"TIME_PERIOD": parts["period"], "OBS_VALUE": parts["value"], "OBS_STATUS": "A"}
    return rows(pd.DataFrame(opening | {"R": parts["region"], "I": parts["industry"]} | observed))


def as_text(grid, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(grid)
    return text.getvalue().encode()


def as_workbook(grid=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in (sheets or {"Data": grid}).items():
        sheet = book.create_sheet(name)
        for record in cells:
            sheet.append(record)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def annotated(grid):
    return [["Retail sales, by region"], [], *grid, [], ["Source: a survey"], ["(1) Provisional."]]


def as_parquet(grid):
    frame = pd.DataFrame(grid[1:], columns=[it or f"c{i}" for i, it in enumerate(grid[0])])
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as connection:
        path = Path(folder) / "a.parquet"
        connection.from_df(frame).write_parquet(str(path))
        return path.read_bytes()


FORMATS = {
    "csv": as_text,
    "tsv with notes": lambda grid: as_text(annotated(grid), "\t"),
    "semicolons": lambda grid: as_text(grid, ";").replace(b".", b","),
    "workbook with notes": lambda grid: as_workbook(annotated(grid)),
    "second sheet": lambda grid: as_workbook(About=[["Retail sales"]], Data=grid),
}
ANY_PERIOD = {
    "long": rows,
    "classified": lambda table: rows(classified(table)),
    "down": down,
    "newest first": lambda table: down(table)[:1] + down(table)[:0:-1],
    "across": across,
    "across by classification": across_by_classification,
    "two header rows": down_beneath_two_header_rows,
    "sdmx": sdmx,
}
MONTHLY = {
    "year and month": year_and_month,
    "named months": named_months,
    "years over months": lambda table: [list(it) for it in zip(*named_months(table), strict=True)],
    "g-series": g_series,
    "shuffled": lambda table: down(table)[:1] + down(table)[2::2] + down(table)[1::2],
}
CASES = {f"estimates {name}": ("estimates", it) for name, it in (ANY_PERIOD | MONTHLY).items()} | {
    f"benchmarks {name}": ("benchmarks", it)
    for name, it in (ANY_PERIOD | {"g-series": g_series_spans}).items()
}
CLEAN = {"estimates": ESTIMATES, "benchmarks": BENCHMARKS, "aggregates": AGGREGATES}


def assert_same_as_clean(kind, content, **settings):
    table = load(content, kind, **settings)
    clean = inputs.clean(kind, CLEAN[kind], "a")
    pd.testing.assert_frame_equal(table.drop(columns="row"), clean.drop(columns="row"))


def load(text, kind="estimates", **settings):
    content = text if isinstance(text, bytes) else text.encode()
    suffix = {b"PK": "xlsx", b"PA": "parquet"}.get(content[:2])
    return inputs.load(kind, content, "a", FileSettings(format=suffix, **settings))


@pytest.mark.parametrize("save", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize(("kind", "arrange"), CASES.values(), ids=CASES)
def test_every_layout_in_every_format_gives_the_clean_table(kind, arrange, save):
    assert_same_as_clean(kind, save(arrange(CLEAN[kind])), joiner=" | ")


@pytest.mark.parametrize("arrange", [rows, down, across, year_and_month, g_series, sdmx])
def test_a_stored_table_may_have_any_layout(arrange):
    assert_same_as_clean("estimates", as_parquet(arrange(ESTIMATES)), joiner=" | ")


@pytest.mark.parametrize("save", [*FORMATS.values(), as_parquet])
def test_aggregates_are_the_same_in_every_format(save):
    assert_same_as_clean("aggregates", save(rows(AGGREGATES)))


def test_raking_metadata_and_mapped_headings_give_the_clean_aggregates():
    assert_same_as_clean("aggregates", b"series,total1\n0441,all\nNA,all\nb,all")
    content = b"child,parent\n0441,all\nNA,all\nb,all"
    assert_same_as_clean("aggregates", content, columns={"total": "Parent", "part": "child"})


A = [["a", "2019-01", 1], ["a", "2019-02", 2], ["a", "2019-03", 3]]


@pytest.mark.parametrize(
    "text",
    [
        "Series Id:,a\n\nYear,Jan,Feb,Mar,Annual\n2019,1,2,3,6",
        "Period,a\n2019 Jan,1\nFeb,2\nMar,3",
        "series,43466,43497,43525\na,1,2,3",
        "industry,Sales 2019M01,Sales 2019M02,Sales 2019M03\na,1,2,3",
        ",2019-01,,2019-02,,2019-03\na,1,p,2,,3",
        "series,period,value\ntext,month,dollars\na,2019-01,1\na,2019-02,2\na,2019-03,3",
        "period,a\n2019-Q1,6\n2019-01,1\n2019-02,2\n2019-03,3",
        "DATAFLOW,S: Sector,TIME_PERIOD: Time,OBS_VALUE\n"
        + "".join(f"X:Y(1.0),a: All,2019-0{i},{i}\n" for i in (1, 2, 3)),
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,S,Sector,TIME_PERIOD,Time period,OBS_VALUE,"
        "Observation value\n"
        + "".join(f"dataflow,X,x,I,a,All,2019-0{i},,{i},\n" for i in (1, 2, 3)),
    ],
)
def test_publishers_habits_need_no_settings(text):
    assert load(text)[["series", "period", "value"]].to_numpy().tolist() == A


@pytest.mark.parametrize(
    ("text", "message", "settings", "first"),
    [
        (
            "code,2019,2020\n2011,1,2\n2012,3,4",
            'layout = "periods-across"',
            {"layout": "periods-across"},
            ["2011", "2019", 1],
        ),
        (
            "series,startYear,startPeriod,endYear,endPeriod,value\na,2019,4,2020,3,5",
            'frequency = "monthly"',
            {"frequency": "monthly"},
            ["a", "2019-04/2020-03", 5],
        ),
        (
            "series,period,sales\na,2019,1",
            "columns.value",
            {"columns": {"value": "sales"}},
            ["a", "2019", 1],
        ),
        ("period,value\n2019,1", "periods-down", {"layout": "periods-down"}, ["value", "2019", 1]),
        (
            "series,kind,period,value\na,raw,2019,1\na,sa,2019,2",
            'where = { "kind" = "raw" }',
            {"where": {"kind": "sa"}},
            ["a", "2019", 2],
        ),
        (
            "area,grade,period,value\nx,A,2019,1\nx,B,2020,2\ny,A,2019,3\ny,A,2020,4",
            r'columns.series = \["area"\]',
            {"columns": {"series": "area"}},
            ["x", "2019", 1],
        ),
        (
            "year,area,code,sales\n2019,N,441,1\n2019,S,442,2\n2020,N,441,3\n2020,S,442,4",
            "figures or codes",
            {"columns": {"series": "code", "value": "sales"}},
            ["441", "2019", 1],
        ),
        (
            "year,area,class,sales\n2019,N,47.1,1\n2019,S,47.2,2\n2020,N,47.1,3\n2020,S,,4",
            "figures or codes",
            {"columns": {"series": "area", "value": "sales"}},
            ["N", "2019", 1],
        ),
        (
            "year,Industry code,sales\n2019,441,1\n2020,441,3",
            "figures or codes",
            {"columns": {"series": "Industry code", "value": "sales"}},
            ["441", "2019", 1],
        ),
        (
            "series,period,value,std_err\na,2019,1,2",
            'columns.se = ""',
            {"columns": {"se": ""}},
            ["a", "2019", 1],
        ),
        ("year,a\n2019,1\n2020,2\nTotal,3", "row 4", {"skip_rows": [4]}, ["a", "2019", 1]),
    ],
)
def test_an_ambiguous_file_is_refused_and_a_setting_settles_it(text, message, settings, first):
    with pytest.raises(InputError, match=message):
        load(text, "benchmarks")
    assert load(text, "benchmarks", **settings).iloc[0, :3].tolist() == first


def test_a_column_that_never_changes_is_read_as_a_series_with_a_remark():
    content = b"year,class,sales\n2019,441,1\n2020,441,3"
    table, remarks = inputs.load_with_remarks("benchmarks", content, "a")
    assert table["value"].tolist() == [441, 441, 1, 3]
    assert sum("'class' as figures, though the number never changes" in it for it in remarks) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\n,a\n2019-13,1\n2019-02,1\n2019-03,1", "row 4: '2019-13'"),
        (",a\n2019-01,1\n2019-02,1\nMrach 2019,1", "row 4: 'Mrach 2019'"),
        (",a\n2019-01,1\n2019-02,1\n,1", "row 4: period is blank"),
        (",a,b\n2019-01,1,2\n2019-02,1,5,2", "row 3: there are 4 cells"),
        (",a,a\n2019-01,1,2\n2019-02,1,2", "two columns"),
        (",a,a_se\n2019-01,1,2\n2019-02,1,2", "'a_se' would be read as a series"),
        (",2019-01,2019-13,2019-03\na,1,2,3", "row 2: '2' in column 3 is a figure for '2019-13'"),
        (",2019-01,2019-02\na,1,2\nb,tbc,tbc", "row 3: value is 'tbc'"),
        (",2019-01,2019-02\na,1,2\n,2020-01,2020-02\na,3,4", "row 3: .* a second table"),
        ("series,period,value\na,2019-01,1\nb,Janury,", "row 3: 'Janury'"),
        ("series,period,value\na,2019-01,1\n* b,2019-0,2\nc,2019-01,1", "row 3"),
        ("series,period,se\na,2019-01,1", "no column called value"),
        (
            "Year,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct\n2019"
            + ",1" * 12
            + "\n2020"
            + ",2" * 12,
            "financial years",
        ),
        ("series,period,value,UNIT_MULT\na,2019-01,1,3\na,2019-02,1,6", "different units"),
        (
            "STRUCTURE,STRUCTURE_ID,ACTION,S,TIME_PERIOD,OBS_VALUE\nd,X,D,a,2019-01,",
            "row 2: .*deletes",
        ),
    ],
)
def test_a_slip_is_refused_and_never_taken_for_a_note(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_one_quarter_among_the_months_that_it_covers_is_a_slip_not_a_second_frequency():
    with pytest.raises(InputError, match="2019-Q1 is not a month"):
        load(as_text([*rows(ESTIMATES), [NAMES[0], "2019-Q1", 5]]))


def test_standard_errors_beside_wide_figures_stay_with_them():
    table = load(",food,,fuel,\n,value,se,value,se\n2019-01,1,0.1,2,0.2\n2019-02,3,0.3,4,0.4")
    assert table["se"].tolist() == [0.1, 0.3, 0.2, 0.4]


def test_sheets_that_are_parts_of_one_table_are_joined():
    early, late = (ESTIMATES[ESTIMATES["period"].str.startswith(year)] for year in ("2019", "2020"))
    assert_same_as_clean("estimates", as_workbook(new=across(late), old=across(early)))


def test_one_workbook_serves_every_kind_by_its_sheets_names():
    content = as_workbook(**{kind.title(): rows(table) for kind, table in CLEAN.items()})
    for kind in CLEAN:
        assert_same_as_clean(kind, content)


@pytest.mark.parametrize("other", [ESTIMATES.assign(value=1.5), BENCHMARKS])
def test_sheets_that_clash_are_refused_until_one_is_named(other):
    content = as_workbook(one=down(ESTIMATES), two=down(other))
    with pytest.raises(InputError, match=r'[Ss]et sheet = "one"'):
        load(content)
    assert_same_as_clean("estimates", content, sheet="one")


def test_a_problem_in_a_workbook_names_its_sheet_and_row():
    good, bad = (
        [[None, "a"], ["2019-01", 1]],
        [["Title"], [], [None, "b"], ["2019-01", 1], ["2019-02", "1O"], ["2019-03", 1]],
    )
    with pytest.raises(InputError, match="a sheet 'two' row 5: value is '1O'"):
        load(as_workbook(one=good, two=bad))


def test_read_takes_settings_in_python_and_on_the_command_line(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(
        as_workbook(
            **{"2019": [["id", "period", "n"], ["a", "2019-01", 7]], "b": across(ESTIMATES)}
        )
    )
    assert trueup.read(path, sheet="2019", columns={"value": "n"})["value"].tolist() == [7]
    result = CliRunner().invoke(
        app, ["read", str(path), "--set", "sheet=2019", "--set", "columns.value=n"]
    )
    assert result.stdout.splitlines()[1].startswith("a,2019-01,7")
    with pytest.raises(InputError, match="Did you mean sheet"):
        trueup.read(path, sheets="2019")
