"""Make a table's binding figures agree, where the user's own figures differ by rounding only.

The benchmarks are made to agree as under any method. The binding totals then yield to them, and the
series' own annual sums to both, in proportion to their sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.balancing.structure import structure_of
from trueup.core.balancing.table import BalancingTable, Sums
from trueup.core.classification.agreement import Agreement, Binding, agree
from trueup.core.classification.sources import RELATIVE_ROUNDING, Figures, rounding_step
from trueup.core.constraints.errors import ConflictError, UnbalancedError
from trueup.core.constraints.projection import Projection
from trueup.core.constraints.sparse import RIDGE, LeastChange, meet_equalities

LARGEST_ROUNDING = 0.005
"""The most that rounding explains, as a share of the terms' absolute sum: 1% of either side."""


def settled(table: BalancingTable, survey: Matrix, yielding: Mask) -> BalancingTable:
    """Return the table with binding figures that agree. Of its cells, only `yielding` ones move.

    A conflict is refused if it is beyond rounding both in the table and in the `survey` that the
    table was made from. One that the survey lacks comes of benchmarking each series alone.
    """
    surveyed = np.append(survey, table.sums.matrix(table.values.shape) @ survey.ravel())
    half_steps, figures = _half_steps(table, survey), table.figures.copy()

    def refuse(ties: _Ties, raw: Vector) -> None:
        in_table = _beyond(ties.rows, table.figures, half_steps)
        refused = in_table & _beyond(ties.rows, raw, half_steps)
        if refused.any():
            first = np.flatnonzero(refused)[ties.spans[refused, 1].argmin()]
            shown = raw if np.isfinite(ties.rows @ raw)[first] else table.figures
            raise ties.refusal(table, int(first), shown)

    pinned, tiers = _tiers(table, yielding)
    if table.sums.given.any():
        refuse(_ties(table, pinned), table.figures)
    places, agreement = _benchmarks(table, pinned)
    figures[places] = agreement.agreed
    for tier in filter(np.any, tiers):
        pinned = pinned | tier
        ties = _ties(table, pinned)
        refuse(ties, surveyed)
        count = ties.rows.shape[0]
        scales = np.where(tier, np.sqrt(np.abs(figures)), 0.0)
        try:
            figures = meet_equalities(
                LeastChange(figures, scales, ties.rows, np.zeros(count), np.ones(count, dtype=bool))
            )
        except ConflictError as conflict:
            worst = np.abs(ties.rows @ figures)[conflict.rows].argmax()
            raise ties.refusal(table, int(conflict.rows[worst]), figures) from None
    return table.with_figures(figures)


def settling(table: BalancingTable, uncertain: Mask) -> Callable[[Matrix], Matrix]:
    """Return the same steps for columns of errors in the figures, of which some are `uncertain`."""
    totals = np.broadcast_to(table.classification.is_total[:, None], table.values.shape)
    readiness = np.append(np.ones(totals.size), np.where(totals[table.sums.series, 0], 1e3, 1.0))
    pinned, tiers = _tiers(table, totals)
    places, agreement = _benchmarks(table, pinned)
    steps = []
    for tier in tiers:
        pinned = pinned | tier
        scales = np.sqrt(np.abs(table.figures)) * readiness * (tier & uncertain)
        if scales.any() and (rows := _ties(table, pinned).rows).nnz:
            steps.append((rows, scales, Projection(csr_array(rows @ diags_array(scales)), RIDGE)))

    def settle(errors: Matrix) -> Matrix:
        errors = errors.copy()
        errors[places] = agreement.carried(errors[places])
        for rows, scales, projection in steps:
            errors -= scales[:, None] * projection.step(rows @ errors)
        return errors

    return settle


def _tiers(table: BalancingTable, yielding: Mask) -> tuple[Mask, tuple[Mask, Mask]]:
    """Return the fixed cells with the benchmarks, and then the totals and the series' own sums."""
    sums, cells = table.sums, table.values.size
    present = np.append(np.isfinite(table.values), np.ones(len(sums.values), dtype=bool))
    binding = present & ((table.alterabilities == 0) | (table.figures == 0))
    totals = binding & np.append(yielding, np.zeros(len(sums.values), dtype=bool))
    own_sums = binding & np.append(np.zeros(cells, dtype=bool), ~sums.given)
    return binding & ~totals & ~own_sums, (totals, own_sums)


