"""Tell a total that is the sum of its parts, within rounding, from one with another source."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector

DISTINCT_VALUES = 10
"""Fewer values than this can lie on a coarse grid by chance, so they say nothing of rounding."""

RELATIVE_ROUNDING = 1e-5
"""What writing figures to six significant digits can do to their sum."""

NEGLIGIBLE_ERRORS = 0.05
"""A gap of this many standard errors is rounding. Two sources are so close 1 time in 25."""

SAME_SAMPLE, FEWEST_GAPS = 0.2, 12
"""The median gap, in standard errors, below which a total is from its parts' own sample, and the
periods that it takes to tell. Independent sources give 0.67."""


@dataclass(frozen=True)
class Figures:
    """Figures as they were supplied, and the step to which each series was rounded."""

    values: Matrix
    se: Matrix
    steps: Vector

    @classmethod
    def of(cls, values: Matrix, se: Matrix) -> "Figures":
        """Infer each series' rounding; one with few values takes that of the whole table."""
        steps = np.array([rounding_step(row) for row in values])
        if np.isnan(steps).any():
            steps[np.isnan(steps)] = np.nan_to_num(rounding_step(values.ravel()))
        return cls(values, se, steps)

    def during(self, periods: Indices) -> "Figures":
        """Keep some of the periods."""
        return Figures(self.values[:, periods], self.se[:, periods], self.steps)

    def sizes(self) -> Vector:
        """Return each series' mean absolute value, or zero if it has none."""
        counts = np.maximum(np.isfinite(self.values).sum(axis=1), 1)
        return np.asarray(np.nansum(np.abs(self.values), axis=1) / counts)

    def disagree(self, rows: csr_array) -> Mask:
        """Say, for each row and period, whether all terms are there and miss by over rounding."""
        magnitudes = abs(rows)
        rounding = (magnitudes @ self.steps)[:, None] / 2
        rounding = rounding + RELATIVE_ROUNDING * (magnitudes @ np.abs(self.values))
        allowed = np.maximum(rounding, NEGLIGIBLE_ERRORS * self._errors(rows))
        return np.asarray(np.abs(rows @ self.values) > allowed)

    def other_source(self, rows: csr_array, totals: Indices, active: Mask | None = None) -> Mask:
        """Say, for each row and period, whether the total is evidence beside its parts.

        It is where it disagrees with them, or is a census while they are sampled, unless its gaps
        are too small for another source. If it is so in
        half or more of the periods that can be judged, it is evidence in them all. A row is judged
        only where it is `active`.
        """
        complete = np.isfinite(rows @ self.values) & (True if active is None else active)
        sampled = abs(rows) @ (self.se > 0).astype(float) > 0
        gaps, errors = np.abs(rows @ self.values), self._errors(rows)
        small = (complete & (gaps < SAME_SAMPLE * errors)).sum(axis=1)
        close = (complete.sum(axis=1) >= FEWEST_GAPS) & (2 * small > complete.sum(axis=1))
        differs = complete & self.disagree(rows) & ~(close[:, None] & (gaps < errors))
        differs |= complete & sampled & (self.se[totals] == 0)
        mostly = 2 * differs.sum(axis=1) >= np.maximum(complete.sum(axis=1), 1)
        return np.asarray(differs | mostly[:, None])

    def _errors(self, rows: csr_array) -> Matrix:
        """Return each gap's standard error, were all its terms independent."""
        return np.asarray(np.sqrt(rows.power(2) @ np.nan_to_num(self.se) ** 2))


def rounding_step(values: Vector) -> float:
    """Return the step of the grid that the values lie on: 0 for none, NaN for too few values.

    This is Euclid's algorithm, not a count of decimals, so that it is the same in any unit.
    """
    distinct = np.unique(np.abs(values[np.isfinite(values)]))
    if len(distinct) < DISTINCT_VALUES:
        return np.nan
    noise = 4 * np.finfo(float).eps * distinct[-1]
    lengths = np.diff(distinct, prepend=0.0)
    lengths = np.sort(lengths[lengths > 100 * noise])
    errors = np.full(len(lengths), noise)
    while len(lengths):
        step, error = lengths[0], errors[0]
        if step < 1000 * error:
            break
        multiples = np.round(lengths[1:] / step)
        remainders = np.abs(lengths[1:] - multiples * step)
        errors = errors[1:] + multiples * error
        off_grid = remainders > errors
        if not off_grid.any():
            return float(step)
        lengths = np.append(remainders[off_grid], step)
        errors = np.append(errors[off_grid], error)
        order = np.argsort(lengths)
        lengths, errors = lengths[order], errors[order]
    return 0.0
