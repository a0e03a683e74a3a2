"""From independent unit draws to errors that are related over time, or between series."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.covariance import Covariance, dense

JITTER = 1e-12
"""The share that is added to each variance, so that a singular covariance has a Cholesky factor."""

SWEEPS = 30
"""Variances that conflict, or that no correlation can give, are never quite reached."""

WINSORISING_LIMIT = 3.0
"""A change counts for at most this many robust standard deviations in a correlation."""


def root(covariance: Covariance, variances: Vector | None = None) -> Matrix:
    """Return the lower triangle that turns unit draws into errors with this covariance.

    A period's error then rests on its own draw and earlier ones, so later periods leave it alone.
    A covariance that is a difference is only as precise as the `variances` that it was taken from.
    """
    matrix = dense(covariance)
    sizes = np.sqrt((matrix.diagonal() if variances is None else variances).clip(0))
    divisors = np.where(sizes > 0, sizes, np.inf)
    correlations, jitter = matrix / np.outer(divisors, divisors), JITTER * np.eye(len(matrix))
    try:
        lower = np.linalg.cholesky(correlations + jitter)
    except np.linalg.LinAlgError:  # Rounding has left some direction with a negative variance.
        eigenvalues, directions = np.linalg.eigh(correlations)
        nearest = directions * eigenvalues.clip(0) @ directions.T
        lower = np.linalg.cholesky(nearest + len(matrix) * jitter)
    return np.asarray(sizes[:, None] * lower)


def continued(lower: Matrix, draws: Matrix, earlier: Matrix | None) -> Matrix:
    """Return `lower @ draws`, but with first periods that equal the `earlier` errors."""
    if earlier is not None and (known := len(earlier)):
        whitened = solve_triangular(lower[:known, :known], earlier, lower=True)
        draws = np.vstack([whitened, draws[known:]])
    return np.asarray(lower @ draws)


def symmetric_root(correlations: Matrix) -> Matrix:
    """Return what relates the draws of several series, whatever their order. It may be a stack.

    Correlations that were given in pairs can conflict, and then the nearest that do not are used.
    """
    eigenvalues, directions = np.linalg.eigh(correlations)
    mixing = directions * np.sqrt(eigenvalues.clip(0))[..., None, :] @ directions.swapaxes(-1, -2)
    return np.asarray(mixing / np.linalg.norm(mixing, axis=-1, keepdims=True))


def moving_together(values: Matrix) -> Callable[[Matrix], Matrix]:
    """Return what relates the draws of some series as their changes have been related.

    The series run along the first axis, of `values` and of the draws.
    """
    changes = np.array([_standard_changes(series) for series in values])
    directions, singular_values, _ = np.linalg.svd(changes, full_matrices=False)
    steady = ~changes.any(axis=1)

    def relate(draws: Matrix) -> Matrix:
        rows = draws.reshape(len(draws), -1)
        related = directions * singular_values @ (directions.T @ rows)
        related[steady] = rows[steady]
        return np.asarray(related.reshape(draws.shape))

    return relate


def _standard_changes(series: Vector) -> Vector:
    """Return the changes about their mean, at unit length. One that is not known is zero."""
    known = series[np.isfinite(series)]
    changes = np.diff(np.log(series) if (known > 0).all() else series)
    seen, standard = np.isfinite(changes), np.zeros(len(changes))
    if seen.sum() < 2:
        return standard
    deviations = changes[seen] - np.median(changes[seen])
    # This runs for every series, and SciPy's `median_abs_deviation` takes nine times as long.
    limit = WINSORISING_LIMIT * 1.4826 * np.median(np.abs(deviations))
    if limit <= 1e-9 * np.abs(changes[seen]).max():
        return standard
    winsorised = deviations.clip(-limit, limit)
    standard[seen] = winsorised - winsorised.mean()
    return np.asarray(standard / np.linalg.norm(standard))


def with_sum_variances(sums: Sequence[tuple[Indices, Vector, float]], size: int) -> Matrix:
    """Return what relates unit draws so that some sums of them have given variances.

    Each sum is its members, their weights and its variance. The draws are stretched along each sum
    in turn and brought back to unit variance, as iterative proportional fitting would.
    """
    mixing = np.eye(size)
    for _ in range(SWEEPS):
        worst = 0.0
        for members, weights, variance in sums:
            rows = mixing[members]
            summed = weights @ rows
            if (present := float(summed @ summed)) > 0:
                stretch = float(np.clip(np.sqrt(variance / present), 0.25, 4.0))
                rows += np.outer((stretch - 1) / present * (rows @ summed), summed)
                mixing[members] = rows / np.linalg.norm(rows, axis=1, keepdims=True)
                worst = max(worst, abs(stretch - 1))
        if worst < 1e-3:
            break
    return mixing
