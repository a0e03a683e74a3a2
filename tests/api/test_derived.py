"""Derived figures and their errors, against pandas and the textbook formulas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, plain, table
from identity_draws import without_noise
from systems import wide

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


@pytest.fixture(scope="module")
def australia():
    """Our tables from the 26 items, the agency's figures and volumes, and each total's parts."""
    if not ABS.exists():
        pytest.skip("The chain volumes are not in ../shared.")
    current, theirs, prices, parts = (
        trueup.read(ABS / f"{name}.csv")
        for name in ("current_prices", "chain_volumes", "deflators", "aggregates")
    )
    items = current[current["series"].isin(prices["series"])]
    derive = {"reference": "2019-07/2020-06", "contributions": True, "contributions_to": ["total"]}
    ours = trueup.release(items, None, parts, deflators=prices, derive=derive).tables
    return ours, wide(current), wide(theirs), parts.groupby("total")["part"].agg(list)


def test_total_volume_and_its_deflator_are_the_australian_bureau_s(australia):
    ours, current, theirs, _ = australia
    for name, expected in (("volumes", theirs), ("implicit_deflators", 100 * current / theirs)):
        ratios = (wide(ours[name], "estimate") / expected)["total"]["1986-Q3":]
        assert ratios.count() == 143
        assert (ratios - 1).abs().max() < 0.0015
    years = wide(ours["annual_volumes"], "estimate")["total"]
    np.testing.assert_allclose(
        years, theirs["total"][:144].to_numpy().reshape(-1, 4).sum(1), 0.0015
    )


@pytest.mark.parametrize(
    ("level", "rate"),
    [("estimate", "growth"), ("seasonally_adjusted", "seasonally_adjusted_growth")],
)
def test_volume_contributions_sum_to_the_total_s_growth(australia, level, rate):
    ours, _, _, parts = australia
    growth = wide(ours["volumes"], rate)[1:]
    items = sorted({*growth} - {*parts.index})
    for total, names in [*parts.items(), ("total", items)]:
        points = wide(ours["volume_contributions"].query("total == @total"), level)[names]
        assert points.notna().all(axis=None)
        np.testing.assert_allclose(points.sum(axis=1), growth[total], atol=1e-9)


def test_volume_contributions_are_those_of_the_australian_bureau_s_volumes(australia):
    """The usual formula for annual overlap, in the agency's own chained volumes and deflators."""
    ours, current, theirs, _ = australia
    years = np.arange(len(theirs)) // 4
    annual = theirs.groupby(years).sum()
    prices = current.groupby(years).sum() / annual
    last, earlier, shares = (
        table.div(table["total"], axis=0).reindex(years - lag).set_axis(theirs.index)
        for table, lag in ((prices, 1), (prices, 2), (annual, 1))
    )
    change, before = (
        table.div(theirs["total"].shift(), axis=0) for table in (theirs.diff(), theirs.shift())
    )
    overlap = ((before - shares) * (last - earlier)).mul(theirs.index.str.endswith("Q3"), axis=0)
    expected = 100 * (last * change + overlap)["1987-Q3":].drop(columns="total")
    points = wide(ours["volume_contributions"].query("total == 'total'"), "estimate")["1987-Q3":]
    np.testing.assert_allclose(points, expected, atol=0.05)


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
        ({"derive": {"contributions_to": ["a"]}}, "no total called a"),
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


@without_noise(600)
def test_volume_figures_have_the_errors_that_the_covariances_give():
    pa, pb = 1.01 ** np.arange(N), 0.995 ** np.arange(N)
    made = release(
        deflators=pd.concat([table(pa, "a"), table(pb, "b")]),
        derive={"reference": 2009, "contributions": True},
    ).tables

    def repriced(values, prices):
        """2010, in the mean prices of 2009."""
        return (values / prices)[24:36] * values[12:24].sum() / (values / prices)[12:24].sum()

    def total(a, b):
        return repriced(a, pa) + repriced(b, pb)

    for name, keys, function in (
        ("repriced_volumes", ("t", "2010-03"), lambda a, b: total(a, b)[2]),
        ("annual_volumes", ("t", "2010"), lambda a, b: total(a, b).sum()),
        ("implicit_deflators", ("t", "2010-03"), lambda a, b: 100 * (a + b)[26] / total(a, b)[2]),
        (
            "volume_contributions",
            ("a", "2010-03"),
            lambda a, b: 100 * np.diff(repriced(a, pa))[1] / total(a, b)[1],
        ),
    ):
        assert row(made[name], *keys) == delta_method(function), name
    assert made["repriced_volumes"].query("period < '2009'")["estimate"].isna().all()
