"""Standard errors of a series' levels and of its movements."""

from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import Covariance, lower_band


class Errors(NamedTuple):
    """Standard errors of each level, and of its change on the period and on the year before."""

    se: Vector
    change_se: Vector
    annual_change_se: Vector

    @classmethod
    def from_lags(cls, variance: Vector, on_period: Vector, on_year: Vector) -> "Errors":
        """Work from the variances and the covariances a period and a year apart."""
        changes = []
        for covariance in (on_period, on_year):
            count = len(covariance)
            lag = len(variance) - count
            change = np.full(len(variance), np.nan)
            change[lag:] = np.maximum(variance[lag:] + variance[:count] - 2 * covariance, 0.0)
            changes.append(np.sqrt(change))
        return cls(np.sqrt(np.maximum(variance, 0.0)), *changes)

    @classmethod
    def from_covariance(cls, covariance: Covariance, frequency: int) -> "Errors":
        """Work from a whole covariance."""
        return cls.from_band(lower_band(covariance, frequency + 1), frequency)

    @classmethod
    def from_band(cls, band: Matrix, frequency: int) -> "Errors":
        """Work from a `lower_band` of at least a year."""
        return cls.from_lags(*(band[lag:, lag] for lag in (0, 1, frequency)))

    @classmethod
    def exact(cls, length: int, frequency: int) -> "Errors":
        """Return the zeros of a census."""
        return cls.from_lags(*(np.zeros(max(length - lag, 0)) for lag in (0, 1, frequency)))

    @classmethod
    def unknown(cls, length: int) -> "Errors":
        """Return blanks."""
        return cls(*np.full((3, length), np.nan))
