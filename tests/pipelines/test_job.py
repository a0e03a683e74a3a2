import shutil
from dataclasses import replace
from pathlib import Path

import dagster as dg
import pytest
import yaml

from trueup.assets.checks.suites import SUITES
from trueup.assets.run import Caller
from trueup.pipelines import job
from trueup.pipelines.definitions import definitions
from trueup.pipelines.instance import dagster_home
from trueup.project import Project
from trueup.project.delivery import INPUTS
from trueup.stages.data.remarks import Remark
from trueup.stages.release import GRAPH, STAGES
from trueup.store.revisions import find_revision, list_revisions

ROOT = Path(__file__).parents[2]


def with_stage(monkeypatch, name, spoil):
    """Put a faulty stage in the graph."""

    def faulty(stage):
        return replace(stage, compute=lambda data: spoil(stage.compute(data)))

    monkeypatch.setattr(job, "STAGES", [faulty(s) if s.name == name else s for s in STAGES])


def materialize(folder, *names):
    """Materialise assets by hand, as in the UI."""
    delivery = Project.open(folder).deliver()
    release = job.project_definitions(folder, delivery, Caller()).resolve_job_def(job.JOB)
    return release.execute_in_process(
        partition_key=delivery.release,
        asset_selection=[dg.AssetKey(name) for name in names],
        raise_on_error=False,
    )


def test_the_workspace_loads_the_graph_even_without_a_project(monkeypatch, tmp_path):
    (location,) = yaml.safe_load((ROOT / "workspace.yaml").read_text())["load_from"]
    assert location["python_module"]["module_name"] == "trueup.pipelines.definitions"
    monkeypatch.setenv("TRUEUP_PROJECT", str(tmp_path))
    loaded = definitions()
    dg.Definitions.validate_loadable(loaded)
    graph = loaded.resolve_asset_graph()
    for stage in STAGES:
        node = graph.get(dg.AssetKey(stage.name))
        assert {key.path[0] for key in node.parent_keys} == set(GRAPH.needs(stage))
        assert isinstance(node.partitions_def, dg.MonthlyPartitionsDefinition)
    assert {key.asset_key.path[0] for key in graph.asset_check_keys} == {*GRAPH.nodes, "revision"}


def test_a_run_and_its_checks_are_in_the_projects_history_with_telemetry_off(released):
    home = dagster_home(released)
    with dg.DagsterInstance.from_config(str(home)) as instance:
        (run,) = instance.get_runs()
        checks = instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION)
        assert not instance.telemetry_enabled
    assert run.is_success
    assert run.tags["dagster/partition"] == find_revision(released).release
    assert len(checks) == sum(len(suite) for suite in SUITES.values()) + 2  # The revision has two.
    assert yaml.safe_load((ROOT / "dagster.yaml").read_text())["telemetry"] == {"enabled": False}


def test_no_route_publishes_from_a_broken_promise(command, released, monkeypatch):
    def spoil(tables):
        tables["reconciled"].loc[0, "value"] *= 1.001
        return tables

    shutil.rmtree(released / "releases")
    with_stage(monkeypatch, "reconciled", spoil)
    status, _, err = command("run", released, "--from", "reconciled")
    assert status == 1
    assert "reconciled failed 2 blocking checks" in err
    assert "parts_add_up: total" in err
    assert command("run", released, "--from", "protected").status == 1
    assert not materialize(released, "protected").success
    assert not materialize(released, "published", "revision").success
    assert not list_revisions(released)


def test_a_stage_that_crashes_is_named_without_a_traceback(command, released, monkeypatch):
    with_stage(monkeypatch, "published", lambda tables: 1 / 0)
    status, _, err = command("run", released, "--from", "published")
    assert status == 1
    assert "published failed with ZeroDivisionError" in err
    assert "Traceback" not in err


def test_an_oddity_warns_and_is_published(command, released, monkeypatch):
    def spoil(tables):
        return tables | {"remarks": [Remark("total", None, "odd", "It is odd.")]}

    shutil.rmtree(released / "releases")
    with_stage(monkeypatch, "published", spoil)
    status, out, _ = command("run", released, "--from", "published")
    assert status == 0
    assert "published, remarks: total: It is odd" in out
    assert "It is odd." in find_revision(released).report.read_text(encoding="utf-8")


@pytest.mark.parametrize("names", [INPUTS, ("revision",)])
def test_assets_can_be_materialised_by_hand(released, names):
    result = materialize(released, *names)
    assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {
        *names
    }
    assert len(list_revisions(released)) == 1
