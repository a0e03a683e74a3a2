"""A release as the search for surprises sees it, and what it finds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.messages import Message, Scope, Text, quoted
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData

YEARS = 3
"""How far back a series' usual size and movement are measured."""


class Surprise(NamedTuple):
    """`effect` is a share of the top total. A `grave` one can hold the release."""

    series: str
    period: str
    kind: str
    effect: float
    grave: bool
    message: Text


def typical(values: Matrix) -> Vector:
    """Return each row's median size, or NaN if it has no figure."""
    return np.asarray(pd.DataFrame(np.abs(values)).median(axis=1), dtype=float)


@dataclass(frozen=True)
class Scene:
    """Arrays over the reconciled panel, withheld figures included. A blank cell is NaN in them."""

    data: ReleaseData

    @cached_property
    def panel(self) -> Panel:
        """The series and periods, with a row for any part that has no figures."""
        return Layout.of(self.data["reconciled"], self.data.hierarchy).panel

    def array(self, table: str, column: str = "value") -> Matrix:
        """Return a column of a long table."""
        rows = self.data[table]
        rows = rows[rows["series"].isin(self.panel.names) & rows["period"].isin(self.panel.periods)]
        return np.where(self._blank, np.nan, self.panel.arrays(rows, column)[0])

    @cached_property
    def survey(self) -> Matrix:
        """The estimates."""
        return self.array("standard_errors")

    @cached_property
    def reconciled(self) -> Matrix:
        """The figures that will be published."""
        return self.array("reconciled")

    @cached_property
    def adjusted(self) -> Matrix:
        """The adjusted figures that will be published."""
        return self.array("post_adjusted")

    @cached_property
    def recent(self) -> slice:
        """The last few years, without the period being released."""
        return slice(max(self.panel.length - 1 - YEARS * self.panel.frequency, 0), -1)

    @cached_property
    def sizes(self) -> Vector:
        """Each series' usual size."""
        found = typical(self.reconciled[:, self.recent])
        means = pd.DataFrame(np.abs(self.reconciled)).mean(axis=1).to_numpy()
        return np.where(found > 0, found, np.where(means > 0, means, 1.0))

    @cached_property
    def usual(self) -> Vector:
        """Each series' usual adjusted change, as a share of its size."""
        found = typical(np.diff(self.adjusted[:, self.recent])) / self.sizes
        return np.nan_to_num(found, nan=0.01).clip(1e-3)

    @cached_property
    def units(self) -> Vector:
        """The published figure for each unit of the survey's."""
        found = typical(self.survey[:, self.recent])
        return np.where(found > 0, self.sizes / np.where(found > 0, found, 1.0), 1.0)

    @cached_property
    def tops(self) -> list[tuple[int, float]]:
        """For each series, the largest total that it is under, or itself, and its weight there."""
        hierarchy, rows = self.data.hierarchy, self.panel.rows
        found = [(row, 1.0) for row in range(len(rows))]
        for total in reversed(hierarchy.upwards):
            top, outer = found[rows[total]]
            for parts in hierarchy.totals[total].values():
                for part, weight in parts.items():
                    own = found[rows[part]][0]
                    if own == rows[part] or self.sizes[top] > self.sizes[own]:
                        found[rows[part]] = top, outer * abs(weight)
        return found

    def quote(self, text: str, row: int, t: int, cells: Scope = "own series") -> Message:
        """Quote a figure that comes from one cell."""
        return quoted(text, self.panel.names[row], self.panel.periods[t], cells)

    def aside(self, sentence: str, row: int, t: int, cells: Scope = "own series") -> Message:
        """Quote a sentence that tells of one cell, and that can be left out."""
        return quoted(sentence, self.panel.names[row], self.panel.periods[t], cells, otherwise="")

    def effect(self, row: int, size: float) -> float:
        """Express a change in a published series as a share of its top total.

        Beside a classification, a lesser total or a series outside it counts by its size.
        """
        top, weight = self.tops[row]
        return float(abs(size) * weight / max(self.sizes[top], self._largest))

    def moves(self, row: int, size: float) -> float:
        """Say how many of its top total's usual changes such a change makes."""
        top, weight = self.tops[row]
        return float(abs(size) * weight / self.sizes[top] / self.usual[top])

    @cached_property
    def _largest(self) -> float:
        totals = [self.panel.rows[it] for it in self.data.hierarchy.totals]
        return float(self.sizes[totals].max(initial=0.0))

    @cached_property
    def _blank(self) -> Matrix:
        marked = self.panel.arrays(self.data["reconciled"], "blank")[0] == 1
        return np.asarray(marked & np.isnan(self.panel.arrays(self.data["estimates"], "value")[0]))
