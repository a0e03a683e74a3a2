"""A table's constraints over all its periods, ready to be met under any weighting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.reduction import Cells, Combination, Reduction, reduce
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification, connected
from trueup.core.constraints.projection import Projection
from trueup.core.post_adjustment.least_change import smoothest
from trueup.core.post_adjustment.weightings import WEIGHTINGS, Traits, cell_sizes

_RIDGE = 1e-13
_MET = 1e-10
"""A constraint is met if its gap is this share of its terms' absolute sum."""

Span = tuple[int, int, int]
"""A series, its first column and the column after its last."""


@dataclass(frozen=True)
class Restored:
    """The new values, the top totals' cells that were `released`, and the cells left `stuck`.

    A stuck cell is tied to a sum that could not be met. `scales` are the sizes by which the cells
    shared the gaps, before any came to rest on zero.
    """

    values: Matrix
    released: Mask
    stuck: Mask
    scales: Matrix


@dataclass(frozen=True)
class AdditivitySystem:
    """The constraints `matrix @ values.ravel() = targets`, on the cells that are not derived.

    The last of them are the sums over the `kept` spans. `tops` marks the top totals.
    """

    values: Matrix
    sizes: Matrix
    tops: Mask
    groups: Indices
    reduction: Reduction
    matrix: csr_array
    targets: Vector
    kept: Sequence[Span]

    @classmethod
    def of(
        cls,
        classification: Classification,
        values: Matrix,
        blank: Mask,
        indirect: Mask,
        kept: Sequence[Span] = (),
    ) -> "AdditivitySystem":
        """State that a table adds up in every direction and keeps its sums over some spans.

        Blank cells absorb a gap before any other, and missing ones are filled where the rest fix
        them. An `indirect` cell of a total is summed from its parts wherever they are all known.
        """
        sums = np.array([values[series, first:stop].sum() for series, first, stop in kept])
        indirect = indirect & classification.is_total[:, None]
        summed = np.zeros_like(indirect)
        if indirect.any():
            known = classification.upwards(np.isfinite(values), every_part=True)
            summed = indirect & classification.complete(known)
        values = np.where(summed, np.nan, values)
        figures = Figures(values, np.full(values.shape, np.nan), np.zeros(len(values)))
        present, sizes = np.isfinite(values), cell_sizes(values, blank)
        breakdowns, length = len(classification.rows), values.shape[1]
        # No total is evidence or is derived by choice, and none is to be judged again.
        cells = Cells(
            figures,
            present,
            present & blank,
            sizes**2,
            evidence=np.zeros((breakdowns, length), dtype=bool),
            derives=np.zeros(breakdowns, dtype=bool),
            settled=np.ones(breakdowns, dtype=bool),
        )
        reduction = reduce(classification, cells)
        tops = top_totals(classification, figures) & ~indirect.any(axis=1)
        additive = _by_period(
            [constraint.combination for constraint in reduction.constraints], values.shape
        )
        terms_per_row = np.diff(additive.indptr)
        additive = additive[np.flatnonzero(terms_per_row)]
        return cls(
            values=values,
            sizes=np.where(reduction.derived, 0.0, sizes),
            tops=tops,
            groups=connected([list(row) for row in classification.rows], classification.size),
            reduction=reduction,
            matrix=csr_array(vstack([additive, _over_spans(reduction, kept, values.shape)])),
            targets=np.concatenate([np.zeros(additive.shape[0]), sums]),
            kept=kept,
        )

    def restore(
        self,
        weighting: str,
        volatility: Vector,
        *,
        movement: float = 0.0,
        alpha: float = 0.0,
        signs: bool = False,
        looseness: Vector | float = 1.0,
        factor_errors: Matrix | float = np.nan,
    ) -> Restored:
        """Meet the constraints by the least change (3.1), with λ as `movement`.

        With v from the `weighting`, and u = (new - old) / √v, it minimises

            Σ (1 - λ) u[t]² + λ (u[t] - u[t-1])²

        over all series and periods. `looseness` multiplies each series' √v. With `signs`, a series
        that was never negative rests on zero, where it can, and does not go below.
        """
        errors = np.broadcast_to(factor_errors, self.values.shape)
        fixed_tops = self.fixed_tops(weighting, errors)

        def scales(fixed: Mask) -> Matrix:
            sizes = np.where(fixed, 0.0, self.sizes)
            traits = Traits(sizes, volatility, self.groups, errors, self.tops)
            weights = np.sqrt(WEIGHTINGS[weighting](traits, alpha))
            return np.asarray(weights * np.reshape(looseness, (-1, 1)))

        def meet(fixed: Mask, zeros: Mask | bool = False) -> tuple[Matrix, Mask]:
            start = replace(self, values=np.where(zeros, 0.0, self.values))
            return start._meet(scales(fixed | zeros), movement)

        fixed = np.broadcast_to(fixed_tops[:, None], self.values.shape)
        values, stuck = meet(fixed)
        if (fixed & stuck).any():  # A top total gives way where nothing else can.
            fixed = fixed & ~stuck
            values, stuck = meet(fixed)
        bounded = signs & ~(self.values < 0).any(axis=1, keepdims=True) & (self.sizes > 0)
        zeros = np.zeros(values.shape, dtype=bool)
        while not stuck.any() and (negative := bounded & (values < 0)).any():
            zeros |= negative
            resting, unmet = meet(fixed, zeros)
            if unmet.any():
                break
            values = resting
        released = fixed_tops[:, None] & (np.abs(values - self.values) > _MET * np.abs(self.values))
        return Restored(self.reduction.complete(values), released, stuck, scales(fixed))

    def fixed_tops(self, weighting: str, factor_errors: Matrix) -> Mask:
        """Mark the top totals that keep their figures: all but those weighed by their precision."""
        weighed = np.isfinite(factor_errors).any(axis=1) & (weighting == "precision")
        return np.asarray(self.tops & ~weighed)

    def derivative(self, scales: Matrix, movement: float) -> Callable[[Matrix], Matrix]:
        """Return the same step for errors, which are by series, period and replicate."""
        shape, free = self.values.shape, np.flatnonzero(scales)
        moving = csr_array(self.matrix[:, free] @ diags_array(scales.ravel()[free]))
        projection = Projection(moving, _RIDGE) if moving.nnz else None
        formulas = _by_period([*self.reduction.formulas.values()], shape)
        derived = np.array([*self.reduction.formulas], dtype=np.int64)

        def step(errors: Matrix) -> Matrix:
            cells = errors.reshape(self.values.size, -1)
            if projection:
                gaps = -(self.matrix @ cells)
                for row, (series, first, stop) in enumerate(self.kept, -len(self.kept)):
                    gaps[row] += errors[series, first:stop].sum(axis=0)
                changes = projection.step(gaps)
                if movement and len(free) > 1:
                    changes = smoothest(projection, changes, _following(free, shape[1]), movement)
                cells[free] += scales.ravel()[free, None] * changes
            summed = (formulas @ cells).reshape(len(derived), *errors.shape[1:])
            errors = cells.reshape(errors.shape)
            errors[derived] = np.where(
                self.reduction.derived[derived, :, None], summed, errors[derived]
            )
            return errors

        return step

    def _meet(self, scales: Matrix, movement: float) -> tuple[Matrix, Mask]:
        """Return the new values, and the cells connected to a constraint that is still unmet."""
        old, free = np.nan_to_num(self.values).ravel(), np.flatnonzero(scales)
        new, scale = old.copy(), scales.ravel()[free]
        gaps, absolute_sums = self.targets - self.matrix @ old, abs(self.matrix) @ np.abs(old)
        if len(free) and (np.abs(gaps) > 1e-14 * absolute_sums).any():
            projection = Projection(csr_array(self.matrix[:, free] @ diags_array(scale)), _RIDGE)
            changes = projection.shortest(gaps)
            new[free] += scale * changes
            if movement and len(free) > 1 and not self._unmet(new, absolute_sums).any():
                follows = _following(free, scales.shape[1])
                new[free] = old[free] + scale * smoothest(projection, changes, follows, movement)
                new[free] += scale * projection.shortest(self.targets - self.matrix @ new)
        stuck = np.zeros(len(old), dtype=bool)
        if (unmet := self._unmet(new, absolute_sums)).any():
            blocks: list[list[csr_array | None]] = [
                [None, self.matrix],
                [csr_array(self.matrix.T), None],
            ]
            links = block_array(blocks)
            labels = connected_components(links, directed=False)[1]
            stuck = np.isin(labels[len(unmet) :], labels[: len(unmet)][unmet])
        values = np.where(np.isnan(self.values), np.nan, new.reshape(scales.shape))
        return values, stuck.reshape(scales.shape)

    def _unmet(self, values: Vector, absolute_sums: Vector) -> Mask:
        limit = _MET * np.maximum(absolute_sums, abs(self.matrix) @ np.abs(values))
        return np.asarray(~(np.abs(self.targets - self.matrix @ values) <= limit))


