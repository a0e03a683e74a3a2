"""The revision window: earlier figures stay as they were published, and later ones join on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trueup.core import splice
from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.classification.structure import Classification, connected
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.post_adjustment.weightings import cell_sizes
from trueup.errors import InputError
from trueup.periods import parse_span
from trueup.stages.data.hierarchy import within
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import Previous
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData

MONTHLY_FADING = 0.9
Span = tuple[int, int]


@dataclass(frozen=True)
class Window:
    """A table of this release, whose first `closed` periods keep the previous release's figures.

    `reopened` lists the cells among them that do not.
    """

    previous: Previous
    table: pd.DataFrame
    panel: Panel
    closed: int
    reopened: pd.DataFrame

    @classmethod
    def of(
        cls,
        previous: Previous | None,
        table: pd.DataFrame,
        reopened: pd.DataFrame,
        *,
        adjusted: bool,
    ) -> "Window | None":
        """Return the window over estimates or `adjusted` figures, if any period is closed."""
        if previous is None or previous.first_open is None:
            return None
        panel = Panel.of(table)
        closed = previous.first_open - panel.origin
        if not adjusted:
            reopened = reopened[reopened["figure"] == "estimate"]
        return cls(previous, table, panel, closed, reopened) if closed > 0 else None

    @property
    def is_reopened(self) -> Mask:
        """The cells of `reopened`, over the panel."""
        return self.panel.marked(self.reopened)

    def rows(self, name: str) -> pd.DataFrame:
        """Return the closed rows of a previous table, for the series that are still here."""
        old = self.previous.table(name)
        periods = self.panel.periods[: self.closed]
        return old[old["series"].isin(self.panel.names) & old["period"].isin(periods)]

    def earlier(self, name: str, *columns: str) -> list[Matrix]:
        """Spread a previous table's closed figures over the panel.

        A blank cell's estimate is kept, for the sums that it is in, until a figure replaces it.
        """
        *arrays, was_blank = self.panel.arrays(self.rows(name), *columns, "blank")
        replaced = (was_blank == 1) & (self.panel.arrays(self.table, "blank")[0] == 0)
        return [np.where(replaced | self.is_reopened, np.nan, array) for array in arrays]

    def joined(
        self, layout: Layout, new: Matrix, old: Matrix, spans: Mapping[int, set[Span]]
    ) -> Matrix:
        """Return `old` where it is given, and `new` joined on with the same sums over spans."""
        rows, closed = layout.classification.matrix, slice(0, self.closed)
        old = np.where(np.isnan(new), np.nan, old)
        offsets = self._offsets(layout.classification, new, old)
        kept = (new + offsets)[:, closed]
        inherited = np.isin(self.panel.periods, list(self.previous.inherited))
        tested = (layout.classification.holding(self.panel.length) & ~inherited)[:, closed]
        broken = np.argwhere(tested & (np.abs(rows @ kept) > 1e-9 * (abs(rows) @ np.abs(kept))))
        if len(broken):
            raise InputError(
                f"{layout.places[broken[0, 0]]} is not the sum of its parts in the figures already "
                f"published for {self.panel.periods[broken[0, 1]]}. After a change of "
                "classification, widen revision.window to take in that period."
            )
        result, length = new.copy(), self.panel.length
        groups, periods = _groups(layout), np.arange(length)
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            listed = sorted({span for row in members.tolist() for span in spans.get(row, ())})
            matrix = np.array([(first <= periods) & (periods <= last) for first, last in listed])
            try:
                result[members] += splice.keeping_sums(
                    offsets[members], self.closed, matrix.astype(float), self._fading
                )
            except InfeasibleError as infeasible:
                period = self.panel.periods[listed[infeasible.rows[0]][1]]
                raise InputError(
                    f"revision.window: the benchmarks that end in {period} cannot all be met in "
                    "the periods that are open. Widen the window."
                ) from None
        result = np.where(np.isnan(old), result, old)
        if layout.classification.active is None and not inherited.any():
            return result
        sums = [(row, *span) for row in spans for span in spans[row]]
        return splice.mended(result, ~np.isnan(old) | inherited, layout.classification, sums)

    @property
    def _fading(self) -> float:
        return float(MONTHLY_FADING ** (12 / self.panel.frequency))

    def _offsets(self, classification: Classification, new: Matrix, old: Matrix) -> Matrix:
        """Return the closed offsets, and their lasting part for the reopened and open cells."""
        closed = slice(0, self.closed)
        year, reopened = self.panel.frequency, self.is_reopened
        present, sizes = ~np.isnan(new), cell_sizes(new, np.isnan(new))
        offsets = old - new
        informative = (sizes > 0) & ~reopened & ~self._spoilt(classification)

        def shares(known: Matrix) -> Matrix:
            return np.asarray(known / np.where(informative, sizes, np.nan)[:, closed])

        def rows(holding: int, period: int) -> csr_array:
            every = classification.matrix[list(classification.at(holding))]
            return csr_array(every[np.flatnonzero(np.isfinite(every @ new[:, period]))])

        # A total follows from its parts, unless they are all reopened with it.
        alone = reopened & ~classification.upwards(~np.isnan(old), every_part=False)
        errors, given = {}, shares(offsets[:, closed])
        for t in np.flatnonzero(reopened.any(axis=0)).tolist():
            share, spread = splice.Lasting.around(given, t, year)
            offsets[alone[:, t], t] = (share * sizes[:, t])[alone[:, t]]
            errors[t] = spread * sizes[:, t] * reopened[:, t]
        offsets[:, closed] = splice.completed(
            offsets[:, closed], present[:, closed], classification
        )
        for t, se in errors.items():
            offsets[:, t] = splice.adding_up(offsets[:, t], se, rows(t, t))
        share, spread = splice.Lasting.at_end(shares(offsets[:, closed]), year)
        for step, t in enumerate(range(self.closed, self.panel.length), 1):
            carried = share * sizes[:, t] * self._fading**step
            offsets[:, t] = splice.adding_up(
                carried, spread * sizes[:, t], rows(self.closed - 1, t)
            )
        return np.asarray(offsets)

    def _spoilt(self, classification: Classification) -> Mask:
        """Mark the periods over which a benchmark may have spread a slip that is now corrected."""
        corrections = self.previous.corrections
        corrected = self.panel.marked(corrections[corrections["applies"] == "estimate"])
        spoilt = np.zeros(self.panel.length, dtype=bool)
        if corrected.any():
            corrected = classification.upwards(corrected, every_part=False)
            for name, span in self.previous.table("agreed_benchmarks")[KEYS].to_numpy():
                first, last = parse_span(span, self.panel.frequency)
                periods = within(self.panel.ordinals, range(first, last + 1))
                if name in self.panel.rows and corrected[self.panel.rows[name], periods].any():
                    spoilt |= periods
        return spoilt

    def is_open(self, span: Span) -> bool:
        """Say whether enough of a span is open to take a new total without a step."""
        first, last = span
        open_periods = last + 1 - max(first, self.closed)
        return 2 * open_periods >= last + 1 - first

    def shifts(self, shift: Matrix) -> pd.DataFrame:
        """List the figures that the window has moved. Each shift counts as an error."""
        table = self.panel.table(shift=np.nan_to_num(shift))
        return table[table["shift"] != 0].reset_index(drop=True)


def with_closed_errors(
    data: ReleaseData, name: str, table: pd.DataFrame, columns: Sequence[str]
) -> pd.DataFrame:
    """Give the closed periods of a table the standard errors that they were published with."""
    window = Window.of(data.previous, table, data["reopened"], adjusted=name == "post_adjusted")
    if window is None:
        return table
    panel, closed = window.panel, ~np.isnan(window.earlier(name, "value")[0])
    inherited = np.isin(panel.periods, list(window.previous.inherited))
    errors = {}
    for column, new, old in zip(
        columns, panel.arrays(table, *columns), window.earlier(name, *columns), strict=True
    ):
        never_given = inherited & np.isnan(old)
        errors[column] = np.where(closed & ~never_given, old, new)
    return overwritten(table, panel, errors)


def _groups(layout: Layout) -> Indices:
    classification = layout.classification
    return connected([list(row) for row in classification.rows], classification.size)


def overwritten(table: pd.DataFrame, panel: Panel, columns: Mapping[str, Matrix]) -> pd.DataFrame:
    """Replace some of a table's columns by arrays over a panel."""
    aligned = table[KEYS].merge(panel.table(**columns), "left", KEYS)
    return table.assign(**{name: aligned[name].to_numpy() for name in columns})
