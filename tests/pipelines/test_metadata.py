import hashlib
from dataclasses import replace

import pytest

from trueup.assets.metadata import describe
from trueup.assets.snapshots import ORDER
from trueup.project.delivery import INPUTS
from trueup.store.revisions import find_revision
from trueup.store.working import WorkingState


@pytest.fixture
def outputs(released):
    state = WorkingState(released, find_revision(released).release)
    return state.ancestry(state.latest(ORDER))


def test_every_asset_is_described_and_its_lineage_names_real_columns(released, outputs):
    described = {name: describe(output, outputs) for name, output in outputs.items()}
    digest = hashlib.sha256((released / "estimates.csv").read_bytes()).hexdigest()
    assert described["published"]["input hashes"].value["estimates.csv"] == digest
    for name, metadata in described.items():
        if name not in (
            "linked",
            "informed",
            "protected",
            "shares",
            "surprises",
            "derived",
        ):  # The template has none.
            assert metadata["preview"].records
            assert "data:image/png" in metadata["plot"].value
        for sources in metadata["dagster/column_lineage"].deps_by_column.values():
            assert bool(sources) == (name not in INPUTS)
            for source in sources:
                schema = described[source.asset_key.path[0]]["dagster/column_schema"]
                assert source.column_name in [column.name for column in schema.columns]


@pytest.mark.parametrize("name", ["joint_models", "informed", "shares"])
def test_a_compositions_assets_show_their_largest_part(labour_demo, name):
    state = WorkingState(labour_demo, find_revision(labour_demo).release)
    outputs = state.ancestry(state.latest(ORDER))
    metadata = describe(outputs[name], outputs)
    assert metadata["preview"].records
    assert metadata["plot of"].value.startswith("employed, 2010-01")


@pytest.mark.parametrize("name", ORDER[len(INPUTS) :])
def test_nothing_shown_depends_on_the_estimate_of_a_blank_cell(outputs, name):
    given, output = outputs["estimates"].tables["estimates"], outputs[name]
    given.loc[given["period"] == output.release, "value"] = None
    title = {"models": "signal", "protected": "suppressions", "derived": "spans"}.get(name, name)
    table = output.tables[title].copy()
    table.loc[table["period"] == output.release, table.select_dtypes(float).columns] = 1e12
    other = replace(output, tables={**output.tables, title: table})
    assert describe(other, outputs) == describe(output, outputs)
