"""Run work on single series, or on branches of a table, in chunks on a Dask cluster."""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from importlib.metadata import version
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from trueup.errors import InputError

CONNECT_SECONDS, IDLE_SECONDS = 5, 30
"""How long to wait for the scheduler, and for any worker to be there."""
LARGEST_CHUNK = 50


def on_cluster(
    address: str, work: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[Any, None, None]:
    """Yield the outcome of `work` for each item, in order.

    The work goes to the scheduler as a task, not as scattered data, so whatever a lost worker held
    can be made again.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "run.scheduler is set, but Dask is not installed. In trueup's source folder, run: "
            'pip install -c constraints.txt -e ".[dask]"'
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"run.scheduler: no Dask scheduler answers at {address}. Start one with `dask "
            "scheduler`, correct the address, or remove the setting to use this machine."
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        size = min(-(-len(items) // (4 * max(threads, 1))), LARGEST_CHUNK)

        def sent(value: object) -> Any:
            return client.submit(bytes, cloudpickle.dumps(value), pure=False)

        task, own = sent(work), version("trueup")
        chunks = [
            client.submit(_chunk, task, sent(items[start : start + size]), own, pure=False)
            for start in range(0, len(items), size)
        ]
        try:
            for chunk in chunks:
                yield from pickle.loads(_await(client, chunk, address))
        except (CancelledError, dask.KilledWorker, dask.comm.CommClosedError):
            raise InputError(
                f"run.scheduler: the Dask cluster at {address} lost the work, because its "
                "scheduler stopped or its workers kept dying. See their logs, and run again."
            ) from None


def _await(client: Any, chunk: Any, address: str) -> bytes:
    staffed = time.monotonic()
    while True:
        try:
            return bytes(chunk.result(timeout=2))
        except TimeoutError:
            if client.status == "running" and client.nthreads():
                staffed = time.monotonic()
        if time.monotonic() - staffed > IDLE_SECONDS:
            raise InputError(
                f"run.scheduler: the Dask scheduler at {address} has had no workers for "
                f"{IDLE_SECONDS} seconds. Start some with `dask worker {address}`, and run again."
            )


def _chunk(task: bytes, chunk: bytes, wanted: str) -> bytes:
    if version("trueup") != wanted:
        raise InputError(
            f"run.scheduler: a Dask worker has trueup {version('trueup')}, not {wanted}. Install "
            "the same version on every worker."
        )
    work, items = pickle.loads(task), pickle.loads(chunk)
    # The limit is the whole process's, so it is never lifted: other threads are at work too.
    threadpool_limits(1, "blas")
    return pickle.dumps([work(item) for item in items])
