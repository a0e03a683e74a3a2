import numpy as np
import pytest
from scipy.signal import lfilter

from trueup.core.arma import Arma
from trueup.core.statespace import components


def test_the_shock_of_a_unit_variance_arma_2_1_is_the_corrected_figure():
    shocks = components.stationary(Arma((0.5, 0.2), (0.4,))).shocks[components.KNOWN]
    assert shocks[0, 0] == pytest.approx(0.3524, abs=5e-5)  # Trujillo's B.6.8 gives 0.3343.


def test_seasonal_autocorrelations_equal_those_of_the_impulse_response():
    process = Arma((0.6,), (0.3,)).times_seasonal(Arma((0.4,), (-0.2,)), 4)
    response = lfilter([1, 0.3], [1, -0.6], np.eye(400)[0])
    response = lfilter([1, 0, 0, 0, -0.2], [1, 0, 0, 0, -0.4], response)
    expected = np.correlate(response, response, "full")[399:419] / (response @ response)
    np.testing.assert_allclose(process.autocorrelations(20), expected, atol=1e-12)
