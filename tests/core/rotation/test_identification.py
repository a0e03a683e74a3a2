import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.silva import AUTOCOVARIANCES, FIGURE_8_7, SWAP, VARIANCE
from trueup.core.rotation.identification import identify
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.core.varma import Varma, fit_varma

SILVA = identify(AUTOCOVARIANCES, 57)
FIGURE_8_8 = [
    [[0.422, -0.035], [0.044, 0.060]],
    [[0.094, -0.050], [0.099, -0.023]],
    [[-0.013, 0.152], [0.144, 0.048]],
    [[-0.168, -0.102], [-0.004, 0.032]],
    [[-0.054, 0.015], [0.012, -0.101]],
    [[0.084, 0.164], [0.013, -0.025]],
    [[0.020, -0.134], [-0.035, -0.103]],
    [[-0.095, -0.097], [0.025, 0.100]],
    [[0.062, 0.045], [-0.033, 0.081]],
    [[0.092, -0.015], [0.079, -0.102]],
    [[0.033, 0.006], [-0.007, 0.089]],
    [[-0.019, 0.081], [0.088, 0.157]],
]


def test_the_correlations_are_silvas():
    assert_allclose(SILVA.cross, FIGURE_8_7, atol=1e-12)
    assert_allclose(SILVA.partial, FIGURE_8_8, atol=0.002)


def test_the_statistics_and_the_sign_chart_are_silvas():
    printed = [10.52, 1.23, 2.64, 2.26, 0.77, 1.99, 1.72, 1.66, 0.77, 1.43, 0.51, 2.25]
    assert_allclose(SILVA.statistics, printed, atol=0.03)
    assert SILVA.p_values[0] == pytest.approx(0.0325, abs=5e-4)
    assert "".join(SILVA.signs(SILVA.partial).ravel()) == "+" + "." * 47
    assert SILVA.order == 1


@pytest.mark.parametrize("order", [1, 2, 7])
def test_a_partial_autoregression_is_the_last_coefficient_of_a_var(order):
    last = fit_varma(AUTOCOVARIANCES, "var", order)[0].ar[-1]
    assert_allclose(SILVA.autoregressions[order - 1], last, atol=1e-12)


def test_the_canonical_statistic_does_not_depend_on_the_reference_category():
    assert_allclose(identify(SWAP @ AUTOCOVARIANCES @ SWAP.T, 57).canonical, SILVA.canonical)


def test_a_var_2_has_no_partial_correlation_after_lag_2():
    process = Varma((np.diag([0.4, 0.2]), np.array([[0.3, 0.0], [0.5, 0.2]])), (), VARIANCE)
    found = identify(process.autocovariances(6), 500)
    assert found.order == 2
    assert_allclose(found.partial[2:], 0, atol=1e-12)


def test_impossible_autocovariances_have_no_partial_correlations():
    found = identify(np.multiply.outer([1, 0.9, 0.0], VARIANCE), 500)
    assert np.isnan(found.statistics).tolist() == [False, True]
    assert found.order == 1


def test_the_test_has_its_size_only_with_the_effective_length():
    waves = np.add.outer(np.arange(57), np.arange(4)) % 4 + 1
    rejected = []
    for noise in np.random.default_rng(1).normal(size=(1000, 57, 4, 2)):
        errors = pseudo_errors(noise, waves)
        moments = errors.autocovariances(1)
        found, printed = identify(moments, errors.effective_length), identify(moments, 57)
        rejected.append([found.p_values[0], found.canonical_p_values[0], printed.p_values[0]])
    sizes = (np.array(rejected) < 0.05).mean(axis=0)
    assert sizes[:2] == pytest.approx(0.05, abs=0.02)
    assert sizes[2] < 0.003
