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
_FALL, _RISE = 0, 1
"""The rows of an array that has both directions."""
_SIGNS = np.array([-1.0, 1.0])


class Distances(NamedTuple):
    """How far each cell is to `fall` and to `rise`. Neither is negative.

    Those that are wanted of a secret are its lower and upper protection levels.
    """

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


def cheapest_change(
    prices: Vector, relations: csc_array, lower: Vector, upper: Vector
) -> Vector | None:
    """Minimise prices @ d subject to relations @ d = 0 and lower <= d <= upper, if that can be.

    `milp` is given no integers. It reaches the same simplex as `linprog`, in a third of the time.
    """
    keeping = [LinearConstraint(relations, 0.0, 0.0)] if relations.shape[0] else []
    solved = milp(prices, bounds=Bounds(lower, upper), constraints=keeping)
    return np.asarray(solved.x) if solved.success else None


def reach(relations: csc_array, room: Vector, unknown: Mask, wanted: Distances) -> Distances:
    """Return how far the `unknown` cells were seen to move, in seeking the `wanted` distances.

    Over the changes d with relations @ d = 0, d >= -room, and d = 0 in each cell that is known,

        min(wanted.rise[s], max d[s]) <= rise[s] <= max d[s]

    and likewise for the fall. So a cell that falls short can move no further than is returned.
    """
    return _Search(relations, room, unknown, np.array(wanted)).run(together=True)


def bounds(relations: csc_array, room: Vector, unknown: Mask, sizes: Vector) -> Distances:
    """Return exactly how far the `unknown` cells can move, which may be without end.

    With d as in `reach`, fall[s] = -min d[s] and rise[s] = max d[s]: the attacker's problem.
    It takes two linear programmes for each cell of the largest linked group. A cell of no size is
    passed over.
    """
    furthest = UNBOUNDED * sizes
    wanted = np.array([np.minimum(room, furthest), furthest])
    reached = np.array(_Search(relations, room, unknown, wanted, sizes).run(together=False))
    unbounded = (reached >= (1 - TOLERANCE) * furthest) & (sizes > 0)
    return Distances(*np.where(unbounded, np.inf, reached))


def movable(relations: csc_array, unknown: Mask) -> Indices:
    """Leave out each cell that is the only unknown in a relation, until there is none."""
    cells = np.flatnonzero(unknown)
    terms = among(relations, cells).astype(bool).astype(np.int64)
    free = np.ones(len(cells), dtype=bool)
    while True:
        has_one_unknown = terms @ free == 1
        determined = free & (terms.T @ has_one_unknown > 0)
        if not determined.any():
            return cells[free]
        free &= ~determined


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
        self.group_count = self.groups.max(initial=-1) + 1
        self.reached = np.zeros_like(self.wanted)
        self.pending = self.wanted > 0

    def run(self, *, together: bool) -> Distances:
        """Settle every goal. If `together`, a group's batch doubles on success, and else halves."""
        random = np.random.default_rng(0)
        batch_sizes = np.full(self.group_count, len(self.cells) + 1 if together else 1)
        while self.pending.any():
            pending_before = self._pending_by_group()
            targets = self._targets(batch_sizes, random)
            either_way = self.pending[:, targets].all(axis=0)
            toss = random.random(len(targets)) < 0.5
            rising = np.where(either_way, toss, self.pending[_RISE, targets])
            self._push(targets, np.where(rising, _RISE, _FALL), alone=batch_sizes == 1)
            if together:
                pushed = np.bincount(self.groups[targets], minlength=self.group_count)
                succeeded = self._pending_by_group() < pending_before
                doubled, halved = 2 * np.minimum(batch_sizes, pushed), pushed // 2
                batch_sizes = np.where(succeeded, doubled, halved).clip(1)
        reached = np.zeros((2, self.size))
        reached[:, self.cells] = self.reached
        return Distances(*reached)

    def _pending_by_group(self) -> Indices:
        _, cells = np.nonzero(self.pending)
        return np.bincount(self.groups[cells], minlength=self.group_count)

    def _largest_by_group(self, cells: Indices) -> Vector:
        largest = np.zeros(self.group_count)
        np.maximum.at(largest, self.groups[cells], self.sizes[cells])
        return largest

    def _targets(self, batch_sizes: Indices, random: np.random.Generator) -> Indices:
        """Choose a batch of each group's pending cells, among those near its largest in size."""
        cells = random.permutation(np.flatnonzero(self.pending.any(axis=0)))
        largest = self._largest_by_group(cells)
        cells = cells[self.sizes[cells] >= _SPREAD * largest[self.groups[cells]]]
        cells = cells[np.argsort(self.groups[cells], kind="stable")]
        groups = self.groups[cells]
        ranks_in_group = np.arange(len(cells)) - np.searchsorted(groups, groups)
        return np.asarray(cells[ranks_in_group < batch_sizes[groups]])

    def _push(self, targets: Indices, directions: Indices, alone: Mask) -> None:
        """Maximise Σ ±change / size over the targets, and note where every cell got to.

        No target goes further than is wanted. Each group's unit is the size of its largest target.
        """
        group_units = self._largest_by_group(targets)
        active = np.flatnonzero(group_units[self.groups] > 0)
        units, places = group_units[self.groups[active]], np.searchsorted(active, targets)
        limits = np.array([self.room[active] / units, np.full(len(active), np.inf)])
        limits[directions, places] = np.minimum(
            limits[directions, places], self.wanted[directions, targets] / units[places]
        )
        rewards = np.zeros(len(active))
        rewards[places] = _SIGNS[directions] * units[places] / self.sizes[targets]
        change = cheapest_change(
            -rewards, among(self.relations, active), -limits[_FALL], limits[_RISE]
        )
        if change is None:
            raise ArithmeticError("HiGHS could not bound the withheld figures")
        moves = _SIGNS[:, None] * change * units
        # The move of a cell that is far smaller than its unit may be only the solver's tolerance.
        trusted = (self.sizes[active] >= _SPREAD * units) | (self.sizes[active] == 0)
        self.reached[:, active] = np.maximum(self.reached[:, active], np.where(trusted, moves, 0.0))
        settled = alone[self.groups[targets]]
        self.pending[directions[settled], targets[settled]] = False
        self.pending &= self.reached < (1 - TOLERANCE) * self.wanted
