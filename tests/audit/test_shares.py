import io
import json
import shutil
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest
from resealing import reseal

import trueup
from trueup.audit.diff import compare
from trueup.audit.explain import explain
from trueup.audit.measures import Measures
from trueup.audit.report import render_report
from trueup.audit.stored import Stored, chosen_settings
from trueup.audit.this_period import this_period
from trueup.stages.execution.workers import Workers
from trueup.store.revisions import find_revision

PERIOD, RATE = "2019-03", "unemployment_rate"


@pytest.fixture(scope="module")
def stored(labour_demo):
    return Stored.read(find_revision(labour_demo))


@pytest.fixture
def handed(labour_demo, tmp_path):
    return shutil.copytree(find_revision(labour_demo).folder, tmp_path / "handed")


def levels(stored, table="published", column="estimate"):
    return stored.tables[table].pivot(index="period", columns="series", values=column)


def rate(levels):
    return levels["unemployed"] / (levels["employed"] + levels["unemployed"])


def with_unemployed_times(factor, stored, folder):
    """Release the demo again, in memory, with one month's groups changed."""
    given = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    groups = given["rotation_groups"]
    groups.loc[(groups["series"] == "unemployed") & (groups["period"] == PERIOD), "value"] *= factor
    settings = chosen_settings(stored.tables["settings"])
    del settings["publication"]
    made = trueup.release(**given, **settings)
    return replace(stored, tables=stored.tables | made.tables)


def test_the_exported_shares_are_those_of_the_published_levels(command, labour_demo, stored):
    shares = pd.read_csv(io.StringIO(command("export", labour_demo, "shares").out))
    wide, published = shares.pivot(index="period", columns="part")["share"], levels(stored)
    np.testing.assert_allclose(wide, published[wide.columns].div(published["population"], axis=0))


def test_a_rate_is_traced_from_the_surveys_ratio_to_the_published_one(command, labour_demo, stored):
    found = json.loads(command("explain", labour_demo, RATE, PERIOD, "--json").out)
    steps = pd.DataFrame(found["steps"])
    assert steps["stage"].tolist() == ["estimates", "joint_models", "benchmarked", "shares"]
    assert steps["value"][0] == pytest.approx(rate(levels(stored, "estimates", "value"))[PERIOD])
    assert steps["change"].sum() == pytest.approx(rate(levels(stored))[PERIOD])
    adjusted = stored.tables["adjusted_shares"].set_index(["name", "period"]).loc[RATE, PERIOD]
    assert found["adjustment"][-1]["se"] == adjusted["se"] > 0


def test_a_part_is_traced_through_its_composition_to_its_level_and_share(stored):
    found, published = explain(stored, "employed", PERIOD), levels(stored).loc[PERIOD]
    assert "joint_models" in [step.stage for step in found.steps]
    assert [sum(step.change for step in path) for path in (found.steps, found.share)] == (
        pytest.approx([published["employed"], published["employed"] / published["population"]])
    )


def test_a_misspelt_rate_is_suggested(stored):
    with pytest.raises(trueup.InputError, match=RATE):
        explain(stored, "unemployment_rte", PERIOD)


def test_the_report_gives_the_latest_rate_and_draws_it(stored):
    page = stored.revision.report.read_text("utf-8")
    assert f'<td class="number">{100 * rate(levels(stored)).iloc[-1]:.2f}</td>' in page
    assert "Chart of Unemployment rate, %" in page


def test_a_leading_rate_has_the_surveys_own_and_the_last_releases_changes(stored):
    adjusted = levels(stored, column="seasonally_adjusted")
    earlier = stored.tables["published"].assign(release="2019-05/r1", change=np.nan)
    earlier.loc[earlier["series"] == "unemployed", "seasonally_adjusted"] *= 2
    measures = Measures(
        stored.tables | {"last_release": earlier}, chosen_settings(stored.tables["settings"])
    )
    lead = measures.named(RATE)
    np.testing.assert_allclose(
        lead.rows["survey"], 100 * rate(levels(stored, "estimates", "value"))
    )
    then = 100 * rate(adjusted.assign(unemployed=2 * adjusted["unemployed"])).diff().iloc[-1]
    now = 100 * rate(adjusted).diff().iloc[-1]
    revised = this_period(measures, lead).revised[-1]
    assert (revised.then, revised.now) == (f"{then:+z.2f} points", f"{now:+z.2f} points")


def test_a_report_without_compositions_has_no_section_for_them(released):
    page = find_revision(released).report.read_text("utf-8")
    assert "Shares and rates</h2>" not in page
    assert "Silva" not in page
    assert page.count("not used in this release") == len(["linked", "informed", "shares"])


def test_revised_groups_revise_the_rate_through_the_survey_and_its_models(stored, labour_demo):
    after = with_unemployed_times(1.2, stored, labour_demo)
    found = compare(stored, after, Workers())
    rows = found.revisions.query("figure == 'rate' and series == @RATE")
    np.testing.assert_allclose(
        rows["revision"], rate(levels(after)) - rate(levels(stored)), atol=1e-12
    )
    np.testing.assert_allclose(rows["survey"] + rows["models"], rows["revision"], atol=1e-12)
    assert "rotation_groups: 4 revised" in found.changes


def test_a_blank_part_is_not_revealed_by_any_share_or_rate(stored, labour_demo):
    blank = with_unemployed_times(np.nan, stored, labour_demo)
    for name in ("shares", "rates", "adjusted_shares"):
        figures = blank.tables[name].set_index("period").select_dtypes("number")
        assert figures.loc[PERIOD].isna().all(axis=None)
        assert figures.drop(PERIOD).notna().all(axis=None)
    for name in ("unemployed", RATE, "participation_rate"):
        found = explain(blank, name, PERIOD)
        assert found.steps + found.adjustment + found.share == []
        assert set(found.published.values()) == {None}
    assert explain(blank, "employed", PERIOD).share == []
    # Whatever the models made of the cell, the report is the same.
    page = render_report(blank.tables, blank.manifest)
    for name in ("joint_models", "share_estimates"):
        table = blank.tables[name]
        own = table["series" if "series" in table else "name"] == "unemployed"
        table.loc[own & (table["period"] == PERIOD), "value"] *= 2
    assert render_report(blank.tables, blank.manifest) == page


def test_the_release_is_verified_until_a_share_is_altered(command, handed):
    assert "the largest difference is 0." in command("verify", handed).out
    with duckdb.connect(handed / "release.duckdb") as connection:
        connection.execute("UPDATE shares SET share = share + 1e-9")
    status, out, _ = command("verify", handed)
    assert (status, "The table shares" in out) == (1, True)


def test_a_share_altered_under_fresh_hashes_does_not_reproduce(command, handed):
    forged = Stored.read(find_revision(handed))
    forged.tables["shares"].loc[0, "share"] += 1e-4
    reseal(forged, "shares")
    status, out, _ = command("verify", handed)
    assert (status, "the share of employed for 2010-01" in out) == (1, True)
