"""Make a project's releases one at a time, the earliest first, however their runs were launched.

Each run waits for its own turn, because Dagster's queue and pools cannot keep this promise:

- `trueup run` needs no daemon, so its run never enters the queue and starts however full that is.
- The queue launches runs in the order in which they were asked for, and knows nothing of months.
- A pool limits either queued runs or single steps, and between steps another run could write.
- Their limits lie in one instance, but users with their own `TRUEUP_STATE` or `DAGSTER_HOME` share
  a project and no instance. The lock lies in the project.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dagster as dg
from filelock import Timeout

from trueup.assets.snapshots import month_of
from trueup.errors import InputError
from trueup.pipelines.dagster_internals import BACKFILL_TAG, requested_partitions
from trueup.pipelines.recovery import close_abandoned_runs
from trueup.project import release_month
from trueup.store.occupancy import releasing
from trueup.store.revisions import standing_revisions

PATIENCE = 120.0
"""Seconds to wait for a queued run while no earlier one is at work. Its queue may be stopped,
or be full of later runs that are waiting for it."""
_PAUSE = 1.0
_STATUS = dg.DagsterRunStatus
_UNDER_WAY = [_STATUS.NOT_STARTED, _STATUS.STARTING, _STATUS.STARTED, _STATUS.CANCELING]


@contextmanager
def in_turn(
    folder: Path, instance: dg.DagsterInstance, run: dg.DagsterRun, waiting: Callable[[], None]
) -> Iterator[list[str]]:
    """Wait for earlier months and for any run at work. `waiting` is told once, if there is a wait.

    This yields the earlier months that were asked for and have no revision all the same.
    """
    month, lock = month_of(run), releasing(folder)
    busy, told = time.monotonic(), False
    while True:
        close_abandoned_runs(folder, instance)
        # In this order, because a run moves from each of these states to the next.
        queued = _unsubmitted(instance, run) | _months(instance, statuses=[_STATUS.QUEUED])
        queued = {it for it in queued if it < month}
        if any(it < month for it in _months(instance, statuses=_UNDER_WAY)):
            busy = time.monotonic()
        elif not queued or time.monotonic() - busy > PATIENCE:
            with suppress(Timeout):
                lock.acquire(timeout=0)
                break
        if not told:
            waiting()
        told = True
        time.sleep(_PAUSE)
    try:
        yield _unpublished(folder, queued | _of_same_backfill(instance, run), month)
    finally:
        lock.release()


def require_none_skipped(month: str, skipped: list[str]) -> None:
    """Refuse to follow on from a release other than the one that was asked for before this."""
    if skipped:
        raise InputError(
            f"revision: {month} must follow on from {skipped[-1]}, whose run has failed, is held "
            f"as a draft or is stuck in Dagster's queue. Publish {skipped[-1]}, and then run "
            f"{month} again."
        )


def _months(instance: dg.DagsterInstance, **filters: Any) -> set[str]:
    months = set()
    for run in instance.get_runs(dg.RunsFilter(**filters)):
        with suppress(InputError):  # A run without one partition fails by itself.
            months.add(month_of(run))
    return months


def _of_same_backfill(instance: dg.DagsterInstance, run: dg.DagsterRun) -> set[str]:
    backfill = run.tags.get(BACKFILL_TAG)
    return _months(instance, tags={BACKFILL_TAG: backfill}) if backfill else set()


def _unsubmitted(instance: dg.DagsterInstance, run: dg.DagsterRun) -> set[str]:
    """Return the months that the run's backfill has yet to make a run for."""
    return requested_partitions(instance, run) - _of_same_backfill(instance, run)


def _unpublished(folder: Path, asked: set[str], month: str) -> list[str]:
    """Return those of the months that lie between the last published one and `month`."""
    published = {release_month(found.release) for found in standing_revisions(folder)}
    last = max((it for it in published if it < month), default="")
    return sorted(it for it in asked if last < it < month)
