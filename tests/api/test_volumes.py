"""Volumes and indices near zero and across gaps, against national accounts' formulas."""

import numpy as np
import pandas as pd
import pytest
from simulated import frame, log_truth
from systems import wide

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.derivations import reference_kept, volumes_follow_prices
from trueup.settings import Settings

T, DERIVE = np.arange(32), {"reference": "2007", "contributions": True}
A, B, C = (np.exp(log_truth(np.random.default_rng(seed), 32, 4)) for seed in range(3))
STOCKS = np.concatenate([np.random.default_rng(3).normal(0, 9, 8), [12, -7, 3, -8.1] * 6])


def quarterly(**series):
    return pd.concat([frame(it, None, name, 4) for name, it in series.items()], ignore_index=True)


def total_of(**weights):
    return pd.DataFrame({"total": "t", "part": [*weights], "weight": [*weights.values()]})


def passes(made, tables=None):
    suite = [reference_kept(), volumes_follow_prices()]
    settings = Settings.parse({"derive": DERIVE})
    return run_suite("derived", suite, {**made.tables, **(tables or {})}, settings)[0]["passed"]


def assert_contributions_add_up(made):
    sums = (
        made.tables["volume_contributions"].groupby("period")["estimate"].sum(min_count=1).dropna()
    )
    assert len(sums) >= 11
    np.testing.assert_allclose(sums, wide(made.volumes, "growth")["t"][sums.index], atol=1e-9)


def test_a_balance_is_the_difference_of_its_parts_volumes():
    prices = quarterly(a=1.01**T, b=0.99**T)
    made = trueup.release(
        quarterly(a=A, b=B), None, total_of(a=1, b=-1), deflators=prices, derive=DERIVE
    )
    volumes = wide(made.volumes, "estimate")
    np.testing.assert_allclose(volumes["t"], volumes["a"] - volumes["b"])
    assert wide(made.volumes, "growth")["t"].isna().all()
    assert {"volume_summed", "no_index"} <= set(made.remarks.query("series == 't'")["flag"])
    assert passes(made).all()
    exploded = made.volumes.assign(estimate=lambda it: it.estimate * (1 + 60 * (it.series == "t")))
    assert not passes(made, {"volumes": exploded}).iloc[1]


def test_stockbuilding_keeps_its_sign_and_its_total_is_still_chained():
    prices = {"a": 1.01**T, "s": 1.03**T}
    made = trueup.release(
        quarterly(a=A, s=STOCKS),
        None,
        total_of(a=1, s=1),
        deflators=quarterly(**prices),
        derive=DERIVE,
    )
    volumes = wide(made.volumes, "estimate")
    real = STOCKS / prices["s"] * prices["s"][8:12].mean()
    np.testing.assert_allclose(volumes["s"], real, rtol=0.01)
    repriced = (A / prices["a"] * prices["a"][8:12].mean() + real)[12:16]
    np.testing.assert_allclose(volumes["t"][12:16], repriced, rtol=0.002)
    assert "volume_summed" not in set(made.remarks["flag"])
    assert passes(made).all()


@pytest.mark.parametrize("secret", [["2006-Q2"], ["2009-Q2"], [f"2009-Q{it}" for it in "1234"]])
def test_a_totals_chain_goes_on_across_its_parts_secrets(secret):
    estimates = quarterly(a=A, b=B, c=C)
    hidden = estimates["series"].isin(["a", "b"]) & estimates["period"].isin(secret)
    prices = quarterly(a=1 + 0 * T, b=1.004**T, c=1.008**T)
    whole, partial = (
        trueup.release(it, None, total_of(a=1, b=1, c=1), deflators=prices, derive=DERIVE)
        for it in (estimates, estimates.assign(confidential=np.where(hidden, "yes", "")))
    )
    ours, true = (wide(it.volumes, "estimate")["t"] for it in (partial, whole))
    assert list(ours.index[ours.isna()]) == secret
    np.testing.assert_allclose(ours.drop(secret), true.drop(secret), rtol=1e-3)
    assert passes(partial).all()
    assert_contributions_add_up(partial)
    for name in ("repriced_volumes", "implicit_deflators", "volume_contributions"):
        assert wide(partial.tables[name], "estimate")["a"][secret].isna().all()
    years = partial.tables["annual_volumes"].set_index(["series", "period"])
    assert years.loc["a", secret[0][:4]].isna().all()


def test_series_without_an_index_or_a_volume_are_named():
    estimates = quarterly(old=A, young=B).query("series == 'old' or period >= '2007-Q3'")
    made = trueup.release(estimates, deflators=quarterly(old=1.01**T), derive=DERIVE)
    named = made.remarks.query("flag in ('no_index', 'no_volume')")
    assert named["series"].tolist() == ["young", "young"]


