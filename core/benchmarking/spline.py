"""G-Series' method for stocks: a cubic spline through the adjustments, which has no kinks."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.classical import Correction
from trueup.core.benchmarking.method import Parameter
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Quadratic

FLATTENING = np.arange(1, 101) / 100
"""Knots this far beyond the last repeat its value, which leaves the spline level there."""


@dataclass(frozen=True)
class Spline:
    """Beyond the benchmarks, the adjustment returns to the bias at the rate `rho`."""

    indicator: Vector
    correction: Correction
    rho: float
    proportional: bool
    constant: float
    frequency: int

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The rate and the bias."""
        return {"rho": Parameter(self.rho), "bias": Parameter(self.correction.amount)}

    def solve(self, benchmarks: Benchmarks) -> Vector:
        """Return the benchmarked series."""
        corrected = self.correction.indicator
        gaps = benchmarks.values - benchmarks.measure(corrected)
        result = corrected + self._spread(benchmarks, gaps[:, None])[:, 0]
        benchmarks.require_met(result)
        return result

    def gain(self, result: Vector, benchmarks: Benchmarks) -> Matrix:
        """Return the change for a unit change in each benchmark, that through the bias included."""
        gain = self._spread(benchmarks, np.eye(len(benchmarks)))
        return self.correction.included_in(gain, benchmarks)

    def quadratic(self, result: Vector) -> Quadratic:
        """Refuse: the spline minimises nothing over the periods themselves."""
        raise TypeError("a spline takes no bounds")

    def _spread(self, benchmarks: Benchmarks, gaps: Matrix) -> Matrix:
        """Return each period's adjustment, for each column of the benchmarks' gaps."""
        length, year = len(self.indicator), self.frequency
        scale = self.indicator + self.constant if self.proportional else np.ones(length)
        periods, rows = np.unique(benchmarks.last, return_index=True)
        adjustments = gaps[rows] / scale[periods, None]
        knots, ordinates = [periods.astype(float)], [adjustments]
        before = (periods[0], adjustments[0], -1, periods[0])
        after = (periods[-1], adjustments[-1], 1, length - 1 - periods[-1])
        for period, adjustment, direction, periods_beyond in (before, after):
            # From a year beyond the outermost benchmark, each period is a knot.
            distances = np.arange(year, 2 * year + max(periods_beyond - year, 0) + 1)
            fading = self.rho ** np.append(distances, np.full(len(FLATTENING), distances[-1]))
            knots.append(period + direction * np.append(distances, distances[-1] + FLATTENING))
            ordinates.append(np.outer(fading, adjustment))
        order = np.argsort(np.concatenate(knots))
        curve = CubicSpline(
            np.concatenate(knots)[order], np.vstack(ordinates)[order], bc_type="natural"
        )
        return np.asarray(curve(np.arange(length)) * scale[:, None])
