"""The cheapest cells within which one secret can move far enough, both ways.

A cell costs the same however far it moves, which makes this an integer programme. It is solved as a
few linear ones, in which each cell's price is its cost over its last move (Kim and Pardalos 1999).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.disclosure.reach import among, cheapest_change

_DUST = 1e-9
"""A cell that moves by less than this share of the secret's move has not moved."""
_LEAST_MOVE = 1e-3
"""A cell is priced as if it made at least this share of the secret's move."""
_ROUNDS = 4


class Cover(NamedTuple):
    """The `cells` that move with a secret, and a row of `changes` in them for each direction."""

    cells: Indices
    changes: Matrix

    @property
    def room_needed(self) -> Vector:
        """How far each of the cells must be able to fall."""
        return np.asarray(-self.changes.min(axis=0).clip(max=0.0))


def cheapest_cover(
    relations: csc_array,
    room: Vector,
    costs: Vector,
    secret: int,
    fall: float,
    rise: float,
    budget: float = np.inf,
) -> Cover | None:
    """Return a cover of low cost, unless none is found within the `budget`.

    The cover is a set C that approximately minimises Σ costs[C], given that two changes d exist
    with relations @ d = 0, d >= -room and d = 0 outside C: one has d[secret] = rise, and the other
    has d[secret] = -fall.

    A cell that is already withheld costs nothing, and one that cannot be used costs infinity.
    """
    if not costs[secret] < budget:
        return None
    unit = max(fall, rise)
    steps = [distance / unit for distance in (rise, -fall) if distance]
    problem = _Problem(relations, room / unit, costs, secret, steps)
    cover = problem.within(np.flatnonzero(costs == 0))
    if cover is None and ((costs > 0) & (costs < budget)).any():
        cover = problem.by_slope_scaling(budget)
    return None if cover is None else cover._replace(changes=unit * cover.changes)


class _Problem(NamedTuple):
    """The secret makes each of the `steps` in turn. The longer of them is one unit."""

    relations: csc_array
    room: Vector
    costs: Vector
    secret: int
    steps: list[float]

    def by_slope_scaling(self, budget: float) -> Cover | None:
        """Price the cells again after each answer, until one comes back."""
        expected_moves = self.room.clip(_LEAST_MOVE, 1.0)
        best, tried = None, set()
        for _ in range(_ROUNDS):
            cover = self.within(np.flatnonzero(self.costs < budget), expected_moves)
            if cover is None or cover.cells.tobytes() in tried:
                break
            tried.add(cover.cells.tobytes())
            expected_moves[cover.cells] = np.abs(cover.changes).max(axis=0).clip(_LEAST_MOVE)
            cover = self.pruned(cover)
            if self.cost_of(cover) < budget:
                best, budget = cover, self.cost_of(cover)
        return best

    def pruned(self, cover: Cover) -> Cover:
        """Drop the cells that the others can do without. One that makes every step is kept."""
        makes_step = np.abs(cover.changes) >= (1 - _LEAST_MOVE) * np.abs(self.steps)[:, None]
        doubtful = cover.cells[~makes_step.all(axis=0) & (self.costs[cover.cells] > 0)]
        already_withheld = np.flatnonzero(self.costs == 0)
        for cell in doubtful[np.argsort(-self.costs[doubtful], kind="stable")]:
            if cell in cover.cells:
                others = np.union1d(cover.cells[cover.cells != cell], already_withheld)
                cover = self.within(others) or cover
        return cover

    def cost_of(self, cover: Cover) -> float:
        return float(self.costs[cover.cells].sum())

    def within(self, cells: Indices, expected_moves: Vector | None = None) -> Cover | None:
        """For each step, minimise Σ price |change| among the changes that move the secret by it.

        A cell's price is its cost over its expected move. One that has moved for an earlier step
        is free.
        """
        cells = np.union1d(cells, [self.secret])
        relations = among(self.relations, cells)
        secret_place = int(np.searchsorted(cells, self.secret))
        prices = self.costs[cells] / (1.0 if expected_moves is None else expected_moves[cells])
        prices /= prices[prices > 0].min(initial=np.inf)
        # The unknowns are every cell's rise, and then every cell's fall. None is negative.
        lower = np.zeros(2 * len(cells))
        upper = np.append(np.full(len(cells), np.inf), self.room[cells])
        secret_moves = [secret_place, len(cells) + secret_place]
        split_relations, changes = hstack([relations, -relations]), []
        for step in self.steps:
            lower[secret_moves] = upper[secret_moves] = max(step, 0.0), max(-step, 0.0)
            # A small price on every move keeps the change to as few of the free cells as will do.
            solved = cheapest_change(
                np.tile(prices.clip(1e-4, 1e9), 2), split_relations, lower, upper
            )
            if solved is None:
                return None
            changes.append(solved[: len(cells)] - solved[len(cells) :])
            prices[np.abs(changes[-1]) > _DUST] = 0.0
        moving = (np.abs(changes) > _DUST).any(axis=0)
        return Cover(cells[moving], np.array(changes)[:, moving])
