"""Publishers' ways of writing a period, and the setting for any other."""

import json

import pytest
from written_files import MONTHS, QUARTERS, counted, json_stat, workbook

from trueup import InputError, inputs


def down(cells):
    return "date;a\n" + "".join(f"{cell};{at}\n" for at, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cells", "periods"),
    [
        (["2019. 01", "2019. 02", "2019. 03."], MONTHS),
        (["2019.1/4", "2019.2/4", "2019. 3/4"], QUARTERS[:3]),
        (["2019 Q1 (end March)", "2019 Q2 (Apr-Jun)", "2019 Q3 [b] [p]", "2019 Q4 P/"], QUARTERS),
        (["2019-01¹", "Feb 2019 [note 12]", "2019M03 1)"], MONTHS),
        (["平成31年1月", "2019年2月", "2019년 3월"], MONTHS),
        (["січень 2019", "Φεβρουάριος 2019", "март 2019"], MONTHS),
        (["2019-01-01/P3M", "2019-04-01T00:00:00/P3M", "2019-Q3Z", "2019-Q4+01:00"], QUARTERS),
    ],
)
def test_a_period_is_read_through_its_marks_and_in_its_language(read, cells, periods):
    assert read(down(cells)) == {"a": counted(periods)}


@pytest.mark.parametrize("cell", ["2019 Q3 (end March)", "2019 Q3 (Oct-Dec)", "2019 Q3 (ytd)"])
def test_a_gloss_that_disagrees_with_its_period_is_refused(read, cell):
    with pytest.raises(InputError, match="row 4: '2019 Q3"):
        read(down(["2019 Q1", "2019 Q2", cell]))


@pytest.mark.parametrize("year", ["2019p", "2019pr", "2019 P/", "2019 1/", "2019²", "令和元年"])
def test_a_year_with_a_mark_keeps_its_quarters(read, year):
    rows = [[None, 2018, None, year, None], [None, "III", "IV", "I", "II (p)"], ["a", 1, 2, 3, 4]]
    assert read(workbook(data=rows)) == {"a": counted(["2018-Q3", "2018-Q4", *QUARTERS[:2]])}


def test_quarters_that_look_like_the_fourth_of_each_month_are_asked_about(read):
    with pytest.raises(InputError, match="its period's length is not clear"):
        read(down(f"{year}/{quarter}/4" for year in (2019, 2020) for quarter in "1234"))


def test_quarters_that_begin_in_another_month_are_called_that():
    content = down(["Feb-Apr 2019", "May-Jul 2019"]).encode()
    with pytest.raises(InputError, match="row 2: 2019-02/2019-04 is a quarter that begins in Feb"):
        inputs.load("estimates", content, "e.csv")


def test_not_applicable_is_missing_but_a_figure_that_rounds_to_zero_is_not(read):
    assert read("date,a\n2019-01,[z]\n2019-02,2") == {"a": {"2019-02": 2}}
    with pytest.raises(InputError, match="not a number"):
        read("date,a\n2019-01,(Z)\n2019-02,2")


@pytest.mark.parametrize(
    ("period_format", "cells", "periods"),
    [
        ("%Y.%q", ["2019.1", "2019.2", "2019.3"], QUARTERS[:3]),
        ("Wave %* (%b %y)", ["Wave 7 (Jan 19)", "wave 8 (février 19)", "2019-03"], MONTHS),
        ("%y%m", ["1901", "1902", "1903"], MONTHS),
        ("%q ćwierć %Y", ["I ćwierć 2019", "II cwierc 2019", "III  ćwierć 2019"], QUARTERS[:3]),
    ],
)
def test_a_format_describes_any_other_period_in_every_layout(read, period_format, cells, periods):
    long = "series;period;value\n" + "".join(f"a;{it};{at}\n" for at, it in enumerate(cells, 1))
    cube = json.dumps(json_stat([1, 2, 3], goods=["a"], when=cells))
    for content in (long, down(cells), f"item;{';'.join(cells)}\na;1;2;3", cube):
        assert read(content, period_format=period_format) == {"a": counted(periods)}


def test_a_figure_that_fits_the_format_stays_a_figure(read):
    found = read("date,a\n2019.1,2020.4\n2019.2,5.5\n2019.3,6.5", period_format="%Y.%q")
    assert found["a"]["2019-Q1"] == 2020.4


@pytest.mark.parametrize("period_format", ["%m", "%Y %Y", "%Y %q %m", "%Y %d", "%Y %x", "%Y %"])
def test_a_format_that_gives_no_one_period_is_refused(read, period_format):
    with pytest.raises(InputError, match="must have %Y or %y"):
        read(down(MONTHS), period_format=period_format)


def test_october_keeps_its_zero_in_a_number_and_is_never_january(read):
    rows = [["date", "a"], [2019.09, 1], [2019.10, 2], [2019.11, 3]]
    expected = {"a": counted(["2019-09", "2019-10", "2019-11"])}
    assert read(workbook(data=rows), period_format="%Y.%m") == expected
    with pytest.raises(InputError, match=r"'2019\.1' is not a period"):
        read(down(["2019.09", "2019.1", "2019.11"]), period_format="%Y.%m")
