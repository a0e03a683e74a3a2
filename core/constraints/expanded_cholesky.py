"""Block Cholesky factors and selected inversion of a matrix whose blocks are expansions.

Keys are of two kinds, negative or not. Blocks within a kind have even powers, and those between
them odd ones. So a row is held as two panels, and a product covers a whole panel at once.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from trueup.core.arrays import Indices
from trueup.core.constraints.expansions import (
    HIGHEST,
    Expansion,
    add_product,
    columns,
    product,
    transposed,
)
from trueup.core.constraints.threads import each
from trueup.core.constraints.triangles import independent_rows, solve_lower

Row = dict[int, Expansion]
Inverse = Callable[[int, int], Expansion]
"""Gives the inverse's block for two keys."""

Place = slice | Indices
_Term = tuple[bool, Place, Expansion]
"""A kind, some columns of its panel, and what they gain or lose."""
_BATCH = 8


class _Layout:
    """Where the later blocks that a key meets lie in its panels, in the order of elimination."""

    def __init__(self, later: Sequence[int], sizes: Mapping[int, int]) -> None:
        self.places: dict[int, slice] = {}
        self.widths = {False: 0, True: 0}
        self._starts: dict[int, dict[bool, int]] = {}
        for key in later:
            first = self.widths[key < 0]
            self.widths[key < 0] += sizes[key]
            self.places[key], self._starts[key] = slice(first, first + sizes[key]), {**self.widths}

    def beyond(self, key: int, theirs: "_Layout") -> Iterator[tuple[bool, slice, Place]]:
        """Yield each kind's columns after `key`, and the same ones in that key's own layout."""
        for kind, start in self._starts[key].items():
            ours = slice(start, self.widths[kind])
            if ours.stop - start == theirs.widths[kind] > 0:
                yield kind, ours, slice(None)
            elif ours.stop > start:
                keys = [k for k, at in self.places.items() if (k < 0) == kind and at.start >= start]
                yield kind, ours, np.r_[tuple(theirs.places[it] for it in keys)]


@dataclass(frozen=True)
class _Panels:
    """The blocks of one row that lie after its diagonal."""

    layout: _Layout
    kinds: dict[bool, Expansion]

    @classmethod
    def empty(cls, layout: _Layout) -> "_Panels":
        return cls(layout, {False: {}, True: {}})

    def block(self, key: int) -> Expansion:
        return columns(self.kinds[key < 0], self.layout.places[key])

    def after(self, left: Expansion) -> "_Panels":
        return _Panels(self.layout, {kind: product(left, it) for kind, it in self.kinds.items()})

    def add(self, terms: Iterable[_Term]) -> None:
        for kind, place, term in terms:
            panel = self.kinds[kind]
            for power, matrix in term.items():
                if power not in panel:
                    panel[power] = np.zeros((len(matrix), self.layout.widths[kind]))
                panel[power][:, place] += matrix

    def add_each(self, work: Callable[[int], list[_Term]], keys: Sequence[int]) -> None:
        """Add terms in their keys' order, whichever threads work them out."""
        for first in range(0, len(keys), _BATCH):
            for terms in each(work, keys[first : first + _BATCH]).values():
                self.add(terms)


