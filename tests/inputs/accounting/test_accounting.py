"""Each number is a figure under its own period and name, can be named, or is refused."""

import calendar
import json

import pytest
from written_files import MONTHS, QUARTERS, counted, json_stat, saved, workbook

import trueup
from trueup import InputError

A, B = counted(MONTHS), counted(MONTHS, 4)
YEAR = [f"2019-{month:02}" for month in range(1, 13)]
TWELVE = ",".join(map(str, range(1, 13)))

REFUSED = {
    "a block with its own dates": (
        "date,a,,as of,b\n2019-01,1,,2018-07,4\n2019-02,2,,2018-08,5\n2019-03,3,,2018-09,6",
        r"row 2: '2018-07' in column 4 \('as of'\) is not the period",
    ),
    "one whose dates are numbers": (
        ",a,Date,b\n201901,1,201807,4\n201902,2,201808,5\n201903,3,201809,6",
        "'201807' in column 3",
    ),
    "one of quarters": (
        "date,a,date,b\n2019-01,1,2019-Q1,4\n2019-02,2,,\n2019-03,3,,",
        "'2019-Q1' in column 3",
    ),
    "a table beneath, of other series": (
        "date,a\n2019-01,1\n2019-02,2\n2019-03,3\ndate,b\n2019-04,4\n2019-05,5",
        "row 5: 'b' in column 2 seems to head a second table",
    ),
    "a table beside, in another order": (
        "item,2019-01,2019-02,2019-03,item,2019-04\na,1,2,3,b,7",
        "'b' in column 5 seems to head a second table",
    ),
    "first rows whose periods are unreadable": (
        "date,a\nlate 2018 (old),7\nFY18,8\n2019-01,1\n2019-02,2\n2019-03,3",
        "row 2: '7' in column 2 is a figure for 'late 2018",
    ),
    "a first row without a period": (
        "date,a\n,7\n2019-01,1\n2019-02,2\n2019-03,3",
        "row 2: '7' in column 2 is a figure without a period",
    ),
    "last columns whose periods are unreadable": (
        ",2019-01,2019-02,2019-03,2019-04 (new base),2019-05 flash\na,1,2,3,4,5",
        "'4' in column 5 is a figure for '2019-04",
    ),
    "amounts with a sign": (
        "date,a,b\n2019-01,1,$4\n2019-02,2,$5\n2019-03,3,$6",
        r"'\$4' in column 3 is not read as a figure of 'b'",
    ),
    "rows above the periods": (
        ",x,y,z\nb,7.5,8.5,9.5\n,2019-01,2019-02,2019-03\na,1,2,3",
        "row 2: '7.5' in column 2",
    ),
    "a table above a long one": (
        "b,2018-11,7\nb,2018-12,8\nseries,period,value\na,2019-01,1\na,2019-02,2\na,2019-03,3",
        "row 1: '7' stands by '2018-11'",
    ),
    "a year that is not the date's": (
        "series,date,year,value\na,2019-01,2019,1\na,2019-02,2018,2\na,2019-03,2019,3",
        "row 3: 'year' is '2018', but the period is '2019-02'",
    ),
    "a month that is not the period's": (
        "series,period,month,value\na,2019-01,1,1\na,2019-02,2,2\na,2019-03,4,3",
        "row 4: 'month' is '4'",
    ),
    "a sheet whose periods are unreadable": (
        workbook(one=[[None, "a"], *A.items()], two=[[None, "b"], ["w1 2019", 4], ["w2 2019", 5]]),
        "sheet 'two' row 2: '4' stands by 'w1 2019'",
    ),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_stray_figure_is_quoted_and_the_setting_that_is_offered_works(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, advised=True) == {"a": A}


def test_a_misspelt_month_is_not_left_out_like_the_year_s_total(read):
    content = "Year,Jan,Feb,Mar,Aprl,Total\n2019,1,2,3,4,10"
    with pytest.raises(InputError, match="'Aprl' stands among the months"):
        read(content)
    assert read(content, advised=True) == {"value": A}


def test_a_column_in_the_place_of_a_missing_period_is_no_total(read):
    with pytest.raises(InputError, match="is a figure for 'strike'"):
        read(",2019-01,strike,2019-03\na,1,2,3")


NAMED = {
    "weights beneath the names": "Item,a,b\nWeight,700,300\n2019-01,1,4\n2019-02,2,5\n2019-03,3,6",
    "weights in another language": "Item,a,b\nSúly,700,300\n2019-01,1,4\n2019-02,2,5\n2019-03,3,6",
    "weights before the names": "Weights 2015,,2019-01,2019-02,2019-03\n70.5,a,1,2,3\n29.5,b,4,5,6",
    "totals and changes": ",2019-01,2019-02,2019-03,2019 total,% 2018\na,1,2,3,6,1\nb,4,5,6,15,2",
    "numbered columns": "date,a,b\n,(1),(2)\n2019-01,1,4\n2019-02,2,5\n2019-03,3,6",
    "blocks with the same dates": "date,a,date,b\n2019-01,1,Jan 2019,4\n2019-02,2,Feb 2019,5\n"
    "2019-03,3,Mar 2019,6",
    "dates of release": "date,a,released,b\n2019-01,1,2019-02-14,4\n2019-02,2,2019-03-15,5\n"
    "2019-03,3,2019-04-12,6",
    "a header that is repeated": "date,a,b\n2019-01,1,4\n2019-02,2,5\ndate,a,b\n2019-03,3,6",
    "a sheet of notes": workbook(
        notes=[["Note", "Text"], [1, "Since 2015"], [2, "Rebased"], ["Base year", 2015]],
        data=[[None, "a", "b"], *([it, A[it], B[it]] for it in MONTHS)],
    ),
}


@pytest.mark.parametrize("content", NAMED.values(), ids=NAMED)
def test_numbers_that_can_be_named_are_left_out_and_name_no_series(read, content):
    assert read(content) == {"a": A, "b": B}


def test_months_in_two_languages_are_one_series_and_must_agree(read):
    english = ",".join(calendar.month_abbr[1:])
    welsh = "Ion,Chwef,Maw,Ebr,Mai,Meh,Gorff,Awst,Medi,Hyd,Tach,Rhag"
    assert read(f"Blwyddyn,{welsh}\nYear,{english}\n2019,{TWELVE}") == {"value": counted(YEAR)}
    with pytest.raises(InputError, match="are not the same period"):
        read("Jahr,Januar,März,Februar\nYear,Jan,Feb,Mar\n2019,1,2,3")


@pytest.mark.parametrize(
    "months",
    [
        "Ocak,Şubat,Mart,Nisan,May\u0131s,Haziran,Temmuz,Ağustos,Eylül,Ekim,Kas\u0131m,Aral\u0131k",
        "Sij,Velj,Ožu,Tra,Svi,Lip,Srp,Kol,Ruj,Lis,Stu,Pro",  # Polish has Lip and Lis later.
    ],
)
def test_a_year_s_months_are_known_in_any_language(read, months):
    assert read(f",{months},Ukupno\n2019,{TWELVE},78") == {"value": counted(YEAR)}


def test_numbered_headings_beside_years_are_not_taken_for_series(read):
    assert read("Year,I,II,III,IV\n2018,,,,0\n2019,1,2,3,4") == {
        "value": counted(["2018-Q4", *QUARTERS], 0)
    }
    assert read(f"Year,{TWELVE}\n2019,{TWELVE}", advised=True) == {"value": counted(YEAR)}
    assert len(read(f"Year,{TWELVE}\n2019,{TWELVE}", frequency="annual")) == 12


def test_a_label_that_is_repeated_is_named_by_those_that_it_is_indented_beneath(read):
    found = read(",2019-01\nFood,1\n  Other,2\nFuel,3\n  Coal,4\n  Other,5")
    assert {name: it["2019-01"] for name, it in found.items()} == {
        "Food": 1,
        "Food | Other": 2,
        "Fuel": 3,
        "Coal": 4,
        "Fuel | Other": 5,
    }


@pytest.mark.parametrize("turned", [False, True])
def test_eurostat_s_columns_of_flags_are_read_for_their_marks(tmp_path, turned):
    rows = [
        ["TIME", *(month for month in MONTHS for _ in "vf")],
        ["Belgium", 1, "e", 2, None, 3, "bp"],
        ["Malta", 4, None, 5, "c", ":", "c"],
    ]
    if turned:
        rows = [
            ["GEO", "Belgium", "Belgium", "Malta", "Malta"],
            *(
                [it, *rows[1][2 * at + 1 :][:2], *rows[2][2 * at + 1 :][:2]]
                for at, it in enumerate(MONTHS)
            ),
        ]
    above = [["Data extracted on 01/02/2024 10:00:00"], ["Last updated:", "15/01/2024 11:00"], []]
    below = [
        [],
        ["Special value"],
        [":", "not available"],
        ["Observation flags:"],
        ["c", "confidential"],
    ]
    summary = [[None, "Contents", "Time frequency"], [None, "Sheet 1", "Monthly"]]
    table = trueup.read(saved(tmp_path, workbook(Summary=summary, Sheet=[*above, *rows, *below])))
    assert table["value"].fillna(0).tolist() == [1, 2, 3, 4, 5, 0]
    assert table["confidential"].tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize(
    ("time", "periods"),
    [
        (
            {"2019": "Apr 2019 - Mar 2020", "2020": "Apr 2020 - Mar 2021"},
            ["2019-04/2020-03", "2020-04/2021-03"],
        ),
        ({"201901": "2019Q1", "201902": "2019Q2"}, QUARTERS[:2]),
        ({"2019Q1": "2019Q2", "2019Q2": "2019Q1"}, QUARTERS[1::-1]),
    ],
)
def test_a_cube_s_codes_do_not_overrule_its_labels(read, time, periods):
    cube = json_stat([1, 2], time=time) | {"role": {"time": ["time"]}}
    assert read(json.dumps(cube), advised=True) == {"value": counted(periods)}


def test_a_label_that_is_no_period_may_still_name_another_year(read):
    cube = json_stat([1, 2], time={"2019": "kausi 2019-2020", "2020": "kausi 2020-2021"})
    with pytest.raises(InputError, match="the code '2019' and the label 'kausi"):
        read(json.dumps(cube))
    assert read(json.dumps(cube), columns={"period": "time codes"}) == {
        "value": {"2019": 1, "2020": 2}
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "Month       Food\n2019-01    1 207\n2019-02    1 214\n2019-03    1 221\n",
            "without spaces",
        ),
        ("date,a,b\n2019-01,1,USD 12\n2019-02,2,USD 13", "'USD 12' in column 3"),
        ("date,a,b\n2019-01,1,(12)\n2019-02,2,(15)", r"'\(12\)' in column 3"),
        ("Year,Month,a\n2019,Nov,1\n,Dec,2\n,Jan,3", "'Jan' follows 'Dec' under the same year"),
        (",2019,,\n,Q3,Q4,Q1\na,1,2,3", "'Q1' follows 'Q4' under the same year"),
        ("Item,,2019,,,,2020\n,Q1,Q2,Q3,Q4,Q1,Q2\na,1,2,3,4,5,6", "comes before the first year"),
        ("Year,Month,a,Year,Month,b\n2019,1,5,2020,1,7\n2019,2,6,2020,2,8", "'2020' in column 4"),
        (",2019,,\n,Q1,Q2,Q3 advance\na,1,2,3", "a figure for 'Q3 advance'"),
        ("Fiscal year,Quarter,a\n2019,Q1,1\n2019,Q2,2", "is headed 'Fiscal year'"),
        (",Exports\n2019-01,1\n2019-02,2\n,Imports\n2019-03,3", "to head a second table"),
        ("series,period,period_name,value\na,2019-02,Mar 2019,1", "'period_name' is 'Mar 2019'"),
        ("date,a\nw1 2019,1\nw2 2019,2", "row 2: 'w1 2019' is not a period.*period_format"),
    ],
)
def test_a_figure_is_neither_cut_nor_dropped_nor_put_in_another_period(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("Year,Month,a\n2018,Dec,0\n2019,?,9\n,Jan,1\n,Feb,2", {"skip_rows": [3]}),
        (",2018,2019,,\n,Dec,?,Jan,Feb\na,0,9.5,1,2", {"skip_columns": [3]}),
        ("Year,Month,a\n2018-19,Dec,0\n,Jan,1\n,Feb,2", {"year_start": 4}),
    ],
)
def test_a_year_runs_on_through_a_skipped_line_and_a_financial_one_turns(read, content, settings):
    assert read(content, **settings) == {"a": counted(["2018-12", *MONTHS[:2]], 0)}


@pytest.mark.parametrize("quarters", ["Q3,Q4,Q1", "Oct-Dec,Jan-Mar,Apr-Jun"])
def test_quarters_beneath_financial_years_are_the_calendar_s(read, quarters):
    found = read(f"Item,2018-19,,2019-20\n,{quarters}\na,0,1,2", year_start=4)
    assert found == {"a": counted(["2018-Q4", *QUARTERS[:2]], 0)}


def test_a_sheet_that_lists_the_periods_gives_no_series(read):
    structure = [["Dimension", "Position", "Label"], ["Geo", 1, "Malta"]]
    structure += [["Time", at, month] for month, at in A.items()]
    assert read(workbook(Structure=structure, Data=[[None, "a"], *A.items()])) == {"a": A}


def test_labels_may_follow_the_periods(read):
    assert read(f"{','.join(MONTHS)},item\n1,2,3,a\n4,5,6,b") == {"a": A, "b": B}
