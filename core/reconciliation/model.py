"""Reconcile series by their models' error covariances (Trujillo 2007, chapter 5)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.classification.reduction import Reduction
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block
from trueup.core.covariance import join_band
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.agreement import Agreement, agree
from trueup.core.reconciliation.branch import Branch, Solved
from trueup.core.reconciliation.totals import PriorTable, Roles, assign_roles
from trueup.core.stretches import stretches

SMALLEST_BRANCH = 500
"""Independent branches are worked together until they have this many series."""

Work = tuple[Branch, slice]
Mapper = Callable[[Callable[[Work], Solved], Sequence[Work]], Iterable[Solved]]


@dataclass(frozen=True)
class Reconciliation:
    """Values that add up, and bands of their error covariances: NaN without standard errors.

    `rounded` marks the censuses that moved within their rounding.
    """

    values: Matrix
    bands: Matrix
    roles: Roles
    agreement: Agreement
    rounded: Mask


def reconcile(table: PriorTable, lags: int, mapper: Mapper = map) -> Reconciliation:
    """Meet every constraint and binding benchmark, counting each piece of evidence once.

    `mapper` is given the pieces of work that are independent, and may send them elsewhere.
    """
    agreement = agree(table.classification, table.priors, table.primary)
    means = np.full(table.survey.values.shape, np.nan)
    for series, prior in table.priors.items():
        shift = agreement.agreed[agreement.places[series]] - prior.spans @ np.nan_to_num(prior.mean)
        means[series] = prior.mean + prior.gain @ shift
    roles = assign_roles(table, means, agreement.binding)
    reduction = roles.reduction
    own = np.asarray((reduction.known & ~reduction.derived).any(axis=1))
    priors = {series: prior for series, prior in table.priors.items() if own[series]}
    annual = _annual_blocks(table.priors, reduction, agreement)
    uncut: Mask = np.zeros(len(means.T), dtype=np.bool_)
    for prior in table.priors.values():
        uncut[1:] |= (prior.spans[:, 1:] * prior.spans[:, :-1]).any(axis=0)
    steps = table.survey.steps
    whole = Branch(priors, reduction, annual, agreement, roles.held, steps, means, uncut)
    pieces = [(it, stretch) for it in _branches(whole) for stretch in stretches(len(uncut), uncut)]
    found = mapper(lambda it: it[0].solve(it[1], lags), [(it, own.span) for it, own in pieces])
    values, bands = means.copy(), np.zeros((*means.shape, lags + 1))
    rounded, without_errors = np.zeros((2, len(means)), dtype=bool)
    shares: defaultdict[int, Matrix] = defaultdict(lambda: np.zeros(bands.shape[1:]))
    for (branch, stretch), solved in zip(pieces, found, strict=True):
        rows = list(branch.priors)
        values[rows, stretch.kept] = solved.values[:, stretch.inner]
        while solved.bands:
            series, band = solved.bands.popitem()
            join_band(shares[series], stretch, band)
            if stretch.kept.stop == len(uncut):  # A derived total has a share from each branch.
                bands[series] += shares.pop(series)
        rounded |= solved.rounded
        without_errors |= solved.without_errors
    tainted = reduction.depends_on(np.broadcast_to(without_errors[:, None], means.shape))
    bands[tainted | ~reduction.known] = np.nan
    return Reconciliation(reduction.complete(values), bands, roles, agreement, rounded)


def _branches(whole: Branch) -> Iterator[Branch]:
    """Part the series that no constraint links, and no error of a benchmark."""
    agreement, owners, size = whole.agreement, whole.agreement.ties.owners, len(whole.means)
    terms = {series: block.combination.terms for series, (block, _) in whole.annual.items()}
    links = [it.combination.terms for it in whole.reduction.constraints]
    for series in (*whole.priors, *terms):
        sources = owners[agreement.loadings[agreement.places[series]].indices].tolist()
        links.append(np.array([series, *terms.get(series, ()), *sources], dtype=np.int64))
    ties = agreement.ties.matrix
    links += np.split(owners[ties.indices], ties.indptr[1:-1])
    labels = connected(links, size)
    counts = np.bincount(labels[list(whole.priors)], minlength=size)
    groups = ((counts.cumsum() - counts) // SMALLEST_BRANCH)[labels]
    for group in np.unique(groups[list(whole.priors)]):
        yield whole.among(groups == group)


def _annual_blocks(
    priors: Mapping[int, Posterior], reduction: Reduction, agreement: Agreement
) -> dict[int, tuple[Block, Indices]]:
    """Return, for derived series, the benchmarks that their terms' benchmarks do not imply."""
    blocks = {}
    for series in sorted(reduction.formulas.keys() & priors.keys()):
        formula, spans = reduction.formulas[series], priors[series].spans
        needed = np.zeros(len(spans), dtype=bool)
        for row, span in enumerate(agreement.spans[agreement.places[series]]):
            weights = formula.weights[:, spans[row] != 0]
            implied = agreement.binding[formula.terms[weights[:, 0] != 0], span].all()
            needed[row] = not (implied and (weights == weights[:, :1]).all())
        if needed.any():
            places = agreement.places[series][needed]
            within = replace(formula, weights=formula.weights * spans[needed].any(axis=0))
            block = Block(
                within.during(slice(None)), csr_array(spans[needed]), agreement.agreed[places]
            )
            blocks[series] = block, places
    return blocks
