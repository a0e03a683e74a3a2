"""Run work on single series, or on branches of a table, in chunks on a Dask cluster.

This calls Dask itself, and not joblib as `processes` does. In joblib 1.6, Dask's backend:

- waits for ever on a task that keeps killing its workers, as one that is too large for their
  memory does, because it never hears of Dask's `KilledWorker`;
- scatters an array of over 1 kB, so that the whole call fails if the worker that holds it dies.
  Bytes are not scattered, but then every chunk carries its own copy of the work;
- does the work on this machine if the cluster has one thread.
"""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from importlib.metadata import version
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from trueup.errors import InputError

CONNECT_SECONDS, IDLE_SECONDS = 5, 30
"""How long to wait for the scheduler, and for any worker to be there."""
POLL_SECONDS = 2
"""How often to look for workers while an outcome is awaited."""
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
    # Dask's own timeout would abandon a slow transfer and begin it again, so a thread fetches.
    # Closing the client ends that thread's wait.
    with ThreadPoolExecutor(1) as fetcher, client:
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
                yield from pickle.loads(_await(client, fetcher.submit(chunk.result), address))
        except (CancelledError, dask.KilledWorker, dask.comm.CommClosedError):
            raise InputError(
                f"run.scheduler: the Dask cluster at {address} lost the work, because its "
                "scheduler stopped or its workers kept dying. See their logs, and run again."
            ) from None


def _await(client: Any, fetched: Future[bytes], address: str) -> bytes:
    staffed = time.monotonic()
    while not wait([fetched], POLL_SECONDS).done:
        if client.status == "running" and client.nthreads():
            staffed = time.monotonic()
        if time.monotonic() - staffed > IDLE_SECONDS:
            raise InputError(
                f"run.scheduler: the Dask scheduler at {address} has had no workers for "
                f"{IDLE_SECONDS} seconds. Start some with `dask worker {address}`, and run again."
            )
    return fetched.result()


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
