"""A table's replicates, which are reached a series at a time or a few replicates at a time."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.movements import Errors

IN_MEMORY = 2**25
"""The most numbers that are held in memory. More wait in a nameless file, in single precision."""

BATCH, NARROWEST = 2**22, 8
"""The numbers in a batch, and the fewest replicates."""


class Replicates:
    """`count` simulated errors of each of `size` series in each of `length` periods.

    They start as zeros. Those of a figure that is not `known` stand for no real error.
    """

    def __init__(self, size: int, length: int, count: int) -> None:
        self.size, self.length, self.count = size, length, count
        self.known = np.zeros((size, length), dtype=bool)
        width = max(BATCH // max(size * length, 1), NARROWEST)
        self.batches = [slice(first, min(first + width, count)) for first in range(0, count, width)]
        small = size * length * count <= IN_MEMORY
        self._type = np.dtype(np.float64 if small else np.float32)
        self._file: IO[bytes] = io.BytesIO() if small else tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def like(self) -> "Replicates":
        """Return zeros of the same shape, with the same figures `known`."""
        zeros = Replicates(self.size, self.length, self.count)
        zeros.known = self.known.copy()
        return zeros

    def __getitem__(self, series: int) -> Matrix:
        """Return a copy of one series' errors, by period and replicate."""
        pieces = [self._read(batch, series, 1)[0] for batch in self.batches]
        return np.concatenate(pieces, axis=1, dtype=float)

    def __setitem__(self, series: int, errors: Matrix) -> None:
        for batch in self.batches:
            self._write(batch, series, errors[:, batch])

    def batch(self, batch: slice, series: Sequence[int] | None = None) -> Matrix:
        """Return one of `batches`, of all the series or some, by series, period and replicate."""
        if series is None:
            return self._read(batch, 0, self.size).astype(float, copy=False)
        return np.concatenate([self._read(batch, row, 1) for row in series], dtype=float)

    def in_batches(self, series: Sequence[int] | None = None) -> Iterator[Matrix]:
        """Yield every batch in turn."""
        return (self.batch(batch, series) for batch in self.batches)

    def through(self, step: Callable[[Matrix], Matrix]) -> "Replicates":
        """Return what a linear step makes of each batch. The step may use its argument up."""
        carried = self.like()
        each(
            lambda at: carried._write(self.batches[at], 0, step(self.batch(self.batches[at]))),
            range(len(self.batches)),
        )
        return carried

    def standard_errors(self, frequency: int) -> Matrix:
        """Return each of `Errors` by series and period, or NaN where it is not known."""
        errors = np.full((len(Errors._fields), self.size, self.length), np.nan)

        def measure(series: int) -> None:
            replicates, known = self[series], self.known[series]
            errors[0, series] = np.where(known, spread(replicates), np.nan)
            # The second and third of `Errors` are for the changes on the period and on the year.
            for field, lag in enumerate((1, frequency), start=1):
                both = known[lag:] & known[:-lag]
                errors[field, series, lag:] = np.where(
                    both, spread(replicates[lag:] - replicates[:-lag]), np.nan
                )

        each(measure, np.flatnonzero(self.known.any(axis=1)).tolist())
        return errors

    def _place(self, batch: slice, series: int) -> int:
        """The file holds one batch after another, and within a batch one series after another."""
        before = batch.start * self.size + series * (batch.stop - batch.start)
        return int(before * self.length * self._type.itemsize)

    def _read(self, batch: slice, first: int, size: int) -> Matrix:
        errors: Any = np.zeros((size, self.length, batch.stop - batch.start), self._type)
        with self._lock:
            self._file.seek(self._place(batch, first))
            self._file.readinto(errors)  # type: ignore[attr-defined]  # Both kinds of file have it.
        return np.asarray(errors)

    def _write(self, batch: slice, first: int, errors: Matrix) -> None:
        numbers = np.ascontiguousarray(errors, self._type)
        with self._lock:
            self._file.seek(self._place(batch, first))
            self._file.write(numbers.data)


def spread(errors: Matrix) -> Matrix:
    """Return the root mean square over the replicates, which are the last axis."""
    return np.asarray(np.sqrt(np.einsum("...r,...r->...", errors, errors) / errors.shape[-1]))
