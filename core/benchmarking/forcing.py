"""Force a seasonally adjusted series to the raw one's annual totals."""

from dataclasses import replace

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.classical import Correction, cholette_dagum
from trueup.core.constraints.benchmarks import Benchmarks


def forced(adjusted: Vector, raw: Vector, frequency: int, first: int) -> Vector:
    """Give each complete year from period `first` on its raw total, as X-13's `force` does."""
    starts = np.arange(first, len(raw) - frequency + 1, frequency)
    none = np.zeros(len(starts))
    years = Benchmarks(starts, starts + frequency - 1, none + 1, none, none, none, len(raw))
    years = replace(years, values=years.measure(raw))
    years = years.where(~np.isnan(years.values + years.measure(adjusted)))
    if not len(years):
        return adjusted
    filled, power = (
        np.nan_to_num(adjusted),
        float(np.nanmin(adjusted) > 0 and years.values.min() > 0),
    )
    start = Correction.of(filled, years, Bias(), power, 0)
    method = cholette_dagum(
        start, np.ones(len(raw)), rho=0.9 ** (12 / frequency), power=power, constant=0
    )
    return np.where(np.isnan(adjusted), np.nan, method.solve(years))
