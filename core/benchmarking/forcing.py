"""Force a seasonally adjusted series to the raw one's annual totals."""

from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.classical import Adjustment, Correction, cholette_dagum
from trueup.core.constraints.benchmarks import Benchmarks


@dataclass(frozen=True)
class Forcing:
    """The complete `years` with their raw totals, and the method that brings a series to them."""

    years: Benchmarks
    method: Adjustment

    @classmethod
    def of(cls, adjusted: Vector, raw: Vector, frequency: int, first: int) -> "Forcing | None":
        """Take each complete year from period `first` on, as X-13's `force` does."""
        starts = np.arange(first, len(raw) - frequency + 1, frequency)
        zeros = np.zeros(len(starts))
        years = Benchmarks(
            first=starts,
            last=starts + frequency - 1,
            weights=np.ones(len(starts)),
            values=zeros,
            variances=zeros,
            slack=zeros,
            length=len(raw),
        )
        years = replace(years, values=years.measure(raw))
        years = years.where(~np.isnan(years.values + years.measure(adjusted)))
        if not len(years):
            return None
        positive = np.nanmin(adjusted) > 0 and years.values.min() > 0
        power = 1.0 if positive else 0.0
        start = Correction.of(np.nan_to_num(adjusted), years, Bias(), power, constant=0)
        rho = 0.9 ** (12 / frequency)
        return cls(
            years, cholette_dagum(start, np.ones(len(raw)), rho=rho, power=power, constant=0)
        )

    def carried(self, adjusted_errors: Matrix, raw_errors: Matrix) -> Matrix:
        """Give each replicate of the adjusted errors the annual totals of the raw ones."""
        gaps = self.years.spans @ (raw_errors - adjusted_errors)
        return np.asarray(adjusted_errors + self.method.prior.gain(self.years) @ gaps)


def forced(adjusted: Vector, raw: Vector, frequency: int, first: int) -> Vector:
    """Give each complete year from period `first` on its raw total."""
    forcing = Forcing.of(adjusted, raw, frequency, first)
    if forcing is None:
        return adjusted
    return np.where(np.isnan(adjusted), np.nan, forcing.method.solve(forcing.years))
