"""Reconcile series by their models' error covariances (Trujillo 2007, chapter 5).

Series i has the benchmarked figures m[i], whose errors have the covariance Ω[i]. The result x meets
every constraint and binding benchmark, and minimises

    Σ (x[i] - m[i])' Ω[i]⁻¹ (x[i] - m[i]),  summed over the series

The benchmarks are made to agree first, and the totals that are only sums become formulas.
`constraints.blocks` meets the constraints that remain.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.agreement import Agreement, Binding, agree
from trueup.core.classification.reduction import Reduction
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block
from trueup.core.constraints.threads import each
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.branch import Branch, Solved
from trueup.core.reconciliation.totals import PriorTable, Roles, assign_roles
from trueup.core.stretches import Stretch, stretches
from trueup.core.uncertainty.replicates import Replicates

SMALLEST_BRANCH = 500
"""Independent branches are worked together until they have this many series."""

Work = tuple[Branch, slice]
Mapper = Callable[[Callable[[Work], Solved], Sequence[Work]], Iterable[Solved]]


@dataclass(frozen=True)
class Reconciliation:
    """Values that add up. `rounded` marks the censuses that moved within their rounding."""

    values: Matrix
    roles: Roles
    agreement: Agreement
    rounded: Mask


@dataclass(frozen=True)
class Reconciler:
    """A table with its agreed benchmarks and its totals' roles, in independent `pieces` of work.

    `means` are the priors' once they meet the agreed benchmarks.
    """

    table: PriorTable
    agreement: Agreement
    roles: Roles
    means: Matrix
    pieces: list[tuple[Branch, Stretch]]

    @classmethod
    def of(cls, table: PriorTable) -> "Reconciler":
        """Decide what is to be met, counting each piece of evidence once."""
        agreement, places = _agreement(table), _places(table.priors)
        means = np.full(table.survey.values.shape, np.nan)
        for series, prior in table.priors.items():
            agreed = agreement.agreed[places[series]]
            shift = agreed - prior.spans @ np.nan_to_num(prior.mean)
            means[series] = prior.mean + prior.gain @ shift
        roles = assign_roles(table, means)
        reduction = roles.reduction
        keeps_prior = np.asarray((reduction.known & ~reduction.derived).any(axis=1))
        priors = {series: prior for series, prior in table.priors.items() if keeps_prior[series]}
        annual = _annual_blocks(table.priors, reduction, agreement)
        # No stretch may begin inside a benchmark's span.
        uncut: Mask = np.zeros(len(means.T), dtype=np.bool_)
        for prior in table.priors.values():
            uncut[1:] |= (prior.spans[:, 1:] * prior.spans[:, :-1]).any(axis=0)
        whole = Branch(
            priors, reduction, annual, held=roles.held, steps=table.survey.steps, means=means
        )
        pieces = list(product(_branches(whole), stretches(len(uncut), uncut)))
        return cls(table, agreement, roles, means, pieces)

    def solve(self, mapper: Mapper = map) -> Reconciliation:
        """Meet every constraint and binding benchmark. `mapper` may send the pieces elsewhere."""
        work = [(branch, stretch.span) for branch, stretch in self.pieces]
        outcomes = mapper(lambda piece: piece[0].solve(piece[1]), work)
        values, rounded = self.means.copy(), np.zeros(len(self.means), dtype=bool)
        for (branch, stretch), solved in zip(self.pieces, outcomes, strict=True):
            values[list(branch.priors), stretch.kept] = solved.values[:, stretch.inner]
            rounded |= solved.rounded
        completed = self.roles.reduction.complete(values)
        return Reconciliation(completed, self.roles, self.agreement, rounded)

    def carry(self, errors: Replicates) -> Replicates:
        """Send replicates of the priors' errors, which are used up, through the same steps."""
        reduction, agreed = self.roles.reduction, self._agree(errors)
        carried = errors.like()
        carried.known[:] = True
        for branch, stretch in self.pieces:
            branch.carry(stretch, errors, agreed, carried)

        def complete(series: int) -> None:
            terms = reduction.formulas[series].items()
            zero = np.zeros((errors.length, errors.count))
            carried[series] = sum(
                (weights[:, None] * carried[term] for term, weights in terms), zero
            )

        # A formula's terms are cells that keep their own priors, which this leaves as they are.
        each(complete, reduction.formulas)
        carried.known = reduction.known & ~reduction.depends_on(~carried.known)
        return carried

    def variances(self) -> Matrix:
        """Return each figure's variance were nothing learnt from the constraints, as a weight."""
        prior_variances = np.full(self.means.shape, np.nan)
        for series, prior in self.table.priors.items():
            if prior.has_standard_errors:
                prior_variances[series] = prior.error_covariance().diagonal().clip(0)
        variances = prior_variances.copy()
        for series, formula in self.roles.reduction.formulas.items():
            terms = np.where(
                formula.weights != 0, formula.weights**2 * prior_variances[formula.terms], 0.0
            )
            variances[series] = terms.sum(axis=0)
        return variances

    def _agree(self, errors: Replicates) -> Matrix:
        """Move the errors with those of their benchmarks, and return the agreed benchmarks'."""
        priors, places = self.table.priors, _places(self.table.priors)
        given = np.zeros((len(self.agreement.agreed), errors.count))
        for series, prior in priors.items():
            if prior.target_variances.any():
                given[places[series]] = prior.spans @ errors[series]
        agreed = self.agreement.carried(given)
        for series, prior in priors.items():
            if (shifts := agreed[places[series]] - given[places[series]]).any():
                errors[series] += prior.gain @ shifts
        return agreed


