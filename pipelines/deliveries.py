"""Whether a project's files are fit to release unattended. The schedule and sensor both ask."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from pathlib import Path

import dagster as dg
import pandas as pd
from propcache import cached_property

from trueup.assets.arrival import FILES_TAG, files_tag, unattended
from trueup.errors import InputError
from trueup.periods import format_period, parse_period
from trueup.pipelines.recovery import was_interrupted
from trueup.pipelines.timetable import latest_due
from trueup.project import SETTINGS_FILE, Delivery, Project, release_month
from trueup.project.delivery import FILES, INPUTS, take_snapshots
from trueup.settings.schedule import ScheduleSettings
from trueup.store.database import open_database
from trueup.store.fingerprints import fingerprint
from trueup.store.revisions import standing_revisions

ATTEMPTS = 3
"""The most runs of the same files, if each is interrupted. They may be what kills it."""


class NotReadyError(Exception):
    """There is nothing to release now. The message is the reason that the tick shows."""


@dataclass(frozen=True)
class Files:
    """A project's files at one moment, as far as can be told without reading the inputs.

    `stamp` changes whenever one of them does, and `written` is when the last did.
    """

    project: Project
    stamp: str
    written: float

    @classmethod
    def of(cls, folder: Path) -> "Files":
        """Look at the settings and inputs of a project that asks for unattended releases."""
        project = Project.open(folder)
        if project.settings.schedule.day is None:
            raise NotReadyError(
                f"Unattended releases are off: {SETTINGS_FILE} has no schedule.day."
            )
        names = [project.settings.inputs.path(kind) for kinds in FILES.values() for kind in kinds]
        found = {}
        for name in (SETTINGS_FILE, *names):
            with suppress(OSError):  # Reading it will say what is wrong.
                found[name] = (project.folder / name).stat()
        # A copy can keep a file's size and time of modification, but not its time of change.
        stamps = {
            name: (it.st_size, it.st_mtime_ns, it.st_ctime_ns, it.st_ino)
            for name, it in found.items()
        }
        written = max((it.st_mtime for it in found.values()), default=0.0)
        return cls(project, fingerprint(stamps), written)

    @cached_property
    def content(self) -> str:
        """A hash of their bytes."""
        given = take_snapshots(self.project.folder, self.project.settings.inputs)
        files = [it for it in (self.project.settings_file, *given.values()) if it]
        return files_tag({file.name: file.sha256 for file in files})


def loaded_schedule(folder: Path) -> ScheduleSettings:
    """Return the settings to define with. Bad ones must not hide the graph: ticks report them."""
    try:
        return Project.open(folder).settings.schedule
    except InputError:
        return ScheduleSettings()


def release_request(
    files: Files,
    partitions: dg.PartitionsDefinition[str],
    instance: dg.DagsterInstance,
    now: datetime,
    within: tuple[timedelta, timedelta],
) -> dg.RunRequest:
    """Ask for the release that is due, or raise the reason not to.

    `within` bounds the time since it fell due, so that the schedule and the sensor take turns.
    """
    project = files.project
    delivery = project.deliver()
    arrived, source = delivery.release, delivery.inputs["estimates"]["estimates"]["file"].iloc[0]
    due = latest_due(project.settings.schedule, parse_period(arrived).frequency, now)
    release = due.release if due else arrived
    if due:
        overdue = max(now.astimezone(UTC) - due.since, timedelta(0))
        if overdue < within[0]:
            raise NotReadyError(f"{release} has just fallen due, and the schedule has first turn.")
        if overdue >= within[1]:
            raise NotReadyError(
                f"No release falls due now. The last was {release}, at {due.since:%Y-%m-%d %H:%M}."
            )
    if arrived < release:
        raise NotReadyError(
            f"The delivery for {release} is late: {source} ends in "
            f"{arrived}. It will be released when it arrives."
        )
    month = release_month(release)
    published = [release_month(found.release) for found in standing_revisions(project.folder)]
    if published and max(published) > release_month(arrived):
        raise NotReadyError(
            f"{source} ends in {arrived}, and a later period has been "
            "released. If this is not an old file, release it with `trueup run`."
        )
    runs = instance.get_runs(dg.RunsFilter(tags={"dagster/partition": month}))
    runs = [run for run in runs if unattended(run)]
    last = next(iter(runs), None)
    if arrived > release:
        # The next delivery's revised history belongs to the next release, not to this one.
        if month in published or (last and last.is_success):
            raise NotReadyError(f"The delivery for {arrived} is early, and waits for its day.")
        delivery = project.deliver(release)
    tried = list(takewhile(lambda run: run.tags[FILES_TAG] == files.content, runs))
    if last and tried and not (was_interrupted(last) and len(tried) < ATTEMPTS):
        raise NotReadyError(
            f"These files have had their run for {release}: {last.run_id} ({last.status.value})."
        )
    if last and not last.is_finished:
        raise NotReadyError(f"The files have changed, and wait for run {last.run_id} to end.")
    _require_complete(project, delivery)
    if not partitions.has_partition_key(month):
        raise NotReadyError(f"{release} has no partition. Reload the definitions to add it.")
    content = files.content
    if Files.of(project.folder).stamp != files.stamp:
        raise NotReadyError("The files changed while they were being read.")
    return dg.RunRequest(
        # Naming the run before lets a correction be withdrawn by restoring the earlier files.
        run_key=fingerprint([month, content, last and last.run_id]),
        partition_key=month,
        tags={FILES_TAG: content},
    )


def _require_complete(project: Project, delivery: Delivery) -> None:
    """Refuse a file that reads well but stops short, as one does when its transfer has stalled."""
    release, estimates = delivery.release, delivery.inputs["estimates"]["estimates"]
    latest = _rows(estimates, release)
    if latest["value"].isna().all():
        raise NotReadyError(f"The delivery for {release} is late: all its values are blank.")
    frequency, ordinal = parse_period(release)
    now = {kind: delivery.inputs[kind][kind] for kind in INPUTS} | {"estimates": latest}
    expected = [("estimates", _rows(estimates, format_period(ordinal - 1, frequency)))]
    if earlier := [
        found for found in standing_revisions(project.folder) if found.release <= release
    ]:
        with open_database(earlier[-1].database) as database:
            then = {kind: database.table(kind) for kind in INPUTS}
        then["estimates"] = _rows(then["estimates"], earlier[-1].release)
        expected += then.items()
    for kind, table in expected:
        column = "part" if kind == "aggregates" else "series"
        if missing := sorted(set(table[column]) - set(now[kind][column])):
            raise NotReadyError(
                f"The delivery for {release} is incomplete: {len(missing)} series, such as "
                f"{missing[0]}, have dropped out of {project.settings.inputs.path(kind)}. If "
                "that is meant, make this release with `trueup run`."
            )


def _rows(estimates: pd.DataFrame, period: str) -> pd.DataFrame:
    return estimates[estimates["period"] == period]
