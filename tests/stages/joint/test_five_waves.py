"""Panels that interview five times, a quarter apart, for monthly or quarterly figures."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import families, five_waves, months, scores, total_coverage, wide
from stage_runs import design_errors, run_stage

import trueup
from trueup import InputError
from trueup.api.calls import cleaned

MONTHLY = five_waves(1, 60, lag=3, replacement=0.5)[0].drop(columns="bias")
MONTH = np.arange(len(MONTHLY)) // 5
LABELLED = {
    "fifteen labels used again": MONTHLY.assign(group=MONTHLY["group"] % 15),
    "five labels used again": MONTHLY.assign(group=MONTHLY["group"] % 5),
    "the quarter of entry": MONTHLY.assign(group=MONTH // 3 - MONTHLY["wave"] + 10),
    "five labels that move each quarter": MONTHLY.assign(group=(MONTH // 3 - MONTHLY["wave"]) % 5),
    "the wave": MONTHLY.assign(group="W" + MONTHLY["wave"].astype(str)),
    "no label": MONTHLY.drop(columns="group"),
    "waves numbered by month": MONTHLY.assign(wave=3 * MONTHLY["wave"] - 2),
}


def release(groups, kind="minimum-variance", areas=None, **others):
    joint = {"groups": kind, "areas": areas or {}}
    groups = groups.drop(columns="bias", errors="ignore")
    return trueup.release(rotation_groups=groups, joint=joint, threads=1, **others)


def design(groups, se=1.0):
    """Return the standard errors, and each series' error process, without fitting any signal."""
    groups = groups.drop(columns="bias", errors="ignore")
    means = groups.groupby(["series", "period"], as_index=False)[["value"]].mean()
    tables = cleaned(means.assign(se=se), rotation_groups=groups)
    tables |= run_stage("standard_errors", tables)
    return tables["standard_errors"], [process for process, _ in design_errors(tables)[0].values()]


@cache
def by_month_of_entry():
    return design(MONTHLY)[1][0]


@pytest.mark.parametrize("labels", LABELLED)
def test_every_way_of_labelling_links_the_groups_three_months_apart(labels):
    (process,) = design(LABELLED[labels])[1]
    assert process == by_month_of_entry()
    assert np.flatnonzero(process.autocorrelations(7)).tolist() == [0, 3, 6]


def test_the_surveys_error_is_autocorrelated_only_at_multiples_of_three_months():
    (process,) = design(five_waves(1, 240, lag=3)[0].drop(columns="group"))[1]
    lags = np.arange(16)
    overlap = np.where(lags % 3, 0, 1 - lags / 15)
    assert_allclose(process.autocorrelations(16), overlap * 0.7 ** (lags / 3), 0, 0.08)


def test_the_means_error_keeps_its_lasting_part_and_leaves_out_the_drift():
    groups, _ = five_waves(16, 48, drift=0.03, replacement=0.5)
    figures, processes = design(groups, se=np.nan)
    assert (figures["se"] / figures["value"]).mean() == pytest.approx(0.08 / 5**0.5, rel=0.05)
    lags = np.array([1, 4, 8])
    true = 0.5 * (1 - lags / 5).clip(0) * 0.5**lags + 0.5 * 0.9**lags
    correlations = np.mean([process.autocorrelations(9)[lags] for process in processes], axis=0)
    assert_allclose(correlations, true, atol=0.07)


def test_units_that_return_after_a_year_are_followed_although_the_groups_model_omits_them():
    waves = np.add.outer(np.arange(160), np.arange(8)) % 8
    entries = np.arange(160)[:, None] - waves + 15 - 8 * (waves > 3)
    households, noise = np.split(np.random.default_rng(0).normal(size=1460), [180])
    errors = 0.9**0.5 * households[entries] + 0.1**0.5 * noise.reshape(160, 8)
    keys = {"period": months(160).repeat(8), "group": np.tile(list("abcdefgh"), 160)}
    rows = pd.DataFrame({"series": "u", **keys, "wave": waves.ravel() + 1})
    (process,) = design(rows.assign(value=1000 + 40 * errors.ravel()))[1]
    assert_allclose(process.autocorrelations(13)[[1, 6, 12]], [0.675, 0, 0.45], atol=0.12)


