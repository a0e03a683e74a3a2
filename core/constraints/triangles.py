"""Cholesky factors and triangular solves that let other threads run meanwhile.

SciPy's own wrappers of these routines hold Python's lock, so its LAPACK is called through ctypes.
LAPACK reads a C-ordered array as its transpose: its upper triangle is our lower one.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from trueup.core.arrays import Indices, Matrix

RANK_TOLERANCE = 1e-12
"""A pivot below this is zero. The caller scales the matrix so that its diagonal is near 1."""


def independent_rows(matrix: Matrix) -> tuple[Indices, Matrix]:
    """Return the rows that do not depend on the others, and the Cholesky factor over them."""
    size, factor = len(matrix), np.array(matrix, float, order="C")
    pivots, rank = np.ones(size, np.intc), np.zeros(1, np.intc)
    if matrix.diagonal().max() > RANK_TOLERANCE:  # LAPACK takes any positive first pivot.
        room = np.zeros(2 * size)
        _call("dpstrf", b"U", size, factor, size, pivots, rank, RANK_TOLERANCE, room, 0)
    return pivots[: rank[0]].astype(np.int64) - 1, np.tril(factor[: rank[0], : rank[0]])


def solve_lower(factor: Matrix, right: Matrix, *, transposed: bool = False) -> Matrix:
    """Solve with a C-ordered lower triangle, or with its transpose."""
    found = np.array(right, float, order="C")
    if found.size:
        rows, columns = found.shape
        form = b"R", b"U", b"T" if transposed else b"N", b"N"
        _call("dtrsm", *form, columns, rows, 1.0, factor, rows, found, columns)
    return found


def factor_in_place(matrix: Matrix) -> bool:
    """Put the Cholesky factor in a C-ordered matrix's lower triangle, and say if there is one."""
    failed = np.zeros(1, np.intc)
    if size := len(matrix):
        _call("dpotrf", b"U", size, matrix, size, failed)
    return not failed[0]


def inverses(matrices: Matrix) -> Matrix:
    """Invert a stack of positive definite matrices, using it up, or raise `LinAlgError`."""
    size = matrices.shape[-1]
    for matrix in matrices if size else ():
        if not factor_in_place(matrix):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        _call("dpotri", b"U", size, matrix, size, 0)
    return np.where(_lower(size), matrices, matrices.swapaxes(1, 2))


@cache
def _lower(size: int) -> Matrix:
    return np.tri(size, dtype=bool)


def _call(name: str, *arguments: Any) -> None:
    _routine(name, len(arguments))(*map(_reference, arguments))


def _reference(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, bytes):
        return argument
    return ctypes.byref(
        (ctypes.c_double if isinstance(argument, float) else ctypes.c_int)(argument)
    )


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    module = "scipy.linalg.cython_blas" if name == "dtrsm" else "scipy.linalg.cython_lapack"
    address = get_cython_function_address(module, name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
