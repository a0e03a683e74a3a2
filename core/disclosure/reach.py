"""How far withheld figures could be from the truth, for all that a reader can tell."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csc_array, csr_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import connected_components

from trueup.core.arrays import Indices, Mask, Matrix, Vector

TOLERANCE = 1e-6
"""A distance is reached if all but this share of it is."""
UNBOUNDED = 1e7
"""A figure that can move by this many times its size has no bound."""
_SPREAD = 1e-4
"""HiGHS' tolerances are absolute, so one programme serves only distances within this ratio."""
_SIGNS = np.array([-1.0, 1.0])


class Distances(NamedTuple):
    """How far each cell is to `fall` and to `rise`. Neither is negative."""

    fall: Vector
    rise: Vector

    def of(self, cells: Indices | Mask) -> "Distances":
        """Return the distances of some cells."""
        return Distances(self.fall[cells], self.rise[cells])

    def only(self, marked: Mask) -> "Distances":
        """Ask nothing of the cells that are not marked."""
        return Distances(np.where(marked, self.fall, 0.0), np.where(marked, self.rise, 0.0))

    def short_of(self, wanted: "Distances") -> Mask:
        """Mark the cells that do not get as far as is wanted, one way or the other."""
        return np.asarray((np.array(self) < (1 - TOLERANCE) * np.array(wanted)).any(axis=0))


def linked_groups(relations: csc_array) -> Indices:
    """Number the cells so that those joined by a chain of relations share a number."""
    size = relations.shape[1]
    blocks: list[list[csc_array | None]] = [[None, csc_array(relations.T)], [relations, None]]
    labels = connected_components(block_array(blocks), directed=False)[1]
    return np.asarray(np.unique(labels[:size], return_inverse=True)[1], dtype=np.int64)


def among(relations: csc_array, cells: Indices) -> csc_array:
    """Return the relations that concern some cells, over those cells alone."""
    columns = relations[:, cells]
    rows, places = np.unique(columns.indices, return_inverse=True)
    return csc_array((columns.data, places, columns.indptr), shape=(len(rows), len(cells)))


def with_unknown_sums(relations: csc_array, sums: csr_array) -> csc_array:
    """Add a cell for each of some sums of the first cells, and the relation that defines it."""
    (rows, size), count = relations.shape, sums.shape[0]
    terms = csr_array((sums.data, sums.indices, sums.indptr), shape=(count, size))
    above = hstack([relations, csc_array((rows, count))])
    return csc_array(vstack([above, hstack([terms, -eye_array(count, format="csr")])]))


def least(prices: Vector, relations: csc_array, lower: Vector, upper: Vector) -> Vector | None:
    """Return the change of least price that keeps the relations and the limits, if there is one.

    `milp` is given no integers. It reaches the same simplex as `linprog`, in a third of the time.
    """
    keeping = [LinearConstraint(relations, 0.0, 0.0)] if relations.shape[0] else []
    solved = milp(prices, bounds=Bounds(lower, upper), constraints=keeping)
    return np.asarray(solved.x) if solved.success else None


def reach(relations: csc_array, room: Vector, unknown: Mask, wanted: Distances) -> Distances:
    """Return how far the `unknown` cells were seen to move.

    A cell that falls short of what is `wanted` can move no further than is returned.
    """
    return _Search(relations, room, unknown, np.array(wanted)).run(together=True)


def bounds(relations: csc_array, room: Vector, unknown: Mask, sizes: Vector) -> Distances:
    """Return exactly how far the `unknown` cells can move, which may be without end.

    It takes two linear programmes for each cell of the largest linked group. A cell of no size is
    passed over.
    """
    furthest = UNBOUNDED * sizes
    wanted = np.array([np.minimum(room, furthest), furthest])
    seen = np.array(_Search(relations, room, unknown, wanted, sizes).run(together=False))
    return Distances(*np.where((seen >= (1 - TOLERANCE) * furthest) & (sizes > 0), np.inf, seen))


