"""What the report, `explain` and `diff` say of a volatile season."""

import json
import re
from dataclasses import replace

import pytest

from trueup.audit.diff import compare
from trueup.audit.explain import explain
from trueup.audit.report import render_report
from trueup.audit.stored import Stored
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH
from trueup.store.revisions import find_revision

MODELS = ("models", "adjustment_models")


@pytest.fixture
def early(released):
    """A revision in which no season has a variance of its own."""
    stored = Stored.read(find_revision(released))
    tables = {
        title: table.head(0) if title.endswith(("periodic_tests", "season_variances")) else table
        for title, table in stored.tables.items()
    }
    plain = {title: tables[title].assign(periodic="none", volatile_seasons="") for title in MODELS}
    return replace(stored, tables=tables | plain)


def with_august(stored):
    models = stored.tables["models"].assign(periodic="none", volatile_seasons="")
    models.loc[0, ["periodic", "volatile_seasons"]] = "irregular", "8"
    return replace(stored, tables=stored.tables | {"models": models}), models.series[0]


def test_the_overview_lists_a_volatile_season_unless_the_series_is_blank(early):
    assert "Volatile seasons" not in render_report(early.tables, early.manifest)
    stored, name = with_august(early)
    html = render_report(stored.tables, stored.manifest)
    assert f">{name}</a></td><td>August (irregular)</td><td></td>" in html
    published = stored.tables["published"]
    blanked = published.assign(estimate=published.estimate.mask(published.series == name))
    html = render_report(stored.tables | {"published": blanked}, stored.manifest)
    assert "August (irregular)" not in html


def test_a_series_page_holds_its_own_test_and_no_other(early):
    stored, name = with_august(early)
    row = name, "irregular", "8", "likelihood-ratio", 20.04, 1e-5, 2.4e-4, True
    tests = GRAPH.tables["periodic_tests"].of([row])
    html = render_report(stored.tables | {"periodic_tests": tests}, stored.manifest)
    pages = [json.loads(it) for it in re.findall(r'id="figures-\d+">(.*?)</script>', html)]
    assert [page["seasons"] for page in pages if page["seasons"]] == [
        {
            "own": [["signal", ["irregular"], [8]]],
            "signal": [["irregular", [8], True, 20.0, 1e-5, 2.4e-4, True]],
        }
    ]


def test_explain_mentions_the_season_in_its_own_periods_only(early):
    stored, name = with_august(early)
    periods = stored.tables["published"].query("series == @name").period.tail(12)
    said = {it[5:]: " ".join(explain(stored, name, it).remarks) for it in periods}
    assert [month for month, text in said.items() if "its own" in text] == ["08"]
    assert "August has its own irregular variance" in said["08"]


def test_diff_says_when_the_choice_changed(early):
    stored, name = with_august(early)
    assert compare(early, stored, Workers()).changes == [
        f"models: periodic of 1 series, such as {name}, none -> irregular",
        f"models: volatile_seasons of 1 series, such as {name}, none -> 8",
    ]
