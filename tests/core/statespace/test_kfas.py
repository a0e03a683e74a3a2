"""The engine against KFAS."""

import numpy as np
import pytest
from references import array, assert_close, load, names
from scipy.optimize import minimize

from trueup.core.arma import Arma
from trueup.core.statespace import (
    Component,
    Filtered,
    Model,
    Observations,
    Smoothed,
    Target,
    components,
    maximise,
)

UNIVARIATE = names("ssm_bsm_*", "ssm_local_*")
SEASONALS = {"dummy": components.dummy_seasonal, "trigonometric": components.trigonometric_seasonal}


def build(case, unit=1.0):
    inputs, given = case["inputs"], case["parameters"]
    y = unit * array(inputs["y"])
    parts = {"irregular": components.irregular(), "trend": components.random_walk()}
    if given["trend"] == "local linear":
        parts["trend"] = components.linear_trend("level", "slope")
    if given["seasonal"] != "none":
        parts["seasonal"] = SEASONALS[given["seasonal"]](inputs["frequency"])
    if "survey_error_ar1" in given:
        parts["error"] = components.stationary(Arma((given["survey_error_ar1"],)))
    model = Model(parts, len(y))
    se = unit * array(inputs.get("standard_errors", np.zeros(len(y))))
    loadings = model.loadings("irregular", "trend", "seasonal")
    loadings += se[:, None] * model.loadings("error")
    return model, model.system(Observations.of(y, loadings, np.zeros((len(y), 0))))


def target(loadings):
    return Target(loadings, np.zeros((len(loadings), 0)))


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e9])
@pytest.mark.parametrize("name", UNIVARIATE)
def test_likelihood_and_smoothed_states_match_in_any_unit(name, unit):
    case = load(name)
    expected = case["expected"]
    model, system = build(case, unit)
    variances = {key: unit**2 * value for key, value in case["parameters"]["variances"].items()}
    filtered = Filtered(model, system, variances)
    jacobian = (len(system.data) - expected["diffuse_states"]) * np.log(unit)
    assert filtered.loglikelihood + jacobian == pytest.approx(expected["loglikelihood"], abs=1e-7)
    targets = {
        "level": model.loadings("trend") / unit,
        "slope": np.roll(model.loadings("trend"), 1, axis=1) / unit,
        "seasonal": model.loadings("seasonal") / unit,
        "level_plus_seasonal": model.loadings("trend", "seasonal") / unit,
        "standardised_survey_error": model.loadings("error"),
    }
    for state, moments in expected["smoothed"].items():
        mean, band = Smoothed(filtered).moments(target(targets[state]))
        assert_close(mean, moments["mean"], 1e-9)
        assert_close(band[:, 0], moments["variance"], 1e-6)


@pytest.mark.parametrize("name", UNIVARIATE)
def test_innovations_match_and_one_is_lost_for_each_diffuse_state(name):
    case = load(name)
    errors, variances = Filtered(*build(case), case["parameters"]["variances"]).innovations()
    observed = ~np.isnan(array(case["inputs"]["y"]))
    expected = {
        key: array(value)[observed] for key, value in case["expected"]["innovations"].items()
    }
    given = ~np.isnan(expected["mean"])
    assert_close(errors[given], expected["mean"][given], 1e-9)
    assert_close(variances[given], expected["variance"][given], 1e-9)
    assert np.isnan(errors).sum() == case["expected"]["diffuse_states"]


@pytest.mark.parametrize("name", UNIVARIATE)
def test_the_maximum_is_reached(name):
    case = load(name)
    found = maximise(*build(case), case["parameters"]["variances"])
    assert found.converged
    best = case["expected"]["maximum_likelihood"]["loglikelihood"]
    assert found.loglikelihood == pytest.approx(best, abs=1e-4)


def bivariate(case, level, irregular):
    identity, length = np.eye(2), len(case["inputs"]["y"]["a"])
    noise = {"irregular": array(irregular)}
    parts = {
        "level": Component(identity, np.zeros(2), {"level": array(level)}, diffuse=identity),
        "irregular": Component(0 * identity, np.zeros(2), noise, noise),
    }
    model = Model(parts, length)
    first, second = (
        Observations.of(array(y), np.tile(row, (length, 2)), np.zeros((length, 0)))
        for y, row in zip(case["inputs"]["y"].values(), identity, strict=True)
    )
    return Filtered(model, model.system(first.joined(second)), {"level": 1.0, "irregular": 1.0})


def test_two_correlated_series_match():
    case = load("ssm_bivariate_local_level")
    expected = case["expected"]["smoothed"]
    filtered = bivariate(case, *case["parameters"].values())
    assert filtered.loglikelihood == pytest.approx(case["expected"]["loglikelihood"], abs=1e-7)
    (a, var_a), (b, var_b), (_, var_sum) = (
        Smoothed(filtered).moments(target(np.tile(array(row), (80, 1))))
        for row in ([1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0])
    )
    assert_close(a, expected["level_a"]["mean"], 1e-9)
    assert_close(b, expected["level_b"]["mean"], 1e-9)
    assert_close(var_a[:, 0], expected["level_a"]["variance"], 1e-6)
    assert_close((var_sum - var_a - var_b)[:, 0] / 2, expected["covariance_ab"], 1e-6)


def test_the_maximum_for_two_series_is_reached():
    case = load("ssm_bivariate_local_level")

    def deviance(x):
        roots = (array([[a, 0], [b, c]]) for a, b, c in x.reshape(2, 3))
        return -bivariate(case, *(root @ root.T for root in roots)).loglikelihood

    best = case["expected"]["maximum_likelihood"]["loglikelihood"]
    assert -minimize(deviance, array([1, 0, 1, 1, 0, 1])).fun == pytest.approx(best, abs=1e-4)
