import codecs
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trueup import InputError, inputs

REAL = Path(__file__).parents[3] / "shared" / "data" / "real"
HEADER = "series,period,value,se\n"
TEXT = HEADER + "NA,2019-02,,\n0441,2019-01,1234.5,12.25\nCafé,2019-01,-7,0\nNA,2019-01,3,\n"
EXPECTED = pd.DataFrame(
    {
        "series": ["0441", "Café", "NA", "NA"],
        "period": ["2019-01", "2019-01", "2019-01", "2019-02"],
        "value": [1234.5, -7, 3, np.nan],
        "se": [12.25, 0, np.nan, np.nan],
    }
)
SAVED = {
    "plain": TEXT.encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "decomposed accent": TEXT.replace("é", "e\u0301").encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "thousands": TEXT.replace("1234.5", '"1,234.5"').encode(),
    "padding": TEXT.replace(",", " , ").encode(),
    "header case": TEXT.replace(HEADER, "Series,PERIOD, Value ,S.E.\n").encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,\n").encode(),
    "title": ("Retail trade, monthly\n" + TEXT).encode(),
    "excel hint": ("sep=;\n" + TEXT.replace(",", ";")).encode(),
    "pandas index": EXPECTED.to_csv().encode(),
    "written by R": EXPECTED.to_csv(index=False, na_rep="NA").encode(),
    "statistical months": TEXT.replace("2019-", "2019M").encode(),
}


def load(text, kind="estimates"):
    return inputs.load(kind, text.encode(), f"{kind}.csv")


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ordinary_ways_of_saving_give_the_same_table(content, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    pd.testing.assert_frame_equal(inputs.read(tmp_path / "a.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("a,2019-01,1,\n\na,2019M01,2,", "row 4: a 2019-01 is a duplicate of row 2"),
        ("a,2019-13,1,", "row 2: '2019-13' is not a period"),
        ("a,,1,", "row 2: period is blank"),
        ("a,01/02/2019,1,", "row 2: .*day first or month first. Set date_order"),
        ("a,2019-01,1,\na,2019-02,1,\nb,2019-Q1,1,", "row 4: 2019-Q1 is not a month"),
        ("a,2019,1,\na,2020,1,", "row 2: .* wrong way round"),
        (",2019-01,1,", "row 2: series is blank"),
        ("a,2019-01,1,\na,2019-02,1O,", "row 3: value is '1O', which is not a number"),
        ("a,2019-01,inf,", "row 2: value is 'inf', which is not a number"),
        ("a,2019-01,1e999,", "row 2: value is infinite"),
        ("a,2019-01,1_000,", "not a number"),
        ("a,2019-01,5%,", "not a number"),
        ("a,2019-01,1,-2", "row 2: se is -2, but cannot be negative"),
        ("a,2019-01,1,5,0,2", "row 2: there are 6 cells"),
        ("a,2019-01,1,5,", "row 2: there are 5 cells"),
        ("a,2019-01,1,\na,2019-0", "row 3: there are too few cells"),
        ('a,2019-01,1,\n"b,2019-01,1,\nc,2019-01,1,', "row 3: a quotation mark"),
        ('a,2019-01,"1,234",', "row 2: .* could be 1.234 or 1234"),
        ('a,2019-01,2.5,\na,2019-02,"1,234",', "row 3: .* could be 1.234 or 1234"),
        ('a,2019-01,1.234,\na,2019-02,"1,5",', "row 2: .* could be 1.234 or 1234"),
        ('a,2019-01,2.5,0.1\na,2019-02,"1,5",', "row 3: .* one decimal mark"),
        ("a,2019-01,,", "every value is blank"),
        ("", "has no rows"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(body, message):
    with pytest.raises(InputError, match=f"^estimates.csv.*{message}"):
        load(HEADER + body)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("series,when,value\na,soon,1", "no column called period; the columns are 'series'"),
        ("a,2019-01,1", "no column called series or period or value"),
        ("series,period,value,Value\na,2019-01,1,2", "columns 3 and 4 are both called value"),
        ("series,period,value,std_err\na,2019-01,1,2", "looks like se"),
        ("series,period,value,SE (millions)\na,2019-01,1,2", "looks like se"),
        ("series,period,value,CV (%)\na,2019-01,1,0.2", "looks like cv.* fraction"),
        ("series,period,value,\na,2019-01,1,5", "row 2: '5' is in column 4, which has no heading"),
        ("series;period;value\na;2019-01;1.234", "row 2: .* could be 1.234 or 1234"),
        ("series,period,value,cv\na,2019-01,9,0.7\na,2019-02,9,2.5", "row 2: .* percentages"),
        ("series,period,value,se,cv\na,2019-01,100,5,0.02", "row 2: se is 5, but a cv .* it 2"),
    ],
)
def test_a_doubtful_layout_is_refused(text, message):
    with pytest.raises(InputError, match=f"^estimates.csv.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Pečivo", "cp1250"), ("Хлеб", "cp1251"), ("Café", "cp1252"), ("Café", "cp850")],
)
def test_names_in_another_code_page_are_refused_not_garbled(name, encoding):
    with pytest.raises(InputError, match=r"row 2: .* CSV UTF-8"):
        inputs.load("estimates", f"{HEADER}{name},2019-01,1,".encode(encoding), "a.csv")


