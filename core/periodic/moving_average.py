"""The periodic moving average that has given autocovariances (Tripodis 2006, 4.2 and 4.3)."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector

NUGGET = 1e-12
"""White noise, as a share of the variance, that keeps roots just off the unit circle.

A variance of zero puts them on it, where the factorisation would break down.
"""
DOUBLINGS = 60


@dataclass(frozen=True)
class MovingAverage:
    """An invertible moving average, with a row for each season.

    `coefficients[r, h]` weighs the innovation `h` periods before one of season `r + 1`, and is 1 at
    lag 0. The innovations' `variances` are periodic too: with a single one, as in the thesis, only
    the correlations can be matched, and the result need not be invertible.
    """

    coefficients: Matrix
    variances: Vector


def moving_average(autocovariances: Matrix) -> MovingAverage:
    """Factor autocovariances that have a row for each season and a column for each lag.

    Stacked in blocks of whole years, the process is a vector MA(1) (4.2.4).
    """
    frequency, lags = autocovariances.shape
    block, scale = frequency * (lags // frequency + 1), autocovariances[:, 0].max()
    periods = np.arange(block, 2 * block)[:, None]
    earlier = periods - np.arange(lags)
    rows = np.zeros((block, 2 * block))
    rows[periods - block, earlier] = autocovariances[periods[:, 0] % frequency] / scale
    across, lower = rows[:, :block], rows[:, block:]
    within = lower + np.tril(lower, -1).T + NUGGET * np.eye(block)
    root = np.linalg.cholesky(_innovation_covariance(within, across))
    factor = np.hstack([np.linalg.solve(root, across.T).T, root])
    weights = factor[periods - block, earlier] / root.diagonal()[earlier % block]
    return MovingAverage(weights[:frequency], scale * root.diagonal()[:frequency] ** 2)


def _innovation_covariance(within: Matrix, across: Matrix) -> Matrix:
    """Solve X = within - across X⁻¹ across' by cyclic reduction.

    Each step doubles the past that is used. The plain recursion takes millions of steps when a
    variance is near zero.
    """
    unexplained = within
    for _ in range(DOUBLINGS):
        forward, backward = np.linalg.solve(within, across.T), np.linalg.solve(within, across)
        explained = across @ forward
        unexplained = unexplained - explained
        if np.abs(explained).max() < 1e-16:
            break
        within, across = within - explained - across.T @ backward, across @ backward
    return unexplained
