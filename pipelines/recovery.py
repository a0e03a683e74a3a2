"""Close the runs whose process has died, which Dagster would show as in progress for ever."""

import time
from pathlib import Path

import dagster as dg

from trueup.store.occupancy import is_alive

_STATUS = dg.DagsterRunStatus
_SECONDS_OF_SILENCE = {
    _STATUS.NOT_STARTED: 600,
    _STATUS.STARTING: 600,
    _STATUS.STARTED: 60,
    _STATUS.CANCELING: 60,
}
"""How long a run may hold no lock and log nothing. Starting takes long on a busy machine."""


def fail_abandoned_runs(
    folder: Path, instance: dg.DagsterInstance, *, restarting: bool = False
) -> None:
    """Mark them as failed. If the service is `restarting`, none that it was starting will start."""
    for record in instance.get_run_records(dg.RunsFilter(statuses=list(_SECONDS_OF_SILENCE))):
        run = record.dagster_run
        alive = is_alive(folder, run.run_id)
        if alive is None and not (restarting and run.status == _STATUS.STARTING):
            latest = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
            heard = latest[0].timestamp if latest else record.update_timestamp.timestamp()
            alive = time.time() - heard < _SECONDS_OF_SILENCE[run.status]
        now = None if alive else instance.get_run_by_id(run.run_id)
        if now and now.status == run.status:
            instance.report_run_failed(run, "The run's process ended before the run did.")


def was_interrupted(run: dg.DagsterRun) -> bool:
    """Say whether a run failed for a reason other than its own steps, so that another may not."""
    return run.is_failure and run.tags.get("dagster/failure_reason") != "STEP_FAILURE"
