"""The rules that find a cell too revealing of a contributor (Hundepool and others 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Contributors:
    """Each cell's number of contributors, and a row of `amounts` from the largest of them.

    The `counts` are NaN where they are not known. A column of the amounts is one contributor.
    """

    counts: Vector
    amounts: csr_array

    def summed(self, sums: csr_array) -> "Contributors":
        """Return those of some sums of cells. One who is in several cells of a sum counts once."""
        members = sums.astype(bool).astype(float)
        amounts = csr_array(abs(sums) @ self.amounts)
        repeats = members @ np.diff(self.amounts.indptr) - np.diff(amounts.indptr)
        return Contributors(members @ self.counts - repeats, amounts)

    def largest(self, count: int) -> Matrix:
        """Return each cell's largest amounts in order, with zeros where there are no more."""
        amounts = self.amounts
        cells = np.repeat(np.arange(len(self.counts)), np.diff(amounts.indptr))
        ordered = amounts.data[np.lexsort((-amounts.data, cells))]
        ranks = np.arange(len(cells)) - amounts.indptr[cells]
        top = np.zeros((len(self.counts), count))
        top[cells[ranks < count], ranks[ranks < count]] = ordered[ranks < count]
        return top

    def owners(self) -> Indices:
        """Return the only contributor to each cell that has just one, and -1 for any other."""
        alone = (self.counts == 1) & (np.diff(self.amounts.indptr) == 1)
        owners = np.full(len(self.counts), -1)
        owners[alone] = self.amounts.indices[self.amounts.indptr[:-1][alone]]
        return owners


class Verdicts(NamedTuple):
    """The cells that `fail` each rule, and the share of itself by which each must seem larger."""

    fail: dict[str, Mask]
    shortfall: Vector

    @property
    def sensitive(self) -> Mask:
        """The cells that fail any rule."""
        return np.asarray(np.any([*self.fail.values()], axis=0))


@dataclass(frozen=True)
class Rules:
    """With X a cell's figure and x1, x2, ... its largest contributions, the cell is sensitive if

    threshold:  it has some contributors, but fewer than `threshold`
    p_percent:  X - x1 - x2 < p x1 / 100
    dominance:  x1 + ... + xn > k X / 100, for any pair (n, k)
    """

    threshold: int | None = None
    p_percent: float | None = None
    dominance: Sequence[tuple[int, float]] = ()

    def judge(self, contributors: Contributors, figures: Vector) -> Verdicts:
        """Apply the rules to cells."""
        sizes = np.abs(figures)
        needed = max([2, *(n for n, _ in self.dominance)])
        cumulative = contributors.largest(needed).cumsum(axis=1)
        largest, two_largest = cumulative[:, 0], cumulative[:, 1]
        # The least figure at which each cell would pass each rule.
        by_p_percent, by_dominance = np.zeros((2, len(sizes)))
        if self.p_percent:
            by_p_percent = two_largest + largest * self.p_percent / 100
        for n, k in self.dominance:
            by_dominance = np.maximum(by_dominance, 100 / k * cumulative[:, n - 1])
        fail = {
            "threshold": (contributors.counts > 0) & (contributors.counts < (self.threshold or 0)),
            "p_percent": sizes < (1 - 1e-12) * by_p_percent,
            "dominance": sizes < (1 - 1e-12) * by_dominance,
        }
        shortfall = np.maximum(by_p_percent, by_dominance) / np.where(sizes > 0, sizes, np.inf) - 1
        return Verdicts(fail, np.nan_to_num(shortfall).clip(0))
