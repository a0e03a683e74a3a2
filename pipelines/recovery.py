"""Close the runs whose process has died, which Dagster would show as in progress for ever.

Dagster's `run_monitoring` cannot do this. It asks the run launcher whether a started run is alive,
the default launcher cannot tell, and the types that a launcher of our own would answer with are
private. Its time limits would also end a sound run that is long. And it is a part of the daemon,
which `trueup run` does without.
"""

import time
from pathlib import Path

import dagster as dg

from trueup.pipelines.dagster_internals import close_run, failed_in_a_step, last_heard
from trueup.store.occupancy import is_alive

_STATUS = dg.DagsterRunStatus
_SECONDS_OF_SILENCE = {
    _STATUS.NOT_STARTED: 600,
    _STATUS.STARTING: 600,
    _STATUS.STARTED: 60,
    _STATUS.CANCELING: 60,
}
"""How long a run may hold no lock and log nothing. Starting takes long on a busy machine."""


def close_abandoned_runs(
    folder: Path, instance: dg.DagsterInstance, *, restarting: bool = False
) -> None:
    """Close them. If the service is `restarting`, none that it was starting will start."""
    for record in instance.get_run_records(dg.RunsFilter(statuses=list(_SECONDS_OF_SILENCE))):
        run = record.dagster_run
        alive = is_alive(folder, run.run_id)
        if alive is None and not (restarting and run.status == _STATUS.STARTING):
            alive = time.time() - last_heard(instance, record) < _SECONDS_OF_SILENCE[run.status]
        now = None if alive else instance.get_run_by_id(run.run_id)
        if now and now.status == run.status:
            close_run(instance, run, "The run's process ended before the run did.")


def was_interrupted(run: dg.DagsterRun) -> bool:
    """Say whether a run failed for a reason other than its own steps, so that another may not."""
    return run.is_failure and not failed_in_a_step(run)
