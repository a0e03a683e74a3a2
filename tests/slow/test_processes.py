"""Work that is shared with real further processes."""

import os
import threading

import pandas as pd
import pytest
from simulated import survey

import trueup
from trueup.errors import InputError
from trueup.stages.execution import processes, workers
from trueup.stages.execution.workers import Workers


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Share even the slightest work."""
    monkeypatch.setattr(processes, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(processes, "WORTH_SECONDS", 1e-12)
    monkeypatch.setattr(processes, "BYTES", 1)
    monkeypatch.setattr(workers, "MANY", 10)


def test_outcomes_are_in_order_and_progress_reaches_the_end():
    def work(item):
        print("Words on standard output do not spoil the answer.")
        return item, os.getpid()

    told = []
    found = Workers(3, lambda _, done, __: told.append(done)).map(work, range(40), "")
    assert [item for item, _ in found] == list(range(40))
    assert {pid for _, pid in found} - {os.getpid()}
    assert told == sorted(told)
    assert told[-1] == 40


def test_the_first_refusal_in_order_is_raised():
    def work(item):
        if item >= 30:
            raise InputError(f"item {item} is wrong")

    with pytest.raises(InputError, match="item 30 is wrong"):
        Workers(2).map(work, range(40), "")


@pytest.mark.parametrize("trouble", ["dies", "cannot be sent"])
def test_the_work_of_a_lost_process_is_done_here_with_a_warning(trouble, caplog):
    here, lock = os.getpid(), threading.Lock() if trouble == "cannot be sent" else None

    def work(item):
        return item if lock or os.getpid() == here else os._exit(1)

    found = Workers(2).map(work, range(40), "")
    assert found == list(range(40))
    assert "did that work itself" in caplog.text


def test_a_release_is_identical_with_further_processes():
    estimates, benchmarks, _ = survey(0, count=12, length=60)
    inputs = (
        estimates,
        benchmarks,
        pd.DataFrame({"total": "all", "part": estimates.series.unique()}),
    )
    shared = trueup.release(*inputs, threads=2).tables
    for name, table in trueup.release(*inputs, threads=1).tables.items():
        pd.testing.assert_frame_equal(shared[name], table, check_exact=True, obj=name)