def test_a_label_that_keeps_its_units_all_quarter_is_still_followed_from_month_to_month():
    quarterly = five_waves(1, 30)[0]
    rows = quarterly.loc[np.arange(150).reshape(30, 5).repeat(3, axis=0).ravel()]
    (process,) = design(rows.assign(period=months(90).repeat(5)))[1]
    assert process.autocorrelations(2)[1] > 0.7


def test_swapped_columns_are_refused_at_a_lag_of_three_months_too():
    rows = five_waves(1, 240, lag=3)[0]
    quarter = np.arange(len(rows)) // 15
    swapped = rows.assign(group=rows["wave"], wave=(quarter - rows["wave"]) % 5 + 1)
    with pytest.raises(InputError, match="look swapped"):
        release(swapped, "mean")


@pytest.mark.parametrize("lag", [1, 3])
def test_biases_that_drift_far_are_not_taken_for_swapped_columns(lag):
    for seed in range(10):
        rows = five_waves(1, 96, lag, drift=0.06, seed=seed)[0].drop(columns="bias")
        read = cleaned(None, rotation_groups=rows.assign(group=rows["group"] % 5))
        assert len(read["rotation_groups"]) == len(rows)


@pytest.mark.parametrize(("count", "length", "lag"), [(4, 72, 3), (8, 48, 1)])
def test_published_intervals_and_drifting_biases_cover_the_truth(count, length, lag):
    groups, truth = five_waves(count, length, lag, drift=0.04, replacement=0.5)
    made = release(groups, "panel")
    assert set(made.tables["group_models"]["lag"]) == {lag}
    level, covered, change, change_covered = scores(made, truth)
    assert max(level, change) < 1
    # So few series leave a coverage a standard error of about 0.02.
    assert 0.89 < covered < 0.99
    assert 0.89 < change_covered < 0.99
    biases = made.tables["drifting_rotation_bias"]
    assert_allclose(biases.groupby(["series", "period"])["bias"].sum(), 0, atol=1e-12)
    both = biases.merge(groups, on=["series", "period", "wave"], suffixes=("", "_true"))
    assert len(both) >= 0.75 * len(groups)
    assert 0.75 < ((both["bias"] - both["bias_true"]) / both["se"]).std() < 1.3


def test_the_offices_standard_errors_hold_although_the_waves_differ_in_size():
    groups, truth = five_waves(3, 48)
    sizes = five_waves(3, 48, seed=1)[0]
    gaps = sizes["value"] / sizes.groupby(["series", "period"])["value"].transform("mean") - 1
    means = groups.groupby(["series", "period"])["value"].transform("mean")
    estimates = truth.assign(value=means[::5].to_numpy(), se=0.08 / 5**0.5 * truth["value"])
    made = release(groups.assign(value=groups["value"] + 2 * means * gaps), estimates=estimates)
    assert_allclose(made.tables["group_models"]["error_size"], 5**0.5, rtol=0.2)
    assert made.tables["group_models"]["se_ratio"].between(0.95, 1.02).all()
    assert scores(made, truth)[0] < 1.02


def test_areas_add_up_to_the_sum_of_their_minimum_variance_estimates():
    groups, truth = five_waves(5, 48, common=0.04)
    parts, listed = families(truth, 5)
    tied, unbiased = release(groups, "panel", listed, aggregates=parts), release(groups)
    totals, separate = (wide(it.published, "estimate") for it in (tied, unbiased))
    assert_allclose(totals["t00"], separate.sum(axis=1))
    summed_se = np.linalg.norm(wide(unbiased.published, "se"), axis=1)
    assert (wide(tied.published, "se")["t00"] / summed_se).mean() == pytest.approx(1, abs=0.02)
    assert scores(tied, truth)[0] < scores(unbiased, truth)[0]
    assert scores(tied, truth)[1] > 0.88
    assert total_coverage(tied, truth, listed) > 0.88


def test_an_area_without_groups_and_periods_without_them_are_tied_too():
    groups, truth = five_waves(3, 32)
    estimates = groups.groupby(["series", "period"], as_index=False)[["value"]].mean()
    estimates["se"] = 0.08 / 5**0.5 * truth["value"]
    some = groups[(groups["series"] != "s02") & (groups["period"] > "2010-Q4")]
    made = release(some, "panel", families(truth, 3)[1], estimates=estimates)
    published, direct = wide(made.published, "estimate"), wide(estimates)
    assert_allclose(published.sum(axis=1)[:4], direct.sum(axis=1)[:4])
    assert (made.published["se"] / estimates["se"]).between(0.4, 1.2).all()