def _places(priors: Mapping[int, Posterior]) -> dict[int, Indices]:
    """Find each series' benchmarks in the list of them all."""
    counts = [len(prior.targets) for prior in priors.values()]
    return dict(zip(priors, np.split(np.arange(sum(counts)), np.cumsum(counts)), strict=False))


def _agreement(table: PriorTable) -> Agreement:
    """Only primary series can hold others to their own sums: the rest may yet be derived."""

    def fixed_sums(series: int, summing: Matrix) -> Vector | float:
        prior = table.priors.get(series)
        if prior is None or not table.primary[series]:
            return np.nan
        variances = (prior.covariance @ summing.T * summing.T).sum(axis=0)
        fixed = variances <= 1e-12 * (summing @ prior.covariance.diagonal())
        covered = summing @ np.isnan(prior.mean) == 0
        return np.where(fixed & covered, summing @ np.nan_to_num(prior.mean), np.nan)

    priors = table.priors.values()
    benchmarks = Binding(
        np.repeat(list(table.priors), [len(prior.targets) for prior in priors]),
        [row for prior in priors for row in prior.spans],
        np.concatenate([np.zeros(0), *(prior.targets for prior in priors)]),
        np.concatenate([np.zeros(0), *(prior.target_variances for prior in priors)]),
    )
    return agree(table.classification, benchmarks, fixed_sums)


def _branches(whole: Branch) -> Iterator[Branch]:
    """Part the series that no constraint links."""
    size, links = (
        len(whole.means),
        [constraint.combination.terms for constraint in whole.reduction.constraints],
    )
    for series, (block, _) in whole.annual.items():
        links.append(np.append(series, block.combination.terms))
    labels = connected(links, size)
    counts = np.bincount(labels[list(whole.priors)], minlength=size)
    groups = ((counts.cumsum() - counts) // SMALLEST_BRANCH)[labels]
    for group in np.unique(groups[list(whole.priors)]):
        yield whole.among(groups == group)


def _annual_blocks(
    priors: Mapping[int, Posterior], reduction: Reduction, agreement: Agreement
) -> dict[int, tuple[Block, Indices]]:
    """Return, for derived series, the benchmarks that their terms' benchmarks do not imply."""
    blocks, listed = {}, _places(priors)
    for series in sorted(reduction.formulas.keys() & priors.keys()):
        formula, spans = reduction.formulas[series], priors[series].spans
        needed = np.zeros(len(spans), dtype=bool)
        for row, span in enumerate(agreement.spans[listed[series]]):
            weights = formula.weights[:, spans[row] != 0]
            implied = agreement.binding[formula.terms[weights[:, 0] != 0], span].all()
            needed[row] = not (implied and (weights == weights[:, :1]).all())
        if needed.any():
            places = listed[series][needed]
            within = replace(formula, weights=formula.weights * spans[needed].any(axis=0))
            block = Block(
                within.during(slice(None)), csr_array(spans[needed]), agreement.agreed[places]
            )
            blocks[series] = block, places
    return blocks
