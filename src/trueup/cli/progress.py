"""Show how far a run has come, on standard error."""

import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from trueup.cli.printing import note

_COMPILING = "compiling the filter"
_SECONDS_BETWEEN_LINES = 10.0


class Display:
    """A line for each finished step, and a bar for the current one; in a log, occasional counts."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        self._live = console.is_interactive
        self._bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            disable=not self._live,
        )
        self._task = self._bar.add_task("starting", total=None)
        self._step = ""
        self._began = self._spoke = time.monotonic()

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if kind is None:
            self.started("")
        if self._live:
            self._bar.stop()

    def started(self, step: str) -> None:
        """Close the last step's line, and begin the next."""
        now = time.monotonic()
        if self._step:
            note(f"  {self._step:<16}{now - self._began:6.1f} s")
        self._step, self._began, self._spoke = step, now, now
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(step, total=None)

    def advanced(self, label: str, done: int, total: int) -> None:
        """Show that `done` of a step's `total` items are finished."""
        compiling = label == "compiling"
        text = f"{self._step}: {_COMPILING if compiling else f'{label}, {done} of {total}'}"
        self._bar.update(
            self._task, description=text, completed=done, total=total + (done == total)
        )
        due = time.monotonic() - self._spoke > _SECONDS_BETWEEN_LINES
        if not self._live and (done == 0 if compiling else due):
            self._spoke = time.monotonic()
            note(f"  {text}")
