"""Controlled rounding (Cox and Ernst 1982): round each figure up or down so that sums still hold.

Figures are in units of the rounding step. A hierarchy with annual sums, or a two-way table in one
period, is a network, so its linear programme has a whole solution. Other structures may have none.
Their constraints are elastic, and the limits on the search count nodes, not seconds, so that a
result does not depend on the machine.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array, hstack

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.structure import connected

ADDITIVITY, BENCHMARK = 1e6, 1e3
"""The costs of missing a sum by one step. Rounding a figure the far way costs under 1."""
_NODES = 200
_SEARCHED = 600
"""Linked periods with at most this many figures are searched together if a sum is missed."""


@dataclass(frozen=True)
class WholeSums:
    """Wanted: `matrix @ figures = targets`, in whole numbers, at `costs` for each step missed."""

    matrix: csr_array
    targets: Vector
    costs: Vector

    def given(self, figures: Vector, free: Mask) -> "WholeSums":
        """Restate the sums that hold a free figure, with the others fixed."""
        matrix = self.matrix[:, np.flatnonzero(free)]
        rows = np.flatnonzero(np.diff(matrix.indptr))
        targets = self.targets - self.matrix @ np.where(free, 0.0, figures)
        return WholeSums(matrix[rows], targets[rows], self.costs[rows])

    def only(self, wanted: Mask) -> "WholeSums":
        """Keep some of the sums."""
        rows = np.flatnonzero(wanted)
        return WholeSums(self.matrix[rows], self.targets[rows], self.costs[rows])

    def missed(self, figures: Vector) -> float:
        """Return the cost of the sums that these figures miss."""
        return float(self.costs @ np.abs(self.matrix @ figures - self.targets))


def is_whole(figures: Vector, tolerance: float = 1e-12) -> Mask:
    """Mark the figures that are whole but for the arithmetic's error."""
    return np.asarray(np.abs(figures - np.rint(figures)) <= 1e-7 + tolerance * np.abs(figures))


def round_together(figures: Vector, periods: Indices, sums: WholeSums) -> Vector:
    """Round to neighbouring whole numbers by the least absolute change that keeps the sums."""
    free = ~is_whole(figures)
    rounded = np.where(free, np.floor(figures), np.rint(figures))
    if free.any():
        rest = WholeSums(sums.matrix, sums.targets - sums.matrix @ rounded, sums.costs)
        fractions = np.round((figures - rounded)[free], 6)
        rounded[free] += _ups(fractions, periods[free], rest.given(np.zeros(len(free)), free))
    return rounded


def _ups(fractions: Vector, periods: Indices, sums: WholeSums) -> Vector:
    """Say which figures go up: by the linear programme, made whole one period at a time."""
    if not len(sums.targets):
        return _nearest(fractions)
    ups = _cheapest(fractions, sums, whole=False)
    if is_whole(ups).all():
        return np.rint(ups)
    while (split := ~is_whole(ups)).any():
        period = periods[split].min()
        now, later = periods == period, periods > period
        # Stay near the linear programme's answer, and let the fractions break its ties.
        guide = 0.99 * ups[now] + 0.01 * fractions[now]
        additive = sums.only(sums.costs == ADDITIVITY).given(np.rint(ups), now)
        ups[now] = _cheapest(guide, additive, whole=True)
        if later.any():
            ups[later] = _cheapest(fractions[later], sums.given(np.rint(ups), later), whole=False)
    ups = np.rint(ups)
    if sums.missed(ups) and len(ups) <= _SEARCHED and np.ptp(periods):
        return min(ups, _cheapest(fractions, sums, whole=True), key=sums.missed)
    return ups


def _cheapest(fractions: Vector, sums: WholeSums, *, whole: bool) -> Vector:
    """Minimise Σ (1 - 2 fraction) up + Σ cost (short + over), with each `up` from 0 to 1.

    Rounding down moves a figure by its fraction, and rounding up by one less that, so going up
    costs 1 - 2 fraction more. `short` and `over` are the steps by which each sum is missed.
    """
    count, slacks = len(fractions), 2 * len(sums.targets)
    if not slacks:
        return _nearest(fractions)
    identity = eye_array(len(sums.targets))
    with_slacks = csr_array(hstack([sums.matrix, identity, -identity]))
    solution = milp(
        np.concatenate([1 - 2 * fractions, sums.costs, sums.costs]),
        integrality=np.repeat([int(whole), 0], [count, slacks]),
        bounds=Bounds(0, np.repeat([1, np.inf], [count, slacks])),
        constraints=LinearConstraint(with_slacks, sums.targets, sums.targets),
        options={"node_limit": _NODES, "presolve": whole},
    )
    if solution.x is None:  # The search ended empty-handed. The caller reports the sums missed.
        return _nearest(fractions)
    ups = solution.x[:count]
    return np.asarray(np.rint(ups) if whole else ups)


def _nearest(fractions: Vector) -> Vector:
    """Round up from a half."""
    return np.floor(fractions + 0.5)


@dataclass(frozen=True)
class TableSum:
    """Wanted in steps: the weighted sum of `rows` in the columns from `first` to before `stop`."""

    kind: str
    by: str
    rows: Indices
    weights: Vector
    first: int
    stop: int
    target: float = 0.0

    def of(self, figures: Matrix) -> float:
        """Return the sum in a table."""
        return float(self.weights @ figures[self.rows, self.first : self.stop].sum(axis=1))


def round_table(
    steps: Matrix,
    sums: Sequence[TableSum],
    map_blocks: Callable[[Callable[[int], Matrix], list[int]], list[Matrix]],
) -> Matrix:
    """Round each set of periods that a sum links. Order by size breaks ties, not order by name."""
    size, length = steps.shape
    order = np.lexsort(np.nan_to_num(steps).round(6).T)
    ranks = np.argsort(order)
    labels = connected({tuple(range(linked.first, linked.stop)) for linked in sums}, length)
    blocks: dict[int, list[TableSum]] = {label: [] for label in labels.tolist()}
    for table_sum in sorted(
        sums, key=lambda entry: (entry.first, entry.stop, sorted(ranks[entry.rows].tolist()))
    ):
        blocks[labels[table_sum.first]].append(table_sum)

    def block(label: int) -> Matrix:
        columns, block_sums = np.flatnonzero(labels == label), blocks[label]
        cells = [
            (np.arange(term.first, term.stop)[:, None] - columns[0]) * size + ranks[term.rows]
            for term in block_sums
        ]
        weights = [np.tile(term.weights, term.stop - term.first) for term in block_sums]
        places = np.concatenate([np.zeros(0, np.int64), *(numbers.ravel() for numbers in cells)])
        matrix = csr_array(
            (np.concatenate([np.zeros(0), *weights]), places, np.cumsum([0, *map(len, weights)])),
            shape=(len(block_sums), size * len(columns)),
        )
        costs = np.array([ADDITIVITY if term.kind == "parts" else BENCHMARK for term in block_sums])
        wanted = WholeSums(matrix, np.array([term.target for term in block_sums]), costs)
        figures = np.nan_to_num(steps[np.ix_(order, columns)]).T.ravel()
        return round_together(figures, columns.repeat(size), wanted).reshape(-1, size).T[ranks]

    rounded = np.hstack(map_blocks(block, list(blocks)))
    return np.where(np.isnan(steps), np.nan, rounded)
