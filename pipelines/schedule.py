"""The schedule, which releases on the set day if the figures are there."""

import time
from datetime import timedelta
from pathlib import Path

import dagster as dg

from trueup.errors import InputError
from trueup.pipelines.deliveries import Files, NotReadyError, loaded_schedule, release_request
from trueup.pipelines.recovery import close_abandoned_runs

# For this long after a release falls due it is the schedule's to make, and then the sensor's.
TURN = timedelta(minutes=5)
_SHORTEST_MONTH = 28


def release_schedule(
    folder: Path, job: str, partitions: dg.PartitionsDefinition[str]
) -> dg.ScheduleDefinition:
    """Define the schedule. It is running if the settings name a day of the month."""
    settings = loaded_schedule(folder)
    day = settings.day if isinstance(settings.day, int) else 1
    # Cron has no "30th or else the last", so it ticks on each day that may be the one.
    days = f"{_SHORTEST_MONTH}-{day}" if day > _SHORTEST_MONTH else str(day)
    status = dg.DefaultScheduleStatus

    @dg.schedule(
        job_name=job,
        cron_schedule=f"{settings.time.minute} {settings.time.hour} {days} * *",
        execution_timezone=settings.timezone,
        default_status=status.RUNNING if isinstance(settings.day, int) else status.STOPPED,
        description="Releases the period that is due, as [schedule] in trueup.toml says.",
    )
    def release_day(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        close_abandoned_runs(folder, context.instance)
        try:
            files = Files.of(folder)
            current = files.project.settings.schedule
            if current.day == "any":
                return dg.SkipReason("Releases have no set day, so the sensor makes them.")
            if time.time() - files.written < current.settle:
                return dg.SkipReason("The files may still be being written. The sensor will wait.")
            now = context.scheduled_execution_time
            return release_request(files, partitions, context.instance, now, (timedelta(0), TURN))
        except (InputError, NotReadyError) as reason:
            return dg.SkipReason(str(reason))

    return release_day
