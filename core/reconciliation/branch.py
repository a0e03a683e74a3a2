"""The conditioning of one branch of a table, over one stretch of its periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.reduction import Combination, Reduction
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block, Conditioning
from trueup.core.constraints.errors import BrokenBenchmarkError, BrokenConstraintError
from trueup.core.constraints.threads import each
from trueup.core.covariance import ROOM, Remade, dense, lower_band
from trueup.core.posterior import Posterior, wholly_within
from trueup.core.reconciliation.priors import floored
from trueup.core.stretches import Stretch
from trueup.core.uncertainty.replicates import Replicates

HELD_SHARE = 1e-4
"""The share of its covariance by which a held total gives way: to other held totals, in effect."""


class Solved(NamedTuple):
    """The `values` of a branch's own series, and the censuses that moved within their rounding."""

    values: Matrix
    rounded: Mask


class _System(NamedTuple):
    """The constraints in some periods, and the priors as they are loosened to meet them."""

    reduction: Reduction
    annual: dict[int, tuple[Block, Indices]]
    blocks: list[Block]
    informative: list[Block]
    priors: dict[int, Posterior]


@dataclass(frozen=True)
class Branch:
    """Series that keep their own `priors`, and the `annual` blocks of totals that do not.

    Each of those blocks comes with its targets' places among the agreed benchmarks. The last three
    fields cover the whole table. `steps` are those to which figures were rounded.
    """

    priors: Mapping[int, Posterior]
    reduction: Reduction
    annual: Mapping[int, tuple[Block, Indices]]
    held: Mask
    steps: Vector
    means: Matrix

    def among(self, members: Mask) -> "Branch":
        """Keep some series, which must have no link to the others."""
        whole = self.reduction
        formulas = {
            series: Combination(
                formula.terms[members[formula.terms]], formula.weights[members[formula.terms]]
            )
            for series, formula in whole.formulas.items()
            if members[formula.terms].any()
        }
        constraints = [
            constraint
            for constraint in whole.constraints
            if members[constraint.combination.terms].any()
        ]
        return replace(
            self,
            priors={series: prior for series, prior in self.priors.items() if members[series]},
            reduction=replace(whole, formulas=formulas, constraints=constraints),
            annual={
                series: benchmarks for series, benchmarks in self.annual.items() if members[series]
            },
        )

    def solve(self, span: slice) -> Solved:
        """Meet the constraints in some periods."""
        reduction, annual, blocks, informative, priors = self._system(span)
        means = self.means[:, span]
        values = Conditioning(priors, blocks).meet(means)
        rounded = np.zeros(len(means), dtype=bool)
        if len(informative) < len(blocks) and any(
            block.unmet(values, means).any() for block in blocks
        ):
            rounded, values = _within_rounding(self.steps, priors, reduction, blocks, means)
        _require_met(blocks, list(annual), reduction, values, means, span.start)
        return Solved(values[list(priors)], rounded)

    def carry(
        self, stretch: Stretch, before: Replicates, agreed: Matrix, after: Replicates
    ) -> None:
        """Put into `after` what the constraints make of the errors, in a stretch's kept periods.

        `agreed` has the benchmarks' errors. A constraint that held in the sample itself is left
        out, since meeting it reduces no error.
        """
        system, span = self._system(stretch.span), stretch.span
        targets = {key: agreed[places] for key, (_, places) in enumerate(system.annual.values())}
        conditioning = Conditioning(system.priors, system.informative)
        moves = conditioning.carry(lambda series: before[series][span], targets)

        def move(series: int) -> None:
            errors = after[series] if stretch.kept.start else before[series]
            errors[stretch.kept] += moves(series)[stretch.inner]
            after[series] = errors

        each(move, self.priors)
        lacking = _without_errors(system.priors, system.informative, before.size)
        after.known[lacking] = False

    def _system(self, span: slice) -> _System:
        reduction, annual = self.reduction.during(span), {}
        for series, (block, places) in self.annual.items():
            kept = wholly_within(block.spans.toarray(), span)
            if kept.any() and len((within := block.combination.during(span)).terms):
                sums = csr_array(block.spans[kept][:, span])
                annual[series] = Block(within, sums, block.targets[kept]), places[kept]
        blocks = [block for block, _ in annual.values()]
        informative = list(blocks)
        for constraint in reduction.constraints:
            blocks.append(Block.vanishing(constraint.combination))
            if constraint.informative:
                informative.append(blocks[-1])
        loosened = self._loosened(span, _members(blocks))
        return _System(reduction, annual, blocks, informative, loosened)

    def _loosened(self, span: slice, members: Sequence[int]) -> dict[int, Posterior]:
        """Free the constraints' members in every direction, but held totals hardly at all."""
        priors = each(lambda series: self.priors[series].during(span), self.priors)
        fits = 8 * len(members) * (span.stop - span.start) ** 2 <= ROOM

        def loosen(series: int) -> None:
            make = partial(_floored, priors[series], HELD_SHARE if self.held[series] else 1.0)
            covariance = make()
            remade = Remade(make, lower_band(covariance, 1))
            priors[series] = replace(priors[series], covariance=covariance if fits else remade)

        each(loosen, members)
        return priors


