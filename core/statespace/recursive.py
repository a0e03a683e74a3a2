"""Least squares on the diffuse columns, one observation at a time, for real-time results."""

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.statespace.kernels import Places, compiled


@compiled
def recursive_regression(
    V: Matrix, first: Places, targets: Matrix, sizes: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Regress the first column of V on the others by Givens rotations, row by row.

    Return each row's standardised recursive residual and the factor by which estimation inflates
    its variance, then each period's estimate of `targets[t] @ coefficients` and its variance. A row
    spent on identifying a coefficient, or a target not yet identified, is NaN. `sizes` are the
    columns' norms, against which a remainder counts as zero.
    """
    count, width = V.shape
    R, row = np.zeros((width, width)), np.zeros(width)
    residuals, inflation = np.zeros(count), np.zeros(count)
    means, variances = np.zeros(len(targets)), np.zeros(len(targets))
    for t in range(len(first) - 1):
        for i in range(first[t], first[t + 1]):
            for j in range(width):
                row[j] = V[i, j]
            shrinkage = 1.0
            for j in range(1, width):
                if row[j] == 0.0 or (R[j, j] == 0.0 and abs(row[j]) < 1e-9 * sizes[j]):
                    continue
                radius = np.sqrt(R[j, j] ** 2 + row[j] ** 2)
                cosine, sine = R[j, j] / radius, row[j] / radius
                for k in range(j, width + 1):
                    b = k if k < width else 0
                    R[j, b], row[b] = (
                        cosine * R[j, b] + sine * row[b],
                        cosine * row[b] - sine * R[j, b],
                    )
                shrinkage *= cosine
            residuals[i] = row[0] if shrinkage else np.nan
            inflation[i] = shrinkage**-2 if shrinkage else np.nan
        if t < len(targets):
            for j in range(1, width):
                left, magnitude = targets[t, j], abs(targets[t, j])
                for k in range(1, j):
                    left -= R[k, j] * row[k]
                    magnitude += abs(R[k, j] * row[k])
                row[j] = left / R[j, j] if R[j, j] else 0.0
                if R[j, j] == 0.0 and abs(left) > 1e-7 * max(magnitude, 1e-6):
                    means[t] = variances[t] = np.nan
                means[t] += row[j] * R[j, 0]
                variances[t] += row[j] ** 2
    return residuals, inflation, means, variances
