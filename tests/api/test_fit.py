"""`trueup.fit`, against KFAS and against simulated truths."""

import json

import numpy as np
import pandas as pd
import pytest
from references import array, assert_close, load, names
from scipy.signal import lfilter
from simulated import autoregression, frame, log_truth, periods, survey

import trueup
from trueup.core.models.effects import Effect

PLAIN = {"transform": "none", "calendar": False, "outliers": False}


def reference(name):
    case = load(name)
    inputs, given = case["inputs"], case["parameters"]
    se = array(inputs["standard_errors"]) if "standard_errors" in inputs else None
    table = frame(array(inputs["y"]), se, frequency=max(inputs["frequency"], 4))
    settings = PLAIN | {"trend": given["trend"].split()[1], "seasonal": given["seasonal"]}
    return case, table, settings | {"error_ar": [given.get("survey_error_ar1", 0)]}


@pytest.mark.parametrize("name", names("ssm_bsm_*", "ssm_local_*"))
def test_kfas_maximum_is_reached_unaided(name):
    case, table, settings = reference(name)
    best = case["expected"]["maximum_likelihood"]["loglikelihood"]
    assert trueup.fit(table, **settings).models.loglikelihood[0] == pytest.approx(best, abs=1e-4)


def test_with_fixed_variances_the_signal_and_components_are_kfas():
    case, table, settings = reference("ssm_bsm_survey_error")
    fitted = trueup.fit(table, **settings, variances=case["parameters"]["variances"])
    smoothed = case["expected"]["smoothed"]
    error = smoothed["standardised_survey_error"]
    assert_close(fitted.table.value, table.value - table.se * error["mean"], 1e-9)
    assert_close(fitted.table.se**2, table.se**2 * error["variance"], 1e-6)
    assert_close(fitted.components.trend, smoothed["level"]["mean"], 1e-9)
    assert_close(fitted.components.seasonal_se**2, smoothed["seasonal"]["variance"], 1e-6)


def test_estimating_the_variances_widens_the_standard_errors():
    _, table, settings = reference("ssm_bsm_survey_error")
    estimated = trueup.fit(table, **settings)
    found = {
        n: estimated.models[f"{n}_variance"][0] for n in ("irregular", "level", "slope", "seasonal")
    }
    known = trueup.fit(table, **settings, variances=found)
    assert_close(estimated.table.value, known.table.value, 1e-9)
    assert (estimated.table.se > known.table.se).all()
    assert (estimated.movements.change_se > known.movements.change_se)[1:].all()


@pytest.mark.parametrize("unit", [1e-7, 1e9])
@pytest.mark.parametrize("transform", ["auto", "none"])
def test_results_scale_with_the_unit(unit, transform):
    table = survey(1, count=2)[0]
    base = trueup.fit(table, transform=transform).table
    scaled = table.assign(value=table.value * unit, se=table.se * unit)
    result = trueup.fit(scaled, transform=transform).table
    np.testing.assert_allclose(result[["value", "se"]] / unit, base[["value", "se"]], rtol=1e-6)


def test_results_owe_nothing_to_row_order_names_or_threads():
    table = survey(2, count=3)[0]
    renamed = table.replace({"series": {"s00": "z"}}).sample(frac=1, random_state=0)
    base, other = trueup.fit(table, threads=1).table, trueup.fit(renamed, threads=3).table
    other = other.replace({"series": {"z": "s00"}}).sort_values(["series", "period"])
    pd.testing.assert_frame_equal(other.reset_index(drop=True), base, rtol=1e-10)


def test_intervals_cover_levels_movements_real_time_values_and_forecasts():
    rng, cv = np.random.default_rng(3), 0.05
    truths = np.exp([log_truth(rng, 132) for _ in range(40)])
    seen = [truth[:120] * (1 + cv * autoregression(rng, 120, 0.6)) for truth in truths]
    table = pd.concat(frame(values, cv * values, f"{i:02d}") for i, values in enumerate(seen))
    fitted, past = trueup.fit(table, error_ar=[0.6]), pd.DataFrame(truths[:, :120].T)
    moves = fitted.movements
    for estimate, se, truth in [
        (fitted.table.value, fitted.table.se, past),
        (fitted.filtered.value, fitted.filtered.se, past),
        (moves.change, moves.change_se, past.diff()),
        (moves.annual_change, moves.annual_change_se, past.diff(12)),
        (fitted.forecasts.value, fitted.forecasts.se, pd.DataFrame(truths[:, 120:].T)),
    ]:
        scores = ((estimate - truth.to_numpy().T.ravel()) / se).dropna()
        assert 0.91 < (scores.abs() < 1.96).mean() < 0.985
    assert np.std(np.log(fitted.table.value / past.to_numpy().T.ravel())) < 0.75 * cv


