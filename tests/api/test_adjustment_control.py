"""What an analyst declares reaches the adjustment, by either method."""

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, X13, adjusted, counted, effects, left, plain, table

import trueup

METHODS = ["model", X13]
T = np.arange(144)
BONUS = 1 + 0.25 * np.where(T < 84, T % 12 == 0, T % 12 == 11)


def outliers(result):
    found = result.adjustment_regression_effects
    return set(found.loc[found["automatic"], "period"].dropna())


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_is_estimated_and_stays_in_the_trend(method):
    ramp = np.clip((T - 60) / 6, 0, 1)
    model = {"interventions": [{"kind": "ramp", "period": "2013-01", "end": "2013-07"}]}
    result = adjusted(plain() * np.exp(-0.5 * ramp), method=method, model=model)
    assert effects(result, "ramp")["coefficient"].item() == pytest.approx(-0.5, abs=0.04)
    trend = np.log(result.trend["value"] / adjusted(plain(), method=method).trend["value"])
    np.testing.assert_allclose(trend, -0.5 * ramp, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_seasonal_break_is_warned_of_until_it_is_declared(method):
    said = adjusted(plain() * BONUS, method=method).remarks.query("flag == 'seasonal_break'")
    assert said["period"].tolist() == ["2015-01"]
    model = {"interventions": [{"kind": "seasonal-break", "period": "2015-01"}]}
    result = adjusted(plain() * BONUS, method=method, model=model)
    assert left(result, adjusted(plain(), method=method)) < 2
    assert "seasonal_break" not in set(result.remarks["flag"])


def test_one_bad_year_is_no_seasonal_break():
    values = plain()
    values[[99, 100, 101]] *= 0.4, 0.6, 0.8
    assert "seasonal_break" not in set(adjusted(values).remarks["flag"])


def test_a_seasonal_break_may_be_three_months_old():
    model = {"interventions": [{"kind": "seasonal-break", "period": "2015-01"}]}
    assert left(adjusted((plain() * BONUS)[:87], model=model), adjusted(plain()[:87])) < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "found"),
    [
        ({}, {"2010-07", "2016-05"}),
        ({"not_outliers": ["2016-05"]}, {"2010-07"}),
        ({"outlier_span": "2012-01/"}, {"2016-05"}),
        ({"outlier_span": "/2011"}, {"2010-07"}),
        ({"outliers": False}, set()),
    ],
)
def test_outliers_lie_only_where_they_may(method, model, found):
    values = plain() * np.where(np.isin(T, [30, 100]), 1.06, 1)
    assert outliers(adjusted(values, method=method, model=model)) & {"2010-07", "2016-05"} == found


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("transform", ["log", "none"])
def test_a_given_coefficient_is_used_as_it_is(method, transform):
    column = np.random.default_rng(1).normal(0, 1, 144)
    size = 0.02 if transform == "log" else 20.0
    model = {
        "transform": transform,
        "calendar": False,
        "calendar_regressors": {"x": dict(zip(MONTHS, column, strict=True))},
        "coefficients": {"x": size},
    }
    result = adjusted(plain() * np.exp(0.03 * column), method=method, model=model)
    row = effects(result, "calendar-regressor").iloc[0]
    assert (row["coefficient"], row["se"]) == (size, 0)
    calendar = result.factors["calendar"][:144]
    found = np.log(calendar) if transform == "log" else calendar
    np.testing.assert_allclose(found, size * column, atol=1e-6 * size)


@pytest.mark.parametrize("method", ["two-step", "single-step"])
def test_a_given_coefficient_holds_in_the_signal_and_in_benchmarking(method):
    true = plain() * np.where(T >= 143, 0.9, 1)
    estimates = table(true * np.random.default_rng(0).normal(1, 0.05, 144), se=0.05 * true)
    year = pd.DataFrame({"series": ["a"], "period": ["2008"], "value": [true[:12].sum()]})
    shift = [{"kind": "level-shift", "period": "2019-12"}]
    model = {"transform": "log", "error_ar": [], "interventions": shift}
    fixed = model | {"coefficients": {"level-shift 2019-12": np.log(0.9)}}
    free, held = (
        trueup.release(estimates, year, model=it, benchmark={"method": method}).movements.iloc[-1]
        for it in (model, fixed)
    )
    assert held["change_se"] < 0.7 * free["change_se"]
    assert abs(held["change"] - np.diff(true)[-1]) < 2.5 * held["change_se"]


@pytest.mark.parametrize("method", METHODS)
def test_calendar_effects_come_from_the_span_alone(method):
    days = counted(pd.bdate_range("2008", "2019-12-31"))
    values = plain() * np.exp(np.where(T < 72, 0.0, 0.035) * days)
    model = {"calendar": ["working-day"], "span": "2014-01/", "transform": "log"}
    result = adjusted(values, method=method, model=model | {"outliers": False})
    assert effects(result, "working-day")["coefficient"].item() == pytest.approx(0.01, abs=0.002)
    assert result.table["value"].notna().all()