@dataclass(frozen=True)
class _Step:
    """The inverse of a diagonal block's factor, and the factor's other blocks."""

    whitening: Expansion
    beside: _Panels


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
    """Factors of a symmetric matrix, whose blocks have the given `sizes`.

    Blocks are zero unless they are in one of the `cliques`. `assemble` gives those of one row that
    lie in the columns asked for. Rows that depend on earlier ones at the power 0 are left out, and
    are zero in the inverse.
    """

    def __init__(
        self,
        cliques: Iterable[Collection[int]],
        sizes: Mapping[int, int],
        assemble: Callable[[int, set[int]], Row],
    ) -> None:
        order = elimination_order(cliques)
        self._ranks = {key: rank for rank, key in enumerate(order)}
        self._steps: dict[int, _Step] = {}
        earlier: defaultdict[int, list[int]] = defaultdict(list)
        for key, later in order.items():
            layout = _Layout(sorted(later, key=self._ranks.__getitem__), sizes)
            given, row = assemble(key, later | {key}), _Panels.empty(layout)
            diagonal = {power: matrix.copy() for power, matrix in given.pop(key).items()}
            row.add((other < 0, layout.places[other], it) for other, it in given.items())
            row.add_each(partial(self._share, key, layout), earlier[key])
            for step in earlier.pop(key):
                own = self._steps[step].beside.block(key)
                add_product(diagonal, -1.0, transposed(own), own)
            whitening = _whitening(diagonal)
            self._steps[key] = _Step(whitening, row.after(whitening))
            for other in later:
                earlier[other].append(key)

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
            white = product(step.whitening, right.pop(key), highest)
            add_product(total, 1.0, transposed(white), white, highest)
            for other in step.beside.layout.places if white else ():
                if other not in right:
                    heapq.heappush(queue, (self._ranks[other], other))
                block = transposed(step.beside.block(other))
                add_product(right.setdefault(other, {}), -1.0, block, white, highest)
        return total

    def selected_inverse(self) -> Iterator[tuple[int, Inverse]]:
        """Yield each block with the inverse among it and those it meets (Takahashi's recurrence).

        The inverse's rows are dropped as soon as no further step needs them.
        """
        rows: dict[int, tuple[Expansion, _Panels]] = {}

        def inverse(key: int, other: int) -> Expansion:
            if self._ranks[other] < self._ranks[key]:
                return transposed(rows[other][1].block(key))
            return rows[key][0] if key == other else rows[key][1].block(other)

        waiting = Counter(key for it in self._steps.values() for key in it.beside.layout.places)
        for key, step in reversed(self._steps.items()):
            back, later = transposed(step.whitening), list(step.beside.layout.places)
            slopes = step.beside.after(_negated(back))
            diagonal, row = product(back, step.whitening), _Panels.empty(slopes.layout)
            row.add_each(partial(_through, slopes, rows), later)
            for kind, panel in row.kinds.items():
                add_product(diagonal, 1.0, panel, transposed(slopes.kinds[kind]))
            rows[key] = diagonal, row
            yield key, inverse
            waiting.subtract(later)
            for done in (key, *later):
                if not waiting[done]:
                    del rows[done]

    def _share(self, key: int, layout: _Layout, step: int) -> list[_Term]:
        """Return what an earlier step takes off a key's row."""
        beside = self._steps[step].beside
        left = _negated(transposed(beside.block(key)))
        return [
            (kind, ours, product(left, columns(beside.kinds[kind], theirs)))
            for kind, theirs, ours in beside.layout.beyond(key, layout)
        ]


def _through(
    slopes: _Panels, rows: Mapping[int, tuple[Expansion, _Panels]], key: int
) -> list[_Term]:
    """Multiply the slopes into one row of the inverse, and into the column that mirrors it."""
    own, (diagonal, row) = slopes.block(key), rows[key]
    mirrored, terms = product(own, diagonal), list[_Term]()
    for kind, ours, theirs in slopes.layout.beyond(key, row.layout):
        blocks = columns(row.kinds[kind], theirs)
        terms.append((kind, ours, product(own, blocks)))
        add_product(mirrored, 1.0, columns(slopes.kinds[kind], ours), transposed(blocks))
    return [*terms, (key < 0, slopes.layout.places[key], mirrored)]


def _negated(expansion: Expansion) -> Expansion:
    return {power: -matrix for power, matrix in expansion.items()}


def _whitening(diagonal: Expansion) -> Expansion:
    kept, factor = independent_rows(diagonal[0])
    inverse = solve_lower(factor, np.eye(len(diagonal[0]))[kept])
    whitening = {0: inverse}
    if HIGHEST in diagonal:
        relative = inverse @ diagonal[HIGHEST] @ inverse.T
        whitening[HIGHEST] = -(relative + relative.T) / 4 @ inverse
    return whitening
