"""The conditioning step for a prior with a banded precision, in time and memory linear in length.

Each benchmark's multiplier is placed among the periods that it covers, so the whole system of
first-order conditions is banded.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.conditioning import Infeasible, Prior, Quadratic
from trueup.core.lazy import lazy


@dataclass(frozen=True)
class Whitener:
    """Turns errors e into independent shocks: shock t is the sum of `taps[j, t] * e[t - j]`."""

    taps: Matrix

    @lazy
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
        diagonals = [self.taps[lag, lag:] for lag in lags]
        return sparse.csc_array(sparse.diags_array(diagonals, offsets=[-lag for lag in lags]))


@lru_cache(maxsize=64)
def differences(polynomial: tuple[float, ...], length: int, *, free_start: bool) -> Whitener:
    """Whiten by a lag polynomial, from errors of zero before the start, or from unknown ones."""
    taps = np.triu(np.outer(polynomial, np.ones(length)))
    if free_start:
        taps[:, : len(polynomial) - 1] = 0.0
    return Whitener(taps)


@lru_cache(maxsize=64)
def autoregression(rho: float, length: int) -> Whitener:
    """Whiten a stationary AR(1) of unit variance."""
    taps = np.outer([1.0, -rho], np.ones(length)) / np.sqrt(1 - rho**2)
    taps[:, 0] = 1.0, 0.0
    return Whitener(taps)


@dataclass(frozen=True)
class Solved:
    """For some columns of gaps: the adjustments, the gaps weighted by their precision, and the log
    determinant of their covariance (which means nothing under a free start)."""

    adjustments: Matrix
    weighted: Matrix
    logdet: float


@dataclass(frozen=True)
class BandedPrior:
    """x is `mean` plus `scale` times errors that `whitener` makes independent."""

    mean: Vector
    scale: Vector
    whitener: Whitener

    def condition(self, benchmarks: Benchmarks) -> Vector:
        """Return the posterior mean, or raise `Infeasible`."""
        gaps = benchmarks.values - benchmarks.measure(self.mean)
        result = self.mean + self.solve(benchmarks, gaps[:, None]).adjustments[:, 0]
        benchmarks.require_met(result)
        return result

    def gain(self, benchmarks: Benchmarks) -> Matrix:
        """Return the change in the posterior mean for a unit change in each benchmark."""
        return self.solve(benchmarks, np.eye(len(benchmarks))).adjustments

    def solve(self, benchmarks: Benchmarks, gaps: Matrix) -> Solved:
        """Spread each column of gaps over the periods."""
        length, count = len(self.mean), len(benchmarks)
        rows, periods = benchmarks.terms
        entries = benchmarks.weights[rows] * self.scale[periods]
        norms = np.sqrt(np.bincount(rows, entries**2, count) + benchmarks.slack)
        used = (norms > 0) & benchmarks.independent()
        shrink = used / np.where(used, norms, 1.0)
        middles = (benchmarks.first + benchmarks.last) / 2 + 0.25
        places = np.empty(length + count, dtype=np.int64)
        places[np.argsort(np.append(np.arange(length), middles), kind="stable")] = np.arange(
            len(places)
        )
        at, multipliers, precision = places[:length], places[length:], self.whitener.precision
        pairs = [(at[lag:], at[:-lag], precision[lag, lag:]) for lag in range(1, len(precision))]
        pairs.append((multipliers[rows], at[periods], entries * shrink[rows]))
        i, j, values = (np.concatenate(part) for part in zip(*pairs, strict=True))
        reach = int(np.abs(i - j).max(initial=0))
        band = np.zeros((3 * reach + 1, len(places)), order="F")
        band[2 * reach + i - j, j] = band[2 * reach + j - i, i] = values
        band[2 * reach, at] = precision[0]
        band[2 * reach, multipliers] = np.where(used, -benchmarks.slack * shrink**2, -1.0)
        sides = np.zeros((len(places), gaps.shape[1]), order="F")
        sides[multipliers] = gaps * shrink[:, None]
        factors, _, answer, failed = lapack.dgbsv(reach, reach, band, sides, True, True)
        if failed:
            raise Infeasible(np.flatnonzero(benchmarks.binding).tolist())
        roots = np.concatenate([norms[used], 1 / self.whitener.taps[0][self.whitener.taps[0] != 0]])
        logdet = np.log(np.abs(factors[2 * reach])).sum() + 2 * np.log(np.abs(roots)).sum()
        return Solved(
            answer[at] * self.scale[:, None], -answer[multipliers] * shrink[:, None], logdet
        )

    def quadratic(self) -> Quadratic:
        """Return the prior as a penalty."""
        root = self.whitener.matrix()
        loading = sparse.csc_array(sparse.diags_array(self.scale))
        return Quadratic(self.mean, loading, sparse.csc_array(root.T @ root))

    def dense(self, diffuse: Matrix) -> Prior:
        """Return a prior that has no free start with its whole covariance, and these unknowns."""
        root = self.scale[:, None] * np.linalg.inv(self.whitener.matrix().toarray())
        return Prior(self.mean, root @ root.T, diffuse)
