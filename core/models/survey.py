"""One series as the survey delivered it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.lazy import lazy

DESIGN_CHANGE = 1.5
"""An error size this many times above or below its neighbours' is taken as real, not as noise."""


@dataclass(frozen=True)
class Survey:
    """Consecutive estimates and their standard errors, each NaN where missing.

    `origin` counts the periods from the start of year 0 to the first estimate.
    """

    values: Vector
    se: Vector
    frequency: int
    origin: int

    @lazy
    def seasons(self) -> Indices:
        """Each period's month or quarter, from 1."""
        return (self.origin + np.arange(len(self.values))) % self.frequency + 1

    @lazy
    def observed(self) -> Mask:
        """Which periods have an estimate."""
        return ~np.isnan(self.values)

    @lazy
    def count(self) -> int:
        """The number of estimates."""
        return int(np.count_nonzero(self.observed))

    @lazy
    def has_standard_errors(self) -> bool:
        """Whether every estimate has a standard error."""
        return not np.isnan(self.se[self.observed]).any()

    @lazy
    def errors(self) -> Vector:
        """The standard errors, with zero where there is no estimate or any is missing."""
        return np.where(self.observed & self.has_standard_errors, self.se, 0.0)

    @lazy
    def sampled(self) -> bool:
        """Whether there is sampling error to remove."""
        return bool(self.errors.any())

    @lazy
    def positive(self) -> bool:
        """Whether the estimates have logarithms."""
        return bool((self.values[self.observed] > 0).all())

    @lazy
    def cv(self) -> Vector:
        """A positive series' coefficients of variation."""
        return np.where(self.observed, self.errors / self.values, 0.0)

    @lazy
    def smoothed_cv(self) -> Vector:
        """The CVs, averaged over about a year."""
        return _smoothed(self.cv, self.frequency)

    @lazy
    def smoothed_errors(self) -> Vector:
        """The standard errors, averaged over about a year."""
        return _smoothed(self.errors, self.frequency)

    def extended(self, periods: int) -> "Survey":
        """Add blank periods at the end."""
        blank = np.full(periods, np.nan)
        return replace(self, values=np.append(self.values, blank), se=np.append(self.se, blank))

    def interpolated(self) -> Vector:
        """Return the estimates with straight lines across the gaps."""
        periods = np.arange(len(self.values))
        return np.interp(periods, periods[self.observed], self.values[self.observed])


def _smoothed(sizes: Vector, frequency: int) -> Vector:
    """Average error sizes over a year, keeping zeros.

    Each is computed from the same sample as its estimate and moves with it, so a model that took
    them as they are would explain real movements as sampling error.
    """
    given = sizes > 0
    weights = uniform_filter1d(given.astype(float), frequency + 1, mode="constant")
    logs = uniform_filter1d(np.log(np.where(given, sizes, 1.0)), frequency + 1, mode="constant")
    typical = np.exp(np.where(given, logs, 0.0) / np.where(given, weights, 1.0))
    alike = (sizes < DESIGN_CHANGE * typical) & (typical < DESIGN_CHANGE * sizes)
    return np.where(alike, typical, sizes)
