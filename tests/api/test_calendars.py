"""National calendars, events and stocks, against effects that were planted."""

import holidays
import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, X13, adjusted, counted, effects, left, plain, table, window
from dateutil.easter import EASTER_ORTHODOX, easter

import trueup
from trueup.settings import Settings
from trueup.stages.data.holidays import national_calendar
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages

NEW_YEARS = [
    *("2008-02-07", "2009-01-26", "2010-02-14", "2011-02-03", "2012-01-23", "2013-02-10"),
    *("2014-01-31", "2015-02-19", "2016-02-08", "2017-01-28", "2018-02-16", "2019-02-05"),
]
ORTHODOX = [easter(year, EASTER_ORTHODOX) for year in range(2008, 2022)]
METHODS = ["model", X13]


def named(code, words):
    found = holidays.country_holidays(code, years=range(2008, 2020), language="en_US")
    return [day for day, name in found.items() if name.startswith(words) and "(o" not in name]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("code", "dates", "days"),
    [
        ("CN", NEW_YEARS, (0, 6)),
        ("GR", ORTHODOX, (-8, -1)),
        ("IN", named("IN", "Diwali"), (-7, -1)),
        ("SG", named("SG", "Eid al-Fitr"), (-30, -1)),
    ],
)
def test_a_country_s_moving_feast_is_removed(method, code, dates, days):
    values = plain() * np.exp(0.15 * window(dates, *days))
    reference = adjusted(plain(), method=method)
    assert left(adjusted(values, method=method), reference) > 7
    assert left(adjusted(values, method=method, model={"holidays": code}), reference) < 2


def test_a_region_s_working_days_are_removed_and_known_a_year_ahead():
    off = holidays.country_holidays("DE", "BY", years=range(2008, 2021))
    worked = [day for day in pd.bdate_range("2008", "2020-12-31") if day not in off]
    result = adjusted(plain() * np.exp(0.03 * counted(worked)), model={"holidays": "DE-BY"})
    assert left(result, adjusted(plain())) < 1
    calendar = np.log(result.factors.set_index("period")["calendar"])
    # Bavaria worked 21 days in May 2019 and 19 in May 2020.
    assert calendar["2020-05"] - calendar["2019-05"] == pytest.approx(-0.06, abs=0.005)
    assert result.factors["projected"].sum() == 12
    without = result.calendar_adjusted["value"] / plain()
    assert np.log(without).groupby(MONTHS.str[5:]).std().max() < 0.004


def test_a_series_without_holiday_effects_is_hardly_touched_by_a_calendar():
    assert left(adjusted(plain(3), model={"holidays": "MY"}), adjusted(plain(3))) < 1


def test_a_stock_follows_the_weekday_on_which_it_is_counted():
    friday = pd.PeriodIndex(MONTHS, freq="M").end_time.day_of_week == 4
    values, reference = plain() * (1 + 0.04 * friday), adjusted(plain())
    result = adjusted(values, model={"stock_day": 31})
    assert left(result, reference) < 1 < left(adjusted(values), reference)
    assert effects(result, "leap-year").empty


@pytest.mark.parametrize("method", METHODS)
def test_an_event_and_a_calendar_regressor_are_removed_and_a_regressor_is_not(method):
    share = window(ORTHODOX, -10, -1)
    values, reference = plain() * np.exp(0.12 * share), adjusted(plain(), method=method)
    column = {"easter": dict(zip(MONTHS, share, strict=True))}
    event = {"events": {"easter": {"dates": ORTHODOX, "days": [-10, -1]}}}
    for model in (event, {"calendar_regressors": column}):
        assert left(adjusted(values, method=method, model=model), reference) < 1.5
    assert left(adjusted(values, method=method, model={"regressors": column}), reference) > 8


