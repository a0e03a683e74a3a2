"""The square-root filter against the ordinary one, and against arithmetic of sixty digits."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

import trueup
from trueup.core.statespace import (
    Component,
    Filtered,
    Model,
    Observations,
    Smoothed,
    Target,
    components,
    kernels,
)
from trueup.stages.models.records import StoredModels

LENGTH = 26


def both(model, seen, variances):
    models = model, replace(model, square_root=True)
    return [Filtered(it, it.system(seen), variances) for it in models]


def assert_agree(ordinary, root):
    assert not ordinary.fell_back
    assert not root.fell_back
    assert not np.array_equal(ordinary.gains, root.gains)
    for name in ("gains", "innovation_variances", "predicted", "loglikelihood"):
        np.testing.assert_allclose(getattr(root, name), getattr(ordinary, name), 1e-9, 1e-9)


def textbook(filtered, number):
    """Run the plain recursion in some arithmetic. Return each F, and each period's T, a and P."""
    system, size = filtered.system, filtered.model.size
    exact = np.vectorize(number, otypes=[object])
    state, covariance = exact(np.zeros(size)), exact(np.zeros((size, size)))
    variances, steps = [], []
    for t in range(filtered.model.length):
        transition, shocks = np.zeros((2, size, size))
        transition[system.rows, system.columns] = system.transition[t]
        sizes = filtered.theta[system.shock_parameters] * system.shocks[t]
        np.add.at(shocks, (system.shock_rows, system.shock_columns), sizes)
        state = exact(transition) @ state
        covariance = exact(transition) @ covariance @ exact(transition).T + exact(shocks)
        predicted = state, covariance
        for i in range(system.first[t], system.first[t + 1]):
            loading = exact(system.loadings[i])
            shared = covariance @ loading
            variances.append(loading @ shared + number(system.noise[i]))
            state = state + shared * (number(system.data[i, 0]) - loading @ state) / variances[-1]
            covariance = covariance - np.outer(shared, shared) / variances[-1]
        steps.append([np.array(it, float) for it in (transition, *predicted, state, covariance)])
    return np.array(variances, float), steps


def precisely(filtered):
    with localcontext(prec=60):
        return textbook(filtered, Decimal)


def crossed(length=20):
    """Three states whose shocks vary in time, with covariance entries as the parameters."""
    rng = np.random.default_rng(0)
    sizes = rng.choice([0.0, 1.0, 3.0], (length, 1, 1))
    shapes = {"a": np.diag([1.0, 0, 0]), "b": np.diag([0, 1.0, 0]), "ab": np.zeros((3, 3))}
    shapes["ab"][0, 1] = shapes["ab"][1, 0] = 1.0
    shocks = {name: sizes * shape for name, shape in shapes.items()}
    part = Component(np.linalg.qr(rng.normal(size=(3, 3)))[0], np.ones(3), shocks, {"a": np.eye(3)})
    model = Model({"all": part}, length)
    seen = Observations.of(rng.normal(size=length), model.loadings("all"), np.zeros((length, 0)))
    return model, replace(seen, noise=np.full(length, 0.5))


@pytest.mark.parametrize("covariance", [-2.0, -1.0, 0.0, 2.0])
def test_they_agree_on_changing_shocks_with_correlations_up_to_one(covariance):
    assert_agree(*both(*crossed(), {"a": 1.0, "b": 4.0, "ab": covariance}))


def test_shocks_with_a_correlation_beyond_one_have_no_likelihood():
    _, root = both(*crossed(), {"a": 1.0, "b": 4.0, "ab": -2.1})
    assert np.isnan(root.loglikelihood)


