"""Releases on a real Dask cluster, on loopback."""

import asyncio
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from simulated import survey

import trueup
from trueup.api.calls import cleaned
from trueup.core.reconciliation import model
from trueup.settings import Settings
from trueup.stages.execution import cluster as on_dask
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages

ESTIMATES, BENCHMARKS, _ = survey(0, count=24, length=72)
SUM = pd.DataFrame({"total": "all", "part": ESTIMATES.series.unique()})
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    address, folder = free_address(), tmp_path_factory.mktemp("dask")
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *quiet]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_release_is_identical_on_a_cluster_that_loses_a_worker(cluster):
    address, (victim, _) = cluster

    def progress(label, done, total):
        if (label, done) == ("fitting models", 1):
            victim.kill()

    made = run_stages(
        cleaned(ESTIMATES, BENCHMARKS, SUM), Settings(), Workers(None, progress, address)
    )
    assert victim.wait(10) != 0
    for name, table in trueup.release(ESTIMATES, BENCHMARKS, SUM).tables.items():
        pd.testing.assert_frame_equal(made[name], table, check_exact=True, obj=name)


def test_independent_branches_are_worked_on_the_cluster_with_the_same_result(cluster, monkeypatch):
    monkeypatch.setattr(model, "SMALLEST_BRANCH", 1)
    halves = SUM.assign(total=["one", "two"] * 12)
    totals = ESTIMATES.merge(halves, left_on="series", right_on="part")
    totals = totals.groupby(["total", "period"], as_index=False)[["value", "se"]].sum()
    totals = totals.rename(columns={"total": "series"}).eval("value = 1.02 * value\nse = se / 4")
    tables, sent = (pd.concat([ESTIMATES, totals]), BENCHMARKS, halves), {}
    workers = Workers(None, lambda label, _, total: sent.update({label: total}), cluster[0])
    made = run_stages(cleaned(*tables), Settings(), workers)
    assert sent["pooling"] == sent["reconciling"] == 2
    expected = trueup.release(*tables).published
    pd.testing.assert_frame_equal(made["published"], expected, check_exact=True)


def test_a_users_mistake_on_a_worker_comes_back_as_it_is(cluster):
    negative = ESTIMATES.assign(value=-ESTIMATES.value)
    with pytest.raises(trueup.InputError, match=r"'log', but s.. is -"):
        trueup.release(negative, model={"transform": "log"}, run={"scheduler": cluster[0]})


def test_an_unreachable_scheduler_is_named():
    address = free_address()
    with pytest.raises(trueup.InputError, match=f"no Dask scheduler answers at {address}"):
        trueup.release(ESTIMATES, run={"scheduler": address})


def test_a_scheduler_that_goes_away_is_named():
    with LocalCluster(n_workers=0, processes=False, **LOOPBACK) as idle:
        address = idle.scheduler_address
        threading.Timer(3, idle.close).start()
        with pytest.raises(trueup.InputError, match=f"the Dask cluster at {address} lost the work"):
            Workers(None, None, address).map(abs, [1, 2], "waiting")


def test_outcomes_arrive_though_they_take_longer_to_fetch_than_one_look_at_the_workers(monkeypatch):
    monkeypatch.setattr(on_dask, "POLL_SECONDS", 0.05)
    with LocalCluster(n_workers=1, processes=False, **LOOPBACK) as distant:
        gather, fetches = distant.scheduler.handlers["gather"], []

        async def over_a_slow_link(keys):
            fetches.append(keys)
            if len(fetches) == 1:
                await asyncio.sleep(0.5)
            return await gather(keys=keys)

        distant.scheduler.handlers["gather"] = over_a_slow_link
        assert Workers(None, None, distant.scheduler_address).map(abs, [-1], "") == [1]
    assert len(fetches) == 1


def test_work_that_keeps_killing_its_workers_stops_with_a_message():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, **LOOPBACK) as doomed,
        pytest.raises(trueup.InputError, match="its workers kept dying"),
    ):
        Workers(None, None, doomed.scheduler_address).map(os._exit, [1], "")


def test_a_cluster_without_workers_stops_with_a_message(monkeypatch):
    monkeypatch.setattr(on_dask, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(on_dask, "IDLE_SECONDS", 0.2)
    with (
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as idle,
        pytest.raises(trueup.InputError, match="has had no workers"),
    ):
        Workers(None, None, idle.scheduler_address).map(abs, [1, 2], "")
