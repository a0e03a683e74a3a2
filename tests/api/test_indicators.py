"""Covariates as indicators: in the regression methods, and for series without estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from simulated import annual, autoregression, frame, log_truth, periods

import trueup
from trueup.audit.public import public_view

YEARS, LENGTH = 10, 42
SUMS = np.kron(np.eye(YEARS + 1), np.ones(4))[:YEARS, :LENGTH]
NAMES = ["a", "b", "c"]
PARTS = pd.DataFrame({"total": "t", "part": NAMES})
QUICK = {"calendar": False, "outliers": False, "error_ar": [0.5]}


def covariates(series="a", frequency=4, **columns):
    return pd.concat(
        frame(values, None, series, frequency).assign(covariate=name)
        for name, values in columns.items()
    )


def regression_case(seed=0):
    rng = np.random.default_rng(seed)
    survey, tax, claims = 100 + rng.normal(0, 3, (3, LENGTH)).cumsum(axis=1)
    tax, claims = 1e4 * (tax + np.resize([8, -3, -9, 4], LENGTH)), claims - 100
    truth = 20 + 0.5 * survey + 1e-4 * tax - 0.7 * claims + 0.5 * autoregression(rng, LENGTH, 0.6)
    return survey, tax, claims, truth


def regressed(survey, truth, given, years=YEARS, **settings):
    settings = {"method": "chow-lin", "rho": 0.6, "standard_errors": True} | settings
    benchmarks = annual((SUMS @ truth)[:years])
    return trueup.benchmark(frame(survey, None, "a", 4), benchmarks, covariates=given, **settings)


@pytest.mark.parametrize(
    ("method", "rho"), [("chow-lin", 0.6), ("fernandez", None), ("litterman", 0.4)]
)
def test_several_indicators_give_the_dense_formulas_figures_coefficients_and_errors(method, rho):
    survey, tax, claims, truth = regression_case()
    lags = toeplitz((rho or 0.0) ** np.arange(LENGTH))
    walk = np.tri(LENGTH) @ np.tril(lags)
    shape = lags if method == "chow-lin" else walk @ walk.T
    design = np.column_stack([np.ones(LENGTH), survey, claims, tax])
    precision, summed = np.linalg.inv(SUMS @ shape @ SUMS.T), SUMS @ design
    covariance = np.linalg.inv(summed.T @ precision @ summed)
    coefficients = covariance @ summed.T @ precision @ SUMS @ truth
    residuals = SUMS @ truth - summed @ coefficients
    variance, gain = residuals @ precision @ residuals / (YEARS - 4), shape @ SUMS.T @ precision
    left = design - gain @ summed
    errors = variance * (shape - gain @ SUMS @ shape + left @ covariance @ left.T)

    made = regressed(survey, truth, covariates(tax=tax, claims=claims), method=method, rho=rho)
    stored = made.benchmark_parameters.set_index("name")
    stored = stored.loc[["intercept", "indicator", "covariate claims", "covariate tax"]]
    np.testing.assert_allclose(made.table["value"], design @ coefficients + gain @ residuals)
    np.testing.assert_allclose(made.table["se"], np.sqrt(errors.diagonal()), rtol=1e-6)
    np.testing.assert_allclose(stored["value"], coefficients, rtol=1e-6)
    np.testing.assert_allclose(stored["se"], np.sqrt(variance * covariance.diagonal()), rtol=1e-6)
    assert made.remarks.empty


@pytest.mark.parametrize("kind", ["flow", "stock"])
def test_months_count_as_their_quarters_mean_or_as_a_stocks_last(kind):
    survey, _, _, truth = regression_case()
    months = np.random.default_rng(1).normal(size=(LENGTH, 3)).cumsum(axis=0)
    quarters = months.mean(axis=1) if kind == "flow" else months[:, -1]
    fine, coarse = covariates(frequency=12, x=months.ravel()), covariates(x=quarters)
    pd.testing.assert_frame_equal(
        *(regressed(survey, truth, given, kind=kind).table for given in (fine, coarse))
    )


def test_a_covariate_that_cannot_be_used_is_flagged_and_changes_nothing():
    survey, tax, _, truth = regression_case()
    useless = {"copy": 3 * survey + 1, "flat": 0 * survey, "short": tax[:12]}
    useless["season"] = np.resize([1.0, 2, 4, 3], LENGTH)
    made = regressed(survey, truth, covariates(tax=tax, **useless))
    pd.testing.assert_frame_equal(made.table, regressed(survey, truth, covariates(tax=tax)).table)
    message = made.remarks.set_index("flag").loc["benchmark_fallback", "message"]
    assert "benchmarked periods (short)" in message
    assert "indicators (copy, flat, season)" in message


def test_few_benchmarks_keep_the_covariate_that_explains_most():
    survey, tax, claims, _ = regression_case()
    made = regressed(survey, survey + 1e-4 * tax, covariates(tax=tax, claims=claims), years=5)
    np.testing.assert_allclose(made.table["value"], survey + 1e-4 * tax)
    assert "more benchmarks (claims)" in made.benchmark_methods["fallback"].item()


def test_gaps_are_filled_with_a_flag_and_widen_the_errors_honestly():
    gaps, scores, errors = [0, 1, 13, 22, 23, 41], [], []
    for seed in range(30):
        survey, tax, claims, truth = regression_case(seed)
        tax[gaps] = np.nan
        made = regressed(survey, truth, covariates(tax=tax, claims=claims))
        scores.append(((made.table["value"] - truth) / made.table["se"])[gaps])
        errors.append([it.table["value"] - truth for it in (made, regressed(survey, truth, None))])
    assert "estimated for the periods" in made.benchmark_methods["fallback"].item()
    assert 0.88 < np.mean(np.abs(scores) < 1.96) < 0.99
    with_gaps, without = np.std(errors, axis=(0, 2))
    assert with_gaps < without / 3


def test_an_annual_covariate_carries_the_years_after_the_last_benchmark():
    survey, _, _, _ = regression_case()
    truth = survey + 30 * np.sin(np.arange(LENGTH) / 4)
    given = annual(SUMS @ truth).assign(covariate="tax")
    made = regressed(survey, truth, given, years=8)
    np.testing.assert_allclose(SUMS @ made.table["value"], SUMS @ truth, rtol=1e-8)


def test_a_confidential_covariates_coefficient_is_not_kept():
    survey, tax, claims, truth = regression_case()
    given = covariates(tax=tax, claims=claims)
    made = regressed(survey, truth, given.assign(confidential=given["covariate"] == "tax"))
    blank = made.benchmark_parameters.set_index("name")["value"].isna()
    assert blank.index[blank].tolist() == ["covariate tax"]
    pd.testing.assert_frame_equal(made.table, regressed(survey, truth, given).table)


def own_series(rng, size=100.0):
    return size * np.exp(log_truth(rng, LENGTH, 4, seasonal=0.08, level=0.02, irregular=0.02) - 5)


def measured(rng, truth):
    return 37 * truth * np.exp(rng.normal(0, 0.004, LENGTH).cumsum() + rng.normal(0, 0.01, LENGTH))


def yearly(parts):
    return pd.concat(annual(SUMS @ row, name=name) for name, row in zip(NAMES, parts, strict=False))


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


def test_a_parts_covariate_cuts_its_error_and_an_unrelated_one_does_little_harm():
    rng, errors, scores = np.random.default_rng(0), {}, {}
    for _ in range(12):
        parts = np.array([own_series(rng, size) for size in (70, 100, 130)])
        total = frame(parts.sum(axis=0), 0.0, "t", 4)
        related, unrelated = covariates(x=measured(rng, parts[0])), covariates(x=own_series(rng))
        for case, given in {"none": None, "related": related, "unrelated": unrelated}.items():
            table = trueup.reconcile(
                total, PARTS, yearly(parts), covariates=given, model=QUICK
            ).table
            values = wide(table)[NAMES].to_numpy().T
            np.testing.assert_allclose(values.sum(axis=0), parts.sum(axis=0), rtol=1e-10)
            np.testing.assert_allclose(values @ SUMS.T, parts @ SUMS.T, rtol=1e-10)
            errors.setdefault(case, []).append(values[0] / parts[0] - 1)
            scores.setdefault(case, []).append(
                (values - parts) / wide(table, "se")[NAMES].to_numpy().T
            )
    sizes = {case: np.std(case_errors) for case, case_errors in errors.items()}
    assert sizes["related"] < sizes["none"] / 3
    assert sizes["unrelated"] < 1.15 * sizes["none"]
    # So few seasonal patterns make coverage noisy, but alike in all cases for the other parts.
    covered = {case: np.abs(case_scores) < 1.96 for case, case_scores in scores.items()}
    assert covered["related"][:, 0].mean() > 0.93
    assert (
        min(covered["related"].mean(), covered["unrelated"].mean()) > covered["none"].mean() - 0.03
    )


@pytest.mark.parametrize("method", ["model", "raking"])
@pytest.mark.parametrize("shift", [0, -75])
def test_a_covariate_informs_a_part_of_either_sign_in_any_unit(method, shift):
    rng = np.random.default_rng(1)
    parts = np.array([own_series(rng, size) for size in (70, 100, 130)])
    signal = measured(rng, parts[0])
    parts[0] += shift * (method == "model")
    total = frame(parts.sum(axis=0), 0.0, "t", 4)
    given = [
        None,
        *(
            covariates(x=unit * (signal.mean() - signal) if shift else unit * signal)
            for unit in (1, 1e-6)
        ),
    ]
    without, first, second = (
        wide(trueup.reconcile(total, PARTS, yearly(parts), covariates=own, method=method).table)[
            "a"
        ]
        for own in given
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)
    assert np.std(first - parts[0]) < np.std(without - parts[0]) / 2


@pytest.mark.parametrize("method", ["model", "denton"])
@pytest.mark.parametrize("aggregates", [None, PARTS.head(2)], ids=["alone", "under a sum"])
def test_a_series_without_estimates_or_a_total_is_released_from_its_covariate(aggregates, method):
    rng = np.random.default_rng(2)
    parts = np.array([own_series(rng), own_series(rng)])
    made = trueup.release(
        frame(parts[1], 1.0, "b", 4),
        yearly(parts),
        aggregates,
        covariates=covariates(x=measured(rng, parts[0])).assign(confidential=True),
        model=QUICK,
        reconcile={"method": method},
    )
    values, errors = wide(made.table), wide(made.table, "se")
    assert values.index.tolist() == periods(LENGTH, 4)
    np.testing.assert_allclose(SUMS @ values["a"], SUMS @ parts[0], rtol=1e-10)
    assert np.std(values["a"] / parts[0]) < 0.015
    assert np.mean(np.abs(values["a"] - parts[0]) < 1.96 * errors["a"]) > 0.85
    assert wide(made.published, "seasonally_adjusted")["a"].notna().all()
    assert wide(made.published, "flags")["a"].str.contains("disaggregated").all()
    assert public_view(made.tables)["covariates"]["value"].isna().all()
    if aggregates is not None:
        np.testing.assert_allclose(values["t"], values["a"] + values["b"])
