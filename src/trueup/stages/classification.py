"""A table's series, laid out with the totals and parts that only the aggregates name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.reconciliation.classification import Classification, Terms
from trueup.core.reconciliation.disclosure import screen
from trueup.stages.panel import Panel
from trueup.stages.remarks import Remark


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
    def of(cls, table: pd.DataFrame, aggregates: pd.DataFrame) -> "Layout":
        """Lay out a clean long table with its clean aggregates."""
        given = Panel.of(table)
        names = sorted({*given.names, *aggregates["total"].tolist(), *aggregates["part"].tolist()})
        numbers = {name: number for number, name in enumerate(names)}
        rows: dict[tuple[str, str], Terms] = {}
        first_rows: dict[tuple[str, str], tuple[int, str]] = {}
        columns = ("total", "by", "part", "weight", "row", "file")
        for total, by, part, weight, row, file in sorted(
            zip(*(aggregates[column].tolist() for column in columns), strict=True)
        ):
            rows.setdefault((total, by), {numbers[total]: 1.0})[numbers[part]] = -float(weight)
            first_rows[total, by] = min(first_rows.get((total, by), (row, file)), (row, file))
        totals = np.array([numbers[total] for total, _ in rows], dtype=np.int64)
        classification = Classification(len(names), list(rows.values()), totals)
        places = [
            f"{file} row {row}: {total}{f' (by {by})' if by else ''}"
            for (total, by), (row, file) in first_rows.items()
        ]

        supplied = np.array([name in given.rows for name in names])
        covered = np.zeros((len(names), given.length), dtype=bool)
        covered[supplied] = given.covered
        reach = classification.upwards(covered, every_part=False)
        reach[classification.is_total & ~reach.any(axis=1)] = True
        covered[~supplied] = reach[~supplied]
        stops = np.where(covered.any(axis=1), given.length - covered[:, ::-1].argmax(axis=1), 0)
        panel = Panel(tuple(names), given.frequency, given.origin, covered.argmax(axis=1), stops)
        return cls(panel, supplied, classification, places)

    def blanks(self, values: Matrix, published: Mask) -> tuple[Mask, list[Remark]]:
        """Say which cells must not be published, given those of the supplied series that may be."""
        known = np.isfinite(values)
        unsupplied = self.classification.is_total & ~self.supplied
        offered = known & unsupplied[:, None] & self.panel.covered
        withheld, estimated = screen(self.classification, published, offered, values)
        names, periods = self.panel.names, self.panel.periods
        remarks = []
        for row in np.flatnonzero(~self.supplied & ~unsupplied).tolist():
            message = f"{names[row]} is named as a part but has no rows: it is unknown, not zero."
            remarks.append(Remark(names[row], None, "no_rows", message))
        for row in np.flatnonzero(unsupplied).tolist():
            name = names[row]
            if (lacking := self.panel.covered[row] & ~known[row]).any():
                message = f"{name} is blank in {self.some(lacking)}, where a part is unknown."
                remarks.append(Remark(name, None, "incomplete", message, not known[row].any()))
            if withheld[row].any():
                when = self.some(withheld[row])
                message = f"{name} is blank in {when}, where it would reveal a blank part."
                remarks.append(Remark(name, None, "withheld", message, warns=False))
            for t in np.flatnonzero(estimated[row] & ~withheld[row]).tolist():
                message = f"{name} includes estimates of blank parts in {periods[t]}."
                remarks.append(Remark(name, periods[t], "estimated_parts", message))
        return ~(published | (offered & ~withheld)), remarks

    def some(self, marked: Mask) -> str:
        """Word a set of periods briefly."""
        periods = [self.panel.periods[t] for t in np.flatnonzero(marked).tolist()]
        if len(periods) == 1:
            return periods[0]
        return f"{len(periods)} periods from {periods[0]} to {periods[-1]}"
