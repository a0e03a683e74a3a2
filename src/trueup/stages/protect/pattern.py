"""From the secrets to the whole pattern of withheld figures."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from propcache import cached_property
from scipy.sparse import csc_array, csr_array, vstack

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.disclosure.protection import Protection, Puzzle, Reader
from trueup.core.disclosure.reach import Distances
from trueup.core.disclosure.steady import Secrets, steady_partners
from trueup.stages.data.earlier_knowledge import Knowledge
from trueup.stages.data.known_sums import measured_spans, public_spans
from trueup.stages.data.tables import KEYS
from trueup.stages.protect.contributors import Sensitivity
from trueup.stages.protect.earlier import Kept, kept_back
from trueup.stages.protect.secrets import PRIMARY, Reasons, made_from
from trueup.stages.protect.table import Table

TOTAL, ESTIMATE = 1.5, 0.5
"""The cost of a total, and of a figure that the survey did not give, over a cell's of its size."""


@dataclass(frozen=True)
class Pattern:
    """A table with the `reasons` that it has so far, and the `benchmarks` that are secret.

    `shortfall` is the share by which a rule wants a cell to seem larger.
    """

    table: Table
    reasons: Reasons
    shortfall: Matrix
    benchmarks: pd.DataFrame
    sensitivity: Sensitivity | None

    @cached_property
    def spans(self) -> pd.DataFrame:
        """The secret benchmarks, which follow the table's cells in the puzzle."""
        return measured_spans(self.benchmarks, self.table.panel, self.table.data.settings)

    @cached_property
    def earlier(self) -> Knowledge:
        """What a reader of the earlier releases knows."""
        return self.table.earlier(np.isin(self.reasons, PRIMARY))

    @cached_property
    def readers(self) -> dict[str, Reader]:
        """Each reader, under the name of what he or she knows and the next one does not."""
        table, data = self.table, self.table.data
        nothing = np.zeros(table.values.size, dtype=bool)
        zeros = (table.always_zero & (self.reasons == "")).ravel()
        earlier = self.earlier.cells.ravel()
        with_earlier = csc_array(vstack([table.relations, self.earlier.sums]))
        sums = public_spans(data["benchmarks"], self.benchmarks, table.panel, data.settings)
        with_sums = csc_array(vstack([with_earlier, table.over_time(sums)]))
        readers = {
            "benchmarks": (len(sums), Reader(with_sums, earlier | zeros)),
            "earlier": (earlier.any(), Reader(with_earlier, earlier | zeros)),
            "zeros": (zeros.any(), Reader(table.relations, zeros)),
            "nothing": (True, Reader(table.relations, nothing)),
        }
        return {name: reader for name, (differs, reader) in readers.items() if differs}

    def solved(self) -> tuple[Protection, Indices, Kept]:
        """Return the protection, the source of each derived figure, and the cells that are kept.

        Withholding a cell can make secrets of the figures that were made from it, and of the sum
        that a total now gives away. Those are protected in turn.
        """
        table, size = self.table, self.table.values.size
        sources = made_from(table, self.reasons != "")
        puzzle = self._puzzle(sources)
        kept = self._kept(puzzle)
        puzzle.costs[np.concatenate(kept)] = 0.0
        # These stand in for a secret that has left the table, so no new total may give them away.
        puzzle = self._with_secrets(puzzle, np.isin(np.arange(size), kept.for_good))
        serves, unions = self._steady(puzzle), set[bytes]()
        while True:
            protection = Protection(puzzle, serves)
            serves = protection.serves
            withheld = protection.withheld[:size].reshape(self.reasons.shape)
            hidden = withheld & (~table.blank | (self.reasons != ""))
            further = made_from(table, hidden)
            fresh = (further >= 0) & (sources < 0)
            sources = np.where(fresh, further, sources)
            sums, shares = self._unions(withheld, unions)
            if not (fresh.any() or len(shares)):
                return protection, sources.ravel(), kept
            puzzle = self._with_sums(self._with_secrets(puzzle, fresh.ravel()), sums, shares)

    def _with_secrets(self, puzzle: Puzzle, cells: Mask) -> Puzzle:
        costs, wanted = puzzle.costs.copy(), np.array(puzzle.wanted)
        costs[: puzzle.cells][cells] = 0.0
        wanted[:, : puzzle.cells] = np.maximum(wanted[:, : puzzle.cells], self._wanted(cells))
        return replace(puzzle, costs=costs, wanted=Distances(*wanted))

    def _wanted(self, secret: Mask) -> Distances:
        table = self.table
        arrays = table.values, table.sizes, table.room, self.shortfall
        return self._protection_levels(*map(np.ravel, arrays)).only(secret.ravel())

    def _protection_levels(
        self, values: Vector, sizes: Vector, room: Vector, shortfall: Vector
    ) -> Distances:
        """A rule wants a figure to seem further from zero, which for a negative one is a fall."""
        share = self.table.data.settings.disclosure.protection
        inwards, outwards = share * sizes, np.maximum(share, shortfall) * sizes
        negative = (values < 0) & np.isinf(room)
        return Distances(
            fall=np.minimum(np.where(negative, outwards, inwards), room),
            rise=np.where(negative, inwards, outwards),
        )

    def _puzzle(self, sources: Indices) -> Puzzle:
        table, derived = self.table, sources >= 0
        origins = np.where(derived & (self.reasons == ""), self.reasons.flat[sources], self.reasons)
        costs = table.sizes * np.where(np.isnan(table.survey), ESTIMATE, 1.0)
        totals = table.classification.is_total
        costs[totals] = TOTAL * table.sizes[totals]
        costs[table.blank | derived | (self.reasons != "")] = 0.0
        owners = self.sensitivity.contributors.owners() if self.sensitivity else None
        puzzle = Puzzle(
            shape=(len(costs), table.panel.length),
            sums=csr_array((0, costs.size)),
            readers=list(self.readers.values()),
            room=table.room.ravel(),
            costs=costs.ravel(),
            wanted=self._wanted(np.isin(self.reasons, PRIMARY) | derived),
            owners=np.full(costs.size, -1) if owners is None else owners,
            # A blank is as often missing as secret, and the release shows no benchmark of it.
            excused=(origins == "blank").ravel() & ("benchmarks" in self.readers),
        )
        return self._with_sums(puzzle, table.over_time(self.spans), np.zeros(len(self.spans)))

    def _with_sums(self, puzzle: Puzzle, sums: csr_array, shortfall: Vector) -> Puzzle:
        if not len(shortfall):
            return puzzle
        table = self.table
        values, room = sums @ table.values.ravel(), sums @ table.room.ravel()
        sizes = np.where(values != 0, np.abs(values), sums @ table.sizes.ravel())
        return puzzle.with_sums(sums, self._protection_levels(values, sizes, room, shortfall))

    def _kept(self, puzzle: Puzzle) -> Kept:
        earlier = self.table.data["earlier_cells"]
        rows = earlier[earlier["state"] != "published"]
        sums = self.spans.set_index(KEYS).index.get_indexer(rows.set_index(KEYS).index)
        cells = np.where(sums < 0, self.table.numbers(rows), puzzle.cells + sums)
        # A benchmark that is still given, and is secret no more, has been lifted.
        given = self.table.data["benchmarks"].set_index(KEYS).index
        rows = rows.assign(cell=cells)[(cells >= 0) | ~rows.set_index(KEYS).index.isin(given)]
        secret = puzzle.wanted.rise > 0
        return kept_back(rows, puzzle.readers[0].relations, secret, puzzle.costs == 0)

    def _steady(self, puzzle: Puzzle) -> Indices:
        table, (rows, length) = self.table, puzzle.shape

        def laid_out(cells: Vector) -> Matrix:
            return cells[: puzzle.cells].reshape(rows, length)

        secrets = Secrets(
            classification=table.classification,
            frequency=table.panel.frequency,
            sizes=table.sizes,
            room=table.room,
            costs=laid_out(np.where(puzzle.readers[0].known, np.inf, puzzle.costs)),
            blank=table.blank | (self.reasons != ""),
            fall=laid_out(puzzle.wanted.fall),
            rise=laid_out(puzzle.wanted.rise),
        )
        served = steady_partners(secrets)
        return np.where(served < 0, -1, served * length + np.arange(length)).ravel()

    def _unions(self, withheld: Mask, seen: set[bytes]) -> tuple[csr_array, Vector]:
        """Return the sensitive unions that are not yet `seen`, and add them to those."""
        rules = self.table.data.settings.disclosure.rules
        if not (rules and self.sensitivity):
            return csr_array((0, withheld.size)), np.zeros(0)
        sums, shares = self.sensitivity.unions(rules, withheld, np.isin(self.reasons, PRIMARY))
        sums.sort_indices()
        keys = [
            sums.indices[start:stop].astype(np.int64).tobytes() + sums.data[start:stop].tobytes()
            for start, stop in pairwise(sums.indptr)
        ]
        fresh = list({keys[at]: at for at in range(len(shares)) if keys[at] not in seen}.values())
        seen.update(keys)
        return csr_array(sums[np.array(fresh, dtype=np.int64)]), shares[fresh]
