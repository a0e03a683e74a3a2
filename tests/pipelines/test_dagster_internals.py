"""Dagster's internals are used in one file, and do there what trueup counts on."""

import re
from pathlib import Path

from dagster._core.storage.event_log import SqliteEventLogStorage

from trueup.pipelines.dagster_internals import MODULE, KeptEventLog
from trueup.pipelines.instance import terminal_instance

ROOT = Path(__file__).parents[2]


def test_only_one_file_imports_from_inside_dagster():
    files = (it for name in ("src", "assets", "pipelines") for it in (ROOT / name).rglob("*.py"))
    private = [it.name for it in files if re.search(r"dagster\w*\._", it.read_text("utf-8"))]
    assert private == ["dagster_internals.py"]


def test_the_event_log_still_has_the_method_that_is_replaced():
    assert "_connect" in vars(SqliteEventLogStorage)


def test_a_run_in_a_terminal_is_recorded_as_one_of_the_ui_s_code_location(released):
    with terminal_instance(released) as instance:
        assert isinstance(instance.event_log_storage, KeptEventLog)
        (run,) = instance.get_runs()
        assert run.remote_job_origin.location_name == MODULE
        assert instance.all_logs(run.run_id)
