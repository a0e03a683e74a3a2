"""The engine against the filters that Silva (1996) reviews or derives in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from trueup.core.arma import Arma
from trueup.core.statespace import Filtered, Model, Observations, Smoothed, Target
from trueup.core.statespace.components import random_walk, stationary

SETTLED = 200


def filtered(signal, error, variances, values):
    model = Model({"signal": signal, "error": stationary(error, "error")}, len(values))
    none = np.zeros((len(values), 0))
    data = Observations.of(values, model.loadings("signal", "error"), none)
    return Filtered(model, model.system(data), variances), Target(model.loadings("signal"), none)


def steady_state(signal, error, variances, lags=3):
    """Return the filter's weights on the latest estimates, and its predicted covariance."""
    found, target = filtered(signal, error, variances, np.eye(SETTLED + lags)[SETTLED])
    return found.real_time(target)[0][SETTLED:], found.predicted[-1]


def walk_with_error(beta, tau, lags=3):
    variances = {"level": 1.0, "error": tau / (1 - beta**2)}
    return steady_state(random_walk(), Arma((beta,)), variances, lags)


def test_an_ar1_signal_has_scott_and_smiths_weights():
    variances = {"signal": 1 / (1 - 0.8**2), "error": 1.0}
    weights, _ = steady_state(stationary(Arma((0.8,)), "signal"), Arma(), variances, 8)
    assert_allclose(weights, 0.578051 * 0.337560 ** np.arange(8), atol=1e-6)  # 2.9


@pytest.mark.parametrize(
    ("beta", "tau", "expected"),
    [
        (0.0, 1.0, [0.618034]),
        (0.5, 1.0, [2 / 3, 1 / 9, 2 / 27]),
        (-0.8, 0.2, [0.736237, 0.349545, -0.113682]),
    ],
)
def test_a_random_walk_with_ar1_error_has_the_known_weights(beta, tau, expected):
    assert_allclose(walk_with_error(beta, tau, len(expected))[0], expected, atol=1e-6)


def test_the_steady_state_covariance_is_that_of_5_20():
    assert_allclose(walk_with_error(0.5, 1.0)[1], [[2, -0.5], [-0.5, 1.25]], atol=1e-9)


@pytest.mark.parametrize("beta", [-0.8, -0.3, 0.0, 0.5, 0.8])
@pytest.mark.parametrize("tau", [0.2, 0.5, 1.0, 4.0])
def test_weights_follow_5_15_and_are_negative_just_where_tau_is_below_minus_beta(beta, tau):
    weights, _ = walk_with_error(beta, tau, 300)
    first = 2 / (1 - beta + np.sqrt((1 + beta) ** 2 + 4 * tau))  # 5.19
    later = first * (1 - first) * (1 - beta) * (1 - first + beta * first) ** np.arange(299)
    assert_allclose(weights, [first, *later], atol=1e-8)
    assert weights.sum() == pytest.approx(1)
    assert (weights.min() < -1e-8) == (tau < -beta)


def test_the_smoother_is_joness_estimator_for_a_stationary_signal():
    values = np.random.default_rng(0).normal(size=30)
    signal = 2.0 * toeplitz(0.8 ** np.arange(30))
    error = 0.7 * toeplitz(np.pad([1, 0.5 / 1.25], (0, 28)))
    process = Arma((), (0.5,))
    found, target = filtered(
        stationary(Arma((0.8,)), "signal"), process, {"signal": 2.0, "error": 0.7}, values
    )
    gain = signal @ np.linalg.inv(signal + error)  # 2.12
    assert_allclose(Smoothed(found).mean(target), gain @ values, atol=1e-10)
    assert_allclose(Smoothed(found).covariance(target), signal - gain @ signal, atol=1e-10)
