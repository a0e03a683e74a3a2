"""The ways of working a long or a wide table, against working it whole."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import trueup
from trueup.core import stretches
from trueup.core.pooling import conditioning, precisions
from trueup.core.reconciliation import branch, model

PARTS = {"a": "ab", "b": "ab", "c": "cd", "d": "cd", "ab": "all", "cd": "all"}
AGGREGATES = pd.DataFrame({"total": PARTS.values(), "part": PARTS.keys()})
FIGURES = ["estimate", "se", "seasonally_adjusted", "seasonally_adjusted_se"]


def survey(length, step=0.0):
    """Four cells and their two independently surveyed totals, with benchmarks that have errors."""
    rng, names = np.random.default_rng(0), ["a", "b", "c", "d", "ab", "cd"]
    logs = rng.normal(0, 0.01, (4, length)).cumsum(axis=1) + np.resize(
        rng.normal(0, 0.1, 12), length
    )
    logs[:, -1] += step
    true = 100 * np.exp(logs)
    true = np.vstack([true, true[:2].sum(axis=0), true[2:].sum(axis=0)])
    errors = lfilter([0.8], [1, -0.6], rng.normal(size=true.shape))
    months = pd.period_range("1970-01", periods=length, freq="M").astype(str)
    keys = {"series": np.repeat(names, length), "period": np.tile(months, 6)}
    values = {"value": (true * (1 + 0.03 * errors)).ravel(), "se": 0.03 * true.ravel()}
    years = length // 12 - 2
    sums = true[:, : 12 * years].reshape(-1, 12).sum(axis=1)
    spans = {"series": np.repeat(names, years), "period": np.tile(np.arange(years) + 1970, 6)}
    annual = {"value": sums * rng.normal(1, 0.003, len(sums)), "se": 0.003 * sums}
    return pd.DataFrame(keys | values), pd.DataFrame(spans | annual), AGGREGATES


def test_a_long_table_in_stretches_adds_up_and_is_near_the_one_worked_whole(monkeypatch):
    inputs = survey(528)
    made = trueup.release(*inputs)
    monkeypatch.setattr(stretches, "LONG", stretches.LONG._replace(whole=600))
    cut, whole = made.published, trueup.release(*inputs).published
    wide = cut.pivot(index="period", columns="series", values="estimate")
    np.testing.assert_allclose(wide["ab"], wide["a"] + wide["b"], rtol=1e-9)
    sums = cut.groupby(["series", cut["period"].str[:4]])["estimate"].sum()
    agreed = made.tables["agreed_benchmarks"].set_index(["series", "period"])["agreed"]
    np.testing.assert_allclose(sums[agreed.index], agreed, rtol=1e-9)
    gaps = (cut["estimate"] - whole["estimate"]) / whole["se"]
    assert 0 < gaps.std() < 0.5
    for column in ("se", "seasonally_adjusted_se"):
        assert 0.97 < (cut[column] / whole[column]).median() < 1.15


def test_branches_and_remade_covariances_change_no_figure(monkeypatch):
    whole = trueup.release(*survey(72)).published
    monkeypatch.setattr(model, "SMALLEST_BRANCH", 1)
    for module in (branch, precisions):
        monkeypatch.setattr(module, "ROOM", 0)
    parted = trueup.release(*survey(72)).published
    np.testing.assert_allclose(parted[FIGURES], whole[FIGURES], rtol=1e-8)


@pytest.mark.parametrize("policy", ["re-estimate", "freeze"])
def test_the_shared_model_goes_on_from_the_last_release_and_still_sees_a_shock(policy):
    estimates, *rest = survey(102, step=-0.2)
    first = trueup.release(estimates[estimates["period"] < "1978-06"], *rest)
    following = trueup.release(estimates, *rest, previous=first, revision={"models": policy})
    afresh = trueup.release(estimates, *rest)
    ours, theirs = (it.movements.query("series == 'all'").iloc[-1] for it in (following, afresh))
    assert ours["change"] == pytest.approx(theirs["change"], abs=0.5 * theirs["change_se"])
    assert ours["change_se"] == pytest.approx(theirs["change_se"], rel=0.2)
    then, now = (it.tables["shared_variances"]["variance"] for it in (first, following))
    assert np.allclose(now, then, rtol=1e-9, atol=0) == (policy == "freeze")


def two_way(length):
    """A 2 x 3 table with surveyed margins, a pandemic, a late start and a gap."""
    rng, cells = np.random.default_rng(0), [f"{row}{column}" for row in "ab" for column in "xyz"]
    logs = rng.normal(0, 0.01, (6, length)).cumsum(axis=1)
    logs += np.tile(rng.normal(0, 0.1, (6, 12)), length // 12)
    logs[:, 94:97] -= rng.uniform(0.2, 0.5, (6, 1))
    true = dict(zip(cells, 10 ** rng.uniform(2, 3, (6, 1)) * np.exp(logs), strict=True))
    links = [(total, cell) for cell in cells for total in cell]
    true |= {total: sum(true[it] for it in cells if total in it) for total in "abxyz"}
    months = pd.period_range("1970-01", periods=length, freq="M").astype(str)
    values = np.array([*true.values()])
    errors = lfilter([0.6], [1, -0.8], rng.normal(size=values.shape))
    noisy = values * (1 + 0.03 * errors)
    noisy[0, :30] = noisy[4, 105:111] = np.nan
    keys = {"series": np.repeat([*true], length), "period": np.tile(months, len(true))}
    estimates = pd.DataFrame(keys | {"value": noisy.ravel(), "se": 0.03 * noisy.ravel()})
    return estimates.dropna(), None, pd.DataFrame(links, columns=["total", "part"])


def test_a_crossed_table_in_short_stretches_has_nearly_the_figures_of_one_worked_whole(monkeypatch):
    whole = trueup.release(*two_way(168)).tables["reconciled"]
    monkeypatch.setattr(conditioning, "CROSSED", 0)
    cut = trueup.release(*two_way(168)).tables["reconciled"]
    assert ((cut["value"] - whole["value"]).abs() / whole["se"]).max() <= 0.03
    for column in ("se", "change_se", "annual_change_se"):
        assert (cut[column] / whole[column] - 1).abs().max() <= 0.03
