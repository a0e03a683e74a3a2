"""Sums over spans, growth rates and indices, from the errors' covariances over time."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.lazy import lazy

Estimate = tuple[Matrix, Matrix]
"""Figures and their standard errors, with a row for each series."""


@dataclass(frozen=True)
class Figures:
    """`values` and `se` by series and period, and `correlations[series, period, lag]`."""

    values: Matrix
    se: Matrix
    correlations: Matrix

    def correlation(self, one: Indices, other: Indices) -> Matrix:
        """Return that of the errors in pairs of periods.

        Beyond the two years that are known, it fades as it did from the first to the second.
        """
        later, lags, known = (
            np.maximum(one, other),
            np.abs(one - other),
            self.correlations.shape[2] - 1,
        )
        found = self.correlations[:, later, lags.clip(0, known)]
        if (lags > known).any():
            level, rate = (it[:, later] for it in self._fading)
            found = np.where(lags > known, level * rate ** (2 * lags / known - 1.5).clip(0), found)
        return found

    def covariance(self, one: Indices, other: Indices) -> Matrix:
        """Return that of the errors in pairs of periods."""
        return np.asarray(self.se[:, one] * self.se[:, other] * self.correlation(one, other))

    @lazy
    def _fading(self) -> tuple[Matrix, Matrix]:
        first, second = (it.mean(axis=2) for it in np.split(self.correlations[:, :, 1:], 2, axis=2))
        return second, np.divide(second, first, np.zeros(first.shape), where=first > 0).clip(0, 1)


@dataclass(frozen=True)
class Spans:
    """Weighted sums of consecutive periods from each of `starts`. Each series has its `weights`."""

    figures: Figures
    starts: Indices
    weights: Matrix

    def estimate(self) -> Estimate:
        """Return the sums."""
        return self._sums(self.starts), _root(self._covariance(self.starts, self.starts))

    def growth(self, lag: int) -> Estimate:
        """Return the growth in percent on the span `lag` periods before, where that is positive."""
        now, then = self.starts, (self.starts - lag).clip(0)
        base = self._sums(then)
        base = np.where((base > 0) & (now >= lag), base, np.nan)
        ratio = self._sums(now) / base
        variance = self._covariance(now, now) + ratio**2 * self._covariance(then, then)
        variance -= 2 * ratio * self._covariance(now, then)
        return 100 * (ratio - 1), 100 * _root(variance) / base

    def _terms(self) -> list[tuple[int, Matrix]]:
        return [(at, it[:, None]) for at, it in enumerate(self.weights.T) if it.any()]

    def _sums(self, starts: Indices) -> Matrix:
        values = self.figures.values
        return np.asarray(
            np.sum([np.where(w, w * values[:, starts + at], 0) for at, w in self._terms()], axis=0)
        )

    def _covariance(self, one: Indices, other: Indices) -> Matrix:
        total = np.zeros((len(self.weights), len(one)))
        for i, first in self._terms():
            for j, second in self._terms():
                weight = first * second
                total += np.where(weight, weight * self.figures.covariance(one + i, other + j), 0)
        return total


def indexed(figures: Figures, reference: Indices) -> Estimate:
    """Return each series over its mean in the `reference` periods, times 100."""
    periods = np.arange(figures.values.shape[1])
    base = figures.values[:, reference].mean(axis=1, keepdims=True)
    base = np.where(base > 0, base, np.nan)
    ratio = figures.values / base
    shared = sum(figures.covariance(periods, it + 0 * periods) for it in reference) / len(reference)
    own = np.asarray(shared)[:, reference].mean(axis=1, keepdims=True)
    return 100 * ratio, 100 * _root(figures.se**2 - 2 * ratio * shared + ratio**2 * own) / base


def _root(variances: Matrix) -> Matrix:
    return np.sqrt(np.maximum(variances, 0.0))
