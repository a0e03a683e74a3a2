"""Partners for the secrets, period by period, that change as seldom as they can.

A reader fills a short gap in a series far better than a long one, and a user wants whole series. So
each secret keeps the cover that it had in the period before for as long as that protects it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.structure import Classification
from trueup.core.disclosure.cheapest import Cover, cheapest_cover
from trueup.core.disclosure.reach import TOLERANCE

HEADROOM = 1.1
"""A new cover is this much larger than it need be, so that a small revision does not undo it."""
DISCOUNT = 0.5
"""The share of its cost at which a cell is offered, if its series was withheld just before."""


@dataclass(frozen=True)
class Secrets:
    """Arrays by series and period. `fall` and `rise` are zero except at a secret.

    A cell that is withheld anyway has no cost, and one that a reader knows has an infinite one.
    Those that are `blank` are unpublished on their own account, and not as partners.
    """

    classification: Classification
    frequency: int
    sizes: Matrix
    room: Matrix
    costs: Matrix
    blank: Mask
    fall: Matrix
    rise: Matrix


def steady_partners(secrets: Secrets) -> Indices:
    """Return the row of the secret that each cell is withheld for, or -1.

    Only the classification is heeded, and a secret that it leaves no cover is passed over.
    """
    served = np.full(secrets.sizes.shape, -1)
    period = None
    for t in np.flatnonzero((secrets.rise > 0).any(axis=0)).tolist():
        period = _Period(secrets, t, period)
        for secret, cover in period.covers.items():
            served[cover.cells, t] = secret
    return np.where(secrets.blank, -1, served)


class _Period:
    """One period's `covers`, whose changes are in units of their secret's `rise`.

    The last period's are kept where they still serve. The other secrets get new ones, largest
    first, and then each partner that may have become needless is tried for removal.
    """

    def __init__(self, secrets: Secrets, t: int, before: "_Period | None") -> None:
        self.secrets, self.t = secrets, t
        holding = secrets.classification.holding(secrets.sizes.shape[1])
        self.same_relations = (holding == holding[:, [t]]).all(axis=0)
        self.covers: dict[int, Cover] = {}
        self.withheld_before = np.zeros(len(secrets.sizes), dtype=bool)
        rows = np.flatnonzero(secrets.rise[:, t] > 0)
        rows = rows[np.argsort(-secrets.rise[rows, t], kind="stable")].tolist()
        if before and self.same_relations[before.t]:
            self.relations: csc_array = before.relations
            self.withheld_before = before.in_use(before.covers)
            self.covers = {row: before.covers[row] for row in rows if self._keeps(before, row)}
        else:
            self.relations = csc_array(secrets.classification.matrix[np.flatnonzero(holding[:, t])])
        new = [row for row in rows if row not in self.covers]
        for secret in new:
            if cover := self._free_cover(secret) or self._cover(secret, self.in_use(self.covers)):
                self.covers[secret] = cover
        arrived = [row for row in new if not before or not secrets.rise[row, before.t]]
        for cell in self._worth_reconsidering(new, arrived):
            self._do_without(cell)

    def in_use(self, covers: dict[int, Cover]) -> Mask:
        """Mark the cells of some covers."""
        used = np.zeros(len(self.secrets.sizes), dtype=bool)
        for cover in covers.values():
            used[cover.cells] = True
        return used

    def _keeps(self, before: "_Period", secret: int) -> bool:
        """Say whether a secret's last cover still protects it, and needs no further partner."""
        if (cover := before.covers.get(secret)) is None:
            return False
        secrets, t, cells = self.secrets, self.t, cover.cells
        rise, costs = secrets.rise[secret, t], secrets.costs[cells, t]
        falls = -cover.changes[:, cells == secret].min()
        has_known_cell = not np.isfinite(costs).all()
        has_lost_a_blank = (secrets.blank[cells, before.t] & (costs > 0)).any()
        falls_far_enough = max(falls, 0.0) * rise >= (1 - TOLERANCE) * secrets.fall[secret, t]
        has_room = (secrets.room[cells, t] >= (1 - TOLERANCE) * rise * cover.room_needed).all()
        return bool(falls_far_enough and has_room and not has_known_cell and not has_lost_a_blank)

    def _free_cover(self, secret: int) -> Cover | None:
        """Find a cover among the cells that are withheld anyway. It needs no headroom."""
        secrets, t = self.secrets, self.t
        rise, costs = secrets.rise[secret, t], np.where(secrets.costs[:, t] > 0, np.inf, 0.0)
        room, fall = secrets.room[:, t] / rise, secrets.fall[secret, t] / rise
        return cheapest_cover(self.relations, room, costs, secret, fall, 1.0)

    def _cover(
        self, secret: int, withheld: Mask, barred: int | None = None, budget: float = np.inf
    ) -> Cover | None:
        """Find a cover for the coming year, or else for this period alone."""
        secrets, t = self.secrets, self.t
        lasting = ((secrets.rise[secret] > 0) & self.same_relations)[t : t + secrets.frequency]
        periods_lasting = np.append(lasting, False).argmin()
        year = t + np.arange(periods_lasting)
        # A cover that is only being reconsidered must not give way to a weaker one.
        attempts = [(year, True)] if barred is not None else [(year, True), (year[:1], False)]
        for periods, with_headroom in attempts:
            rise = secrets.rise[secret, periods]
            room = (secrets.room[:, periods] / rise).min(axis=1)
            if with_headroom:
                room = np.minimum(room, self._yearly_room(secret, periods)) / HEADROOM
            costs = np.where(withheld, 0.0, self._costs)
            costs[np.isinf(secrets.costs[:, periods]).any(axis=1)] = np.inf
            if barred is not None:
                costs[barred] = np.inf
            fall = float((secrets.fall[secret, periods] / rise).max())
            if cover := cheapest_cover(self.relations, room, costs, secret, fall, 1.0, budget):
                return cover
        return None

    def _yearly_room(self, secret: int, periods: Indices) -> Vector:
        """Return the room over the year around, which stands for the adjusted figures' room."""
        secrets, half = self.secrets, self.secrets.frequency // 2
        around = slice(max(self.t - half, 0), self.t + half)
        if len(periods) == secrets.frequency or not secrets.sizes[secret, self.t]:
            return np.full(len(secrets.room), np.inf)
        share = secrets.rise[secret, self.t] / secrets.sizes[secret, self.t]
        return np.asarray(
            secrets.room[:, around].mean(axis=1) / (share * secrets.sizes[secret, around].mean())
        )

    @property
    def _costs(self) -> Vector:
        return np.asarray(
            self.secrets.costs[:, self.t] * np.where(self.withheld_before, DISCOUNT, 1.0)
        )

    def _worth_reconsidering(self, new: list[int], arrived: list[int]) -> list[int]:
        """List, dearest first, the cells just taken on and those beside a secret just arrived."""
        if not new:
            return []
        has_arrival = np.zeros(self.relations.shape[0], dtype=bool)
        has_arrival[self.relations[:, arrived].indices] = True
        beside_arrival = abs(self.relations).T @ has_arrival > 0
        partners = self.in_use(self.covers) & (self._costs > 0)
        cells = np.flatnonzero(partners & (beside_arrival | ~self.withheld_before))
        return list(cells[np.argsort(-self._costs[cells], kind="stable")].tolist())

    def _do_without(self, cell: int) -> None:
        """Cover again the secrets that use a cell, and keep the result if it is cheaper."""
        users = [secret for secret, cover in self.covers.items() if cell in cover.cells]
        others = {secret: cover for secret, cover in self.covers.items() if secret not in users}
        budget = (1 - TOLERANCE) * self._costs[self.in_use(self.covers)].sum()
        for secret in users:
            withheld = self.in_use(others)
            cover = self._cover(secret, withheld, cell, budget - self._costs[withheld].sum())
            if cover is None:
                return
            others[secret] = cover
        self.covers = others
