from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import references
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize
from simulated import annual, frame, periods

import trueup
from trueup import InputError

METHODS = ["denton", "raking", "ipf"]
REAL = Path(__file__).parents[3] / "shared" / "data" / "real"


def long(series, frequency=4, skip=0, year=2005, **alterability):
    rows = []
    for name, values in series.items():
        values = np.atleast_1d(np.array(values, dtype=float))
        when = periods(skip + len(values), frequency, year)[skip:]
        own = np.resize(alterability.get(name, np.nan), len(values))
        rows += [(name, *cell) for cell in zip(when, values, own, strict=True)]
    return pd.DataFrame(rows, columns=["series", "period", "value", "alterability"])


def sums(**totals):
    rows = [(total, part) for total, parts in totals.items() for part in parts.split()]
    return pd.DataFrame(rows, columns=["total", "part"])


def wide(result):
    return result.table.pivot(index="period", columns="series", values="value")


def flags(result):
    return set(result.remarks["flag"])


def cube(shape, length, seed=0, noise=0.05):
    """Noisy cells whose annual sums are right, under true margins in every direction."""
    rng = np.random.default_rng(seed)
    truth = rng.lognormal(4, 0.5, (*shape, 1)) * rng.uniform(0.8, 1.2, (*shape, length))
    cells = truth * rng.lognormal(0, noise, truth.shape)
    for first in range(0, length - 11, 12):
        year = (..., slice(first, first + 12))
        cells[year] *= (truth[year].sum(-1) / cells[year].sum(-1))[..., None]
    series, links = {}, []
    for index in np.ndindex(shape):
        name = "c" + "_".join(map(str, index))
        series[name] = cells[index]
        for axis in range(len(shape)):
            total = f"m{axis}" + "".join(f"_{i}" for i in index[:axis] + index[axis + 1 :])
            series[total] = series.get(total, 0) + truth[index]
            links.append((total, name))
    return series, pd.DataFrame(links, columns=["total", "part"]), truth


def assert_adds_up(table, aggregates):
    aggregates = pd.DataFrame({"by": "", "weight": 1.0, **aggregates})
    values = table.to_numpy()
    for (total, _), rows in aggregates.groupby(["total", "by"]):
        columns = table.columns.get_indexer([total, *rows["part"]])
        terms = np.where(columns < 0, np.nan, values[:, columns]) * np.r_[-1, rows["weight"]]
        assert not (abs(terms.sum(axis=1)) > 1e-12 * abs(terms).max(axis=1)).any()


def from_case(case, **alterability):
    inputs, parameters = case["inputs"], case["parameters"]
    start = inputs["start"]
    alterability |= inputs.get("alterability", {})
    estimates = long(
        inputs["series"], inputs["frequency"], start["period"] - 1, start["year"], **alterability
    )
    return estimates, {
        "method": "raking",
        "keep_annual_totals": parameters["temporal_grp_periodicity"] > 1,
        "year_start": parameters["temporal_grp_start"],
    }


def assert_matches(result, case):
    for name, expected in case["expected"]["reconciled"].items():
        references.assert_close(wide(result)[name], expected, 1e-9)


@pytest.mark.parametrize("name", references.names("rake_*"))
def test_raking_matches_tsraking(name):
    case = references.load(name)
    metadata, parameters = case["inputs"]["metadata"], case["parameters"]
    links = [(row[key], row["series"]) for row in metadata for key in row if key != "series"]
    second = parameters["alterTotal2"]
    estimates, settings = from_case(case, **{row["total2"]: second for row in metadata if second})
    aggregates = pd.DataFrame(links, columns=["total", "part"])
    settings["annual_alterability"] = parameters["alterAnnual"]
    assert_matches(trueup.reconcile(estimates, aggregates, **settings), case)


