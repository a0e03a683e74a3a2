"""Releases follow one another, against a real instance and real locks."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import dagster as dg
import pytest

from trueup import InputError
from trueup.pipelines import turns
from trueup.pipelines.job import JOB
from trueup.pipelines.recovery import close_abandoned_runs, was_interrupted
from trueup.store.occupancy import in_use
from trueup.store.revisions import find_revision, list_revisions

STATUS = dg.DagsterRunStatus
WINDOW = ("--set", "revision.window=3")
HOLD = ("--set", "approval.required=true")


@pytest.fixture
def instance(tmp_path_factory):
    home = tmp_path_factory.mktemp("dagster")
    with dg.DagsterInstance.local_temp(str(home), {"telemetry": {"enabled": False}}) as instance:
        yield instance


def add(instance, month, status=STATUS.STARTED, **tags):
    tags = {f"dagster/{name}": it for name, it in {"partition": month, **tags}.items()}
    return instance.add_run(dg.DagsterRun(job_name=JOB, tags=tags, status=status))


def test_runs_that_start_together_work_one_at_a_time_and_the_earliest_first(instance, tmp_path):
    runs, log = [add(instance, month) for month in ("2025-03", "2025-02", "2025-01")], []
    waited = [Event(), Event()]

    def work(at):
        run = runs[at]
        if at == 2:  # The earliest is the last to ask.
            assert all(it.wait(60) for it in waited)
        with (
            in_use(tmp_path, run.run_id),
            turns.in_turn(tmp_path, instance, run, waited[at % 2].set),
        ):
            log.append(run.tags["dagster/partition"])
        instance.report_run_failed(run)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert log == ["2025-01", "2025-02", "2025-03"]


def test_a_month_is_not_made_over_one_of_its_backfill_that_was_not_published(instance, tmp_path):
    for month in ("2025-01", "2025-02"):
        add(instance, month, STATUS.FAILURE, backfill="b")
    (tmp_path / "releases/2025-01/r1").mkdir(parents=True)
    run = add(instance, "2025-03", backfill="b")
    with turns.in_turn(tmp_path, instance, run, pytest.fail) as skipped:
        assert skipped == ["2025-02"]
    with pytest.raises(InputError, match="Publish 2025-02, and then run 2025-03 again"):
        turns.require_none_skipped("2025-03", skipped)


def test_a_run_that_was_killed_is_failed_and_one_at_work_or_just_begun_is_not(instance, tmp_path):
    killed, working, begun = (add(instance, "2025-01") for _ in range(3))
    starting = add(instance, "2025-01", STATUS.STARTING)
    code = (
        "import os, sys, pathlib; from trueup.store.occupancy import in_use\n"
        "with in_use(pathlib.Path(sys.argv[1]), sys.argv[2]): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path, killed.run_id], check=True)
    with in_use(tmp_path, working.run_id):
        for restarting, expected in ((False, [killed]), (True, [killed, starting])):
            close_abandoned_runs(tmp_path, instance, restarting=restarting)
            failed = {run.run_id for run in instance.get_runs() if was_interrupted(run)}
            assert failed == {run.run_id for run in expected}
    assert not instance.get_run_by_id(begun.run_id).is_finished


def test_a_release_is_refused_once_it_no_longer_follows_the_latest_before_it(command, released):
    last = find_revision(released)
    shutil.rmtree(released / "releases")
    assert command("run", released, *WINDOW, *HOLD).status == 0
    assert command("run", released, "--release", "2025-05", *WINDOW, *HOLD).status == 0
    approve = ("approve", released, "--by", "Ada", "--release")
    assert "2025-05/draft comes before 2025-06/draft" in command(*approve, last.release).err
    assert command(*approve, "2025-05").status == 0
    for finished in (
        command(*approve, last.release),
        command("run", released, "--from", "published", *WINDOW),
    ):
        assert finished.status == 2
        assert "was made as a first release, but 2025-05/r1 has been published" in finished.err
    assert [found.name for found in list_revisions(released)] == ["2025-05/r1"]
