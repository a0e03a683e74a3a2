"""Block Cholesky factors and selected inversion of a matrix whose blocks are expansions."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from trueup.core.arrays import Indices
from trueup.core.constraints.expansions import (
    HIGHEST,
    Expansion,
    add_product,
    product,
    transposed,
)
from trueup.core.constraints.threads import each
from trueup.core.constraints.triangles import independent_rows, solve_lower

Row = dict[int, Expansion]


@dataclass(frozen=True)
class _Step:
    """A diagonal block's independent rows, its factor's inverse, and the factor's other blocks."""

    kept: Indices
    whitening: Expansion
    beside: Row

    def forward(self, right: Expansion, highest: int = HIGHEST) -> Expansion:
        rows = {power: matrix[self.kept] for power, matrix in right.items()}
        return product(self.whitening, rows, highest)

    def extend(self, row: Row) -> None:
        """Work out the factor's other blocks from the matrix's, which are in elimination order."""
        self.beside.update(each(lambda other: self.forward(row[other]), row))

    def update(self, updates: Mapping[int, Row], key: int) -> None:
        """Take this step's share off the row `key`, from its diagonal on."""
        order, left = list(self.beside), transposed(self.beside[key])
        for other in order[order.index(key) :]:
            add_product(updates[key].setdefault(other, {}), -1.0, left, self.beside[other])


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


class ExpandedCholesky:
    """Factors of a symmetric matrix whose diagonal blocks have even powers only.

    Blocks are zero unless they are in one of the `cliques`. `assemble` gives those of one row that
    lie in the columns asked for. Rows that depend on earlier ones at the power 0 are left out.
    """

    def __init__(
        self, cliques: Iterable[Collection[int]], assemble: Callable[[int, set[int]], Row]
    ) -> None:
        order = elimination_order(cliques)
        self._ranks = {key: rank for rank, key in enumerate(order)}
        self._steps: dict[int, _Step] = {}
        updates: defaultdict[int, Row] = defaultdict(dict)
        for key, later in order.items():
            row = updates.pop(key, {})
            for other, block in assemble(key, later | {key}).items():
                total = row.setdefault(other, {})
                total |= {power: matrix + total.get(power, 0.0) for power, matrix in block.items()}
            step = self._steps[key] = _pivot(row.pop(key))
            others = sorted(later, key=self._ranks.__getitem__)
            step.extend({other: row.pop(other, {}) for other in others})
            each(partial(step.update, {other: updates[other] for other in others}), others)

    def kept(self, key: int) -> Indices:
        """Return a block's independent rows, in the order that the inverse has them."""
        return self._steps[key].kept

    def first(self, clique: Iterable[int]) -> int:
        """Return the block at which `selected_inverse` has every pair in a clique."""
        return min(clique, key=self._ranks.__getitem__)

    def quadratic_form(self, right: Row, highest: int = HIGHEST) -> Expansion:
        """Return `right' @ inverse @ right`, by the lower factor alone. `right` is used up."""
        total: Expansion = {}
        queue = [(self._ranks[key], key) for key in right]
        heapq.heapify(queue)
        while queue:
            _, key = heapq.heappop(queue)
            step = self._steps[key]
            white = step.forward(right.pop(key), highest)
            add_product(total, 1.0, transposed(white), white, highest)
            for other, block in step.beside.items() if white else ():
                if other not in right:
                    heapq.heappush(queue, (self._ranks[other], other))
                add_product(right.setdefault(other, {}), -1.0, transposed(block), white, highest)
        return total

    def selected_inverse(self) -> Iterator[tuple[int, Mapping[int, Row]]]:
        """Yield each block with the inverse among it and those it meets (Takahashi's recurrence).

        The inverse's blocks are dropped as soon as no further step needs them.
        """
        inverse: defaultdict[int, Row] = defaultdict(dict)
        waiting = Counter(other for step in self._steps.values() for other in step.beside)
        for key, step in reversed(self._steps.items()):
            back = transposed(step.whitening)
            slopes = {
                other: product(back, {p: m.take(self.kept(other), 1) for p, m in block.items()})
                for other, block in step.beside.items()
            }
            diagonal = inverse[key][key] = product(back, step.whitening)
            for other, block in each(partial(_inverse_block, slopes, inverse), slopes).items():
                inverse[key][other], inverse[other][key] = block, transposed(block)
                add_product(diagonal, -1.0, block, transposed(slopes[other]))
            yield key, inverse
            waiting.subtract(step.beside.keys())
            for done in (key, *step.beside):
                if not waiting[done]:
                    for other in inverse.pop(done).keys() - {done}:
                        del inverse[other][done]


def _inverse_block(slopes: Row, inverse: Mapping[int, Row], other: int) -> Expansion:
    block: Expansion = {}
    for between, slope in slopes.items():
        add_product(block, -1.0, slope, inverse[between][other])
    return block


def _pivot(diagonal: Expansion) -> _Step:
    kept, factor = independent_rows(diagonal[0])
    inverse = solve_lower(factor, np.eye(len(kept)))
    whitening = {0: inverse}
    if HIGHEST in diagonal:
        relative = inverse @ diagonal[HIGHEST][np.ix_(kept, kept)] @ inverse.T
        whitening[HIGHEST] = -(relative + relative.T) / 4 @ inverse
    return _Step(kept, whitening, {})
