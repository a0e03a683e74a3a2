"""Reconcile series by their models' error covariances (Trujillo 2007, chapter 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.classification.reduction import Reduction
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block, Conditioning
from trueup.core.constraints.errors import BrokenBenchmarkError, BrokenConstraintError
from trueup.core.constraints.threads import each
from trueup.core.covariance import ROOM, Remade, dense
from trueup.core.posterior import Posterior, wholly_within
from trueup.core.reconciliation.agreement import Agreement, agree
from trueup.core.reconciliation.carried import Carried
from trueup.core.reconciliation.covariances import error_bands
from trueup.core.reconciliation.priors import floored, floored_root
from trueup.core.reconciliation.totals import PriorTable, Roles, assign_roles
from trueup.core.stretches import Stretch, stretches

FAINT = 0.01
"""A benchmark outside a stretch is left out if its error reaches in by under this share."""
HELD = 1e-4
"""The share of its covariance by which a held total gives way: to other held totals, in effect."""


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


def reconcile(table: PriorTable, lags: int) -> Reconciliation:
    """Meet every constraint and binding benchmark, counting each piece of evidence once."""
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
    whole = _Problem(table, priors, agreement, roles, annual, means)

    uncut: Mask = np.zeros(len(means.T), dtype=np.bool_)
    for prior in table.priors.values():
        uncut[1:] |= (prior.spans[:, 1:] * prior.spans[:, :-1]).any(axis=0)
    pieces = stretches(len(uncut), uncut)
    found, banded, moved, lacking = zip(*(whole.solve(it.span, lags) for it in pieces), strict=True)
    values, bands = _joined(pieces, found), _joined(pieces, banded)
    rounded, without_errors = np.any(moved, axis=0), np.any(lacking, axis=0)
    tainted = reduction.depends_on(np.broadcast_to(without_errors[:, None], means.shape))
    bands[tainted | ~reduction.known] = np.nan
    return Reconciliation(reduction.complete(values), bands, roles, agreement, rounded)


def _joined(pieces: Sequence[Stretch], arrays: Sequence[Matrix]) -> Matrix:
    kept = [array[:, it.inner] for it, array in zip(pieces, arrays, strict=True)]
    return kept[0] if len(kept) == 1 else np.concatenate(kept, axis=1)


@dataclass(frozen=True)
class _Problem:
    """The series that keep their own `priors`, and the `annual` blocks of those that do not."""

    table: PriorTable
    priors: Mapping[int, Posterior]
    agreement: Agreement
    roles: Roles
    annual: Mapping[int, tuple[Block, Indices]]
    means: Matrix

    def solve(self, span: slice, lags: int) -> tuple[Matrix, Matrix, Mask, Mask]:
        """Return a stretch's values and bands, and the series that are rounded or lack errors."""
        reduction, means = self.roles.reduction.during(span), self.means[:, span]
        annual = {}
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
        priors, held_errors = self._loosened(span, _members(blocks))
        conditioning = Conditioning(priors, blocks)
        values = conditioning.meet(means)
        rounded = np.zeros(len(means), dtype=bool)
        if len(informative) < len(blocks):
            if any(block.unmet(values, means).any() for block in blocks):
                rounded, values = _within_rounding(self.table, priors, reduction, blocks, means)
            conditioning = Conditioning(priors, informative)
        _require_met(blocks, list(annual), reduction, values, means, span.start)
        targets = [places for _, places in annual.values()]
        carried = _carried(self.priors, span, self.agreement, held_errors, targets)
        bands = error_bands(priors, reduction, conditioning, carried, lags)
        return values, bands, rounded, _without_errors(priors, informative, len(means))

    def _loosened(
        self, span: slice, members: Sequence[int]
    ) -> tuple[dict[int, Posterior], dict[int, Matrix]]:
        """Free the constraints' members in every direction, and set apart held totals' errors."""
        priors = each(lambda series: self.priors[series].during(span), self.priors)
        held_errors, fits = {}, 8 * len(members) * (span.stop - span.start) ** 2 <= ROOM

        def loosen(series: int) -> None:
            prior = priors[series]
            if self.roles.held[series]:
                root = floored_root(dense(prior.covariance), prior.spans)
                held_errors[series] = np.sqrt(1 - HELD) * root
                priors[series] = replace(prior, covariance=HELD * (root @ root.T))
            else:
                found = _floored(prior)
                remade = Remade(partial(_floored, prior), found.diagonal().copy())
                priors[series] = replace(prior, covariance=found if fits else remade)

        each(loosen, members)
        return priors, held_errors


def _floored(prior: Posterior) -> Matrix:
    return floored(dense(prior.covariance), prior.spans)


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


def _members(blocks: Sequence[Block]) -> list[int]:
    return sorted({series for block in blocks for series in block.combination.terms.tolist()})


def _within_rounding(
    table: PriorTable,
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
            steps = np.maximum(table.survey.steps[series], 1e-6 * np.abs(means[series]))
            rounding = np.diag(np.where(fixed, steps**2 / 12, 0.0))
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


def _carried(
    priors: Mapping[int, Posterior],
    span: slice,
    agreement: Agreement,
    held_errors: Mapping[int, Matrix],
    targets: Sequence[Indices],
) -> Carried:
    """List the held totals' errors after those of the benchmarks."""
    count = len(agreement.agreed)
    uncertain = np.diff(agreement.loadings.indptr) > 0
    loads = {}
    for series, prior in priors.items():
        places, gain = agreement.places[series], prior.gain[span]
        if len(gain) < len(prior.gain):
            sizes = np.abs(gain).max(axis=0) * np.sqrt(prior.target_variances)
            near = wholly_within(prior.spans, span) | (sizes > FAINT * sizes.max(initial=0.0))
            places, gain = places[near], gain[:, near]
        if series in held_errors:
            width = held_errors[series].shape[1]
            places = np.append(places, count + np.arange(width))
            loads[series] = places, np.hstack([gain, held_errors[series]])
            count += width
        elif uncertain[places].any():
            loads[series] = places, gain
    mixing = block_diag(
        [agreement.loadings, eye_array(count - len(agreement.agreed))], format="csr"
    )
    return Carried(csr_array(mixing), loads, dict(enumerate(targets)), agreement.ties).pruned()


def _without_errors(priors: Mapping[int, Posterior], blocks: Sequence[Block], size: int) -> Mask:
    """Mark the series without standard errors, and those that constraints move along with them."""
    without_errors, movable = np.zeros((2, size), dtype=bool)
    for series, prior in priors.items():
        without_errors[series], movable[series] = (
            not prior.has_standard_errors,
            prior.covariance.diagonal().any(),
        )
    linked = [block.combination.terms for block in blocks]
    labels = connected([terms[(movable | without_errors)[terms]] for terms in linked], size)
    return np.isin(labels, labels[without_errors])
