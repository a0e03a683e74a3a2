"""A mark of confidentiality is honoured in every layout, or else refused."""

import json

import openpyxl
import pytest

import trueup

PERIODS = ["2020-01", "2020-02", "2020-03"]
SDMX = "DATAFLOW,FREQ,ITEM,TIME_PERIOD,OBS_VALUE,{}\n"


def long(heading, mark, other=""):
    rows = [
        f"{name},{period},{10 + month},{mark if (name, month) == ('b', 1) else other}"
        for name in "ab"
        for month, period in enumerate(PERIODS)
    ]
    return "\n".join([f"series,period,value,{heading}", *rows])


def sdmx(heading, mark, other):
    rows = long(heading, mark, other).splitlines()[1:]
    return SDMX.format(heading) + "\n".join(f"X:Y(1.0),M,{row}" for row in rows)


def wide(cell):
    return f"period,a,b\n2020-01,10,10\n2020-02,11,{cell}\n2020-03,12,12"


def json_stat(status):
    dimensions = {"item": ["a", "b"], "time": PERIODS}
    cube = {
        "version": "2.0",
        "class": "dataset",
        "id": [*dimensions],
        "size": [2, 3],
        "role": {"time": ["time"]},
        "dimension": {name: {"category": {"index": codes}} for name, codes in dimensions.items()},
        "value": [10, 11, 12] * 2,
        "status": status,
    }
    return json.dumps(cube)


def read(tmp_path, text):
    path = tmp_path / ("estimates.json" if text.startswith("{") else "estimates.csv")
    path.write_text(text, encoding="utf-8")
    return trueup.read(path)


def secrets(table):
    rows = table[table["confidential"]]
    return [[name.removeprefix("M."), period] for name, period in rows[["series", "period"]].values]


@pytest.mark.parametrize(
    "text",
    [
        long("confidential", "yes"),
        long("Confidential", "TRUE", "FALSE"),
        long("is_confidential", "Y", "N"),
        long("suppressed", "1", "0"),
        long("flag", "c", "p"),
        long("flags", "[c][p]", "[p]"),
        long("notes", "Confidential.", "c"),
        long("primary_suppression", "1", "0"),
        sdmx("OBS_STATUS", "Q: Missing value; suppressed", "A: Normal value"),
        "period,a,b,B_flag\n2020-01,10,10,p\n2020-02,11,11,c\n2020-03,12,12,",
        sdmx("CONF_STATUS", "C", "F"),
        sdmx("CONF_STATUS", "N", "F"),
        sdmx("OBS_STATUS", "Q", "A"),
        wide("11 [c]"),
        wide("11 c"),
        wide("(D)"),
        wide(": c"),
        "period,a,b,b_confidential\n2020-01,10,10,\n2020-02,11,11,yes\n2020-03,12,12,",
        json_stat({"4": "c", "0": "p"}),
        json_stat(["", "", "", "", "confidential", ""]),
    ],
)
def test_the_marked_figure_and_no_other_is_confidential(tmp_path, text):
    table = read(tmp_path, text)
    assert len(table) == 6
    assert secrets(table) == [["b", "2020-02"]]


def test_a_wide_files_one_column_of_marks_is_for_its_whole_row(tmp_path):
    table = read(tmp_path, "period,a,b,confidential\n2020-01,10,10,\n2020-02,11,11,yes")
    assert secrets(table) == [["a", "2020-02"], ["b", "2020-02"]]


@pytest.mark.parametrize(
    "text",
    [
        long("confidential", "maybe"),
        long("status", "No longer suppressed"),
        sdmx("CONF_STATUS", "ZZ", "F"),
        json_stat({"4": "k7"}),
    ],
)
def test_a_mark_that_is_not_understood_is_refused_with_the_setting_that_explains_it(tmp_path, text):
    with pytest.raises(trueup.InputError, match=r"may or may not mean.*marks = "):
        read(tmp_path, text)


def test_a_mark_after_a_name_is_for_the_whole_series(tmp_path):
    table = read(tmp_path, "period,a,b [c]\n2020-01,10,10\n2020-02,11,11")
    assert table["confidential"].tolist() == [False, False, True, True]


def test_a_mark_in_a_workbooks_number_format_is_honoured(tmp_path):
    book = openpyxl.Workbook()
    for row in (["period", "a", "b"], ["2020-01", 1.5, 2.5], ["2020-02", 1.25, 1.234]):
        book.active.append(row)
    book.active["C3"].number_format = '0.0" [c]"'
    book.save(tmp_path / "estimates.xlsx")
    table = trueup.read(tmp_path / "estimates.xlsx")
    assert table.loc[table["confidential"], "value"].tolist() == [1.234]


def test_a_mark_on_a_return_is_refused(command, tmp_path):
    (tmp_path / "returns.csv").write_text(
        "unit,period,stratum,series,value,confidential\nu,2020-01,s,a,1,yes\n", encoding="utf-8"
    )
    (tmp_path / "strata.csv").write_text("stratum,count\ns,1\n", encoding="utf-8")
    assert "a single return cannot be marked" in command("run", tmp_path).err
