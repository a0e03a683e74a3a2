"""All that trueup needs of Dagster for which Dagster has no public way.

Dagster may change any of it in a minor version, so `pyproject.toml` allows only one of those, and
a test fails if another file imports from inside Dagster.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.events import RunFailureReason
from dagster._core.execution.api import execute_run
from dagster._core.execution.backfill import BulkActionStatus
from dagster._core.instance.config import dagster_instance_config
from dagster._core.instance.ref import InstanceRef
from dagster._core.remote_origin import RemoteJobOrigin, RemoteRepositoryOrigin
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS
from dagster._core.storage.tags import BACKFILL_ID_TAG, RUN_FAILURE_REASON_TAG
from dagster._core.workspace.load import location_origin_from_module_name
from propcache import cached_property
from sqlalchemy import Connection, Engine, StaticPool, create_engine

MODULE = "trueup.pipelines.definitions"
BACKFILL_TAG = BACKFILL_ID_TAG
# Capturing output would take over the terminal of `trueup run`. The event log is still kept.
_IN_A_TERMINAL = {
    "telemetry": {"enabled": False},
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    },
}


def execute(
    job: dg.JobDefinition,
    instance: dg.DagsterInstance,
    month: str,
    config: Mapping[str, Any],
    assets: Sequence[str] | None,
) -> dg.JobExecutionResult:
    """Run one partition of a job, or of some of its assets, in this process.

    `execute_in_process` would record no code location, so the UI could not repeat the run.
    """
    location = location_origin_from_module_name(MODULE, None, None)
    run = instance.create_run_for_job(
        job,
        run_config=config,
        tags={**job.run_tags, **job.get_tags_for_partition_key(month, None)},
        asset_selection=frozenset(map(dg.AssetKey, assets)) if assets else None,
        remote_job_origin=RemoteJobOrigin(
            RemoteRepositoryOrigin(location, "__repository__"), job.name
        ),
    )
    return execute_run(InMemoryJob(job), run, instance, raise_on_error=False)


def requested_partitions(instance: dg.DagsterInstance, run: dg.DagsterRun) -> set[str]:
    """Return the partitions of the run's backfill, if that may still make runs."""
    backfill = instance.get_backfill(run.tags[BACKFILL_TAG]) if BACKFILL_TAG in run.tags else None
    if backfill is None or backfill.status != BulkActionStatus.REQUESTED:
        return set()
    return set(backfill.partition_names or ())


def last_heard(instance: dg.DagsterInstance, record: dg.RunRecord) -> float:
    """Return the time of a run's latest event, or else of the latest change to its record."""
    run_id = record.dagster_run.run_id
    latest = instance.get_records_for_run(run_id, limit=1, ascending=False).records
    return latest[0].timestamp if latest else record.update_timestamp.timestamp()


def close_run(instance: dg.DagsterInstance, run: dg.DagsterRun, reason: str) -> None:
    """Mark a run as failed, or as cancelled if that was asked for, so that it is not made again."""
    if run.status == dg.DagsterRunStatus.CANCELING:
        instance.report_run_canceled(run, reason)
    else:
        instance.report_run_failed(run, reason)


def failed_in_a_step(run: dg.DagsterRun) -> bool:
    """Say whether Dagster puts a run's failure down to one of its steps."""
    return run.tags.get(RUN_FAILURE_REASON_TAG) == RunFailureReason.STEP_FAILURE.value


def terminal_reference(home: Path) -> InstanceRef:
    """Read an instance's configuration for use in a terminal, leaving its file as it is.

    The event log's connections are kept open, unless the office has chosen its own storage.
    """
    overrides: dict[str, object] = dict(_IN_A_TERMINAL)
    if not {"storage", "event_log_storage"} & dagster_instance_config(str(home))[0].keys():
        overrides["event_log_storage"] = {
            "module": KeptEventLog.__module__,
            "class": KeptEventLog.__name__,
            "config": {"base_dir": str(home / "history" / "runs")},
        }
    return InstanceRef.from_dir(str(home), overrides=overrides)


class KeptEventLog(SqliteEventLogStorage):
    """Dagster's SQLite event log, with its connections kept for the length of a run.

    Dagster makes an engine for each statement, and so compiles each of them afresh.
    """

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "KeptEventLog":
        """Make the log that an instance's configuration names."""
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, Engine]:
        return {}

    @contextmanager
    def _connect(self, shard: str) -> Iterator[Connection]:
        if shard not in self._engines:
            with super()._connect(shard):  # This makes the shard's tables.
                self._engines[shard] = create_engine(
                    self.conn_string_for_shard(shard),
                    poolclass=StaticPool,
                    connect_args={
                        "timeout": SQLITE_BUSY_TIMEOUT_SECONDS,
                        "check_same_thread": False,
                    },
                )
                # In write-ahead mode this still leaves the log whole after a crash.
                with self._engines[shard].connect() as connection:
                    connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
        with self._db_lock, self._engines[shard].begin() as connection:
            yield connection

    def dispose(self) -> None:
        """Close the connections."""
        super().dispose()
        while self._engines:
            self._engines.popitem()[1].dispose()
