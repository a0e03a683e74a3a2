"""Matrices that are power series in a small number, kept up to its square.

An expansion maps each power to its coefficient. Powers that are absent have a coefficient of zero.
"""

import numpy as np
from scipy.linalg.blas import dgemm

from trueup.core.arrays import Matrix

Expansion = dict[int, Matrix]

HIGHEST = 2


def transposed(expansion: Expansion) -> Expansion:
    """Return a view of the transpose."""
    return {power: matrix.T for power, matrix in expansion.items()}


def product(left: Expansion, right: Expansion, highest: int = HIGHEST) -> Expansion:
    """Multiply two expansions."""
    total: Expansion = {}
    add_product(total, 1.0, left, right, highest)
    return total


def add_product(
    total: Expansion, factor: float, left: Expansion, right: Expansion, highest: int = HIGHEST
) -> None:
    """Add a multiple of a product to `total`, overwriting its coefficients."""
    for first, a in left.items():
        for second, b in right.items():
            if (power := first + second) <= highest:
                if power not in total:
                    total[power] = np.zeros((len(a), b.shape[1]))
                if a.size and b.size:
                    total[power] = _accumulated(total[power], factor, a, b)


def _accumulated(total: Matrix, factor: float, a: Matrix, b: Matrix) -> Matrix:
    """Hand BLAS the transposed product, whose operands are in its layout and need no copies."""
    flip_a, flip_b = a.flags.f_contiguous, b.flags.f_contiguous
    first, second = b if flip_b else b.T, a if flip_a else a.T
    summed = dgemm(
        factor, first, second, 1.0, total.T, trans_a=flip_b, trans_b=flip_a, overwrite_c=True
    )
    return np.asarray(summed).T
