"""Successive releases, each following on from the one before."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from identity_draws import without_noise
from simulated import frame, survey

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.settings import Settings

ESTIMATES, BENCHMARKS, _ = survey(0, count=3, length=108, drift=0.004, late=1)
ESTIMATES.loc[(ESTIMATES.series == "s02") & (ESTIMATES.period == "2009-02"), "value"] = np.nan
SUM = pd.DataFrame({"total": "all", "part": ["s00", "s01", "s02"]})
VARIANCES = [f"{name}_variance" for name in ("irregular", "level", "slope", "seasonal")]


def release(month, years, previous=None, estimates=ESTIMATES, aggregates=SUM, **sections):
    given = estimates[estimates.period <= month], BENCHMARKS[BENCHMARKS.period <= years], aggregates
    return trueup.release(*given, previous=previous, **{"model": {"error_ar": [0.6]}} | sections)


def wide(result, column="estimate"):
    return result.published.pivot(index="period", columns="series", values=column)


def broken_promises(result, **sections):
    stages = ("reconciled", "post_adjusted", "published")
    settings, tables = Settings.parse(sections), dict(result.tables)
    checks = pd.concat(
        run_suite(it, [c for c in SUITES[it] if c.blocking], tables, settings)[0] for it in stages
    )
    return checks.message[~checks.passed].tolist()


@pytest.fixture(scope="module")
def first():
    return release("2013-05", "2010")


@pytest.mark.parametrize(
    "more", [{}, {"publish": {"round_to": 0.1}, "adjust": {"force": True}}], ids=str
)
def test_a_window_keeps_earlier_rows_exactly_and_every_constraint(more):
    sections = {"revision": {"window": 28}, **more}
    results = [release("2013-05", "2010", **sections)]
    for month, years in (("2013-06", "2011"), ("2013-07", "2011")):
        results.append(release(month, years, results[-1], **sections))
    for before, after, closed in zip(results, results[1:], ("2011-02", "2011-03"), strict=False):
        old, new = (
            it.published.query("period <= @closed", local_dict={"closed": closed})
            for it in (before, after)
        )
        pd.testing.assert_frame_equal(
            old.reset_index(drop=True), new.reset_index(drop=True), check_exact=True
        )
        assert after.tables["deferred_benchmarks"].empty
        assert broken_promises(after, **sections) == []


@without_noise(2500)
def test_a_benchmark_for_a_closed_year_waits_and_its_difference_fades_from_the_join(first):
    policy = {"revision": {"window": 6, "models": "identify"}}
    held, free = release("2013-06", "2012", first, **policy), release("2013-06", "2012")
    assert set(held.tables["deferred_benchmarks"].period) == {"2011", "2012"}
    assert "benchmark_deferred" in held.remarks.flag.tolist()
    assert broken_promises(held, **policy) == []
    offset = (wide(held) - wide(free)).loc["2012-12":]
    assert (offset.iloc[0].abs() > 0.1).all()
    carried = offset.iloc[1] / offset.iloc[0]
    assert carried.between(0.5, 1).all()
    assert (offset.iloc[-1].abs() < 0.75 * offset.iloc[1].abs()).all()
    assert (wide(held, "se").iloc[-1] > wide(free, "se").iloc[-1]).all()


def test_the_yearly_review_can_open_every_period(first):
    policy = {"window": 6, "review": 6, "review_window": "all", "models": "freeze"}
    reviewed = release("2013-06", "2012", first, revision=policy)
    pd.testing.assert_frame_equal(reviewed.published, release("2013-06", "2012").published)


def test_a_new_total_is_summed_from_the_old_figures_and_a_changed_one_is_refused(first):
    policy = {"revision": {"window": 3}}
    pair = pd.DataFrame({"total": "pair", "part": ["s00", "s01"]})
    values = wide(release("2013-06", "2010", first, aggregates=pd.concat([SUM, pair]), **policy))
    np.testing.assert_allclose(values.pair[:"2013-03"], wide(first)[:"2013-03"].eval("s00 + s01"))
    with pytest.raises(
        trueup.InputError, match="all is not the sum of its parts in the figures already"
    ):
        release("2013-06", "2010", first, aggregates=SUM[:2], **policy)


@pytest.mark.parametrize("table", ["models", "adjustment_models"])
@pytest.mark.parametrize(("policy", "same"), [("freeze", True), ("re-estimate", False)])
def test_models_keep_their_form_between_reviews(first, table, policy, same):
    old, new = (
        first.tables[table],
        release("2013-09", "2011", first, revision={"models": policy}).tables[table],
    )
    form = ["transform", "trend", "seasonal", "calendar"]
    pd.testing.assert_frame_equal(old[form], new[form])
    assert old[VARIANCES].equals(new[VARIANCES]) == same
    assert set(new.policy) == {"frozen" if same else "re-estimated"}


def test_a_re_estimated_model_reaches_the_same_peak_from_a_start_in_other_units(first):
    def models(previous):
        made = release("2013-09", "2011", previous, revision={"models": "re-estimate"})
        return made.tables["models"]

    far = first.tables["models"].copy()
    far[VARIANCES] *= 1e6
    near, found = models(first), models(replace(first, tables={**first.tables, "models": far}))
    assert set(found.policy) == {"re-estimated"}
    np.testing.assert_allclose(found.loglikelihood, near.loglikelihood, atol=0.01)


def test_a_frozen_model_lets_a_new_shock_through_and_yields_to_new_settings(first):
    hit = (ESTIMATES.series == "s00") & (ESTIMATES.period == "2013-06")
    shocked = ESTIMATES.assign(
        value=ESTIMATES.value.mask(hit, ESTIMATES.value / 2),
        se=ESTIMATES.se.mask(hit, ESTIMATES.se / 2),
    )
    model = {"error_ar": [0.6], "series": {"s01": {"trend": "level"}}}
    result = release("2013-06", "2010", first, shocked, revision={"models": "freeze"}, model=model)
    assert result.tables["models"].policy.tolist() == ["frozen", "identified", "frozen"]
    assert wide(result).s00.iloc[-1] == pytest.approx(shocked.value[hit].item(), rel=0.15)


def test_frozen_outliers_stay_with_their_periods_when_the_series_starts_earlier():
    hit = (ESTIMATES.series == "s00") & (ESTIMATES.period == "2010-04")
    shocked = ESTIMATES.assign(
        value=ESTIMATES.value.mask(hit, ESTIMATES.value * 2),
        se=ESTIMATES.se.mask(hit, ESTIMATES.se * 2),
    )
    short = trueup.release(shocked.query("'2006' < period <= '2013-05'"), model={"error_ar": [0.6]})
    longer = trueup.release(
        shocked.query("period <= '2013-06'"),
        previous=short,
        model={"error_ar": [0.6]},
        revision={"models": "freeze"},
    )
    assert "2010-04" in longer.tables["regression_effects"].query("series == 's00'").period.tolist()
    assert set(longer.tables["models"].policy) == {"frozen"}


@pytest.mark.parametrize("policy", ["re-estimate", "freeze"])
def test_outliers_that_offset_one_another_do_not_lift_the_trend_in_a_collapse(policy):
    logs = 5 + np.random.default_rng(0).normal(0, 0.01, 66)
    logs[-5:] += [-0.68, -2.05, -0.99, -0.25, -0.24]
    made = None
    for length in range(62, 67):
        made = trueup.release(
            frame(np.exp(logs[:length])), previous=made, revision={"models": policy}
        )
        assert made.published["trend"].max() < 1.1 * made.published["seasonally_adjusted"].max()