def _benchmarks(table: BalancingTable, pinned: Mask) -> tuple[Indices, Agreement]:
    """Return the places among the figures of the benchmarks that can move, and their agreement."""
    sums, shape, cells = table.sums, table.values.shape, table.values.size
    free = np.flatnonzero(pinned[cells:] & ~_fixed_sums(sums, pinned[:cells], shape)[1])
    periods, moving = np.arange(shape[1]), ~pinned[:cells].reshape(shape)

    def fixed_sums(series: int, summing: Matrix) -> Vector:
        totals = summing @ np.nan_to_num(table.values[series])
        return np.where(summing @ moving[series] == 0, totals, np.nan)

    benchmarks = Binding(
        sums.series[free],
        [1.0 * ((sums.first[at] <= periods) & (periods <= sums.last[at])) for at in free],
        sums.values[free],
        np.broadcast_to(sums.variances, len(sums.values))[free],
    )
    return cells + free, agree(table.classification, benchmarks, fixed_sums)


def _half_steps(table: BalancingTable, survey: Matrix) -> Vector:
    """Return the most that rounding can have changed each figure."""
    sums, steps = table.sums, Figures.of(survey, survey).steps
    benchmarks = np.nan_to_num(rounding_step(sums.values[sums.given])) * sums.given
    of_sums = np.maximum(steps[sums.series] * (sums.last - sums.first + 1), benchmarks)
    return np.append(steps.repeat(survey.shape[1]), of_sums) / 2


def _beyond(rows: csr_array, figures: Vector, half_steps: Vector) -> Mask:
    """Mark the rows that rounding cannot be shown to explain."""
    sizes = abs(rows) @ np.abs(figures)
    allowed = np.minimum(
        abs(rows) @ half_steps + RELATIVE_ROUNDING * sizes, LARGEST_ROUNDING * sizes
    )
    return np.asarray(~(np.abs(rows @ figures) <= allowed))


@dataclass(frozen=True)
class _Ties:
    """Sums of figures that must be zero, with each one's first and last period and breakdowns."""

    rows: csr_array
    spans: Indices
    origins: list[list[int]]

    def refusal(self, table: BalancingTable, row: int, figures: Vector) -> UnbalancedError:
        terms, cells = self.rows[[row]], table.values.size
        owners = np.append(np.arange(cells) // table.values.shape[1], table.sums.series)
        amounts, places = terms.data * figures[terms.indices], terms.indices
        sides = [
            (np.unique(owners[places[side]]).tolist(), float(sign * amounts[side].sum()))
            for sign, side in ((1, terms.data > 0), (-1, terms.data < 0))
        ]
        sums, gap = np.sort(places[places >= cells] - cells).tolist(), float(abs(amounts.sum()))
        periods = self.spans[row].tolist()
        return UnbalancedError(sorted(self.origins[row]), sums, [], periods, gap, sides)


def _ties(table: BalancingTable, pinned: Mask) -> _Ties:
    """Find what ties the `pinned` figures to one another, in each period and over each span."""
    shape, cells, sums = table.values.shape, table.values.size, table.sums
    figures = eye_array(len(pinned), format="csr")
    by_period = structure_of(table.classification, pinned[:cells].reshape(shape), complete=False)
    rows, ends = [by_period.rows @ figures[:cells]], [np.c_[by_period.columns, by_period.columns]]
    origins = list(by_period.origins)
    kept = np.flatnonzero(pinned[cells:])
    if len(kept):
        kept_spans = np.c_[sums.first, sums.last][kept]
        spans, numbers = np.unique(kept_spans, axis=0, return_inverse=True)
        first, last = np.tile(spans, (shape[0], 1)).T
        every = replace(sums, series=np.arange(shape[0]).repeat(len(spans)), first=first, last=last)
        measures, fixed = _fixed_sums(every, pinned[:cells], shape)
        measures = csr_array(hstack([measures, csr_array((len(fixed), len(sums.values)))]))
        places = sums.series[kept] * len(spans) + numbers.ravel()
        # A sum whose cells are all pinned is tied to them. Any other stands in for its cells.
        tied = fixed[places]
        rows.append(measures[places[tied]] - figures[cells + kept[tied]])
        ends.append(kept_spans[tied])
        origins += [[]] * int(tied.sum())
        free, once = np.unique(places[~tied], return_index=True)
        entries = np.ones(len(free)), (free, cells + kept[~tied][once])
        measures = measures + csr_array(entries, measures.shape)
        fixed[free] = True
        throughout = table.classification.over([slice(a, b + 1) for a, b in spans])
        by_span = structure_of(throughout, fixed.reshape(shape[0], -1), complete=False)
        rows.append(by_span.rows @ measures)
        ends.append(spans[by_span.columns])
        origins += by_span.origins
    return _Ties(csr_array(vstack(rows)), np.vstack(ends), [list(keys) for keys in origins])


def _fixed_sums(sums: Sums, pinned: Mask, shape: tuple[int, ...]) -> tuple[csr_array, Mask]:
    """Return the rows that take the sums whose cells are all pinned, and which those are."""
    summing = sums.matrix(shape)
    fixed = np.asarray(summing @ (~pinned).astype(float) == 0)
    return csr_array(diags_array(fixed.astype(float)) @ summing), fixed
