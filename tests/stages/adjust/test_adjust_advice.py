"""A release follows the advice, on simulated totals whose better method is known."""

import numpy as np
import pandas as pd
import pytest

import trueup
from trueup.api.calls import configure
from trueup.studies import aggregation

MODEL = {"trend": "level", "calendar": False, "outliers": False, "periodic": "none"}
PERIODS = [f"{1960 + t // 4}-Q{t % 4 + 1}" for t in range(240)]
SUM = pd.DataFrame({"total": "t", "part": ["a", "b"]})


def parts(unlike=True):
    """One part wanders and the other is noisy, or else both do both alike."""
    rng, season = np.random.default_rng(0), np.resize([6.0, -2, -8, 4], 240)
    walks, noises = rng.normal(size=(2, 240)).cumsum(axis=1), rng.normal(size=(2, 240))
    if unlike:
        return {"a": 200 + season + 1.5 * walks[0], "b": 100 - 2 * season + 2.5 * noises[1]}
    return dict(zip("ab", 200 + season + walks + noises, strict=True))


def table(series):
    wide = pd.DataFrame(series, index=pd.Index(PERIODS, name="period"))
    return wide.reset_index().melt("period", var_name="series")


def release(estimates, aggregates=SUM, model=MODEL, **sections):
    sections.setdefault("adjust", {"totals": "advised"})
    return trueup.release(estimates, aggregates=aggregates, model=model, **sections)


def verdict(made):
    return made.tables["aggregation_advice"].iloc[0]


def is_summed(made):
    return set(made.tables["adjusted"].query("series == 't'")["indirect"])


@pytest.mark.parametrize(("unlike", "method"), [(True, "indirect"), (False, "direct")])
def test_the_release_is_that_of_the_method_advised(unlike, method):
    estimates = table(parts(unlike))
    made = release(estimates, adjust={"series": {"t": {"totals": "advised"}}})
    asked = release(estimates, adjust={"totals": method})
    assert verdict(made)["advice"] == method
    assert asked.tables["aggregation_advice"].empty
    pd.testing.assert_frame_equal(made.published, asked.published)


def test_weights_apply_to_levels_whatever_the_units_and_scale():
    series, logs = parts(), MODEL | {"transform": "log"}
    plain = verdict(release(table(series), model=logs))
    scaled = table({"a": series["a"] * 1e6, "b": series["b"] / 50})
    weighted = verdict(release(scaled, SUM.assign(weight=[1e-6, 50]), logs))
    assert plain["advice"] == weighted["advice"] == "indirect"
    assert weighted["ratio"] == pytest.approx(plain["ratio"], rel=1e-4)


def test_the_breakdown_that_tells_most_is_the_one_summed():
    series = parts()
    total, share = series["a"] + series["b"], np.random.default_rng(1).normal(0.5, 0.001, 240)
    estimates = table(series | {"c": total * share, "d": total * (1 - share)})
    two = pd.DataFrame({"total": "t", "part": [*"abcd"], "by": ["y", "y", "x", "x"]})
    made = release(estimates, two)
    assert made.tables["aggregation_advice"]["advice"].tolist() == ["other", "indirect"]
    wide = made.tables["adjusted"].pivot(index="period", columns="series", values="value")
    np.testing.assert_allclose(wide["t"], wide["a"] + wide["b"])


def test_blank_cells_are_no_evidence():
    series = parts()
    series["t"] = series["a"] + series["b"]
    whole = verdict(release(table(series)))
    series["b"][100:110] = np.nan
    assert verdict(release(table(series)))["periods"] == whole["periods"] - 10


def test_a_short_total_is_adjusted_directly_and_told_why():
    made = release(table(parts()).query("period < '1967'"))
    assert is_summed(made) == {False}
    assert "24 are needed" in verdict(made)["reason"]


@pytest.mark.parametrize(("review", "summed"), [(1, False), (4, True)])
def test_a_choice_stands_until_the_review(review, summed):
    policy = {"models": "re-estimate", "review": review}
    before = release(table(parts(False)).query("period < '2019-Q4'"), revision=policy)
    after = release(table(parts()), revision=policy, previous=before)
    assert is_summed(before) == {False}
    assert is_summed(after) == {summed}
    assert verdict(after)["kept"] != summed


def test_the_study_gives_the_releases_advice_and_the_joint_evidence():
    estimates = table(parts())
    settings, workers = configure(1, model=MODEL)
    made = release(estimates)
    study = aggregation.judge(made.tables, settings, workers)
    assert study.summary["separate"].item() == verdict(made)["ratio"]
    assert "t: sum its adjusted parts." in study.legend
    assert study.summary["derive"].item() == "t"
    assert study.tables["findings"]["command"].tolist() == [
        """trueup try . --set 'adjust.series.t.totals="indirect"'"""
    ]
    methods = study.tables["methods"].set_index("method")
    # A random walk's 1.5 squared and white noise's 2.5 squared.
    assert methods["true_variance"]["separate"] == pytest.approx(8.5, rel=0.2)
    assert methods["true_variance"].idxmax() == "direct"
    assert 1 < methods["adjusted_variance"]["direct"] / methods["true_variance"]["direct"] < 1.03
