"""Cholesky factors and triangular solves of C-ordered matrices, without copies.

LAPACK is given each matrix's transpose, which is in its own order: its upper triangle is our lower.
"""

from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

from trueup.core.arrays import Indices, Matrix

RANK_TOLERANCE = 1e-12
"""A pivot below this is zero. The caller scales the matrix so that its diagonal is near 1."""


def independent_rows(matrix: Matrix) -> tuple[Indices, Matrix]:
    """Return the rows that do not depend on the others, and the Cholesky factor over them."""
    if not matrix.diagonal().max() > RANK_TOLERANCE:  # LAPACK takes any positive first pivot.
        return np.zeros(0, dtype=np.int64), np.zeros((0, 0))
    copy = np.array(matrix, float, order="C")
    factor, pivots, rank, _ = lapack.dpstrf(copy.T, tol=RANK_TOLERANCE, overwrite_a=True)
    return pivots[:rank].astype(np.int64) - 1, np.tril(factor.T[:rank, :rank])


def solve_lower(factor: Matrix, right: Matrix, *, transposed: bool = False) -> Matrix:
    """Solve with a C-ordered lower triangle, or with its transpose."""
    solution = np.array(right, float, order="C")
    if solution.size:
        blas.dtrsm(1.0, factor.T, solution.T, side=1, trans_a=int(transposed), overwrite_b=True)
    return solution


def factor_in_place(matrix: Matrix) -> bool:
    """Put the Cholesky factor in a C-ordered matrix's lower triangle, and say if there is one."""
    assert matrix.flags.c_contiguous, "SciPy would factor a copy"
    return not len(matrix) or not lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)[1]


def inverses(matrices: Matrix) -> Matrix:
    """Invert a stack of positive definite matrices, using it up, or raise `LinAlgError`."""
    size = matrices.shape[-1]
    for matrix in matrices if size else ():
        if not factor_in_place(matrix):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lapack.dpotri(matrix.T, overwrite_c=True)
    return np.where(_lower(size), matrices, matrices.swapaxes(1, 2))


@cache
def _lower(size: int) -> Matrix:
    return np.tri(size, dtype=bool)
