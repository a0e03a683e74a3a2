"""Inputs on which other tools fail silently, and settings that a method cannot honour."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, frame

import trueup

QUARTERS = frame([10.0, 12, 15, 14, 11, 13, 16, 15, 12, 14], frequency=4)
TOTALS = annual([60.0, 57.0])


def with_value(table, row, value):
    return table.assign(value=table.value.mask(table.index == row, value))


def test_a_benchmark_weighed_by_its_standard_error_is_weighed_alike_in_any_unit():
    sums = []
    for unit in (1, 1e3, 1e6):
        estimates, totals = (it.assign(value=it.value * unit, se=unit) for it in (QUARTERS, TOTALS))
        settings = {"method": "cholette-dagum", "rho": 0.729, "power": 1, "bias": "none"}
        result = trueup.benchmark(estimates, totals, binding=False, **settings)
        sums.append(result.benchmark_fit.after[0] / unit)
    assert 51 < sums[0] < 59.9
    assert sums == pytest.approx([sums[0]] * 3, rel=1e-9)


def test_a_negative_non_binding_benchmark_is_a_compromise():
    estimates, total = (
        QUARTERS.assign(value=-QUARTERS.value)[:4],
        annual([-60.0]).assign(alterability=1),
    )
    result = trueup.benchmark(estimates, total, method="cholette-dagum", power=0, bias="none")
    assert -60 < result.table.value.sum() < -51


def test_one_series_missing_benchmark_does_not_drop_anothers():
    estimates = pd.concat([QUARTERS, QUARTERS.assign(series="b")])
    totals = pd.concat([TOTALS, with_value(TOTALS, 1, np.nan).assign(series="b")])
    fit = trueup.benchmark(estimates, totals, method="denton").benchmark_fit
    assert fit.after.tolist() == pytest.approx([60, 57, 60])


def test_a_first_year_of_three_quarters_and_month_end_dates_are_accepted():
    ends = pd.date_range("2005-06-30", periods=9, freq="QE")
    estimates = QUARTERS[1:].assign(period=ends.to_period("Q"))
    table = trueup.benchmark(estimates, TOTALS[1:], method="denton").table
    np.testing.assert_allclose(table.value, estimates.value * 57 / 55)


def test_an_absent_row_is_estimated_and_remarked():
    result = trueup.benchmark(QUARTERS.drop(index=5), TOTALS, method="denton")
    assert result.table.value[4:8].sum() == pytest.approx(57)
    assert "blanks_estimated" in result.remarks.flag.tolist()


def test_stocks_under_first_differences_are_offered_a_smoother_method():
    result = trueup.benchmark(QUARTERS, annual([15.0, 17.0]), method="denton", kind="stock")
    assert "spline" in result.remarks.query("flag == 'stock_kinks'").message.iloc[0]


def test_the_default_method_keeps_zeros_and_handles_a_change_of_sign():
    zero = trueup.benchmark(with_value(QUARTERS, 1, 0.0), TOTALS.assign(value=[6e4, 5.7e4]))
    assert zero.table.value[1] == 0
    mixed = trueup.benchmark(with_value(QUARTERS, 1, -30.0), TOTALS.assign(value=[6e4, 5.7e4]))
    assert mixed.benchmark_fit.after.tolist() == pytest.approx([6e4, 5.7e4])
    assert {"additive", "other_unit"} <= set(mixed.remarks.flag)


@pytest.mark.parametrize(
    "settings", [{"method": "litterman"}, {"method": "denton", "differences": 2}], ids=str
)
def test_too_few_benchmarks_fall_back_to_first_differences_and_are_flagged(settings):
    result = trueup.benchmark(QUARTERS, TOTALS[:1], **settings)
    np.testing.assert_allclose(result.table.value, QUARTERS.value * 60 / 51)
    assert "benchmark_fallback" in result.remarks.flag.tolist()


DENTON = {"method": "denton"}


@pytest.mark.parametrize(
    ("estimates", "benchmarks", "settings", "message"),
    [
        (QUARTERS, annual([60.0, 57, 70]), DENTON, "a has a benchmark for 2007.*end in 2007-Q2"),
        (TOTALS, QUARTERS, DENTON, "wrong way round"),
        (QUARTERS, pd.concat([TOTALS, annual([61.0])]), DENTON, "2005"),
        (with_value(QUARTERS, 2, 0.0), TOTALS, DENTON, "a is 0 in 2005-Q3.*power = 0"),
        (with_value(QUARTERS, 2, 0.0), TOTALS, {"method": "growth-rate"}, "a is 0 in 2005-Q3"),
        (with_value(QUARTERS, 2, -1.0), TOTALS, {"method": "pro-rata"}, "a is -1 in 2005-Q3"),
        (with_value(QUARTERS, 2, -1.0), TOTALS, {"power": 1}, "a is -1 in 2005-Q3"),
        (QUARTERS, with_value(TOTALS, 1, -5.0), DENTON, "of a for 2006 is negative"),
        (
            frame([0.0] * 4 + [1] * 4, frequency=4),
            TOTALS,
            {"method": "pro-rata"},
            "for 2005 is not zero",
        ),
        (
            QUARTERS,
            TOTALS,
            DENTON | {"upper": 14.5},
            "a cannot meet its benchmark of 60 for 2005 within",
        ),
        (
            QUARTERS.assign(alterability=[0] * 3 + [1] * 7),
            TOTALS,
            DENTON | {"upper": 20},
            "60 for 2005 within",
        ),
        (
            QUARTERS.assign(alterability=0),
            TOTALS,
            DENTON,
            "for 2005, because the periods cannot move",
        ),
        (
            QUARTERS.assign(se=0.0),
            TOTALS,
            {"bias": "none"},
            "for 2005, because the periods cannot move",
        ),
        (QUARTERS, TOTALS.assign(alterability=1), DENTON, "for 2005 has an alterability"),
        (
            QUARTERS,
            TOTALS.assign(se=1),
            {"method": "cholette-dagum", "binding": False},
            "none to weigh",
        ),
        (QUARTERS, TOTALS, {"freeze": "2005-12"}, "a period such as 2005-Q1"),
    ],
)
def test_bad_input_is_named_with_its_remedy(estimates, benchmarks, settings, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.benchmark(estimates, benchmarks, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (DENTON | {"rho": 0.9}, "no use for rho"),
        (DENTON | {"binding": False}, "binding cannot be false"),
        (DENTON | {"bias": 1.1}, "bias cannot be 1.1"),
        (DENTON | {"model": {"trend": "level"}}, "no use for model.trend"),
        ({"differences": 2}, "no use for differences"),
        ({"power": 0.5}, "power must be 0 or 1"),
        ({"method": "spline", "lower": 0}, "no use for lower"),
        ({"method": "cholette-dagum", "bias": "drift"}, "no drifting bias"),
        ({"method": "cholette-dagum", "rho": 1, "binding": False}, "with rho = 1 always meets"),
        ({"method": "cholette-dagum", "errors": "survey"}, "a has no standard errors"),
        ({"method": "chow-lin", "rho": 1}, "rho must be below 1"),
        ({"lower": 2, "upper": 1}, "is above upper"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(settings, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.benchmark(QUARTERS, TOTALS, **settings)


def test_benchmarks_are_met_when_every_year_has_a_blank():
    blanks = QUARTERS.assign(value=QUARTERS.value.mask(QUARTERS.index % 4 == 1))
    assert trueup.benchmark(blanks, TOTALS).benchmark_fit.after.tolist() == pytest.approx([60, 57])
