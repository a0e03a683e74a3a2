"""A project's Dagster instance, which keeps the history of its runs."""

import logging
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from filelock import FileLock
from sqlalchemy.exc import SQLAlchemyError

from trueup.errors import InputError
from trueup.pipelines.dagster_internals import terminal_reference
from trueup.store.files import write_text
from trueup.store.locations import STATE_VARIABLE, suits_sqlite, working_folder

_CONFIGURATION = """\
telemetry:
  enabled: false
# The invitation to send Dagster an email address.
nux:
  enabled: false
"""
_QUIET = """\
# Or every event of every run is printed. The UI still has them all.
python_logs:
  python_log_level: INFO
"""
_FULL = "disk is full|disk I/O error|No space left|File too large"
_REMEDIES = {
    _FULL: "Check that the disk has room, and run again. On a network share, set "
    f"{STATE_VARIABLE} to a local folder.",
    "not a database|malformed|no such table": "It is damaged. Restore it from a backup, or run "
    "`trueup clean`, which touches no release.",
    "readonly|unable to open|is locked|Permission denied": "It is another user's, or on a network "
    f"share. Set {STATE_VARIABLE} to a local folder of your own.",
    "dagster_postgres": "In trueup's source folder, run: "
    'pip install -c constraints.txt -e ".[postgres]"',
    "environment variable": "Set it, for the service and for everyone who uses `trueup run`.",
}
_OTHER_REMEDY = "Check the storage in its dagster.yaml, and that any database server is running."


def dagster_home(project: Path) -> Path:
    """Return `DAGSTER_HOME`, or else a folder in the working state. Its `dagster.yaml` is kept."""
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    if chosen := os.environ.get("DAGSTER_HOME"):
        home = Path(chosen).expanduser().absolute()
        if not (home / "dagster.yaml").is_file():
            raise InputError(
                f"DAGSTER_HOME is {home}, which has no dagster.yaml. Add one, or unset the "
                "variable to keep the history of runs in the project."
            )
        if not suits_sqlite(home):
            raise InputError(
                f"DAGSTER_HOME is {home}, and Dagster cannot work in a path with ? or %. Rename "
                "the folder."
            )
        return home
    home = working_folder(project) / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(home.with_suffix(".lock")):
        ready = home / "ready"
        file = home / "dagster.yaml"
        if not file.exists() or file.read_bytes() == _CONFIGURATION.encode():
            write_text(file, _CONFIGURATION + _QUIET)
        if not ready.exists():
            for half_made in ("history", "schedules"):
                shutil.rmtree(home / half_made, ignore_errors=True)
            # Dagster makes its databases on first use, which two runs must not do at once.
            with _opened(home):
                pass
            ready.touch()
    return home


@contextmanager
def terminal_instance(project: Path) -> Iterator[dg.DagsterInstance]:
    """Open the instance in this process. A failure of its storage becomes one message."""
    with _opened(dagster_home(project)) as instance:
        yield instance


@contextmanager
def _opened(home: Path) -> Iterator[dg.DagsterInstance]:
    # Dagster logs the traceback of each attempt to connect, and of each event that it cannot store.
    logger = logging.getLogger()
    logger.addHandler(silence := logging.NullHandler())
    try:
        with _connected(home) as instance:
            yield instance
    except (SQLAlchemyError, sqlite3.Error) as error:
        raise _storage_error(home, error) from None
    finally:
        logger.removeHandler(silence)


def _connected(home: Path) -> dg.DagsterInstance:
    try:
        reference = terminal_reference(home)
    except Exception as error:  # YAML, Dagster's schema and its imports each have their own.
        raise InputError(
            f"{home / 'dagster.yaml'} cannot be used: {_cause(error)}. Correct it, or delete it "
            "and unset any DAGSTER_HOME to have the default."
        ) from None
    try:
        instance = dg.DagsterInstance.from_ref(reference)
        instance.get_runs(limit=1)
        instance.all_asset_keys()
        instance.all_instigator_state()
    except Exception as error:
        raise _storage_error(home, error) from None
    return instance


def _storage_error(home: Path, error: BaseException) -> Exception:
    cause = _cause(error)
    remedy = next((it for sign, it in _REMEDIES.items() if re.search(sign, cause)), _OTHER_REMEDY)
    message = f"The history of runs, which {home} holds or names, cannot be used: {cause}. {remedy}"
    return OSError(message) if remedy == _REMEDIES[_FULL] else InputError(message)


def _cause(error: BaseException) -> str:
    """Give the innermost error on one line, without the SQL and any password."""
    while inner := error.__cause__:
        error = inner
    details = [getattr(it, "message", "") for it in getattr(error, "errors", ())]
    text = " ".join((" ".join(details) or str(error)).split())
    text = re.sub(
        r"Post processing at path .*? failed: (\S+Error: )?|(Stack Trace|Expected):.*", "", text
    )
    return re.sub(r"://\S+@", "://", text)[:300].strip(". ")