@pytest.mark.parametrize("name", references.names("balance_*"))
def test_raking_within_limits_matches_tsbalancing(name):
    case = references.load(name)
    inputs = case["inputs"]
    estimates, settings = from_case(case)
    identity, *others = (it["coefficients"] for it in inputs["constraints"])
    total = list(identity)[-1]
    links = [(total, part, weight) for part, weight in identity.items() if part != total]
    result = trueup.reconcile(
        estimates,
        pd.DataFrame(links, columns=["total", "part", "weight"]),
        alterability=1,
        inequalities=[{"terms": terms, "upper": 0} for terms in others],
        series={
            series: {side: bound}
            for side in ("lower", "upper")
            for series, bound in inputs[f"{side}_bounds"].items()
        },
        **settings,
    )
    assert_matches(result, case)
    assert "at_limit" in flags(result)


def dense_denton(series, aggregates, length):
    """Return the cells' names and values, the constraints' null space, a solution, the penalty."""
    names = [name for name in series if name[0] == "c"]
    start = np.concatenate([series[name] for name in names])
    members = pd.crosstab(aggregates["total"], aggregates["part"])[names]
    years = np.kron(np.eye(len(names)), np.arange(length) // 12 == np.c_[: length // 12])
    rows = np.vstack([np.kron(members, np.eye(length)), years])
    targets = np.concatenate([*(series[total] for total in members.index), years @ start])
    steps = block_diag(*[np.diff(np.eye(length), axis=0)] * len(names)) / start
    return names, start, null_space(rows), np.linalg.lstsq(rows, targets)[0], steps


def test_denton_equals_the_dense_simultaneous_solution():
    series, aggregates, _ = cube((2, 3), 29)
    names, start, free, some, steps = dense_denton(series, aggregates, 29)
    expected = some + free @ np.linalg.lstsq(steps @ free, steps @ (start - some))[0]
    result = wide(trueup.reconcile(long(series, 12), aggregates, method="denton"))
    np.testing.assert_allclose(result[names].to_numpy().T.ravel(), expected, rtol=1e-9)


def test_bounded_denton_equals_a_general_optimiser():
    series, aggregates, truth = cube((2, 2), 12, noise=0.2)
    names, start, free, some, steps = dense_denton(series, aggregates, 12)
    lower = truth.min(axis=-1).ravel() * 0.99
    best = minimize(
        lambda z: 1e3 * np.sum((steps @ (some + free @ z - start)) ** 2),
        free.T @ (truth.ravel() - some),
        constraints={"type": "ineq", "fun": lambda z: some + free @ z - lower.repeat(12)},
        tol=1e-12,
    )
    bounds = {name: {"lower": bound} for name, bound in zip(names, lower, strict=True)}
    result = trueup.reconcile(long(series, 12), aggregates, method="denton", series=bounds)
    assert "at_limit" in flags(result)
    np.testing.assert_allclose(wide(result)[names].T.to_numpy().ravel(), some + free @ best.x, 1e-5)


def test_ipf_equals_scaling_each_margin_in_turn():
    series, aggregates, truth = cube((3, 4), 12, noise=0.5)
    names = [name for name in series if name[0] == "c"]
    fitted = np.array([series[name] for name in names]).reshape(truth.shape)
    for axis in [0, 1, 2] * 300:
        fitted *= truth.sum(axis, keepdims=True) / fitted.sum(axis, keepdims=True)
    result = wide(trueup.reconcile(long(series, 12), aggregates, method="ipf"))
    np.testing.assert_allclose(result[names].T, fitted.reshape(12, 12), rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_results_do_not_depend_on_units_or_row_order(method, unit):
    series, aggregates, truth = cube((3, 3), 15, noise=0.3)
    estimates, lower = long(series, 12), truth.min()
    usual = trueup.reconcile(estimates, aggregates, method=method, lower=lower)
    scaled = estimates.assign(value=estimates["value"] * unit)[::-1]
    other = trueup.reconcile(scaled, aggregates[::-1], method=method, lower=lower * unit)
    assert "at_limit" in flags(usual)
    np.testing.assert_allclose(wide(other) / unit, wide(usual), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "length"), [((8, 15), 12), ((8, 15, 12), 1)])
def test_a_large_table_with_many_active_bounds_is_met_exactly(method, shape, length):
    series, aggregates, truth = cube(shape, length, noise=0.3)
    names = [name for name in series if name[0] == "c"]
    lower = 0.97 * truth.min(axis=-1).ravel()
    bounds = {name: {"lower": bound} for name, bound in zip(names, lower, strict=True)}
    result = wide(trueup.reconcile(long(series, 12), aggregates, method=method, series=bounds))
    assert_adds_up(result, aggregates)
    assert (result[names] >= lower).all(axis=None)
    assert (result[names] == lower).sum(axis=None) > 100


TWO_WAY = sums(r1="a b", r2="c d", k1="a c", k2="b d")


@pytest.mark.parametrize("method", METHODS)
def test_binding_margins_that_add_to_100_and_104_are_refused(method):
    table = long({"a": 20, "b": 22, "c": 28, "d": 32, "r1": 40, "r2": 60, "k1": 50, "k2": 54})
    with pytest.raises(InputError, match=r"in 2005-Q1: .*k1.*r2\. The gap is 4 ") as refusal:
        trueup.reconcile(table, TWO_WAY, method=method)
    assert "100 from r1, r2" in str(refusal.value)
    assert "104 from k1, k2" in str(refusal.value)


def test_parts_of_5_and_minus_5_share_a_total_of_2():
    result = trueup.reconcile(long({"a": 5, "b": -5, "t": 2}), sums(t="a b"), method="raking")
    assert result.table["value"].tolist() == pytest.approx([6, -4, 2])


@pytest.mark.parametrize("method", METHODS)
def test_annual_sums_at_odds_with_a_total_are_refused_with_the_remedy(method):
    table = long({"a": [1, 2, 3, 4], "b": [3, 6, 1, 2], "t": [4.4, 8.8, 4.4, 6.6]})
    with pytest.raises(InputError, match=r"in 2005: .*a, b\. The gap is 2.2 .*keep_annual_totals"):
        trueup.reconcile(table, sums(t="a b"), method=method)
    result = trueup.reconcile(table, sums(t="a b"), method=method, keep_annual_totals=False)
    assert wide(result)["a"].tolist() == pytest.approx([1.1, 2.2, 3.3, 4.4])


@pytest.mark.parametrize("method", METHODS)
def test_bounds_that_leave_no_room_are_refused(method):
    table = long({"a": [4, 4], "b": [5, 5], "t": [13, 10]})
    with pytest.raises(InputError, match=r"in 2005-Q2: .*t; .*a >= 6, .*b >= 6\. The gap is 2\."):
        trueup.reconcile(table, sums(t="a b"), method=method, lower=6)


def test_ipf_refuses_a_table_that_only_a_change_of_sign_could_meet():
    table = long({"a": 20, "b": 0, "c": 28, "d": 32, "r1": 60, "r2": 40, "k1": 50, "k2": 50})
    with pytest.raises(InputError, match=r"2005-Q1: .*gap is 10\..*changes no sign"):
        trueup.reconcile(table, TWO_WAY, method="ipf")
    assert "made_negative" in flags(trueup.reconcile(table, TWO_WAY, method="raking"))


@pytest.mark.parametrize("method", METHODS)
def test_blanks_stay_blank_and_late_parts_are_unknown(method):
    table = long({"a": [1, 2, 3], "b": [2, np.nan, 5], "t": [6, 7, 16], "c": [1, 1, 1]}).drop([9])
    result = trueup.reconcile(table, sums(t="a b", all="t c"), method=method)
    figures = wide(result)
    assert figures["b"].isna().tolist() == [False, True, False]
    np.testing.assert_allclose(figures["all"], [np.nan, 8, 17])
    assert figures["a"].tolist() == pytest.approx([2, 4 if method == "denton" else 2, 6])
    assert result.table["se"].isna().all()
    assert "no_se" in flags(result)


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_cell_does_not_move(method):
    table = long({"a": [1, 2, 3], "b": [2, 4, 5], "t": [6, 7, 16]}, a=[1, 0, 1])
    assert wide(trueup.reconcile(table, sums(t="a b"), method=method)).iloc[1, 0] == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("benchmarked", ["a b", "t", "a b t"])
@pytest.mark.parametrize("kind", ["flow", "average", "stock"])
def test_benchmarks_are_met_whichever_series_have_them(method, benchmarked, kind):
    a, b = np.random.default_rng(0).uniform(50, 100, (2, 38))
    estimates = pd.concat([frame(a), frame(b, name="b"), frame(a + b, name="t")])
    per = 1 if kind == "flow" else 12
    given = {"a": np.r_[950, 990] / per, "b": np.r_[1000, 970] / per, "t": np.r_[1950, 1960] / per}
    benchmarks = pd.concat(annual(given[name], name=name) for name in benchmarked.split())
    aggregates = sums(t="a b")
    result = wide(
        trueup.reconcile(estimates, aggregates, benchmarks, method=method, benchmark={"kind": kind})
    )
    assert_adds_up(result, aggregates)
    measure = {"flow": "sum", "average": "mean", "stock": "last"}[kind]
    for name in benchmarked.split():
        years = result[name].groupby(result.index.str[:4]).agg(measure)
        np.testing.assert_allclose(years[:2], given[name], rtol=1e-12)


@pytest.mark.parametrize("declared", [np.nan, 0])
def test_totals_that_differ_by_rounding_yield_with_a_remark(declared):
    series, aggregates, _ = cube((3, 3), 24, noise=0)
    rounded = long(
        {name: values.round() for name, values in series.items()},
        12,
        **{name: declared for name in series if name[0] == "m"},
    )
    result = trueup.reconcile(rounded, aggregates, method="raking")
    assert_adds_up(wide(result), aggregates)
    assert {"total_moved", "annual_sums_moved"} <= flags(result)
    np.testing.assert_allclose(wide(result)[[*series]], pd.DataFrame(series), rtol=0, atol=2)


def test_denton_warns_when_nothing_holds_a_level():
    table = long({"a": [100, 101, 102], "b": [100, 100, 100], "t": [200, 202, 204]})
    assert "level_drifted" in flags(trueup.reconcile(table, sums(t="a b"), method="denton"))


@pytest.mark.skipif(not REAL.exists(), reason="the real surveys are not beside the repository")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("survey", ["abs_retail", "us_retail"])
def test_real_surveys_add_up_despite_rounding(survey, method):
    files = [REAL / survey / f"{name}.csv" for name in ("estimates", "aggregates", "benchmarks")]
    estimates, aggregates, *benchmarks = (trueup.read(path) for path in files if path.exists())
    result = trueup.reconcile(estimates, aggregates, *benchmarks, method=method)
    figures = wide(result)
    assert_adds_up(figures, aggregates)
    given = estimates.pivot(index="period", columns="series", values="value")
    assert figures[given.columns].isna().equals(given.isna())
    assert "total_moved" in flags(result)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"year_start": 5}, "quarterly"),
        ({"role": "derived"}, "no use for role"),
        ({"method": "model", "annual_alterability": 1}, "no use for annual_alterability"),
        ({"method": "model", "keep_annual_totals": True}, "keeps only binding benchmarks"),
        ({"method": "model", "series": {"a": {"keep_annual_totals": True}}}, "keeps only binding"),
        ({"lower": 2, "upper": 1}, "above upper"),
        ({"series": {"a": {"year_start": 2}}}, "whole table"),
        ({"series": {"aa": {"lower": 2}}}, "no series called aa"),
        ({"inequalities": [{"terms": {"a": 1}}]}, "limits nothing"),
        ({"inequalities": [{"terms": {"aa": 1}, "upper": 1}]}, "no series called aa"),
        ({"model": {"trend": "level"}}, "fits no model"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        trueup.reconcile(long({"a": 1, "b": 2}), sums(t="a b"), **{"method": "raking", **settings})