def _floored(prior: Posterior, share: float) -> Matrix:
    return share * floored(dense(prior.covariance), prior.spans)


def _members(blocks: Sequence[Block]) -> list[int]:
    return sorted({series for block in blocks for series in block.combination.terms.tolist()})


def _within_rounding(
    steps: Vector,
    priors: Mapping[int, Posterior],
    reduction: Reduction,
    blocks: Sequence[Block],
    means: Matrix,
) -> tuple[Mask, Matrix]:
    """Let a census give way where its breakdowns differ from one another by rounding alone."""
    loose = np.zeros(means.shape, dtype=bool)
    for constraint in reduction.constraints:
        if not constraint.informative:
            loose[constraint.combination.terms] |= constraint.combination.weights != 0
    loosened, rounded = dict(priors), np.zeros(len(means), dtype=bool)
    for series in np.flatnonzero(loose.any(axis=1)).tolist():
        prior = priors[series]
        fixed = loose[series] & (prior.covariance.diagonal() == 0) & (means[series] != 0)
        if fixed.any():
            sizes = np.maximum(steps[series], 1e-6 * np.abs(means[series]))
            # Rounding errors are uniform over a step, and so have a twelfth of its square.
            rounding = np.diag(np.where(fixed, sizes**2 / 12, 0.0))
            covariance = floored(dense(prior.covariance) + rounding, prior.spans)
            loosened[series], rounded[series] = replace(prior, covariance=covariance), True
    return rounded, Conditioning(loosened, blocks).meet(means)


def _require_met(
    blocks: Sequence[Block],
    annual: Sequence[int],
    reduction: Reduction,
    values: Matrix,
    means: Matrix,
    start: int,
) -> None:
    for key, block in enumerate(blocks):
        unmet = block.unmet(values, means)
        if unmet.any():
            gaps = np.where(unmet, block.gaps(values), 0.0)
            row = int(np.abs(gaps).argmax())
            periods = start + block.spans[[row]].indices.astype(np.int64)
            if key < len(annual):
                raise BrokenBenchmarkError(annual[key], periods, float(gaps[row]))
            origin = reduction.constraints[key - len(annual)].origin
            raise BrokenConstraintError(origin, int(periods[0]), -float(gaps[row]))


def _without_errors(priors: Mapping[int, Posterior], blocks: Sequence[Block], size: int) -> Mask:
    """Mark the series without standard errors, and those that constraints move along with them."""
    without_errors, movable = np.zeros((2, size), dtype=bool)
    for series, prior in priors.items():
        without_errors[series] = not prior.has_standard_errors
        movable[series] = prior.covariance.diagonal().any()
    linked = [block.combination.terms for block in blocks]
    labels = connected([terms[(movable | without_errors)[terms]] for terms in linked], size)
    return np.isin(labels, labels[without_errors])
