"""Make binding benchmarks agree with one another across a classification, for every method.

Series cannot both add up and meet benchmarks that do not. Each span of periods is treated like a
period of its own. Only the series that have a benchmark for it are present, and those, such as a
census, whose sum over it cannot move.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.reduction import Cells, Combination, Constraint, Reduction, reduce
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification, Terms, as_matrix, connected


class Binding(NamedTuple):
    """Binding benchmarks. Each is its owner's figures times a row that is constant or zero."""

    owners: Indices
    rows: Sequence[Vector]
    targets: Vector
    variances: Vector


@dataclass(frozen=True)
class Agreement:
    """Every binding benchmark of every series, in one list.

    Benchmarks over the same periods have the same number in `spans`, and `binding` says which of
    those each series has. `disputed` ones were changed because of a gap that rounding does not
    explain. A benchmark is its owner's sum times a weight. `reduction` has the constraints between
    those sums, and `se` their errors, by series and span.
    """

    spans: Indices
    binding: Mask
    agreed: Vector
    disputed: Mask
    owners: Indices
    weights: Vector
    se: Matrix
    reduction: Reduction | None

    def carried(self, errors: Matrix) -> Matrix:
        """Return replicates of the agreed benchmarks' errors, from those of the given ones.

        A constraint that held in the benchmarks' own source says nothing of their errors.
        """
        if self.reduction is None:
            return errors
        evidence = [it for it in self.reduction.constraints if it.informative]
        agreed = errors.copy()
        for span, se in enumerate(self.se.T):
            listed = np.flatnonzero(self.spans == span)
            if not errors[listed].any():
                continue
            sums = np.zeros((len(se), errors.shape[1]))
            sums[self.owners[listed]] = errors[listed] / self.weights[listed, None]
            for gaps, shares, inverse in _sharings(evidence, span, se**2):
                sums -= shares @ (inverse @ (gaps @ sums))
            formulas = _formulas(self.reduction, span)[self.owners[listed]]
            agreed[listed] = formulas @ sums * self.weights[listed, None]
        return agreed


def agree(
    classification: Classification,
    benchmarks: Binding,
    fixed_sums: Callable[[int, Matrix], Vector | float],
) -> Agreement:
    """Share gaps among exact benchmarks by size, then among the others by their variances.

    Given rows that sum periods, `fixed_sums` returns a series' sums, or NaN where they can move.
    """
    owners, rows, targets, variances = benchmarks
    if not len(owners):
        binding, none = np.zeros((classification.size, 0), bool), np.zeros(0)
        return Agreement(owners, binding, none, none > 0, owners, none, none, None)
    numbers: dict[bytes, int] = {}
    spans = np.array([numbers.setdefault((row != 0).tobytes(), len(numbers)) for row in rows])
    weights = np.array([row.max() for row in rows])  # An average is compared as a sum.

    sums, se = np.full((2, classification.size, len(numbers)), np.nan)
    sums[owners, spans], se[owners, spans] = targets / weights, np.sqrt(variances) / weights
    steps, binding = Figures.of(sums, se).steps, np.isfinite(sums)
    summing = np.array([np.frombuffer(periods, dtype=bool) for periods in numbers], dtype=float)
    classification = classification.over(list(summing > 0))
    for series in np.flatnonzero(~binding.all(axis=1)).tolist():
        sums[series] = np.where(binding[series], sums[series], fixed_sums(series, summing))
    fixed = np.isfinite(sums) & ~binding
    se[fixed] = 0.0
    exact = Figures(np.where(se == 0, sums, np.nan), se, steps)
    settled, disputed, _ = _share(classification, exact, np.abs(sums) * binding, fixed)
    figures = Figures(np.where(se == 0, settled, sums), se, steps)
    agreed, also_disputed, reduction = _share(classification, figures, se**2, fixed)

    values = agreed[owners, spans] * weights
    same = np.isclose(values, targets, rtol=1e-13, atol=0.0)
    disputed = (disputed | also_disputed)[owners, spans] & ~same
    values = np.where(same, targets, values)
    return Agreement(
        spans, binding, values, disputed, owners, weights, np.nan_to_num(se), reduction
    )


def _share(
    classification: Classification, figures: Figures, variances: Matrix, fixed: Mask
) -> tuple[Matrix, Mask, Reduction]:
    """Return figures that agree, those in real disputes, and the constraints between them."""
    present = np.isfinite(figures.values)
    evidence = figures.other_source(
        classification.matrix, classification.totals, classification.active
    )
    evidence |= fixed[classification.totals]
    every = np.ones(len(evidence), dtype=bool)
    cells = Cells(
        figures, present, np.zeros_like(present), np.zeros(present.shape), evidence, every, ~every
    )
    reduction = reduce(classification, cells)
    values, disputed = np.nan_to_num(figures.values), np.zeros_like(present)
    for span, weights in enumerate(np.nan_to_num(variances).T):
        rounded = figures.during(np.array([span]))
        for gaps, shares, inverse in _sharings(reduction.constraints, span, weights):
            for _ in range(2):  # The second pass removes the first one's rounding error.
                values[:, span] -= shares @ (inverse @ (gaps @ values[:, span]))
            if rounded.disagree(gaps).any():
                disputed[:, span] |= abs(shares).sum(axis=1) > 0
    return reduction.complete(values), reduction.depends_on(disputed), reduction


def _sharings(
    constraints: Sequence[Constraint], span: int, variances: Vector
) -> Iterator[tuple[csr_array, csr_array, Matrix]]:
    """Yield, for each connected set of constraints, A, V A' and the inverse of A V A'."""
    active = (_terms(constraint.combination, span) for constraint in constraints)
    rows = as_matrix([terms for terms in active if terms], len(variances))
    if rows.nnz:
        weighted = csr_array(rows @ diags_array(variances))
        for members, inverse in _inverses(csr_array(rows @ weighted.T)):
            yield rows[members], csr_array(weighted[members].T), inverse


def _inverses(normal: csr_array) -> Iterator[tuple[Indices, Matrix]]:
    """Yield each connected set of rows whose gaps can close, with its generalised inverse."""
    normal.eliminate_zeros()
    labels = connected(np.split(normal.indices, normal.indptr[1:-1]), normal.shape[0])
    for label in np.unique(labels[normal.diagonal() > 0]):
        members = np.flatnonzero(labels == label)
        block = normal[members][:, members].toarray()
        scale = np.outer(*[block.diagonal() ** -0.5] * 2)
        spreads, shapes = eigh(block * scale, driver="evd")
        real = spreads > 1e-13 * spreads[-1]
        yield members, (shapes[:, real] / spreads[real]) @ shapes[:, real].T * scale


def _formulas(reduction: Reduction, span: int) -> csr_array:
    size = len(reduction.known)
    rows = [{series: 1.0} for series in range(size)]
    for series, formula in reduction.formulas.items():
        rows[series] = _terms(formula, span)
    return as_matrix(rows, size)


def _terms(combination: Combination, span: int) -> Terms:
    weights = combination.weights[:, span]
    counts = weights != 0
    return dict(zip(combination.terms[counts].tolist(), weights[counts].tolist(), strict=True))
