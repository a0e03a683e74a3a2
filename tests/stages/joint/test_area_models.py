import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import areas, cps, flags, scores, wide

import trueup
from trueup import InputError

ESTIMATES, TRUTH, LISTED = areas(1, 48)
NAMES = LISTED["t00"]


def release(estimates=ESTIMATES, listed=LISTED, signals="auto", **others):
    joint = {"areas": listed, "area_signals": signals}
    others = {"joint": joint, "model": {"error_ar": [0.5]}} | others
    return trueup.release(estimates, threads=1, **others)


def with_total(values, se):
    total = pd.DataFrame({"series": "t00", "value": values, "se": se}).reset_index()
    return pd.concat([ESTIMATES, total], ignore_index=True)


@pytest.mark.parametrize(("signals", "most"), [("independent", 0.9), ("auto", 0.75)])
def test_published_areas_add_up_beat_the_direct_estimates_and_cover_the_truth(signals, most):
    estimates, truth, listed = areas(3)
    made = release(estimates, listed, signals)
    published, direct = wide(made.published, "estimate"), wide(estimates)
    for names in listed.values():
        assert_allclose(published[names].sum(axis=1), direct[names].sum(axis=1), rtol=1e-10)
    level, covered, change, change_covered = scores(made, truth)
    assert max(level, change) < most
    assert 0.91 < covered < 0.98
    assert 0.91 < change_covered < 0.98


@pytest.mark.parametrize("classified", [False, True])
@pytest.mark.parametrize("se", [0.0, 20.0])
def test_a_supplied_aggregate_is_published_as_given_and_its_areas_add_to_it(se, classified):
    total = wide(TRUTH).sum(axis=1) + se * np.random.default_rng(1).normal(size=48)
    parts = pd.DataFrame({"total": "t00", "part": NAMES}) if classified else None
    made = release(with_total(total, se), aggregates=parts)
    figures = wide(made.published, "estimate")
    assert_allclose(figures["t00"], total, rtol=1e-9)
    assert_allclose(figures[NAMES].sum(axis=1), total, rtol=1e-9)
    assert_allclose(wide(made.published, "se")["t00"], se, rtol=1e-6, atol=1e-3)


def test_a_sum_of_tied_areas_has_the_error_of_the_direct_estimate_that_it_equals():
    made = release(aggregates=pd.DataFrame({"total": "t00", "part": NAMES}))
    direct = np.linalg.norm(wide(ESTIMATES, "se"), axis=1)
    assert (wide(made.published, "se")["t00"] / direct).mean() == pytest.approx(1, abs=0.02)


def test_units_and_order_change_nothing():
    other = ESTIMATES.assign(value=ESTIMATES["value"] * 1e6, se=ESTIMATES["se"] * 1e6)[::-1]
    ours, theirs = release().published, release(other, {"t00": NAMES[::-1]}).published
    assert_allclose(theirs[["estimate", "se"]] / 1e6, ours[["estimate", "se"]], rtol=1e-4)


def test_a_period_with_a_blank_area_is_not_tied():
    estimates = ESTIMATES.assign(value=ESTIMATES["value"].mask(ESTIMATES.index == 20))
    made = release(estimates)
    sums, direct = (it.sum(axis=1) for it in (wide(made.published, "estimate"), wide(estimates)))
    assert made.published["estimate"].isna().tolist() == estimates["value"].isna().tolist()
    assert np.flatnonzero(~np.isclose(sums, direct, rtol=1e-9)).tolist() == [20]
    assert "partly_tied" in flags(made, NAMES[1])


@pytest.mark.parametrize(
    ("estimates", "reason"),
    [
        (with_total(1.5 * wide(TRUTH).sum(axis=1), 20.0), "every area is listed"),
        (ESTIMATES.drop(columns="se"), "no standard errors"),
        (with_total(wide(TRUTH).sum(axis=1), 0.0).assign(se=0.0), "cannot move"),
    ],
)
def test_areas_that_cannot_be_tied_keep_their_own_models_and_are_flagged(estimates, reason):
    made = release(estimates)
    assert made.tables["joint_models"].empty
    assert "not_tied" in flags(made, NAMES[0])
    assert made.tables["joint_models_remarks"]["message"].str.contains(reason).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"listed": {"t00": ["t00_0", "t00_11"]}}, "Did you mean t00_1"),
        ({"listed": {"t00": NAMES[:1]}}, "two areas or more"),
        ({"listed": {"a": NAMES[:3], "b": NAMES[2:]}}, "t00_2 more than once"),
        ({"listed": {}, "signals": "independent"}, "no use without areas"),
        ({"benchmark": {"method": "hillmer-trabelsi"}}, "hillmer-trabelsi, does not use"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        release(**given)


def test_the_states_add_to_the_us_total_with_smaller_errors():
    rows = cps("states_monthly")
    se = rows["se_share_unemployed"] * rows[["employed", "unemployed", "inactive"]].sum(axis=1)
    columns = {"series": rows["state"], "period": rows["month"], "value": rows["unemployed"]}
    listed = {"US": sorted(set(rows["state"]))}
    made = release(pd.DataFrame(columns).assign(se=se), listed, model={"error_ar": [0.4]})
    national = cps("us_rotation_groups").groupby("month")["unemployed"].sum()
    assert_allclose(wide(made.published, "estimate").sum(axis=1), national, rtol=1e-5)
    ratios = made.tables["area_models"]["se_ratio"]
    assert_allclose(ratios.quantile([0, 0.5, 1]), [0.43, 0.6, 0.7], atol=0.02)
