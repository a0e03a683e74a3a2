"""Series that have benchmarks and no estimates."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, autoregression, frame, log_truth

import trueup

NAMES = ["a", "b", "c"]
SUM = pd.DataFrame({"total": "t", "part": NAMES})
QUICK = {"calendar": False, "outliers": False, "error_ar": [0.5]}


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


def yearly(parts, frequency, names=NAMES):
    years = (parts.shape[1] - 1) // frequency
    sums = parts[:, : years * frequency].reshape(len(parts), years, frequency).sum(axis=2)
    return pd.concat(annual(row, name=name) for name, row in zip(names, sums, strict=True))


def walks(rng, length=82):
    """Trujillo's (2007) random walks plus noise."""
    noise = rng.normal(0, 0.5, (3, length)).cumsum(axis=1) + rng.normal(0, 3, (3, length))
    return np.array([[40], [70], [100]]) + noise


def seasonals(rng, length=82):
    common = log_truth(rng, length, 4, seasonal=0.05, level=0.005, irregular=0)
    own = [log_truth(rng, length, 4, seasonal=0.03, level=0.02, irregular=0.02) for _ in NAMES]
    return np.exp(common + own - 5) * [[0.5], [1], [1.5]]


def independent(rng, length=82):
    own = [log_truth(rng, length, 4, seasonal=0.04, level=0.02, irregular=0.02) for _ in NAMES]
    return np.exp(np.array(own) - 5) * [[70], [100], [130]]


# Annual figures cannot show that parts share their seasonal, so then the intervals are too wide.
@pytest.mark.parametrize(("make", "most"), [(walks, 0.97), (independent, 0.97), (seasonals, 1)])
def test_intervals_cover_and_the_error_is_below_that_of_the_rivals(make, most):
    rng, errors, scores = np.random.default_rng(0), {"model": [], "ipf": [], "polynomial": []}, []
    for _ in range(20):
        parts = make(rng)
        total = frame(parts.sum(axis=0), 0.0, "t", 4)
        for method, found in errors.items():
            table = trueup.reconcile(
                total, SUM, yearly(parts, 4), disaggregate={"method": method}
            ).table
            found.append(wide(table)[NAMES] - parts.T)
            if method == "model":
                scores.append(found[-1] / wide(table, "se")[NAMES])
    sizes = {method: np.sqrt(np.mean(np.square(found))) for method, found in errors.items()}
    assert sizes["model"] < min(sizes["ipf"], sizes["polynomial"])
    assert 0.93 < (np.abs(scores) < 1.96).mean() < most


@pytest.mark.parametrize("se", [None, 0.0, 3.0])
def test_parts_meet_both_margins_and_are_least_sure_in_the_current_year(se):
    parts = seasonals(np.random.default_rng(1), 42)
    unit = 1.0 if se == 0 else 1e-3  # An indicator may be in another unit, unless it is a census.
    total = frame(unit * parts.sum(axis=0), se and se * unit, "t", 4)
    released = trueup.release(total, yearly(parts, 4), SUM, model=QUICK)
    values, errors = wide(released.table), wide(released.table, "se")
    np.testing.assert_allclose(values[NAMES].sum(axis=1), values.t, rtol=1e-11)
    sums = values[NAMES][:40].to_numpy().reshape(10, 4, 3).sum(axis=1)
    np.testing.assert_allclose(sums, wide(yearly(parts, 4)), rtol=1e-11)
    assert (errors[NAMES].iloc[-1] > errors[NAMES].iloc[21]).all()
    assert errors.t.isna().all() == (se is None)
    assert wide(released.published, "flags").a.str.contains("disaggregated").all()
    assert wide(released.published, "seasonally_adjusted_se").a.notna().all()


def test_observed_and_unobserved_parts_mix_and_a_suppressed_cell_is_not_revealed():
    rng = np.random.default_rng(2)
    parts = seasonals(rng, 42)
    seen = parts[0].copy()
    seen[10] = np.nan
    estimates = pd.concat([frame(parts.sum(axis=0), 0.0, "t", 4), frame(seen, 0.0, "a", 4)])
    values = wide(trueup.reconcile(estimates, SUM, yearly(parts[1:], 4, NAMES[1:])).table)
    assert values.iloc[10].isna().tolist() == [True, True, True, False]
    np.testing.assert_allclose(values.a, seen)
    np.testing.assert_allclose((values.b + values.c).dropna(), np.delete(parts[1:].sum(axis=0), 10))


