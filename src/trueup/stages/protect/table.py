"""The reconciled table as a reader faces it: its cells, and the relations among them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from propcache import cached_property
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csc_array, csr_array, diags_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.structure import Classification
from trueup.core.disclosure.stand_ins import stand_ins
from trueup.core.splice import completed
from trueup.stages.data.earlier_knowledge import Knowledge, earlier_knowledge
from trueup.stages.data.hierarchy import Breakdown, Hierarchy
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData

ROUGHLY = 0.1
"""The relative error of a blank's estimate within a year of a figure, if none was worked out."""


@dataclass(frozen=True)
class Table:
    """Arrays by series and period. Where one number names a cell, it counts along the rows.

    A series that is never positive is turned over, since its sign bounds it just as much.
    """

    data: ReleaseData

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The classification, with the sums that the joint models keep."""
        data, names = self.data, set(self.data["reconciled"]["series"].unique())
        wholes = data["compositions"].groupby("composition")["part"].agg(list).to_dict()
        sums = [
            Breakdown(str(total), by, dict.fromkeys(sorted(parts), 1.0), by, 0)
            for by, listed in (("joint.areas", data.settings.joint.areas), ("compositions", wholes))
            for total, parts in sorted(listed.items())
            if {total, *parts} <= names and total not in parts
        ]
        return Hierarchy([*data.hierarchy.breakdowns, *sums])

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.data["reconciled"], self.hierarchy)

    @property
    def panel(self) -> Panel:
        """The series and periods, with a row for any part that has no figures."""
        return self._layout.panel

    @cached_property
    def reconciled(self) -> Matrix:
        """The figures, and trueup's estimates of blanks."""
        return self.panel.arrays(self.data["reconciled"], "value")[0]

    @cached_property
    def survey(self) -> Matrix:
        """The survey's own figures."""
        return self.panel.arrays(self.data["estimates"], "value")[0]

    @cached_property
    def blank(self) -> Mask:
        """The cells that have no figure to publish, whatever is secret."""
        marked = self.panel.arrays(self.data["reconciled"], "blank")[0] == 1
        filled = self.data.settings.publish.fill_blanks
        return np.asarray(
            np.isnan(self.reconciled) | (marked & np.isnan(self.survey) & (not filled))
        )

    @cached_property
    def signs(self) -> Vector:
        """-1 for each series that is turned over, and 1 for any other."""
        return np.where((self._telling < 0).any(axis=1) & ~(self._telling > 0).any(axis=1), -1.0, 1)

    @cached_property
    def values(self) -> Matrix:
        """The figures, with stand-ins that add up for the blanks."""
        present = np.ones(self.reconciled.shape, dtype=bool)
        filled = self.signs[:, None] * completed(
            self.reconciled, present, self._layout.classification
        )
        se = self._rough_errors(filled)  # What is withheld must not depend on any draw.
        signed = np.broadcast_to(self._signed[:, None], se.shape)
        plausible = stand_ins(
            self.relations, filled.ravel(), se.ravel(), self.blank.ravel(), signed.ravel()
        )
        return plausible.reshape(se.shape)

    @cached_property
    def room(self) -> Matrix:
        """How far each figure could be lower, for a reader who knows only its sign."""
        return np.where(self._signed[:, None], np.inf, self.values.clip(0))

    @cached_property
    def sizes(self) -> Matrix:
        """Each figure's size. That of a zero is its series' usual size, or else the least one."""
        sizes = np.abs(self.values)
        sizes[sizes < 1e-13 * sizes.max()] = 0.0
        usual = sizes.sum(axis=1) / (sizes > 0).sum(axis=1).clip(1)
        usual[usual == 0] = usual[usual > 0].min() if usual.any() else 1.0
        return np.where(sizes > 1e-6 * usual[:, None], sizes, usual[:, None])

    @cached_property
    def always_zero(self) -> Mask:
        """The cells of a season in which their series has only zeros. A reader needs no telling."""
        seasons = np.eye(self.panel.frequency)[self.panel.ordinals % self.panel.frequency]
        others = (np.nan_to_num(self.reconciled) != 0) @ seasons @ seasons.T
        return np.asarray((self.reconciled == 0) & (others == 0))

    @cached_property
    def classification(self) -> Classification:
        """The relations within a period."""
        own = self._layout.classification
        rows = [{series: w * self.signs[series] for series, w in row.items()} for row in own.rows]
        return Classification(own.size, rows, own.totals, own.active)

    @cached_property
    def relations(self) -> csc_array:
        """Those relations, with a row for each period in which one holds."""
        return csc_array(self.classification.by_cell(self.panel.length))

    def earlier(self, secrets: Mask) -> Knowledge:
        """Return what a reader of the earlier releases knows that bears on today's figures."""
        known = self._published_before
        turned = diags_array(np.repeat(self.signs, self.panel.length))
        return Knowledge(known.cells & ~self._superseded(secrets), csr_array(known.sums @ turned))

    @cached_property
    def _published_before(self) -> Knowledge:
        return earlier_knowledge(self.data, self.panel, self.data.hierarchy)

    def _superseded(self, secrets: Mask) -> Mask:
        """Mark each new secret that is far from what was last published, and the totals above it.

        Their old figures do not bound it, but a new total less its old siblings would.
        """
        estimates, record = self.data["estimates"], self.data["earlier_cells"]
        rows = estimates[[*KEYS, "value"]].merge(
            self.data["last_release"][[*KEYS, "survey"]], on=KEYS
        )
        change = (rows["value"] - rows["survey"]).abs()
        near = change <= self.data.settings.disclosure.protection * rows["value"].abs()
        new = secrets & self.panel.marked(rows[rows["value"].notna() & ~near])
        new &= ~self.panel.marked(record.query("group >= 0"))
        classification = self.data.hierarchy.classification(self.panel.names, self.panel.ordinals)
        return classification.upwards(new, every_part=False)

    def over_time(self, spans: pd.DataFrame) -> csr_array:
        """Return a row of ones for each `series` from its `first` column to its `last`."""
        starts = spans["series"].map(self.panel.rows).to_numpy(np.int64) * self.panel.length
        cells = [
            start + np.arange(a, b + 1)
            for start, a, b in zip(starts, spans["first"], spans["last"], strict=True)
        ]
        ends = np.cumsum([0, *map(len, cells)])
        columns = np.concatenate([np.zeros(0, dtype=np.int64), *cells])
        return csr_array((np.ones(ends[-1]), columns, ends), shape=(len(spans), self.values.size))

    def numbers(self, cells: pd.DataFrame) -> Indices:
        """Number some series and periods. One that is not in the table is -1."""
        rows, columns = self.panel.places(cells)
        inside = (rows >= 0) & (columns >= 0) & self.panel.covered[rows, columns]
        return np.where(inside, rows * self.panel.length + columns, -1)

    def _rough_errors(self, estimates: Matrix) -> Matrix:
        """Let an estimate's error grow as a random walk's, away from its series' nearest figure."""
        errors = np.full(estimates.shape, np.nan)
        for row in np.flatnonzero(self.blank.any(axis=1) & np.isfinite(self.survey).any(axis=1)):
            gaps, nearest = distance_transform_edt(np.isnan(self.survey[row]), return_indices=True)
            sizes = np.maximum(np.abs(estimates[row]), np.abs(self.reconciled[row, nearest[0]]))
            errors[row] = ROUGHLY * sizes * np.sqrt(np.maximum(gaps / self.panel.frequency, 1))
        return np.where(np.isnan(self.reconciled), np.nan, errors)

    @cached_property
    def _signed(self) -> Mask:
        return np.asarray((self._telling < 0).any(axis=1) & (self._telling > 0).any(axis=1))

    @cached_property
    def _telling(self) -> Matrix:
        """The figures that show a series' sign. An estimate of a blank can have the wrong one."""
        surveyed = np.isfinite(self.survey).any(axis=1, keepdims=True)
        return np.where(surveyed, self.survey, np.where(self.blank, np.nan, self.reconciled))
