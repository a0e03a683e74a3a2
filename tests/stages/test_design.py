from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from stage_runs import design_errors, run_stage, view

from trueup import InputError
from trueup.api.series import cleaned
from trueup.core.rotation.patterns import Pattern
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.design import mean_covariances

DATA = Path(__file__).parents[3] / "shared/data/rotation"
BIAS = np.array([0.06, 0.01, -0.02, -0.05])


def months(length):
    return pd.period_range("2000-01", periods=length, freq="M").astype(str).to_numpy()


def groups(length=240, level=1000.0):
    """Four groups, each with a 4% AR(1) error of coefficient 0.6, and rotation bias."""
    shocks = np.random.default_rng(0).normal(size=(length + 50, 4))
    waves = np.add.outer(np.arange(length), np.arange(4)) % 4
    errors = 0.04 * lfilter([0.8], [1, -0.6], shocks, axis=0)[50:] + BIAS[waves]
    columns = {"period": months(length).repeat(4), "group": np.tile(list("abcd"), length)}
    values = level * (1 + errors.ravel())
    return pd.DataFrame({"series": "u", **columns, "wave": waves.ravel() + 1, "value": values})


def means(rows):
    return rows.groupby(["series", "period"], as_index=False)["value"].mean()


def run(rows, estimates=None, **tables):
    tables |= cleaned(means(rows) if estimates is None else estimates)
    if rows is not None:
        tables["rotation_groups"] = rows
    return tables | run_stage("standard_errors", tables)


def flags(tables):
    return tables["standard_errors_remarks"]["flag"].tolist()


def covariances(correlations, length=48):
    periods = months(length)
    rows = [(at, lag, 4 * it) for lag, it in enumerate(correlations) for at in periods[lag:] if it]
    table = pd.DataFrame(rows, columns=["period", "lag", "covariance"])
    return table.assign(series="u", other="u")


def pattern(**chosen):
    return {"u": ModelSettings.parse({"rotation": "4-8-4", "unit_correlation": 0.9} | chosen)}


def test_groups_give_the_true_standard_error_bias_and_autocorrelation():
    tables = run(groups())
    figures, bias = tables["standard_errors"], tables["rotation_bias"]
    assert_allclose(figures["se"] / figures["value"], 0.02, rtol=0.08)
    assert not figures["imputed"].any()
    assert (np.abs(bias["bias"] - BIAS) < 3 * bias["se"]).all()
    process, source = design_errors(tables)[0]["u"]
    assert source == "rotation groups"
    assert process.autocorrelations(2)[1] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("shift", [0, -1000])
def test_errors_follow_the_estimates_units_whatever_the_groups_scale_or_order(shift):
    rows = groups(48).assign(value=lambda it: it["value"] + shift)
    first = run(rows)
    second = run(rows[::-1], means(rows).assign(value=lambda it: it["value"] * 4e-7))
    assert_allclose(second["standard_errors"]["se"], 4e-7 * first["standard_errors"]["se"])
    assert design_errors(first)[0] == design_errors(second)[0]


def test_a_series_with_negative_values_has_additive_errors():
    tables = run(groups().assign(value=lambda it: it["value"] - 1000))
    assert_allclose(tables["standard_errors"]["se"], 20, rtol=0.08)
    assert set(tables["rotation_bias"]["scale"]) == {"additive"}


def test_a_missing_group_is_flagged_and_its_bias_counts_as_error():
    tables = run(groups().drop(index=16))
    figures, remarks = tables["standard_errors"], tables["standard_errors_remarks"]
    cv = figures["se"] / figures["value"]
    assert cv[4] == pytest.approx(np.hypot(0.04 / np.sqrt(3), BIAS[1:].mean()), rel=0.08)
    assert remarks.query("warns")[["period", "flag"]].to_numpy().tolist() == [
        ["2000-05", "missing_group"]
    ]


def test_zero_cells_are_data_and_a_zero_estimate_is_not_exact():
    rows = groups(48)
    rows.loc[[3, 8, 9, 10, 11], "value"] = 0.0
    tables = run(rows)
    assert (tables["standard_errors"]["se"] > 0).all()
    assert flags(tables) == ["se_from_groups"]


@pytest.mark.parametrize(
    "rows", [groups(11), groups(48).query("group == 'a'"), groups(48).assign(value=7.0)]
)
def test_groups_that_cannot_show_the_error_are_flagged_and_not_used(rows):
    tables = run(rows)
    assert "few_groups" in flags(tables)
    assert tables["standard_errors"]["se"].isna().all()
    assert tables["rotation_bias"].empty
    assert design_errors(tables, pattern())[0]["u"][1] == "rotation pattern"


def test_given_standard_errors_are_kept():
    tables = run(groups(48), means(groups(48)).assign(se=3.0))
    assert (tables["standard_errors"]["se"] == 3).all()
    assert len(tables["rotation_bias"]) == 4


def test_periods_before_the_groups_begin_are_imputed():
    figures = run(groups(60)[48:], means(groups(60)))["standard_errors"]
    assert figures["imputed"].tolist() == [True] * 12 + [False] * 48


