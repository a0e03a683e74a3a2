"""`trueup.benchmark` against G-Series, tempdisagg, X-13, KFAS and Trujillo's tables."""

import numpy as np
import pandas as pd
import pytest
from references import array, assert_close, load, names
from simulated import annual, frame, periods

import trueup

KINDS = {"sum": "flow", "mean": "average", "last": "stock", "first": "opening-stock"}


def dated(inputs, key):
    skipped, values = inputs["start"]["period"] - 1, inputs[key]
    labels = periods(skipped + len(values), inputs["frequency"], inputs["start"]["year"])
    return pd.DataFrame({"series": "a", "period": labels[skipped:], "value": array(values)})


def spans(inputs):
    def label(row, end):
        return periods(row[f"{end}Period"], inputs["frequency"], row[f"{end}Year"])[-1]

    rows = pd.DataFrame(inputs["benchmarks"]).rename(columns={"alter": "alterability"})
    text = [f"{label(row, 'start')}/{label(row, 'end')}" for row in inputs["benchmarks"]]
    table = rows.filter(["value", "alterability"]).assign(series="a", period=text)
    return table.assign(se=np.sqrt(rows["variance"])) if "variance" in rows else table


@pytest.mark.parametrize("name", names("bench_*"))
def test_g_series(name):
    case = load(name)
    inputs, given = case["inputs"], case["parameters"]
    result = trueup.benchmark(
        dated(inputs, "indicator").assign(alterability=inputs.get("indicator_alterability", 1)),
        spans(inputs),
        method="spline" if "spline" in name else "cholette-dagum",
        rho=given["rho"],
        power=given["lambda"],
        bias="estimate" if given["biasOption"] == 3 else given["bias"] or "none",
        constant=given["constant"],
    )
    assert_close(result.table.value, case["expected"]["benchmarked"], 1e-9)
    if given["biasOption"] == 3:
        found = result.benchmark_parameters.set_index("name").value["bias"]
        assert found == pytest.approx(case["expected"]["bias_applied"], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("bench_denton1971_proportional", {"method": "denton"}),
        ("bench_imf_qna_extrapolation", {"method": "denton"}),
        ("bench_denton_additive_incomplete_year", {"method": "denton", "power": 0}),
        ("bench_zeros_with_constant", {"method": "denton", "constant": 1}),
        ("bench_prorating", {"method": "pro-rata", "bias": "none"}),
        ("bench_rho09_proportional_estimated_bias", {"method": "cholette-dagum"}),
        ("bench_stock_spline", {"method": "spline"}),
    ],
)
def test_methods_by_their_own_names_and_defaults(name, settings):
    case = load(name)
    result = trueup.benchmark(dated(case["inputs"], "indicator"), spans(case["inputs"]), **settings)
    assert_close(result.table.value, case["expected"]["benchmarked"], 1e-9)


@pytest.mark.parametrize("name", names("td_*"))
def test_tempdisagg(name):
    case = load(name)
    inputs, given, expected = case["inputs"], case["parameters"], case["expected"]
    settings = {"method": given["method"].removesuffix("-maxlog").removesuffix("-fixed")}
    if "h" in given:
        settings = {
            "method": "denton",
            "start": "free" if "cholette" in given["method"] else "original",
            "differences": given["h"],
            "power": int(given["criterion"] == "proportional"),
        }
    result = trueup.benchmark(
        dated(inputs, "indicator"),
        annual(inputs["annual"], year=inputs["annual_start_year"]),
        kind=KINDS[given["conversion"]],
        rho=given.get("fixed.rho"),
        **settings,
    )
    tolerance = 1e-6 if "maxlog" in given["method"] else 1e-9
    assert_close(result.table.value, expected["disaggregated"], tolerance)
    if "rho" in expected:
        found = result.benchmark_parameters.set_index("name")
        assert found.value["rho"] == pytest.approx(expected["rho"], abs=1e-5)
        assert found.value["loglikelihood"] == pytest.approx(expected["loglikelihood"], abs=1e-7)
        for ours, theirs in (("value", "coefficients"), ("se", "standard_errors")):
            wanted = expected[theirs]
            wanted = list(wanted.values()) if isinstance(wanted, dict) else wanted
            assert_close(found[ours][["intercept", "indicator"]], wanted, 10 * tolerance)


def test_x13_forcing():
    case = load("force_airline_annual_totals")
    totals = array(case["inputs"]["original"])[:132].reshape(-1, 12).sum(axis=1)
    adjusted = dated(case["inputs"], "seasonally_adjusted")
    result = trueup.benchmark(
        adjusted, annual(totals, year=1949), method="cholette-dagum", bias="none"
    )
    assert_close(result.table.value, case["expected"]["forced"], 1e-9)


@pytest.mark.parametrize("method", ["two-step", "single-step"])
def test_kfas_with_benchmarks(method):
    case = load("ssm_benchmarked_signal")
    inputs, expected = case["inputs"], case["expected"]["signal"]
    model = {"seasonal": "dummy", "calendar": False, "outliers": False, "error_ar": [0.7]}
    result = trueup.benchmark(
        dated(inputs, "y").assign(se=inputs["standard_errors"]),
        spans(inputs),
        method=method,
        bias="none",
        binding=False,
        model=model | {"variances": case["parameters"]["variances"]},
    )
    assert_close(result.table.value, expected["mean"], 1e-9)
    assert_close(result.table.se**2, expected["variance"], 1e-6)


@pytest.mark.parametrize(
    ("power", "differences", "expected"),
    [
        (0, 0, [30, 50, 140, 80, 80, 100, 190, 130]),
        (0, 1, [44.6, 44.6, 130.0, 80.8, 57.0, 96.7, 199.8, 146.4]),
        (0, 2, [57.1, 51.1, 125.4, 66.4, 34.1, 81.9, 204.7, 179.2]),
        (1, 0, [61.6, 71.2, 86.0, 81.3, 80, 100, 190, 130]),
        (1, 1, [61.6, 60.6, 99.7, 78.1, 62.7, 93.7, 200.3, 143.3]),
        (1, 2, [67.6, 65.5, 99.7, 67.3, 50.5, 82.1, 199.6, 167.9]),  # The last is printed as 108.
    ],
)
def test_trujillos_tables_2_1_and_2_2(power, differences, expected):
    result = trueup.benchmark(
        frame([80.0, 100, 190, 130] * 2, frequency=4),
        annual([300.0, 500]),
        method="denton",
        start="original",
        power=power,
        differences=differences,
    )
    np.testing.assert_allclose(result.table.value, expected, atol=0.051)
