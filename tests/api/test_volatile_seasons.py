"""Periodic variances, against simulated truths and an independent fit of Tripodis's models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trueup

DATA = Path(__file__).parents[3] / "shared/data/seasonal"
PLAIN = {"transform": "none", "calendar": False, "outliers": False}


def real(name):
    if not DATA.exists():
        pytest.skip("the seasonal series are not beside the project")
    table = pd.read_csv(next(DATA.glob(f"{name}*.csv")))
    return table[table["period"] < "2020"].assign(series=name)


def simulated(seed, months=180, irregular=1.0, seasonal=1.0, level=1.0, season=8):
    """Return a series from April on, and the same without its seasonal."""
    rng, t = np.random.default_rng(seed), np.arange(months) + 3
    own = t % 12 == season - 1
    d = 0.02 * np.where(np.arange(12) == season - 1, seasonal, 1.0)
    shocks = rng.normal(size=(months, 12)) * np.sqrt(d)
    shocks -= shocks.sum(axis=1, keepdims=True) * d / d.sum()
    pattern = 8 * np.sin(np.arange(12) * np.pi / 6) + shocks.cumsum(axis=0)
    adjusted = 200 + (rng.normal(0, 0.5, months) * np.where(own, level**0.5, 1)).cumsum()
    adjusted += rng.normal(size=months) * np.where(own, irregular**0.5, 1)
    periods = (np.datetime64("2005-01") + t).astype(str)
    values = adjusted + pattern[t - 3, t % 12]
    return pd.DataFrame({"series": f"s{seed:03}", "period": periods, "value": values}), adjusted


def several(count, **design):
    return pd.concat(simulated(seed, **design)[0] for seed in range(count))


@pytest.mark.parametrize(
    ("name", "season", "trend", "ratios", "choice"),
    [
        ("italy", 8, "linear", (32.25, 44.40), "seasonal"),
        ("france", 8, "linear", (0.00, 6.68), "seasonal"),
        ("spain", 8, "linear", (1.25, 34.54), "seasonal"),
        ("whiterocks", 6, "level", (34.69, 0.00), "irregular"),
    ],
)
def test_real_series_have_the_known_likelihood_ratios(name, season, trend, ratios, choice):
    settings = PLAIN | {"transform": "log", "trend": trend, "seasonal": "harrison-stevens"}
    fitted = trueup.fit(real(name), volatile_seasons=[season], **settings)
    assert fitted.periodic_tests["statistic"].tolist() == pytest.approx(ratios, abs=0.05)
    assert fitted.models["periodic"].item() == choice
    null = trueup.fit(real(name), periodic="none", **settings).models["loglikelihood"].item()
    gain = fitted.models["loglikelihood"].item() - null
    assert 2 * gain == pytest.approx(max(ratios), abs=0.5)


@pytest.mark.parametrize("name", ["italy", "spain"])
def test_default_settings_find_august(name):
    assert trueup.fit(real(name)).models["volatile_seasons"].item() == "8"


def test_few_series_without_a_volatile_season_are_given_one():
    assert (trueup.fit(several(200, months=120)).models["periodic"] != "none").mean() <= 0.08


def test_the_outlier_search_leaves_a_volatile_season_whole():
    estimates = several(10, irregular=100)
    eaten, models = (trueup.fit(estimates, periodic=it).models for it in ("none", "auto"))
    assert eaten["outliers"].sum() > 30
    assert models["outliers"].sum() <= 2
    assert set(models["volatile_seasons"]) == {"8"}


def test_one_shock_is_an_outlier_and_not_a_volatile_season():
    estimates = several(10, months=96)
    estimates.loc[estimates["period"] == "2009-04", "value"] -= 25
    models = trueup.fit(estimates).models
    assert (models["outliers"] >= 1).all()
    assert (models["volatile_seasons"] == "4").sum() <= 1


@pytest.mark.parametrize("variance", ["irregular", "level"])
def test_a_named_variance_is_recovered_in_its_season(variance):
    fitted = trueup.fit(several(6, months=360, **{variance: 30}), periodic=variance, **PLAIN)
    assert set(fitted.models["volatile_seasons"]) == {"8"}
    found = fitted.season_variances.groupby("season")["value"].mean()
    usual = {"irregular": 1.0, "level": 0.25}[variance]
    assert found[[7, 8]].tolist() == pytest.approx([usual, 30 * usual], rel=0.3)


def test_the_periodic_seasonal_is_one_model_in_either_form():
    estimates, settings = simulated(1, 300, seasonal=1e3)[0], PLAIN | {"periodic": "seasonal"}
    one, two = (
        trueup.fit(estimates, seasonal=form, **settings)
        for form in ("trigonometric", "harrison-stevens")
    )
    assert one.models["volatile_seasons"].item() == "8"
    for table, column in (("components", "seasonal"), ("season_variances", "value")):
        first, second = (getattr(it, table)[column].to_numpy() for it in (one, two))
        assert first == pytest.approx(second, rel=5e-3, abs=5e-3)


def test_the_search_finds_a_set_of_seasons():
    estimates = simulated(0, 360, irregular=30)[0]
    december = estimates["period"].str.endswith("12")
    estimates.loc[december, "value"] += np.random.default_rng(0).normal(0, 5, december.sum())
    settings = {"periodic": "irregular", "volatile_seasons": "search", **PLAIN}
    assert {"8", "12"} <= set(
        trueup.fit(estimates, **settings).models["volatile_seasons"][0].split()
    )


@pytest.mark.parametrize("seasonal", ["dummy", "harrison-stevens", "trigonometric"])
def test_every_variance_may_depend_on_every_season(seasonal):
    estimates = simulated(0, 160)[0]
    estimates["period"] = [f"{1980 + t // 4}-Q{t % 4 + 1}" for t in range(160)]
    settings = PLAIN | {"seasonal": seasonal, "volatile_seasons": "all"}
    full = trueup.fit(estimates, periodic=["irregular", "level", "seasonal"], **settings)
    assert len(json.loads(full.models["periodic_variances"].item())) == 12
    plain = trueup.fit(estimates, periodic="none", seasonal=seasonal, **PLAIN)
    assert full.models["loglikelihood"].item() > plain.models["loglikelihood"].item()
    assert full.forecasts["value"].notna().all()


def test_standard_errors_follow_the_season_and_cover_it():
    estimates, rng = several(20, irregular=40), np.random.default_rng(0)
    truth = estimates["value"].to_numpy()
    survey = estimates.assign(value=truth + rng.normal(0, 3, len(truth)), se=3.0)
    august = survey["period"].str.endswith("08").to_numpy()
    covered = {}
    for periodic in ("none", "auto"):
        table = trueup.fit(survey, periodic=periodic, error_ar=[], **PLAIN).table
        covered[periodic] = (np.abs(table["value"] - truth) < 1.96 * table["se"])[august].mean()
    assert covered["none"] < 0.75
    assert covered["auto"] > 0.88


def test_seasonal_adjustment_is_better_for_knowing_the_season():
    estimates = several(10, irregular=100)
    truth = np.concatenate([simulated(seed, irregular=100)[1] for seed in range(10)])
    errors = {
        how: trueup.adjust(estimates, model=PLAIN | {"periodic": how}).table["value"] - truth
        for how in ("none", "auto")
    }
    assert errors["auto"].std() < errors["none"].std()


def test_the_choice_does_not_depend_on_units():
    estimates = several(4, irregular=30)
    one, two = (
        trueup.fit(estimates.assign(value=estimates["value"] * unit), transform="none")
        for unit in (1e-7, 1e9)
    )
    assert one.periodic_tests["statistic"].to_numpy() == pytest.approx(
        two.periodic_tests["statistic"].to_numpy(), abs=0.01
    )


def test_a_frozen_model_keeps_its_season():
    estimates = simulated(0, 172, irregular=100)[0]
    policy = {"revision": {"models": "freeze"}, "model": PLAIN}
    first = trueup.release(estimates[:-1], **policy)
    then, now = (
        it.tables["models"].iloc[0]
        for it in (first, trueup.release(estimates, previous=first, **policy))
    )
    assert (now["policy"], now["volatile_seasons"]) == ("frozen", "8")
    assert now["periodic_variances"] == then["periodic_variances"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periodic": "seasonal", "seasonal": "none"}, "no such variance"),
        ({"periodic": "none", "volatile_seasons": [8]}, "Remove one"),
        ({"periodic": "seasonal", "harmonics": [1]}, "every harmonic"),
    ],
)
def test_contradictory_settings_are_refused(settings, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.fit(simulated(0)[0], **settings)