def test_design_variances_give_standard_errors():
    tables = run(None, means(groups(48)), design_covariances=covariances([1, 0.5]))
    assert (tables["standard_errors"]["se"] == 2).all()
    assert not tables["standard_errors"]["imputed"].any()


def test_groups_come_before_covariances_and_those_before_a_pattern():
    def source(rows, correlations):
        tables = run(rows, means(groups(48)), design_covariances=covariances(correlations))
        return design_errors(tables, pattern())[0]["u"][1]

    assert source(groups(48), [1, 0.5]) == "rotation groups"
    assert source(None, [1, 0.5]) == "design covariances"
    assert source(None, [1]) == "rotation pattern"


@pytest.mark.parametrize("text", ["4-8-4", "2-2-2", "6-0", "2-10-2"])
@pytest.mark.parametrize("unit", [0.5, 0.9, 1.0])
def test_the_process_follows_a_pattern_at_every_lag(text, unit):
    process = design_errors({}, pattern(rotation=text, unit_correlation=unit))[0]["u"][0]
    expected = Pattern.parse(text).overlap(59) * unit ** np.arange(60)
    assert_allclose(process.autocorrelations(60), expected, atol=0.05)


def test_a_two_stage_pattern_keeps_the_clusters_correlation_when_no_unit_is_shared():
    chosen = pattern(unit_correlation=[0.8, 0.6], cluster_share=0.2, cluster_correlation=0.9)
    table = design_errors({}, chosen)[1].set_index("lag")
    expected = [0.8 * 0.75 * 0.8 + 0.2 * 0.9, 0.2 * 0.9**6, 0.8 * 0.5 * 0.6 + 0.2 * 0.9**12]
    assert_allclose(table["correlation"][[1, 6, 12]], expected)
    assert_allclose(table["modelled"], table["correlation"], atol=0.05)


def test_covariances_of_returning_units_are_followed_at_a_year():
    truth = Pattern.parse("4-8-4").overlap(15) * 0.95 ** np.arange(16)
    table = design_errors(run(None, means(groups(48)), design_covariances=covariances(truth)))[1]
    assert_allclose(table["modelled"], truth[1:], atol=0.05)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"rotation": "4-8"}, "not a rotation pattern"),
        ({"rotation": None}, "needs a rotation pattern"),
        ({"unit_correlation": None}, "u has no unit_correlation"),
        ({"unit_correlation": [1, -1]}, "negative variance"),
        ({"unit_correlation": 1.2}, "unit_correlation is 1.2"),
        ({"cluster_share": 0.1}, "needs cluster_correlation"),
        ({"cluster_correlation": 0.1}, "needs cluster_share"),
    ],
)
def test_an_incomplete_or_impossible_pattern_is_refused(chosen, message):
    with pytest.raises(InputError, match=message):
        design_errors({}, pattern(**chosen))


def test_mean_covariances_are_scaled_by_both_cells_and_have_the_earlier_series_in_rows():
    rows = [("a", "a", 0, 4.0), ("b", "b", 0, 100.0), ("a", "b", 0, 10.0), ("b", "a", 2, 3.0)]
    table = pd.DataFrame(rows, columns=["series", "other", "lag", "covariance"])
    table, scales = table.assign(period="2000-03"), np.array([[3.0, 7.0], [1, 1], [2, 10]])
    found = mean_covariances(
        view("joint_models", {"design_covariances": table}), ["a", "b"], 24000, 3, scales
    )
    assert_allclose(found, [[[1, 0.5], [0.5, 1]], np.zeros((2, 2)), [[0, 0.1], [0, 0]]])
    lacking = view("joint_models", {"design_covariances": table.drop(index=2)})
    assert mean_covariances(lacking, ["a", "b"], 24000, 3, scales) is None


@pytest.mark.parametrize(
    ("rows", "chosen", "source"),
    [
        (groups(60), {}, "rotation groups"),
        (groups(60), {"error_ar": [0.3]}, "given"),
        (None, {"rotation": "4-8-4", "unit_correlation": 0.95}, "rotation pattern"),
    ],
)
def test_the_models_stage_removes_the_designs_error(rows, chosen, source):
    tables = run(rows, means(groups(60)).assign(se=20.0))
    settings = Settings.parse({"model": chosen | {"calendar": False, "outliers": False}})
    fitted = run_stage("models", tables, settings, review=False)
    assert fitted["models"]["error_source"].tolist() == [source]
    assert fitted["signal"]["value"].std() < tables["estimates"]["value"].std()


@pytest.mark.skipif(not DATA.exists(), reason="the Current Population Survey data are absent")
def test_us_unemployment_has_the_error_that_linked_households_show():
    wide = pd.read_csv(DATA / "cps_us_rotation_groups.csv")
    names = {"month": "period", "rotation_group": "group", "month_in_sample": "wave"}
    tables = run(wide.rename(columns=names).assign(series="u", value=8 * wide["unemployed"]))
    linked = pd.read_csv(DATA / "cps_us_design_covariances.csv").groupby("lag")["cov_u_u"].mean()
    assert tables["standard_errors"]["se"].mean() == pytest.approx(np.sqrt(linked[0]), rel=0.1)
    modelled = design_errors(tables)[1]["modelled"]
    assert modelled[0] == pytest.approx(linked[1] / linked[0], abs=0.05)
