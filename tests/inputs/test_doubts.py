import numpy as np
import pandas as pd
import pytest

from trueup import InputError, inputs
from trueup.inputs.doubts import doubts

MONTHS = pd.period_range("2017-01", periods=36, freq="M")
STEADY = 100 + 10 * np.sin(np.arange(36))


def tables(series, benchmarks=(), aggregates=()):
    frames = {
        "estimates": pd.concat(
            pd.DataFrame({"series": name, "period": MONTHS, "value": values})
            for name, values in series.items()
        ),
        "benchmarks": pd.DataFrame(list(benchmarks), columns=["series", "period", "value"]),
        "aggregates": pd.DataFrame(list(aggregates), columns=["total", "part"]),
    }
    return {kind: inputs.clean(kind, frame, kind) for kind, frame in frames.items()}


def scaled(where, factor):
    values = STEADY.copy()
    values[where] *= factor
    return values


@pytest.mark.parametrize("unit", [1e-7, 1, -1e9])
@pytest.mark.parametrize(
    ("where", "factor", "said"),
    [
        (14, 1e3, "row 14: a in 2018-03 looks a thousand times too large"),
        (0, 1e-3, "in 2017-01 looks a thousand times too small"),
        (35, 1e6, "in 2019-12 looks a million times too large"),
        (slice(24, None), 1e3, "from 2019-01 to 2019-12 looks a thousand times too large"),
    ],
)
def test_figures_in_other_units_are_named(unit, where, factor, said):
    [doubt] = doubts(tables({"a": unit * scaled(where, factor), "b": STEADY}))["estimates"]
    assert said in doubt.message


def test_lockdowns_zeros_balances_growth_and_series_of_other_sizes_raise_no_doubt():
    balance = np.r_[STEADY[:35] - 100, 1e-4]
    series = {"a": scaled(9, 0.01), "b": scaled(9, 0), "c": balance, "d": 1.5 ** np.arange(36)}
    assert not doubts(tables(series | {"e": STEADY * 1e9, "f": STEADY}))["estimates"]


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ([1200, 1.2e6, 1200], "in 2018 looks a thousand times too large"),
        ([1.2, 1.2, 1.2], "a thousand times smaller than the sum"),
        ([1.25e6], "a thousand times larger than the sum"),
    ],
)
def test_benchmarks_in_other_units_are_named(values, said):
    rows = [("a", 2017 + year, value) for year, value in enumerate(values)]
    [doubt] = doubts(tables({"a": STEADY}, rows))["benchmarks"]
    assert said in doubt.message


def test_units_are_compared_over_each_series_own_span_whatever_its_gaps():
    rising = np.repeat([1, 10, 100], 12) * STEADY
    series = {
        "balance": STEADY - 95,
        "blank": scaled(slice(0, 12), np.nan),
        "gaps": scaled(slice(0, 9), np.nan),
        "late": rising,
        "none": STEADY,
        "quarter": -STEADY,
    }
    rows = [
        ("balance", 2017, 6e4),
        ("blank", 2017, 1.2e6),
        ("gaps", 2017, 1.2e6),
        ("late", 2018, 1.2e7),
        ("quarter", "2019-Q1", -3e5),
    ]
    found = doubts(tables(series, rows))["benchmarks"]
    assert [doubt.series for doubt in found] == ["gaps", "late", "quarter"]
    assert all("a thousand times larger" in doubt.message for doubt in found)


def test_an_indicator_may_be_in_any_other_units():
    assert not doubts(tables({"a": STEADY}, [("a", 2017, 1200 * 4500)]))["benchmarks"]


def test_a_total_one_slip_from_a_series_is_doubted_but_a_neighbouring_code_is_not():
    series = dict.fromkeys(["retail", "a", "4411", "imports", "zone b"], STEADY)
    rows = [(total, "a") for total in ("retial", "4412", "exports", "zone c")]
    [doubt] = doubts(tables(series, aggregates=rows))["aggregates"]
    assert "retial has no estimates, while retail" in doubt.message


def test_every_unmatched_name_is_reported_once():
    rows = [(name, year, 1) for name in ("fod", "Fuel") for year in (2017, 2018)]
    with pytest.raises(InputError) as refusal:
        inputs.cross_check(tables({"food": STEADY, "fuel": STEADY}, rows))
    first, second = str(refusal.value).splitlines()
    assert "Did you mean fuel?" in first
    assert "Did you mean food?" in second
