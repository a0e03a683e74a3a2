"""Kills, full disks, overlapping runs and auditors lose nothing, and running again recovers."""

import shutil
import subprocess
import sys

import pytest
from interruptions import killed_before_renaming, run_with_files_limited

from trueup.stages.release import STAGES
from trueup.store.revisions import find_revision, list_drafts, list_revisions

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX processes.")

HOLD = ("--set", "approval.required=true")
AUDITOR = """
import duckdb, sys
held = [duckdb.connect(path, read_only=sys.argv[1] == "read") for path in sys.argv[2:]]
print("open", flush=True)
sys.stdin.read()
"""


def published_bytes(folder):
    return {path: path.read_bytes() for path in (folder / "releases").rglob("*") if path.is_file()}


def assert_recovered(folder, before):
    first, second = list_revisions(folder)
    assert published_bytes(folder).items() > before.items()
    assert len(published_bytes(folder)) == 2 * len(before)
    assert second.figures.read_bytes() == first.figures.read_bytes()


def test_a_kill_during_each_stage_and_during_publication_loses_nothing(command, outdated):
    before = published_bytes(outdated)
    assert command("clean", outdated).status == 0
    # Each run redoes the stage in which the last was killed, and is killed in the next.
    resume = ()
    for name in ("benchmarks", *(stage.name for stage in STAGES)):
        with killed_before_renaming(rf"/{name}/\w+\.duckdb$", "run", outdated, *resume):
            status, _, err = command("clean", outdated)
            assert (status, "in use" in err) == (2, True)
        assert published_bytes(outdated) == before
        resume = ("--from", name)
    for moment in (r"unfinished/published\.csv$", r"releases/.*/r2$"):
        with killed_before_renaming(moment, "run", outdated, *resume):
            assert published_bytes(outdated) == before
        assert len(list_revisions(outdated)) == 1
    assert command("run", outdated).status == 0
    assert_recovered(outdated, before)
    assert command("clean", outdated).status == 0


def test_a_kill_or_a_full_disk_during_approval_publishes_once(command, outdated, tmp_path):
    before = published_bytes(outdated)
    assert command("run", outdated, "--from", "published", *HOLD).status == 0
    approve = ("approve", outdated, "--by", "Ada")
    assert run_with_files_limited(100_000, tmp_path / "log", *approve)[0] == 1
    with killed_before_renaming(r"releases/.*/r2$", *approve):
        pass
    assert published_bytes(outdated) == before
    with killed_before_renaming(r"drafts/\.discarded$", *approve):
        pass
    assert command(*approve).status == 0
    assert_recovered(outdated, before)
    assert not list_drafts(outdated)


def test_a_full_disk_publishes_nothing_and_the_next_run_recovers(command, outdated, tmp_path):
    before = published_bytes(outdated)
    size = find_revision(outdated).database.stat().st_size
    run = ("run", outdated, "--from", "published")
    # The first limit stops only the revision. The second stops Dagster's own log too.
    status, err = run_with_files_limited(size * 3 // 4, tmp_path / "log", *run)
    assert status == 1
    assert "release.duckdb could not be written" in err
    assert "Traceback" not in err
    status, err = run_with_files_limited(50_000, tmp_path / "log", *run)
    assert (status, "Traceback" in err, "Check that the disk has room" in err) == (1, False, True)
    assert published_bytes(outdated) == before
    assert command(*run).status == 0
    assert_recovered(outdated, before)


@pytest.mark.parametrize("mode", ["read", "write"])
def test_an_auditor_with_files_open_does_not_stop_a_release(command, outdated, mode):
    before = published_bytes(outdated)
    held = [find_revision(outdated).database, *outdated.glob(".trueup/outputs/*/*/*.duckdb")]
    hold = [sys.executable, "-c", AUDITOR, mode, *held]
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as auditor:
        assert auditor.stdout.readline() == b"open\n"
        assert command("run", outdated, "--from", "published").status == 0
    assert_recovered(outdated, before)


def test_two_runs_at_once_publish_one_sound_revision(released):
    expected = find_revision(released).figures.read_bytes()
    for name in ("releases", ".trueup"):
        shutil.rmtree(released / name)
    runs = [subprocess.Popen([sys.executable, "-m", "trueup", "run", released]) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert [found.figures.read_bytes() for found in list_revisions(released)] == [expected]
