"""Publishers' further formats and layouts, and the advice that is given about them."""

import json
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from written_files import (
    MONTHS,
    QUARTERS,
    as_advised,
    counted,
    json_stat,
    open_document,
    saved,
    sdmx_ml,
    workbook,
)

import trueup
from trueup import InputError

REAL = Path(__file__).parents[3] / "shared/data/more_formats"

PX = """CHARSET="ANSI";LANGUAGES="sv","en";TITLE="A; title"\n"on two lines";STUB="vara";
HEADING="tid";STUB[en]="goods";VALUES("vara")="Bröd","Kött; "\n"fisk";VALUES[en]("goods")="a","b";
VALUES("tid")="first","second","third";TIMEVAL("tid")=TLIST(Q1),"20191","20192","20193";"""


def test_pc_axis_is_read_in_its_main_language_with_its_own_signs(read):
    found = read(f'{PX}DATA=1.234 2 ".." \n"-" 5 6;'.encode("cp1252"), advised=True)
    second = {"2019-Q1": 0, "2019-Q2": 5, "2019-Q3": 6}
    assert found == {"Bröd": {"2019-Q1": 1.234, "2019-Q2": 2}, "Kött; fisk": second}
    keyed = read(f'{PX}KEYS("vara")=VALUES;DATA="Kött; fisk",1 2 3;')
    assert keyed == {"Bröd": dict.fromkeys(QUARTERS[:3], 0), "Kött; fisk": counted(QUARTERS[:3])}
    with pytest.raises(InputError, match="has 5 figures, but its variables call for 6"):
        read(f"{PX}DATA=1 2 3 4 5")


@pytest.mark.parametrize(
    "timeval",
    [
        'TLIST(Q1),"20191","20192"',
        'TLIST(Q1, "20191"-"20192")',
        'TLIST(Q1,"20191-20192")',
        'TLIST(Q1),"20191"-"20192"',
    ],
)
def test_pc_axis_may_have_timeval_alone_and_a_note_in_several_statements(read, timeval):
    text = 'CHARSET="ANSI";NOTE="One.";\n"Two.";STUB="g";HEADING="t";VALUES("g")="a";'
    assert read(f'{text}TIMEVAL("t")={timeval};DATA=1 2;') == {"a": counted(QUARTERS[:2])}


TWO_MONTHS = 'CHARSET="ANSI";STUB="g";HEADING="t";VALUES("g")="a";VALUES("t")="2019M01","2019M02";'


@pytest.mark.parametrize("times", ['"201801","201802","201803"', '"201901"'])
def test_a_timeval_of_another_length_is_refused_unless_it_holds_the_labels(read, times):
    content = f'{TWO_MONTHS}TIMEVAL("t")=TLIST(M1),{times};DATA=1 2;'
    with pytest.raises(InputError, match=r"TIMEVAL gives 't' [13] period.*but it has 2 VALUES"):
        read(content)
    whole = f'{TWO_MONTHS}TIMEVAL("t")=TLIST(M1,"201801"-"201912");DATA=1 2;'
    assert read(content, advised=True) == read(whole) == {"a": counted(MONTHS[:2])}


def test_codes_that_do_not_match_the_values_are_refused(read):
    with pytest.raises(InputError, match="g has 2 CODES for 1 VALUES"):
        read(f'{TWO_MONTHS}CODES("g")="x","y";DATA=1 2;')


def test_a_data_symbol_that_is_not_understood_is_refused_until_it_is_explained(tmp_path):
    def table(symbol, **settings):
        content = f'{TWO_MONTHS}DATASYMBOL2="{symbol}";DATASYMBOL3="Salattu";DATA=1 "..";'
        return trueup.read(saved(tmp_path, content), **settings)

    assert "confidential" not in table("Not available")
    with pytest.raises(InputError, match="has the mark 'Salattu'"):
        table("Salattu")
    explained = table("Salattu", marks={"Salattu": "confidential"})
    assert explained["confidential"].tolist() == [False, True]


def test_two_data_sets_with_one_label_are_told_apart(read):
    items = [json_stat(it, t=MONTHS) | {"label": "Sales"} for it in ([1, 2, 3], [4, 5, 6])]
    collection = json.dumps({"link": {"item": items}})
    assert read(collection, advised=True) == {"value": counted(MONTHS)}
    assert read(collection, table="data set 2") == {"value": counted(MONTHS, 4)}


def test_json_stat_follows_its_indexes_and_may_split_years_from_months(read):
    sparse = json_stat({"0": 1, "2": 2, "1": 5}, t={"2019M02": 1, "2019M01": 0}, g=["a", "b"])
    assert read(json.dumps(sparse)) == {"a": counted(MONTHS[:2]), "b": {"2019-01": 5}}
    split = json_stat([1, 2, 3], year=["2019"], month=["Jan", "Feb", "Mar"])
    bundle = json.dumps({"one": split, "two": sparse})
    assert read(bundle, advised=True) == {"value": counted(MONTHS)}


