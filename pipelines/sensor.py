"""The sensor, which releases late deliveries and corrections once they are completely written."""

import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg

from trueup.assets.lineage import VERSION
from trueup.errors import InputError
from trueup.periods import MONTHLY, QUARTERLY
from trueup.pipelines.deliveries import Files, NotReadyError, loaded_schedule, release_request
from trueup.pipelines.recovery import close_abandoned_runs
from trueup.pipelines.schedule import TURN
from trueup.pipelines.timetable import latest_due
from trueup.store.fingerprints import fingerprint
from trueup.store.revisions import standing_revisions

_SECONDS_BETWEEN_TICKS = 30
_RECENT_RUNS = 20


def delivery_sensor(
    folder: Path, job: str, partitions: dg.PartitionsDefinition[str]
) -> dg.SensorDefinition:
    """Define the sensor.

    It always runs, and releases nothing until the settings ask. So neither adding a schedule nor
    mending a slip in `trueup.toml` needs a restart, and a killed run is always noticed.
    """

    @dg.sensor(
        job_name=job,
        minimum_interval_seconds=min(loaded_schedule(folder).settle, _SECONDS_BETWEEN_TICKS),
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Releases new or changed files, if trueup.toml has a [schedule].",
    )
    def deliveries(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        close_abandoned_runs(folder, context.instance)
        now = datetime.now(UTC)
        try:
            files = Files.of(folder)
        except (InputError, NotReadyError) as reason:
            return dg.SkipReason(str(reason))
        # Time is counted on this machine's clock, which a file server's may not match.
        seen, since = json.loads(context.cursor or "[null, 0]")
        if not isinstance(seen, dict) or seen["stamp"] != files.stamp:
            seen, since = {"stamp": files.stamp}, now.timestamp()
            context.update_cursor(json.dumps([seen, since]))
        if now.timestamp() - since < files.project.settings.schedule.settle:
            return dg.SkipReason("The files have changed, and may still be being written.")
        situation = _situation(files, partitions, context.instance, now)
        if seen.get("situation") == situation:
            return dg.SkipReason(seen["reason"])
        try:
            return release_request(files, partitions, context.instance, now, (TURN, timedelta.max))
        except (InputError, NotReadyError) as reason:
            if not isinstance(reason.__context__, OSError):  # That may pass by itself.
                verdict = {"situation": situation, "reason": str(reason)}
                context.update_cursor(json.dumps([seen | verdict, since]))
            return dg.SkipReason(str(reason))

    return deliveries


def _situation(
    files: Files,
    partitions: dg.PartitionsDefinition[str],
    instance: dg.DagsterInstance,
    now: datetime,
) -> str:
    """Hash all that a verdict rests on but the files. While it stands, they are not read again."""
    dues = []
    for frequency in (MONTHLY, QUARTERLY):
        with suppress(InputError):
            if due := latest_due(files.project.settings.schedule, frequency, now):
                dues.append((due.release, now - due.since < TURN))
    runs = instance.get_runs(limit=_RECENT_RUNS)
    return fingerprint(
        [
            dues,
            [(run.run_id, run.status.value if run.is_finished else "") for run in runs],
            [found.name for found in standing_revisions(files.project.folder)],
            partitions.get_last_partition_key(),
            VERSION,
        ]
    )
