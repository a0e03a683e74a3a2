"""Withhold more until every secret is safe from everything that a reader knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.disclosure.cheapest import Cover, cheapest_cover
from trueup.core.disclosure.reach import (
    TOLERANCE,
    Distances,
    among,
    linked_groups,
    reach,
    with_unknown_sums,
)
from trueup.core.disclosure.steady import DISCOUNT

_LARGE = 2000
"""Among more cells than this, a cover is first sought in the series that are withheld already."""


class Reader(NamedTuple):
    """The `relations` that a reader knows, and the cells that are `known` even if withheld."""

    relations: csc_array
    known: Mask


@dataclass(frozen=True)
class Puzzle:
    """A table's cells, by series and then by period, followed by any sums of them that are secret.

    Each of `readers` knows less than the one before. `owners` numbers the one contributor who alone
    makes up a cell, and so knows it, and is -1 elsewhere. Nothing is withheld to keep the secrets
    that are `excused` from the first reader.
    """

    shape: tuple[int, int]
    readers: Sequence[Reader]
    room: Vector
    costs: Vector
    wanted: Distances
    owners: Indices
    excused: Mask

    @property
    def cells(self) -> int:
        """The number of the table's own cells."""
        return self.shape[0] * self.shape[1]

    def with_sums(self, sums: csr_array, wanted: Distances) -> "Puzzle":
        """Add sums of the table's cells as further secrets."""
        count = sums.shape[0]
        readers = [
            Reader(
                with_unknown_sums(reader.relations, sums),
                np.append(reader.known, np.zeros(count, bool)),
            )
            for reader in self.readers
        ]
        return replace(
            self,
            readers=readers,
            room=np.append(self.room, np.full(count, np.inf)),
            costs=np.append(self.costs, np.zeros(count)),
            wanted=Distances(*np.hstack([self.wanted, wanted])),
            owners=np.append(self.owners, np.full(count, -1)),
            excused=np.append(self.excused, np.zeros(count, bool)),
        )


class Protection:
    """A pattern that grows until the secrets are safe.

    `serves` is the secret that each cell was withheld for, or -1. `beaten_by` counts the readers
    from whom a secret cannot be kept, whatever is withheld. `seen` is how far the first of them
    must allow each cell to move.
    """

    def __init__(self, puzzle: Puzzle, serves: Indices) -> None:
        self.puzzle = puzzle
        self.serves = np.append(serves, np.full(len(puzzle.room) - len(serves), -1))
        self.beaten_by = np.zeros(len(puzzle.room), dtype=np.int64)
        wanted = puzzle.wanted
        for reader in puzzle.readers:
            first = reader is puzzle.readers[0]
            seen = self._secure(reader, wanted, puzzle.excused & first)
            if first:
                self.seen = seen
            short = seen.short_of(wanted)
            self._secure_from_owners(reader, wanted.only(~short))
            self.beaten_by += short
            wanted = wanted.only(short)
            if not short.any():
                break

    @property
    def withheld(self) -> Mask:
        """The cells that are not to be published."""
        return np.asarray((self.puzzle.costs == 0) | (self.serves >= 0))

    def _secure(self, reader: Reader, wanted: Distances, excused: Mask) -> Distances:
        """Give each secret its distances, or as much of them as can be had, and return those."""
        puzzle = self.puzzle
        seen = reach(reader.relations, puzzle.room, self.withheld & ~reader.known, wanted)
        short = np.flatnonzero(seen.short_of(wanted) & ~reader.known & ~excused)
        if not len(short):
            return seen
        usable = np.flatnonzero(~reader.known)
        groups = linked_groups(among(reader.relations, usable))
        for secret in short[np.lexsort((-wanted.rise[short], short % puzzle.shape[1]))].tolist():
            cells = usable[groups == groups[np.searchsorted(usable, secret)]]
            asked = wanted.fall[secret], wanted.rise[secret]
            cover = self._cover(reader, cells, secret, *asked)
            if cover is None:
                goal = wanted.of(cells).only(cells == secret)
                most = reach(among(reader.relations, cells), puzzle.room[cells], cells >= 0, goal)
                fall, rise = np.minimum(np.array(most)[:, cells == secret].ravel(), asked)
                if max(fall - seen.fall[secret], rise - seen.rise[secret]) <= TOLERANCE * asked[1]:
                    continue
                asked = (1 - TOLERANCE / 2) * fall, (1 - TOLERANCE / 2) * rise
                cover = self._cover(reader, cells, secret, *asked)
            if cover is not None:
                self.serves[cover.cells[~self.withheld[cover.cells]]] = secret
                seen.fall[secret], seen.rise[secret] = asked
        return seen

    def _cover(
        self, reader: Reader, cells: Indices, secret: int, fall: float, rise: float
    ) -> Cover | None:
        puzzle, withheld, length = self.puzzle, self.withheld, self.puzzle.shape[1]
        tries = [cells]
        if len(cells) > _LARGE:
            tries.insert(0, cells[np.isin(cells // length, cells[withheld[cells]] // length)])
        for candidates in tries:
            usual = withheld[candidates - 1] & (candidates % length > 0)
            costs = (
                puzzle.costs[candidates] * np.where(usual, DISCOUNT, 1.0) * ~withheld[candidates]
            )
            relations, place = (
                among(reader.relations, candidates),
                int(np.searchsorted(candidates, secret)),
            )
            if cover := cheapest_cover(
                relations, puzzle.room[candidates], costs, place, fall, rise
            ):
                return cover._replace(cells=candidates[cover.cells])
        return None

    def _secure_from_owners(self, reader: Reader, wanted: Distances) -> None:
        """Keep the secrets from each contributor who alone makes up another withheld cell."""
        puzzle, done = self.puzzle, np.zeros(len(self.puzzle.room), dtype=bool)
        while (fresh := self.withheld & ~reader.known & ~done & (puzzle.owners >= 0)).any():
            done |= fresh
            unknown = np.flatnonzero(self.withheld & ~reader.known)
            groups = linked_groups(among(reader.relations, unknown))
            for owner in np.unique(puzzle.owners[fresh]).tolist():
                owned, near = puzzle.owners == owner, np.zeros_like(done)
                near[unknown[np.isin(groups, groups[owned[unknown]])]] = True
                near[puzzle.cells :] = False
                insider = reader._replace(known=reader.known | owned)
                self._secure(insider, wanted.only(near & ~owned), owned)
