"""The conditioning step: a prior meets linear constraints, binding or noisy."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector

RANK = 1e-12
"""A combination of standardised constraints with less variance than this is already determined."""


class Infeasible(Exception):
    """Binding constraints cannot all be met. `rows` are those that are missed."""

    def __init__(self, rows: list[int]):
        super().__init__(rows)
        self.rows = rows


@dataclass(frozen=True)
class Constraints:
    """`matrix @ x` is `values`, give or take independent errors with `variances`."""

    matrix: Matrix
    values: Vector
    variances: Vector

    def require_met(self, x: Vector) -> None:
        """Raise `Infeasible` unless `x` meets the binding constraints."""
        sizes = np.maximum(np.abs(self.matrix) @ np.abs(x), np.abs(self.values))
        allowed = 1e-10 * sizes + 1e-14 * sizes.max(initial=0.0)
        missed = ~(np.abs(self.matrix @ x - self.values) <= allowed) & (self.variances == 0)
        if missed.any():
            raise Infeasible(np.flatnonzero(missed).tolist())


@dataclass(frozen=True)
class Prior:
    """x is `mean`, plus an error with `covariance`, plus any mixture of the `diffuse` columns."""

    mean: Vector
    covariance: Matrix
    diffuse: Matrix

    def gain(self, matrix: Matrix, variances: Vector) -> Matrix:
        """Return the best linear unbiased response of x to a surprise in each constraint.

        The unknown mixture is first fitted by least squares. What that leaves is then predicted
        from the contrasts that the mixture cannot affect. Redundant constraints do no harm.
        """
        shared = self.covariance @ matrix.T
        total = matrix @ shared + np.diag(variances)
        scale = np.sqrt(np.maximum(total.diagonal(), 0.0))
        scale = np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
        shared, total = shared / scale, total / np.outer(scale, scale)
        fitted, contrasts = np.zeros(shared.shape), np.eye(len(scale))
        if self.diffuse.size and len(scale):
            seen = matrix @ self.diffuse / scale[:, None]
            norms = np.linalg.norm(seen, axis=0)
            norms[norms == 0] = 1.0
            left, sizes, right = np.linalg.svd(seen / norms)
            rank = int((sizes > 1e-10).sum())
            fitted = (self.diffuse / norms) @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
            contrasts = left[:, rank:]
        spreads, vectors = np.linalg.eigh(contrasts.T @ total @ contrasts)
        whitened = contrasts @ vectors[:, spreads > RANK] / np.sqrt(spreads[spreads > RANK])
        gain: Matrix = (fitted + (shared - fitted @ total) @ whitened @ whitened.T) / scale
        return gain


def condition(prior: Prior, constraints: Constraints) -> Vector:
    """Return the posterior mean, or raise `Infeasible`."""
    matrix, binding = constraints.matrix, constraints.variances == 0
    gain = prior.gain(matrix, constraints.variances)
    mean = prior.mean + gain @ (constraints.values - matrix @ prior.mean)
    for _ in range(2):  # Mops up the rounding error of an ill-conditioned system.
        mean = mean + gain @ ((constraints.values - matrix @ mean) * binding)
    constraints.require_met(mean)
    return mean


def error_covariance(covariance: Matrix, gain: Matrix, matrix: Matrix, variances: Vector) -> Matrix:
    """Return the real error covariance of any unbiased gain, optimal or not.

    With a binding gain and the benchmarks' real variances, this is Trujillo's (2007, 3.6.13).
    """
    kept = covariance - gain @ (matrix @ covariance)
    result = kept - (kept @ matrix.T - gain * variances) @ gain.T
    symmetric: Matrix = (result + result.T) / 2
    return symmetric
