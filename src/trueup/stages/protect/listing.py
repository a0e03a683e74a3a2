"""The table `suppressions`: each withheld figure, the reason, and what a reader can still tell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.disclosure.protection import Protection
from trueup.core.disclosure.reach import among, linked_groups
from trueup.stages.data.tables import KEYS
from trueup.stages.protect.earlier import Kept
from trueup.stages.protect.pattern import Pattern
from trueup.stages.protect.reading import distances, guesses
from trueup.stages.protect.secrets import SECRET, Reasons


@dataclass(frozen=True)
class Listing:
    """Arrays over the puzzle: the table's cells, the secret benchmarks, and any sensitive unions.

    `sources` has the cell that each derived figure was made from, and -1 elsewhere.
    """

    pattern: Pattern
    protection: Protection
    sources: Indices
    kept: Kept

    def table(self) -> pd.DataFrame:
        """List the withheld cells and the secret benchmarks, with the `cause` of any exposure."""
        listed = np.flatnonzero(self._reasons != "")
        reasons, served = self._reasons[listed], self._keys(self._served[listed])
        causes = np.array(["", *self.pattern.readers])[self.protection.beaten_by[listed]]
        surveyed = self._extended(np.isfinite(self.pattern.table.survey), benchmarks=True)
        rows = self._keys(listed).assign(
            reason=reasons,
            protects=(served["series"] + " " + served["period"]).where(
                np.isin(reasons, ("partner", "derived"))
            ),
            group=pd.factorize(self._groups[listed])[0],
            surveyed=surveyed[listed],
            exposed=causes != "",
            cause=causes,
        )
        rows = rows.assign(**self._figures(listed, rows["series"]))
        return self._with_unused_benchmarks(rows).sort_values(KEYS, ignore_index=True)

    def _figures(self, listed: Indices, series: "pd.Series[str]") -> dict[str, Vector | Mask]:
        """Give the true figures, and the reader's bounds and guesses, their series' own signs."""
        table, withheld = self.pattern.table, self._reasons != ""
        values, sizes = self._with_benchmarks(table.values), self._with_benchmarks(table.sizes)
        (fall, rise), exact = distances(self.protection, sizes, withheld)
        signs = table.signs[series.map(table.panel.rows)]
        lower, upper = np.sort(signs * np.array([values - fall, values + rise])[:, listed], axis=0)
        unpublished = self._cells(self.protection.withheld)
        guessed = guesses(table, self.pattern.earlier.cells, unpublished, self._cells(withheld))
        guess, guess_se = (self._extended(cells, benchmarks=np.nan)[listed] for cells in guessed)
        has_figure = self._extended(np.isfinite(table.reconciled), benchmarks=True)[listed]
        return {
            "value": np.where(has_figure, signs * values[listed], np.nan),
            "lower": np.where(np.isinf(lower), np.nan, lower + 0.0),  # Never minus zero.
            "upper": np.where(np.isinf(upper), np.nan, upper + 0.0),
            "exact": exact[listed],
            "guess": (signs * guess).clip(lower, upper),
            "guess_se": guess_se,
        }

    def _with_unused_benchmarks(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A secret benchmark beyond the table is in no relation, but is still withheld."""
        secret, used = self.pattern.benchmarks, self.pattern.spans
        unused = secret[~secret.set_index(KEYS).index.isin(used.set_index(KEYS).index)]
        if unused.empty:
            return rows
        unused = unused.assign(
            reason="confidential",
            group=len(rows),
            surveyed=True,
            exposed=False,
            exact=False,
            cause="",
        )
        return pd.concat([rows, unused])

    @cached_property
    def _groups(self) -> Indices:
        """The linked group of each unpublished cell, and -1 for any other."""
        puzzle, unknown = self.protection.puzzle, np.flatnonzero(self.protection.withheld)
        groups = np.full(len(puzzle.room), -1)
        groups[unknown] = linked_groups(among(puzzle.readers[0].relations, unknown))
        return groups

    @cached_property
    def _first_reasons(self) -> Reasons:
        """The reasons, with every cell that is withheld for another's sake called a partner."""
        reasons = self._extended(self.pattern.reasons, benchmarks="confidential", unions="")
        publishable = self._extended(~self.pattern.table.blank, benchmarks=True)
        further = (reasons == "") & self.protection.withheld & publishable
        reasons[further] = "partner"
        reasons[further & self._extended(self.sources >= 0, benchmarks=False)] = "derived"
        return reasons

    @cached_property
    def _first_secrets(self) -> Indices:
        """The first secret in each cell's linked group, or -1 if it has none."""
        secrets = np.flatnonzero(np.isin(self._first_reasons, SECRET))
        secrets = np.append(secrets, self.kept.for_good)[::-1]
        by_group = np.full(self._groups.max() + 2, -1)
        by_group[self._groups[secrets]] = secrets
        return np.asarray(by_group[self._groups])

    @cached_property
    def _reasons(self) -> Reasons:
        """A partner that no present secret needs is one of an earlier release's."""
        reasons, needless = self._first_reasons.copy(), self._first_secrets < 0
        needless[self.kept.for_good] = True
        reasons[needless & (reasons == "partner")] = "earlier"
        return reasons

    @cached_property
    def _served(self) -> Indices:
        """The secret for which each cell is withheld. A union is named by a secret in its group."""
        served, derived = self.protection.serves.copy(), np.flatnonzero(self._reasons == "derived")
        served[derived] = self.sources[derived]
        named = (served >= 0) & (served < self.sources.size + len(self.pattern.spans))
        return np.where(named, served, self._first_secrets)

    def _keys(self, numbers: Indices) -> pd.DataFrame:
        panel, size = self.pattern.table.panel, self.sources.size
        rows, columns = np.divmod(numbers.clip(0, size - 1), panel.length)
        keys = pd.DataFrame(
            {"series": np.take(panel.names, rows), "period": np.take(panel.periods, columns)},
            dtype="str",
        )
        is_benchmark = numbers >= size
        keys.loc[is_benchmark, KEYS] = self.pattern.spans[KEYS].to_numpy()[
            numbers[is_benchmark] - size
        ]
        return keys

    def _with_benchmarks(self, cells: Matrix) -> Vector:
        sums = self.pattern.table.over_time(self.pattern.spans) @ cells.ravel()
        return self._extended(cells, benchmarks=sums)

    def _extended(
        self, cells: NDArray[Any], *, benchmarks: object, unions: object = 0
    ) -> NDArray[Any]:
        extended = np.full(len(self.protection.withheld), unions, dtype=cells.dtype)
        extended[: cells.size] = cells.ravel()
        extended[cells.size : cells.size + len(self.pattern.spans)] = benchmarks
        return extended

    def _cells(self, marked: Mask) -> Mask:
        return marked[: self.sources.size].reshape(self.pattern.reasons.shape)