def test_a_cube_s_standard_errors_are_not_taken_for_a_series(tmp_path):
    cube = json_stat([1, 2, 3, 0.1, 0.2, 0.3], what=["Estimate", "Standard error"], t=MONTHS)
    (tmp_path / "a.json").write_text(json.dumps(cube))
    assert trueup.read(tmp_path / "a.json")["se"].tolist() == [0.1, 0.2, 0.3]


def test_structure_specific_sdmx_ml_is_named_by_its_codes(read):
    series = "".join(
        f'<Series FREQ="Q" GOODS="{name}" NAT_TITLE="Sales of {name}">'
        + "".join(f'<Obs TIME_PERIOD="2018-Q{q}" OBS_VALUE="{q}.125"/>' for q in (3, 4))
        + "</Series>"
        for name in "AB"
    )
    message = (
        '<m:StructureSpecificData xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/'
        f'message"><m:DataSet REPORTING_YEAR_START_DAY="--07-01">{series}</m:DataSet>'
        "</m:StructureSpecificData>"
    )
    figures = {"2019-Q1": 3.125, "2019-Q2": 4.125}
    assert read(message) == {"Q.A": figures, "Q.B": figures}


@pytest.mark.parametrize(
    ("header", "action"),
    [("<m:DataSetAction>Delete</m:DataSetAction>", ""), ("", 'action="Delete"')],
)
def test_sdmx_that_deletes_is_not_read_as_data(read, header, action):
    series = '<Series A="a"><Obs TIME_PERIOD="2019-01" OBS_VALUE="1"/></Series>'
    with pytest.raises(InputError, match="deletes an observation"):
        read(sdmx_ml(f"<m:DataSet {action}>{series}</m:DataSet>", header))


def test_a_row_of_attributes_is_no_figure_and_marks_its_own_series(tmp_path):
    rows = ["X,,,C,2", "X,2019-01,1,,", "Y,2019-01,2,,", ",,,,3"]
    text = sdmx("AREA,TIME_PERIOD,OBS_VALUE,CONF_STATUS,DECIMALS", *rows)
    table = trueup.read(saved(tmp_path, text))
    assert table[["series", "value", "confidential"]].to_numpy().tolist() == [
        ["X", 1, True],
        ["Y", 2, False],
    ]


def test_xml_expands_no_entity(read, tmp_path):
    (secret := tmp_path / "secret").write_text("hidden")
    for entity in ('"hidden"', f'SYSTEM "{secret.as_uri()}"'):
        with pytest.raises(InputError, match="declares a document type") as refusal:
            read(f'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e {entity}>]><a>&e;</a>')
        assert "hidden" not in str(refusal.value)


def test_open_document_keeps_codes_and_dates_and_skips_its_endless_blanks(read):
    def cell(text, more='o:value-type="string"'):
        return f"<t:table-cell {more}><x:p>{text}</x:p></t:table-cell>"

    rows = [cell("series") + cell("period") + cell("value")] + [
        cell("0441", 'o:value-type="float" o:value="441"')
        + cell("", f'o:value-type="date" o:date-value="{month}-01"')
        + cell("rounded", f'o:value-type="float" o:value="{at}"')
        + '<t:table-cell t:number-columns-repeated="16000"/>'
        for at, month in enumerate(MONTHS, 1)
    ]
    table = "".join(f"<t:table-row>{it}</t:table-row>" for it in rows)
    content = open_document(f'{table}<t:table-row t:number-rows-repeated="1048000"/>')
    assert read(content) == {"0441": counted(MONTHS)}


