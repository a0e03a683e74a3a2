"""Make binding benchmarks agree with one another across a classification.

Series cannot both add up and meet benchmarks that do not. Each span of periods is treated like a
period of its own. Only the series that have a benchmark for it are present, and those, such as a
census, whose sum over it cannot move.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.classification import Classification, Terms, as_matrix, connected
from trueup.core.reconciliation.reduction import Cells, Combination, Reduction, reduce
from trueup.core.reconciliation.sources import Figures


@dataclass(frozen=True)
class Agreement:
    """Every binding benchmark of every series, in one list.

    `places` finds a series' benchmarks in it. Benchmarks over the same periods have the same number
    in `spans`, and `binding` says which of those each series has. `disputed` ones were changed
    because of a gap that rounding does not explain. The errors of the `agreed` values are `mixing`
    times independent errors of unit variance.
    """

    places: dict[int, Indices]
    spans: Indices
    binding: Mask
    agreed: Vector
    disputed: Mask
    mixing: csr_array


def agree(
    classification: Classification, priors: Mapping[int, Posterior], primary: Mask
) -> Agreement:
    """Share gaps among exact benchmarks by size, then among the others by their variances.

    Only `primary` series can hold others to their own sums: the rest may yet be derived.
    """
    counts = [len(prior.targets) for prior in priors.values()]
    places = dict(zip(priors, np.split(np.arange(sum(counts)), np.cumsum(counts)), strict=False))
    if not sum(counts):
        nothing, binding = np.zeros(0, dtype=np.int64), np.zeros((classification.size, 0), bool)
        return Agreement(places, nothing, binding, np.zeros(0), nothing > 0, csr_array((0, 0)))
    owners = np.repeat(list(priors), counts)
    rows = [row for prior in priors.values() for row in prior.spans]
    numbers: dict[bytes, int] = {}
    spans = np.array([numbers.setdefault((row != 0).tobytes(), len(numbers)) for row in rows])
    weights = np.array([row.max() for row in rows])  # An average is compared as a sum.
    targets = np.concatenate([prior.targets for prior in priors.values()])
    variances = np.concatenate([prior.target_variances for prior in priors.values()])

    sums, se = np.full((2, classification.size, len(numbers)), np.nan)
    sums[owners, spans], se[owners, spans] = targets / weights, np.sqrt(variances) / weights
    steps, binding = Figures.of(sums, se).steps, np.isfinite(sums)
    summing = np.array([np.frombuffer(periods, dtype=bool) for periods in numbers], dtype=float)
    for series, prior in priors.items():
        if primary[series] and not binding[series].all():
            sums[series] = np.where(binding[series], sums[series], _fixed_sums(prior, summing))
    fixed = np.isfinite(sums) & ~binding
    se[fixed] = 0.0
    exact = Figures(np.where(se == 0, sums, np.nan), se, steps)
    settled, disputed, _ = _share(classification, exact, np.abs(sums) * binding, fixed)
    figures = Figures(np.where(se == 0, settled, sums), se, steps)
    agreed, also_disputed, maps = _share(classification, figures, se**2, fixed)

    place = np.zeros(sums.shape, dtype=np.int64)
    place[owners, spans] = np.arange(len(owners))
    entries = []
    for span, linear_map in enumerate(maps):
        errors = coo_array(linear_map @ diags_array(np.nan_to_num(se[:, span])))
        kept = binding[errors.row, span] & (errors.data != 0)
        into, source = place[errors.row[kept], span], place[errors.col[kept], span]
        entries.append((errors.data[kept] * weights[into], into, source))
    loadings, into, source = map(np.concatenate, zip(*entries, strict=True))
    mixing = csr_array((loadings, (into, source)), shape=(len(owners), len(owners)))

    values = agreed[owners, spans] * weights
    same = np.isclose(values, targets, rtol=1e-13, atol=0.0)
    disputed = (disputed | also_disputed)[owners, spans] & ~same
    values = np.where(same, targets, values)
    return Agreement(places, spans, binding, values, disputed, mixing)


def _fixed_sums(prior: Posterior, summing: Matrix) -> Vector:
    """Return a series' sum over each span where it cannot move, and NaN elsewhere."""
    variances = ((summing @ prior.covariance) * summing).sum(axis=1)
    fixed = variances <= 1e-12 * (summing @ prior.covariance.diagonal())
    covered = summing @ np.isnan(prior.mean) == 0
    return np.where(fixed & covered, summing @ np.nan_to_num(prior.mean), np.nan)


def _share(
    classification: Classification, figures: Figures, variances: Matrix, fixed: Mask
) -> tuple[Matrix, Mask, list[csr_array]]:
    """Return figures that agree, those in real disputes, and each span's map of their errors."""
    present = np.isfinite(figures.values)
    evidence = figures.other_source(classification.matrix, classification.totals)
    evidence |= fixed[classification.totals]
    every = np.ones(len(evidence), dtype=bool)
    cells = Cells(
        figures, present, np.zeros_like(present), np.zeros(present.shape), evidence, every, ~every
    )
    reduction = reduce(classification, cells)
    values, disputed, maps = np.nan_to_num(figures.values), np.zeros_like(present), []
    for span, weights in enumerate(np.nan_to_num(variances).T):
        active = [
            (terms, constraint.informative)
            for constraint in reduction.constraints
            if (terms := _terms(constraint.combination, span))
        ]
        rows = as_matrix([terms for terms, _ in active], len(values))
        spread = _spread(rows, weights)
        for _ in range(2):  # The second pass removes the first one's rounding error.
            values[:, span] -= spread @ (rows @ values[:, span])
        beyond = figures.during(np.array([span])).disagree(rows)[:, 0]
        disputed[:, span] = abs(spread) @ beyond.astype(float) > 0
        rows = as_matrix([terms for terms, informative in active if informative], len(values))
        shared = eye_array(len(values)) - _spread(rows, weights) @ rows
        maps.append(_formulas(reduction, span) @ shared)
    return reduction.complete(values), reduction.depends_on(disputed), maps


def _spread(rows: csr_array, variances: Vector) -> csr_array:
    """Return each series' share of each row's gap, by generalised least squares."""
    if not rows.nnz:
        return csr_array(rows.shape[::-1])
    pulls = csr_array(diags_array(variances) @ rows.T)
    normal = csr_array(rows @ pulls)
    normal.eliminate_zeros()
    labels = connected(np.split(normal.indices, normal.indptr[1:-1]), rows.shape[0])
    movable = normal.diagonal() > 0
    inverse: list[Terms] = [{} for _ in labels]
    for label in np.unique(labels[movable]):
        members = np.flatnonzero(labels == label)
        block = normal[members][:, members].toarray()
        scale = np.outer(*[block.diagonal() ** -0.5] * 2)
        for member, row in zip(members, pinvh(block * scale, rtol=1e-13) * scale, strict=True):
            inverse[member] = dict(zip(members.tolist(), row.tolist(), strict=True))
    return csr_array(pulls @ as_matrix(inverse, len(labels)))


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
