"""Declaring a public table is enough to have it compared, shown and written."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from trueup.audit.diff import compare
from trueup.audit.report import render_report
from trueup.audit.stored import Stored
from trueup.publication.sheets import sheets
from trueup.publication.workbook import workbook
from trueup.stages.data.tables import CELL, Presentation, TableSpec
from trueup.stages.execution.workers import Workers
from trueup.stages.graph import Stage
from trueup.stages.release import GRAPH, run_stages
from trueup.store.exports import EXCEL_COLUMNS
from trueup.store.revisions import find_revision


def with_tax(data):
    food = data["published"].query("series == 'food'")[["period", "estimate"]].to_numpy()
    return {
        "taxes": [
            (name, period, band, rate * value)
            for name in ("food", "<pageless>")
            for band, rate in (("low", 0.1), ("high", 0.2))
            for period, value in food
        ],
        "grades": [("food", period, f"={value:.0f}") for period, value in food],
        "remarks": [],
    }


TAXED = Stage(
    name="taxed",
    description="A stage that nothing else has heard of.",
    reads="published",
    sections=(),
    compute=with_tax,
    tables=(
        TableSpec(
            "taxes",
            "",
            "good:str period:str band:str due",
            public=True,
            presentation=Presentation(title="Tax due", unit="cents", scale=100, decimals=2),
        ),
        TableSpec("grades", "", f"{CELL} grade:str", public=True),
    ),
)


@pytest.fixture
def stored(released):
    return Stored.read(find_revision(released))


@pytest.fixture
def taxed(stored, monkeypatch):
    longer = replace(GRAPH, stages=(*GRAPH.stages, TAXED))
    for name in ("stages", "nodes", "tables"):
        monkeypatch.setitem(vars(GRAPH), name, getattr(longer, name))
    made = GRAPH.run_stage(TAXED, stored.tables, stored.settings, Workers())
    return replace(stored, tables=stored.tables | made)


def latest_food(stored):
    return stored.tables["published"].query("series == 'food'")["estimate"].iloc[-1]


def embedded(page, name):
    return json.loads(re.search(f'id="{name}">(.*?)</script>', page)[1])


def test_a_new_table_s_revisions_are_split_by_cause(taxed):
    inputs = {
        name: taxed.tables[name].assign(value=factor * taxed.tables[name]["value"])
        for name, factor in (("estimates", 1.01), ("benchmarks", 1.02))
    }
    made = run_stages(taxed.inputs | inputs, taxed.settings, Workers())
    found = compare(taxed, replace(taxed, tables=taxed.tables | made), Workers())
    rows, parts = found.revisions.query("series == 'food'"), ["revision", "survey", "benchmarks"]
    estimates = rows.query("figure == 'estimate'")[parts]
    assert (estimates != 0).any().all()
    for band, rate in (("low", 0.1), ("high", 0.2)):
        taxes = rows[(rows["figure"] == "taxes") & (rows["detail"] == band)]
        np.testing.assert_allclose(taxes[parts], rate * estimates, atol=1e-9)
    assert any(change.startswith("grades: ") for change in found.changes)
    # Forecasts come from a stage's review, which each step must run too.
    assert (rows.query("figure == 'forecast'")[parts] != 0).any().all()


def test_a_new_table_is_in_the_report(taxed):
    page = render_report(taxed.tables, taxed.manifest)
    index = embedded(page, "index")
    place = [series["name"] for series in index["series"]].index("food")
    own = embedded(page, f"figures-{place}")["tables"]
    assert index["tables"]["taxes"] == ["Tax due (cents)", "", ["Period", "Of", "Estimate"]]
    period, food = taxed.revision.release, latest_food(taxed)
    assert own["taxes"][-1] == [period, "low", pytest.approx(10 * food)]
    assert own["grades"][-1] == [period, f"={food:.0f}"]
    assert '<h2 id="taxes">Tax due (cents)</h2>' in page
    assert "&lt;pageless&gt;" in page


def test_a_new_table_is_in_the_workbook(taxed):
    book = openpyxl.load_workbook(io.BytesIO(workbook(taxed, taxed.settings.publication)))
    names = {title: name for name, title in book["Contents"].iter_rows(min_row=4, values_only=True)}
    _, _, unit, header, *_, last = book[names["Tax due"]].values
    assert unit[0] == "Unit: cents."
    assert header == ("Period", "food: high", "food: low", "<pageless>: high", "<pageless>: low")
    assert last[1] == pytest.approx(20 * latest_food(taxed), abs=0.005)
    grade = [*book[names["Grades: grade"]].rows][-1][1]
    assert (grade.value, grade.data_type) == (f"={latest_food(taxed):.0f}", "s")


def test_a_table_too_wide_for_a_sheet_is_continued(taxed):
    names = [f"good {number}" for number in range(EXCEL_COLUMNS)]
    wide = pd.DataFrame({"good": names, "period": "2020-01", "band": "low", "due": 1.0})
    widths = {
        sheet.title: len(sheet.rows)
        for sheet in sheets(taxed.tables | {"taxes": wide}, taxed.settings)
    }
    assert (widths["Tax due"], widths["Tax due, continued"]) == (EXCEL_COLUMNS - 1, 1)


def test_a_public_table_must_name_a_series_and_a_period():
    with pytest.raises(TypeError, match="needs a series' name and then a period"):
        TableSpec("totals", "", "period:str value", public=True)
