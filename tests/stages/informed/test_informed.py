"""Covariates in whole releases, against a simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from covariate_surveys import LENGTH, PERIODS, draw
from measuring import wide

import trueup
from trueup.confidentiality import Disclosure
from trueup.stages.release import GRAPH

LAST = str(PERIODS[LENGTH - 1])
FEW = {"uncertainty": {"replicates": 128}, "threads": 1}


@cache
def released(design, informed=True):
    arguments, covariates, truth = draw(design, 0, cells=4)
    return trueup.release(**arguments, covariates=covariates if informed else None, **FEW), truth


def error(design, informed=True, series=slice("cell0", None), periods=slice(None)):
    made, truth = released(design, informed)
    errors = (wide(made.table) / truth - 1).dropna(how="all").sort_index(axis=1)
    return np.sqrt(np.mean(np.square(errors.loc[periods, series].to_numpy())))


@pytest.mark.parametrize("design", ["each", "leading", "balance", "two"])
def test_a_related_series_cuts_the_error_and_the_standard_errors_are_honest(design):
    made, truth = released(design)
    assert error(design) < 0.9 * error("each", informed=False)
    ratios = ((wide(made.table) - truth) / wide(made.table, "se")).dropna(how="all")
    assert 0.7 < np.sqrt(np.nanmean(ratios**2)) < 1.25
    assert set(made.tables["covariate_links"]["lead"]) == {2 if design == "leading" else 0}


def test_an_unrelated_series_changes_nothing():
    made = released("unrelated")[0]
    pd.testing.assert_frame_equal(made.published, released("each", informed=False)[0].published)
    assert (made.remarks["flag"] == "covariate_unrelated").sum() == 5


def test_a_totals_covariate_reaches_its_cells_and_their_contributions_add_up():
    tables = released("total")[0].tables
    assert error("total", series=["all"]) < 0.9 * error("each", False, series=["all"])
    moves = wide(tables["informed"]) - wide(tables["informed"], "before")
    assert list(moves) == [f"cell{number}" for number in range(4)]
    np.testing.assert_allclose(wide(tables["covariate_effects"], "contribution"), moves, atol=1e-9)


def test_a_jump_that_the_survey_contradicts_is_discounted_and_listed():
    made = released("broken")[0]
    assert error("broken", periods=[LAST]) < 0.05  # The covariates jumped by 15%.
    (surprise,) = made.tables["surprises"].query("kind == 'covariate'").itertuples()
    assert surprise.period == LAST
    assert "Likewise 4 other series" in surprise.message


def test_a_jump_that_the_survey_bears_out_is_kept():
    made, truth = released("real")
    fall = wide(made.table)["cell0"].pct_change()[LAST] - truth["cell0"].pct_change()[LAST]
    assert abs(fall) < 0.05  # The truth fell by 15%.
    assert "covariate" not in set(made.tables["surprises"]["kind"])


def test_a_covariates_units_name_and_seasonal_do_not_enter_the_figures():
    arguments, covariates, _ = draw("each", 0, cells=4)
    factors = np.where(covariates["period"].str.endswith(("-01", "-04")), 1500, 1000)
    other = covariates.assign(value=covariates["value"] * factors, covariate="receipts")
    made = trueup.release(**arguments, covariates=other, **FEW)
    np.testing.assert_allclose(made.table["value"], released("each")[0].table["value"], rtol=4e-3)


def test_a_covariate_that_runs_ahead_informs_forecasts_and_nowcasts():
    arguments, covariates, _ = draw("ahead", 0, cells=4)
    ahead = (covariates["period"] > LAST) & (covariates["series"] == "cell1")
    raised = covariates.assign(value=covariates["value"] * np.where(ahead, 1.02, 1))
    usual, higher = released("ahead")[0], trueup.release(**arguments, covariates=raised, **FEW)
    first, second = (wide(made.tables["forecasts"]).iloc[0] for made in (usual, higher))
    assert 1.01 < second["cell1"] / first["cell1"] < 1.025
    without = released("each", informed=False)[0].tables["forecasts"]
    changes = wide(usual.tables["forecasts"], "change_se") / wide(without, "change_se")
    assert (changes.iloc[0].drop("all") < 1).all()
    late = arguments["estimates"].query("series != 'cell1' or period < @LAST")
    latest = (covariates["period"] == LAST) & (covariates["series"] == "cell1")
    nowcasts = [
        trueup.release(
            **arguments | {"estimates": late},
            covariates=covariates.assign(value=covariates["value"] * np.where(latest, factor, 1)),
            nowcast={"periods": 1},
            **FEW,
        )
        for factor in (1, 1.02)
    ]
    first, second = (wide(made.table).loc[LAST, "cell1"] for made in nowcasts)
    assert 1.01 < second / first < 1.025


def test_a_frozen_policy_keeps_the_links():
    arguments, covariates, _ = draw("each", 0, cells=4)
    policy = {"revision": {"models": "freeze", "review": 3}}
    earlier = arguments | {"estimates": arguments["estimates"].query("period < @LAST")}
    previous = trueup.release(
        **earlier, covariates=covariates.query("period < @LAST"), **policy, **FEW
    )
    made = trueup.release(**arguments, covariates=covariates, previous=previous, **policy, **FEW)
    kept, old, fresh = (
        own.tables["covariate_parameters"]["value"] for own in (made, previous, released("each")[0])
    )
    np.testing.assert_allclose(kept, old, rtol=1e-12)
    assert not np.allclose(kept, fresh, rtol=1e-3)


def test_the_other_parts_of_a_known_whole_make_up_for_an_informed_one():
    arguments, _, truth = draw("apart", 0, cells=3)
    survey, truth = (
        wide(arguments["estimates"]),
        truth.drop(columns="all").div(truth["all"], axis=0),
    )
    shares = (1000 * survey.div(survey.sum(axis=1), axis=0)).stack().rename("value").reset_index()
    tax = truth["cell0"][:LENGTH].rename_axis("period").rename("value").reset_index()
    made = trueup.release(
        shares.assign(se=0.04 * shares["value"]),
        compositions=pd.DataFrame({"composition": "whole", "part": list(survey)}),
        covariates=tax.assign(series="cell0", covariate="tax"),
        **FEW,
    )
    np.testing.assert_allclose(wide(made.table).sum(axis=1), 1000, rtol=1e-9)
    after, before = (
        wide(made.tables["informed"], column)["cell0"] for column in ("value", "before")
    )
    assert (after - 1000 * truth["cell0"]).std() < 0.8 * (before - 1000 * truth["cell0"]).std()


def test_nothing_is_shown_of_a_confidential_covariate():
    arguments, covariates, _ = draw("broken", 0, cells=4)
    made = trueup.release(**arguments, covariates=covariates.assign(confidential=True), **FEW)
    disclosure = Disclosure.of(made.tables)
    for name in (name for name in made.tables if name.startswith("covariate")):
        shown = GRAPH.tables[name].shown(made.tables[name], disclosure)
        assert len(shown), name
        assert shown.select_dtypes(float).isna().all(axis=None), name
    (surprise,) = made.tables["surprises"].query("kind == 'covariate'").itertuples()
    assert "%" not in surprise.message


@pytest.mark.parametrize(
    ("settings", "rows", "reason"),
    [
        ({"model": {"smooth": False}}, slice(None), "model.smooth is false"),
        ({"benchmark": {"method": "denton"}}, slice(None), "denton, does not use its signal"),
        ({}, slice(3), "fewer than 4 values"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_flagged(settings, rows, reason):
    arguments, covariates, _ = draw("apart", 0, cells=1)
    made = trueup.release(**arguments, covariates=covariates[rows], **settings, **FEW)
    (remark,) = made.remarks.query("flag == 'covariate_unused'").itertuples()
    assert remark.warns
    assert reason in remark.message


def lone(change):
    """Release one series with a covariate that a function makes from its own and the survey."""
    arguments, covariates, truth = draw("apart", 0, cells=1)
    values = change(covariates["value"].to_numpy(), arguments["estimates"]["value"].to_numpy())
    rows = pd.DataFrame({"period": PERIODS[: len(values)], "value": values})
    made = trueup.release(
        **arguments, covariates=rows.assign(series="cell0", covariate="tax"), **FEW
    )
    return made, truth["cell0"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda tax, _: 20.0 + (np.arange(len(tax)) > 40), "seldom changes"),
        (lambda _, survey: 3 * survey, "own sample"),
    ],
)
def test_a_step_or_the_surveys_own_sample_gets_no_weight(change, reason):
    made = lone(change)[0]
    assert made.tables["informed"].empty
    assert reason in made.remarks.query("flag == 'covariate_unused'")["message"].item()


@pytest.mark.parametrize(("first", "factor"), [(-8, 0.1), (-1, 1000), (-1, 0)])
def test_a_slip_or_a_new_unit_neither_enters_the_figures_nor_ends_the_link(first, factor):
    made = lone(lambda tax, _: np.append(tax[:first], factor * tax[first:]))[0]
    clean = lone(lambda tax, _: tax)[0].table
    assert ((made.table["value"] - clean["value"]).abs() < clean["se"]).all()
    (period,) = made.tables["surprises"].query("kind == 'covariate'")["period"]
    assert period == str(PERIODS[LENGTH + first])


@pytest.mark.parametrize("factor", [1.5, 1000])
def test_a_jump_that_the_survey_has_not_reached_leaves_the_forecast_honest(factor):
    made, truth = lone(lambda tax, _: np.append(tax, factor * tax[-12] * tax[-1] / tax[-13]))
    first = made.tables["forecasts"].iloc[0]
    assert abs(first["value"] - truth[first["period"]]) < 2 * first["se"] < first["value"]
    assert (
        "has not reached" in made.tables["surprises"].query("kind == 'covariate'")["message"].item()
    )


def test_what_all_the_parts_covariates_share_cannot_carry_their_total_away():
    arguments, covariates, truth = draw("each", 0, cells=4)
    strays = np.random.default_rng(0).normal(0, 0.04, LENGTH).cumsum().repeat(4)
    made = trueup.release(
        **arguments, covariates=covariates.assign(value=covariates["value"] * np.exp(strays)), **FEW
    )
    errors = (wide(made.table) / truth - 1)["all"].dropna()
    assert np.sqrt(np.mean(errors**2)) < 1.04 * error("each", False, series=["all"])


def test_small_areas_still_add_up_and_names_do_not_matter():
    arguments, covariates, _ = draw("apart", 0, cells=3)
    estimates, results = arguments["estimates"], []
    for names in ({}, {"cell0": "z"}):
        areas = {"areas": {"all": [names.get(name, name) for name in estimates["series"].unique()]}}
        made = trueup.release(
            estimates.replace(names), covariates=covariates.replace(names), joint=areas, **FEW
        )
        results.append(
            wide(made.table).rename(columns={"z": "cell0"}).filter(like="cell").sort_index(axis=1)
        )
    np.testing.assert_allclose(results[0].sum(axis=1), wide(estimates).sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(*results, rtol=1e-5)


def test_a_total_does_not_give_away_its_parts_confidential_covariate():
    arguments, covariates, _ = draw("each", 0, cells=2)
    total = covariates.groupby(["covariate", "period"], as_index=False)["value"].sum()
    rows = pd.concat([covariates, total.assign(series="all")])
    made = trueup.release(
        **arguments, covariates=rows.assign(confidential=rows["series"] == "cell0"), **FEW
    )
    shown = GRAPH.tables["covariates"].shown(made.tables["covariates"], Disclosure.of(made.tables))
    assert set(shown.dropna()["series"]) == {"cell1"}
