"""Dagster's internals are used in one file, and do there what trueup counts on."""

import re
import time
from pathlib import Path

import dagster as dg
import pytest
from dagster._core.execution.backfill import BulkActionStatus, PartitionBackfill
from dagster._core.storage.event_log import SqliteEventLogStorage

from trueup.pipelines.dagster_internals import (
    BACKFILL_TAG,
    MODULE,
    KeptEventLog,
    close_run,
    last_heard,
    requested_partitions,
)
from trueup.pipelines.instance import terminal_instance
from trueup.pipelines.recovery import was_interrupted

ROOT = Path(__file__).parents[2]
STATUS = dg.DagsterRunStatus


@pytest.fixture(scope="module")
def instance(tmp_path_factory):
    with terminal_instance(tmp_path_factory.mktemp("project")) as opened:
        yield opened


def test_only_one_file_imports_from_inside_dagster():
    files = (it for name in ("src", "assets", "pipelines") for it in (ROOT / name).rglob("*.py"))
    private = [it.name for it in files if re.search(r"dagster\w*\._", it.read_text("utf-8"))]
    assert private == ["dagster_internals.py"]


def test_the_event_log_still_has_the_method_that_is_replaced():
    assert "_connect" in vars(SqliteEventLogStorage)


def test_a_run_in_a_terminal_is_recorded_as_one_of_the_ui_s_code_location(released):
    with terminal_instance(released) as instance:
        assert isinstance(instance.event_log_storage, KeptEventLog)
        (run,) = instance.get_runs()
        assert run.remote_job_origin.location_name == MODULE
        assert instance.all_logs(run.run_id)


def test_run_monitoring_still_cannot_tell_whether_a_local_run_is_alive(instance):
    assert isinstance(instance.run_launcher, dg.DefaultRunLauncher)
    assert not instance.run_launcher.supports_check_run_worker_health


@pytest.mark.parametrize(
    ("status", "months"), [("REQUESTED", {"2025-01", "2025-02"}), ("CANCELED", set())]
)
def test_a_backfill_s_months_are_expected_until_it_is_stopped(instance, status, months):
    backfill = PartitionBackfill(
        backfill_id=status,
        status=BulkActionStatus[status],
        from_failure=False,
        tags={},
        backfill_timestamp=0.0,
        partition_names=["2025-01", "2025-02"],
    )
    instance.add_backfill(backfill)
    run = dg.DagsterRun(job_name="release", tags={BACKFILL_TAG: status})
    assert requested_partitions(instance, run) == months


def test_a_run_was_last_heard_of_at_its_latest_event(instance):
    run = instance.add_run(dg.DagsterRun(job_name="release", status=STATUS.STARTED))
    instance.report_engine_event("first", run)
    between = time.time()
    instance.report_engine_event("second", run)
    assert between <= last_heard(instance, instance.get_run_record_by_id(run.run_id)) <= time.time()


@pytest.mark.parametrize(
    ("status", "closed", "again"),
    [(STATUS.STARTED, STATUS.FAILURE, True), (STATUS.CANCELING, STATUS.CANCELED, False)],
)
def test_a_dead_run_is_made_again_unless_someone_had_cancelled_it(instance, status, closed, again):
    run = instance.add_run(dg.DagsterRun(job_name="release", status=status))
    close_run(instance, run, "It died.")
    run = instance.get_run_by_id(run.run_id)
    assert (run.status, was_interrupted(run)) == (closed, again)


def test_a_run_that_failed_in_a_step_is_not_made_again(instance):
    @dg.op
    def refuse():
        raise dg.Failure

    @dg.job
    def refused():
        refuse()

    result = refused.execute_in_process(instance=instance, raise_on_error=False)
    run = instance.get_run_by_id(result.run_id)
    assert (run.status, was_interrupted(run)) == (STATUS.FAILURE, False)
