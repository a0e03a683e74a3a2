"""Derived figures and their errors, against pandas and the textbook formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, plain, table
from identity_draws import without_noise

import trueup

ABS = Path(__file__).parents[3] / "shared/data/scored/abs_chain_volumes"
N, RHO = 60, 0.6
RAW = {"smooth": False, "error_ar": [RHO], "smooth_se": False}
PARTS = pd.DataFrame({"total": "t", "part": ["a", "b"]})
A, B = plain(0, N), 2 * plain(1, N)
ESTIMATES = pd.concat([table(A, "a", se=10.0), table(B, "b", se=30.0)], ignore_index=True)
CORRELATION = RHO ** np.abs(np.subtract.outer(np.arange(N), np.arange(N)))


def release(estimates=ESTIMATES, **more):
    return trueup.release(estimates, more.pop("benchmarks", None), PARTS, model=RAW, **more)


def delta_method(function, related=0.0):
    """Return a function of both series and its standard error, by numerical derivatives."""
    point = np.append(A, B)
    slopes = np.array([function(*(point + it).reshape(2, N)) for it in 1e-4 * np.eye(2 * N)])
    slopes = (slopes - function(A, B)) / 1e-4
    covariance = np.kron([[100, 300 * related], [300 * related, 900]], CORRELATION)
    return pytest.approx([function(A, B), np.sqrt(slopes @ covariance @ slopes)], rel=1e-4)


def row(rows, series, period, measure=""):
    found = rows.set_index(["series", "period"]).loc[series, period]
    return [found[measure or "estimate"], found[f"{measure}_se".lstrip("_")]]


@pytest.fixture(scope="module")
@without_noise(600)
def derived():
    ratios = {"share": {"of": "a", "to": "t"}, "odds": {"of": "a", "to": "b"}}
    spans = ["quarter", "year", "three-months"]
    derive = {
        "spans": spans,
        "ratios": ratios,
        "reference": "2008-07/2009-06",
        "contributions": True,
    }
    return release(derive=derive, benchmark={"series": {"b": {"kind": "stock"}}}).tables


@pytest.mark.parametrize(
    ("name", "keys", "function"),
    [
        ("spans", ("a", "2009-Q1"), lambda a, b: a[12:15].sum()),
        ("spans", ("b", "2009-Q1"), lambda a, b: b[14]),
        ("spans", ("t", "2009-07/2010-06"), lambda a, b: (a + b)[18:30].sum()),
        (
            "spans",
            ("a", "2009-07/2010-06", "growth"),
            lambda a, b: 100 * a[18:30].sum() / a[6:18].sum() - 100,
        ),
        (
            "spans",
            ("a", "2009-02/2009-04", "growth"),
            lambda a, b: 100 * a[13:16].sum() / a[10:13].sum() - 100,
        ),
        ("ratios", ("share", "2010-01"), lambda a, b: (a / (a + b))[24]),
        ("ratios", ("odds", "2010-01", "change"), lambda a, b: np.diff(a / b)[23]),
        ("indices", ("a", "2009-01"), lambda a, b: 100 * a[12] / a[6:18].mean()),
        ("indices", ("t", "2012-12"), lambda a, b: 100 * (a + b)[59] / (a + b)[6:18].mean()),
        ("contributions", ("b", "2010-01"), lambda a, b: 100 * (b[24] - b[23]) / (a + b)[23]),
    ],
)
def test_a_derived_figure_has_the_error_that_the_covariances_give(derived, name, keys, function):
    assert row(derived[name], *keys) == delta_method(function)


@without_noise(600)
def test_a_ratio_counts_the_sampling_covariance_of_series_in_no_total():
    pairs = (("a", "a", 100), ("b", "b", 900), ("a", "b", 0.8 * 300))
    covariances = pd.concat(
        pd.DataFrame(
            {"series": one, "other": other, "period": MONTHS[:N], "lag": 0, "covariance": it}
        )
        for one, other, it in pairs
    )
    derive = {"ratios": {"odds": {"of": "a", "to": "b"}}}
    found = trueup.release(ESTIMATES, design_covariances=covariances, model=RAW, derive=derive)
    assert row(found.ratios, "odds", "2010-01") == delta_method(lambda a, b: (a / b)[24], 0.8)


def test_a_benchmarked_year_has_the_benchmark_s_error():
    years = pd.DataFrame(
        {"series": "a", "period": ["2008", "2009"], "value": 13000.0, "se": [0, 50.0]}
    )
    spans = release(benchmarks=years, derive={"spans": ["year"]}).spans
    assert [*row(spans, "a", "2008"), *row(spans, "a", "2009")] == pytest.approx(
        [13000, 0, 13000, 50], abs=0.01
    )


@pytest.mark.skipif(not ABS.exists(), reason="The chain volumes are not in ../shared.")
def test_total_volume_is_the_australian_bureau_s():
    current, theirs, prices, parts = (
        trueup.read(ABS / f"{it}.csv")
        for it in ("current_prices", "chain_volumes", "deflators", "aggregates")
    )
    items = current[current["series"].isin(prices["series"])]
    derive = {"reference": "2019-07/2020-06"}
    found = trueup.release(items, None, parts, deflators=prices, derive=derive).volumes
    (total,) = set(parts["total"]) - set(parts["part"])
    both = found[found["series"] == total].merge(theirs).query("period >= '1986-Q3'")
    assert len(both) == 143
    assert (both["estimate"] / both["value"] - 1).abs().max() < 0.0015


def test_seasonal_prices_do_not_come_back_into_adjusted_volumes():
    prices = (
        1 + 0.05 * np.cos(np.arange(N) * np.pi / 3) + np.random.default_rng(0).normal(0, 1e-3, N)
    )
    result = release(deflators=table(prices, "a"), derive={"reference": 2009})
    assert result.volumes["seasonally_adjusted_growth"].abs().max() < 3
    assert (
        "b has no deflator"
        in result.remarks.query("flag == 'no_volume' and warns")["message"].item()
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            {"deflators": table(np.where(np.arange(N) == 7, 0, 1.0))},
            "row 7: the deflator is not positive",
        ),
        ({"deflators": table(np.ones(N)).drop(7)}, "row 6: a has no deflator for 2008-08"),
        ({"deflators": table(np.ones(N), "aa")}, "Did you mean a"),
        ({"deflators": table(np.ones(N))}, "no derive.reference"),
        ({"derive": {"reference": "2030"}}, "Choose a year within them"),
        ({"derive": {"reference": "2009-01"}}, "not one year"),
        ({"derive": {"ratios": {"r": {"of": "a", "to": "c"}}}}, "no series called c"),
    ],
)
def test_what_cannot_be_derived_is_refused(more, message):
    with pytest.raises(trueup.InputError, match=message):
        release(**more)


@pytest.mark.parametrize("fill", [False, True])
def test_a_confidential_figure_is_used_and_never_shown(fill):
    secret = ESTIMATES.assign(confidential=ESTIMATES.index == 13)
    derive = {"spans": ["quarter"], "reference": "2008", "ratios": {"r": {"of": "a", "to": "b"}}}
    result = release(secret, derive=derive, publish={"fill_blanks": fill})
    assert np.isnan(row(result.published, "a", "2009-02")).all()
    assert np.isnan([row(result.spans, "a", "2009-Q1"), row(result.ratios, "r", "2009-02")]).all()
    assert (
        row(result.tables["reconciled"].assign(estimate=lambda it: it["value"]), "a", "2009-02")[0]
        == A[13]
    )
    assert np.isnan(row(result.published, "b", "2009-02")[0])
    assert row(result.published, "t", "2009-02")[0] > 0


@pytest.mark.parametrize("method", ["model", "raking"])
def test_a_late_series_is_nowcast_and_a_suppressed_one_is_not(method):
    estimates = ESTIMATES.drop(N - 1)
    estimates.loc[N + 20, "value"] = np.nan
    result = trueup.release(
        estimates, None, PARTS, nowcast={"periods": 1}, reconcile={"method": method}
    )
    value, se = row(result.published, "a", MONTHS[N - 1])
    assert abs(value - A[-1]) < 2.5 * se
    assert np.isfinite(row(result.published, "t", MONTHS[N - 1])).all()
    assert np.isnan(row(result.published, "b", MONTHS[20])).all()
    marks = result.tables["marks"].set_index(["series", "period"])["marks"]
    assert (marks["a", MONTHS[N - 1]], marks["b", MONTHS[N - 1]]) == ("p e", "p")


def test_forecasts_are_on_the_published_scale():
    years = pd.DataFrame(
        {"series": "a", "period": ["2008", "2009"], "value": 20 * A[:24].reshape(2, 12).sum(1)}
    )
    forecasts = (
        release(benchmarks=years)
        .tables["forecasts"]
        .pivot(index="period", columns="series", values="value")
    )
    np.testing.assert_allclose(forecasts["a"], 20 * A[-12:], rtol=0.1)
    np.testing.assert_allclose(forecasts["t"], forecasts["a"] + forecasts["b"])


@without_noise(800)
def test_raking_to_a_census_has_the_error_of_its_linear_map():
    census = table(1.01 * (A + B), "t", se=0.0)
    found = release(
        pd.concat([ESTIMATES, census]), reconcile={"method": "raking", "keep_annual_totals": False}
    )
    share = A / (A + B)
    expected = 1.01 * np.hypot((1 - share) * 10, share * 30)
    np.testing.assert_allclose(
        found.published["se"], [*expected, *expected, *0 * A], rtol=1e-3, atol=1e-6
    )


def test_supplied_factors_carry_the_survey_s_errors():
    given = table(A, se=10.0, seasonally_adjusted=A / 1.25)
    found = trueup.release(given, model=RAW, adjust={"method": "supplied"}).published
    np.testing.assert_allclose(found["seasonally_adjusted_se"], 8)
