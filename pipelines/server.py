"""Serve the Dagster UI for a project."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from trueup.pipelines.dagster_internals import MODULE
from trueup.pipelines.instance import dagster_home, terminal_instance
from trueup.pipelines.recovery import close_abandoned_runs
from trueup.store.locations import STATE_VARIABLE

HOST = "127.0.0.1"
_TICK_LIMITS = {f"DAGSTER_{it}_GRPC_TIMEOUT_SECONDS": "3600" for it in ("SENSOR", "SCHEDULE")}
"""A tick that finds new files reads them, which for returns can take over Dagster's minute."""


def serve(project: Path, port: int, read_only: bool = False) -> int:
    """Run the web server and daemon on loopback until stopped, and return their exit status.

    A read-only server launches nothing, and so has no daemon.
    """
    home = dagster_home(project.absolute())
    with terminal_instance(project.absolute()) as instance:
        if not read_only:
            close_abandoned_runs(project, instance, restarting=True)
    # Dagster would point to `dg dev`, which is a separate install.
    both = ("-W", "ignore:Function `dev_command`", "-m", "dagster", "dev")
    command = [
        *(sys.executable, *(("-m", "dagster_webserver", "--read-only") if read_only else both)),
        *("--module-name", MODULE),
        *("--host", HOST, "--port", str(port), "--log-level", "warning"),
    ]
    environment = {
        **_TICK_LIMITS,
        **os.environ,
        "DAGSTER_HOME": str(home),
        "TRUEUP_PROJECT": str(project.absolute()),
    }
    if chosen := os.environ.get(STATE_VARIABLE):  # It may be relative to this process's folder.
        environment[STATE_VARIABLE] = str(Path(chosen).expanduser().absolute())
    # A process started in the background ignores interrupts, and would hand that on. Dagster stops
    # its own children only when it is interrupted.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    # It imports from its working directory, so that must not be a folder of the user's files.
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            return server.wait()
        except KeyboardInterrupt:
            if sys.platform != "win32":  # There, the console has already told it.
                server.send_signal(signal.SIGINT)
            server.wait()
            return 0