def test_parts_of_parts_are_split_in_turn_in_any_unit():
    parts = seasonals(np.random.default_rng(3), 42)
    nested = pd.DataFrame({"total": ["t", "t", "ab", "ab"], "part": ["ab", "c", "a", "b"]})
    results = []
    for unit, names in ((1, [*NAMES, "ab"]), (1e9, [*NAMES, "ab"]), (1, NAMES)):
        rows = unit * np.vstack([parts, parts[:2].sum(axis=0)])[: len(names)]
        total = frame(unit * parts.sum(axis=0), 0.0, "t", 4)
        table = trueup.reconcile(total, nested, yearly(rows, 4, names)).table
        results.append(table[["value", "se"]] / unit)
        assert np.abs(np.log(wide(table)[NAMES] / parts.T / unit)).max().max() < 0.2
    np.testing.assert_allclose(results[0], results[1], rtol=1e-5, atol=1e-6)


def test_a_part_can_be_told_to_have_no_movements_of_its_own():
    parts = seasonals(np.random.default_rng(4), 42)
    given = frame(parts.sum(axis=0), 0.0, "t", 4), SUM, yearly(parts, 4)
    smooth = {"variances": {"irregular": 0, "seasonal": 0}}
    free, told = (trueup.reconcile(*given, disaggregate=it).table.se.mean() for it in ({}, smooth))
    assert told < 0.6 * free


def test_a_total_with_benchmarks_alone_meets_them_through_its_parts():
    rng = np.random.default_rng(5)
    parts = seasonals(rng, 42)
    seen = [0.9 * part * (1 + 0.02 * autoregression(rng, 42, 0.5)) for part in parts]
    estimates = pd.concat(
        frame(row, 0.02 * row, name, 4) for name, row in zip(NAMES, seen, strict=True)
    )
    totals = yearly(parts.sum(axis=0, keepdims=True), 4, ["t"])
    values = wide(trueup.reconcile(estimates, SUM, totals, model=QUICK).table)
    np.testing.assert_allclose(values.t[:40].to_numpy().reshape(10, 4).sum(axis=1), totals.value)
    np.testing.assert_allclose(values[NAMES].sum(axis=1), values.t)
    np.testing.assert_allclose(values.t[40:], parts.sum(axis=0)[40:], rtol=0.04)


def test_benchmarks_that_nothing_can_use_are_flagged():
    parts = seasonals(np.random.default_rng(6), 42)
    result = trueup.reconcile(frame(parts[0], 0.0, "a", 4), SUM, yearly(parts[1:2], 4, ["b"]))
    assert result.remarks.query("flag == 'benchmarks_unused'").series.tolist() == ["b"]


@pytest.mark.parametrize("method", ["model", "raking", "denton"])
def test_a_total_without_standard_errors_gets_none_from_the_parts_it_was_split_into(method):
    random = np.random.default_rng(0)
    values, years = 100 + random.normal(0, 3, 24).cumsum(), [str(2015 + t) for t in range(6)]
    quarters = pd.period_range("2015Q1", periods=24, freq="Q")
    total = pd.DataFrame({"series": "t", "period": quarters, "value": values})
    shares, sums = random.uniform(0.5, 0.6, 6), values.reshape(6, 4).sum(axis=1)
    parts = {"series": np.repeat(["a", "b"], 6), "period": years * 2}
    benchmarks = pd.DataFrame(parts | {"value": np.r_[sums * shares, sums * (1 - shares)]})
    aggregates = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    unknown, census = (
        trueup.reconcile(given, aggregates, benchmarks, method=method).table.set_index("series")[
            "se"
        ]
        for given in (total, total.assign(se=0.0))
    )
    assert unknown["t"].isna().all()
    np.testing.assert_allclose(unknown["a"], census["a"], rtol=0.05)
