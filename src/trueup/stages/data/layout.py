"""A table's series, laid out with the totals and parts that only the aggregates name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.disclosure import screen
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
        reach = classification.upwards(covered, every_part=False)
        reach[classification.is_total & ~reach.any(axis=1)] = True
        covered[~supplied] = reach[~supplied]
        stops = np.where(covered.any(axis=1), given.length - covered[:, ::-1].argmax(axis=1), 0)
        panel = Panel(tuple(names), given.frequency, given.origin, covered.argmax(axis=1), stops)
        return cls(panel, supplied, classification, [it.place for it in hierarchy.breakdowns])

    def blanks(
        self,
        values: Matrix,
        published: Mask,
        disaggregated: Mask | None = None,
        *,
        filled: bool = False,
        confidential: Mask | None = None,
    ) -> tuple[Mask, list[Remark]]:
        """Say which cells must not be published, given those that the survey supplied.

        `disaggregated` marks the figures of parts that were split from a total. Like a total that
        was not supplied, such a part is published unless it would give a blank cell away.
        If blanks are to be `filled`, only the `confidential` ones are secrets to warn of.
        """
        hidden = np.zeros_like(published) if confidential is None else confidential
        published = published & ~hidden
        known, split = np.isfinite(values), np.zeros_like(published)
        split = split if disaggregated is None else disaggregated
        unsupplied = self.classification.is_total & ~self.supplied
        offered = (known & unsupplied[:, None] & self.panel.covered) | split
        secret = self.supplied[:, None] & self.panel.covered & ~published & ~offered
        withheld, estimated, exposed = screen(
            self.classification, published, offered, values, secret
        )
        if filled:
            exposed = screen(self.classification, known & ~hidden, hidden & False, values, hidden)[
                2
            ]
        names, periods = self.panel.names, self.panel.periods
        remarks = []
        for row in np.flatnonzero(~self.supplied & ~unsupplied).tolist():
            message = f"{names[row]} is named as a part but has no rows: it is unknown, not zero."
            remarks.append(Remark(names[row], None, "no_rows", message))
        estimated &= ~self._only_confidential(published, hidden)
        for row in np.flatnonzero(unsupplied).tolist():
            name = names[row]
            if (lacking := self.panel.covered[row] & ~known[row]).any():
                message = (
                    f"{name} is blank in {self.some(lacking)}, where a part is unknown. If that "
                    "part had ended or not begun, date its row of the aggregates."
                )
                remarks.append(Remark(name, None, "incomplete", message, not known[row].any()))
            for t in np.flatnonzero(estimated[row] & ~withheld[row]).tolist():
                message = f"{name} includes estimates of blank parts in {periods[t]}."
                remarks.append(Remark(name, periods[t], "estimated_parts", message))
        for row in np.flatnonzero(withheld.any(axis=1)).tolist():
            when = self.some(withheld[row])
            message = f"{names[row]} is blank in {when}, where it would reveal a blank part."
            remarks.append(Remark(names[row], None, "withheld", message, warns=False))
        for row in np.flatnonzero(exposed.any(axis=1)).tolist():
            message = (
                f"{names[row]} is blank in {self.some(exposed[row])}, but the other figures that "
                "were supplied give it by subtraction. If it is confidential, blank another too."
            )
            remarks.append(Remark(names[row], None, "blank_exposed", message))
        return ~(published | (offered & ~withheld)), remarks

    def _only_confidential(self, published: Mask, hidden: Mask) -> Mask:
        """Mark the totals whose hidden parts are real figures, not estimates."""
        if not hidden.any():
            return hidden
        return self.classification.upwards(published | hidden, every_part=True)

    def some(self, marked: Mask) -> str:
        """Word a set of periods briefly."""
        periods = [self.panel.periods[t] for t in np.flatnonzero(marked).tolist()]
        if len(periods) == 1:
            return periods[0]
        return f"{len(periods)} periods from {periods[0]} to {periods[-1]}"
