from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from trueup.core.periodic.autoregression import (
    Autoregression,
    AutoregressionForm,
    Undetermined,
    _Moments,
    choose_autoregression,
    complete,
    highest_order,
)

SHARED = Path(__file__).parents[4] / "shared/data/seasonal"


def fit_autoregression(values, frequency, origin, form, rows=None):
    return _Moments.of(values, frequency, origin, form, rows).fit(form.shared)


def simulate(coefficients, length, origin=0, seed=0, trend=0.0):
    coefficients = np.array(coefficients)
    year, order = coefficients.shape
    values = np.random.default_rng(seed).normal(size=length)
    for t in range(order, length):
        season = (origin + t) % year
        values[t] += season + trend * t + coefficients[season] @ values[t - order : t][::-1]
    return values


def model(coefficients):
    year, order = np.shape(coefficients)
    return Autoregression(
        AutoregressionForm(order), 0, *np.zeros((2, year)), np.array(coefficients), 1.0, 1
    )


TRUTH = [[0.5, 0.2], [-0.4, 0.6], [0.5, 0.2], [0.5, 0.2]]


@pytest.mark.parametrize(
    "form",
    [AutoregressionForm(2), AutoregressionForm(3, True), AutoregressionForm(2, True, (1, 3, 4))],
)
def test_the_fit_is_least_squares_on_seasonal_dummies(form):
    values = simulate(TRUTH, 90, origin=3)
    values[[20, 41]] = np.nan
    lags = np.column_stack([pd.Series(values).shift(lag) for lag in range(1, form.order + 1)])
    dummies = np.eye(4)[(3 + np.arange(90)) % 4]
    groups = [[it] for it in range(4) if it + 1 not in form.shared]
    groups += [[it - 1 for it in form.shared]] * bool(form.shared)
    design = np.column_stack(
        [dummies, *[dummies * np.arange(90)[:, None]] * form.trend]
        + [lags * dummies[:, group].sum(axis=1)[:, None] for group in groups]
    )
    rows = ~np.isnan(design.sum(axis=1) + values)
    expected, squares = np.linalg.lstsq(design[rows], values[rows])[:2]
    fit = fit_autoregression(values, 4, 3, form)
    assert fit.intercepts == pytest.approx(expected[:4])
    assert fit.coefficients[3] == pytest.approx(expected[-form.order :])
    assert fit.variance == pytest.approx(squares[0] / rows.sum())
    assert fit.parameters == design.shape[1] + 1


def test_the_constrained_choice_has_the_lowest_aic_of_all_and_finds_the_odd_season():
    values = simulate(TRUTH, 800, origin=1, trend=0.02)
    rows = complete(values, 2)
    chosen = choose_autoregression(values, 4, 1, 2, rows, constrained=True)
    sets = [it for size in (2, 3, 4) for it in combinations(range(1, 5), size)]
    forms = [
        AutoregressionForm(order, trend, it)
        for order in (1, 2)
        for trend in (False, True)
        for it in sets
    ]
    lowest = min(fit_autoregression(values, 4, 1, form, rows).aic for form in forms)
    assert chosen.aic == pytest.approx(lowest)
    assert (chosen.form.order, chosen.form.trend) == (2, True)
    assert 2 not in chosen.form.shared
    np.testing.assert_allclose(chosen.coefficients, TRUTH, atol=0.15)
    rescaled = choose_autoregression(1e9 * values + 1e11, 4, 1, 2, rows, constrained=True)
    assert rescaled.form == chosen.form


def test_a_first_order_model_is_stationary_if_the_product_of_its_coefficients_is_under_one():
    assert model([[2.0], [0.5], [-1.5], [0.6]]).largest_root == pytest.approx(0.9)
    assert model([[2.0], [0.5], [1.25], [0.8]]).largest_root == pytest.approx(1)


@pytest.mark.parametrize("order", [2, 4, 5, 9])
def test_the_vector_form_has_the_roots_of_a_years_companion_matrices(order):
    coefficients, year = np.random.default_rng(order).normal(0, 0.4, (4, order)), np.eye(order)
    for row in coefficients:
        year = np.vstack([row, np.eye(order)[:-1]]) @ year
    assert model(coefficients).largest_root == pytest.approx(np.abs(np.linalg.eigvals(year)).max())
    assert len(model(coefficients).vector_form()) == (order + 3) // 4


def test_forecasts_bridge_blanks_at_the_end():
    forecasts = model([[2.0], [3.0], [5.0], [7.0]]).forecast(np.array([9, 1, np.nan]), 3)
    assert forecasts.tolist() == [35, 70, 210]


def test_data_that_determine_no_autoregression_are_refused_with_the_reason():
    values = simulate(TRUTH, 80)
    assert highest_order(values[:24], 4, 0) == 0
    assert highest_order(values[:25], 4, 0) == 1
    with pytest.raises(Undetermined, match="seldom observed"):
        fit_autoregression(values[:16], 4, 0, AutoregressionForm(1))
    values[::4] = 0.0
    with pytest.raises(Undetermined, match="no random movement"):
        fit_autoregression(values, 4, 0, AutoregressionForm(1))


@pytest.mark.skipif(not SHARED.exists(), reason="Franses's series are not in ../shared")
@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [
        ("usa_industrial_production", 2, (0.008, 0.022, 0.017)),
        ("canada_unemployment", 4, (87.8, 132.9, 263.9)),
        ("germany_real_gnp", 2, (0.035, 0.039, 0.049)),
        ("uk_gdp", 2, (0.014, 0.022, 0.049)),
        ("uk_total_consumption", 1, (0.024, 0.053, 0.075)),
        ("uk_nondurables_consumption", 1, (0.021, 0.052, 0.070)),
        ("uk_exports", 2, (0.052, 0.045, 0.026)),
        ("uk_imports", 1, (0.045, 0.074, 0.111)),
        ("uk_public_investment", 2, (0.144, 0.190, 0.170)),
        ("uk_workforce", 2, (0.009, 0.005, 0.005)),
    ],
)
def test_hold_out_errors_on_franses_series_match_an_independent_fit(name, order, expected):
    values, log = pd.read_csv(SHARED / f"{name}.csv")["value"].to_numpy(float), "canada" not in name
    values, found = np.log(values) if log else values, []
    for ahead in (4, 8, 12):
        fit = fit_autoregression(values[:-ahead], 4, 0, AutoregressionForm(order))
        errors = values[-ahead:] - fit.forecast(values[:-ahead], ahead)
        found.append(np.sqrt(np.mean(errors**2)))
    assert found == pytest.approx(expected, abs=0.0005 if log else 0.05)