def test_the_smoother_agrees_with_the_classical_one():
    model, seen = crossed()
    target = Target(np.tile([1.0, -2.0, 0.5], (model.length, 1)), np.zeros((model.length, 0)))
    for filtered in both(model, seen, {"a": 1.0, "b": 4.0, "ab": -2.0}):
        _, steps = precisely(filtered)
        smooth = [steps[-1][3:]]
        for now, (transition, ahead, spread, _, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
            pull = now[4] @ transition.T @ np.linalg.inv(spread)
            state, covariance = smooth[-1]
            smooth.append(
                [now[3] + pull @ (state - ahead), now[4] + pull @ (covariance - spread) @ pull.T]
            )
        mean, band = Smoothed(filtered).moments(target)
        loading = target.loadings[0]
        np.testing.assert_allclose(mean[::-1], [loading @ it for it, _ in smooth], atol=1e-9)
        np.testing.assert_allclose(
            band[::-1, 0], [loading @ it @ loading for _, it in smooth], 1e-9
        )


def test_a_repeated_exact_observation_gets_no_weight():
    model = Model({"trend": components.linear_trend("level", "slope")}, LENGTH)
    once = Observations.of(
        np.sin(np.arange(LENGTH)), model.loadings("trend"), np.zeros((LENGTH, 0))
    )
    for filtered in both(model, once.joined(once), {"level": 0.3, "slope": 0.1}):
        assert np.isinf(filtered.innovation_variances).tolist() == [False, True] * LENGTH


def after_a_gap():
    """Two precise measurements of a smooth trend, which resume after thirty years."""
    model = Model({"trend": components.linear_trend("slope")}, 400)
    values = np.sin(np.arange(400.0))
    values[20:380] = np.nan
    seen = Observations.of(values, 0.7 * model.loadings("trend"), np.zeros((400, 0)))
    seen = replace(seen, noise=np.full(40, 1e-12))
    return model, seen.joined(seen), {"slope": 0.3}


def test_the_fallback_is_right_where_the_ordinary_recursion_turns_negative():
    fallen, root = both(*after_a_gap())
    truth, steps = precisely(fallen)
    _, plain, sound = kernels._ordinary_gains(fallen.system, fallen.theta, np.zeros((0, 0)))
    assert not sound
    assert truth.min() > 0
    assert np.isinf(plain).any()
    assert fallen.fell_back
    np.testing.assert_allclose(fallen.innovation_variances, truth, rtol=1e-6)
    np.testing.assert_allclose(fallen.predicted, [step[2] for step in steps], 1e-6, 1e-12)
    np.testing.assert_array_equal(fallen.predicted, root.predicted)


def series():
    rng = np.random.default_rng(0)
    periods = (np.datetime64("2015-01") + np.arange(60)).astype(str)
    values = 100 + rng.normal(size=60).cumsum() + 5 * np.sin(np.arange(60) * np.pi / 6)
    return pd.DataFrame({"series": "a", "period": periods, "value": values, "se": 1.0})


def test_the_setting_is_stored_and_changes_no_figure():
    usual, root = (
        trueup.fit(series(), error_ar=[0.5], filter=it) for it in ("auto", "square-root")
    )
    assert not root.table.equals(usual.table)
    pd.testing.assert_frame_equal(root.table, usual.table, rtol=1e-7)
    assert "square_root_filter" not in {*root.remarks["flag"], *usual.remarks["flag"]}
    tables = {
        "regression_effects": root.regression_effects,
        "regressors": pd.DataFrame(columns=["series", "name", "period", "value"]),
    }
    for models, expected in [
        (root.models, True),
        (usual.models, False),
        (root.models.drop(columns="filter"), False),
    ]:
        shape = StoredModels.of(tables | {"models": models}).specification("a")
        assert shape.model(12, 60, 0).square_root == expected


NEARLY_FIXED = {
    "error_ar": (-np.poly([0.9999] * 2)[1:]).tolist(),
    "trend": "level",
    "seasonal": "none",
    "calendar": False,
    "outliers": False,
    "variances": {"level": 1e-14, "irregular": 0.0},
}


def test_the_fallback_is_remarked():
    assert "square_root_filter" in set(trueup.fit(series(), **NEARLY_FIXED).remarks["flag"])


@pytest.mark.parametrize(("model", "expected"), [(NEARLY_FIXED, True), ({}, False)])
def test_the_fallback_is_remarked_in_single_step_benchmarking(model, expected):
    years = (
        series().assign(period=lambda table: table["period"].str[:4]).eval("value = 1.02 * value")
    )
    benchmarks = years.groupby(["series", "period"], as_index=False)[["value"]].sum()
    remarks = trueup.benchmark(series(), benchmarks, method="single-step", model=model).remarks
    said = remarks.query("flag == 'square_root_filter'")["message"]
    assert said.str.contains("single-step").any() == expected
