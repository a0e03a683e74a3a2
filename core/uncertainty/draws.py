"""The unit errors from which every replicate is made.

A draw is found by its series, source and period, so a further month or another order of work
leaves it as it was. One series' draws are rows of an orthogonal matrix, as in balanced repeated
replication (McCarthy 1969), so they carry no simulation noise among themselves. Each series has
that matrix's columns in an order and with signs of its own.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from trueup.core.arrays import Indices, Matrix

INTERLEAVED = ("sampling", "signal", "bias", "benchmark")
"""The sources that take turns in the rows of one matrix. Any other has a matrix to itself."""


class Draws(Protocol):
    """Independent errors of unit variance, with `count` replicates of each."""

    @property
    def count(self) -> int:
        """The number of replicates."""

    def unit(self, series: str, source: str, ordinals: Indices) -> Matrix:
        """Return a row of draws for each period. Each row has a mean square of one."""


@dataclass(frozen=True)
class BalancedDraws:
    """Draws that are orthogonal for as many periods from the ordinal `origin` as `count` allows."""

    count: int
    origin: int

    def unit(self, series: str, source: str, ordinals: Indices) -> Matrix:
        """Return a row of draws for each period. Each row has a mean square of one."""
        turn, turns = 0, 1
        if source in INTERLEAVED:
            turn, turns, source = INTERLEAVED.index(source), len(INTERLEAVED), "survey"
        places = np.asarray(ordinals, dtype=np.int64) * turns + turn
        rows = _orthogonal_rows(self.count, (places % self.count).tobytes())
        matrices = (places - self.origin * turns) // self.count
        draws = np.empty(rows.shape)
        for matrix in np.unique(matrices).tolist():
            # A hash is the same in every version of every library, which no generator promises.
            key = "\0".join([series, source, str(matrix)]).encode()
            numbers = np.frombuffer(hashlib.shake_128(key).digest(8 * self.count), "<u8")
            chosen = matrices == matrix
            column_order, signs = numbers.argsort(), np.where(numbers % 2, 1.0, -1.0)
            draws[chosen] = rows[chosen].take(column_order, axis=1) * signs
        return draws


def usual_count(series: int) -> int:
    """Return the number of replicates for a table of so many series.

    A standard error's simulation noise is at most 1 / sqrt(2 count): 2.2% for 1,024 replicates.
    """
    if series <= 300:
        return 1024
    return 512 if series <= 600 else 256


@lru_cache(maxsize=16)
def _orthogonal_rows(size: int, rows: bytes) -> Matrix:
    """Return rows of Hartley's matrix, which unlike Hadamard's exists in every size.

    The entry in row i and column j is cos(2π i j / size) + sin(2π i j / size).
    """
    angles = 2 * np.pi * np.arange(size) / size
    entries = np.cos(angles) + np.sin(angles)
    return np.asarray(entries[np.outer(np.frombuffer(rows, np.int64), np.arange(size)) % size])
