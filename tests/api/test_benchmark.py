"""What holds for every benchmarking method, and what each is defined to do."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from simulated import annual, autoregression, frame, periods, survey

import trueup
from trueup.periods import parse_span
from trueup.settings import benchmark_methods

METHODS = list(benchmark_methods.METHODS)
MODEL_BASED = [name for name, it in benchmark_methods.METHODS.items() if it.model_based]
FLOWS = [method for method in METHODS if method != "spline"]
MODEL = {"error_ar": [0.6], "calendar": False, "outliers": False}
KNOWN = MODEL | {"variances": {"irregular": 1, "level": 1, "slope": 0.001, "seasonal": 0.01}}
ESTIMATES, BENCHMARKS, TRUTH = survey(0, length=96)
YEARS = np.kron(np.eye(8), np.ones(12))[:6]


def run(method, estimates=ESTIMATES, benchmarks=BENCHMARKS, **settings):
    model = MODEL if method in MODEL_BASED else {"error_ar": [0.6]}
    return trueup.benchmark(estimates, benchmarks, method=method, **{"model": model} | settings)


def covered(span):
    first, last = parse_span(span, 12)
    return slice(first - 2005 * 12, last + 1 - 2005 * 12)


@pytest.mark.parametrize("kind", ["flow", "average", "stock", "opening-stock"])
@pytest.mark.parametrize("method", METHODS)
def test_any_spans_are_met_in_any_unit_with_finite_errors(method, kind):
    spans = [
        "2005-04/2006-03",
        "2006-04/2006-12",
        "2008",
        "2009-Q1",
        "2009-Q2",
        "2009",
        "2010-07/2011-06",
    ]
    if "stock" in kind:
        spans.remove("2009")
    measure = {
        "flow": np.sum,
        "average": np.mean,
        "stock": lambda x: x[-1],
        "opening-stock": lambda x: x[0],
    }[kind]
    values = np.array([measure(TRUTH[covered(span)]) for span in spans])
    benchmarks = pd.DataFrame(
        {"series": "s00", "period": spans, "value": values, "se": values / 500}
    )
    if method == "spline" and "stock" not in kind:
        with pytest.raises(trueup.InputError, match="spline is for stocks"):
            run(method, benchmarks=benchmarks, kind=kind)
        return
    table = run(method, benchmarks=benchmarks, kind=kind).table
    reached = [measure(table.value.to_numpy()[covered(span)]) for span in spans]
    np.testing.assert_allclose(reached, values, rtol=1e-10)
    assert (table.se > 0).all()
    assert np.abs(np.log(table.value / TRUTH)).max() < 0.3
    for unit in (1e-7, 1e9) if kind in ("flow", "stock") else ():
        scaled = (
            it.assign(value=it.value * unit, se=it.se * unit) for it in (ESTIMATES, benchmarks)
        )
        other = run(method, *scaled, kind=kind).table
        np.testing.assert_allclose(other[["value", "se"]] / unit, table[["value", "se"]], rtol=1e-5)


@pytest.mark.parametrize("method", FLOWS)
def test_an_indicator_in_another_unit_gives_the_same_series(method):
    index = ESTIMATES.assign(value=ESTIMATES.value / 1e6, se=ESTIMATES.se / 1e6)
    columns = ["value", "se"]
    np.testing.assert_allclose(
        run(method, index).table[columns], run(method).table[columns], rtol=1e-5
    )


@pytest.mark.parametrize("method", FLOWS)
def test_redundant_spans_are_harmless_and_contradictory_ones_are_named(method):
    quarters = pd.DataFrame({"series": "s00", "period": periods(4, 4, 2006)})
    quarters["value"] = BENCHMARKS.value[1] * np.array([0.24, 0.26, 0.25, 0.25])
    table = run(method, benchmarks=pd.concat([BENCHMARKS, quarters])).table
    np.testing.assert_allclose(
        table.value[12:24].to_numpy().reshape(4, 3).sum(axis=1), quarters.value
    )
    quarters.loc[0, "value"] += 1
    with pytest.raises(
        trueup.InputError, match=r"s00 has benchmarks for 2006-Q1.*2006.*contradict"
    ):
        run(method, benchmarks=pd.concat([BENCHMARKS, quarters]))


@pytest.mark.parametrize("method", FLOWS)
def test_bounds_and_fixed_periods_hold_and_the_totals_are_still_met(method):
    estimates = ESTIMATES.assign(alterability=np.where(np.arange(96) == 30, 0, 1))
    bias = {"bias": "none"} if method == "cholette-dagum" else {}
    free = run(method, estimates, **bias).table.value
    lower, upper = free.quantile([0.03, 0.95])
    table = run(method, estimates, lower=lower, upper=upper, **bias).table
    assert (table.value.min(), table.value.max()) == (lower, upper)
    assert table.value[30] == estimates.value[30]
    assert table.se[30] > 0
    np.testing.assert_allclose(YEARS @ table.value, BENCHMARKS.value, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_new_benchmarks_do_not_revise_a_frozen_history(method):
    kind = {"kind": "stock"} if method == "spline" else {}
    given = BENCHMARKS.assign(value=TRUTH[11:72:12], se=0.3) if kind else BENCHMARKS
    before = run(method, benchmarks=given[:4], **kind).table.value
    after = run(method, benchmarks=given, freeze="2009-03", **kind)
    np.testing.assert_allclose(after.table.value[:51], before[:51], rtol=1e-10)
    np.testing.assert_allclose(after.benchmark_fit.after, given.value, rtol=1e-10)


@pytest.mark.parametrize("method", [*MODEL_BASED, "cholette-dagum", "chow-lin"])
def test_binding_and_non_binding_benchmarks_mix(method):
    mixed = BENCHMARKS.assign(se=[0, 0, 30, 0, 30, 0.0])
    fit = run(method, benchmarks=mixed, binding=False).benchmark_fit
    met = np.isclose(fit.after, fit.benchmark, rtol=1e-10, atol=0)
    assert met.tolist() == fit.binding.tolist() == (mixed.se == 0).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_blank_estimate_gives_no_nan(method):
    estimates = ESTIMATES.assign(value=ESTIMATES.value.mask(np.arange(96) == 40))
    stocks = BENCHMARKS.assign(value=TRUTH[11:72:12], se=0.3)
    table = run(method, estimates, stocks, kind="stock").table
    assert abs(table.value[40] - TRUTH[40]) < 3 * table.se[40] < 0.3 * TRUTH[40]


@pytest.mark.parametrize("bias", ["none", "estimate", "drift", 1.04])
@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_single_step_equals_two_step_at_the_same_variances(bias, power, transform):
    variances = {
        name: value * (1e-4 if transform == "log" else 1)
        for name, value in KNOWN["variances"].items()
    }
    settings = {
        "bias": bias,
        "power": power,
        "model": KNOWN | {"transform": transform, "variances": variances},
    }
    one, two = run("single-step", **settings), run("two-step", **settings)
    pd.testing.assert_frame_equal(one.table, two.table, rtol=1e-8)
    np.testing.assert_allclose(
        one.benchmarked_filtered.iloc[-1, 2:].astype(float),
        one.table.iloc[-1, 2:].astype(float),
        rtol=1e-5,
    )


def test_real_time_estimates_are_those_of_the_data_so_far():
    settings = {"bias": "none", "model": KNOWN}
    filtered = run("single-step", **settings).benchmarked_filtered
    for end, years in ((48, 4), (55, 4)):
        then = run("two-step", ESTIMATES[:end], BENCHMARKS[:years], **settings).table.iloc[-1]
        assert filtered.iloc[end - 1, 2:].tolist() == pytest.approx([then.value, then.se], rel=1e-5)


def test_denton_is_cholette_dagum_as_rho_tends_to_one():
    near = run("cholette-dagum", rho=1 - 1e-8).table.value
    np.testing.assert_allclose(near, run("denton").table.value, rtol=1e-6)


def test_without_benchmark_errors_binding_makes_no_difference():
    exact = BENCHMARKS.assign(se=0.0)
    loose = run("two-step", benchmarks=exact, binding=False)
    pd.testing.assert_frame_equal(loose.table, run("two-step", benchmarks=exact).table)
    assert "still_binding" in loose.remarks.flag.tolist()


def test_general_cholette_dagum_is_the_regression_of_the_textbook():
    y, se = ESTIMATES.value.to_numpy(), ESTIMATES.se.to_numpy()
    correlations = np.zeros(96)
    correlations[:2] = 1, 0.5 / 1.25
    errors = np.zeros((102, 102))
    errors[:96, :96], errors[96:, 96:] = (
        toeplitz(correlations) * np.outer(se, se),
        np.diag(BENCHMARKS.se**2),
    )
    design = np.block([[np.eye(96), np.ones((96, 1))], [YEARS, np.zeros((6, 1))]])
    weighted = design.T @ np.linalg.inv(errors)
    covariance = np.linalg.inv(weighted @ design)
    table = run(
        "cholette-dagum",
        errors="survey",
        power=0,
        binding=False,
        bias="estimate",
        model={"error_ma": [0.5]},
    ).table
    np.testing.assert_allclose(
        table.value, (covariance @ weighted @ np.r_[y, BENCHMARKS.value])[:96]
    )
    np.testing.assert_allclose(table.se**2, covariance.diagonal()[:96])


def test_hillmer_trabelsi_recovers_an_airline_signal():
    rng = np.random.default_rng(1)
    steps = np.convolve(rng.normal(size=413), np.convolve([1, -0.5], [1, 0, 0, 0, -0.6]), "valid")[
        :400
    ]
    truth = (
        5000
        + np.cumsum(np.cumsum(steps.reshape(-1, 4), axis=0).ravel())
        + np.resize([9, -4, 2, -7], 400)
    )
    estimates = frame(truth + autoregression(rng, 400, 0.6), 1.0, frequency=4)
    totals = annual(truth.reshape(-1, 4).sum(axis=1))
    result = run(
        "hillmer-trabelsi", estimates, totals, bias="none", model=MODEL | {"transform": "none"}
    )
    found = result.benchmark_parameters.set_index("name").value
    assert found[["ma1", "ma4"]].tolist() == pytest.approx([-0.5, -0.6], abs=0.17)
    assert 0.92 < (np.abs(result.table.value - truth) < 1.96 * result.table.se).mean() < 0.98


def optimum(loss, start, spans, totals, bounds=None):
    rule = {"type": "eq", "fun": lambda x: spans @ x - totals}
    return minimize(
        loss, start, constraints=rule, bounds=bounds, tol=1e-15, options={"maxiter": 900}
    ).x


def test_growth_rate_preservation_minimises_the_errors_in_the_growth_rates():
    y, totals = np.array([50.0, 100, 150, 100] * 5), np.array([500.0, 400, 300, 400, 500])
    result = trueup.benchmark(frame(y, frequency=4), annual(totals), method="growth-rate")
    best = optimum(
        lambda x: 1e4 * np.sum((x[1:] / x[:-1] - y[1:] / y[:-1]) ** 2),
        y,
        np.kron(np.eye(5), np.ones(4)),
        totals,
    )
    np.testing.assert_allclose(result.table.value, best, rtol=1e-4)


def test_pro_rata_scales_each_year_and_carries_the_last_ratio():
    ratios = run("pro-rata").table.value / ESTIMATES.value
    expected = BENCHMARKS.value / (YEARS @ ESTIMATES.value)
    np.testing.assert_allclose(ratios, np.repeat([*expected, expected[5], expected[5]], 12))


def test_a_negative_result_is_flagged_and_a_bound_gives_the_constrained_optimum():
    flat, totals = frame(np.ones(16), frequency=4), np.array([400.0, 4, 4, 400])
    free = trueup.benchmark(flat, annual(totals), method="denton")
    assert free.table.value.min() < -10
    assert "benchmark.lower = 0" in free.remarks.query("flag == 'made_negative'").message.iloc[0]
    bounded = trueup.benchmark(flat, annual(totals), method="denton", lower=0).table.value
    spans = np.kron(np.eye(4), np.ones(4))
    best = optimum(
        lambda x: np.sum(np.diff(x) ** 2) / 1e3,
        np.repeat(totals / 4, 4),
        spans,
        totals,
        [(0, None)] * 16,
    )
    np.testing.assert_allclose(bounded, best, atol=1e-3)
    assert trueup.benchmark(flat, annual(totals)).table.value.min() > 0


def test_a_regression_gives_its_own_standard_errors_when_asked():
    rng, scores = np.random.default_rng(2), []
    for _ in range(150):
        x = rng.normal(size=120).cumsum()
        truth = 50 + 2 * x + autoregression(rng, 120, 0.7)
        given = frame(x, frequency=4), annual(truth.reshape(-1, 4).sum(axis=1)[:-1])
        table = trueup.benchmark(*given, method="chow-lin", rho=0.7, standard_errors=True).table
        scores.append((table.value - truth) / table.se)
    assert np.std(scores) == pytest.approx(1, abs=0.08)
    assert trueup.benchmark(*given, method="chow-lin").table.se.isna().all()


def test_a_series_can_have_a_method_of_its_own():
    estimates, benchmarks, _ = survey(1, count=2, length=72)
    own = {"s01": {"method": "pro-rata"}}
    result = trueup.benchmark(
        estimates.drop(columns="se"), benchmarks, method="cholette-dagum", rho=0.8, series=own
    )
    assert result.benchmark_methods.method.tolist() == ["cholette-dagum", "pro-rata"]


def test_denton_gives_the_same_tables_for_all_series_at_once_as_one_by_one():
    estimates, benchmarks, _ = survey(2, count=3, length=72)
    estimates = estimates.drop(columns="se", index=[*range(72, 77), 215])
    benchmarks = benchmarks.drop(index=4).assign(value=benchmarks.value * 1e6)
    batch, single = (
        trueup.benchmark(estimates, benchmarks, method="denton", **extra)
        for extra in ({}, {"lower": 0})
    )
    for name in ("table", "benchmark_fit", "benchmark_methods", "benchmark_parameters", "remarks"):
        pd.testing.assert_frame_equal(getattr(batch, name), getattr(single, name), rtol=1e-10)
