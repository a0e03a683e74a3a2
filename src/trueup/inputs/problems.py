"""Everything that is wrong with one table, so that it can be mended in one go."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from trueup.core.arrays import Mask
from trueup.errors import InputError
from trueup.inputs.limits import PROBLEMS_SHOWN
from trueup.inputs.source import Source


class Problems:
    """The problems found so far. Only those that may be shown are put into words."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._found: list[tuple[int, int, str]] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, entry: int, message: str) -> None:
        """Note one problem."""
        self._found.append((0, entry, message))
        self._count += 1

    def add_each(self, faulty: Mask, describe: Callable[[int], str]) -> None:
        """Note a problem of one kind at each entry where `faulty` holds."""
        entries = np.flatnonzero(faulty)
        earliest = entries[:PROBLEMS_SHOWN].tolist()
        self._found += [(rank, entry, describe(entry)) for rank, entry in enumerate(earliest)]
        self._count += len(entries)

    def refuse(self) -> None:
        """Raise an error with a line for each problem, if there are any."""
        if not self._count:
            return
        # The kinds take turns, so that a thousand of one do not hide the only one of another.
        first_turns = set(sorted(self._found)[:PROBLEMS_SHOWN])
        chosen = [problem for problem in self._found if problem in first_turns]
        chosen.sort(key=lambda problem: (self._source.rows[problem[1]], problem[1]))
        lines = [str(self._source.error(entry, message)) for _, entry, message in chosen]
        if more := self._count - len(chosen):
            lines.append(f"{self._source.name}: and {more:,} more problem(s).")
        raise InputError("\n".join(dict.fromkeys(lines)))


@contextmanager
def gathering(source: Source, outer: Problems | None = None) -> Iterator[Problems]:
    """Collect problems and raise them on leaving, unless an `outer` collection will."""
    problems = Problems(source) if outer is None else outer
    yield problems
    if outer is None:
        problems.refuse()
