"""One series as the survey delivered it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from trueup.core.arrays import Mask, Vector
from trueup.core.lazy import lazy

DESIGN_CHANGE = 1.5
"""A CV that is this many times above or below its neighbours' is taken as real, not as noise."""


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
    def observed(self) -> Mask:
        """Which periods have an estimate."""
        return ~np.isnan(self.values)

    @lazy
    def count(self) -> int:
        """The number of estimates."""
        return int(self.observed.sum())

    @lazy
    def earned(self) -> bool:
        """Whether every estimate has a standard error."""
        return not np.isnan(self.se[self.observed]).any()

    @lazy
    def errors(self) -> Vector:
        """The standard errors, with zero where there is no estimate or any is missing."""
        return np.where(self.observed & self.earned, self.se, 0.0)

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
        """The CV averaged over about a year, since each one moves with its own estimate's error."""
        given = self.cv > 0
        window = self.frequency + 1
        weights = uniform_filter1d(given.astype(float), window, mode="constant")
        logs = uniform_filter1d(np.log(np.where(given, self.cv, 1.0)), window, mode="constant")
        typical = np.exp(np.where(given, logs, 0.0) / np.where(given, weights, 1.0))
        alike = (self.cv < DESIGN_CHANGE * typical) & (typical < DESIGN_CHANGE * self.cv)
        return np.where(alike, typical, self.cv)

    def extended(self, periods: int) -> "Survey":
        """Add blank periods at the end."""
        blank = np.full(periods, np.nan)
        return replace(self, values=np.append(self.values, blank), se=np.append(self.se, blank))

    def interpolated(self) -> Vector:
        """Return the estimates with straight lines across the gaps."""
        periods = np.arange(len(self.values))
        return np.interp(periods, periods[self.observed], self.values[self.observed])
