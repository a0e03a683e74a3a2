"""A table to balance, and the rows that its figures must meet."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.sparse import csr_array, eye_array, hstack, kron, vstack

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.balancing.structure import Structure, structure_of
from trueup.core.classification.structure import Classification
from trueup.core.constraints.errors import ConflictError, UnbalancedError
from trueup.core.constraints.sparse import LeastChange


@dataclass(frozen=True)
class Sums:
    """Sums of `series` from `first` to `last`: benchmarks if `given`, or else the series' own."""

    series: Indices
    first: Indices
    last: Indices
    values: Vector
    alterability: Vector
    given: Mask
    variances: Vector | float = 0.0

    def matrix(self, shape: tuple[int, ...]) -> csr_array:
        """Return the matrix that takes the sums from the cells."""
        lengths = self.last - self.first + 1
        starts = np.append(0, lengths.cumsum())
        shifts = self.series * shape[1] + self.first - starts[:-1]
        cells = np.arange(starts[-1]) + shifts.repeat(lengths)
        return csr_array((np.ones(len(cells)), cells, starts), (len(lengths), shape[0] * shape[1]))


@dataclass(frozen=True)
class Limits:
    """Each row of `terms`, times a period's cells, is at most its ceiling.

    A limit applies in the periods in which all of its terms are known and `shown`.
    """

    terms: csr_array
    ceilings: Vector
    shown: Mask

    def applying(self, known: Mask) -> Mask:
        """Say, by limit and period, where it applies."""
        return np.asarray(abs(self.terms) @ (~(known & self.shown)).astype(float) == 0)


@dataclass(frozen=True)
class BalancingTable:
    """Cells by series and period: NaN where unknown, and fixed where their alterability is 0.

    Its figures are its cells, by series and then period, followed by its sums.
    """

    classification: Classification
    values: Matrix
    alterability: Matrix
    sums: Sums
    limits: Limits

    @cached_property
    def structure(self) -> Structure:
        """The classification's rows and formulas."""
        return structure_of(self.classification, np.isfinite(self.values), complete=True)

    @cached_property
    def figures(self) -> Vector:
        """The cells, with zero for the unknown, and then the sums."""
        return np.append(np.nan_to_num(self.values), self.sums.values)

    @cached_property
    def alterabilities(self) -> Vector:
        """Each figure's alterability."""
        cells = np.where(np.isnan(self.values), 0.0, self.alterability)
        return np.append(cells, self.sums.alterability)

    @cached_property
    def _applying(self) -> Indices:
        return np.flatnonzero(self.limits.applying(self.structure.known))

    def with_figures(self, figures: Vector) -> "BalancingTable":
        """Replace the cells that are present, and the sums."""
        cells = figures[: self.values.size].reshape(self.values.shape)
        sums = replace(self.sums, values=figures[self.values.size :])
        return replace(self, values=np.where(np.isnan(self.values), np.nan, cells), sums=sums)

    def problem(self, scales: Vector, penalty: csr_array | None = None) -> LeastChange:
        """Stack the rows: the classification's, the sums' and then the limits'."""
        length, count, structure = self.values.shape[1], len(self.sums.values), self.structure
        limits = csr_array(kron(self.limits.terms, eye_array(length), format="csr"))
        summing = self.sums.matrix(self.values.shape)
        cells = vstack([structure.rows, summing, limits[self._applying] @ structure.completion])
        sum_columns = (
            -eye_array(cells.shape[0], count, k=-len(structure.columns)) if count else None
        )
        rows = csr_array(cells if sum_columns is None else hstack([cells, sum_columns]))
        rows.eliminate_zeros()
        equalities = len(structure.columns) + count
        targets = np.append(np.zeros(equalities), self.limits.ceilings[self._applying // length])
        equal = np.arange(len(targets)) < equalities
        return LeastChange(self.figures, scales, rows, targets, equal, penalty)

    def cells(self, figures: Vector) -> Matrix:
        """Return every cell that the figures determine, exactly on any bound that it rests on."""
        cells = self.structure.completion @ figures[: self.values.size]
        values = np.where(self.structure.known, cells.reshape(self.values.shape), np.nan)
        terms, applying = self.limits.terms, self.limits.applying(self.structure.known)
        for limit in np.flatnonzero(np.diff(terms.indptr) == 1).tolist():
            series, weight = terms.indices[terms.indptr[limit]], terms.data[terms.indptr[limit]]
            ceiling = self.limits.ceilings[limit]
            near = 1e-14 * np.abs(weight * np.nan_to_num(self.values[series]))
            resting = applying[limit] & (weight * values[series] >= ceiling - near)
            values[series, resting] = ceiling / weight + 0.0  # Adding zero turns -0.0 into 0.0.
        return values

    def infeasible(self, conflict: ConflictError) -> UnbalancedError:
        """Say what the rows of a conflict in `problem` stand for."""
        structure, rows, length = self.structure, conflict.rows, self.values.shape[1]
        first_sum = len(structure.columns)
        first_limit = first_sum + len(self.sums.values)
        breakdown_rows = rows[rows < first_sum]
        sums = rows[(rows >= first_sum) & (rows < first_limit)] - first_sum
        limits, limited = np.divmod(self._applying[rows[rows >= first_limit] - first_limit], length)
        periods = [
            structure.columns[breakdown_rows],
            self.sums.first[sums],
            self.sums.last[sums],
            limited,
        ]
        return UnbalancedError(
            breakdowns=sorted(
                {key for row in breakdown_rows.tolist() for key in structure.origins[row]}
            ),
            sums=sums.tolist(),
            limits=np.unique(limits).tolist(),
            periods=np.unique(np.concatenate(periods)).tolist(),
            gap=conflict.gap,
        )
