"""The linear constraints that tie totals to their parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from trueup.core.arrays import Indices, Mask

Terms = dict[int, float]
"""The weight of each series in a sum."""


@dataclass(frozen=True)
class Classification:
    """Breakdowns of totals among `size` series.

    Each of `rows` sums to zero: the total has the weight 1 and each part minus its own weight.
    """

    size: int
    rows: Sequence[Terms]
    totals: Indices

    @cached_property
    def matrix(self) -> csr_array:
        """The rows as a sparse matrix."""
        return as_matrix(self.rows, self.size)

    @cached_property
    def is_total(self) -> Mask:
        """Which series have a breakdown."""
        return np.isin(np.arange(self.size), self.totals)

    @cached_property
    def parts(self) -> list[list[int]]:
        """The parts in each breakdown."""
        return [
            [series for series in row if series != total]
            for row, total in zip(self.rows, self.totals, strict=True)
        ]

    def upwards(self, marked: Mask, *, every_part: bool) -> Mask:
        """Also mark each total that has a breakdown with every part, or any part, marked."""
        test = np.all if every_part else np.any
        marked = marked.copy()
        while True:
            before = marked.sum()
            for total, parts in zip(self.totals, self.parts, strict=True):
                marked[total] |= test(marked[parts], axis=0)
            if marked.sum() == before:
                return marked


def as_matrix(rows: Sequence[Terms], size: int) -> csr_array:
    """Stack sums as the rows of a sparse matrix with `size` columns."""
    weights = np.array([weight for row in rows for weight in row.values()], dtype=float)
    columns = np.array([series for row in rows for series in row], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((weights, columns, starts), shape=(len(rows), size))


def connected(groups: Iterable[Sequence[int] | Indices], size: int) -> Indices:
    """Label `size` items so that those linked by a chain of groups share a label."""
    members = [np.asarray(group, dtype=np.int64) for group in groups if len(group)]
    if not members:
        return np.arange(size)
    heads = np.concatenate([np.full(len(group), group[0]) for group in members])
    links = coo_array((np.ones(len(heads)), (heads, np.concatenate(members))), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)
