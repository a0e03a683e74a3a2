"""The conditioning step: a prior meets linear constraints, binding or noisy."""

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
        """Return the best linear unbiased response of x to a surprise in each constraint."""
        directions, weights = self._factored_gain(matrix, variances)
        return directions @ weights

    def _factored_gain(self, matrix: Matrix, variances: Vector) -> tuple[Matrix, Matrix]:
        """Return the directions in which x can move, and their weights for each constraint.

        The unknown mixture is first fitted by least squares. What that leaves is then predicted
        from the contrasts that the mixture cannot affect. Redundant constraints do no harm.
        """
        shared = self.covariance @ np.ascontiguousarray(matrix.T)
        total = matrix @ shared + np.diag(variances)
        scale = np.sqrt(np.maximum(total.diagonal(), 0.0))
        scale = np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
        total = total / np.outer(scale, scale)
        fitted, contrasts = np.zeros((self.diffuse.shape[1], len(scale))), np.eye(len(scale))
        if self.diffuse.size and len(scale):
            seen = matrix @ self.diffuse / scale[:, None]
            norms = np.linalg.norm(seen, axis=0)
            norms[norms == 0] = 1.0
            left, sizes, right = np.linalg.svd(seen / norms)
            rank = int((sizes > 1e-10).sum())
            fitted = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T / norms[:, None]
            contrasts = left[:, rank:]
        spreads, vectors = np.linalg.eigh(contrasts.T @ total @ contrasts)
        whitened = contrasts @ vectors[:, spreads > RANK] / np.sqrt(spreads[spreads > RANK])
        predicted = whitened @ whitened.T
        weights = np.vstack([predicted / scale[:, None], fitted - fitted @ total @ predicted])
        return np.hstack([shared, self.diffuse]), weights / scale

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
    """Return the posterior mean, or raise `InfeasibleError`."""
    mean, matrix = prior.update(constraints), constraints.matrix
    sizes = np.abs(matrix) @ np.abs(mean)
    require_met(matrix @ mean, sizes, constraints.values, constraints.variances == 0)
    return mean
