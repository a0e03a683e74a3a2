"""The one reading of the table `total_sources`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask
from trueup.periods import parse_period
from trueup.stages.data.hierarchy import Hierarchy, within
from trueup.stages.data.panel import Panel

OTHER_SOURCES = ("census", "survey")
"""The kinds of total that do not come from their parts' sample."""
EVIDENCE = (*OTHER_SOURCES, "calibrated")
"""Those that tell something which their parts' estimates do not."""


@dataclass(frozen=True)
class TotalSources:
    """The kind of source of each supplied total, by breakdown and period."""

    table: pd.DataFrame
    hierarchy: Hierarchy

    def by_breakdown(self, kinds: tuple[str, ...], panel: Panel) -> Mask:
        """Mark, for each of the hierarchy's breakdowns, the periods that are of some kinds."""
        runs: dict[tuple[str, str], Mask] = {}
        rows = self.table[self.table["source"].isin(kinds)]
        for total, by, *ends in rows[["series", "by", "first_period", "last_period"]].to_numpy():
            first, last = (parse_period(period).ordinal for period in ends)
            here = within(panel.ordinals, range(first, last + 1))
            runs[total, by] = runs.get((total, by), here) | here
        marks = np.zeros((len(self.hierarchy.breakdowns), panel.length), dtype=bool)
        for row, breakdown in enumerate(self.hierarchy.breakdowns):
            if (key := (breakdown.total, breakdown.by)) in runs:
                marks[row] = runs[key] & within(panel.ordinals, breakdown.periods)
        return marks

    def by_series(self, kinds: tuple[str, ...], panel: Panel) -> Mask:
        """Mark a panel's figures that are of some kinds in any breakdown."""
        marks = np.zeros(panel.covered.shape, dtype=bool)
        pairs = zip(self.hierarchy.breakdowns, self.by_breakdown(kinds, panel), strict=True)
        for breakdown, periods in pairs:
            if periods.any():
                marks[panel.rows[breakdown.total]] |= periods
        return marks

    def always(self, kinds: tuple[str, ...]) -> set[str]:
        """Name the totals that have a breakdown which is of some kinds throughout."""
        keys = [self.table["series"], self.table["by"]]
        throughout = self.table["source"].isin(kinds).groupby(keys).all()
        return {total for total, _ in throughout.index[throughout]}

    def ever(self, kinds: tuple[str, ...]) -> set[str]:
        """Name the totals that are of some kinds in any breakdown and period."""
        return set(self.table.loc[self.table["source"].isin(kinds), "series"])

    def calibrations(self) -> dict[str, float]:
        """Return each calibrated total's variance over its parts' together."""
        rows = self.table[self.table["source"] == "calibrated"]
        return {
            str(name): ratio
            for name, ratio in rows.groupby("series")["variance_ratio"].min().items()
        }
