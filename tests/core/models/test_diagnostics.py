import numpy as np
import pytest
from scipy import stats
from simulated import autoregression
from statsmodels.stats.diagnostic import acorr_ljungbox

from trueup.core.models.diagnostics import residual_tests


def run(residuals):
    return {test.name: test for test in residual_tests(residuals, 12, 4)}


def test_statistics_equal_those_of_statsmodels_and_scipy():
    residuals = np.random.default_rng(0).standard_t(6, 150)
    ours = run(residuals)
    peer = acorr_ljungbox(residuals, lags=[24], boxpierce=True, model_df=3).iloc[0]
    assert ours["ljung-box"][1:] == pytest.approx((peer.lb_stat, peer.lb_pvalue))
    assert ours["box-pierce"][1:] == pytest.approx((peer.bp_stat, peer.bp_pvalue))
    assert ours["jarque-bera"][1:] == pytest.approx(tuple(stats.jarque_bera(residuals)))


def test_white_noise_fails_the_stability_tests_about_one_time_in_twenty():
    results = [run(row) for row in np.random.default_rng(1).normal(size=(400, 200))]
    for name in ("heteroscedasticity", "cusum", "shapiro-wilk"):
        assert 0.02 < np.mean([result[name].p_value < 0.05 for result in results]) < 0.08


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("ljung-box", lambda noise: autoregression(np.random.default_rng(3), 200, 0.6)),
        ("shapiro-wilk", np.exp),
        ("heteroscedasticity", lambda noise: noise * np.linspace(1, 4, 200)),
        ("cusum", lambda noise: noise + (np.arange(200) > 80)),
    ],
)
def test_each_test_catches_its_own_fault(name, spoil):
    assert run(spoil(np.random.default_rng(2).normal(size=200)))[name].p_value < 1e-3
