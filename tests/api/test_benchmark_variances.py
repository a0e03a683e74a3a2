"""Stated errors against the real ones, in simulation."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, autoregression, frame, survey

import trueup

COUNT, LENGTH = 400, 24
MODEL = {"trend": "level", "seasonal": "none", "calendar": False, "outliers": False}


@pytest.fixture(scope="module")
def simulation():
    """Random walks plus noise, with AR(1) survey errors and still noisier benchmarks."""
    rng = np.random.default_rng(0)
    truths = (
        100 + rng.normal(0, 0.5, (COUNT, LENGTH)).cumsum(axis=1) + rng.normal(size=(COUNT, LENGTH))
    )
    estimates, benchmarks = [], []
    for number, truth in enumerate(truths):
        name = f"{number:03d}"
        estimates.append(frame(truth + autoregression(rng, LENGTH, 0.7), 1.0, name, frequency=4))
        benchmarks.append(
            annual(truth.reshape(-1, 4).sum(axis=1)[:-1] + rng.normal(0, 4, 5), 4.0, name)
        )
    return pd.concat(estimates), pd.concat(benchmarks), truths.ravel()


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "two-step", "bias": "none"},
        {"method": "two-step", "bias": "estimate"},
        {"method": "cholette-dagum", "rho": 0.5, "power": 0, "bias": "estimate"},
        {"method": "denton", "power": 0, "bias": "none"},
        {"method": "pro-rata", "bias": "none"},
    ],
    ids=str,
)
def test_the_corrected_variance_is_the_real_one_and_the_naive_falls_short(simulation, settings):
    estimates, benchmarks, truth = simulation
    model = {"error_ar": [0.7]}
    if settings["method"] == "two-step":
        model |= MODEL | {"variances": {"level": 0.25, "irregular": 1}}
    result = trueup.benchmark(estimates, benchmarks, model=model, **settings)
    costs, real = result.binding_costs, np.mean((result.table.value - truth) ** 2)
    assert np.mean(result.table.se**2) == pytest.approx(real, rel=0.07)
    assert np.mean(costs.naive_se**2) < 0.6 * real
    loose = np.mean((costs.nonbinding_value - truth) ** 2)
    assert np.mean(costs.nonbinding_se**2) == pytest.approx(loose, rel=0.07)
    assert costs.excess_binding.mean() == pytest.approx(real - loose, rel=0.15)
    assert np.mean(costs.se**2 - costs.excess_bias) > np.mean(costs.unbenchmarked_se**2)


def test_two_step_beats_denton_and_both_cover_the_truth():
    estimates, benchmarks, truth = survey(1, count=25)
    errors = {}
    for method in ("two-step", "denton"):
        table = trueup.benchmark(estimates, benchmarks, method=method).table
        errors[method] = np.std(np.log(table.value / truth))
        assert 0.92 < (np.abs(table.value - truth) < 1.96 * table.se).mean() < 0.975
    assert errors["two-step"] < 0.75 * errors["denton"]


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "cholette-dagum"},
        {"method": "cholette-dagum", "rho": 0.9},
        {"method": "spline", "kind": "stock"},
    ],
    ids=str,
)
def test_a_drift_that_the_weights_ignore_is_in_the_errors_after_the_last_benchmark(settings):
    """The truth is simulated, and the drift of two years is four times the sampling error."""
    estimates, benchmarks, truth = survey(3, count=100, length=96, cv=0.01, drift=0.008)
    if settings["method"] == "spline":
        benchmarks = benchmarks.assign(value=truth.reshape(100, 8, 12)[:, :6, -1].ravel(), se=0.0)
    table = trueup.benchmark(estimates, benchmarks, model={"error_ar": [0.6]}, **settings).table
    last_year = ((table.value - truth) / table.se)[table.period >= "2012"]
    assert np.sqrt(np.mean(last_year**2)) == pytest.approx(1, abs=0.15)


def test_a_wrong_benchmark_stands_out_even_in_a_lone_series():
    estimates, benchmarks, _ = survey(2, cv=0.02)
    model = {"error_ar": [0.6]}
    assert trueup.benchmark(estimates, benchmarks, model=model).benchmark_fit.z.abs().max() < 3
    benchmarks.loc[4, "value"] *= 1.2
    z = trueup.benchmark(estimates, benchmarks, model=model).benchmark_fit.z
    assert z.abs().idxmax() == 4
    assert z[4] > 4