ALIGNED = {
    "names with spaces": (
        "Sales, table 1\n\nindustry      2019-01  2019-02  2019-03\n--------------------------\n"
        "Food stores   1,001.0  1,002.0  1,003.0\nFuel              1.0      2.0      3.0\n"
        "Cafes and bars              5.0      6.0\n",
        {
            "Food stores": counted(MONTHS, 1001),
            "Fuel": counted(MONTHS),
            "Cafes and bars": counted(MONTHS[1:], 5),
        },
    ),
    "a first year that starts late": (
        "Year   Q1   Q2   Q3   Q4\n2018             -1    0\n"
        "2019    1    2    3    4\n2020    5    6    7    8\n",
        {"value": counted(["2018-Q3", "2018-Q4", *QUARTERS, *(f"2020-Q{q}" for q in "1234")], -1)},
    ),
    "a title over a heading that ends in a number": (
        "          Office of Numbers\n\nMonth     Food  Grade 2\n"
        "2019-01    1.0      4.0\n2019-02    2.0      5.0\n2019-03    3.0      6.0\n",
        {"Food": counted(MONTHS), "Grade 2": counted(MONTHS, 4)},
    ),
    "periods with spaces": (
        "Month      Food  Fuel\nJan 2019    1.0   4.0\n"
        "Feb 2019    2.0   5.0\nMar 2019    3.0   6.0\n",
        {"Food": counted(MONTHS), "Fuel": counted(MONTHS, 4)},
    ),
    "not aligned": (
        "series period value\nfood 2019-01 9\nfood 2019-02 10\nab 2019-01 1.5\n",
        {"food": counted(MONTHS[:2], 9), "ab": {"2019-01": 1.5}},
    ),
    "datevalue": ("2018 12 -99999\n2019 1 1.000\n2019 2 2.000\n", {"sales": counted(MONTHS[:2])}),
    "datevalue with tabs": (
        "2018\t12\t-99999\n2019\t1\t1\n2019\t2\t2\n",
        {"sales": counted(MONTHS[:2])},
    ),
    "datevalue of two series": (
        "2018 12 -99999 -99999\n2019 1 1 4\n2019 2 2 5\n2019 3 3 6\n",
        {"sales 1": counted(MONTHS), "sales 2": counted(MONTHS, 4)},
    ),
    "rows of years": (
        "2018 -99999 -99999 -99999 0\n2019 1 2 3 4\n",
        {"value": counted(["2018-Q4", *QUARTERS], 0)},
    ),
    "tramo of two series": (
        "Food\n3 2019 1 12\n1 2\n3\nFuel\n2 2019 2 12\n5 6\n",
        {"Food": counted(MONTHS), "Fuel": counted(MONTHS[1:], 5)},
    ),
    "saved with a gap": (
        "date\tx.a1\n------\t---------\n201901\t+0.1E+01\n201902\t-0.99999E+05\n",
        {"x.a1": counted(MONTHS[:1])},
    ),
    "tramo": ("Sales\n3 2019 1 12\n1 2\n3\n", {"sales": counted(MONTHS)}),
    "saved": (
        "date\tx.d11\n------\t---------\n201901\t+0.1E+01\n201902\t+0.2E+01\n201903\t+0.3E+01\n",
        {"x.d11": counted(MONTHS)},
    ),
}


@pytest.mark.parametrize("case", ALIGNED)
def test_text_in_columns_and_x13_s_files_are_read(read, case):
    assert read(ALIGNED[case][0]) == ALIGNED[case][1]


@pytest.mark.parametrize("text", ["1.0 2.0\n3.0\n", "1.0\n2.0\n3.0\n"])
def test_figures_without_periods_need_a_start(read, text):
    assert read(text, advised=True) == {"sales": counted(MONTHS)}


def test_start_does_not_make_figures_of_a_file_s_own_dates(read):
    with pytest.raises(InputError, match="Remove start"):
        read("2019 1 101\n2019 2 102\n", start="2019-01")


@pytest.mark.parametrize("days", [[21550, 21581, 21609], [21580, 21608, 21639]])
def test_day_counts_from_1960_are_not_taken_for_excel_s(read, tmp_path, days):
    table = pd.DataFrame({"series": "a", "period": days, "value": [1, 2, 3]})
    for write in (pyreadstat.write_xport, pyreadstat.write_dta):
        write(table, str(tmp_path / "stored"))
        assert read((tmp_path / "stored").read_bytes()) == {"a": counted(MONTHS)}
    for text in (
        table.to_csv(index=False),
        table.iloc[:, 1:].to_csv(index=False, header=["", "a"]),
    ):
        assert read(text, advised=True) == {"a": counted(MONTHS)}


def test_a_heading_ends_at_a_new_one_above_it_and_titles_are_no_headings(read):
    rows = [
        [None, None, None, "Table 1", None, "Source: ours"],
        ["Published:", "today", None, "Next:", "soon"],
        [None, "Goods", None, None, "Gems"],
        [None, None, "Crops"],
        [None, None, None, "Fruit"],
        *([month, at, at, at, at] for at, month in enumerate(MONTHS, 1)),
    ]
    names = ["Gems", "Goods", "Goods | Crops", "Goods | Crops | Fruit"]
    assert read(workbook(data=rows)) == dict.fromkeys(names, counted(MONTHS))
    across = "a,b,c,2019-01,2019-02\nN,x,1st,1,2\n,,2nd,1,2\n,y,1st,1,2\nS,,1st,1,2\n,x,1st,1,2\n"
    assert list(read(across)) == [
        "N | x | 1st",
        "N | x | 2nd",
        "N | y | 1st",
        "S | 1st",
        "S | x | 1st",
    ]