@pytest.mark.parametrize("method", METHODS)
def test_a_span_that_holds_too_little_is_flagged(method):
    result = adjusted(plain(), method=method, model={"span": "2019-01/"})
    assert "span_unused" in set(result.remarks["flag"])


def test_adjustment_has_settings_apart_from_the_signal_s():
    estimates = pd.concat([table(plain(k), name, se=10.0) for k, name in enumerate("abc")])
    own = {"model": {"seasonal": "none", "series": {"b": {"seasonal": "dummy"}}}}
    own["series"] = {"c": {"model": {"transform": "none"}}}
    usual, apart = (trueup.release(estimates, adjust=it).tables for it in ({}, own))
    assert usual["signal"].equals(apart["signal"])
    assert apart["adjustment_models"]["seasonal"].tolist() == ["none", "dummy", "none"]
    assert apart["adjustment_models"]["transform"].iloc[2] == "none"


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"adjust": {"model": {"error_ar": [0.5]}}}, "concerns the signal alone"),
        ({"adjust": {"model": {"trand": "level"}}}, "adjust.model.*Did you mean trend"),
        ({"adjust": {"model": {"series": {"z": {}}}}}, "no series called z"),
        ({"adjust": {"arima": "(0 1 1)"}}, "method is not x13"),
        ({"model": {"coefficients": {"easter": 1}}}, "Set transform"),
        ({"model": {"coefficients": {"easter": 1}, "transform": "log"}}, "not declared"),
        ({"model": {"span": "2019/2010"}}, "is not a span"),
        ({"model": {"interventions": [{"kind": "ramp", "period": "2010-01"}]}}, "needs an end"),
    ],
)
def test_settings_that_cannot_be_followed_are_refused(sections, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.release(table(plain()), **sections)


@pytest.mark.parametrize("method", METHODS)
def test_forward_factors_stand_until_the_review(method):
    sections = {"revision": {"factors": "forward"}, "adjust": {"method": method}}
    values = plain() * np.where(T == 122, 1.02, 1)
    review = trueup.release(table(values[:121]), **sections)
    later = trueup.release(table(values[:122]), previous=review, **sections)
    later = trueup.release(table(values[:132]), previous=later, **sections)
    fixed = review.tables["factors"]["factor"][:132]
    np.testing.assert_allclose(later.published["seasonally_adjusted"], values[:132] / fixed)
    assert later.tables["factors"]["projected"].sum() == 12
    renewed = trueup.release(table(values[:133]), previous=later, **sections)
    assert not renewed.tables["factors"]["forward"].any()
    changed = trueup.release(
        table(values[:122]), previous=review, model={"calendar": True}, **sections
    )
    assert "factors_renewed" in set(changed.remarks["flag"])


def test_a_summed_total_has_the_factors_that_its_parts_imply():
    estimates = pd.concat([table(plain(0), "a"), table(3 * plain(2), "b")])
    parts = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    tables = trueup.release(estimates, None, parts, adjust={"totals": "indirect"}).tables
    factors, values, raw = (
        tables[name].pivot(index="period", columns="series", values=column)
        for name, column in (("factors", "factor"), ("adjusted", "value"), ("reconciled", "value"))
    )
    np.testing.assert_allclose(factors["t"][:144], raw["t"] / values["t"])
    last = values.iloc[-1]
    ahead = factors[["a", "b"]][144:] @ last[["a", "b"]] / last["t"]
    np.testing.assert_allclose(factors["t"][144:], ahead)


def test_a_bad_year_hardly_moves_the_next_year_s_factors():
    values = plain()
    values[[123, 124, 125, 126, 127]] *= 0.6, 0.75, 0.93, 1.04, 0.98
    gap = np.log(adjusted(values).factors["factor"] / adjusted(plain()).factors["factor"])
    assert gap[132:].abs().max() < 0.006


def test_the_pace_follows_the_evidence():
    moving = np.exp(np.random.default_rng(0).normal(0, 0.02, (12, 12)).cumsum(axis=0).ravel())
    steady, quick = (
        adjusted(it).adjustment_quality["pace"].item() for it in (plain(), plain() * moving)
    )
    assert steady < 0.3 < 0.5 < quick


def test_a_smooth_series_loses_the_fast_harmonics_of_its_moving_seasonal():
    rng, t = np.random.default_rng(0), np.arange(120)
    trend = 5 + rng.normal(0, 2e-4, 120).cumsum().cumsum()
    waves = [wave(np.pi * k * t / 6) for k in range(1, 7) for wave in (np.sin, np.cos)]
    seasonal = sum((0.02 + rng.normal(0, 4e-4, 120).cumsum()) * it for it in waves)
    found = trueup.adjust(
        table(np.exp(trend + seasonal), se=1.0), model={"transform": "log"}
    ).table["value"]
    left = np.diff(np.log(found) - trend)
    assert left.std() < 0.2 * np.diff(seasonal[12:] - seasonal[:-12]).std()
