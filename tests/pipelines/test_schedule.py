"""The schedule and the sensor, evaluated directly against a real instance."""

import json
import os
import sys
from datetime import UTC, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest

from trueup import InputError
from trueup.assets.arrival import require_same_files
from trueup.assets.run import Caller
from trueup.pipelines.job import JOB, project_definitions
from trueup.pipelines.timetable import latest_due
from trueup.project import Project
from trueup.settings import Settings
from trueup.store.database import write_database

NOW = datetime.now(UTC)
THIS_MONTH = pd.Period(f"{NOW:%Y-%m}")
# A day of the month that is not today, so that it is never the schedule's turn.
DAY = 1 if NOW.day > 2 else 15
DUE = THIS_MONTH - (1 if DAY == 1 else 2)


class Office:
    """A project, and its definitions as they were loaded at the start."""

    def __init__(self, folder, instance, schedule, last):
        self.folder, self.instance, self.cursor = folder, instance, None
        self.status = dg.DagsterRunStatus.SUCCESS
        self.write("trueup.toml", schedule and f"[schedule]\n{schedule}\n")
        self.deliver(last)
        self.definitions = project_definitions(folder, Project.open(folder).deliver(), Caller())
        self.schedule = self.definitions.resolve_schedule_def("release_day")

    def write(self, name, text):
        (self.folder / name).write_text(text)
        os.utime(self.folder / name, (1e9, 1e9))

    def deliver(self, last, value=1, cut=None):
        periods = pd.period_range(end=pd.Period(last), periods=8)
        rows = [f"{series},{period},{value}\n" for series in "ab" for period in periods]
        self.write("estimates.csv", "series,period,value\n" + "".join(rows[:cut]))

    def store_release(self):
        """Store the inputs as those of a published release."""
        delivery = Project.open(self.folder).deliver()
        folder = self.folder / "releases" / delivery.release / "r1"
        folder.mkdir(parents=True)
        tables = {kind: tables[kind] for kind, tables in delivery.inputs.items()}
        write_database(folder / "release.duckdb", tables, {})

    def sense(self, after=3600):
        """Tick, as if `after` more seconds had passed since the files were first seen."""
        if self.cursor:
            seen, since = json.loads(self.cursor)
            self.cursor = json.dumps([seen, since - after])
        context = dg.build_sensor_context(
            self.instance, cursor=self.cursor, definitions=self.definitions
        )
        tick = self.definitions.resolve_sensor_def("deliveries").evaluate_tick(context)
        self.cursor = tick.cursor
        return self._outcome(tick)

    def settle(self):
        assert "may still be being written" in self.sense()
        return self.sense()

    def tick(self, *when):
        moment = datetime(*when, tzinfo=ZoneInfo(self.schedule.execution_timezone))
        context = dg.build_schedule_context(
            self.instance, moment, repository_def=self.definitions.get_repository_def()
        )
        return self._outcome(self.schedule.evaluate_tick(context))

    def _outcome(self, tick):
        """Return the reason for a skip, or record the run as done and return its partition."""
        if not tick.run_requests:
            return tick.skip_message
        (self.request,) = tick.run_requests
        self.run = dg.DagsterRun(job_name=JOB, tags=self.request.tags, status=self.status)
        self.instance.add_run(self.run)
        return self.request.partition_key


@pytest.fixture
def office(tmp_path, tmp_path_factory):
    home = tmp_path_factory.mktemp("dagster")
    with dg.DagsterInstance.local_temp(str(home), {"telemetry": {"enabled": False}}) as instance:
        yield lambda schedule, last: Office(tmp_path, instance, schedule, last)


def test_nothing_runs_until_the_settings_ask(office):
    it = office("", "2024-05")
    assert it.schedule.default_status == dg.DefaultScheduleStatus.STOPPED
    assert "releases are off" in it.sense()
    assert "releases are off" in it.tick(2024, 6, 1, 9)
    it.write("trueup.toml", 'schedule.day = "any"')
    assert it.settle() == "2024-05"