def test_an_event_that_comes_now_and_then_is_nothing_in_other_years():
    values = plain() * np.where(np.isin(MONTHS, ["2010-06", "2014-06"]), 1.2, 1)
    result = adjusted(values, model={"events": {"cup": {"dates": ["2010-06-20", "2014-06-20"]}}})
    assert left(result, adjusted(plain())) < 1.5
    assert result.factors["factor"].notna().all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"holidays": "XX"}, "XX is not an ISO 3166 code"),
        ({"holidays": "DE-BYE"}, "Did you mean DE-BY"),
        ({"events": {"e": {"dates": ORTHODOX[:5]}}}, "events.e comes every year.*no date in 2013"),
        ({"events": {"e": {"dates": ORTHODOX, "days": [1, 0]}}}, "earlier day first"),
        ({"calendar_regressors": {"e": {"2008-01": 1}}}, "no value for 2008-02"),
    ],
)
def test_a_calendar_that_cannot_serve_is_refused(model, message):
    with pytest.raises(trueup.InputError, match=message):
        adjusted(plain(), model=model)


def test_years_whose_lunar_holidays_are_unknown_are_named():
    early = table(plain()).assign(period=pd.period_range("1989-01", periods=144, freq="M"))
    with pytest.raises(trueup.InputError, match=r"covers 2001 to .* figures for 1989"):
        trueup.adjust(early, model={"holidays": "IN"})


def test_a_calendar_is_extended_back_by_its_rules_and_says_so():
    early = table(plain()).assign(period=pd.period_range("2000-01", periods=144, freq="M"))
    made = trueup.release(early, model={"holidays": "ES"})
    days = set(made.tables["holidays"].query("kind == 'holiday'")["date"])
    assert {"2001-04-13", "2001-10-12", "2003-12-25"} <= days
    assert "up to 2007" in made.remarks.query("flag == 'calendar_extended'")["message"].item()


@pytest.mark.parametrize("code", ["DE-Augsburg", "de-AUGSBURG", "DEU-by"])
def test_a_region_is_found_in_any_case(code):
    assert np.datetime64("2020-01-06").astype(int) in national_calendar(code, 2020, 2020).holidays


@pytest.mark.parametrize("code", ["IR", "BN", "AE", "SA"])
def test_working_days_are_counted_in_any_week(code):
    own = holidays.country_holidays(code)
    days = pd.date_range("2008-01-01", "2019-12-31")
    worked = counted(days[[own.is_working_day(day.date()) for day in days]])
    model = {"holidays": code, "calendar": ["working-day", "leap-year"], "transform": "log"}
    result = adjusted(plain() * np.exp(0.03 * worked), model=model)
    assert np.log(result.table["value"] / adjusted(plain()).table["value"]).std() < 0.004


@pytest.fixture(scope="module")
def surveyed():
    true = [plain(seed) * np.exp(0.3 * (seed - 1) * window(NEW_YEARS, 0, 6)) for seed in range(3)]
    noise = np.random.default_rng(0).normal(1, 0.03, (3, 144))
    rows = [
        table(it * e, f"s{k}", se=0.03 * it)
        for k, (it, e) in enumerate(zip(true, noise, strict=True))
    ]
    return pd.concat(rows), np.concatenate(true)


@pytest.mark.parametrize("pooled", [False, True])
def test_the_holidays_serve_the_signal_too(surveyed, pooled):
    estimates, true = surveyed
    parts = pd.DataFrame({"total": "t", "part": ["s0", "s1", "s2"]}) if pooled else None

    def error(**model):
        found = trueup.release(estimates, None, parts, model={"error_ar": [], **model}).table
        gaps = np.log(found["value"][: len(true)] / true)
        return np.sqrt(np.mean(gaps[found["period"].str[5:] < "03"] ** 2))

    assert error(holidays="CN") < 0.9 * error()


def test_figures_come_from_the_stored_dates_and_a_policy_keeps_the_past_ones(surveyed):
    estimates = surveyed[0].query("series == 's0'")
    sections = {"model": {"holidays": "CN"}, "revision": {"models": "re-estimate"}}
    first = trueup.release(estimates[:-1], **sections)
    stored = first.tables["holidays"]
    wrong = stored.assign(date=stored["date"].replace("2012-01-23", "2012-02-23"))
    tables = {**first.tables, "holidays": wrong}
    again = run_stages(tables, Settings.parse(sections), Workers(1))
    assert not again["published"].equals(first.published)
    first.tables.update(again)
    kept = trueup.release(estimates, previous=first, **sections).tables["holidays"]
    assert "2012-02-23" in set(kept["date"])
