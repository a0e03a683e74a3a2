"""Run the same work on many series."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from trueup.core.constraints.threads import on_threads
from trueup.settings.project import RunSettings
from trueup.stages.execution.cluster import on_cluster
from trueup.stages.execution.memory import trimmed
from trueup.stages.execution.processes import in_processes

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

Progress = Callable[[str, int, int], None]
"""Told what is being done, how many items are finished and how many there are."""
MANY = 250
"""More items than this go to processes, where they are slow enough, and not to threads."""


@dataclass(frozen=True)
class Workers:
    """Where work on single series runs, and who hears of its progress."""

    threads: int | None = None
    progress: Progress | None = None
    scheduler: str | None = None

    @classmethod
    def of(cls, settings: RunSettings, progress: Progress | None = None) -> "Workers":
        """Return the workers that the settings ask for."""
        return cls(settings.threads, progress, settings.scheduler)

    @property
    def count(self) -> int:
        """The number of threads on this machine."""
        return self.threads or _cores()

    def map(
        self,
        work: Callable[[Item], Outcome],
        items: Sequence[Item],
        label: str,
        *,
        light: bool = False,
    ) -> list[Outcome]:
        """Apply `work` to each item and return the outcomes in order.

        `light` work is in steps so short that threads would only wait for one another.
        """

        def tell(done: int) -> None:
            if self.progress:
                self.progress(label, done, len(items))

        threads = min(self.count, len(items))
        outcomes: list[Outcome] = []
        with single_threaded_algebra(), ExitStack() as stack:
            pending: Iterator[Outcome]
            if self.scheduler and items:
                pending = stack.enter_context(closing(on_cluster(self.scheduler, work, items)))
            elif threads > 1 and len(items) > MANY:
                pending = in_processes(partial(_repeatably, work), items, threads)
            elif threads > 1 and not light:
                pool = ThreadPoolExecutor(threads)
                stack.callback(pool.shutdown, cancel_futures=True)
                pending = pool.map(work, items)
            else:
                pending = map(work, items)
            for outcome in pending:
                outcomes.append(outcome)
                tell(len(outcomes))
        return trimmed(outcomes)

    def map_branches(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], label: str
    ) -> Iterable[Outcome]:
        """Send large independent pieces to the cluster. Here each takes all threads in its turn."""
        if self.scheduler and items[1:]:
            return self.map(work, items, label)
        return map(trimmed, map(work, items))


def single_threaded_algebra() -> AbstractContextManager[object]:
    """Hold BLAS to one thread: it is faster on small matrices, and its sums are repeatable."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


@contextmanager
def on_all_threads(workers: Workers) -> Iterator[None]:
    """Share one large piece of algebra among this machine's threads, repeatably."""
    with single_threaded_algebra(), on_threads(workers.count):
        yield


def _repeatably(work: Callable[[Item], Outcome], item: Item) -> Outcome:
    with single_threaded_algebra():
        return work(item)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be seen)

    return ThreadpoolController()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
