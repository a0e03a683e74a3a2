"""Unattended releases, made by the daemon that `trueup ui` starts."""

import sys
import time
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from services import INITDB, ask, cut_power, postgresql, served

from trueup.data.projects import write_template
from trueup.pipelines.instance import dagster_home
from trueup.store.database import open_database
from trueup.store.revisions import list_revisions

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It stops the server by a signal.")

ZONE = "Asia/Kathmandu"
LAST = pd.Period("2025-06")
BACKFILL = """mutation ($months: [String!]) {
  launchPartitionBackfill(backfillParams: {partitionNames: $months, selector: {
    partitionSetName: "release_partition_set",
    repositorySelector: {
      repositoryName: "__repository__", repositoryLocationName: "trueup.pipelines.definitions"
    }
  }}) { __typename }
}"""


@contextmanager
def daemon(folder):
    """Serve a project, and yield a function that waits for something to be so of its instance."""
    with (
        dg.DagsterInstance.from_config(str(dagster_home(folder))) as instance,
        served(folder) as (server, address),
    ):

        def until(find):
            for _ in range(600):
                assert server.poll() is None
                if found := find(instance):
                    return found
                time.sleep(1)
            raise AssertionError(f"It never happened. The skips were {skips(instance)}.")

        until.server, until.address = server, address
        yield until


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


@pytest.mark.skipif(not INITDB, reason="PostgreSQL is not installed.")
def test_a_backfill_on_postgresql_keeps_its_closed_figures(command, tmp_path, monkeypatch):
    folder, months = tmp_path / "survey", [str(LAST - back) for back in (2, 1, 0)]
    write_template(folder)
    (folder / "trueup.toml").write_text("[revision]\nwindow = 2\n")
    (tmp_path / "dagster.yaml").write_text(
        "telemetry: {enabled: false}\nstorage: {postgres: {postgres_url: {env: DAGSTER_PG_URL}}}\n"
    )
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    with postgresql() as url:
        monkeypatch.setenv("DAGSTER_PG_URL", url)
        with daemon(folder) as until:

            def launch(_):
                with suppress(OSError):  # The latest is asked for first.
                    answer = ask(until.address, BACKFILL, months=months[::-1])
                    return answer == {"__typename": "LaunchBackfillSuccess"}

            until(launch)
            runs = until(lambda instance: len(finished(instance)) == 3 and finished(instance))
    assert all(run.is_success for run in runs)
    revisions = list_revisions(folder)
    assert [found.name for found in revisions] == [f"{month}/r1" for month in months]
    for before, after in pairwise(revisions):
        closed = f"period <= '{pd.Period(after.release) - 2}'"
        old, new = (pd.read_csv(it.figures).query(closed) for it in (before, after))
        np.testing.assert_array_equal(*(it.select_dtypes(float) for it in (old, new)))
        with open_database(after.database) as database:
            assert database.table("previous").release[0] == before.name
            assert database.table("checks").query("name == 'history_kept'").examined.item() == len(
                new
            )
    stopped = command("run", folder)
    assert (stopped.status, "Traceback" in stopped.err) == (2, False)
    assert "any database server is running" in stopped.err


def test_a_release_appears_after_the_service_was_killed_during_its_run(tmp_path):
    write_template(tmp_path)
    (tmp_path / "trueup.toml").write_text('[schedule]\nday = "any"\nsettle = 2\n')
    with daemon(tmp_path) as until:
        until(lambda _: list(tmp_path.glob(".trueup/outputs/*/standard_errors/latest.key")))
        cut_power(until.server)
    assert not list_revisions(tmp_path)
    with daemon(tmp_path) as until:
        runs = until(lambda instance: len(finished(instance)) == 2 and finished(instance))
    assert [run.status.value for run in runs] == ["SUCCESS", "FAILURE"]
    assert [found.name for found in list_revisions(tmp_path)] == [f"{LAST}/r1"]
