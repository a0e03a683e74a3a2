"""A change in the survey, or in its benchmarks, is not published as growth."""

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, plain, table

import trueup

AT, LENGTH = 66, 96
BREAK = {"kind": "survey-break", "period": MONTHS[AT]}
MODEL = {"interventions": [BREAK], "error_ar": [0.0]}


def surveyed(seed=0, name="a", ratio=1.1, cv=0.01, length=LENGTH):
    true = plain(seed, LENGTH)[:length]
    values = true * np.where(np.arange(length) < AT, 1, ratio)
    noise = np.random.default_rng(seed + 50).normal(1, cv or 0, length)
    return table(values * noise, name, **({} if cv is None else {"se": cv * values})), true


def annual(true, name="a"):
    years = np.arange(2008, 2015).astype(str)
    return pd.DataFrame({"series": name, "period": years, "value": true[:84].reshape(7, 12).sum(1)})


def false_growth(values, true):
    return 100 * np.diff(np.log(np.asarray(values) / true))


@pytest.mark.parametrize("cv", [0.01, 0.0, None])
@pytest.mark.parametrize("method", [None, "two-step", "denton", "single-step"])
def test_the_series_is_continuous_on_the_benchmarks_level_or_the_new_design_s(method, cv):
    estimates, true = surveyed(cv=cv)
    benchmarks, benchmark = (annual(true), {"method": method}) if method else (None, None)
    found = trueup.release(estimates, benchmarks, model=MODEL, benchmark=benchmark).published
    assert abs(false_growth(found["estimate"], true)[AT - 1]) < 3
    assert (found["estimate"] / true).mean() == pytest.approx(1 if method else 1.1, abs=0.02)


def test_the_break_s_doubt_is_in_the_standard_errors_and_a_parallel_run_lessens_it():
    estimates = surveyed(cv=0.0)[0]
    alone, run = (
        trueup.release(estimates, model={"interventions": [BREAK | it]})
        for it in ({}, {"ratio": 1.1, "se": 0.002})
    )
    doubt = alone.tables["survey_breaks"].eval("se / ratio").item()
    cv = alone.published.eval("se / estimate")
    np.testing.assert_allclose(cv[:AT], doubt, rtol=0.01)
    assert cv[AT:].max() < 1e-6
    assert run.movements["change_se"][AT] < alone.movements["change_se"][AT] / 3
    assert run.tables["survey_breaks"]["ratio"].item() == pytest.approx(1.1, abs=0.002)


def test_a_real_shock_at_the_break_survives_a_parallel_run():
    estimates, true = surveyed(ratio=1.1 * 0.7)
    model = {"interventions": [BREAK | {"ratio": 1.1, "se": 0.01}]}
    found = trueup.release(estimates, model=model).published["estimate"]
    assert false_growth(found, true)[AT - 1] == pytest.approx(100 * np.log(0.7), abs=3)


def test_a_break_in_the_last_month_that_nothing_measures_says_so():
    result = trueup.release(surveyed(length=AT + 1)[0], model=MODEL)
    assert "forecast" in result.remarks.query("flag == 'break_unmeasured'")["message"].item()
    assert "break_unmeasured" in result.published["flags"].iloc[-1]


@pytest.mark.parametrize("declared_for", ["all", "total"])
def test_a_total_of_the_same_sample_moves_with_its_parts(declared_for):
    (a, true_a), (b, true_b) = surveyed(0, "a", 1.15), surveyed(1, "b", 0.95)
    total = table(a["value"] + b["value"], "t", se=np.hypot(a["se"], b["se"]))
    model = MODEL if declared_for == "all" else {"series": {"t": MODEL}}
    parts = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    result = trueup.release(pd.concat([a, b, total]), None, parts, model=model)
    wide = result.published.pivot(index="period", columns="series", values="estimate")
    np.testing.assert_allclose(wide["t"], wide["a"] + wide["b"])
    assert result.tables["roles"].set_index("series")["role"]["t"] != "evidence"
    assert abs(false_growth(wide["a"], true_a)[AT - 1]) < 3
    assert abs(false_growth(wide["b"], true_b)[AT - 1]) < 3


def test_earlier_benchmarks_are_put_on_the_latest_basis():
    estimates, true = surveyed(ratio=1)
    benchmarks = annual(true * np.where(np.arange(LENGTH) < 48, 0.9, 1))
    result = trueup.release(estimates, benchmarks, benchmark={"breaks": [{"period": "2012"}]})
    np.testing.assert_allclose(result.published["estimate"], true, rtol=0.04)
    se = result.published["se"]
    assert se[:36].mean() > se[48:84].mean()


def test_closed_history_keeps_the_old_level_until_the_window_opens():
    estimates, true = surveyed(cv=0.002)
    sections = {"model": MODEL, "revision": {"window": 3, "review_window": "all"}}
    found = trueup.release(estimates[:AT], **sections)
    for stop in (AT + 1, AT + 6):
        found = trueup.release(estimates[:stop], previous=found, **sections)
        np.testing.assert_allclose(found.published["estimate"], true[:stop], rtol=0.025)
    review = trueup.release(estimates[: AT + 7], previous=found, **sections)
    np.testing.assert_allclose(review.published["estimate"], 1.1 * true[: AT + 7], rtol=0.025)


def test_the_next_release_reports_the_changed_estimate_and_not_the_linked_ones():
    estimates = surveyed(cv=0.002)[0]
    previous = trueup.release(estimates[:-1], model=MODEL)
    estimates.loc[80, "value"] *= 1.2
    found = trueup.release(estimates, previous=previous, model=MODEL).surprises
    [changed] = found[found["kind"] == "changed_figure"].itertuples()
    assert changed.period == MONTHS[80]
    assert "more of its figures" not in changed.message


def test_a_series_in_levels_is_shifted_and_adjusting_alone_links_too():
    true = plain(0, LENGTH) - 1100
    estimates = table(true + 80 * (np.arange(LENGTH) >= AT))
    found = trueup.release(estimates, model={"interventions": [BREAK]}).published["estimate"]
    np.testing.assert_allclose(found, true + 80, atol=25)
    adjusted = trueup.adjust(surveyed()[0], model=MODEL).table["value"]
    assert abs(np.log(adjusted).diff()[AT]) < 0.04
