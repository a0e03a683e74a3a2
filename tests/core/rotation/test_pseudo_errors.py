from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from stage_runs import view

from trueup.core.rotation.identification import identify
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.core.varma import fit_varma
from trueup.stages.data.design import mean_covariances

DATA = Path(__file__).parents[4] / "shared/data/rotation"
real = pytest.mark.skipif(not DATA.exists(), reason="the Current Population Survey data are absent")
PARTS = ["employed", "unemployed", "inactive"]
BIAS = np.array([3.0, 0.5, -1.0, -2.5])


def panel(length, seed=0, width=1):
    """Four groups with AR(1) errors of unit variance and coefficient 0.6, and rotation bias."""
    shocks = np.random.default_rng(seed).normal(size=(length + 50, 4, width))
    waves = np.add.outer(np.arange(length), np.arange(4)) % 4 + 1
    return lfilter([0.8], [1, -0.6], shocks, axis=0)[50:] + BIAS[waves - 1, None], waves


def test_autocovariances_follow_silvas_recipe():
    values, waves = panel(30, width=2)
    gaps = values - values.mean(axis=1, keepdims=True)
    bias = np.array([gaps[waves == wave].mean(axis=0) for wave in range(1, 5)])
    gaps -= bias[waves - 1]
    gaps -= gaps.mean(axis=0)
    expected = [sum(gaps[: 30 - h, k].T @ gaps[h:, k] for k in range(4)) for h in range(4)]
    found = pseudo_errors(values, waves)
    assert_allclose(found.autocovariances(3), np.array(expected) / 30 / (16 - 4))
    assert_allclose(found.bias, bias)
    assert_allclose(found.corrected.mean(axis=1), values.mean(axis=1))
    assert found.effective_length == 90


def test_pseudo_errors_sum_to_zero_and_ignore_the_signal():
    values, waves = panel(40, width=2)
    values[::3, 1, 0] = values[7] = np.nan
    signal = np.random.default_rng(1).normal(size=(40, 1, 2)).cumsum(axis=0) * 100
    plain, shifted = pseudo_errors(values, waves), pseudo_errors(values + signal, waves)
    assert_allclose(plain.errors.sum(axis=1), 0, atol=1e-12)
    assert_allclose(shifted.errors, plain.errors, atol=1e-10)
    assert_allclose(shifted.bias, plain.bias, atol=1e-10)
    assert plain.present[5:9].tolist() == [4, 3, 0, 4]


def test_missing_groups_bias_neither_the_autocovariances_nor_the_rotation_bias():
    values, waves = panel(20000)
    values[np.random.default_rng(2).random(waves.shape) < np.where(waves == 1, 0.6, 0.2)] = np.nan
    found = pseudo_errors(values, waves)
    assert_allclose(4 * found.autocovariances(3).ravel(), 0.6 ** np.arange(4), atol=0.025)
    assert_allclose(found.bias.ravel(), BIAS, atol=0.025)


def test_groups_of_unequal_precision_give_the_variance_of_their_mean():
    sizes = np.array([1.0, 1.0, 2.0, 3.0])
    values = np.random.default_rng(3).normal(size=(20000, 4)) * sizes
    found = pseudo_errors(values[..., None], panel(20000)[1]).autocovariances(0).item()
    assert found == pytest.approx((sizes**2).sum() / 16, rel=0.03)


def test_the_standard_error_of_the_bias_is_its_spread_over_samples():
    fits = [pseudo_errors(*panel(120, seed)) for seed in range(300)]
    spread = np.sqrt(np.mean([(fit.bias.ravel() - BIAS) ** 2 for fit in fits]))
    assert np.mean([fit.bias_se for fit in fits]) == pytest.approx(spread, rel=0.12)


def test_blank_periods_at_the_ends_change_nothing():
    values, waves = panel(40)
    padded = np.pad(values, ((5, 9), (0, 0), (0, 0)), constant_values=np.nan)
    wide, narrow = (
        pseudo_errors(padded, np.pad(waves, ((5, 9), (0, 0)))),
        pseudo_errors(values, waves),
    )
    assert_allclose(wide.autocovariances(5), narrow.autocovariances(5))
    assert_allclose(wide.bias_se, narrow.bias_se)


def test_one_group_gives_no_contrasts():
    values, waves = panel(20)
    found = pseudo_errors(values[:, :1], waves[:, :1])
    assert found.effective_length == 0
    assert not found.autocovariances(2).any()


def us_groups():
    rows = pd.read_csv(DATA / "cps_us_rotation_groups.csv").sort_values(["month", "rotation_group"])
    totals = rows[PARTS].to_numpy(float).reshape(97, 8, 3)
    return totals, rows["month_in_sample"].to_numpy().reshape(97, 8)


def assert_errors(moments, sd, *lags):
    assert_allclose(np.sqrt(np.diag(moments[0])), sd, atol=6e-5)
    own = np.diagonal(identify(moments, 1).cross[:3], axis1=1, axis2=2)
    assert_allclose(own, lags, atol=0.0015)


@real
def test_us_pseudo_errors_are_inflated_by_rotation_bias():
    totals, waves = us_groups()
    found = pseudo_errors(np.log(totals[..., :2] / totals[..., 2:]), np.ones_like(waves))
    lags = (0.445, 0.310), (0.144, -0.056), (-0.095, -0.223)
    assert_errors(found.autocovariances(3), (0.0115, 0.0347), *lags)


@real
def test_us_pseudo_errors_without_rotation_bias_have_the_reference_correlations():
    totals, waves = us_groups()
    moments = pseudo_errors(np.log(totals[..., :2] / totals[..., 2:]), waves).autocovariances(3)
    assert_errors(moments, (0.0080, 0.0206), (0.642, 0.394), (0.401, 0.204), (0.199, 0.064))
    phi = fit_varma(moments, "var", 1)[0].ar[0]
    assert_allclose(phi, [[0.642, -0.001], [0.212, 0.368]], atol=0.001)


@real
def test_us_linked_households_have_the_reference_correlations():
    wide = pd.read_csv(DATA / "cps_us_design_covariances.csv").rename(columns={"month": "period"})
    table = pd.concat(
        wide[["period", "lag"]].assign(other=a, series=b, covariance=wide[f"cov_{a[0]}_{b[0]}"])
        for a in PARTS
        for b in PARTS
    )
    totals, ratios = us_groups()[0].sum(axis=1), np.array([[1, 0, -1], [0, 1, -1]])
    logs = mean_covariances(
        view("joint_models", {"design_covariances": table}), PARTS, 2005 * 12, 97, totals
    )
    lags = (0.648, 0.391), (0.408, 0.209), (0.195, 0.089)
    assert_errors(ratios @ logs @ ratios.T, (0.0082, 0.0197), *lags)
