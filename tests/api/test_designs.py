"""The default figures under the designs that offices have, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from identity_draws import without_noise
from numpy.testing import assert_allclose
from random_designs import SOURCES, autoregression, long, movements, scores
from systems import wide

import trueup

YEARS, PARTS = 7, list("abcde")
PERIODS = pd.period_range("2015-01", periods=12 * YEARS, freq="M").astype(str)
SIZES, CVS = (
    np.array([[4000], [2500], [1500], [600], [400]]),
    np.array([[1], [2], [3], [5], [8]]) / 100,
)
TOTAL = pd.DataFrame({"total": "t", "part": PARTS})
KNOWN = {"error_ar": [0.6]}


def surveyed(seed=0, coverage=0.9, autocorrelation=0.6, cvs=CVS):
    rng, shape = np.random.default_rng(seed), (len(PARTS), len(PERIODS))
    true = SIZES * np.exp(movements(rng, 1, shape[1], 1.0) + movements(rng, *shape, 0.8))
    survey = coverage * true * (1 + cvs * autoregression(rng, shape, autocorrelation))
    return true, long(PARTS, PERIODS, value=survey, se=cvs * survey)


def yearly(names, values, years=YEARS - 2):
    sums = np.atleast_2d(values)[:, : 12 * years].reshape(len(names), years, 12).sum(axis=2)
    return long(names, [str(2015 + year) for year in range(years)], value=sums)


def with_total(estimates, values, se):
    return pd.concat([estimates, long(["t"], PERIODS, value=values, se=se)], ignore_index=True)


def release(*inputs, **settings):
    return trueup.release(*inputs, threads=1, **({"model": KNOWN} | settings))


def figures(made, column="estimate", names=PARTS):
    return wide(made.published, column)[names].to_numpy().T


def lasting_errors(made, true):
    return np.abs((figures(made) / true - 1).mean(axis=1))


def test_releases_of_random_design_beat_their_rivals_with_honest_intervals():
    releases = pd.DataFrame(map(scores, range(2000, 2000 + len(SOURCES)))).mean()
    assert releases.filter(like="error").max() < 1
    assert releases.filter(like="coverage").between(0.9, 0.99).all()


@pytest.mark.parametrize("benchmarked", ["t", "a", "t and a"])
def test_a_benchmark_at_any_level_lifts_every_part(benchmarked):
    true, estimates = surveyed()
    both = yearly(["t", "a"], [true.sum(axis=0), true[0]])
    made = release(estimates, both[both["series"].isin(benchmarked.split())], TOTAL)
    assert lasting_errors(made, true).max() < 0.04
    assert "held" not in set(made.tables["roles"]["role"])


def test_a_total_meets_a_non_binding_benchmark_as_far_as_its_error_allows():
    true, estimates = surveyed()
    benchmarks = yearly(["t"], true.sum(axis=0)).eval("se = value / 1000")
    made = release(estimates, benchmarks, TOTAL, benchmark={"binding": False})
    sums = yearly(["t"], figures(made, names=["t"]))["value"]
    assert 0 < (np.abs(sums - benchmarks["value"]) / benchmarks["se"]).max() < 1
    assert lasting_errors(made, true).max() < 0.04


@pytest.mark.parametrize(("cv", "source"), [(0.0, "census"), (0.002, "survey")])
def test_a_total_from_another_source_lifts_every_part(cv, source):
    true, estimates = surveyed(coverage=0.95)
    total = true.sum(axis=0) * (
        1 + cv * autoregression(np.random.default_rng(1), (1, len(PERIODS)), 0.6)[0]
    )
    made = release(with_total(estimates, total, cv * total), None, TOTAL)
    assert made.tables["total_sources"]["source"].tolist() == [source]
    assert lasting_errors(made, true).max() < 0.04


def test_a_census_that_agrees_with_its_parts_hardly_widens_their_intervals():
    true, estimates = surveyed(coverage=1.0)
    made = release(with_total(estimates, true.sum(axis=0), np.zeros(len(PERIODS))), None, TOTAL)
    alone = figures(release(estimates, None, TOTAL), "se")
    assert (figures(made, "se").mean(axis=1) < 1.1 * alone.mean(axis=1)).all()


def test_a_seasonal_gap_from_a_census_is_shared_in_proportion():
    true, estimates = surveyed(coverage=np.tile([1.0] * 11 + [0.9], YEARS))
    made = release(with_total(estimates, true.sum(axis=0), np.zeros(len(PERIODS))), None, TOTAL)
    moves = (figures(made) / wide(estimates).to_numpy().T)[:, 11::12].mean(axis=1)
    assert_allclose(moves, 1 / 0.9, rtol=0.05)


def test_a_census_among_the_parts_stays_as_it_is():
    true, estimates = surveyed()
    estimates.loc[estimates["series"] == "a", ["value", "se"]] = np.column_stack(
        [true[0], 0 * true[0]]
    )
    made = release(estimates, yearly(["t"], true.sum(axis=0)), TOTAL)
    assert_allclose(figures(made)[0], true[0], rtol=1e-12)
    assert lasting_errors(made, true).max() < 0.04


def test_benchmarks_in_another_unit_only_rescale_the_release():
    true, estimates = surveyed()
    benchmarks = yearly(["t", "b"], [true.sum(axis=0), true[1]])
    plain, other = (
        release(estimates, benchmarks.eval(f"value = {unit} * value"), TOTAL) for unit in (1, 730)
    )
    for column in ("estimate", "se"):
        assert_allclose(figures(other, column), 730 * figures(plain, column), rtol=1e-6)


@pytest.mark.parametrize(("correlation", "source"), [(0.5, "sum"), (-0.2, "calibrated")])
@without_noise(2500)
def test_an_unsmoothed_sum_keeps_the_standard_error_that_it_was_given(correlation, source):
    survey = wide(surveyed()[1]).to_numpy().T
    se = np.full(survey.shape, 20.0)
    given = np.full(len(PERIODS), 20 * np.sqrt(5 + 20 * correlation))
    estimates = with_total(long(PARTS, PERIODS, value=survey, se=se), survey.sum(axis=0), given)
    made = release(estimates, None, TOTAL, model=KNOWN | {"smooth": False})
    assert made.tables["total_sources"]["source"].tolist() == [source]
    assert_allclose(figures(made, "se", ["t"])[0], given, rtol=0.005)
    assert_allclose(figures(made, "se"), se, rtol=0.005)


@pytest.mark.parametrize("autocorrelation", [0.0, 0.5, 0.9])
def test_the_autocorrelation_of_a_noisy_survey_is_found_without_benchmarks(autocorrelation):
    estimates = surveyed(autocorrelation=autocorrelation, cvs=0.1 + 0 * CVS)[1]
    (found,) = set(trueup.fit(estimates).models["error_ar"])
    assert float(found.strip("[]")) == pytest.approx(autocorrelation, abs=0.15)


@pytest.mark.parametrize("overstatement", [1.15, 1.3, 1.6])
def test_overstated_standard_errors_do_not_make_a_fresh_sample_look_like_a_panel(overstatement):
    estimates = surveyed(autocorrelation=0.0, cvs=0.1 + 0 * CVS)[1]
    (found,) = set(trueup.fit(estimates.eval(f"se = {overstatement} * se")).models["error_ar"])
    assert float(found.strip("[]")) < 0.15


def test_a_second_surveys_slow_errors_do_not_pull_the_table_down():
    moves = []
    for seed in range(6):
        true, estimates = surveyed(seed, 1.0, 0.97, 0.2 + 0 * CVS)
        errors = autoregression(np.random.default_rng([seed, 1]), (1, len(PERIODS)), 0.97)[0]
        total = true.sum(axis=0) * (1 + 0.1 * errors)
        made = release(
            with_total(estimates, total, 0.1 * total), None, TOTAL, model={"error_ar": [0.97]}
        )
        sources = [total.mean(), estimates["value"].sum() / len(PERIODS)]
        moves.append(figures(made, names=["t"]).mean() / np.mean(sources) - 1)
    assert abs(np.mean(moves)) < 0.025


def shaken(seed, autocorrelation):
    """A fall by a third in the sixth year, and then a year of real movements of 8% a month."""
    true, estimates = surveyed(seed, 1.0, autocorrelation, np.full((5, 1), 0.05))
    moves = np.zeros(true.shape)
    moves[:, 60:72] = np.random.default_rng(seed).normal(0, 0.08, (5, 12))
    moves[:, 60] = -0.4
    factors = np.exp(moves.cumsum(axis=1))
    estimates[["value", "se"]] *= long(PARTS, PERIODS, value=factors)[["value"]].to_numpy()
    return true * factors, estimates


def test_a_turbulent_year_does_not_pass_for_a_quick_sampling_error():
    _, estimates = shaken(0, 0.9)
    estimates.loc[estimates.period.between("2020", "2021"), "se"] *= 2
    found = trueup.fit(estimates).models.error_ar.iloc[0]
    assert float(found.strip("[]")) == pytest.approx(0.9, abs=0.07)


def test_the_signal_follows_the_survey_through_a_turbulent_year():
    ours, surveys = [], []
    for seed in range(4):
        true, estimates = shaken(seed, 0.9)
        signal = wide(trueup.fit(estimates, error_ar=[0.9]).table)[PARTS].to_numpy().T
        for errors, values in ((ours, signal), (surveys, wide(estimates)[PARTS].to_numpy().T)):
            errors.append(np.diff(np.log(values / true))[:, 60:72])
    assert np.std(ours) < 1.1 * np.std(surveys)


def test_history_that_came_benchmarked_keeps_its_years_and_its_doubt():
    true, raw = surveyed(autocorrelation=0.9)
    benchmarks = yearly(PARTS, true)
    survey = trueup.benchmark(raw.drop(columns="se"), benchmarks, method="denton").table
    made = release(survey.assign(se=raw["se"] / 0.9), benchmarks, model={"error_ar": [0.9]})
    assert made.tables["models"]["benchmarked_history"].all()
    # A year on, the error is new but for its correlation with that of the last benchmark's year.
    assert (figures(made, "se")[:, -1] > CVS[:, 0] * true[:, -1]).all()
    assert np.mean(np.abs(figures(made) - true) < 1.96 * figures(made, "se")) > 0.9


def test_a_cyclical_cell_has_a_slope_variance_of_its_own():
    estimates = surveyed(coverage=1.0)[1]
    cycle = np.exp(0.4 * np.sin(np.arange(len(PERIODS)) / 6))
    estimates.loc[estimates["series"] == "d", ["value", "se"]] *= cycle[:, None]
    variances = release(estimates, None, TOTAL).tables["shared_variances"]
    slopes = variances[variances["component"] == "slope"].set_index("series")["variance"]
    assert slopes["d"] > 100 * slopes.drop("d").max()


@pytest.mark.parametrize("se", [0.0, np.nan])
def test_a_late_series_without_sampling_error_follows_its_neighbours(se):
    true = surveyed()[0]
    true[:, -1] *= 0.8
    estimates = long(PARTS, PERIODS, value=true).assign(se=se).drop(len(PERIODS) - 1)
    made = release(estimates, None, TOTAL, nowcast={"periods": 1})
    assert figures(made)[0, -1] == pytest.approx(true[0, -1], rel=0.05)
    assert_allclose(figures(made)[1:], true[1:], rtol=1e-12)


def test_parts_never_exceed_a_total_that_has_an_unpublished_rest():
    estimates = surveyed(cvs=0.1 + 0 * CVS)[1]
    total, se = 1.005 * wide(estimates).sum(axis=1), np.linalg.norm(wide(estimates, "se"), axis=1)
    made = release(
        with_total(estimates, total, se),
        None,
        pd.DataFrame({"total": "t", "part": [*PARTS, "rest"]}),
    )
    for column in ("estimate", "seasonally_adjusted", "trend"):
        rest = 1 - figures(made, column).sum(axis=0) / figures(made, column, ["t"])
        assert rest.min() > -1e-9, column


@pytest.mark.parametrize("se", [np.nan, 3.0])
def test_a_month_that_is_zero_every_year_is_closed_whatever_its_standard_error(se):
    true, estimates = surveyed()
    own, closed = estimates[estimates["series"] == "d"].copy(), PERIODS.str.endswith("-01")
    own.loc[closed, ["value", "se"]] = 0.0, se
    published = release(own, yearly(["d"], true[3] * ~closed)).published
    assert (published.loc[closed, ["estimate", "se"]] == 0).all(axis=None)


def test_the_single_step_method_shares_what_the_two_step_one_does():
    true, estimates = surveyed()
    one, two = (
        release(estimates, yearly(PARTS, true), TOTAL, benchmark={"method": method})
        for method in ("single-step", "two-step")
    )
    pd.testing.assert_frame_equal(one.published, two.published)
    assert one.tables["benchmarked_filtered"]["se"].count()


def test_a_model_of_levels_keeps_the_level_of_a_series_whose_errors_grow_with_it():
    estimates = surveyed(autocorrelation=0.95, cvs=0.05 + 0 * CVS)[1]
    estimates[["value", "se"]] *= np.tile(
        np.geomspace(1, 5, len(PERIODS)) * np.tile([1] * 11 + [1.6], YEARS), 5
    )[:, None]
    made = trueup.fit(estimates, transform="none", error_ar=[0.95])
    assert "signal_replaced" not in set(made.remarks["flag"])
    shifts = (wide(made.table) - wide(estimates)).sum() / wide(estimates, "se").sum()
    assert shifts.abs().max() < 0.25


def test_a_cv_at_the_edge_of_the_straightened_scale_is_like_its_neighbours():
    estimates = surveyed(cvs=0.1 + 0 * CVS)[1]
    under, over = (
        trueup.fit(estimates.eval(f"se = {cv} * value"), **KNOWN).table["value"]
        for cv in (0.1 - 1e-9, 0.1 + 1e-15)
    )
    assert_allclose(over, under, rtol=1e-4)


def test_a_noisy_total_without_standard_errors_does_not_shrink_its_parts():
    true, estimates = surveyed(coverage=0.97, autocorrelation=0.0, cvs=0.03 + 0 * CVS)
    total = true.sum(axis=0) * np.random.default_rng(1).normal(1, 0.03, len(PERIODS))
    made = trueup.release(with_total(estimates, total, total).drop(columns="se"), None, TOTAL)
    assert lasting_errors(made, true).max() < 0.05


@pytest.mark.parametrize("exact", [slice(None, 60), slice(60, None)])
def test_a_census_for_some_periods_stands_there_and_lifts_the_parts_throughout(exact):
    true, estimates = surveyed()
    total = wide(estimates).sum(axis=1).to_numpy().copy()
    se = np.linalg.norm(wide(estimates, "se"), axis=1)
    total[exact], se[exact] = true.sum(axis=0)[exact], 0.0
    made = release(with_total(estimates, total, se), None, TOTAL)
    assert sorted(made.tables["total_sources"]["source"]) == ["census", "sum"]
    assert_allclose(figures(made, names=["t"])[0, exact], total[exact], rtol=1e-10)
    assert lasting_errors(made, true).max() < 0.04


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize(
    "case", ["denton", "frozen", "difference", "composition", "disaggregated", "negative", "census"]
)
def test_a_totals_benchmark_reaches_its_parts_whatever_else_they_are(case, unit):
    true, estimates = surveyed()
    weights, last = (
        np.array([1, 1, 1, 1, -1 if case == "difference" else 1]),
        estimates["series"] == "e",
    )
    benchmarks = yearly(["t"], weights @ true)
    given = {
        "denton": {"benchmark": {"method": "denton"}},
        "frozen": {"benchmark": {"freeze": "2018-12"}},
        "composition": {"compositions": pd.DataFrame({"composition": "all", "part": PARTS})},
    }.get(case, {})
    if case == "disaggregated":
        total, se = wide(estimates).sum(axis=1), np.linalg.norm(wide(estimates, "se"), axis=1)
        estimates = with_total(estimates[~last], total, se)
        benchmarks = pd.concat([benchmarks, yearly(["e"], true[-1])])
    elif case == "negative":
        estimates.loc[len(estimates) - 30, "value"] = -1.0
    elif case == "census":
        estimates.loc[last, ["value", "se"]] = np.column_stack([true[-1], 0 * true[-1]])
    benchmarks["value"] *= unit
    made = release(estimates, benchmarks, TOTAL.assign(weight=weights), **given)
    assert (lasting_errors(made, unit * true) < [0.04, 0.04, 0.04, 0.04, 0.12]).all()


@pytest.mark.parametrize("rest", ["blank", "late"])
def test_parts_never_exceed_a_total_whose_rest_has_rows(rest):
    estimates = surveyed(cvs=0.1 + 0 * CVS)[1]
    parts, se = wide(estimates).sum(axis=1), np.linalg.norm(wide(estimates, "se"), axis=1)
    own = long(["rest"], PERIODS, value=0.003 * parts, se=0.0003 * parts)
    own = own[60:] if rest == "late" else own.assign(value=np.nan, se=np.nan)
    made = release(
        pd.concat([with_total(estimates, 1.003 * parts, se), own]),
        None,
        pd.DataFrame({"total": "t", "part": [*PARTS, "rest"]}),
        disclosure={"blanks": "missing"},
    )
    for column in ("estimate", "seasonally_adjusted"):
        assert (figures(made, column).sum(axis=0) / figures(made, column, ["t"])).max() < 1 + 1e-9


def test_a_series_that_is_closed_now_is_forecast_on_its_benchmarks_scale():
    true, estimates = surveyed()
    own, closed = estimates[estimates["series"] == "b"].copy(), PERIODS.str[-2:] >= "11"
    own.loc[closed, ["value", "se"]] = 0.0
    forecasts = release(own, yearly(["b"], 1000 * true[1] * ~closed)).tables["forecasts"]
    assert_allclose(forecasts["value"], 1000 * (true[1] * ~closed)[-12:], rtol=0.25)
    assert (forecasts["se"][:10] > 0.01 * forecasts["value"][:10]).all()
