"""Prepare a series' posterior to serve as its prior in a table."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.triangles import factor_in_place
from trueup.core.covariance import Placed
from trueup.core.posterior import Posterior

LEAST_EIGENVALUE = 1e-4
"""The least eigenvalue of a series' error correlations, apart from those that benchmarks fix.

A model whose variances are estimated as zero allows only a few factor of error. Several such series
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


def _floored_root(covariance: Matrix, spans: Matrix) -> Matrix:
    """Return a root of the covariance, fixed along `spans` and free in every other direction."""
    free = covariance.diagonal() > 0
    root = np.zeros((len(free), int(free.sum())))
    if free.any():
        se, fixed, correlations = _standardised(covariance, spans)
        if _is_free(whole := correlations + fixed.basis @ fixed.basis.T):
            factor = np.linalg.cholesky(whole)
        else:
            eigenvalues, eigenvectors = np.linalg.eigh(whole)
            factor = eigenvectors * np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE))
        root[free] = se[:, None] * fixed.cleared(np.asarray(factor, float))
    return root


def floored(covariance: Matrix, spans: Matrix) -> Matrix:
    """Return the covariance, fixed along `spans` and free in every other direction."""
    if (covariance.diagonal() > 0).all():
        se, fixed, correlations = _standardised(covariance, spans)
        if _is_free(correlations + fixed.basis @ fixed.basis.T):
            return np.multiply(correlations, np.outer(se, se), out=correlations)
    root = _floored_root(covariance, spans)
    return root @ root.T


class _Fixed(NamedTuple):
    """An orthonormal `basis` of the fixed directions, and which periods are `loose`.

    A period that its benchmark fixes alone must not keep a variance made of rounding error.
    """

    basis: Matrix
    loose: Mask

    def cleared(self, matrix: Matrix) -> Matrix:
        """Take those directions out of each column."""
        matrix = matrix if self.loose.all() else self.loose[:, None] * matrix
        remainder = self.basis @ (self.basis.T @ matrix)
        np.subtract(matrix, remainder, out=remainder)
        remainder[~self.loose] = 0.0
        return np.asarray(remainder)


def _standardised(covariance: Matrix, spans: Matrix) -> tuple[Vector, _Fixed, Matrix]:
    """Return the positive standard errors, the fixed directions, and correlations without those."""
    free = covariance.diagonal() > 0
    se = np.sqrt(covariance.diagonal()[free])
    sums = spans[:, free] * se
    sums = sums[sums.any(axis=1)]
    basis = (sums / np.linalg.norm(sums, axis=1, keepdims=True)).T
    if (np.count_nonzero(basis, axis=1) > 1).any():
        basis = orth(basis)
    fixed = _Fixed(basis, 1 - (basis**2).sum(axis=1) >= 1e-13)
    free_covariance = covariance if free.all() else covariance[np.ix_(free, free)]
    return se, fixed, fixed.cleared(fixed.cleared(free_covariance / np.outer(se, se)).T)


def _is_free(correlations: Matrix) -> bool:
    """Say whether every eigenvalue exceeds the floor. Cholesky's method tells that quickest."""
    shifted = correlations.copy()
    shifted[np.diag_indices_from(shifted)] -= LEAST_EIGENVALUE
    return factor_in_place(shifted)
