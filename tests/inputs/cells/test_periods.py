import calendar
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trueup import InputError
from trueup.inputs.cells import dates
from trueup.inputs.source import Source
from trueup.settings.inputs import FileSettings

seeded = settings(max_examples=200, derandomize=True, deadline=None)


def source(cells, series="a", **chosen):
    frame = pd.DataFrame({"period": pd.Series(cells, dtype=object), "series": series})
    rows = np.arange(2, len(cells) + 2)
    return Source("f.csv", dict(frame.items()), rows, ",", [], FileSettings(**chosen))


def read(cells, reader=dates.periods, **chosen):
    labels = reader(source(cells, **chosen))
    return [labels[entry] for entry in range(len(cells))]


def end(day):
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def serial(day):
    return 43466 + (day - datetime.date(2019, 1, 1)).days


def formatted(pattern, move=lambda day: day):
    return lambda day: move(day).strftime(pattern)


MONTH_FORMS = ["%Y-%m", "%YM%m", "%Y%m", "%m/%Y", "%Y/%m", "%Y.%m", "%b-%y", "%b-%Y", "%b. %Y"]
MONTH_FORMS += ["%B %Y", "%Y %b", "%b%y", "%y-%b", " %Y-M%m ", "%b. %Y(p)"]
DAY_FORMS = ["%Y-%m-%d", "%Y%m%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%d%b%Y", "%d-%b-%y"]
DAY_FORMS += ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%B %d, %Y", "%m/%d/%Y 12:00:00 AM"]
WRITERS = [formatted(it) for it in MONTH_FORMS + DAY_FORMS] + [
    formatted(it, end) for it in DAY_FORMS
]
WRITERS += [end, pd.Timestamp, np.datetime64, serial, lambda day: float(serial(end(day)))]
WRITERS += [lambda day: day.replace(day=15), lambda day: day.year * 100 + day.month]


