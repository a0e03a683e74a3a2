"""The weightings against the dense formulas of Stuckey, Zhang and McLaren (2004)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from stage_runs import run_stage
from systems import aggregates, constraints, flags, truths, two_way, wide, worst_gap

import trueup
from trueup.core.post_adjustment.weightings import WEIGHTINGS
from trueup.periods import format_period
from trueup.settings import Settings

TABLE = two_way(2, 3)
RETAIL = Path(__file__).parents[4] / "shared/data/real/abs_retail"


def long(values):
    periods = [format_period(8000 + t, 4) for t in range(len(values))]
    return values.assign(period=periods).melt("period", var_name="series").assign(se=np.nan)


def system(breakdowns=TABLE):
    """Return raw series that add up, their adjusted series and their trends."""
    rng = np.random.default_rng(0)
    raw = pd.DataFrame(truths(breakdowns, rng))
    spread = rng.uniform(0.01, 0.04, (2, raw.shape[1]))
    adjusted = raw * rng.lognormal(0, spread[0], raw.shape)
    return raw, adjusted, adjusted * rng.lognormal(0, spread[1], raw.shape)


def run(raw, adjusted, trend, breakdowns=TABLE, /, adjust=None, marks=None, **settings):
    table = long(adjusted).assign(trend=long(trend)["value"], **(marks or {}))
    tables = {"adjusted": table, "reconciled": long(raw), "aggregates": aggregates(breakdowns)}
    chosen = Settings.parse({"post_adjust": settings, "adjust": adjust or {}})
    return run_stage("post_adjusted", tables, chosen)


def volatility(raw, adjusted, trend):
    seasonal = (raw / adjusted).pct_change(4).abs().mean()
    return seasonal * np.sqrt(((adjusted / trend - 1) ** 2).mean())


def dense(adjusted, variances, movement, spans=None):
    """Minimise 3.1 over the null space of the constraints, with `all` held."""
    length, size = adjusted.shape
    matrix = np.kron(constraints(TABLE, list(adjusted)), np.eye(length))
    old = adjusted.to_numpy().T.ravel()
    gaps = -matrix @ old
    for extra in (np.eye(size)[adjusted.columns == "all"], np.eye(length)), (np.eye(size), spans):
        if extra[1] is not None:
            matrix = np.vstack([matrix, np.kron(*extra)])
    gaps = np.append(gaps, np.zeros(len(matrix) - len(gaps)))
    differences = (np.eye(length) - np.eye(length, k=-1))[int(movement < 1) :]
    penalty = movement * differences.T @ differences + (1 - movement) * np.eye(length)
    roots = variances.to_numpy().T.ravel() ** -0.5
    form = np.kron(np.eye(size), penalty) * np.outer(roots, roots)
    start, free = np.linalg.lstsq(matrix, gaps, rcond=1e-12)[0], null_space(matrix)
    change = start - free @ np.linalg.solve(free.T @ form @ free, free.T @ form @ start)
    return (old + change).reshape(size, length).T


@pytest.mark.parametrize("movement", [0, 0.9, 1])
@pytest.mark.parametrize("method", WEIGHTINGS)
def test_each_weighting_minimises_its_own_quadratic_form(method, movement):
    raw, adjusted, trend = system()
    noise = volatility(raw, adjusted, trend) + 0 * adjusted
    shares = [it.div(it.drop(columns="all").sum(axis=1), axis=0) for it in (noise, adjusted**2)]
    variances = {
        "precision": adjusted**2,  # No model gives these figures' factors an error.
        "proportional": adjusted**2,
        "proration": adjusted,
        "equal": adjusted**0,
        "volatility": noise,
        "volatility-proration": noise * adjusted,
        "volatility-proportional": noise * adjusted**2,
        "mixed": 0.2 * shares[0] + 0.8 * shares[1],
    }[method]
    found = wide(run(raw, adjusted, trend, method=method, movement=movement)["post_adjusted"])
    np.testing.assert_allclose(found[list(raw)], dense(adjusted, variances, movement), rtol=1e-9)
    assert worst_gap(TABLE, found) < 1e-13
    same = wide(run(raw, raw, raw, method=method, movement=movement)["post_adjusted"])
    assert same[list(raw)].to_numpy().tolist() == raw.to_numpy().tolist()


@pytest.mark.parametrize("unit", [1e-7, 1e9])
@pytest.mark.parametrize("method", ["equal", "mixed", "volatility-proration"])
def test_no_weighting_depends_on_units(method, unit):
    found, expected = (
        run(*(scale * each for each in system()), method=method, movement=0.99)
        for scale in (unit, 1)
    )
    for table, scale in ("post_adjusted", unit), ("post_adjustment_quality", 1):
        np.testing.assert_allclose(found[table]["value"] / scale, expected[table]["value"], 1e-7)


def test_proration_scales_every_part_alike_and_the_measures_are_the_papers():
    parts = {"t": ["a", "b", "c"]}
    raw, adjusted, trend = system(parts)
    prorated = adjusted.mul(adjusted["t"] / adjusted[parts["t"]].sum(axis=1), axis=0)
    prorated["t"] = adjusted["t"]
    found = wide(run(raw, adjusted, trend, parts, method="proration")["post_adjusted"])
    np.testing.assert_allclose(found[list(raw)], prorated, rtol=1e-13)

    def six(after):
        w, weights = after / adjusted, volatility(raw, adjusted, trend)
        terms = w - 1, w.diff(), after.pct_change() - adjusted.pct_change()
        return np.array([((it**2).sum() / by).sum() for it in terms for by in (1, weights)])

    made = run(raw, adjusted, trend, parts)
    after = wide(made["post_adjusted"]).reset_index(drop=True)
    quality = made["post_adjustment_quality"]
    np.testing.assert_allclose(quality["value"], six(after))
    np.testing.assert_allclose(quality["relative"], six(after) / six(prorated))


def test_a_reversed_movement_is_listed_and_missing_originals_are_flagged():
    table = long(pd.DataFrame({"a": [50.0, 51], "b": [50.0, 60], "t": [100.0, 105]}))
    structure = pd.DataFrame({"total": "t", "part": ["a", "b"]})
    listed = trueup.post_adjust(table, structure, method="equal").reversed_movements
    assert listed.to_numpy().tolist() == [["a", "2000-Q2", 1, pytest.approx(-2)]]
    raw, adjusted, _ = system({"t": ["a", "b"]})
    for original, expected in (None, True), (long(raw), False):
        result = trueup.post_adjust(long(adjusted), structure, original=original, method="mixed")
        assert ("volatility_assumed" in set(result.remarks["flag"])) == expected


@pytest.mark.parametrize("movement", [0, 0.9])
@pytest.mark.parametrize("start", [1, 3])
def test_forced_years_keep_their_sums(start, movement):
    raw, adjusted, trend = system()
    spans = np.array([np.arange(12) - t for t in range(start - 1, 9, 4)])
    spans = 1.0 * ((spans >= 0) & (spans < 4))
    adjusted += spans.T @ spans @ (raw - adjusted).to_numpy() / 4
    options = {"adjust": {"year_start": start}, "marks": {"forced": True}, "movement": movement}
    found = wide(run(raw, adjusted, trend, **options)["post_adjusted"])[list(raw)]
    np.testing.assert_allclose(spans @ found, spans @ raw, rtol=1e-12)
    np.testing.assert_allclose(found, dense(adjusted, adjusted**2, movement, spans), rtol=1e-9)


def test_forced_years_that_disagree_are_refused():
    with pytest.raises(trueup.InputError, match="forced annual totals disagree"):
        run(*system(), marks={"forced": True})


def test_an_indirect_total_follows_its_parts_and_is_never_held():
    nested = {"s": ["a", "b"], "t": ["s", "c"]}
    values = pd.DataFrame({"a": [30.0], "b": [40.0], "c": [50.0], "s": [70.0], "t": [125.0]})
    marks = {"indirect": lambda table: table["series"] == "s"}
    found = wide(run(values, values, values, nested, marks=marks)["post_adjusted"])
    np.testing.assert_allclose(found, [[30.9, 41.6, 52.5, 72.5, 125]])
    marks = {"indirect": lambda table: table["series"] == "t"}
    values["s"] = 75.0
    made = run(values, values, values, nested, marks=marks)
    np.testing.assert_allclose(wide(made["post_adjusted"]), [[31.8, 43.2, 50, 75, 125]])
    assert flags(made["post_adjusted_remarks"].query("not warns")) == {("s", "top_total")}


def test_a_shock_that_one_model_puts_in_its_trend_does_not_reach_another_parts_trend():
    values = pd.DataFrame({"a": [100.0, 50], "b": [100.0, 100], "t": [200.0, 150]})
    trend, parts = values.assign(t=200.0), {"t": ["a", "b"]}
    made = run(values, values, trend, parts)
    np.testing.assert_allclose(wide(made["post_adjusted"], "trend"), values)
    direct = run(values, values, trend, parts, trend="direct")
    assert ("b", "trend_moved") in flags(direct["post_adjusted_remarks"])


def test_alpha_is_refused_where_it_would_do_nothing():
    with pytest.raises(trueup.InputError, match="precision has no alpha"):
        run(*system(), alpha=0.5)


@pytest.mark.skipif(not RETAIL.exists(), reason="needs the ABS retail data")
def test_the_ratios_of_table_b13_are_reproduced_on_australias_states():
    table = pd.read_csv(RETAIL / "estimates.csv").query("period < '2005'")
    table = table[table["series"].str.endswith(".TOTAL")].dropna(subset="value")
    states = sorted(set(table["series"]) - {"AUS.TOTAL"})
    adjusted = trueup.adjust(table, threads=1).table
    structure = pd.DataFrame({"total": "AUS.TOTAL", "part": states})
    ratios = [
        trueup.post_adjust(adjusted, structure, method=method)
        .post_adjustment_quality["relative"]
        .iloc[0]
        for method in ("proportional", "equal")
    ]
    assert len(states) == 8
    assert 0.50 < ratios[0] < 0.60
    assert 25 < ratios[1] < 33