def movable(relations: csc_array, unknown: Mask) -> Indices:
    """Leave out each cell that is the only unknown in a relation, until there is none."""
    cells = np.flatnonzero(unknown)
    terms = among(relations, cells).astype(bool).astype(np.int64)
    free = np.ones(len(cells), dtype=np.int64)
    while (pinned := (terms.T @ (terms @ free == 1) > 0) & (free == 1)).any():
        free[pinned] = 0
    return cells[np.flatnonzero(free)]


class _Search:
    """Rounds of one linear programme over all the linked groups that still have a goal.

    A goal is a cell and a direction. A round that pushes one goal of a group settles it either way.
    One that pushes several can only show that some are reached, but usually shows that of most.
    """

    def __init__(
        self,
        relations: csc_array,
        room: Vector,
        unknown: Mask,
        wanted: Matrix,
        sizes: Vector | None = None,
    ) -> None:
        self.size, self.cells = len(room), movable(relations, unknown)
        self.relations, self.room = among(relations, self.cells), room[self.cells]
        self.wanted = wanted[:, self.cells]
        self.sizes = self.wanted.max(axis=0) if sizes is None else sizes[self.cells]
        self.groups = linked_groups(self.relations)
        self.seen = np.zeros_like(self.wanted)
        self.open = self.wanted > 0

    def run(self, *, together: bool) -> Distances:
        count, random = self.groups.max(initial=-1) + 1, np.random.default_rng(0)
        most = np.full(count, len(self.cells) + 1 if together else 1)
        while self.open.any():
            before = self._open_by_group(count)
            cells, scales = self._targets(most, random)
            rising = np.where(
                self.open[:, cells].all(axis=0),
                random.random(len(cells)) < 0.5,
                self.open[1, cells],
            )
            self._push(cells, rising.astype(np.int64), scales, alone=most == 1)
            if together:
                pushed = np.bincount(self.groups[cells], minlength=count)
                gained = self._open_by_group(count) < before
                most = np.where(gained, 2 * np.minimum(most, pushed), pushed // 2).clip(1)
        seen = np.zeros((2, self.size))
        seen[:, self.cells] = self.seen
        return Distances(*seen)

    def _open_by_group(self, count: int) -> Indices:
        return np.bincount(self.groups[np.nonzero(self.open)[1]], minlength=count)

    def _targets(self, most: Indices, random: np.random.Generator) -> tuple[Indices, Vector]:
        """Choose up to `most` cells of each group that are alike in size, and each group's unit."""
        cells = random.permutation(np.flatnonzero(self.open.any(axis=0)))
        scales = np.zeros(len(most))
        np.maximum.at(scales, self.groups[cells], self.sizes[cells])
        cells = cells[self.sizes[cells] >= _SPREAD * scales[self.groups[cells]]]
        cells = cells[np.argsort(self.groups[cells], kind="stable")]
        groups = self.groups[cells]
        cells = cells[np.arange(len(cells)) - np.searchsorted(groups, groups) < most[groups]]
        scales[:] = 0.0
        np.maximum.at(scales, self.groups[cells], self.sizes[cells])
        return cells, scales

    def _push(self, cells: Indices, directions: Indices, scales: Vector, alone: Mask) -> None:
        """Move the targets as far as they are wanted to go, and note where every cell got to."""
        used = np.flatnonzero(scales[self.groups] > 0)
        unit = scales[self.groups[used]]
        limits = np.array([self.room[used] / unit, np.full(len(used), np.inf)])
        places, gains = np.searchsorted(used, cells), np.zeros(len(used))
        limits[directions, places] = np.minimum(
            limits[directions, places], self.wanted[directions, cells] / unit[places]
        )
        gains[places] = _SIGNS[directions] * unit[places] / self.sizes[cells]
        change = least(-gains, among(self.relations, used), -limits[0], limits[1])
        if change is None:
            raise ArithmeticError("HiGHS could not bound the withheld figures")
        moved = _SIGNS[:, None] * change * unit
        trusted = (self.sizes[used] >= _SPREAD * unit) | (self.sizes[used] == 0)
        self.seen[:, used] = np.maximum(self.seen[:, used], np.where(trusted, moved, 0.0))
        settled = alone[self.groups[cells]]
        self.open[directions[settled], cells[settled]] = False
        self.open &= self.seen < (1 - TOLERANCE) * self.wanted