def test_the_schedule_releases_the_lagged_period_and_only_once(office):
    it = office('day = 15\ntime = "08:30"\ntimezone = "Pacific/Auckland"\nlag = 2', "2024-05")
    assert it.schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    assert it.schedule.cron_schedule == "30 8 15 * *"
    assert it.tick(2024, 7, 15, 8, 30) == "2024-05"
    assert "have had their run" in it.tick(2024, 7, 15, 8, 30)
    assert "2024-06 is late: estimates.csv ends in 2024-05" in it.tick(2024, 8, 15, 8, 30)


def test_the_schedule_leaves_files_that_were_just_written(office):
    it = office("day = 15", "2024-05")
    (it.folder / "estimates.csv").touch()
    assert "may still be being written" in it.tick(2024, 6, 15, 9)


def test_day_31_is_the_last_day_of_every_month(office):
    it = office("day = 31", "2024-01")
    assert "No release falls due" in it.tick(2024, 2, 28, 9)
    assert it.tick(2024, 2, 29, 9) == "2024-01"


@pytest.mark.parametrize(("day", "time"), [(31, "02:30"), (27, "02:30"), (30, "00:00")])
def test_dagsters_ticks_meet_every_release_through_daylight_saving(office, day, time):
    # In Paris, 02:30 did not happen on 31 March 2024, and happened twice on 27 October.
    it = office(f'day = {day}\ntime = "{time}"\ntimezone = "Europe/Paris"', "2024-01")
    settings = Project.open(it.folder).settings.schedule
    clock = dg.TimeWindowPartitionsDefinition(
        start="2024-01-01 00:00",
        fmt="%Y-%m-%d %H:%M",
        cron_schedule=it.schedule.cron_schedule,
        timezone="Europe/Paris",
    )
    ticks = (clock.start_time_for_partition_key(key) for key in clock.get_partition_keys())
    met = {
        due.release: tick.month
        for tick in islice(ticks, 48)
        if (due := latest_due(settings, 12, tick)).since.date() == tick.date()
    }
    assert [met[str(pd.Period("2023-12") + k)] for k in range(12)] == list(range(1, 13))


def test_a_quarterly_survey_is_released_in_one_month_of_each_quarter(office):
    it = office("day = 10\nmonth = 2", "2024Q1")
    assert "No release falls due" in it.tick(2024, 4, 10, 9)
    assert it.tick(2024, 5, 10, 9) == "2024-03"
    assert "No release falls due" in it.tick(2024, 6, 10, 9)
    assert "2024-Q2 is late" in it.tick(2024, 8, 10, 9)


def test_a_late_delivery_is_released_when_it_arrives_and_an_early_one_waits(office):
    it = office(f"day = {DAY}", DUE - 1)
    assert f"{DUE} is late" in it.settle()
    it.deliver(DUE)
    assert it.settle() == str(DUE)
    it.deliver(DUE + 1, value=2)
    assert f"{DUE + 1} is early" in it.settle()


def test_the_sensor_waits_for_as_long_as_a_file_grows(office):
    it = office('day = "any"', "2024-05")
    for cut in (4, 8, None):
        it.deliver("2024-05", cut=cut)
        assert "may still be being written" in it.sense()
    assert "may still be being written" in it.sense(after=0)
    assert it.sense() == "2024-05"


def test_a_delivery_that_stops_short_or_is_blank_is_not_released(office):
    it = office('day = "any"', "2024-05")
    it.deliver("2024-05", cut=-1)
    assert "1 series, such as b, have dropped out" in it.settle()
    it.write("estimates.csv", "series,period,value\na,2024-04,1\na,2024-05,\n")
    assert "all its values are blank" in it.settle()


@pytest.mark.parametrize("name", ["estimates.csv", "benchmarks.csv", "aggregates.csv"])
def test_a_file_that_has_lost_a_series_of_the_last_release_is_not_released(office, name):
    it = office('day = "any"', "2024-05")
    it.write("benchmarks.csv", "series,period,value\na,2024-Q1,3\nb,2024-Q1,3\n")
    it.write("aggregates.csv", "total,part\nsum,a\nsum,b\n")
    it.store_release()
    it.deliver("2024-06")
    rows = (it.folder / name).read_text().splitlines(keepends=True)
    it.write(name, "".join(row for row in rows if "b" not in row))
    assert f"such as b, have dropped out of {name}" in it.settle()
    it.write(name, "".join(rows))
    assert it.settle() == "2024-06"


