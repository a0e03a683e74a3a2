"""Withhold more until every secret is safe from everything that a reader knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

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
    """A table's cells, by series and then by period, followed by any secret `sums` of them.

    Each of `readers` knows less than the one before. `room` is how far each cell can fall, and
    `wanted` holds the secrets' lower and upper protection levels. A cell that is withheld anyway
    `costs` nothing. `owners` numbers the one contributor who alone makes up a cell, and so knows
    it, and is -1 elsewhere. Nothing is withheld to keep the secrets that are `excused` from the
    first reader.
    """

    shape: tuple[int, int]
    sums: csr_array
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
            sums=csr_array(vstack([self.sums, sums])),
            readers=readers,
            room=np.append(self.room, np.full(count, np.inf)),
            costs=np.append(self.costs, np.zeros(count)),
            wanted=Distances(*np.hstack([self.wanted, wanted])),
            owners=np.append(self.owners, np.full(count, -1)),
            excused=np.append(self.excused, np.zeros(count, bool)),
        )


class Protection:
    """A pattern of withheld cells that grows until the secrets are safe.

    A secret s is safe from a reader with the relations A if, among the changes d that have A d = 0
    and d >= -room, and are zero in every cell that is published or known,

        min d[s] <= -wanted.fall[s]    and    max d[s] >= wanted.rise[s]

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
            is_best_informed = reader is puzzle.readers[0]
            reached = self._protect(reader, wanted, excused=puzzle.excused & is_best_informed)
            if is_best_informed:
                self.seen = reached
            unsafe = reached.short_of(wanted)
            self._protect_from_owners(reader, wanted.only(~unsafe))
            # What is safe from one reader is safe from the next, who knows less.
            self.beaten_by += unsafe
            wanted = wanted.only(unsafe)
            if not unsafe.any():
                break

    @property
    def withheld(self) -> Mask:
        """The cells that are not to be published."""
        return np.asarray((self.puzzle.costs == 0) | (self.serves >= 0))

    def _protect(self, reader: Reader, wanted: Distances, excused: Mask) -> Distances:
        """Give each secret its protection, or as much as can be had, and return what it has."""
        puzzle = self.puzzle
        reached = reach(reader.relations, puzzle.room, self.withheld & ~reader.known, wanted)
        unsafe = np.flatnonzero(reached.short_of(wanted) & ~reader.known & ~excused)
        if not len(unsafe):
            return reached
        usable = np.flatnonzero(~reader.known)
        groups = linked_groups(among(reader.relations, usable))
        periods = unsafe % puzzle.shape[1]
        by_period_then_largest = np.lexsort((-wanted.rise[unsafe], periods))
        for secret in unsafe[by_period_then_largest].tolist():
            linked = usable[groups == groups[np.searchsorted(usable, secret)]]
            fall, rise = wanted.fall[secret], wanted.rise[secret]
            cover = self._cover(reader, linked, secret, fall, rise)
            if cover is None:
                fall, rise = self._attainable(reader, linked, secret, wanted)
                improvement = max(fall - reached.fall[secret], rise - reached.rise[secret])
                if improvement <= TOLERANCE * wanted.rise[secret]:
                    continue
                # At the very limit, rounding could make the programme infeasible.
                fall, rise = (1 - TOLERANCE / 2) * fall, (1 - TOLERANCE / 2) * rise
                cover = self._cover(reader, linked, secret, fall, rise)
            if cover is not None:
                new_partners = cover.cells[~self.withheld[cover.cells]]
                self.serves[new_partners] = secret
                reached.fall[secret], reached.rise[secret] = fall, rise
        return reached

    def _attainable(
        self, reader: Reader, linked: Indices, secret: int, wanted: Distances
    ) -> tuple[float, float]:
        """Return as much of a secret's fall and rise as it has if every linked cell is withheld."""
        place, every_cell = np.searchsorted(linked, secret), np.ones(len(linked), dtype=bool)
        reached = reach(
            among(reader.relations, linked),
            self.puzzle.room[linked],
            every_cell,
            wanted.of(linked).only(linked == secret),
        )
        return (
            min(reached.fall[place], wanted.fall[secret]),
            min(reached.rise[place], wanted.rise[secret]),
        )

    def _cover(
        self, reader: Reader, linked: Indices, secret: int, fall: float, rise: float
    ) -> Cover | None:
        """Find cheap cells, among the `linked` ones, within which a secret can move so far."""
        puzzle, withheld, length = self.puzzle, self.withheld, self.puzzle.shape[1]
        attempts = [linked]
        if len(linked) > _LARGE:
            series = linked // length
            attempts.insert(0, linked[np.isin(series, series[withheld[linked]])])
        for candidates in attempts:
            withheld_just_before = withheld[candidates - 1] & (candidates % length > 0)
            costs = puzzle.costs[candidates] * np.where(withheld_just_before, DISCOUNT, 1.0)
            costs[withheld[candidates]] = 0.0
            relations = among(reader.relations, candidates)
            place = int(np.searchsorted(candidates, secret))
            cover = cheapest_cover(relations, puzzle.room[candidates], costs, place, fall, rise)
            if cover is not None:
                return cover._replace(cells=candidates[cover.cells])
        return None

    def _protect_from_owners(self, reader: Reader, wanted: Distances) -> None:
        """Keep the secrets from each contributor who alone makes up another withheld cell.

        A sum is not kept from the owner of one of its own cells. The rules judge what that tells.
        """
        puzzle, tested = self.puzzle, np.zeros(len(self.puzzle.room), dtype=bool)
        # A new partner may have a sole contributor too.
        while (untested := self.withheld & ~reader.known & ~tested & (puzzle.owners >= 0)).any():
            tested |= untested
            unknown = np.flatnonzero(self.withheld & ~reader.known)
            groups = linked_groups(among(reader.relations, unknown))
            for owner in np.unique(puzzle.owners[untested]).tolist():
                owned, at_risk = puzzle.owners == owner, np.zeros_like(tested)
                at_risk[unknown[np.isin(groups, groups[owned[unknown]])]] = True
                at_risk[puzzle.cells :] &= puzzle.sums @ owned[: puzzle.cells] == 0
                insider = reader._replace(known=reader.known | owned)
                self._protect(insider, wanted.only(at_risk & ~owned), excused=owned)