@pytest.mark.parametrize("kind", ["additive-outlier", "level-shift", "temporary-change"])
def test_a_real_shock_is_named_and_comes_through(kind):
    rng = np.random.default_rng(4)
    truth = np.exp(log_truth(rng, 144) - 0.5 * Effect(kind, period=87).column(0, 144, 12))
    values = truth * (1 + 0.02 * autoregression(rng, 144, 0.5))
    fitted = trueup.fit(frame(values, 0.02 * values), error_ar=[0.5], calendar=False)
    assert fitted.regression_effects[["kind", "period"]].to_numpy().tolist() == [[kind, "2012-04"]]
    assert fitted.table.value[87] == pytest.approx(truth[87], rel=0.05)


@pytest.mark.parametrize(
    ("make", "transform", "seasonal"),
    [
        (
            lambda rng, t: 60 + 3 * t + 30 * np.sin(np.pi * t / 6) + rng.normal(0, 4, 180),
            "none",
            "trigonometric",
        ),
        (lambda rng, t: np.exp(log_truth(rng, 180, seasonal=0) + 0.01 * t), "log", "none"),
        (lambda rng, t: np.exp(log_truth(rng, 180) + 0.01 * t), "log", "trigonometric"),
    ],
)
def test_logs_and_seasonality_are_nearly_always_chosen_rightly(make, transform, seasonal):
    rng = np.random.default_rng(5)
    table = pd.concat(frame(make(rng, np.arange(180)), name=str(i)) for i in range(40))
    models = trueup.fit(table).models
    assert (models["transform"] == transform).mean() >= 0.9
    assert (models.seasonal == seasonal).mean() >= 0.9
    assert (models.outliers > 0).mean() <= 0.15


def test_calendar_effects_and_a_users_regressor_are_recovered_in_any_unit():
    rng = np.random.default_rng(6)
    weather = rng.normal(size=180)
    saturday, easter = (
        effect.column(2005 * 12, 180, 12)
        for effect in (Effect("trading-day", "saturday"), Effect("easter"))
    )
    values = np.exp(log_truth(rng, 180) + 0.02 * saturday + 0.06 * easter + 0.03 * weather)
    given = dict(zip(periods(180), 1e6 * weather, strict=True))
    effects = trueup.fit(frame(values), regressors={"weather": given}).regression_effects
    found = effects.set_index(effects.kind + effects.name)
    for name, truth in {
        "trading-daysaturday": 0.02,
        "easter": 0.06,
        "regressorweather": 3e-8,
    }.items():
        assert abs(found.coefficient[name] - truth) < 3 * found.se[name] < truth / 2


@pytest.mark.parametrize("trend", ["linear", "level", "smooth", "drift"])
@pytest.mark.parametrize("seasonal", ["dummy", "trigonometric", "harrison-stevens"])
def test_components_add_up_to_the_survey_in_every_form(trend, seasonal):
    table = survey(7, length=96)[0]
    fitted = trueup.fit(table, transform="log", trend=trend, seasonal=seasonal, error_ar=[0.6])
    parts = fitted.components[["trend", "seasonal", "calendar", "irregular"]].sum(axis=1)
    np.testing.assert_allclose(np.exp(parts), fitted.table.value, rtol=2e-3)
    np.testing.assert_allclose(parts + fitted.components.survey_error, np.log(table.value))
    assert fitted.filtered.value.iloc[-1] == pytest.approx(fitted.table.value.iloc[-1], rel=1e-3)


def test_the_envelope_is_that_of_series_simulated_from_the_model():
    values = np.random.default_rng(8).normal(size=30).cumsum()
    variances = {"level": 2.0, "irregular": 0.5}
    fitted = trueup.fit(frame(values), **PLAIN, trend="level", seasonal="none", variances=variances)
    reach = 1.959964 * np.sqrt(0.5 + 2.0 * np.arange(30))
    np.testing.assert_allclose(
        fitted.residuals.envelope_upper, fitted.components.trend[0] + reach, rtol=1e-6
    )


def test_the_envelope_of_a_small_count_leaves_few_estimates_out_on_either_side():
    counts = np.random.default_rng(0).poisson(5, 480).astype(float)
    residuals = trueup.fit(frame(counts, np.full(480, 5**0.5))).residuals
    assert (counts < residuals.envelope_lower).mean() < 0.05
    assert 0.01 < (counts > residuals.envelope_upper).mean() < 0.08


def test_a_likelihood_ratio_is_twice_the_loss_from_fixing_the_variance_at_zero():
    _, table, settings = reference("ssm_bsm_dummy_ukgas")
    free, held = (trueup.fit(table, **settings, variances=v) for v in ({}, {"slope": 0}))
    ratios = free.likelihood_ratios.set_index("variance")
    loss = free.models.loglikelihood[0] - held.models.loglikelihood[0]
    assert ratios.statistic["slope"] == pytest.approx(2 * loss, abs=1e-3)
    assert ratios.p_value["level"] == 1
    assert free.models.aic[0] == pytest.approx(2 * (4 + 5) - 2 * 83.787343, abs=1e-3)


def test_one_series_can_have_its_own_settings():
    own = {"s01": {"trend": "level", "error_ar": [0.5], "error_seasonal_ar": [0.2]}}
    models = trueup.fit(survey(9, count=2)[0], error_ar=[0.3], series=own).models
    assert models.trend.tolist() == ["linear", "level"]
    assert models.error_ar[1].startswith("[0.5, 0.0")
    assert models.error_ar[1].endswith("0.2, -0.1]")


