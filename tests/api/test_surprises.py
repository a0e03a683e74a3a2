"""Slips are found, ranked and put right."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import wide
from simulated import annual, frame, survey

import trueup

ESTIMATES, BENCHMARKS, _ = survey(0, count=5, length=60, cv=0.02, late=1)
NAMES, LAST = sorted(set(ESTIMATES["series"])), "2009-12"
PARTS = pd.DataFrame({"total": "all", "part": NAMES})


def changed(factor, names=("s01",), period=LAST, table=ESTIMATES):
    hit = table["series"].isin(names) & (table["period"] == period)
    return table.assign(value=table["value"].mask(hit, factor * table["value"]))


def with_total(table):
    values, se = wide(table), wide(table, "se")
    return pd.concat([table, frame(values.sum(axis=1).array, np.linalg.norm(se, axis=1), "all")])


def release(estimates=ESTIMATES, benchmarks=BENCHMARKS, **others):
    return trueup.release(estimates, benchmarks, PARTS, model={"error_ar": [0.6]}, **others)


def listed(period=LAST, series="s01", reason="A slip", **columns):
    return pd.DataFrame([{"series": series, "period": period, "reason": reason, **columns}])


@cache
def sound(until=LAST):
    return release(ESTIMATES[ESTIMATES["period"] <= until])


def test_sound_figures_give_no_surprise_and_lie_about_their_forecasts():
    made = release(previous=sound("2009-11"))
    assert made.surprises.empty
    scores = made.tables["expectations"].eval("(value - expected) / se").dropna()
    assert len(scores) == 5
    assert 0.3 < np.sqrt((scores**2).mean()) < 2


@pytest.mark.parametrize(
    ("factor", "cause"), [(100, "100 times too large"), (-1, "sign"), (12, "a year's"), (1.6, "")]
)
def test_a_slip_is_the_one_grave_surprise_and_its_cause_is_named(factor, cause):
    made = release(with_total(changed(factor)))
    (found,) = made.surprises.query("grave").to_dict("records")
    assert (found["rank"], found["series"], found["period"]) == (1, "s01", LAST)
    assert cause in found["message"]
    latest = wide(ESTIMATES).iloc[-1]
    assert found["effect"] == pytest.approx(
        abs(factor - 1) * latest["s01"] / latest.sum(), rel=0.35
    )
    assert "surprise" in made.published.set_index(["series", "period"])["flags"]["s01", LAST]


def test_a_slip_that_breaks_a_supplied_total_is_laid_to_the_part():
    found = release(changed(1.12, table=with_total(ESTIMATES))).surprises.iloc[0]
    assert found["series"] == "s01"
    assert "no longer the sum" in found["message"]


def test_a_shock_that_every_part_shares_is_one_item():
    found = release(changed(0.75, NAMES)).surprises
    assert found[["series", "kind", "grave"]].to_numpy().tolist() == [["all", "shared_shock", True]]


def test_a_changed_old_figure_is_found_without_a_revision_policy_and_moves_no_flag():
    given = changed(1.6, period="2009-03")
    made = release(given, previous=sound("2009-11"), revision={"models": "identify"})
    alone = release(given)
    assert made.surprises.iloc[0][["series", "period", "kind"]].tolist() == [
        "s01",
        "2009-03",
        "changed_figure",
    ]
    assert "revised_change" in set(made.surprises.query("series == 'all'")["kind"])
    pd.testing.assert_frame_equal(made.published, alone.published)


@pytest.mark.parametrize(("factor", "cause"), [(1 / 12, "benchmark.kind"), (100, "units")])
def test_benchmarks_of_another_kind_or_unit_are_named_until_accepted(factor, cause):
    given = BENCHMARKS.copy()
    given.loc[given["series"] == "s02", ["value", "se"]] *= factor
    (found,) = release(benchmarks=given).surprises.to_dict("records")
    assert (found["series"], found["grave"]) == ("s02", True)
    assert cause in found["message"]
    made = release(benchmarks=given, corrections=listed("2005", "s02", factor=1))
    assert made.surprises["accepted"].all()
    assert "surprise" not in set(made.remarks["flag"])


def test_the_second_of_two_benchmarks_is_judged_against_the_first():
    own = ESTIMATES[ESTIMATES["series"] == "s00"]
    sums = own["value"].to_numpy()[:24].reshape(2, 12).sum(axis=1) * [1, 1.4]
    found = trueup.release(own, annual(sums, name="s00")).surprises
    assert found[["period", "kind"]].to_numpy().tolist() == [["2006", "benchmark"]]


@pytest.mark.parametrize("supplied", [False, True])
@pytest.mark.parametrize("by_factor", [False, True])
def test_a_corrected_slip_gives_the_sound_release_and_keeps_the_original(by_factor, supplied):
    true = wide(ESTIMATES).loc[LAST, "s01"]
    fix = listed(factor=0.01) if by_factor else listed(value=true, by="An analyst")
    made = release(with_total(changed(100)) if supplied else changed(100), corrections=fix)
    figures = ["estimate", "se", "seasonally_adjusted"]
    assert_allclose(made.published[figures[:2]], sound().published[figures[:2]], rtol=1e-3)
    assert made.surprises.empty
    kept = made.tables["corrections"].set_index("series")
    assert kept["original"]["s01"] == pytest.approx(100 * true)
    flagged = made.published[made.published["flags"].str.contains("corrected")]
    assert list(flagged["series"]) == ["all"] * supplied + ["s01"]


@pytest.mark.parametrize("name", ["s01", "all"])
def test_a_corrected_adjusted_figure_stands_and_totals_still_add_up(name):
    before = wide(sound().published, "seasonally_adjusted")
    made = release(corrections=listed(series=name, factor=1.02, applies="adjusted"))
    after = wide(made.published, "seasonally_adjusted")
    assert after.loc[LAST, name] == pytest.approx(1.02 * before.loc[LAST, name])
    assert_allclose(after[NAMES].sum(axis=1), after["all"])
    assert_allclose(after[:-1], before[:-1])
    assert_allclose(made.published["estimate"], sound().published["estimate"])


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        (listed(value=1, reason=" "), "no reason"),
        (listed(), "either a value or a factor"),
        (listed(value=1, factor=2), "either a value or a factor"),
        (listed(value=1, applies="trend"), "neither estimate nor adjusted"),
        (listed(series="s1", value=1), "no series called s1"),
        (listed("2010-01", value=1), "no period 2010-01"),
        (listed("2009", value=1), "no period 2009"),
        (listed(series="all", value=1), "no estimates of its own"),
        (pd.concat([listed(value=1)] * 2), "duplicate"),
    ],
)
def test_a_correction_that_cannot_be_made_is_refused_with_its_row(fix, message):
    with pytest.raises(trueup.InputError, match=f"corrections row .*{message}"):
        release(corrections=fix)


def test_a_blank_cell_is_in_no_surprise_or_expectation():
    made = release(changed(np.nan, table=changed(1.6, ["s02"])), previous=sound("2009-11"))
    assert list(made.surprises["series"]) == ["s02"]
    assert "s01" not in set(made.tables["expectations"]["series"])


def test_a_headlines_own_large_change_is_a_surprise_until_it_is_published():
    rng = np.random.default_rng(0)
    values = 100 * np.exp(rng.normal(0, 0.02, (3, 72)))
    values[:, -2] *= 1.35
    months = pd.period_range("2015-01", periods=72, freq="M").astype(str)
    estimates = pd.DataFrame(values.T, months, [*"abc"]).rename_axis("period").reset_index()
    estimates = estimates.melt("period", var_name="series")
    total = pd.DataFrame({"total": "t", "part": [*"abc"]})

    def found(**given):
        surprises = trueup.release(estimates, None, total, **given).surprises
        return surprises[surprises["kind"] == "headline"].set_index("period")["grave"].to_dict()

    assert found() == {"2020-11": True, "2020-12": True}
    earlier = trueup.release(estimates[estimates["period"] < "2020-12"], None, total)
    assert "2020-11" not in found(previous=earlier)
    calm = trueup.release(estimates[estimates["period"] < "2020-11"], None, total)
    assert "headline" not in set(calm.surprises["kind"])
