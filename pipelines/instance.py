"""A project's Dagster instance, which keeps the history of its runs."""

import os
import shutil
from pathlib import Path

import dagster as dg
from dagster._core.instance.ref import InstanceRef
from filelock import FileLock

from trueup.errors import InputError
from trueup.store.files import write_text
from trueup.store.working import working_folder

_CONFIGURATION = """\
telemetry:
  enabled: false
# The invitation to send Dagster an email address.
nux:
  enabled: false
"""
# Capturing output would take over the terminal of `trueup run`. The event log is still kept.
_IN_A_TERMINAL = {
    "telemetry": {"enabled": False},
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    },
}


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
        return home
    home = working_folder(project) / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(home.with_suffix(".lock")):
        ready = home / "ready"
        if not (home / "dagster.yaml").exists():
            write_text(home / "dagster.yaml", _CONFIGURATION)
        if not ready.exists():
            for half_made in ("history", "schedules"):
                shutil.rmtree(home / half_made, ignore_errors=True)
            # Dagster makes its databases on first use, which two runs must not do at once.
            with dg.DagsterInstance.from_config(str(home)) as instance:
                instance.get_runs_count()
            ready.touch()
    return home


def terminal_instance(project: Path) -> dg.DagsterInstance:
    """Open the instance for a run in this process."""
    reference = InstanceRef.from_dir(str(dagster_home(project)), overrides=_IN_A_TERMINAL)
    return dg.DagsterInstance.from_ref(reference)
