"""A project's Dagster instance, which keeps the history of its runs in the working state."""

import os
import shutil
from pathlib import Path

import dagster as dg
from filelock import FileLock

from trueup.store.files import write_text
from trueup.store.working import working_folder

_CONFIGURATION = """\
telemetry:
  enabled: false
# Capturing output would take over the terminal of `trueup run`. The event log is still kept.
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def dagster_home(project: Path) -> Path:
    """Return the instance's folder, which is set up on first use."""
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    home = working_folder(project) / "dagster"
    home.parent.mkdir(exist_ok=True)
    with FileLock(home.with_suffix(".lock")):
        ready = home / "ready"
        if not ready.exists():
            shutil.rmtree(home, ignore_errors=True)
            home.mkdir()
            write_text(home / "dagster.yaml", _CONFIGURATION)
            # Dagster makes its databases on first use, which two runs must not do at once.
            with dg.DagsterInstance.from_config(str(home)) as instance:
                instance.get_runs_count()
            ready.touch()
    return home
