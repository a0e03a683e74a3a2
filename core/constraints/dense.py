"""The conditioning step: a prior meets linear constraints, binding or noisy.

The prior is x = m + e + D c, where the error e has covariance Ω and the coefficients c are unknown.
L x is observed as b, with errors whose variances are the diagonal of Σ. Then

    S = L Ω L' + Σ
    ĉ = (D'L' S⁻¹ L D)⁻¹ D'L' S⁻¹ (b - L m)
    x̂ = m + D ĉ + Ω L' S⁻¹ (b - L m - L D ĉ) = m + K (b - L m)

K is the gain. S may be singular, so the code never inverts it whole.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.covariance import Covariance, dense

RANK = 1e-12
"""A combination of standardised constraints with less variance than this is already determined."""


@dataclass(frozen=True)
class Constraints:
    """`matrix @ x` is `values`, give or take independent errors with `variances`."""

    matrix: Matrix
    values: Vector
    variances: Vector

    def refined(self, x: Vector, scale: Vector) -> Vector:
        """Remove by least squares any miss of a binding constraint that is mere rounding."""
        matrix, values = self.matrix[self.variances == 0], self.values[self.variances == 0]
        misses = values - matrix @ x
        if not len(misses) or np.any(np.abs(misses) > 1e-6 * (np.abs(matrix) @ scale)):
            return x
        step: Vector = np.linalg.lstsq(matrix * scale, misses, rcond=1e-10)[0]
        return x + scale * step


def require_met(reached: Vector, sizes: Vector, values: Vector, binding: Mask) -> None:
    """Raise `InfeasibleError` if a binding value is missed by more than rounding error."""
    sizes = np.maximum(sizes, np.abs(values))
    met = np.abs(reached - values) <= 1e-10 * sizes + 1e-14 * sizes.max(initial=0.0)
    if (binding & ~met).any():
        raise InfeasibleError(np.flatnonzero(binding & ~met).tolist())


@dataclass(frozen=True)
class Quadratic:
    """A prior as a penalty: x is `mean + loading @ w`, at a cost of `w @ precision @ w`."""

    mean: Vector
    loading: sparse.csc_array
    precision: sparse.csc_array

    def with_unknowns(self, columns: Matrix) -> "Quadratic":
        """Let x take any mixture of these columns at no cost."""
        if not columns.size:
            return self
        size = float(abs(self.loading).max()) or 1.0
        scaled = sparse.csc_array(columns * size / np.abs(columns).max(axis=0))
        free = sparse.csc_array((columns.shape[1], columns.shape[1]))
        loading = sparse.csc_array(sparse.hstack([self.loading, scaled]))
        precision = sparse.csc_array(sparse.block_diag([self.precision, free]))
        return Quadratic(self.mean, loading, precision)


@dataclass(frozen=True)
class Prior:
    """x is `mean`, plus an error with `covariance`, plus any mixture of the `diffuse` columns."""

    mean: Vector
    covariance: Covariance
    diffuse: Matrix

    def gain(self, matrix: Matrix, variances: Vector) -> Matrix:
        """Return K, the best linear unbiased response of x to a unit gap in each constraint."""
        directions, weights = self._factored_gain(matrix, variances)
        return directions @ weights

    def _factored_gain(self, matrix: Matrix, variances: Vector) -> tuple[Matrix, Matrix]:
        """Return the directions in which x can move, and their weights for each constraint.

        The unknown mixture is first fitted by least squares. What that leaves is then predicted
        from the contrasts that the mixture cannot affect. Redundant constraints do no harm.
        """
        cross_covariance = self.covariance @ np.ascontiguousarray(matrix.T)
        gap_covariance = matrix @ cross_covariance + np.diag(variances)

        # Standardising the gaps lets rank be judged alike in every unit.
        gap_se = np.sqrt(np.maximum(gap_covariance.diagonal(), 0.0))
        gap_se = np.where(gap_se > 0, gap_se, gap_se.max(initial=0.0) or 1.0)
        correlations = gap_covariance / np.outer(gap_se, gap_se)

        # `ordinary` gives c by ordinary least squares, and `contrasts` are the gaps free of c.
        ordinary = np.zeros((self.diffuse.shape[1], len(gap_se)))
        contrasts = np.eye(len(gap_se))
        if self.diffuse.size and len(gap_se):
            design = matrix @ self.diffuse / gap_se[:, None]
            norms = np.linalg.norm(design, axis=0)
            norms[norms == 0] = 1.0
            left, singular_values, right = np.linalg.svd(design / norms)
            rank = int((singular_values > 1e-10).sum())
            ordinary = (right[:rank].T / singular_values[:rank]) @ left[:, :rank].T / norms[:, None]
            contrasts = left[:, rank:]

        eigenvalues, eigenvectors = np.linalg.eigh(contrasts.T @ correlations @ contrasts)
        independent = eigenvalues > RANK
        whitened = contrasts @ eigenvectors[:, independent] / np.sqrt(eigenvalues[independent])
        precision = whitened @ whitened.T

        # Taking out the error that the contrasts predict makes that fit a generalised one.
        generalised = ordinary - ordinary @ correlations @ precision
        weights = np.vstack([precision / gap_se[:, None], generalised])
        return np.hstack([cross_covariance, self.diffuse]), weights / gap_se

    def update(self, constraints: Constraints) -> Vector:
        """Return the posterior mean, which compromises between contradictory constraints."""
        matrix, binding = constraints.matrix, constraints.variances == 0
        directions, weights = self._factored_gain(matrix, constraints.variances)
        mean = self.mean + directions @ (weights @ (constraints.values - matrix @ self.mean))
        for _ in range(2):  # Mops up the rounding error of an ill-conditioned system.
            mean = mean + directions @ (weights @ ((constraints.values - matrix @ mean) * binding))
        return mean

    def quadratic(self) -> Quadratic:
        """Return the prior as a penalty."""
        variances, vectors = np.linalg.eigh(dense(self.covariance))
        root = sparse.csc_array(vectors * np.sqrt(np.maximum(variances, 0.0)))
        unit = sparse.csc_array(sparse.eye_array(len(variances)))
        return Quadratic(self.mean, root, unit).with_unknowns(self.diffuse)


def condition(prior: Prior, constraints: Constraints) -> Vector:
    """Return the posterior mean m + K (b - L m), or raise `InfeasibleError`."""
    mean, matrix = prior.update(constraints), constraints.matrix
    sizes = np.abs(matrix) @ np.abs(mean)
    require_met(matrix @ mean, sizes, constraints.values, constraints.variances == 0)
    return mean
