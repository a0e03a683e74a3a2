"""Which cells of a nested or crossed classification add up to which."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product

# A path runs from the coarsest label of one dimension to the finest; the empty path is its margin.
Path = tuple[str, ...]
Cell = tuple[Path, ...]


@dataclass(frozen=True)
class Hierarchy:
    """Each total's breakdowns, by the dimension that they split, or by None for its finest cells.

    `finest` are the given cells with none below them. A `partial` cell holds an unknown share of
    one of those, so it is the sum of nothing here: 441 in all regions, if one region has only 44.
    """

    breakdowns: dict[Cell, dict[int | None, list[Cell]]]
    finest: set[Cell]
    partial: set[Cell]

    @classmethod
    def of(cls, given: Collection[Cell]) -> "Hierarchy":
        """Relate the given cells, and every cell above them."""
        totals = {above for cell in given for above in ancestry(cell) if above != cell}
        finest = set(given) - totals
        cells = sorted(totals | finest)
        # With margins alone, such as industries and regions but no industry in a region, each
        # dimension is a breakdown of the whole.
        margins_alone = all(sum(map(bool, cell)) <= 1 for cell in cells)
        partial = set() if margins_alone else _partial(cells, finest)
        splits: dict[Cell, dict[int | None, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in cells:
            for at, path in enumerate(cell):
                if path:
                    splits[(*cell[:at], path[:-1], *cell[at + 1 :])][at].append(cell)
        breakdowns = {}
        for total in sorted(totals - partial):
            whole = {at: parts for at, parts in splits[total].items() if partial.isdisjoint(parts)}
            breakdowns[total] = whole or {
                None: sorted(cell for cell in finest if total in ancestry(cell))
            }
        return cls(breakdowns, finest, partial)


def ancestry(cell: Cell) -> Iterator[Cell]:
    """Yield a cell and every cell that contains it."""
    return product(*([path[:depth] for depth in range(len(path) + 1)] for path in cell))


def _partial(cells: list[Cell], finest: set[Cell]) -> set[Cell]:
    """Find the cells that overlap one of the finest without containing it."""
    covering: dict[tuple[int, ...], set[Cell]] = defaultdict(set)
    for cell in finest:
        covering[tuple(map(len, cell))].update(ancestry(cell))
    return {
        cell
        for cell in cells
        for depths, above in covering.items()
        if (cut := tuple(path[:depth] for path, depth in zip(cell, depths, strict=True))) != cell
        and cut in above
    }
