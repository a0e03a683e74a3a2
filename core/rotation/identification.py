"""Which vector process a survey error follows, read from its autocovariances (Silva 1996, 8.9)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from trueup.core.arrays import Matrix, Vector
from trueup.core.varma import is_positive_definite, stacked

_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class Identification:
    """Statistics by lag, from lag 1. Rows are the earlier errors and columns the later.

    `partial` holds partial lag correlations, and `autoregressions` the last coefficient of a VAR of
    each order. `statistics` are Silva's X(s), which takes the series to be uncorrelated and so
    depends on the reference category. `canonical` does not. From a lag at which the autocovariances
    are no longer positive definite, all but `cross` are NaN.
    """

    cross: Matrix
    partial: Matrix
    autoregressions: Matrix
    canonical: Vector
    effective_length: float

    @property
    def statistics(self) -> Vector:
        """The sum of the squared partial lag correlations, times the effective length."""
        return np.asarray(self.effective_length * (self.partial**2).sum(axis=(1, 2)))

    @property
    def p_values(self) -> Vector:
        """The chance of larger `statistics`, were the order below their lag."""
        return self._tail(self.statistics)

    @property
    def canonical_p_values(self) -> Vector:
        """The same for `canonical`, which is chi-squared however the series are correlated."""
        return self._tail(self.canonical)

    @property
    def order(self) -> int:
        """The suggested VAR order: the lags that are significant at 1% in a run from the first."""
        unbroken = np.logical_and.accumulate(self.canonical_p_values < _LEVEL)
        return max(1, int(unbroken.sum()))

    def signs(self, correlations: Matrix) -> NDArray[np.str_]:
        """Chart `cross` or `partial`: `+` or `-` beyond two standard errors, and `.` within."""
        scores = correlations * np.sqrt(self.effective_length)
        return np.where(scores > 2, "+", np.where(scores < -2, "-", "."))

    def _tail(self, statistics: Vector) -> Vector:
        return np.asarray(chdtrc(self.cross.shape[1] ** 2, statistics), dtype=float)


def identify(autocovariances: Matrix, effective_length: float) -> Identification:
    """Compute cross-correlations and partial lag correlations at every lag after 0.

    For pseudo-errors the effective length is T(K - 1). With Silva's T, the test never rejects.
    """
    lags, width = len(autocovariances) - 1, autocovariances.shape[1]
    variances = np.diag(autocovariances[0])
    scales = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlations = autocovariances / np.outer(scales, scales)
    partial, last = np.full((2, lags, width, width), np.nan)
    canonical, whole = np.full(lags, np.nan), stacked(correlations, lags + 1)
    for lag in range(1, lags + 1):
        size = (lag + 1) * width
        joint = whole[:size, :size]
        if not is_positive_definite(joint):
            break
        # The latest and the earliest errors, given those between them.
        ends = np.r_[:width, size - width : size]
        given = np.linalg.inv(np.linalg.inv(joint)[np.ix_(ends, ends)])
        late, early, between = given[:width, :width], given[width:, width:], given[width:, :width]
        partial[lag - 1] = between / np.sqrt(np.outer(np.diag(early), np.diag(late)))
        forward = np.linalg.solve(early, between)
        last[lag - 1] = forward.T * scales[:, None] / scales
        canonical[lag - 1] = np.trace(forward @ np.linalg.solve(late, between.T))
    return Identification(
        correlations[1:], partial, last, effective_length * canonical, effective_length
    )
