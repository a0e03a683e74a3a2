"""Share long work on many series with further processes on this machine.

Most of one series' work holds Python's lock, so threads gain little. The standard library's pools
would either fork a process that has threads, or run the user's script again in each worker.
"""

import logging
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import cloudpickle
import psutil

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

TRIAL_SECONDS, WORTH_SECONDS = 0.3, 4.0
"""How long the work is timed, and how much must be left for each process that is started."""
CHUNK_SECONDS = 1.0
BYTES = 1e9
"""The free memory that each process must have."""
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from trueup.stages.execution.processes import serve; serve()"
)


def with_processes(
    work: Callable[[Item], Outcome], items: Sequence[Item], most: int, tell: Callable[[int], None]
) -> list[Outcome]:
    """Return the outcomes from at most so many processes, and `tell` how many are finished.

    This one works from the first item, and the others from the last. Whatever fails there is done
    again here, so the first failure in order is the one raised.
    """
    outcomes: list[Outcome] = []

    def advance(elsewhere: int = 0) -> None:
        outcomes.append(work(items[len(outcomes)]))
        tell(len(outcomes) + elsewhere)

    advance()  # The first may load kernels, and is not timed.
    started = time.monotonic()
    while len(outcomes) < len(items):
        advance()
        if time.monotonic() - started > TRIAL_SECONDS:
            break
    pace = (time.monotonic() - started) / len(outcomes)
    worth = pace * (len(items) - len(outcomes)) / WORTH_SECONDS
    count = int(min(most - 1, worth, psutil.virtual_memory().available / BYTES))
    size, stop = max(int(CHUNK_SECONDS / max(pace, 1e-6)), 1), len(items)
    chunks: list[tuple[int, Future[bytes]]] = []
    with ExitStack() as stack:
        others = _started(work, count, stack)
        while len(outcomes) < stop:
            for other in (it for it in others if it.is_free()):
                if share := min(size, (stop - len(outcomes)) // (len(others) + 1)):
                    stop -= share
                    reply = other.send(cloudpickle.dumps(items[stop : stop + share]))
                    chunks.append((share, reply))
            advance(sum(share for share, reply in chunks if reply.done()))
        while chunks:
            share, reply = chunks.pop()
            found = pickle.loads(reply.result()) if reply.result() else []
            outcomes += found
            for _ in range(share - len(found)):
                advance(sum(share for share, _ in chunks))
        if any(it.lost for it in others):
            _warn()
    tell(len(items))
    return outcomes


class _Process:
    """Another Python, which answers each message in turn. One that is `lost` answers nothing."""

    def __init__(self, work: bytes, stack: ExitStack) -> None:
        self.lost, self._thread = False, stack.enter_context(ThreadPoolExecutor(1))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        stack.callback(self._end)
        self._reply = self._thread.submit(self._exchange, sys.path, work)

    def is_free(self) -> bool:
        return self._reply.done() and not self.lost

    def send(self, items: bytes) -> Future[bytes]:
        self._reply = self._thread.submit(self._exchange, items)
        return self._reply

    def _exchange(self, *messages: object) -> bytes:
        sent, received = self._process.stdin, self._process.stdout
        assert sent is not None
        assert received is not None
        try:
            for message in messages:
                pickle.dump(message, sent)
            sent.flush()
            return bytes(pickle.load(received))
        except (OSError, EOFError, pickle.UnpicklingError):
            self.lost = True
            return b""

    def _end(self) -> None:
        self._process.kill()
        self._thread.shutdown()
        with suppress(OSError), self._process:
            pass


def _started(work: Callable[[Any], Any], count: int, stack: ExitStack) -> list[_Process]:
    if count < 1 or not sys.executable or getattr(sys, "frozen", False):
        return []
    try:
        payload = cloudpickle.dumps(work)
        return [_Process(payload, stack) for _ in range(count)]
    except (OSError, TypeError, pickle.PicklingError):
        _warn()
        return []


def _warn() -> None:
    logging.getLogger("trueup").warning(
        "trueup could not start or keep a further process, and did that work itself. No figure "
        "is affected. To use one process only, set run.threads = 1."
    )


def serve() -> None:
    """Answer the process that started this one, until it has gone."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    work = pickle.loads(pickle.load(sys.stdin.buffer))
    outcomes: list[object] = []
    while True:
        pickle.dump(pickle.dumps(outcomes), replies)
        replies.flush()
        items, outcomes = pickle.loads(pickle.load(sys.stdin.buffer)), []
        with suppress(Exception):
            for item in items:
                outcomes.append(work(item))
