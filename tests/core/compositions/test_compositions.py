"""Expected figures are Silva's (1996), with their misprints put right."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from trueup.core.compositions.estimation import CompositionFit, fit_components, fit_general
from trueup.core.compositions.logratios import Ratios, integrate, log_ratios, shares_of
from trueup.core.compositions.model import SIGNAL, Composition, CompositionForm, CompositionProblem
from trueup.core.compositions.results import (
    Results,
    filtered_moments,
    moments,
    one_step_errors,
    prediction_variance,
    smoothed_moments,
)
from trueup.core.models.effects import Effect
from trueup.core.varma import Varma

SHARES = Ratios(np.eye(3), np.ones((3, 3)))
RATE = Ratios(np.array([[0.0, 1, 0]]), np.array([[1.0, 1, 0]]))


def symmetric(first, between, second):
    return 1e-4 * np.array([[first, between], [between, second]])


VAR = Varma(
    (np.array([[0.4497, -0.0187], [-0.2867, 0.0773]]),), (), symmetric(1.736, 3.051, 52.033)
)
VARMA = Varma(
    (np.array([[0.7347, 0.2414], [-0.9224, -0.2072]]),),
    (np.array([[0.3162, 0.2590], [-0.7666, -0.2749]]),),
    symmetric(1.723, 3.476, 51.660),
)
LEVEL = symmetric(2.77, 2.05, 87.8)


def path(rng, ar, covariance, length):
    values = rng.multivariate_normal([0, 0], covariance, length + 100)
    for t in range(1, len(values)):
        values[t] += ar @ values[t - 1]
    return values[100:]


def simulated(length=72, seed=0, ar=1.0, seasonal=1.0):
    rng = np.random.default_rng(seed)
    waves = seasonal * np.outer(np.sin(np.arange(length) * np.pi / 6), [0.01, 0.1])
    signal = np.array([0.4, -2.4]) + path(rng, ar * np.eye(2), LEVEL, length) + waves
    values = signal + path(rng, VAR.ar[0], VAR.innovations, length)
    return Composition(values, VAR, np.ones(length), 12), signal


@pytest.mark.parametrize(
    ("error", "level", "expected"),
    [
        (VAR, (2.77, 2.05, 87.8), (6.342, 8.642, 216.144)),
        (VARMA, (2.78, 1.95, 87.0), (6.329, 9.018, 215.081)),
        (None, (4.27, 4.59, 131.18), (5.337, 5.737, 163.975)),
    ],
)
def test_prediction_error_variances_are_those_of_table_8_4(error, level, expected):
    data = replace(simulated(57)[0], error=error)
    data.values[-1] = np.nan
    fit = CompositionFit.at(
        CompositionProblem(data, CompositionForm(seasonal=True)), {"level": symmetric(*level)}
    )
    assert prediction_variance(fit, 56) == pytest.approx(symmetric(*expected), abs=2e-7)


def test_log_ratios_invert_and_are_the_same_for_totals():
    shares = np.random.default_rng(0).dirichlet(np.ones(4), 5)
    assert shares_of(log_ratios(shares)) == pytest.approx(shares)
    assert log_ratios(1e6 * shares) == pytest.approx(log_ratios(shares))


@pytest.mark.parametrize(
    ("spread", "mean", "tolerance"),
    [(0.07, 0.0501048, 1e-7), (0.3, 0.0519, 5e-5), (0.6, 0.0579, 5e-5)],
)
def test_a_rate_has_its_exact_mean_and_interval(spread, mean, tolerance):
    covariance = np.array([[[0.01, 0.01], [0.01, 0.01 + spread**2]]])
    bands = integrate(np.log([[19 * 0.1, 0.1]]), covariance, RATE)
    assert bands.value.item() == pytest.approx(mean, abs=tolerance)
    ends = expit(-np.log(19) + 1.959964 * spread * np.array([-1, 1]))
    assert [bands.lower.item(), bands.upper.item()] == pytest.approx(ends)
    assert spread > 0.07 or bands.se.item() == pytest.approx(0.0033341, abs=1e-7)


@pytest.mark.parametrize("parts", [2, 4, 9])
def test_quadrature_agrees_with_simulation_for_any_number_of_parts(parts):
    rng = np.random.default_rng(parts)
    mean, covariance = rng.normal(size=parts - 1), 0.01 * (np.eye(parts - 1) + 1)
    draws = shares_of(rng.multivariate_normal(mean, covariance, 200_000))
    bands = integrate(mean[None], covariance[None], Ratios(np.eye(parts), np.ones((parts, parts))))
    assert bands.value[0] == pytest.approx(draws.mean(axis=0), rel=2e-3)
    assert bands.se[0] == pytest.approx(draws.std(axis=0), rel=0.03)
    assert bands.value.sum() == pytest.approx(1, abs=1e-12)


@pytest.fixture(scope="module")
def fit():
    return fit_components(simulated()[0], CompositionForm(seasonal=True), select=False)


@pytest.mark.parametrize("given", [smoothed_moments, filtered_moments])
def test_signal_and_error_add_to_the_data_and_are_equally_uncertain(fit, given):
    signal, error = (moments(fit, parts, given) for parts in (SIGNAL, ("error",)))
    assert (signal[0] + error[0])[13:] == pytest.approx(fit.problem.data.values[13:])
    assert signal[1][13:] == pytest.approx(error[1][13:], abs=1e-10)


def test_the_last_smoothed_estimate_is_the_filtered_one(fit):
    smoothed, filtered = (moments(fit, SIGNAL, it) for it in (smoothed_moments, filtered_moments))
    assert smoothed[0][-1] == pytest.approx(filtered[0][-1])
    assert smoothed[1][-1] == pytest.approx(filtered[1][-1])


def test_trend_times_seasonal_factor_is_the_signal(fit):
    trend, seasonal, signal = (
        Results(fit).smoothed(*parts)[0] for parts in (["trend"], ["seasonal"], SIGNAL)
    )
    product = shares_of(trend) * shares_of(seasonal)
    assert product / product.sum(axis=1, keepdims=True) == pytest.approx(shares_of(signal))


def test_the_smoother_is_the_dense_estimator_of_jones():
    """For a stationary signal about an unknown mean, with every covariance written out."""
    data = simulated(20, ar=0.8, seasonal=0)[0]
    process = Varma((np.array([[0.8, 0.02], [0.1, 0.6]]),), (), LEVEL)

    def dense(varma):
        lagged = varma.autocovariances(19)
        return np.block(
            [[lagged[j - i] if j >= i else lagged[i - j].T for j in range(20)] for i in range(20)]
        )

    precision, ones = np.linalg.inv(dense(process) + dense(VAR)), np.tile(np.eye(2), (20, 1))
    precision -= precision @ ones @ np.linalg.solve(ones.T @ precision @ ones, ones.T @ precision)
    expected = data.values.ravel() - dense(VAR) @ precision @ data.values.ravel()
    errors = dense(VAR) - dense(VAR) @ precision @ dense(VAR)
    fit = CompositionFit.at(
        CompositionProblem(data, CompositionForm(False, varma=(process.ar, ()))), {"level": LEVEL}
    )
    mean, covariance = moments(fit, SIGNAL, smoothed_moments)
    assert mean.ravel() == pytest.approx(expected)
    assert covariance[7] == pytest.approx(errors[14:16, 14:16])


def test_one_step_errors_are_those_of_a_model_that_has_not_seen_the_period(fit):
    data = fit.problem.data
    unseen = replace(data, values=np.where(np.arange(72)[:, None] < 50, data.values, np.nan))
    earlier = CompositionFit.at(CompositionProblem(unseen, fit.problem.form), fit.covariances)
    predicted = moments(earlier, (*SIGNAL, "error"), smoothed_moments)[0][50]
    assert one_step_errors(fit)[50] == pytest.approx(data.values[50] - predicted)


def test_no_nearby_covariance_is_more_likely():
    form = CompositionForm(True, ("level", "slope", "seasonal", "irregular"))
    top = fit_components(simulated(seed=3)[0], form, select=False)
    steps = np.random.default_rng(0).normal(size=(40, len(top.point))) * 1e-3
    assert top.converged
    assert (
        max(replace(top, point=top.point + step).objective for step in steps) < top.objective + 1e-8
    )


@pytest.mark.parametrize("general", [False, True])
def test_changing_the_reference_part_changes_nothing(general):
    data = simulated(seed=5, ar=0.9 if general else 1.0)[0]
    data.values[:] += np.random.default_rng(1).normal(0, [0.03, 0.15], data.values.shape)
    swap = np.array([[1.0, -1], [0, -1]])
    error = Varma((swap @ VAR.ar[0] @ swap,), (), swap @ VAR.innovations @ swap.T)
    other = replace(data, values=data.values @ swap.T, error=error)
    form = CompositionForm(True, effects=(Effect("level-shift", period=30),))
    one, two = (
        fit_general(it, form, 1, 0) if general else fit_components(it, form, select=True)
        for it in (data, other)
    )
    assert one.problem.form.moving == two.problem.form.moving
    assert one.objective == pytest.approx(two.objective, abs=1e-6)
    first, second = (
        np.array(integrate(*Results(it).smoothed(*SIGNAL), SHARES)) for it in (one, two)
    )
    assert first == pytest.approx(second[:, :, [0, 2, 1]], rel=1e-3 if general else 1e-5)


def test_the_general_model_recovers_its_process():
    data, signal = simulated(500, ar=0.7, seasonal=0)
    fit = fit_general(data, CompositionForm(False), 1, 0)
    assert fit.problem.form.varma[0][0].diagonal() == pytest.approx([0.7, 0.7], abs=0.1)
    assert fit.covariances["level"].diagonal() == pytest.approx(LEVEL.diagonal(), rel=0.25)
    errors = Results(fit).smoothed(*SIGNAL)[0] - signal
    assert (errors.std(axis=0) < 0.9 * (data.values - signal).std(axis=0)).all()
