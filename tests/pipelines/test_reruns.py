import shutil

import dagster as dg
import pandas as pd
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest

from trueup import InputError
from trueup.assets.restore import restore_outputs
from trueup.assets.run import Caller
from trueup.assets.snapshots import ORDER, continued, repeated
from trueup.audit.source_code import READERS, source_modules
from trueup.pipelines.dagster_internals import execute
from trueup.pipelines.instance import dagster_home, terminal_instance
from trueup.pipelines.job import JOB, project_definitions
from trueup.project import Project
from trueup.project.delivery import INPUTS
from trueup.store.revisions import find_revision, list_revisions
from trueup.store.working import WorkingState


def definitions(folder):
    return project_definitions(folder, Project.open(folder).deliver(), Caller())


def launch(folder, assets, **config):
    job, month = definitions(folder).resolve_job_def(JOB), list_revisions(folder)[0].release
    with terminal_instance(folder) as instance:
        return execute(job, instance, month, {"resources": {"run": {"config": config}}}, assets)


def first_run(folder):
    with terminal_instance(folder) as instance:
        return instance.get_runs()[-1].run_id


def stale(folder):
    graph, month = definitions(folder).resolve_asset_graph(), find_revision(folder).release
    with terminal_instance(folder) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        statuses = {name: resolver.get_status(dg.AssetKey(name), month) for name in ORDER}
    return {name for name, status in statuses.items() if status != StaleStatus.FRESH}


def raise_figures(path):
    table = pd.read_csv(path, dtype=str)
    table.assign(value=table["value"].astype(float) * 1.01).to_csv(path, index=False)


def round_figures(folder):
    settings = folder / "trueup.toml"
    settings.write_text(settings.read_text().replace("#round_to = 1", "round_to = 10"))


def test_a_changed_file_marks_its_input_and_then_those_that_read_it(released):
    # What has been published is an input too, and the first run read it before it had published.
    assert launch(released, list(ORDER)).success
    assert stale(released) == set()
    raise_figures(released / "benchmarks.csv")
    assert stale(released) == {"benchmarks"}
    assert launch(released, INPUTS).success
    assert stale(released) == {
        "linked",
        "models",
        "joint_models",
        "informed",
        "benchmarked",
        "reconciled",
        "protected",
    }


def test_changed_settings_mark_the_stages_that_read_them(released):
    round_figures(released)
    assert stale(released) == {"reconciled", "protected", "published"}


def test_a_table_made_with_an_override_is_stale_by_the_projects_settings(released):
    assert launch(released, ["post_adjusted"], set=["post_adjust.method=equal"]).success
    assert "post_adjusted" in stale(released)


def test_a_stages_version_covers_the_code_that_it_uses_and_no_later_stages():
    used = source_modules("trueup.stages.models.run")
    assert "trueup.core.statespace.kernels" in used
    assert not {"trueup.stages.publish.run", "trueup.core.rounding"} & used


def test_an_inputs_version_covers_the_code_that_derives_it():
    deriving = ("returns.estimators", "classification.hierarchy", "kinds.design", "cells.numbers")
    assert {f"trueup.inputs.{name}" for name in deriving} <= source_modules(READERS)


@pytest.mark.parametrize("cleared", [False, True])
def test_a_rerun_uses_its_own_files_and_settings(released, cleared):
    month, earlier = find_revision(released).release, first_run(released)
    before = WorkingState(released, month).latest(INPUTS)
    raise_figures(released / "estimates.csv")
    round_figures(released)
    assert launch(released, INPUTS).success
    assert WorkingState(released, month).latest(INPUTS) != before
    if cleared:
        shutil.rmtree(released / ".trueup" / "outputs")
    assert launch(released, [*INPUTS, "published", "revision"], rerun=earlier).success
    assert WorkingState(released, month).latest(INPUTS) == before
    assert len(list_revisions(released)) == 1


def test_a_revision_restores_the_very_outputs_that_made_it(released):
    revision = find_revision(released)
    state = WorkingState(released, revision.release)
    before = state.latest(ORDER)
    shutil.rmtree(released / ".trueup")
    assert restore_outputs(revision, state) == before


def test_only_a_release_that_has_been_followed_keeps_its_own_settings(command, released):
    old = find_revision(released)
    round_figures(released)
    assert continued(released, old.release, []).project.settings.publish.round_to == 10
    shutil.copytree(old.folder, released / "releases" / "2999-01" / "r1")
    shutil.rmtree(released / ".trueup")
    (released / "estimates.csv").unlink()
    status, out, _ = command("run", released, "--release", old.release, "--from", "published")
    assert status == 0
    assert f"Nothing differs from {old.name}" in out


def test_a_rerun_refuses_another_releases_run_and_other_files(released):
    month, earlier = find_revision(released).release, first_run(released)
    with terminal_instance(released) as instance:
        with pytest.raises(InputError, match="2001-01 has no run"):
            repeated(released, "2001-01", [], instance, earlier)
        basis = repeated(released, month, ["inputs.estimates=other.csv"], instance, earlier)
    with pytest.raises(InputError, match="uses its stored files"):
        basis.snapshot(WorkingState(released, month))


def test_dagsters_configuration_is_kept(monkeypatch, tmp_path):
    edited = dagster_home(tmp_path) / "dagster.yaml"
    edited.write_text("run_retries: {enabled: true}\n")
    edited.with_name("ready").unlink()
    with terminal_instance(tmp_path) as instance:
        assert instance.run_retries_enabled
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    with pytest.raises(InputError, match=r"has no dagster\.yaml"):
        dagster_home(tmp_path)
    edited.rename(tmp_path / "dagster.yaml")
    assert dagster_home(tmp_path) == tmp_path


def test_a_rerun_by_the_short_id_says_that_a_file_has_changed_since(released):
    earlier = first_run(released)
    raise_figures(released / "estimates.csv")
    result = launch(released, ["revision"], rerun=earlier[:8])
    assert result.success
    with terminal_instance(released) as instance:
        assert instance.get_run_by_id(result.run_id).tags["trueup/stale_files"] == "estimates.csv"
        logged = [it.user_message for it in instance.all_logs(result.run_id)]
    assert any("estimates.csv changed since" in it for it in logged)


def test_a_mistake_fails_its_step_with_its_own_message_and_a_run_prints_no_events(released, capfd):
    result = launch(released, None, set=["model.series.nothing.trend=level"])
    (failure,) = (it.event_specific_data for it in result.all_events if it.is_step_failure)
    assert "nothing" in failure.user_failure_data.description
    assert failure.error.cause is None
    assert failure.error.context is None
    assert "DEBUG" not in capfd.readouterr().err
