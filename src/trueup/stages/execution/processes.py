"""Share long work on many series among processes on this machine.

Most of one series' work holds Python's lock, so threads gain little. joblib's loky neither forks a
process that has threads, nor runs the user's script again in each worker.
"""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TypeVar

import psutil

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

TRIAL_SECONDS, WORTH_SECONDS = 0.3, 4.0
"""How long the work is timed, and how much must be left for each process that is started."""
BYTES = 1e9
"""The free memory that each process must have."""
_CHUNKS_A_PROCESS = 12
_IDLE_SECONDS = 10


def in_processes(
    work: Callable[[Item], Outcome], items: Sequence[Item], most: int
) -> Iterator[Outcome]:
    """Yield the outcomes in order, from at most so many processes.

    Whatever fails in another process is done again here, so the first failure in order is raised.
    """
    yield work(items[0])  # The first may load kernels, and is not timed.
    done, started = 1, time.monotonic()
    while done < len(items) and time.monotonic() - started <= TRIAL_SECONDS:
        yield work(items[done])
        done += 1
    seconds_left = (time.monotonic() - started) / done * (len(items) - done)
    count = int(min(most, seconds_left / WORTH_SECONDS, psutil.virtual_memory().available / BYTES))
    if count > 1:
        try:
            for outcome in _shared(work, items[done:], count):
                yield outcome
                done += 1
        except (BrokenExecutor, pickle.PicklingError):
            logging.getLogger("trueup").warning(
                "trueup could not start or keep a further process, and did that work itself. No "
                "figure is affected. To use one process only, set run.threads = 1."
            )
    yield from map(work, items[done:])


def _shared(
    work: Callable[[Item], Outcome], items: Sequence[Item], count: int
) -> Iterator[Outcome]:
    from joblib import Parallel, delayed

    size = -(-len(items) // (count * _CHUNKS_A_PROCESS))
    chunks = [items[start : start + size] for start in range(0, len(items), size)]
    # Without max_nbytes, joblib would write large arrays of unpublished figures to files.
    parallel = Parallel(
        count, "loky", "generator", batch_size=1, max_nbytes=None, idle_worker_timeout=_IDLE_SECONDS
    )
    replies = parallel(delayed(_until_failure)(work, chunk) for chunk in chunks)
    try:
        for chunk, outcomes in zip(chunks, replies, strict=True):
            yield from outcomes
            yield from map(work, chunk[len(outcomes) :])
    finally:
        with warnings.catch_warnings(action="ignore"):  # After a refusal, the rest is not wanted.
            replies.close()


def _until_failure(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    outcomes = []
    with suppress(Exception):
        for item in items:
            outcomes.append(work(item))
    return outcomes
