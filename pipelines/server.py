"""Serve the Dagster UI for a project."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from trueup.pipelines.instance import dagster_home
from trueup.pipelines.origin import MODULE

HOST = "127.0.0.1"


def serve(project: Path, port: int, read_only: bool = False) -> int:
    """Run the web server and daemon on loopback until stopped, and return their exit status.

    A read-only server launches nothing, and so has no daemon.
    """
    home = dagster_home(project.absolute())
    # Dagster would point to `dg dev`, which is a separate install.
    both = ("-W", "ignore:Function `dev_command`", "-m", "dagster", "dev")
    command = [
        *(sys.executable, *(("-m", "dagster_webserver", "--read-only") if read_only else both)),
        *("--module-name", MODULE),
        *("--host", HOST, "--port", str(port), "--log-level", "warning"),
    ]
    environment = os.environ | {
        "DAGSTER_HOME": str(home),
        "TRUEUP_PROJECT": str(project.absolute()),
    }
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