def flat(**real):
    """Constant volumes under 10% inflation, and their deflators."""
    prices = 1.1 ** (T / 4)
    current = quarterly(**{name: volume * prices for name, volume in real.items()}).dropna()
    return current, quarterly(**dict.fromkeys(real, prices)), prices[8:12].mean()


@pytest.mark.parametrize("case", ["early secret", "replaced", "new deflator", "dormant", "empty"])
def test_inflation_is_never_counted_as_growth(case):
    b = {"dormant": 300.0 * (T // 4 != 3), "empty": 0.0 * T}.get(case, 300.0 + 0 * T)
    parts, real = total_of(a=1, b=1, c=1), {"a": 100.0 + 0 * T, "b": b, "c": 200.0 + 0 * T}
    if case in ("replaced", "new deflator"):
        real |= {"b": np.where(T < 16, 300, np.nan), "d": np.where(T < 16, np.nan, 300)}
        parts = total_of(a=1, b=1, c=1, d=1).assign(
            **{"from": ["", "", "", "2009-Q1"], "to": ["", "2008-Q4", "", ""]}
        )
    estimates, prices, base = flat(**real)
    if case == "new deflator":
        prices = prices.merge(estimates[["series", "period"]])
    if case == "early secret":
        hidden = estimates["series"].isin(["a", "b"]) & (estimates["period"] < "2010")
        estimates["confidential"] = np.where(hidden, "yes", "")
    made = trueup.release(estimates, None, parts, deflators=prices, derive=DERIVE)
    volumes = wide(made.volumes, "estimate")["t"]
    np.testing.assert_allclose(volumes[-8:], base * (300 + b[-8:]), rtol=0.002)
    assert passes(made).all()
    assert_contributions_add_up(made)


def test_a_total_that_nears_zero_in_last_years_prices_is_a_balance():
    prices = np.where(T < 16, 1.0, 1.6)
    exports = 400 * prices * np.where(T // 4 == 4, 0.7, 1.0)
    made = trueup.release(
        quarterly(x=exports, m=300.0 + 0 * T),
        None,
        total_of(x=1, m=-1),
        deflators=quarterly(x=prices, m=1.0 + 0 * T),
        derive=DERIVE,
    )
    np.testing.assert_allclose(wide(made.volumes, "estimate")["t"][-8:], 100)
    assert passes(made).all()


def test_a_series_contributes_to_a_total_far_above_with_the_product_of_its_weights():
    parts = pd.DataFrame(
        [("t", "c", 3), ("t", "net", 2), ("net", "a", 1), ("net", "b", -0.1)],
        columns=["total", "part", "weight"],
    )
    made = trueup.release(quarterly(a=A, b=B, c=C), None, parts, derive={"contributions_to": ["t"]})
    points = wide(made.tables["contributions"], "estimate")
    total = 3 * C + 2 * A - 0.2 * B
    np.testing.assert_allclose(points["b"], -20 * np.diff(B) / total[:-1])
    np.testing.assert_allclose(points["a"] + points["b"], points["net"])


def two_ways(names, estimates, **more):
    """Release a total of `a` and `b`, and also of `c` and `d`, with `names` for those ways."""
    parts = pd.DataFrame({"total": "t", "part": [*"abcd"], "by": np.repeat(names, 2)})
    return trueup.release(estimates, None, parts, **more)


CROSSED = quarterly(a=A, b=B + C, c=A + B / 2, d=B / 2 + C)


def test_volumes_and_forecasts_do_not_depend_on_the_names_of_breakdowns():
    prices = quarterly(a=1.01**T, b=1.02**T, c=1.0**T, d=0.99**T)
    one, other = (
        two_ways(names, CROSSED, deflators=prices, derive=DERIVE) for names in ([*"xy"], [*"yx"])
    )
    for name, column in (("forecasts", "value"), ("volumes", "estimate")):
        np.testing.assert_allclose(one.tables[name][column], other.tables[name][column])
    assert_contributions_add_up(one)


@pytest.mark.parametrize("names", [[*"xy"], [*"yx"]])
def test_a_total_is_forecast_from_the_breakdown_whose_parts_have_forecasts(names):
    hidden = CROSSED["series"].isin(["a", "b"]) & (CROSSED["period"] == "2012-Q4")
    made = two_ways(names, CROSSED.assign(confidential=np.where(hidden, "yes", "")))
    forecasts = wide(made.tables["forecasts"])
    assert [*forecasts] == ["c", "d", "t"]
    np.testing.assert_allclose(forecasts["t"], forecasts["c"] + forecasts["d"])
