"""A covariance over time, kept as its standard errors and first correlations."""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix
from trueup.core.covariance import Structured, outer_band, scaled
from trueup.core.statespace.kernels import compiled

LAGS = 12


def standardised(band: Matrix) -> Matrix:
    """Return each period's standard error, and then its correlations with the `LAGS` before it."""
    se = np.sqrt(band[:, 0].clip(0))
    scales = outer_band(se, LAGS + 1)[:, 1:]
    return np.column_stack([se, band[:, 1:] / np.where(scales > 0, scales, np.inf)])


def completed(errors: Matrix) -> Structured:
    """Return the covariance with this `standardised` band and most entropy (Dempster 1972).

    It is that of an autoregression whose coefficients change with time.
    """
    return scaled(_Autoregression(errors), errors[:, 0])


@dataclass(frozen=True, eq=False)
class _Autoregression(Structured):
    errors: Matrix

    def __len__(self) -> int:
        return len(self.errors)

    def block(self, span: slice) -> Matrix:
        return _square(self._near(LAGS + 1)[span], self._regressions[span])

    def band(self, width: int) -> Matrix:
        band = self._near(width)
        if width > LAGS + 1:
            _extend(band, self._regressions)
        return band

    def times(self, columns: Matrix) -> Matrix:
        return _multiplied(self._regressions, np.array(columns, float, order="C"))

    def _near(self, width: int) -> Matrix:
        band = np.tri(len(self), width)
        band[:, 1 : LAGS + 1] *= self.errors[:, 1:width] * (1 - 1e-9)
        return band

    @cached_property
    def _regressions(self) -> Matrix:
        return _regressed(self._near(LAGS + 1))


@compiled
def _regressed(band: Matrix) -> Matrix:
    """Return what each period's past leaves of its variance, and the coefficient of each lag."""
    regressions, L = np.zeros(band.shape), np.zeros((LAGS + 1, LAGS + 1))
    for t in range(len(band)):
        last = min(t, LAGS)
        for a in range(last + 1):  # Cholesky, from the earliest of these periods to t.
            for b in range(a + 1):
                remainder = band[t - last + a, a - b]
                for k in range(b):
                    remainder -= L[a, k] * L[b, k]
                L[a, b] = remainder / L[b, b] if b < a else np.sqrt(max(remainder, 1e-12))
        regressions[t, 0] = L[last, last] ** 2
        for a in range(last - 1, -1, -1):
            remainder = L[last, a]
            for b in range(a + 1, last):
                remainder -= L[b, a] * regressions[t, last - b]
            regressions[t, last - a] = remainder / L[a, a]
    return regressions


@compiled
def _extend(band: Matrix, regressions: Matrix) -> None:
    for t in range(len(band)):
        for lag in range(LAGS + 1, min(t + 1, band.shape[1])):
            band[t, lag] = 0.0
            for j in range(1, LAGS + 1):
                band[t, lag] += regressions[t, j] * band[t - j, lag - j]


@compiled
def _square(band: Matrix, regressions: Matrix) -> Matrix:
    covariance = np.zeros((len(band), len(band)))
    for t in range(len(band)):
        row = covariance[t]
        for j in range(1, LAGS + 1 if t > LAGS else 0):
            earlier, weight = covariance[t - j], regressions[t, j]
            for s in range(t - LAGS):
                row[s] += weight * earlier[s]
        for lag in range(min(t, LAGS) + 1):
            row[t - lag] = band[t, lag]
    for t in range(len(band)):
        for s in range(t):
            covariance[s, t] = covariance[t, s]
    return covariance


@compiled
def _multiplied(regressions: Matrix, X: Matrix) -> Matrix:
    """Run the autoregression backwards over X and then forwards, in place."""
    for t in range(len(X) - 1, -1, -1):
        for j in range(1, min(t, LAGS) + 1):
            row, earlier, weight = X[t], X[t - j], regressions[t, j]
            for c in range(len(row)):
                earlier[c] += weight * row[c]
    for t in range(len(X)):
        row = X[t]
        for c in range(len(row)):
            row[c] *= regressions[t, 0]
        for j in range(1, min(t, LAGS) + 1):
            earlier, weight = X[t - j], regressions[t, j]
            for c in range(len(row)):
                row[c] += weight * earlier[c]
    return X
