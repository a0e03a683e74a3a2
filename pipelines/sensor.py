"""The sensor, which releases late deliveries and corrections once they are completely written."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg

from trueup.errors import InputError
from trueup.pipelines.deliveries import Files, NotReadyError, loaded_schedule, release_request
from trueup.pipelines.schedule import TURN

_SECONDS_BETWEEN_TICKS = 30


def delivery_sensor(
    folder: Path, job: str, partitions: dg.PartitionsDefinition[str]
) -> dg.SensorDefinition:
    """Define the sensor.

    It always runs, and does nothing until the settings ask. So neither adding a schedule nor
    mending a slip in `trueup.toml` needs a restart.
    """

    @dg.sensor(
        job_name=job,
        minimum_interval_seconds=min(loaded_schedule(folder).settle, _SECONDS_BETWEEN_TICKS),
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Releases new or changed files, if trueup.toml has a [schedule].",
    )
    def deliveries(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = datetime.now(UTC)
        try:
            files = Files.of(folder)
            # Time is counted on this machine's clock, which a file server's may not match.
            state = [files.content, files.written]
            seen, since = json.loads(context.cursor or "[null, 0]")
            if seen != state:
                since = now.timestamp()
                context.update_cursor(json.dumps([state, since]))
            if now.timestamp() - since < files.project.settings.schedule.settle:
                return dg.SkipReason("The files have changed, and may still be being written.")
            return release_request(files, partitions, context.instance, now, (TURN, timedelta.max))
        except (InputError, NotReadyError) as reason:
            return dg.SkipReason(str(reason))

    return deliveries
