"""Cholesky factors of a block-sparse matrix that is positive semi-definite.

The matrix A is factored as L L', one block column at a time. To eliminate block k, whose neighbours
N are the blocks not yet eliminated that have an entry in its row:

    L[k, k] L[k, k]' = A[k, k]
    L[N, k]' = L[k, k]⁻¹ A[k, N]
    A[N, N] -= L[N, k] L[N, k]'

The last line makes all of N neighbours of each other. To keep that fill-in small, the block with
the fewest neighbours goes first, which is the minimum-degree order.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.threads import each, tiled_product
from trueup.core.constraints.triangles import independent_rows, solve_lower

Blocks = dict[int, dict[int, Matrix]]
"""A symmetric matrix. Wherever it is not zero, it has both `blocks[i][k]` and `blocks[k][i]`."""


@dataclass(frozen=True)
class _Column:
    """The block column k of L.

    Of the block's `size` rows, only the `independent` ones are used, and `diagonal` is L[k, k] over
    those. `off_diagonal` is L[N, k]', and `neighbours` says which of its columns each block has.
    """

    size: int
    independent: Indices
    diagonal: Matrix
    off_diagonal: Matrix
    neighbours: dict[int, slice]

    def forward(self, right: Matrix) -> Matrix:
        """Return L[k, k]⁻¹ times the independent rows of `right`."""
        return solve_lower(self.diagonal, right[self.independent])

    def backward(self, right: Matrix) -> Matrix:
        """Return L[k, k]'⁻¹ times `right`, with zeros in the dependent rows."""
        solution = np.zeros((self.size, right.shape[1]))
        solution[self.independent] = solve_lower(self.diagonal, right, transposed=True)
        return solution