def _following(cells: Indices, length: int) -> Mask:
    """Mark the cells of a flattened table that come a period after the one listed before."""
    return np.asarray((np.diff(cells, prepend=-2) == 1) & (cells % length > 0))


def _by_period(combinations: Sequence[Combination], shape: tuple[int, ...]) -> csr_array:
    """Give each combination a row in each period, over the cells of a flattened table."""
    size, length = shape
    rows, columns, weights = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for number, combination in enumerate(combinations):
        terms, periods = np.nonzero(combination.weights)
        rows.append(number * length + periods)
        columns.append(combination.terms[terms] * length + periods)
        weights.append(combination.weights[terms, periods])
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return coo_array(entries, shape=(len(combinations) * length, size * length)).tocsr()


def _over_spans(reduction: Reduction, spans: Sequence[Span], shape: tuple[int, ...]) -> csr_array:
    """Give each span a row, in which a derived cell stands for its formula."""
    size, length = shape
    if not spans:
        return csr_array((0, size * length))
    formulas = [
        reduction.formulas.get(series) or Combination(np.array([series]), np.ones((1, length)))
        for series in range(size)
    ]
    cells = [series * length + np.arange(first, stop) for series, first, stop in spans]
    starts = np.cumsum([0, *map(len, cells)])
    sums = csr_array(
        (np.ones(starts[-1]), np.concatenate(cells), starts), shape=(len(spans), size * length)
    )
    return csr_array(sums @ _by_period(formulas, shape))


def top_totals(classification: Classification, figures: Figures) -> Mask:
    """Mark, in each connected set of supplied totals, the largest that is not part of another.

    A difference such as "all but motor vehicles" does not stand above the total it is taken from.
    """
    supplied = np.asarray(np.isfinite(figures.values).any(axis=1))
    within, below = supplied.copy(), np.zeros_like(supplied)
    groups: dict[int, list[int]] = {}
    while keys := set(np.flatnonzero(within[classification.totals]).tolist()) - groups.keys():
        for key in keys:
            row, parts = classification.rows[key], classification.parts[key]
            groups[key], within[parts] = list(row), True
            difference = len(parts) > 1 and sum(row[part] < 0 for part in parts) == 1
            below[parts] |= not difference
    labels = connected(groups.values(), classification.size)
    candidates = np.flatnonzero(supplied & classification.is_total)
    ranked = candidates[np.lexsort((-figures.sizes()[candidates], below[candidates]))]
    tops = ranked[np.unique(labels[ranked], return_index=True)[1]]
    return np.isin(np.arange(classification.size), tops)