def test_a_sheet_for_each_region_names_its_series(read):
    sheets = {name: [["", "Farms"], *counted(MONTHS, at).items()] for at, name in enumerate("NS")}
    expected = {"N | Farms": counted(MONTHS, 0), "S | Farms": counted(MONTHS)}
    assert read(workbook(**sheets), advised=True) == expected


def sdmx(header, *rows):
    return "\n".join([f"STRUCTURE,{header}", *(f"dataflow,{it}" for it in rows)])


def test_sdmx_csv_in_any_order_keeps_each_series_whole(read):
    rows = [f"{'AAP'[at]},{at + 1},{area},{it}" for at, it in enumerate(MONTHS) for area in "XY"]
    found = read(sdmx("OBS_STATUS,OBS_VALUE,REF_AREA,TIME_PERIOD", *rows))
    assert found == {"X": counted(MONTHS), "Y": counted(MONTHS)}
    rows = [f"X,{it},{'AAB'[at]},{at + 1}" for at, it in enumerate(MONTHS)]
    unknown = sdmx("AREA,TIME_PERIOD,METHOD,OBS_VALUE", *rows)
    assert read(unknown, advised=True) == {"X": counted(MONTHS)}


def test_sdmx_periods_of_four_months_are_no_quarters(read):
    found = read(sdmx("AREA,TIME_PERIOD,OBS_VALUE", "X,2019-T1,1", "X,2019-T2,2"))
    assert found == {"X": counted(["2019-01/2019-04", "2019-05/2019-08"])}
    with pytest.raises(InputError, match="could be four months"):
        read("period,a\n" + "".join(f"{y}T{t},1\n" for y in (2019, 2020) for t in "123"))


@pytest.mark.parametrize(
    ("heading", "cells", "periods"),
    [
        ("", ["2019 Jan-Mar", "Apr-Jun", "Jul to Sep"], QUARTERS[:3]),
        ("year,quarter", ["2019,Jan-Mar", ",Apr-Jun", ",July-September"], QUARTERS[:3]),
        ("", ["Jan-Mar 19", "Apr-Jun 19"], QUARTERS[:2]),
        ("", ["Nov-Jan 2020", "Dec-Feb 2019/20"], ["2019-11/2020-01", "2019-12/2020-02"]),
        ("month", ["2019/1", "2019/2", "2019/3"], MONTHS),
        ("Quartal", ["2019/1", "2019/2", "2019/3"], QUARTERS[:3]),
    ],
)
def test_periods_are_settled_by_their_neighbours_and_their_heading(read, heading, cells, periods):
    rows = "".join(f"{cell},{at}\n" for at, cell in enumerate(cells, 1))
    assert read(f"{heading},food\n{rows}") == {"food": counted(periods)}


@pytest.mark.parametrize("other", ["2019-S1", "2019 H2", "2019/20", "Feb-Apr 2019"])
def test_frequency_drops_every_other_kind_of_period(read, other):
    rows = "".join(f"a,{period},{at}\n" for period, at in counted([*QUARTERS, other]).items())
    assert read(f"series,period,value\n{rows}", frequency="quarterly") == {"a": counted(QUARTERS)}


@pytest.mark.parametrize(
    ("content", "called"),
    [
        ("<!DOCTYPE html><html><table></table></html>", r"is a \.html file"),
        ('<?xml version="1.0"?><Workbook/>', "is XML without SDMX"),
        ('{"dataSets": [], "structure": {}}', "such as SDMX-JSON"),
        ('[{"period": "2019-01"}]', "is JSON, but not JSON-stat"),
        (b"\x01\x02\x00\x00\x07" * 20, "is not a text file"),
    ],
)
def test_an_unknown_format_is_named(read, content, called):
    with pytest.raises(InputError, match=called):
        read(content)


@pytest.mark.skipif(not REAL.exists(), reason="The publishers' files are not in ../shared.")
@pytest.mark.parametrize(
    ("name", "advised", "series", "period", "value"),
    [
        ("bls_cpiai.txt", False, "value", "2011-12", 225.672),
        ("ecb_exr.xml", False, "M.USD.EUR.SP00.A", "1999-01", 1.16078),
        ("insee_ipi.xml", True, "001654489", "2015-10", 105.61),
        ("scb_PR0101B3.px", True, "01.1.2 Meat", "2006-02", 232.2),
        ("ssb_05333.px", False, "Totalt varekonsum", "2000-02", 75.8),
        ("ons_jobs05.xls", True, "2. North West | Manufacturing", "1996-Q2", 554),
        ("worldbank_CMO_monthly.xlsx", False, "Crude oil, Brent", "2024-01", 80.227),
    ],
)
def test_a_real_file_gives_the_figure_that_it_prints(name, advised, series, period, value):
    table = (as_advised if advised else trueup.read)(REAL / name)
    assert table.set_index(["series", "period"])["value"][series, period] == value
