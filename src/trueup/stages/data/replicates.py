"""A stage's replicates, and the standard errors that they give its table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix
from trueup.core.movements import Errors
from trueup.core.uncertainty.draws import Draws
from trueup.core.uncertainty.replicates import Replicates
from trueup.stages.data.hierarchy import Breakdown, Hierarchy, within
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.related_parts import implied_mixings, mixed

ADJUSTED_PARTS = "survey_se seasonal_se change_survey_se change_seasonal_se"
"""The columns for the two parts of an adjusted figure's error, and of its change's."""


@dataclass(frozen=True)
class TableErrors:
    """Replicates of the errors of a table's figures, with a row for each series of the `panel`.

    An adjusted table has a second, independent part: the doubt about the `seasonal`. The
    benchmarked one also has those of its `unsmoothed` totals.
    """

    panel: Panel
    survey: Replicates
    seasonal: Replicates | None = None
    unsmoothed: "TableErrors | None" = None

    @classmethod
    def none(cls, panel: Panel, draws: Draws) -> "TableErrors":
        """Return errors that are all zero, and not known."""
        return cls(panel, Replicates(len(panel.names), panel.length, draws.count))

    @classmethod
    def as_given(cls, table: pd.DataFrame, hierarchy: Hierarchy, draws: Draws) -> "TableErrors":
        """Take the errors of a table that no stage made to be independent from period to period.

        A total errs with the sum of its parts. Its own `se`, if it has one, shows how they are
        related.
        """
        panel = Layout.of(table, hierarchy).panel
        units, (se,) = cls.none(panel, draws).survey, panel.arrays(table, "se")
        units.known = np.isfinite(se)
        for row in np.flatnonzero(units.known.any(axis=1)).tolist():
            units[row] = draws.unit(panel.names[row], "sampling", panel.ordinals)
        mixings = list(implied_mixings(panel, se, hierarchy, hierarchy.leaves))
        sized = np.nan_to_num(se)[:, :, None]
        errors = cls(panel, units.through(lambda batch: sized * mixed(mixings, batch)))
        variances = np.nan_to_num(se) ** 2
        for breakdown in hierarchy.in_order():
            row = panel.rows[breakdown.total]
            parts = [panel.rows[part] for part in breakdown.parts]
            summed = np.square([*breakdown.parts.values()]) @ variances[parts]
            here = within(panel.ordinals, breakdown.periods) & (summed > 0)
            if here.any():
                sizes = np.where(np.isnan(se[row]), np.sqrt(summed), se[row])[here]
                variances[row, here] = sizes**2
                replicates = errors.survey[row]
                scale = sizes / np.sqrt(summed[here])
                replicates[here] = scale[:, None] * _sum_of(breakdown, panel, errors.survey)[here]
                errors.survey[row] = replicates
        return errors

    @property
    def parts(self) -> list[Replicates]:
        """The independent parts."""
        return [self.survey] if self.seasonal is None else [self.survey, self.seasonal]

    def of(self, name: str) -> Matrix:
        """Return the survey's part for one series, over its own periods."""
        row = self.panel.rows[name]
        return self.survey[row][self.panel.span(row)]

    def put(self, name: str, errors: Matrix) -> None:
        """Set that part, which is then known."""
        row = self.panel.rows[name]
        whole, span = np.zeros((self.panel.length, self.survey.count)), self.panel.span(row)
        whole[span], self.survey.known[row, span] = errors, True
        self.survey[row] = whole

    def add(self, offsets: Matrix, draws: Draws, source: str) -> None:
        """Add errors of known size. They share one draw, so what added up still does."""
        shared = draws.unit("", source, np.zeros(1, dtype=np.int64))
        for row in np.flatnonzero(np.nan_to_num(offsets).any(axis=1)).tolist():
            self.survey[row] += np.nan_to_num(offsets[row])[:, None] * shared

    def sum_parts(self, totals: Iterable[tuple[Breakdown, Mask]]) -> None:
        """Make some totals' errors the sums of their parts', each in some periods, in order."""
        for breakdown, periods in totals:
            row = self.panel.rows[breakdown.total]
            parts = [self.panel.rows[name] for name in breakdown.parts]
            for errors in self.parts if periods.any() else ():
                own = errors[row]
                own[periods] = _sum_of(breakdown, self.panel, errors)[periods]
                errors[row] = own
                errors.known[row, periods] = errors.known[parts][:, periods].all(axis=0)

    @cached_property
    def standard_errors(self) -> dict[str, Matrix]:
        """Each of `Errors` and of `ADJUSTED_PARTS`, over the panel."""
        survey = self.survey.standard_errors(self.panel.frequency)
        seasonal = np.where(np.isnan(survey), np.nan, 0.0)
        if self.seasonal is not None:
            seasonal += self.seasonal.standard_errors(self.panel.frequency)
        names = (*Errors._fields, *ADJUSTED_PARTS.split())
        parts = survey[0], seasonal[0], survey[1], seasonal[1]
        return dict(zip(names, (*np.hypot(survey, seasonal), *parts), strict=True))


def _sum_of(breakdown: Breakdown, panel: Panel, errors: Replicates) -> Matrix:
    terms = (weight * errors[panel.rows[part]] for part, weight in breakdown.parts.items())
    return np.asarray(sum(terms))
