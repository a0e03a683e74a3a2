"""What a monthly and an annual survey of that economy would deliver."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix

_AUTOCORRELATION = 0.7
_UNDERCOVERAGE = 0.04
_COVERAGE_DRIFT = 0.002
_CV_OF_1000 = 0.018
_BENCHMARK_CV = 0.003


@dataclass(frozen=True)
class SimulatedFigures:
    """Estimates and their standard errors, with a row for each series."""

    values: Matrix
    se: Matrix

    def summed(self, weights: Matrix) -> "SimulatedFigures":
        """Add up series that were sampled independently."""
        return SimulatedFigures(weights @ self.values, np.sqrt(weights**2 @ self.se**2))


def monthly_survey(truth: Matrix, rng: np.random.Generator) -> SimulatedFigures:
    """Sample with AR(1) errors from a frame that misses a drifting share of new businesses."""
    cv = _CV_OF_1000 * (truth[:, :12].mean(axis=1, keepdims=True) / 1000) ** -0.3
    error = rng.normal(size=truth.shape)
    for t in range(1, truth.shape[1]):
        fresh = np.sqrt(1 - _AUTOCORRELATION**2) * error[:, t]
        error[:, t] = _AUTOCORRELATION * error[:, t - 1] + fresh
    bias = -_UNDERCOVERAGE + rng.normal(0, _COVERAGE_DRIFT, truth.shape).cumsum(axis=1)
    values = np.round(truth * np.exp(bias + cv * error), 2)
    # A standard error is itself an estimate.
    return SimulatedFigures(values, values * cv * np.exp(rng.normal(0, 0.08, truth.shape)))


def annual_survey(truth: Matrix, years: int, rng: np.random.Generator) -> SimulatedFigures:
    """Measure the first `years` calendar years, with small errors and full coverage."""
    totals = truth[:, : 12 * years].reshape(len(truth), years, 12).sum(axis=2)
    values = np.round(totals * (1 + rng.normal(0, _BENCHMARK_CV, totals.shape)), 2)
    return SimulatedFigures(values, values * _BENCHMARK_CV)
