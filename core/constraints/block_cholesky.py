"""Cholesky factors of a block-sparse matrix that is positive semi-definite."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.threads import each

RANK_TOLERANCE = 1e-12
"""A pivot below this is zero. The caller scales the matrix so that its diagonal is near 1."""

Blocks = dict[int, dict[int, Matrix]]
"""A symmetric matrix: `blocks[i][k]` is there, with its transpose, wherever it is not zero."""


@dataclass(frozen=True)
class _Column:
    """A diagonal block's factor over its independent rows, and the factor's blocks below it."""

    size: int
    kept: Indices
    factor: Matrix
    below: dict[int, Matrix]

    def forward(self, right: Matrix) -> Matrix:
        return self._solve(right[self.kept], "N")

    def backward(self, right: Matrix) -> Matrix:
        solution = np.zeros((self.size, right.shape[1]))
        solution[self.kept] = self._solve(right, "T")
        return solution

    def _solve(self, right: Matrix, trans: Literal["N", "T"]) -> Matrix:
        return np.asarray(
            solve_triangular(self.factor, right, lower=True, trans=trans, check_finite=False)
        )


class BlockCholesky:
    """Factors in minimum-degree order. Rows that depend on earlier ones are left out.

    Solutions are those of the independent rows, with zeros for the others, which solves every
    consistent system.
    """

    def __init__(self, blocks: Blocks) -> None:
        """Factor `blocks`, which is used up."""
        self._columns: dict[int, _Column] = {}
        queue = [(len(row), key) for key, row in blocks.items()]
        heapq.heapify(queue)
        while queue:
            degree, key = heapq.heappop(queue)
            if key in blocks and degree == len(blocks[key]):
                self._columns[key] = _eliminate(blocks, key)
                for other in self._columns[key].below:
                    heapq.heappush(queue, (len(blocks[other]), other))

    def whiten(self, right: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Solve with the lower factor alone. Blocks of `right` that are absent are zero."""
        pending, white = dict(right), {}
        for key, column in self._columns.items():
            if key in pending:
                white[key] = column.forward(pending.pop(key))
                for other, block in column.below.items():
                    pending[other] = pending.get(other, 0.0) - block @ white[key]
        return white

    def solve(self, right: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Solve the system. Blocks of the solution that are absent are zero."""
        white = self.whiten(right)
        solution: dict[int, Matrix] = {}
        for key, column in reversed(self._columns.items()):
            known = [block.T @ solution[i] for i, block in column.below.items() if i in solution]
            if known or key in white:
                solution[key] = column.backward(np.asarray(white.get(key, 0.0) - sum(known)))
        return solution

    def selected_inverse(self) -> Blocks:
        """Return the inverse's blocks wherever the factor has any (Takahashi et al. 1973)."""
        inverse: Blocks = {}
        for key, column in reversed(self._columns.items()):
            _invert(inverse, key, column)
        return inverse


def _invert(inverse: Blocks, key: int, column: _Column) -> None:
    steps = each(lambda other: column.backward(column.below[other].T), column.below)
    row = each(
        lambda other: -np.asarray(sum(steps[it] @ inverse[it][other] for it in steps)), steps
    )
    diagonal = column.backward(column.forward(np.eye(column.size)))
    for other, block in row.items():
        inverse[other][key] = block.T
        diagonal -= block @ steps[other].T
    inverse[key] = row | {key: diagonal}


def independent_rows(matrix: Matrix) -> tuple[Indices, Matrix]:
    """Return the rows that do not depend on the others, and the Cholesky factor over them."""
    factor, pivots, rank, _ = dpstrf(matrix, tol=RANK_TOLERANCE, lower=1)
    if matrix.diagonal().max() <= RANK_TOLERANCE:  # LAPACK takes any positive first pivot.
        rank = 0
    return pivots[:rank] - 1, np.tril(factor[:rank, :rank])


def _eliminate(blocks: Blocks, key: int) -> _Column:
    row = blocks.pop(key)
    diagonal = row.pop(key)
    column = _Column(len(diagonal), *independent_rows(diagonal), {})
    others = list(row)
    column.below.update(each(lambda other: column.forward(row[other]).T, others))

    def update(other: int) -> None:
        for earlier in others[: others.index(other) + 1]:
            block = blocks[other][earlier] - column.below[other] @ column.below[earlier].T
            blocks[earlier][other], blocks[other][earlier] = block.T, block

    for other in others:
        del blocks[other][key]
        # Threads then only replace entries, so each row keeps one order.
        blocks[other] |= {new: np.zeros(()) for new in others if new not in blocks[other]}
    each(update, others)
    return column
