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

    Stacked in blocks of whole years, the process is a vector MA(1) (4.2.4). Let `within` be a
    block's covariance, and `across` its covariance with the block before. For standard innovations
    e and a lower triangle R:

        R R' = within - across (R R')⁻¹ across'
        y[block] = R e[block] + across R'⁻¹ e[block - 1]
    """
    frequency, lags = autocovariances.shape
    size = frequency * (lags // frequency + 1)
    scale = autocovariances[:, 0].max()
    # The rows are one block's periods. The columns are those of the block before, and then its own.
    rows = np.arange(size)[:, None]
    columns = size + rows - np.arange(lags)
    covariances = np.zeros((size, 2 * size))
    covariances[rows, columns] = autocovariances[np.arange(size) % frequency] / scale
    across, lower = covariances[:, :size], covariances[:, size:]
    within = lower + np.tril(lower, -1).T + NUGGET * np.eye(size)
    root = np.linalg.cholesky(_innovation_covariance(within, across))
    loadings = np.hstack([np.linalg.solve(root, across.T).T, root])
    deviations = root.diagonal()
    coefficients = loadings[rows, columns] / deviations[columns % size]
    return MovingAverage(coefficients[:frequency], scale * deviations[:frequency] ** 2)


def _innovation_covariance(within: Matrix, across: Matrix) -> Matrix:
    """Solve X = within - across X⁻¹ across' by cyclic reduction.

    Each step doubles the past that is used. The plain recursion takes millions of steps when a
    variance is near zero. SciPy's `solve_discrete_are` is slower here, and where a variance is zero
    its coefficients differ from these by up to 5e-8.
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
