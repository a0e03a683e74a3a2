"""A table's series, laid out with the totals and parts that only the aggregates name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.determined import determined
from trueup.core.classification.structure import Classification
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark


@dataclass(frozen=True)
class Layout:
    """Every series of a table and of its aggregates, and the constraints between them.

    A `supplied` series keeps its own periods. Any other total covers those of its parts, and any
    other part covers none. `places` names each row of the classification for a message.
    """

    panel: Panel
    supplied: Mask
    classification: Classification
    places: Sequence[str]

    @classmethod
    def of(cls, table: pd.DataFrame, hierarchy: Hierarchy) -> "Layout":
        """Lay out a clean long table with its totals."""
        given = Panel.of(table)
        names = sorted({*given.names, *hierarchy.names})
        classification = hierarchy.classification(names, given.ordinals)
        supplied = np.array([name in given.rows for name in names])
        covered = np.zeros((len(names), given.length), dtype=bool)
        covered[supplied] = given.covered
        with_totals = classification.upwards(covered, every_part=False)
        with_totals[classification.is_total & ~with_totals.any(axis=1)] = True
        covered[~supplied] = with_totals[~supplied]
        stops = np.where(covered.any(axis=1), given.length - covered[:, ::-1].argmax(axis=1), 0)
        panel = Panel(tuple(names), given.frequency, given.origin, covered.argmax(axis=1), stops)
        return cls(
            panel, supplied, classification, [breakdown.place for breakdown in hierarchy.breakdowns]
        )

    def blanks(
        self, values: Matrix, supplied: Mask, disaggregated: Mask | None = None
    ) -> tuple[Mask, list[Remark]]:
        """Mark the cells that have at best an estimate of a figure which was not `supplied`.

        Totals that were not supplied are figures in their own right, and so are the `disaggregated`
        parts that were split from a total.
        """
        known, unsupplied = np.isfinite(values), self.classification.is_total & ~self.supplied
        summed = known & unsupplied[:, None] & self.panel.covered
        estimated = summed & ~determined(self.classification, supplied) if summed.any() else summed
        names, periods = self.panel.names, self.panel.periods
        remarks = []
        for row in np.flatnonzero(unsupplied).tolist():
            name = names[row]
            if (lacking := self.panel.covered[row] & ~known[row]).any():
                message = (
                    f"{name} is blank in {self.some(lacking)}, where a part is unknown. If that "
                    "part had ended or not begun, date its row of the aggregates."
                )
                remarks.append(Remark(name, None, "incomplete", message, not known[row].any()))
            for t in np.flatnonzero(estimated[row]).tolist():
                message = f"{name} includes estimates of blank parts in {periods[t]}."
                remarks.append(Remark(name, periods[t], "estimated_parts", message))
        figures = supplied | summed
        return ~(figures if disaggregated is None else figures | disaggregated), remarks

    def parts_without_rows(self) -> list[Remark]:
        """Warn of each part that only the classification names."""
        remarks = []
        for row in np.flatnonzero(~self.supplied & ~self.classification.is_total).tolist():
            name = self.panel.names[row]
            message = f"{name} is named as a part but has no rows: it is unknown, not zero."
            remarks.append(Remark(name, None, "no_rows", message))
        return remarks

    def some(self, marked: Mask) -> str:
        """Word a set of periods briefly."""
        return some_periods([self.panel.periods[t] for t in np.flatnonzero(marked).tolist()])


def some_periods(periods: Sequence[str]) -> str:
    """Word some periods, which are in order, briefly."""
    if len(periods) == 1:
        return periods[0]
    return f"{len(periods)} periods from {periods[0]} to {periods[-1]}"