def test_a_missing_file_a_folder_and_a_workbook_are_each_named(tmp_path):
    (tmp_path / "book.xlsx").write_bytes(b"PK\x03\x04\x00")
    for name, message in {"no.csv": "not exist", "": "a folder", "book.xlsx": "a workbook"}.items():
        with pytest.raises(InputError, match=message):
            inputs.read(tmp_path / name)


def test_cv_becomes_se_and_a_zero_figure_does_not_become_a_census():
    table = load(
        "series,period,value,cv\na,2019Q1,-200,0.05\na,2019Q2,0,0.05\na,2019Q3,50,2%\na,2019Q4,9,0"
    )
    np.testing.assert_allclose(table["se"], [10, np.nan, 1, 0])


def test_se_is_kept_where_it_agrees_with_a_rounded_cv():
    table = load("series,period,value,se,cv\na,2019-01,1000,4.4,0.004\na,2019-02,1000,,0.004")
    assert table["se"].tolist() == [4.4, 4]


def test_rows_keep_their_line_numbers_through_sorting():
    assert load(TEXT)["row"].tolist() == [3, 4, 5, 2]


def test_what_was_assumed_is_remarked_on():
    content = "Title\nseries;period;value;note\né;2019;1,5;x\né;2020;;".encode()
    _, remarks = inputs.load_with_remarks("benchmarks", content, "b.csv")
    expected = ["above the header", "'note'", "decimal comma", "blank value"]
    assert all(words in remark for words, remark in zip(expected, remarks, strict=True))


def test_spans_take_their_shortest_form_and_blank_benchmarks_are_dropped():
    rows = "a,2019-01/2019-12,1\na,2020-04/2020-06,1\na,2021-04/2022-03,1\na,2023,"
    table = load("series,period,value\n" + rows, "benchmarks")
    assert table["period"].tolist() == ["2019", "2020-Q2", "2021-04/2022-03"]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["2019", "2019-Q1/2019-Q4"], "duplicate"),
        (["2020-03/2019-04"], "ends before it starts"),
        (["2019/20"], "financial year"),
        (["2019/2020"], "financial year"),
        (["2009-10", "2010-11", "2011-12"], "financial year"),
    ],
)
def test_a_doubtful_span_is_refused(periods, message):
    with pytest.raises(InputError, match=message):
        load(HEADER + "".join(f"a,{period},1,\n" for period in periods), "benchmarks")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
)
def test_numbers_in_any_convention_are_read_right_or_called_ambiguous(digits, places, convention):
    values = [number / 10**places for number in digits]
    marks = str.maketrans(dict(zip(",.", convention, strict=True)))
    rows = [f"s{i};2019-01;{x:,.{places}f}".translate(marks) for i, x in enumerate(values)]
    try:
        outcome = load("\n".join(["series;period;value", *rows]))["value"].tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == values or (places in {0, 3} and "could be" in outcome)


@pytest.mark.skipif(not REAL.is_dir(), reason="the real data sets are not present")
def test_every_real_project_loads_as_pandas_reads_it_and_passes_the_cross_checks():
    folders = [folder for folder in REAL.iterdir() if folder.is_dir()]
    assert len(folders) == 6
    for folder in folders:
        paths = {kind: folder / f"{kind}.csv" for kind in ("estimates", "benchmarks", "aggregates")}
        tables = {
            kind: inputs.load(kind, path.read_bytes(), path.name)
            for kind, path in paths.items()
            if path.exists()
        }
        inputs.cross_check(tables)
        plain = pd.read_csv(paths["estimates"], dtype={"series": str})
        plain = plain.sort_values(["series", "period"], ignore_index=True)
        pd.testing.assert_frame_equal(
            tables["estimates"][plain.columns], plain, check_dtype=False, rtol=1e-14
        )


def test_names_that_differ_only_in_spelling_stay_apart_with_a_remark():
    content = f"{HEADER}0441,2019-01,1,\n441,2019-02,1,".encode()
    table, remarks = inputs.load_with_remarks("estimates", content, "a.csv")
    assert table["series"].tolist() == ["0441", "441"]
    assert remarks == ["a.csv: in series, these are different names: '0441' and '441'."]
