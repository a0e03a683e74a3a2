"""Small cells, zeros and odd totals, against simulated truths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from awkward_families import FAMILIES, counts, surveyed, trial, turnover
from numpy.testing import assert_allclose
from panels import wide
from simulated import annual, frame

import trueup

GIVEN = {"error_ar": [0.6]}


def years(truth, name="a"):
    return annual(truth.reshape(-1, 12).sum(axis=1)[:-1], name=name)


@pytest.mark.parametrize("benchmarked", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_awkward_family_beats_its_rival_with_honest_errors(family, benchmarked):
    found = trial(family, 5, 1, benchmarked=benchmarked)
    assert found.impossible == 0
    assert found.ratio < 1
    assert found.coverage > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_of_few_units_keeps_its_level(seed):
    _, values, se = counts(np.random.default_rng(seed))
    fitted = trueup.fit(frame(values, se)).table
    assert fitted["value"].mean() == pytest.approx(values.mean(), rel=0.05)
    assert (fitted[["value", "se"]] > 0).all(axis=None)


def test_a_closed_season_is_exactly_zero_and_takes_the_trend_when_adjusted():
    rng = np.random.default_rng(0)
    truth, values, se = surveyed(rng, turnover(rng) * (np.arange(96) % 12 > 2), 0.05)
    made = trueup.release(frame(values, se), years(truth), model=GIVEN)
    closed = made.published[truth == 0]
    assert (closed[["estimate", "se"]] == 0).all(axis=None)
    assert_allclose(closed["seasonally_adjusted"], closed["trend"])
    assert (closed["seasonally_adjusted_se"] > 0).all()
    adjusted = made.published["seasonally_adjusted"]
    assert adjusted.sum() == pytest.approx(made.published["estimate"].sum(), rel=0.02)
    assert (made.tables["forecasts"]["value"] == 0).tolist() == [True] * 3 + [False] * 9


def test_what_has_closed_for_good_is_zero_in_every_column():
    rng = np.random.default_rng(1)
    truth, values, se = surveyed(rng, turnover(rng) * (np.arange(96) < 66), 0.05)
    published = trueup.release(frame(values, se), years(truth), model=GIVEN).published
    assert (published[truth == 0].select_dtypes(float) == 0).all(axis=None)


def test_a_benchmark_of_a_year_in_which_the_survey_found_nothing_is_spread_and_flagged():
    rng = np.random.default_rng(2)
    truth, values, se = surveyed(rng, turnover(rng) * (rng.random(96) < 0.4), 0.1)
    values[24:36] = se[24:36] = 0
    made = trueup.benchmark(frame(values, se), years(truth), model=GIVEN)
    found = made.table["value"].to_numpy()
    assert_allclose(found[24:36], truth[24:36].mean(), rtol=0.05)
    assert not np.delete(found, np.s_[24:36])[np.delete(values, np.s_[24:36]) == 0].any()
    assert "benchmark_fallback" in set(made.remarks["flag"])


def test_a_part_rests_on_zero_when_a_census_total_would_push_it_below():
    rng = np.random.default_rng(3)
    small, large = rng.normal(40, 12, 48), rng.normal(100, 1, 48)
    total = small + large
    total[30] = 95
    estimates = pd.concat([frame(small, 12.0), frame(large, 1.0, "b"), frame(total, 0.0, "t")])
    parts = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    published = trueup.release(estimates, None, parts, model=GIVEN).published
    assert published[["estimate", "seasonally_adjusted", "trend"]].min(axis=None) >= 0
    assert wide(published, "estimate").iloc[30].tolist() == pytest.approx([0, 95, 95])


@pytest.mark.parametrize(("gap", "role"), [(0.003, "derived"), (0.04, "evidence")])
def test_a_total_is_another_source_only_if_its_gaps_are_large_enough(gap, role):
    rng = np.random.default_rng(4)
    _, values, se = np.stack([surveyed(rng, turnover(rng), 0.04) for _ in "ab"], axis=1)
    total = frame(values.sum(axis=0) * rng.normal(1, gap, 96), np.hypot(*se), "t")
    estimates = pd.concat([*map(frame, values, se, "ab"), total])
    parts = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    assert trueup.reconcile(estimates, parts).roles.set_index("series")["role"]["t"] == role


def test_crossed_benchmarked_margins_leave_small_cells_errors_near_the_real_ones():
    rng, sides = np.random.default_rng(5), ("ab", "cd", "ef")
    cells = {
        "".join(it): surveyed(rng, turnover(rng, 60), 0.05) for it in itertools.product(*sides)
    }
    rows, benchmarks = [], []
    for axis, cell in itertools.product(range(3), cells):
        rows.append((cell[:axis] + "_" + cell[axis + 1 :], cell))
    parts = pd.DataFrame(rows, columns=["total", "part"])
    for total, own in parts.groupby("total")["part"]:
        benchmarks.append(years(sum(cells[it][0] for it in own), total))
    estimates = pd.concat(frame(*it[1:], name) for name, it in cells.items())
    published = trueup.release(estimates, pd.concat(benchmarks), parts, model=GIVEN).published
    truth = pd.DataFrame({name: it[0] for name, it in cells.items()})
    values, se = (wide(published, it)[list(cells)].to_numpy() for it in ("estimate", "se"))
    assert (se / truth).mean().between(0.02, 0.06).all()
    assert (np.abs(values - truth) < 1.96 * se).mean(axis=None) > 0.9


def test_imputed_errors_follow_the_design_of_their_time():
    values, t = turnover(np.random.default_rng(6)), np.arange(96)
    cv = np.where(t < 50, 0.08, 0.04)
    made = trueup.impute_standard_errors(frame(values, np.where(t % 84 < 10, np.nan, cv * values)))
    assert_allclose(made.table["se"], cv * values, rtol=1e-6)
    assert "2009-03" in made.remarks.set_index("flag")["message"]["se_redesign"]


@pytest.mark.parametrize(("kind", "kept", "places"), [("stock", 3, 11), ("opening-stock", 0, 0)])
def test_a_stock_needs_only_the_period_that_it_measures(kind, kept, places):
    stocks = frame(np.arange(100.0, 136), 1.0)[kept : kept + 33]
    made = trueup.release(stocks, annual([110, 123, 138]), benchmark={"kind": kind}).published
    assert_allclose(made["estimate"][places - kept :: 12], [110, 123, 138])


def test_one_more_month_does_not_make_old_figures_jump():
    moves = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth = turnover(rng, irregular=0.005)
        truth[30] *= 1.13  # About the threshold for an outlier.
        table = frame(*surveyed(rng, truth, 0.04)[1:])
        fits = [
            trueup.fit(table[:stop], periodic="none", **GIVEN).table[:48] for stop in range(90, 96)
        ]
        moves += [((b.value - a.value).abs() / a.se).max() for a, b in itertools.pairwise(fits)]
    assert max(moves) < 1


def test_two_odd_series_do_not_sway_the_pooled_autocorrelation():
    rng = np.random.default_rng(7)
    sound = [frame(*surveyed(rng, turnover(rng), 0.08)[1:], f"s{at}") for at in range(8)]
    smooth = 100 * np.exp(rng.normal(0, 0.001, (2, 96)).cumsum(axis=1))
    odd = [frame(it, 0.2 * it, name) for it, name in zip(smooth, "xy", strict=True)]
    found = trueup.fit(pd.concat(sound + odd)).models["error_ar"][0]
    assert float(found.strip("[]")) == pytest.approx(0.6, abs=0.12)


@pytest.mark.parametrize("method", ["two-step", "growth-rate", "denton"])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_that_the_truth_keeps_are_never_called_infeasible(method, seed):
    rng = np.random.default_rng(seed)
    truth = rng.gamma(0.5, 1, 36)
    upper = float(np.quantile(truth, 0.6))
    truth = np.where(np.arange(36) < 12 * (seed % 2), upper, truth.clip(0, upper))
    table = frame(truth * rng.lognormal(0, 1, 36) + 1e-3)
    sums = truth.reshape(-1, 12).sum(axis=1)
    found = trueup.benchmark(table, annual(sums), method=method, lower=0, upper=upper).table[
        "value"
    ]
    assert found.between(0, upper).all()
    assert_allclose(found.to_numpy().reshape(-1, 12).sum(axis=1), sums)
