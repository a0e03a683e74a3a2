"""What the revision window carries across its join, and what a correction reopens."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from random_designs import long, movements
from systems import wide
from windows import scores, summary

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.audit.public import public_view
from trueup.settings import Settings

PERIODS = pd.period_range("2018-01", periods=60, freq="M").astype(str)
PARTS, CLOSED, SLIP = list("abcd"), PERIODS[-4], "2022-03"
TREE = pd.DataFrame({"total": ["ab", "ab", "cd", "cd", "t", "t"], "part": [*PARTS, "ab", "cd"]})
TRUE = 100 * np.exp(movements(np.random.default_rng(0), 4, 60, 1.0))
RIGHT = long(PARTS, PERIODS, value=TRUE)
POLICY = {"revision": {"window": 3}}


def release(estimates, last=-1, aggregates=TREE, **given):
    rows = estimates[estimates["period"] <= PERIODS[last]]
    return trueup.release(
        rows, given.pop("benchmarks", None), aggregates, threads=1, **POLICY | given
    )


def slipped(estimates=RIGHT, period=SLIP):
    cell = (estimates["series"] == "a") & (estimates["period"] == period)
    wrong = estimates.assign(value=estimates["value"].mask(cell, 1.3 * estimates["value"]))
    return wrong, estimates.loc[cell, ["series", "period", "value"]].assign(reason="A slip")


def changed(before, after, column="estimate"):
    """List the closed cells that differ."""
    old, new = (wide(it.published, column)[:CLOSED] for it in (before, after))
    cells = (old != new).stack()
    return {(series, period) for period, series in cells.index[cells]}


def failed(made, stage="published", blocking=True, **sections):
    checks = [check for check in SUITES[stage] if check.blocking == blocking]
    verdicts = run_suite(stage, checks, dict(made.tables), Settings.parse(POLICY | sections))[0]
    return verdicts.loc[~verdicts["passed"], "name"].tolist()


def test_successive_releases_lose_little_to_a_short_window():
    found = summary(scores(1, releases=8, windows=(3,))).loc[3]
    assert found["level"] < 1.15
    assert found["coverage"] > 90


def test_a_lasting_difference_is_carried_in_proportion_and_fades():
    first = release(RIGHT, -2)
    revised = RIGHT.assign(value=RIGHT["value"] * np.where(RIGHT["series"] == "a", 1.25, 1))
    figures = wide(release(revised, previous=first).published, "estimate")[-3:]
    assert_allclose(
        figures["a"], 1.25 * TRUE[0, -3:] * (1 - 0.2 * 0.9 ** np.arange(1, 4)), rtol=2e-3
    )
    assert_allclose(figures[["b", "c", "d"]], TRUE[1:, -3:].T, rtol=1e-12)


def test_one_closed_months_difference_is_not_carried():
    first = release(slipped(period=CLOSED)[0], -2)
    figures = wide(release(RIGHT, previous=first).published, "estimate")
    assert_allclose(figures[PARTS][-3:], TRUE[:, -3:].T, rtol=1e-12)


@pytest.mark.parametrize("period", [SLIP, CLOSED])
@pytest.mark.parametrize("sections", [{}, {"publish": {"round_to": 1}}], ids=str)
def test_a_correction_reopens_its_series_and_totals_once_and_nothing_else(period, sections):
    wrong, corrections = slipped(period=period)
    first = release(wrong, -3, **sections)
    second = release(wrong, -2, previous=first, **sections)
    third = release(wrong, previous=second, corrections=corrections, **sections)
    cells = {(series, period) for series in ("a", "ab", "t")}
    assert set(third.tables["reopened"][["series", "period"]].itertuples(index=False)) == cells
    if period == SLIP:
        for column in ("estimate", "seasonally_adjusted"):
            before = {it for it in changed(second, third, column) if it[1] < CLOSED}
            assert before == cells
    figures = wide(third.published, "estimate")
    assert_allclose(figures["a"], TRUE[0], atol=1.0 if sections else 1e-9)
    assert failed(third, **sections) == []
    assert third.tables["rounding_gaps"].query("period == @period").empty
    later = pd.concat([wrong, long(PARTS, ["2023-01"], value=TRUE[:, -12])])
    fourth = trueup.release(
        later, None, TREE, previous=third, corrections=corrections, **POLICY | sections
    )
    assert fourth.tables["reopened"].empty
    assert changed(third, fourth, "seasonally_adjusted") == set()


def test_a_corrected_figure_takes_the_level_of_its_closed_neighbours():
    wrong, corrections = slipped()
    first = release(wrong, -2)
    for table in (wrong, corrections):
        table["value"] *= 1.1
    second = release(wrong, previous=first, corrections=corrections)
    assert_allclose(wide(second.published, "estimate")["a"][:CLOSED], TRUE[0, :-3], rtol=1e-9)


def test_the_parts_that_took_up_a_slip_below_a_census_are_reopened_with_it():
    census = long(["t"], PERIODS, value=TRUE.sum(axis=0), se=np.zeros(60))
    wrong, corrections = slipped(
        pd.concat([RIGHT.eval("se = value / 50"), census], ignore_index=True)
    )
    model = {"smooth": False, "error_ar": [0.0]}
    first = release(wrong, -2, model=model)
    second = release(wrong, previous=first, corrections=corrections, model=model)
    figures = wide(second.published, "estimate")
    assert_allclose(figures.loc[SLIP, PARTS], TRUE[:, PERIODS.get_loc(SLIP)], rtol=0.005)
    assert_allclose(figures["t"], census["value"], rtol=1e-9)
    assert failed(second) == []


@pytest.mark.parametrize("period", [SLIP, PERIODS[-2]])
def test_an_adjusted_figure_is_published_as_corrected_whether_closed_or_open(period):
    first = release(RIGHT, -2)
    row = {"series": "c", "period": period, "value": 123.0, "applies": "adjusted", "reason": "Odd"}
    second = release(
        RIGHT.eval("value = 1.1 * value"), previous=first, corrections=pd.DataFrame([row])
    )
    assert wide(second.published, "seasonally_adjusted").loc[period, "c"] == pytest.approx(123)
    reopened = {(series, period) for series in ("c", "cd", "t") if period == SLIP}
    assert changed(first, second, "seasonally_adjusted") == reopened
    assert changed(first, second) == set()
    assert failed(second) == []


def test_a_closed_figure_that_changes_without_a_correction_fails_the_check():
    second = release(RIGHT, previous=release(RIGHT, -2))
    second.tables["reopened"].loc[0] = "a", SLIP, "estimate"
    second.published.loc[PERIODS.get_loc(SLIP), "se"] = 1.0
    assert "history_kept" in failed(second)


def test_a_closed_month_does_not_warn_again():
    wrong = RIGHT.eval("se = value / 100").drop(index=60 + 10)
    first = release(wrong, -2, disclosure={"blanks": "missing"})
    second = release(wrong, previous=first, disclosure={"blanks": "missing"})

    def warned(made):
        remarks = made.tables["reconciled_remarks"]
        return set(remarks.loc[remarks["warns"], "period"].dropna())

    assert PERIODS[10] in warned(first)
    assert PERIODS[10] not in warned(second)
    assert "gaps" in failed(first, "estimates", blocking=False)
    assert "gaps" not in failed(second, "estimates", blocking=False)


def test_a_deferred_benchmark_leaves_its_year_an_error_as_large_as_its_miss():
    estimates = RIGHT.eval("se = value / 20")
    sums = TRUE.reshape(4, 5, 12).sum(axis=2)[:, :4] * [1, 1, 1, 1.1]
    benchmarks = long(PARTS, ["2018", "2019", "2020", "2021"], value=sums)
    sections = {"derive": {"spans": ["year"]}, "model": {"error_ar": [0.5]}}
    first = release(estimates, -2, benchmarks=benchmarks.query("period < '2021'"), **sections)
    second = release(estimates, previous=first, benchmarks=benchmarks, **sections)
    year = second.spans.merge(benchmarks.query("period == '2021'"))
    assert_allclose(year["se"], (year["estimate"] - year["value"]).abs(), rtol=0.05)


def test_a_second_breakdown_reopens_with_the_first():
    aggregates = pd.DataFrame({"total": "t", "part": PARTS, "by": ["x", "x", "y", "y"]})
    true = np.vstack([TRUE[:3], TRUE[0] + TRUE[1] - TRUE[2]])
    wrong, corrections = slipped(long(PARTS, PERIODS, value=true, se=true / 50))
    given = {"aggregates": aggregates, "model": {"smooth": False, "error_ar": [0.0]}}
    second = release(wrong, previous=release(wrong, -2, **given), corrections=corrections, **given)
    figures = wide(second.published, "estimate").loc[SLIP, PARTS]
    assert_allclose(figures, true[:, PERIODS.get_loc(SLIP)], rtol=0.005)


def test_a_slip_that_a_benchmark_spread_over_its_year_is_not_taken_as_lasting():
    wrong, corrections = slipped(period="2021-07")
    years = ["2018", "2019", "2020", "2021"]
    benchmarks = long(PARTS, years, value=TRUE.reshape(4, 5, 12).sum(axis=2)[:, :4])
    given = {"benchmarks": benchmarks, "benchmark": {"method": "pro-rata"}}
    second = release(wrong, previous=release(wrong, -2, **given), corrections=corrections, **given)
    figure = wide(second.published, "estimate").loc["2021-07", "a"]
    assert figure == pytest.approx(corrections["value"].item())


def test_a_reopened_total_keeps_its_inherited_level():
    wrong, corrections = slipped()
    inherited = long(["t"], PERIODS[:-1], value=1.1 * TRUE.sum(axis=0)[:-1])
    made = release(wrong, previous=inherited, corrections=corrections)
    assert_allclose(wide(made.published, "estimate")["t"][:CLOSED], inherited["value"][:-2])


def with_mark(estimates, mark):
    cell = (estimates["series"] == "a") & (estimates["period"] == SLIP)
    return estimates.assign(confidential=np.where(cell, mark, ""))


def test_the_joins_shifts_are_not_shown_where_they_lead_to_a_secret():
    estimates = with_mark(RIGHT, "yes")
    first = release(estimates, -2)
    second = release(estimates.eval("value = 1.1 * value"), previous=first)
    public = public_view(second.tables)
    for name in ("window_shifts", "adjusted_window_shifts"):
        shifts = wide(public[name], "shift")
        assert shifts["a"].isna().all()
        assert shifts.loc[SLIP, ["ab", "t"]].isna().all()
        assert shifts["c"].notna().all()


def test_a_figure_that_is_corrected_and_made_secret_is_not_given_away_by_its_new_totals():
    wrong, corrections = slipped()
    first = release(wrong, -2)
    second = release(with_mark(wrong, "yes"), previous=first, corrections=corrections)
    assert wide(second.published, "estimate").loc[SLIP, ["a", "ab", "t"]].isna().all()
    assert failed(second) == []
    later = pd.concat([wrong, long(PARTS, ["2023-01"], value=TRUE[:, -12])])
    third = trueup.release(
        with_mark(later, "yes"), None, TREE, previous=second, corrections=corrections, **POLICY
    )
    assert wide(third.published, "estimate").loc[SLIP, ["a", "ab", "t"]].isna().all()
    assert failed(third) == []


def test_a_correction_to_an_adjusted_figure_is_set_aside_once_that_is_withheld():
    row = {"series": "a", "period": SLIP, "factor": 2, "applies": "adjusted", "reason": "Odd"}
    plain, corrected = (
        release(with_mark(RIGHT, "yes"), corrections=given) for given in (None, pd.DataFrame([row]))
    )
    assert changed(plain, corrected, "seasonally_adjusted") == {("a", SLIP), ("b", SLIP)}  # Blanks.


def test_a_corrected_figure_that_now_fails_a_rule_is_not_given_away_by_its_new_totals():
    wrong, corrections = slipped()
    wrong = wrong.assign(contributors=20)
    rule = {"disclosure": {"threshold": 3}}
    first = release(wrong, -2, **rule)
    wrong.loc[(wrong["series"] == "a") & (wrong["period"] == SLIP), "contributors"] = 2
    second = release(wrong, previous=first, corrections=corrections, **rule)
    assert wide(second.published, "estimate").loc[SLIP, ["a", "ab", "t"]].isna().all()
    assert failed(second) == []
