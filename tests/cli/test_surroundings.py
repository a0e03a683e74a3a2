"""trueup starts, or says why not, wherever an office puts it."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import trueup.core
from trueup.store.revisions import find_revision, list_revisions

ROOT = Path(__file__).parents[2]
POSTGRES = "storage:\n  postgres:\n    postgres_url:\n      env: DAGSTER_PG_URL\n"


def refusal(finished, status=2):
    assert (finished.status, "Traceback" in finished.err) == (status, False), finished.err
    (line,) = [it for it in finished.err.splitlines() if it.startswith("Error: ")]
    return line


@pytest.mark.skipif(sys.platform == "win32", reason="Its state folder is not set by a variable.")
@pytest.mark.parametrize("name", ["Retail%20Survey", "what?"])
def test_a_folder_whose_name_is_url_syntax_is_released(command, released, monkeypatch, name):
    home, office = released.with_name("home"), released.with_name("office")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    folder = shutil.copytree(released, office / name, ignore=shutil.ignore_patterns(".trueup"))
    finished = command("run", folder, "--from", "published")
    assert (finished.status, "Nothing differs" in finished.out) == (0, True)
    assert list(office.iterdir()) == [folder]
    assert list(home.rglob("runs.db"))
    assert command("clean", folder).status == 0
    assert not list(home.rglob("runs.db"))


def test_the_working_state_can_live_elsewhere(command, outdated, tmp_path, monkeypatch):
    shutil.rmtree(outdated / ".trueup")
    monkeypatch.setenv("TRUEUP_STATE", str(tmp_path / "state"))
    assert command("run", outdated, "--from", "published").status == 0
    assert len(list_revisions(outdated)) == 2
    assert [it.name for it in (outdated / ".trueup").iterdir()] == ["locks"]
    assert list((tmp_path / "state").glob("*/dagster/history/runs.db"))
    monkeypatch.setenv("TRUEUP_STATE", str(tmp_path / "what?"))
    assert "Set TRUEUP_STATE to another folder" in refusal(command("run", outdated))


@pytest.mark.parametrize(
    "name", ["history/runs.db", "history/runs/index.db", "schedules/schedules.db"]
)
def test_a_damaged_history_is_one_message_whose_remedy_works(command, released, name):
    (released / ".trueup/dagster" / name).write_text("junk" * 99)
    assert "`trueup clean`" in refusal(command("run", released))
    assert command("clean", released).status == 0
    assert command("run", released, "--from", "shares").status == 0


@pytest.mark.parametrize("text", ["a: [", "colour: red", "- 1"])
def test_a_damaged_dagster_yaml_is_named(command, released, text):
    (released / ".trueup/dagster/dagster.yaml").write_text(text)
    assert "dagster.yaml cannot be used" in refusal(command("run", released))


def test_an_unset_postgresql_address_is_named(command, released, tmp_path, monkeypatch):
    (tmp_path / "dagster.yaml").write_text(POSTGRES)
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    monkeypatch.delenv("DAGSTER_PG_URL", raising=False)
    message = refusal(command("run", released))
    assert "DAGSTER_PG_URL" in message
    assert "Set it" in message


@pytest.mark.parametrize("lost", ["published.csv", "report.html"])
def test_a_revision_that_has_lost_a_file_is_published_again(command, released, lost):
    first = find_revision(released)
    figures = first.figures.read_bytes()
    (first.folder / lost).unlink()
    finished = command("run", released, "--from", "shares")
    assert f"{first.name} has the same figures, but a file of it is lost" in finished.out
    second = find_revision(released)
    assert (second.number, second.figures.read_bytes()) == (2, figures)
    assert "Nothing differs" in command("run", released, "--from", "shares").out


def test_an_installation_with_nowhere_to_keep_its_kernels_works(released, tmp_path):
    package = shutil.copytree(ROOT / "src/trueup", tmp_path / "site/trueup")
    shutil.copytree(Path(trueup.core.__file__).parent, package / "core")
    # A file where each folder would be stops even the administrator.
    shutil.rmtree(package / "core/statespace/__pycache__", ignore_errors=True)
    (blocked := package / "core/statespace/__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    environment = os.environ | places | {"PYTHONPATH": str(package.parent)}

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    figures = find_revision(released).figures.read_bytes()
    assert python("-m", "trueup", "export", released, "published") == figures
    probe = "from trueup.core.statespace import *; print(can_be_cached(), is_compiled())"
    assert python("-c", probe).split() == [b"False", b"False"]


def test_the_source_distribution_has_what_its_makefile_installs_from(tmp_path):
    skipped = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "demo", "tests")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=skipped)
    build = "from setuptools import build_meta; build_meta.build_sdist('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        assert {"constraints.txt", "Makefile"} <= {Path(it).name for it in archive.getnames()}