def test_an_old_file_does_not_revise_an_old_release(office):
    it = office('day = "any"', "2024-05")
    it.store_release()
    it.deliver("2024-04")
    assert "a later period has been released" in it.settle()


def test_the_sensor_fires_once_for_each_change_of_data_or_settings(office):
    it = office('day = "any"', "2024-05")
    keys = set()
    for change in (
        lambda: None,
        lambda: it.deliver("2024-05", value=2),
        lambda: it.deliver("2024-05"),
        lambda: it.write("trueup.toml", 'schedule.day = "any"\nmodel.transform = "log"'),
    ):
        change()
        assert it.settle() == "2024-05"
        keys.add(it.request.run_key)
        (it.folder / "estimates.csv").touch()
        assert "have had their run" in it.settle()
    assert len(keys) == 4


def test_a_tick_on_unchanged_files_opens_none_of_the_inputs(office):
    it, opened = office('day = "any"', "2024-05"), []
    watched = str(it.folder / "estimates.csv")
    sys.addaudithook(
        lambda event, args: event == "open" and str(args[0]) == watched and opened.append(1)
    )
    assert it.settle() == "2024-05"
    assert "have had their run" in it.sense()
    assert opened
    opened.clear()
    assert "have had their run" in it.sense()
    assert not opened


def test_an_interrupted_run_is_made_again_but_not_for_ever(office):
    it = office('day = "any"', "2024-05")
    it.status = dg.DagsterRunStatus.FAILURE
    assert [it.settle(), it.sense(), it.sense()] == ["2024-05"] * 3
    assert "have had their run" in it.sense()


def test_a_run_that_failed_by_its_own_steps_is_not_made_again(office):
    it = office('day = "any"', "2024-05")
    it.status = dg.DagsterRunStatus.FAILURE
    it.settle()
    it.instance.add_run_tags(it.run.run_id, {"dagster/failure_reason": "STEP_FAILURE"})
    assert "have had their run" in it.sense()


def test_unreadable_files_are_a_skip_that_quotes_the_error(office):
    it = office('day = "any"', "2024-05")
    it.write("estimates.csv", "series,period,value\na,May,1\n")
    assert "estimates.csv row 2: 'May' is not a period" in it.settle()
    it.write("trueup.toml", "[schedule")
    assert it.sense().startswith("trueup.toml: ")


@pytest.mark.parametrize(("first", "months"), [("2020-01", 0), ("2020Q1", THIS_MONTH.month % 3)])
def test_a_period_long_after_the_loaded_ones_has_a_partition(office, first, months):
    it = office('day = "any"', first)
    month = THIS_MONTH - months
    it.deliver(month.asfreq(pd.Period(first).freq))
    assert it.settle() == str(month)


def test_a_period_beyond_the_partitions_is_a_skip(office):
    it = office('day = "any"', "2024-05")
    it.deliver(f"{NOW + timedelta(days=800):%Y-%m}")
    assert "Reload the definitions" in it.settle()


def test_a_run_refuses_files_that_changed_after_its_tick(office):
    it = office('day = "any"', "2024-05")
    it.settle()
    project = Project.open(it.folder)
    require_same_files(it.run, project, project.deliver())
    it.deliver("2024-05", cut=8)
    with pytest.raises(InputError, match="changed after this run was asked for"):
        require_same_files(it.run, project, project.deliver())


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"day": 1, "timezone": "Europe/Pariss"}, "Did you mean Europe/Paris"),
        ({"day": 32}, "schedule.day is 32"),
        ({"day": 1, "time": "25:00"}, "25:00 is not a time of day"),
        ({"day": 1, "time": "09:00+01:00"}, "is not a time of day"),
        ({"day": "any", "lag": 2}, "lag does nothing without a day"),
    ],
)
def test_a_bad_schedule_is_one_clear_error(schedule, message):
    with pytest.raises(InputError, match=message):
        Settings.parse({"schedule": schedule})
