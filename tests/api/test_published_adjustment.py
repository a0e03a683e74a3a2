"""The adjusted series and trends as they are published, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import adjusted, counted, plain, table
from simulated import frame, log_truth
from systems import wide

import trueup
from trueup.core.post_adjustment.trend import henderson

MONTH, PARTS = np.arange(144) % 12, pd.DataFrame({"total": "t", "part": ["a", "b"]})


def released(**series):
    estimates = pd.concat([table(values, name) for name, values in series.items()])
    return trueup.release(estimates, None, PARTS if len(series) > 1 else None)


def test_a_calm_part_does_not_take_on_the_december_of_a_neighbour_that_shrinks():
    calm, seasonal = 3 * plain(0), plain(1) * (1 + 0.7 * (MONTH == 11))
    seasonal[-27:] *= 0.6
    made = released(a=calm, b=seasonal)
    published = wide(made.published, "seasonally_adjusted")
    moved = np.log(published["a"] / wide(made.tables["adjusted"])["a"]).diff()
    assert moved.abs().max() < 0.005
    np.testing.assert_allclose(published["t"], published["a"] + published["b"])


def test_the_calendar_adjusted_series_add_up():
    days = counted(pd.bdate_range("2008", "2019-12-31"))
    made = released(a=plain(0) * np.exp(0.03 * (days - days.mean())), b=plain(1))
    without = wide(made.tables["calendar_adjusted"])
    np.testing.assert_allclose(without["t"], without["a"] + without["b"])
    assert np.diff(np.log(without["a"] / plain(0)).to_numpy()[::12]).std() < 0.005


def test_hendersons_weights_are_the_published_ones():
    half = [-0.01935, -0.02786, 0, 0.06549, 0.14736, 0.21434]
    np.testing.assert_allclose(henderson(13), [*half, 0.24006, *half[::-1]], atol=5e-6)
    np.testing.assert_allclose(henderson(5), [-0.073, 0.294, 0.559, 0.294, -0.073], atol=5e-4)


def test_the_trend_follows_two_lockdowns_and_does_not_foresee_them():
    falls = [30, 70, 45, 20, 15, 20, 18, 12, 6, 3, 3, 3, 0, 0, 0, 8, 24, 30, 26, 16, 8, 8, 10, 5]
    values = plain()
    values[110:134] *= np.exp(-np.array(falls) / 100)
    published = released(a=values).published
    gaps = np.log(published["trend"] / published["seasonally_adjusted"])
    assert abs(gaps[110:134].mean()) < 0.01
    assert gaps[104:110].abs().max() < 0.02


@pytest.mark.parametrize("months", [[100], [100, 102], [0]])
def test_single_odd_months_stay_out_of_the_trend(months):
    values = plain()
    values[months] *= 1.3
    trends = [released(a=it).published["trend"] for it in (values, plain())]
    np.testing.assert_allclose(*trends, rtol=0.01)


def test_by_default_the_next_month_keeps_each_models_form():
    first = trueup.release(table(plain()[:135]))
    later = trueup.release(table(plain()[:136]), previous=first)
    assert later.tables["adjustment_models"]["policy"].item() == "re-estimated"


def test_the_figures_do_not_jump_where_levels_overtake_logs():
    rng, trend = np.random.default_rng(0), np.linspace(500, 1000, 144)
    pattern = np.sin(np.pi * MONTH / 6) / 8 + rng.normal(0, 0.01, 144)

    def adjusted_at(power):
        made = adjusted(trend + 750 * pattern * (trend / 750) ** power)
        return made.adjustment_models["transform"].item(), np.log(made.table["value"])

    levels, logs = 0.0, 1.0
    for _ in range(10):
        middle = (levels + logs) / 2
        levels, logs = (middle, logs) if adjusted_at(middle)[0] == "none" else (levels, middle)
    (first, before), (second, after) = adjusted_at(levels), adjusted_at(logs)
    assert (first, second) == ("none", "log")
    assert before.to_numpy() == pytest.approx(after.to_numpy(), abs=0.002)


def test_gaps_are_shared_by_the_variances_of_the_seasonals():
    made = released(a=2 * plain(0), b=plain(1, noise=0.03))
    before, after = (wide(made.tables[it]) for it in ("adjusted", "post_adjusted"))
    variances = (wide(made.tables["factors"], "se").loc[before.index] * before) ** 2
    gaps = before["t"] - before["a"] - before["b"]
    usual = gaps**2 < 4 * variances.sum(axis=1)
    assert usual.mean() > 0.8
    # The parts' sum and the total differ a little, so the top's variance is divided by about 1.
    expected = gaps * variances["b"] / variances.sum(axis=1)
    np.testing.assert_allclose((after - before)["b"][usual], expected[usual], rtol=0.02)


def test_a_constant_part_takes_none_of_the_gap():
    estimates = pd.concat(map(table, (plain(0), plain(1), np.full(144, 900.0)), "abc"))
    made = trueup.release(estimates, None, pd.DataFrame({"total": "t", "part": [*"abc"]}))
    np.testing.assert_allclose(wide(made.published, "seasonally_adjusted")["c"], 900, rtol=1e-4)


@pytest.mark.parametrize("quarters", [[20, 22], [28]])
def test_a_quarterly_outlier_is_not_taken_for_a_calendar_effect(quarters):
    values = np.exp(log_truth(np.random.default_rng(0), 40, 4))
    shocks = 1 + 0.5 * np.isin(np.arange(40), quarters)
    calm, shaken = (trueup.adjust(frame(it, frequency=4)).table for it in (values, values * shocks))
    np.testing.assert_allclose(shaken["value"], calm["value"] * shocks, rtol=0.02)


def test_a_kept_model_finds_an_outlier_in_corrected_history():
    first, values = trueup.release(table(plain()[:135])), plain()[:136]
    values[50] *= 2
    tables = trueup.release(table(values), previous=first).tables
    assert tables["adjustment_models"]["policy"].item() == "re-estimated"
    assert "2012-03" in set(tables["adjustment_regression_effects"]["period"])


def test_the_adjusted_errors_of_a_model_of_levels_do_not_depend_on_the_unit():
    usual, tiny = (
        trueup.adjust(table(unit * plain(), se=unit * 5.0), model={"transform": "none"}).table["se"]
        / unit
        for unit in (1.0, 1e-9)
    )
    np.testing.assert_allclose(tiny, usual, rtol=1e-5)
