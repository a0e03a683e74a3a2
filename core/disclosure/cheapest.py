"""The cheapest cells within which one secret can move far enough, both ways.

A cell costs the same however far it moves, which makes this an integer programme. It is solved as a
few linear ones, in which each cell's price is its cost over its last move (Kim and Pardalos 1999).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.disclosure.reach import among, least

_DUST = 1e-9
_LEAST_MOVE = 1e-3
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

    A cell that is already withheld costs nothing, and one that cannot be used costs infinity.
    """
    if not costs[secret] < budget:
        return None
    unit = max(fall, rise)
    steps = [distance / unit for distance in (rise, -fall) if distance]
    problem = _Problem(relations, room / unit, costs, secret, steps)
    cover = problem.within(np.flatnonzero(costs == 0))
    if cover is None and ((costs > 0) & (costs < budget)).any():
        cover = problem.paid(budget)
    return cover and cover._replace(changes=unit * cover.changes)


class _Problem(NamedTuple):
    """The secret makes each of the `steps` in turn. The longer of them is one unit."""

    relations: csc_array
    room: Vector
    costs: Vector
    secret: int
    steps: list[float]

    def paid(self, budget: float) -> Cover | None:
        """Price the cells again after each answer, until one comes back."""
        moves, best, tried = self.room.clip(_LEAST_MOVE, 1.0), None, set()
        for _ in range(_ROUNDS):
            cover = self.within(np.flatnonzero(self.costs < budget), moves)
            if cover is None or cover.cells.tobytes() in tried:
                break
            tried.add(cover.cells.tobytes())
            moves[cover.cells] = np.abs(cover.changes).max(axis=0).clip(_LEAST_MOVE)
            cover = self.pruned(cover)
            if self.cost_of(cover) < budget:
                best, budget = cover, self.cost_of(cover)
        return best

    def pruned(self, cover: Cover) -> Cover:
        """Drop the cells that the others can do without. One that makes every step is kept."""
        whole = np.abs(cover.changes) >= (1 - _LEAST_MOVE) * np.abs(self.steps)[:, None]
        partial = ~whole.all(axis=0) & (self.costs[cover.cells] > 0)
        free, spare = np.flatnonzero(self.costs == 0), cover.cells[partial]
        for cell in spare[np.argsort(-self.costs[spare], kind="stable")]:
            if cell in cover.cells:
                cover = self.within(np.union1d(cover.cells[cover.cells != cell], free)) or cover
        return cover

    def cost_of(self, cover: Cover) -> float:
        return float(self.costs[cover.cells].sum())

    def within(self, cells: Indices, moves: Vector | None = None) -> Cover | None:
        """For each step, minimise Σ price |change| among the changes that move the secret by it.

        A cell's price is its cost over its expected move. One that has moved for an earlier step
        is free.
        """
        cells = np.union1d(cells, [self.secret])
        relations, secret_place = (
            among(self.relations, cells),
            int(np.searchsorted(cells, self.secret)),
        )
        prices = self.costs[cells] / (1.0 if moves is None else moves[cells])
        prices /= prices[prices > 0].min(initial=np.inf)
        # The unknowns are every cell's rise, and then every cell's fall. None is negative.
        lower = np.zeros(2 * len(cells))
        upper = np.append(np.full(len(cells), np.inf), self.room[cells])
        secret_moves = [secret_place, len(cells) + secret_place]
        both, changes = hstack([relations, -relations]), []
        for step in self.steps:
            lower[secret_moves] = upper[secret_moves] = max(step, 0.0), max(-step, 0.0)
            # A small price on every move keeps the change to as few of the free cells as will do.
            solved = least(np.tile(prices.clip(1e-4, 1e9), 2), both, lower, upper)
            if solved is None:
                return None
            changes.append(solved[: len(cells)] - solved[len(cells) :])
            prices[np.abs(changes[-1]) > _DUST] = 0.0
        moving = (np.abs(changes) > _DUST).any(axis=0)
        return Cover(cells[moving], np.array(changes)[:, moving])