@pytest.mark.parametrize(
    "values",
    [[5.0], [5.0, 6.0, 4.0], [7.0] * 60, [0.0] * 60, list(range(60)), [np.nan] * 59 + [3.0]],
    ids=["one", "three", "constant", "zero", "straight", "nearly blank"],
)
def test_an_odd_series_is_passed_through_and_flagged(values):
    fitted = trueup.fit(frame(array(values), 0.0))
    seen = ~np.isnan(array(values))
    assert fitted.table.value[seen].tolist() == array(values)[seen].tolist()
    assert fitted.remarks.flag.tolist() == ["no_model"]
    assert fitted.diagnostics.empty


def test_a_short_sampled_series_keeps_the_surveys_own_standard_errors():
    fitted = trueup.fit(frame([5.0, 6, 4, 7, 6, 8, 7, 9, 8, 9], 0.5), error_ar=[0.5])
    np.testing.assert_allclose(fitted.table.se, 0.5)
    np.testing.assert_allclose(fitted.movements.change_se[1:], 0.5)


def test_a_census_is_exact_and_a_series_without_errors_gets_none():
    values = np.exp(log_truth(np.random.default_rng(10), 72))
    census, bare = (trueup.fit(frame(values, se)).table for se in (0.0, None))
    assert census.value.tolist() == bare.value.tolist() == values.tolist()
    assert (census.se == 0).all()
    assert bare.se.isna().all()


def test_the_autocorrelation_comes_from_the_annual_gaps_unless_history_is_benchmarked():
    estimates, benchmarks, _ = survey(11, count=30, error_ar=0.7)
    quick = {"calendar": False, "outliers": False, "transform": "log", "seasonal": "dummy"}
    model = trueup.fit(estimates, benchmarks, **quick).models.iloc[0]
    assert model.error_source == "annual gaps"
    assert float(model.error_ar[1:-1]) == pytest.approx(0.7, abs=0.1)
    sums = estimates.groupby(["series", estimates.period.str[:4]]).value.sum().round().reset_index()
    fitted = trueup.fit(estimates, sums, **quick)
    assert fitted.models.error_source[0] == "series likelihood"
    assert "already_benchmarked" in fitted.remarks.flag.tolist()


def test_standard_errors_that_move_with_the_series_do_not_drag_the_signal_down():
    rng = np.random.default_rng(14)
    truth = 300 + np.cumsum(rng.normal(0, 4, 200)) + rng.normal(0, 8, 200)
    values = truth * (1 + 0.05 * autoregression(rng, 200, 0.97))
    table, settings = frame(values, 0.05 * values), PLAIN | {"error_ar": [0.97], "seasonal": "none"}
    raw, smoothed = (trueup.fit(table, **settings, smooth_se=it) for it in (False, True))
    assert 0 < abs(((values - smoothed.table.value) / table.se).mean()) < 0.15
    assert smoothed.remarks.empty
    assert raw.remarks.flag.tolist() == ["signal_replaced"]
    np.testing.assert_allclose(raw.table[["value", "se"]], table[["value", "se"]])


def test_the_order_search_finds_a_yearly_term_in_the_error():
    rng = np.random.default_rng(13)
    error = lfilter([1], np.convolve([1, -0.5], [1, 0, 0, 0, -0.6]), rng.normal(size=500))[100:]
    table = frame(100 + np.cumsum(rng.normal(0, 0.1, 400)) + error, error.std(), frequency=4)
    fitted = trueup.fit(table, **PLAIN, trend="level", seasonal="none", error_ar="search")
    best = fitted.error_orders.sort_values("bic").iloc[0]
    assert (best.ar, best.ma, best.seasonal_ar) == (1, 0, 1)
    assert json.loads(fitted.models.error_ar[0]) == pytest.approx([0.5, 0, 0, 0.6, -0.3], abs=0.1)


SHIFT = {"kind": "level-shift", "period": "2008-05"}
STEP = {period: float(period >= "2008-05") for period in periods(72)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"interventions": [SHIFT], "regressors": {"vat": STEP}},
            "vat repeats the level-shift at 2008-05",
        ),
        ({"regressors": {"vat": {"2005-01": 1}}}, "vat has no value for 2005-02"),
        (
            {"regressors": {"one": dict.fromkeys(STEP, 1)}},
            "one cannot be told apart from the trend",
        ),
        ({"error_ar": [1.0]}, "not stationary"),
        ({"trend": "level", "variances": {"slope": 1}}, "has no such variance"),
        ({"series": {"b": {"trend": "level"}}}, "no series called b"),
        ({"trnd": "level"}, "Did you mean trend"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.fit(survey(12, length=72)[0], **settings)


def test_logs_of_a_zero_are_refused_with_the_period():
    with pytest.raises(trueup.InputError, match="a is 0 in 2005-03"):
        trueup.fit(frame([1.0, 2.0, 0.0, 3.0]), transform="log")
