import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import BIAS, cps, flags, rotating, scores, wide

import trueup
from trueup import InputError

KINDS = ("minimum-variance", "panel")
GROUPS = rotating(1, 48)[0]
MEANS = GROUPS.groupby(["series", "period"], as_index=False)[["value"]].mean()


def release(groups=GROUPS, estimates=None, kind="panel", **others):
    others = {"joint": {"groups": kind}} | others
    return trueup.release(estimates, rotation_groups=groups, threads=1, **others)


@pytest.mark.parametrize(("kind", "most"), [("minimum-variance", 0.9), ("panel", 0.75)])
def test_published_figures_beat_the_direct_ones_and_cover_the_truth(kind, most):
    groups, truth = rotating(10)
    made = release(groups, kind=kind)
    level, covered, change, change_covered = scores(made, truth)
    assert max(level, change) < most
    assert 0.91 < covered < 0.98
    assert 0.91 < change_covered < 0.99
    assert_allclose(made.published["estimate"], made.tables["joint_models"]["value"])
    assert_allclose(made.published["se"], made.tables["joint_models"]["se"])
    bias = made.tables["modelled_rotation_bias"]
    assert_allclose(bias.groupby("wave")["bias"].mean(), BIAS, atol=0.01)
    assert 0.7 < ((bias["bias"] - np.tile(BIAS, 10)) / bias["se"]).std() < 1.3


@pytest.mark.parametrize("kind", KINDS)
def test_units_labels_and_row_order_change_nothing(kind):
    labels = dict(zip("abcdefgh", "hcafbgde", strict=True))
    other = GROUPS.assign(value=GROUPS["value"] * 1e6, group=GROUPS["group"].map(labels))[::-1]
    ours, theirs = (release(it, kind=kind).published[["estimate", "se"]] for it in (GROUPS, other))
    assert_allclose(theirs / 1e6, ours, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_series_of_either_sign_has_additive_bias(kind):
    made = release(GROUPS.assign(value=GROUPS["value"] - 1000), kind=kind)
    assert made.tables["group_models"]["model"].tolist() == [kind]
    bias = made.tables["modelled_rotation_bias"]
    assert set(bias["scale"]) == {"additive"}
    assert (abs(bias["bias"] - BIAS * MEANS["value"].mean()) < 3.5 * bias["se"]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_blanks_stay_blank_and_periods_without_groups_keep_their_own_model(kind):
    estimates = MEANS.assign(value=MEANS["value"].mask(MEANS["period"] == "2012-03"), se=30.0)
    groups = GROUPS[GROUPS["period"] > "2010-06"].drop(index=200)
    made = release(groups, estimates, kind)
    assert made.published["period"][made.published["estimate"].isna()].tolist() == ["2012-03"]
    assert_allclose(made.published["estimate"][:6], made.tables["signal"]["value"][:6])
    assert (made.published["se"].dropna() > 0).all()
    assert "partly_grouped" in flags(made, "s00")


def test_benchmarks_are_met_from_the_groups_signal():
    years = MEANS.assign(period=MEANS["period"].str[:4])
    totals = 1.05 * years.groupby(["series", "period"])[["value"]].sum()
    made = release(kind="minimum-variance", benchmarks=totals.reset_index())
    published = made.published["estimate"].to_numpy()
    assert_allclose(published.reshape(-1, 12).sum(axis=1), totals["value"])
    joint, own = (published / made.tables[it]["value"] for it in ("joint_models", "signal"))
    assert joint.diff().std() < own.diff().std() / 3


@pytest.mark.parametrize(
    ("groups", "estimates", "reason"),
    [
        (GROUPS[:24], MEANS.assign(se=30.0), "too few periods"),
        (GROUPS.assign(value=GROUPS["value"] / 8), MEANS, "far from its estimates"),
        (GROUPS, MEANS.assign(se=0.0), "no sampling errors"),
        (GROUPS.assign(value=MEANS["value"].to_numpy().repeat(8)), MEANS.assign(se=9.0), "differ"),
        (GROUPS.assign(series="b"), pd.concat([MEANS, MEANS.assign(series="b")]), "no rotation"),
    ],
)
def test_a_series_that_cannot_be_modelled_keeps_its_own_model_and_is_flagged(
    groups, estimates, reason
):
    made = release(groups, estimates)
    assert "s00" not in set(made.tables["joint_models"]["series"])
    assert "groups_not_modelled" in flags(made, "s00")
    assert made.tables["joint_models_remarks"]["message"].str.contains(reason).any()


def test_a_series_too_short_for_a_structural_model_gets_the_minimum_variance_estimator():
    made = release(GROUPS[:40], MEANS[:5].assign(se=30.0))
    assert made.tables["group_models"]["model"].tolist() == ["minimum-variance"]
    assert "panel_fallback" in flags(made, "s00")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": None, "estimates": MEANS}, "joint.groups is 'panel', but s00 has no rotation"),
        ({"joint": {"series": {"s0": {"groups": "panel"}}}}, "Did you mean s00"),
        ({"benchmark": {"method": "denton"}}, "denton, does not use"),
        ({"benchmark": {"series": {"s00": {"method": "single-step"}}}}, "single-step, does not"),
        ({"joint": {"series": {"s00": {"area_signals": "auto"}}}}, "can set only groups"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        release(**given)


def test_the_us_groups_show_their_design():
    rows = cps("us_rotation_groups")
    columns = {"month": "period", "rotation_group": "group", "month_in_sample": "wave"}
    groups = rows.rename(columns=columns)[[*columns.values()]]
    made = release(groups.assign(series="unemployed", value=8.0 * rows["unemployed"]))
    fit = made.tables["group_models"].iloc[0]
    assert fit["restarts"] == "5"
    linked = cps("us_design_covariances").groupby("lag")["cov_u_u"].mean()
    overlap = 0.75
    assert fit["error_correlation"] == pytest.approx(linked[1] / linked[0] / overlap, abs=0.08)
    assert fit["se_ratio"] == pytest.approx(0.78, abs=0.02)
    by_wave = rows.groupby("month_in_sample")["unemployed"].mean()
    assert_allclose(
        made.tables["modelled_rotation_bias"]["bias"], by_wave / by_wave.mean() - 1, atol=0.015
    )
    assert wide(made.published, "se").notna().all(axis=None)


@pytest.mark.parametrize(("spread", "expected"), [(3e-6, True), (1, False)])
def test_groups_that_barely_differ_are_flagged_for_the_square_root_filter(spread, expected):
    mean = GROUPS.groupby("period")["value"].transform("mean")
    made = release(GROUPS.assign(value=mean + spread * (GROUPS["value"] - mean)))
    assert ("square_root_filter" in flags(made, "s00")) == expected
