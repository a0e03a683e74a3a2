"""The conditioning step for a prior with a banded precision, in time and memory linear in length.

The series is x = m + s e, period by period, where the errors e have the precision P. With A the
benchmarks' spans times s, and Σ their slack, the first-order conditions are

    [ P   A' ] [ e ]   [    0    ]
    [ A  -Σ  ] [ λ ] = [ b - L m ]

P may be singular, as it is for Denton's free start. Each benchmark's multiplier λ is placed among
the periods that it covers, so the whole system is banded.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from propcache import cached_property
from scipy import sparse
from scipy.linalg import lapack

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks, Coverage
from trueup.core.constraints.dense import Prior, Quadratic
from trueup.core.constraints.errors import InfeasibleError


@dataclass(frozen=True, eq=False)
class Whitener:
    """Turns errors e into independent shocks: shock t is the sum of `taps[j, t] * e[t - j]`."""

    taps: Matrix

    @cached_property
    def precision(self) -> Matrix:
        """The errors' precision, with its entry `[t, t - lag]` at `[lag, t]`."""
        width, length = self.taps.shape
        band = np.zeros((width, length))
        for near in range(min(width, length)):
            for lag in range(width - near):
                band[lag, : length - near] += self.taps[near, near:] * self.taps[near + lag, near:]
        return band

    def matrix(self) -> sparse.csc_array:
        """Return the map from errors to shocks."""
        width, length = self.taps.shape
        lags = range(min(width, length))
        diagonals = [self.taps[lag, lag:].tolist() for lag in lags]
        return sparse.csc_array(sparse.diags_array(diagonals, offsets=[-lag for lag in lags]))


@lru_cache(maxsize=8)
def differences(polynomial: tuple[float, ...], length: int, *, free_start: bool) -> Whitener:
    """Whiten by a lag polynomial, from errors of zero before the start, or from unknown ones."""
    taps = np.triu(np.outer(polynomial, np.ones(length)))
    if free_start:
        taps[:, : len(polynomial) - 1] = 0.0
    return Whitener(taps)


@lru_cache(maxsize=8)
def autoregression(rho: float, length: int) -> Whitener:
    """Whiten a stationary AR(1) of unit variance."""
    taps = np.outer([1.0, -rho], np.ones(length)) / np.sqrt(1 - rho**2)
    taps[:, 0] = 1.0, 0.0
    return Whitener(taps)


class Solved(NamedTuple):
    """For some columns of gaps: the adjustments, and the gaps weighted by their precision.

    The product of `pivots` is the determinant of the gaps' covariance times the errors' precision.
    """

    adjustments: Matrix
    weighted: Matrix
    pivots: tuple[Vector, Vector]


@dataclass(frozen=True)
class _Layout:
    """The system in LAPACK's band storage, transposed, with only the precision filled in.

    `above` and `below` are where each term of each benchmark goes, in the flattened band.
    """

    band: Matrix
    bandwidth: int
    periods: Indices
    multipliers: Indices
    above: Indices
    below: Indices


@lru_cache(maxsize=4)
def _layout(whitener: Whitener, coverage: Coverage) -> _Layout:
    """Lay the system out. The next series usually has the same length and spans."""
    precision, (rows, covered) = whitener.precision, coverage.terms
    length, middles = precision.shape[1], (coverage.first + coverage.last) / 2 + 0.25
    places = np.argsort(np.argsort(np.append(np.arange(length), middles), kind="stable"))
    periods, multipliers = places[:length], places[length:]
    lags = range(len(precision))
    pairs = [(periods[lag:], periods[: max(length - lag, 0)]) for lag in lags]
    bandwidth = max(
        int(np.abs(i - j).max(initial=0))
        for i, j in (*pairs, (multipliers[rows], periods[covered]))
    )
    band = np.zeros((len(places), 3 * bandwidth + 1))

    def cells(i: Indices, j: Indices) -> Indices:
        return np.asarray(j * band.shape[1] + 2 * bandwidth + i - j)

    for lag, (i, j) in zip(lags, pairs, strict=True):
        band.reshape(-1)[cells(i, j)] = band.reshape(-1)[cells(j, i)] = precision[lag, lag:]
    i, j = multipliers[rows], periods[covered]
    return _Layout(band, bandwidth, periods, multipliers, cells(i, j), cells(j, i))


@dataclass(frozen=True)
class BandedPrior:
    """x is `mean` plus `scale` times errors that `whitener` makes independent."""

    mean: Vector
    scale: Vector
    whitener: Whitener

    def condition(self, benchmarks: Benchmarks) -> Vector:
        """Return the posterior mean, or raise `InfeasibleError`."""
        gaps = benchmarks.values - benchmarks.measure(self.mean)
        result = self.mean + self.solve(benchmarks, gaps[:, None]).adjustments[:, 0]
        benchmarks.require_met(result)
        return result

    def gain(self, benchmarks: Benchmarks) -> Matrix:
        """Return the change in the posterior mean for a unit change in each benchmark."""
        return self.solve(benchmarks, np.eye(len(benchmarks))).adjustments

    def solve(self, benchmarks: Benchmarks, gaps: Matrix) -> Solved:
        """Spread each column of gaps over the periods."""
        layout, (rows, periods) = _layout(self.whitener, benchmarks.coverage), benchmarks.terms
        entries = benchmarks.weights[rows] * self.scale[periods]
        norms = np.sqrt(np.bincount(rows, entries * entries, len(benchmarks)) + benchmarks.slack)
        used = (norms > 0) & benchmarks.independent()
        # Each row is scaled to unit length. An unused one only sets its multiplier to zero.
        row_scales = np.divide(1.0, norms, out=np.zeros(len(norms)), where=used)
        band, bandwidth = layout.band.copy(), layout.bandwidth
        cells = band.reshape(-1)
        cells[layout.above] = cells[layout.below] = entries * row_scales[rows]
        band[layout.multipliers, 2 * bandwidth] = -np.where(
            used, benchmarks.slack * row_scales * row_scales, 1.0
        )
        sides = np.zeros((len(band), gaps.shape[1]), order="F")
        sides[layout.multipliers] = gaps * row_scales[:, None]
        factors, _, answer, failed = lapack.dgbsv(
            bandwidth, bandwidth, band.T, sides, overwrite_ab=True, overwrite_b=True
        )
        if failed:
            raise InfeasibleError(np.flatnonzero(benchmarks.binding).tolist())
        adjustments = answer[layout.periods] * self.scale[:, None]
        weighted = -answer[layout.multipliers] * row_scales[:, None]
        return Solved(adjustments, weighted, (factors[2 * bandwidth], norms[used] ** 2))

    def quadratic(self) -> Quadratic:
        """Return the prior as a penalty."""
        root = self.whitener.matrix()
        loading = sparse.csc_array(sparse.diags_array(self.scale))
        return Quadratic(self.mean, loading, sparse.csc_array(root.T @ root))

    def dense(self, diffuse: Matrix) -> Prior:
        """Return a prior that has no free start with its whole covariance, and these unknowns."""
        root = self.scale[:, None] * np.linalg.inv(self.whitener.matrix().toarray())
        return Prior(self.mean, root @ root.T, diffuse)
