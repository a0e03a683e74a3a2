"""The linear constraints that tie totals to their parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.sparse import coo_array, csr_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from trueup.core.arrays import Indices, Mask

Terms = dict[int, float]
"""The weight of each series in a sum."""


@dataclass(frozen=True)
class Classification:
    """Breakdowns of totals among `size` series.

    Each of `rows` sums to zero: the total has the weight 1 and each part minus its own weight.
    `active` says in which periods each row holds, unless they all always do.
    """

    size: int
    rows: Sequence[Terms]
    totals: Indices
    active: Mask | None = None

    def holding(self, length: int) -> Mask:
        """Say, by row and period, where it holds."""
        return np.ones((len(self.rows), length), bool) if self.active is None else self.active

    def at(self, period: int) -> dict[int, Terms]:
        """Return the rows that hold in one period, by their numbers."""
        holds = self.active
        return {k: row for k, row in enumerate(self.rows) if holds is None or holds[k, period]}

    def over(self, spans: Sequence[Indices | slice | Mask]) -> "Classification":
        """Take each span as one period, in which a row holds if it does so throughout."""
        if self.active is None:
            return self
        holds = np.array([self.active[:, span].all(axis=1) for span in spans], dtype=bool)
        return replace(self, active=holds.reshape(len(spans), len(self.rows)).T)

    @cached_property
    def matrix(self) -> csr_array:
        """The rows as a sparse matrix."""
        return as_matrix(self.rows, self.size)

    def by_cell(self, length: int) -> csr_array:
        """Return each row again for each period in which it holds, over a flattened table."""
        every = csr_array(kron(self.matrix, eye_array(length), format="csr"))
        return csr_array(every[np.flatnonzero(self.holding(length))])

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

    def complete(self, marked: Mask) -> Mask:
        """Mark the cells of totals that have a breakdown with every part marked."""
        found, holds = np.zeros_like(marked), self.holding(marked.shape[1])
        for total, parts, when in zip(self.totals, self.parts, holds, strict=True):
            found[total] |= marked[parts].all(axis=0) & when
        return found

    def upwards(self, marked: Mask, *, every_part: bool) -> Mask:
        """Also mark each total that has a breakdown with every part, or any part, marked."""
        test = np.all if every_part else np.any
        marked = marked.copy()
        holds = self.holding(marked.shape[1]) if marked.ndim > 1 else [True] * len(self.rows)
        while True:
            before = marked.sum()
            for total, parts, when in zip(self.totals, self.parts, holds, strict=True):
                marked[total] |= test(marked[parts], axis=0) & when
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
