"""Unattended releases, made by the daemon that `trueup ui` starts."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest

from trueup.data.projects import write_template
from trueup.pipelines.instance import dagster_home
from trueup.store.revisions import list_revisions

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It stops the server by a signal.")

ZONE = "Asia/Kathmandu"
LAST = pd.Period("2025-06")


@contextmanager
def daemon(folder):
    """Serve a project, and yield a function that waits for something to be so of its instance."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [sys.executable, "-m", "trueup", "ui", folder, "--port", str(port)]
    with (
        dg.DagsterInstance.from_config(str(dagster_home(folder))) as instance,
        subprocess.Popen(command) as server,
    ):

        def until(find):
            for _ in range(600):
                assert server.poll() is None
                if found := find(instance):
                    return found
                time.sleep(1)
            raise AssertionError(f"It never happened. The skips were {skips(instance)}.")

        try:
            yield until
        finally:
            server.terminate()


def skips(instance):
    return {
        tick.skip_reason
        for state in instance.all_instigator_state()
        for tick in instance.get_ticks(state.instigator_origin_id, state.selector_id)
        if tick.skip_reason
    }


def finished(instance):
    return [run for run in instance.get_runs() if run.is_finished]


def write_schedule(folder, due):
    lag = (pd.Period(f"{due:%Y-%m}") - LAST).n
    (folder / "trueup.toml").write_text(
        f'[schedule]\nday = {due.day}\ntime = "{due:%H:%M}"\ntimezone = "{ZONE}"\n'
        f"lag = {lag}\nsettle = 5\n"
    )


def test_a_tick_of_the_schedule_publishes(tmp_path):
    write_template(tmp_path)
    # The daemon must be up before the tick. Until then the period before is the one due, and the
    # sensor does not release that because its figures are blank.
    write_schedule(tmp_path, datetime.now(ZoneInfo(ZONE)) + timedelta(seconds=150))
    rows = (tmp_path / "estimates.csv").read_text().splitlines(keepends=True)
    blanked = [
        f"{row.split(',')[0]},{LAST - 1},,\n" if f",{LAST - 1}," in row else row for row in rows
    ]
    (tmp_path / "estimates.csv").write_text("".join(blanked))
    with daemon(tmp_path) as until:
        (run,) = until(finished)
    assert run.is_success
    assert run.tags["dagster/schedule_name"] == "release_day"
    assert [found.name for found in list_revisions(tmp_path)] == [f"{LAST}/r1"]


def test_a_tick_of_the_sensor_publishes_a_late_delivery(tmp_path):
    write_template(tmp_path)
    write_schedule(tmp_path, datetime.now(ZoneInfo(ZONE)) - timedelta(hours=1))
    estimates = tmp_path / "estimates.csv"
    rows = estimates.read_text().splitlines(keepends=True)
    estimates.write_text("".join(row for row in rows if f",{LAST}," not in row))
    with daemon(tmp_path) as until:
        until(lambda instance: any(f"{LAST} is late" in skip for skip in skips(instance)))
        assert not list_revisions(tmp_path)
        estimates.write_text("".join(rows))
        assert until(finished)[0].is_success
        until(lambda instance: any("(SUCCESS)" in skip for skip in skips(instance)))
        (run,) = until(lambda instance: instance.get_runs())
    assert run.tags["dagster/sensor_name"] == "deliveries"
    assert [found.name for found in list_revisions(tmp_path)] == [f"{LAST}/r1"]