class BlockCholesky:
    """The factor L of A = L L'. Rows that depend on earlier ones are left out.

    A solution is that of the independent rows, with zeros for the others, which solves every
    consistent system. Blocks that have the same neighbours and are not neighbours of each other,
    like the columns of a table, are called twins. They are eliminated together, in a few large
    products.
    """

    def __init__(self, blocks: Blocks) -> None:
        """Factor `blocks`, which is emptied to save memory."""
        self._columns: dict[int, _Column] = {}
        self._twins: list[list[int]] = []
        queue = [(len(row), key) for key, row in blocks.items()]
        heapq.heapify(queue)
        while queue:
            degree, key = heapq.heappop(queue)
            # A block is queued again whenever its degree may have changed, so entries go stale.
            if key not in blocks or degree != len(blocks[key]):
                continue
            twins = _twins(blocks, key)
            self._twins.append(twins)
            self._columns |= _eliminate(blocks, twins)
            for neighbour in self._columns[key].neighbours:
                heapq.heappush(queue, (len(blocks[neighbour]), neighbour))

    def whiten(self, right: dict[int, Matrix]) -> Iterator[tuple[int, Matrix]]:
        """Yield the blocks of L⁻¹ `right`, which is emptied. A block that is absent is zero."""
        for key, column in self._columns.items():
            if key in right:
                whitened = column.forward(right.pop(key))
                explained = column.off_diagonal.T @ whitened
                for neighbour, place in column.neighbours.items():
                    right[neighbour] = right.get(neighbour, 0.0) - explained[place]
                yield key, whitened

    def solve(self, right: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Return x such that A x = `right`. A block that is absent from either is zero."""
        whitened = dict(self.whiten(dict(right)))
        solution: dict[int, Matrix] = {}
        for key, column in reversed(self._columns.items()):
            solved_terms = [
                column.off_diagonal[:, place] @ solution[neighbour]
                for neighbour, place in column.neighbours.items()
                if neighbour in solution
            ]
            if solved_terms or key in whitened:
                remainder = np.asarray(whitened.get(key, 0.0) - sum(solved_terms))
                solution[key] = column.backward(remainder)
        return solution

    def selected_inverse(self) -> Blocks:
        """Return the blocks of Z = A⁻¹ wherever L has a block (Takahashi et al. 1973).

        From the last block to the first, with the regression B = -L[k, k]'⁻¹ L[N, k]':

            Z[k, N] = B Z[N, N]
            Z[k, k] = (L[k, k] L[k, k]')⁻¹ + Z[k, N] B'
        """
        inverse: Blocks = {}
        for twins in reversed(self._twins):
            _extend_inverse(inverse, {key: self._columns[key] for key in twins})
        return inverse


def elimination_order(cliques: Iterable[Collection[int]]) -> dict[int, set[int]]:
    """Return the blocks in minimum-degree order, each with its neighbours when it is eliminated.

    The blocks of a clique are all neighbours at first. This tells a factor's size without any
    arithmetic.
    """
    graph: defaultdict[int, set[int]] = defaultdict(set)
    for clique in cliques:
        for key in clique:
            graph[key].update(clique)
    queue = [(len(row), key) for key, row in graph.items()]
    heapq.heapify(queue)
    order: dict[int, set[int]] = {}
    while queue:
        degree, key = heapq.heappop(queue)
        if key in order or degree != len(graph[key]):
            continue
        neighbours = graph[key] - {key}
        order[key] = neighbours
        for neighbour in neighbours:
            graph[neighbour] |= neighbours
            graph[neighbour].remove(key)
            heapq.heappush(queue, (len(graph[neighbour]), neighbour))
    return order


def _twins(blocks: Blocks, key: int) -> list[int]:
    """Return a block and its twins."""
    neighbours = blocks[key].keys() - {key}
    if not neighbours:
        return [key]
    # A twin is in the row of every neighbour, so only the shortest of those need be searched.
    candidates = min((blocks[neighbour] for neighbour in sorted(neighbours)), key=len)
    return sorted(
        candidate
        for candidate in candidates
        if candidate not in neighbours
        and len(blocks[candidate]) == len(blocks[key])
        and blocks[candidate].keys() >= neighbours
    )


def _end_to_end(sizes: Mapping[int, int]) -> tuple[dict[int, slice], int]:
    """Return the place of each block when they are laid end to end, and their total size."""
    places, total = {}, 0
    for key, size in sizes.items():
        places[key] = slice(total, total + size)
        total += size
    return places, total


def _eliminate(blocks: Blocks, twins: list[int]) -> dict[int, _Column]:
    """Remove some twins from `blocks`, update their neighbours, and return their columns of L."""
    rows = {key: blocks.pop(key) for key in twins}
    neighbours = [key for key in rows[twins[0]] if key != twins[0]]
    places, width = _end_to_end({key: len(blocks[key][key]) for key in neighbours})
    factors = each(lambda key: independent_rows(rows[key][key]), twins)
    ranks = {key: len(independent) for key, (independent, _) in factors.items()}
    twin_places, height = _end_to_end(ranks)
    # The twins' L[N, k]' are stacked, so that one product updates a neighbour for all of them.
    stacked = np.empty((height, width))

    def column(key: int) -> _Column:
        row = rows.pop(key)
        independent, diagonal = factors[key]
        off_diagonal = stacked[twin_places[key]]
        if neighbours:
            off_diagonal[:] = solve_lower(
                diagonal, np.hstack([row[neighbour] for neighbour in neighbours])[independent]
            )
        return _Column(len(row[key]), independent, diagonal, off_diagonal, places)

    def update(neighbour: int) -> None:
        """Update a neighbour's row as far as the diagonal, and its column by symmetry."""
        place = places[neighbour]
        explained = stacked[:, place].T @ stacked[:, : place.stop]
        for earlier in neighbours[: neighbours.index(neighbour) + 1]:
            block = blocks[neighbour][earlier] - explained[:, places[earlier]]
            blocks[earlier][neighbour] = block.T
            blocks[neighbour][earlier] = block

    for neighbour in neighbours:
        for key in twins:
            del blocks[neighbour][key]
        # The fill-in is entered now, as scalar zeros. Threads then only replace entries, so the
        # order of a row does not depend on them.
        fill_in = [key for key in neighbours if key not in blocks[neighbour]]
        blocks[neighbour] |= {key: np.zeros(()) for key in fill_in}
    columns = each(column, twins)
    each(update, neighbours[::-1])  # The longest rows go first, to keep the threads evenly busy.
    return columns


def _extend_inverse(inverse: Blocks, twins: Mapping[int, _Column]) -> None:
    """Add some twins' rows to `inverse`, which already has those of their neighbours."""
    any_twin = next(iter(twins.values()))
    places, width = any_twin.neighbours, any_twin.off_diagonal.shape[1]
    twin_places, height = _end_to_end({key: column.size for key, column in twins.items()})
    among_neighbours = np.empty((width, width))  # Z[N, N]
    regressions = np.empty((height, width))  # Each twin's B

    def gather(key: int) -> None:
        if key in twins:
            column = twins[key]
            np.negative(column.backward(column.off_diagonal), out=regressions[twin_places[key]])
        else:
            row = [inverse[key][neighbour] for neighbour in places]
            np.concatenate(row, axis=1, out=among_neighbours[places[key]])

    each(gather, [*places, *twins])
    off_diagonals = tiled_product(regressions, among_neighbours)

    def inverse_row(key: int) -> dict[int, Matrix]:
        column, off_diagonal = twins[key], off_diagonals[twin_places[key]]
        given_neighbours = column.backward(column.forward(np.eye(column.size)))
        row = {neighbour: off_diagonal[:, place] for neighbour, place in places.items()}
        row[key] = given_neighbours + off_diagonal @ regressions[twin_places[key]].T
        return row

    for key, row in each(inverse_row, twins).items():
        inverse[key] = row
        for neighbour in places:
            inverse[neighbour][key] = row[neighbour].T
