"""Cholesky factors of a block-sparse matrix that is positive semi-definite."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.constraints.threads import each, tiled_product
from trueup.core.constraints.triangles import independent_rows, solve_lower

Blocks = dict[int, dict[int, Matrix]]
"""A symmetric matrix: `blocks[i][k]` is there, with its transpose, wherever it is not zero."""


@dataclass(frozen=True)
class _Column:
    """A diagonal block's factor over its independent rows, and the factor's transpose `beside` it.

    `places` has each later block's columns in that.
    """

    size: int
    kept: Indices
    factor: Matrix
    beside: Matrix
    places: dict[int, slice]

    def forward(self, right: Matrix) -> Matrix:
        return solve_lower(self.factor, right[self.kept])

    def backward(self, right: Matrix) -> Matrix:
        solution = np.zeros((self.size, right.shape[1]))
        solution[self.kept] = solve_lower(self.factor, right, transposed=True)
        return solution


class BlockCholesky:
    """Factors in minimum-degree order. Rows that depend on earlier ones are left out.

    Solutions are those of the independent rows, with zeros for the others, which solves every
    consistent system. Blocks that meet the same others, as the columns of a table do, are twins.
    They are eliminated together, in a few large products.
    """

    def __init__(self, blocks: Blocks) -> None:
        """Factor `blocks`, which is used up."""
        self._columns: dict[int, _Column] = {}
        self._twins: list[list[int]] = []
        queue = [(len(row), key) for key, row in blocks.items()]
        heapq.heapify(queue)
        while queue:
            degree, key = heapq.heappop(queue)
            if key in blocks and degree == len(blocks[key]):
                self._twins.append(_twins(blocks, key))
                self._columns |= _eliminate(blocks, self._twins[-1])
                for other in self._columns[key].places:
                    heapq.heappush(queue, (len(blocks[other]), other))

    def whiten(self, right: dict[int, Matrix]) -> Iterator[tuple[int, Matrix]]:
        """Solve with the lower factor alone, using up `right`. Blocks that are absent are zero."""
        for key, column in self._columns.items():
            if key in right:
                white = column.forward(right.pop(key))
                passed = column.beside.T @ white
                for other, place in column.places.items():
                    right[other] = right.get(other, 0.0) - passed[place]
                yield key, white

    def solve(self, right: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Solve the system. Blocks of the solution that are absent are zero."""
        white = dict(self.whiten(dict(right)))
        solution: dict[int, Matrix] = {}
        for key, column in reversed(self._columns.items()):
            places = column.places.items()
            known = [column.beside[:, at] @ solution[i] for i, at in places if i in solution]
            if known or key in white:
                solution[key] = column.backward(np.asarray(white.get(key, 0.0) - sum(known)))
        return solution

    def selected_inverse(self) -> Blocks:
        """Return the inverse's blocks wherever the factor has any (Takahashi et al. 1973)."""
        inverse: Blocks = {}
        for twins in reversed(self._twins):
            _invert(inverse, {key: self._columns[key] for key in twins})
        return inverse


def elimination_order(cliques: Iterable[Collection[int]]) -> dict[int, set[int]]:
    """Return the blocks in minimum-degree order, each with the later ones that it comes to meet."""
    graph: defaultdict[int, set[int]] = defaultdict(set)
    for clique in cliques:
        for key in clique:
            graph[key].update(clique)
    queue = [(len(met), key) for key, met in graph.items()]
    heapq.heapify(queue)
    order: dict[int, set[int]] = {}
    while queue:
        degree, key = heapq.heappop(queue)
        if key not in order and degree == len(graph[key]):
            order[key] = graph[key] - {key}
            for other in order[key]:
                graph[other] |= order[key]
                graph[other].remove(key)
                heapq.heappush(queue, (len(graph[other]), other))
    return order


def _twins(blocks: Blocks, key: int) -> list[int]:
    met = blocks[key].keys() - {key}
    rivals = min((blocks[neighbour] for neighbour in sorted(met)), key=len, default=[key])
    alike = (rival for rival in rivals if rival not in met and len(blocks[rival]) == len(met) + 1)
    return sorted(rival for rival in alike if blocks[rival].keys() >= met)


def _places(sizes: Mapping[int, int]) -> tuple[dict[int, slice], int]:
    """Lay blocks end to end, and return their total size too."""
    stops = [0, *accumulate(sizes.values())]
    return dict(zip(sizes, map(slice, stops, stops[1:]), strict=True)), stops[-1]


def _invert(inverse: Blocks, columns: Mapping[int, _Column]) -> None:
    places = next(iter(columns.values())).places
    twin_places, height = _places({key: factored.size for key, factored in columns.items()})
    width = next(iter(columns.values())).beside.shape[1]
    later, steps = np.empty((width, width)), np.empty((height, width))

    def gather(key: int) -> None:
        if key in places:
            np.concatenate([inverse[key][k] for k in places], axis=1, out=later[places[key]])
        else:
            np.negative(columns[key].backward(columns[key].beside), out=steps[twin_places[key]])

    each(gather, [*places, *columns])
    rows = tiled_product(steps, later)

    def row(key: int) -> dict[int, Matrix]:
        column, off_diagonal = columns[key], rows[twin_places[key]]
        diagonal = (
            column.backward(column.forward(np.eye(column.size)))
            + off_diagonal @ steps[twin_places[key]].T
        )
        return {other: off_diagonal[:, place] for other, place in places.items()} | {key: diagonal}

    for key, inverse_row in each(row, columns).items():
        inverse[key] = inverse_row
        for other in places:
            inverse[other][key] = inverse_row[other].T


def _eliminate(blocks: Blocks, twins: list[int]) -> dict[int, _Column]:
    rows = {key: blocks.pop(key) for key in twins}
    others = [neighbour for neighbour in rows[twins[0]] if neighbour != twins[0]]
    places, width = _places({neighbour: len(blocks[neighbour][neighbour]) for neighbour in others})
    factors = each(lambda key: independent_rows(rows[key][key]), twins)
    twin_places, height = _places({key: len(kept) for key, (kept, _) in factors.items()})
    beside = np.empty((height, width))

    def column(key: int) -> _Column:
        row, (kept, factor) = rows.pop(key), factors[key]
        if others:
            beside[twin_places[key]] = solve_lower(
                factor, np.hstack([row[neighbour] for neighbour in others])[kept]
            )
        return _Column(len(row[key]), kept, factor, beside[twin_places[key]], places)

    def update(other: int) -> None:
        shares = beside[:, places[other]].T @ beside[:, : places[other].stop]
        for earlier in others[: others.index(other) + 1]:
            block = blocks[other][earlier] - shares[:, places[earlier]]
            blocks[earlier][other], blocks[other][earlier] = block.T, block

    for other in others:
        for key in twins:
            del blocks[other][key]
        # Threads then only replace entries, so each row keeps one order.
        blocks[other] |= {new: np.zeros(()) for new in others if new not in blocks[other]}
    columns = each(column, twins)
    each(update, others[::-1])
    return columns
