"""Features that each worked alone, in the combinations that random releases found to fail."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, frame, log_truth

import trueup

SUM = pd.DataFrame({"total": "all", "part": ["a", "b"]})


def quarters(name="a", length=24, seed=0, cv=0.02, year=2005):
    values = np.exp(log_truth(np.random.default_rng(seed), length, 4, irregular=0.02))
    return frame(values, None if cv is None else cv * values, name, 4, year)


def wide(table, column="estimate"):
    return table.pivot(index="period", columns="series", values=column)


def until(table, period):
    return table[table["period"] <= period]


def test_a_part_can_have_its_own_bound_under_model_reconciliation():
    estimates = pd.concat([quarters(), quarters("b", seed=1)])
    lower = estimates["value"][estimates["series"] == "a"].median()
    made = trueup.reconcile(estimates, SUM, series={"a": {"lower": lower}})
    figures = wide(made.table, "value")
    assert figures["a"].min() == lower
    np.testing.assert_allclose(figures["all"], figures["a"] + figures["b"])


@pytest.mark.parametrize("unit", [1e-7, 1e9])
@pytest.mark.parametrize("transform", ["log", "none"])
def test_single_step_meets_a_stock_in_the_first_period_of_an_exact_series(unit, transform):
    estimates = quarters(cv=0.0)
    estimates["value"] *= unit
    stocks = annual(estimates["value"].to_numpy()[::4] * np.linspace(1.02, 1.05, 6))
    settings = {"kind": "opening-stock", "model": {"transform": transform}}
    single, two = (
        trueup.benchmark(estimates, stocks, method=method, **settings).table["value"]
        for method in ("single-step", "two-step")
    )
    np.testing.assert_allclose(single[::4], stocks["value"], rtol=1e-10)
    np.testing.assert_allclose(single, two, rtol=1e-7)


def test_a_benchmark_that_only_frozen_periods_could_meet_is_the_one_blamed():
    estimates = quarters()
    stocks = annual(estimates["value"].to_numpy()[::4] * np.linspace(1.02, 1.05, 6))
    with pytest.raises(trueup.InputError, match="its benchmark for 2009"):
        trueup.benchmark(
            estimates, stocks, method="litterman", kind="opening-stock", freeze="2009-Q1"
        )


def test_the_join_after_a_revision_window_keeps_to_the_bounds():
    estimates = pd.concat([quarters(cv=0.0), quarters("b", seed=1, cv=0.0)], ignore_index=True)
    earlier = until(estimates, "2010-Q2")
    estimates.loc[estimates["series"] == "a", "value"] *= 1.25  # A revision to every period.
    lower = 0.9 * earlier.query("series == 'a'")["value"].min()
    estimates.loc[23, "value"] = 1.01 * lower
    limits = {"method": "raking", "series": {"a": {"lower": lower}}}
    sections = {"revision": {"window": 2}, "reconcile": limits}
    first = trueup.release(earlier, None, SUM, **sections)
    figures = wide(trueup.release(estimates, None, SUM, previous=first, **sections).published)
    # The join alone gives 1.01 * (1 - 0.2 * 0.9**6) of the bound.
    assert figures.loc["2010-Q4", "a"] == pytest.approx(lower)
    np.testing.assert_allclose(figures["all"], figures["a"] + figures["b"])
    pd.testing.assert_frame_equal(figures[:-2], wide(first.published), check_exact=True)


def test_a_part_that_starts_inside_a_revision_window_adds_up_and_is_not_shifted():
    old, new = quarters(cv=0.0), quarters("b", 4, seed=1, cv=0.0, year=2010)
    sections = {"revision": {"window": 4}}
    first = trueup.release(until(old, "2009-Q4"), None, SUM, **sections)
    revised = pd.concat([old.assign(value=old["value"] + 10), new])
    published = trueup.release(revised, None, SUM, previous=first, **sections).published
    np.testing.assert_allclose(wide(published)["b"][-4:], new["value"])
    for column in ("estimate", "seasonally_adjusted", "trend"):
        figures = wide(published, column)[-4:]
        assert figures["all"].to_numpy() == pytest.approx(figures["a"] + figures["b"], rel=1e-12)


def test_a_series_too_short_for_the_calendar_effects_asked_for_is_told_so():
    with pytest.raises(trueup.InputError, match=r"too few or too alike .* trading-day .* 'auto'"):
        trueup.fit(quarters(length=16, cv=None, year=2012), calendar=True)


def test_only_periods_on_a_bound_that_was_set_are_counted_as_resting():
    estimates = frame([0.0, 12, 15, 14, 11, 13, 16, 15], frequency=4)
    made = trueup.benchmark(estimates, annual([41.0, 55.0]), method="pro-rata", upper=15.5)
    (message,) = made.remarks["message"][made.remarks["flag"] == "at_limit"]
    assert "in 1 period" in message


def test_a_refusal_does_not_quote_the_estimate_of_a_blank_cell():
    estimates = frame([5.0, np.nan, -7.0, 14], frequency=4)
    with pytest.raises(trueup.InputError, match=r"a is blank .* in 2005-Q2"):
        trueup.benchmark(estimates, annual([41.0]), method="denton")


@pytest.mark.parametrize("wanted", ["all", "b"])
def test_a_benchmark_beyond_the_periods_found_for_its_series_is_flagged(wanted):
    a, b = quarters(length=22), quarters("b", seed=1)
    total = b.assign(series="all", value=b["value"] + 150)
    truth = (total if wanted == "all" else b)["value"].to_numpy().reshape(-1, 4).sum(axis=1)
    estimates = pd.concat([a, b if wanted == "all" else total])
    remarks = trueup.reconcile(estimates, SUM, annual(truth, name=wanted)).remarks
    unused = remarks[remarks["flag"] == "benchmarks_unused"]
    assert unused[["series", "period"]].to_numpy().tolist() == [[wanted, "2010"]]


@pytest.mark.parametrize("cv", [0.02, None])
def test_a_small_known_part_does_not_absorb_the_bias_of_a_disaggregated_one(cv):
    a, b = quarters(cv=cv), 30 * quarters(seed=1)["value"].to_numpy()
    total = a["value"].to_numpy() + 0.97 * b  # The survey misses 3% of b, which is nearly all of a.
    estimates = pd.concat([a, frame(total, cv and cv * total, "all", 4)])
    made = trueup.reconcile(estimates, SUM, annual(b.reshape(-1, 4).sum(axis=1), name="b"))
    figures = wide(made.table, "value")
    np.testing.assert_allclose(figures["a"], a["value"], rtol=0.04)
    np.testing.assert_allclose(figures["b"], b, rtol=0.04)
    np.testing.assert_allclose(figures["all"], figures["a"] + figures["b"])


@pytest.mark.parametrize("method", ["single-step", "two-step"])
@pytest.mark.parametrize("reconcile", ["model", "denton"])
def test_the_zeros_of_a_census_stay_exact_before_and_after_adjustment(method, reconcile):
    a, b = quarters(cv=0.0), quarters("b", seed=1, cv=0.0)
    a.loc[[9, 14, 19], "value"] = 0.0
    sums = annual(a["value"].to_numpy().reshape(-1, 4).sum(axis=1) * np.linspace(1.02, 1.05, 6))
    sections = {"benchmark": {"method": method}, "reconcile": {"method": reconcile}}
    made = trueup.release(pd.concat([a, b]), sums, SUM, **sections)
    assert wide(made.published)["a"].iloc[[9, 14, 19]].tolist() == [0, 0, 0]
    adjusted = made.published.query("series == 'a'")["seasonally_adjusted"]
    assert np.flatnonzero(adjusted <= 0).tolist() == [9, 14, 19]


@pytest.mark.parametrize("seed", range(3))
def test_denton_reconciles_a_stock_of_either_sign_whose_benchmark_is_zero(seed):
    a, b = quarters(seed=seed, cv=None), quarters("b", seed=9, cv=None)
    a.loc[[5, 11], "value"] = -20.0, 0.0
    total = (a["value"] + b["value"]).to_numpy() * np.tile([1.01, 0.99, 1.02, 1], 6)
    estimates = pd.concat([a, b, frame(total, None, "all", 4)])
    stocks = [annual(it["value"].to_numpy()[3::4], name=it["series"][0]) for it in (a, b)]
    sections = {"benchmark": {"kind": "stock"}, "reconcile": {"method": "denton"}}
    figures = wide(trueup.release(estimates, pd.concat(stocks), SUM, **sections).published)
    assert figures.loc["2007-Q4", "a"] == 0
    np.testing.assert_allclose(figures["a"] + figures["b"], total)


@pytest.mark.parametrize(("factor", "flagged"), [(1.0, False), (1.5, True)])
def test_parts_that_a_total_drags_far_are_flagged(factor, flagged):
    a, b = quarters(), quarters("b", seed=1)
    total = a.assign(series="all", value=factor * (a["value"] + b["value"]), se=0.0)
    remarks = trueup.reconcile(pd.concat([a, b, total]), SUM).remarks
    assert ("moved_far" in set(remarks["flag"])) == flagged


def test_an_unalterable_figure_that_the_join_moves_is_flagged():
    sections = {"revision": {"window": 2}, "benchmark": {"method": "denton"}}
    estimates = quarters(cv=None, length=22).assign(alterability=1.0)
    first = trueup.release(estimates[:-1], **sections)
    estimates.loc[:19, "value"] *= 1.1
    for alterability in (1.0, 0.0):
        estimates.loc[21, "alterability"] = alterability
        made = trueup.release(estimates, previous=first, **sections)
        assert ("moved_by_join" in set(made.remarks["flag"])) == (alterability == 0)
