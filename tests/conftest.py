import os
import shutil
from typing import NamedTuple

import duckdb
import pytest
from filelock import FileLock

from trueup.cli import main

# The tests must not write to an office's own Dagster instance.
os.environ.pop("DAGSTER_HOME", None)


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def _status(arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code or 0


@pytest.fixture
def command(capsys):
    """Run `trueup` in this process, which saves loading Dagster each time."""
    return lambda *arguments: Finished(_status(arguments), *capsys.readouterr())


def _released_once(tmp_path_factory, name, *commands):
    """Release a project once, for all the workers."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = shared / name
    with FileLock(shared / f"{name}.lock"):
        if not (folder / "releases").exists():
            shutil.rmtree(folder, ignore_errors=True)
            for words in commands:
                assert _status([*words.split(), folder]) == 0
    return folder


@pytest.fixture(scope="session")
def _released_template(tmp_path_factory):
    return _released_once(tmp_path_factory, "template", "init", "run")


@pytest.fixture(scope="session")
def labour_demo(tmp_path_factory):
    """The labour demo, released. Copy it before changing it."""
    return _released_once(tmp_path_factory, "labour", "demo --survey labour")


@pytest.fixture
def released(_released_template, tmp_path):
    """A copy of the template project, after its first release."""
    return shutil.copytree(_released_template, tmp_path / "released")


@pytest.fixture
def outdated(released):
    """The same, but its revision seems to differ, so that a rerun of any stage makes another."""
    (path,) = released.glob("releases/*/r1/release.duckdb")
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE manifest SET value = 'other' WHERE key = 'identity'")
    return released