def run_of(year, month, count, step):
    ordinals = range(12 * year + month, 12 * year + month + count * step, step)
    return [datetime.date(it // 12, it % 12 + 1, 1) for it in ordinals]


@seeded
@given(st.integers(1950, 2030), st.integers(0, 11), st.integers(16, 40), st.sampled_from(WRITERS))
def test_months_in_any_spelling_are_read_as_those_months(year, month, count, write):
    days = run_of(year, month, count, 1)
    early = {"epoch": 1900} if year < 1990 else {}  # Its month ends would be SAS's first days.
    assert read([write(day) for day in days], **early) == [f"{day:%Y-%m}" for day in days]


@seeded
@given(st.integers(1950, 2030), st.integers(0, 11), st.integers(8, 30), st.sampled_from(WRITERS))
def test_quarters_dated_by_any_of_their_months_are_read_as_quarters(year, month, count, write):
    days = run_of(year, month, count, 3)
    expected = [f"{day.year}-Q{pd.Timestamp(day).quarter}" for day in days]
    assert read([write(day) for day in days]) == expected


@seeded
@given(
    st.lists(
        st.dates(datetime.date(2015, 1, 1), datetime.date(2019, 12, 31)), min_size=1, max_size=3
    ),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"]),
)
def test_a_few_dates_are_never_read_in_the_wrong_order(days, pattern):
    try:
        outcome = read([day.strftime(pattern) for day in days], frequency="monthly")
    except InputError as error:
        outcome = str(error)
    assert outcome == [f"{day:%Y-%m}" for day in days] or "Set date_order" in outcome


@seeded
@given(st.lists(st.text("0129-/. :QMTmar(p)²٣", max_size=12), min_size=1, max_size=3))
def test_any_text_is_a_span_or_is_refused_with_its_row(cells):
    try:
        outcome = all(dates.spell(text) for text in read(cells, dates.spans))
    except InputError as error:
        outcome = str(error).startswith("f.csv row ")
    assert outcome


@pytest.mark.parametrize(
    ("expected", "cells"),
    [
        ("2019-03", "2019 MAR|März 2019|Mrz 19|mars 2019|marzo de 2019|mrt-19|2019MM03|2019m3"),
        ("2019-07", "juil. 2019|luglio 2019|2019 heinäkuu|lipiec 2019|VII 2019|2019-7|7/2019"),
        ("2019-Q1", "2019 Q1|Q1 2019|Q1-19|1Q19|2019T1|2019K1|1. Quartal 2019|1er trimestre 2019"),
        ("2019-Q4", "4º trimestre 2019|IV trimestre 2019|4th quarter 2019|Oct-Dec 2019|2019q4 p"),
        ("2019-04/2020-03", "Apr 2019 - Mar 2020|2019M04/2020M03|2019-04-01/2020-03-31"),
        ("2019-07/2019-12", "2019-S2|H2 2019|Jul 2019 to Dec 2019"),
    ],
)
def test_words_of_several_languages_name_the_same_period(expected, cells):
    assert {read([cell], dates.spans)[0] for cell in cells.split("|")} == {expected}


def test_years_of_two_digits_make_one_run():
    assert read(["Dec-47", "Jan-75", "Feb-00", "Mar-19"])[::3] == ["1947-12", "2019-03"]


JANUARIES = ["2018-01-01", "2019-01-01"]
DECEMBERS = ["2018-12-31", "2019-12-31"]
APRILS = ["01/04/2018", "01/04/2019"]
FINANCIAL = ["2018-04/2019-03", "2019-04/2020-03"]


@pytest.mark.parametrize(
    ("cells", "chosen", "expected"),
    [
        (["2018/19", "2019/2020"], {"year_start": 4}, FINANCIAL),
        (["2011-12", "2012-13"], {"year_start": 7}, ["2011-07/2012-06", "2012-07/2013-06"]),
        (["1999/00 Q4"], {"year_start": 4}, ["2000-Q1"]),
        (DECEMBERS, {"frequency": "annual"}, ["2018", "2019"]),
        (DECEMBERS, {"frequency": "monthly"}, ["2018-12", "2019-12"]),
        (APRILS, {"date_order": "day-first", "frequency": "annual", "year_start": 4}, FINANCIAL),
        (APRILS, {"date_order": "month-first"}, ["2018", "2019"]),
        (["2019-1", "2019-2"], {"frequency": "quarterly"}, ["2019-Q1", "2019-Q2"]),
        (
            [year * 100 + quarter for year in (2018, 2019) for quarter in (1, 2, 3, 4)],
            {"frequency": "quarterly"},
            [f"{year}-Q{quarter}" for year in (2018, 2019) for quarter in (1, 2, 3, 4)],
        ),
    ],
)
def test_a_setting_settles_spans_that_are_refused_without_it(cells, chosen, expected):
    assert read(cells, dates.spans, **chosen) == expected
    with pytest.raises(InputError, match=f"Set {next(iter(chosen))}"):
        read(cells, dates.spans)


def test_benchmarks_dated_on_new_years_day_are_years_and_decembers_stay_months():
    assert read(JANUARIES, dates.spans) == ["2018", "2019"]
    assert dates.mostly_spans(source(JANUARIES))
    assert read(["2011-12", "2012-12"], dates.spans) == ["2011-12", "2012-12"]


def test_years_among_dated_quarters_are_not_taken_for_quarters():
    cells = [*JANUARIES, "2018-01-01", "2018-04-01", "2018-07-01"]
    with pytest.raises(InputError, match=r"row 3: .* 12 months after"):
        read(cells, dates.spans, series=list("aabbb"))


def test_quarters_among_dated_months_are_not_taken_for_months():
    cells = run_of(2019, 0, 3, 1) + run_of(2019, 0, 3, 3)
    with pytest.raises(InputError, match=r"row 6: .* 3 months after"):
        read(cells, series=list("aaabbb"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2019-01", "20019-02"], "row 3: .* outside the limits"),
        (["2019-01", 20019], "row 3: .* outside the limits"),
        (["2019-01", "0219-02"], "row 3: .* outside the limits"),
        (["2019-01", "2019-02", "1619-03"], "row 4: .* limit is 300 years"),
        (["2019-02-30"], "not a period"),
        ([2019.1], "not a period"),
        (["2018-12-31T23:00:00Z", "2019-01-31T23:00:00Z"], "time zone"),
        (["19-01-01", "19-02-01", "19-03-01"], "date_order"),
        (["31/01/2019", "02/28/2019"], "not all in one order"),
        ([f"01/{month:02d}/2019" for month in range(1, 13)], "day first or month first"),
    ],
)
def test_a_doubtful_period_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read(cells)


def test_a_long_gap_is_remarked_on():
    given = source(["2019-01", "2019-02", "2091-03"])
    dates.periods(given)
    assert "row 4: there are no periods between 2019-02 and 2091-03" in given.remarks[0]


def test_figures_and_names_do_not_look_like_periods():
    assert not any(map(dates.looks_like_period, [43466, 146376, 1234, 12.5, "Total", "", None]))
    assert [dates.season_of(it) for it in ("Mär", "M03", "T1", "3", "jui")] == [
        "03",
        "03",
        "Q1",
        None,
        None,
    ]
