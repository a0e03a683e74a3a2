"""Prepare a series' posterior to serve as its prior in a table."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import orth

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import Placed
from trueup.core.posterior import Posterior

LEAST_EIGENVALUE = 1e-4
"""The least eigenvalue of a series' error correlations, apart from those that benchmarks fix.

A model whose variances are estimated as zero allows only a few shapes of error. Several such series
could not be made to add up, or only by large changes that offset each other.
"""


def widened(posterior: Posterior, start: int, length: int) -> Posterior:
    """Place a series among `length` periods. Outside its own it is missing and cannot move."""
    margins = (start, length - start - len(posterior.mean))
    if margins == (0, 0):
        return posterior
    return Posterior(
        np.pad(posterior.mean, margins, constant_values=np.nan),
        Placed(posterior.covariance, start, length),
        np.pad(posterior.spans, ((0, 0), margins)),
        posterior.targets,
        posterior.target_variances,
        np.pad(posterior.gain, (margins, (0, 0))),
        posterior.has_standard_errors,
    )


def independent(mean: Vector, variances: Vector) -> Posterior:
    """Return weights that are independent over time, and are not errors."""
    none, spans = np.zeros(0), np.zeros((0, len(mean)))
    return Posterior(
        mean, np.diag(variances), spans, none, none, spans.T, has_standard_errors=False
    )


def floored_root(covariance: Matrix, spans: Matrix) -> Matrix:
    """Return a root of the covariance, fixed along `spans` and free in every other direction."""
    free = covariance.diagonal() > 0
    root = np.zeros((len(free), int(free.sum())))
    if free.any():
        spread, projected, whole = _standardised(covariance, spans)
        if _is_free(whole):
            shapes = np.linalg.cholesky(whole)
        else:
            variances, shapes = np.linalg.eigh(whole)
            shapes = shapes * np.sqrt(np.maximum(variances, LEAST_EIGENVALUE))
        root[free] = spread[:, None] * projected(np.asarray(shapes, float))
    return root


def floored(covariance: Matrix, spans: Matrix) -> Matrix:
    """Return the square of that root."""
    if (covariance.diagonal() > 0).all():
        spread, projected, whole = _standardised(covariance, spans)
        if _is_free(whole):
            return np.asarray(projected(projected(whole).T) * np.outer(spread, spread))
    root = floored_root(covariance, spans)
    return root @ root.T


def _standardised(
    covariance: Matrix, spans: Matrix
) -> tuple[Vector, Callable[[Matrix], Matrix], Matrix]:
    """Return the positive standard errors, what clears the fixed directions, and correlations.

    Those are given unit variance in the fixed directions.
    """
    free = covariance.diagonal() > 0
    spread = np.sqrt(covariance.diagonal()[free])
    sums = spans[:, free] * spread
    sums = sums[sums.any(axis=1)]
    fixed = orth((sums / np.linalg.norm(sums, axis=1, keepdims=True)).T) if len(sums) else sums.T
    # A period that its benchmark fixes alone must not keep a variance made of rounding error.
    loose = (1 - (fixed**2).sum(axis=1) >= 1e-13)[:, None]

    def projected(matrix: Matrix) -> Matrix:
        matrix = loose * matrix
        return np.asarray(loose * (matrix - fixed @ (fixed.T @ matrix)))

    own = covariance if free.all() else covariance[np.ix_(free, free)]
    correlations = own / np.outer(spread, spread)
    return spread, projected, projected(projected(correlations).T) + fixed @ fixed.T


def _is_free(correlations: Matrix) -> bool:
    try:
        np.linalg.cholesky(correlations - LEAST_EIGENVALUE * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        return False
    return True
