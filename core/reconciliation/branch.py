"""The conditioning of one branch of a table, over one stretch of its periods."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.reduction import Combination, Reduction
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block, Conditioning
from trueup.core.constraints.errors import BrokenBenchmarkError, BrokenConstraintError
from trueup.core.constraints.threads import each
from trueup.core.covariance import ROOM, Remade, dense, join_band, lower_band
from trueup.core.posterior import Posterior, wholly_within
from trueup.core.reconciliation.agreement import Agreement
from trueup.core.reconciliation.carried import Carried
from trueup.core.reconciliation.covariances import error_bands
from trueup.core.reconciliation.priors import floored, floored_root
from trueup.core.stretches import CROSSED, Cut, crossing, stretches

FAINT = 0.01
"""A benchmark outside a stretch is left out if its error reaches in by under this share."""
SHORT = Cut(144, 36, 48, 12)
"""The stretches for a crossed table's errors, whose bands reach back three years."""
UNRELATED = 0.01
"""The sum of an error's squared correlations with those before that, which may be neglected."""
HELD = 1e-4
"""The share of its covariance by which a held total gives way: to other held totals, in effect."""


class Solved(NamedTuple):
    """The `values` of a branch's own series, and its share of those and the totals' `bands`."""

    values: Matrix
    bands: dict[int, Matrix]
    rounded: Mask
    without_errors: Mask


class _System(NamedTuple):
    """The constraints in some periods, and the priors as they are loosened to meet them."""

    reduction: Reduction
    annual: dict[int, tuple[Block, Indices]]
    blocks: list[Block]
    informative: list[Block]
    priors: dict[int, Posterior]
    held_errors: dict[int, Matrix]


@dataclass(frozen=True)
class Branch:
    """Series that keep their own `priors`, and the `annual` blocks of totals that do not.

    The last four fields cover the whole table. `steps` are those to which figures were rounded,
    and the `uncut` periods share a benchmark with the one before.
    """

    priors: Mapping[int, Posterior]
    reduction: Reduction
    annual: Mapping[int, tuple[Block, Indices]]
    agreement: Agreement
    held: Mask
    steps: Vector
    means: Matrix
    uncut: Mask

    def among(self, members: Mask) -> "Branch":
        """Keep some series, which must have no link to the others."""
        whole = self.reduction
        formulas = {
            series: Combination(it.terms[members[it.terms]], it.weights[members[it.terms]])
            for series, it in whole.formulas.items()
            if members[it.terms].any()
        }
        constraints = [it for it in whole.constraints if members[it.combination.terms].any()]
        return replace(
            self,
            priors={series: it for series, it in self.priors.items() if members[series]},
            reduction=replace(whole, formulas=formulas, constraints=constraints),
            annual={series: it for series, it in self.annual.items() if members[series]},
        )

    def solve(self, span: slice, lags: int) -> Solved:
        """Meet the constraints in some periods."""
        whole, means = self._system(span), self.means[:, span]
        reduction, annual, blocks, informative, priors, _ = whole
        values = Conditioning(priors, blocks).meet(means)
        rounded = np.zeros(len(means), dtype=bool)
        if len(informative) < len(blocks) and any(it.unmet(values, means).any() for it in blocks):
            rounded, values = _within_rounding(self.steps, priors, reduction, blocks, means)
        _require_met(blocks, list(annual), reduction, values, means, span.start)
        lacking, values = _without_errors(priors, informative, len(means)), values[list(priors)]
        length = span.stop - span.start
        pieces = stretches(length, self.uncut[span], SHORT)
        if not (pieces[1:] and _suits_stretches(Conditioning(priors, informative))):
            return Solved(values, self._bands(whole, span, lags), rounded, lacking)
        del whole, priors

        def during(number: int) -> dict[int, Matrix]:
            own = pieces[number].span
            own = slice(span.start + own.start, span.start + own.stop)
            return self._bands(self._system(own), own, lags)

        bands: defaultdict[int, Matrix] = defaultdict(lambda: np.zeros((length, lags + 1)))
        for piece, found in zip(pieces, each(during, range(len(pieces))).values(), strict=True):
            for series, band in found.items():
                join_band(bands[series], piece, band)
        return Solved(values, dict(bands), rounded, lacking)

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
        return _System(reduction, annual, blocks, informative, *loosened)

    def _bands(self, system: _System, span: slice, lags: int) -> dict[int, Matrix]:
        targets = [places for _, places in system.annual.values()]
        carried = _carried(self.priors, span, self.agreement, system.held_errors, targets)
        conditioning = Conditioning(system.priors, system.informative)
        return error_bands(system.priors, system.reduction, conditioning, carried, lags)

    def _loosened(
        self, span: slice, members: Sequence[int]
    ) -> tuple[dict[int, Posterior], dict[int, Matrix]]:
        """Free the constraints' members in every direction, and set apart held totals' errors."""
        priors = each(lambda series: self.priors[series].during(span), self.priors)
        held_errors, fits = {}, 8 * len(members) * (span.stop - span.start) ** 2 <= ROOM

        def loosen(series: int) -> None:
            prior = priors[series]
            if self.held[series]:
                root = floored_root(dense(prior.covariance), prior.spans)
                held_errors[series] = np.sqrt(1 - HELD) * root
                priors[series] = replace(prior, covariance=HELD * (root @ root.T))
            else:
                found = _floored(prior)
                remade = Remade(partial(_floored, prior), lower_band(found, 1))
                priors[series] = replace(prior, covariance=found if fits else remade)

        each(loosen, members)
        return priors, held_errors


def _floored(prior: Posterior) -> Matrix:
    return floored(dense(prior.covariance), prior.spans)


def _suits_stretches(conditioning: Conditioning) -> bool:
    """Say whether a table is crossed, and each series' errors far apart in time are unrelated."""
    if crossing(conditioning.uses.values()) <= CROSSED:
        return False

    def far(series: int) -> float:
        covariance = dense(conditioning.priors[series].covariance)
        if not (free := covariance.diagonal() > 0).any():
            return 0.0
        precisions = 1 / np.where(free, covariance.diagonal(), np.inf)
        return float(precisions @ np.tril(covariance, -SHORT.before) ** 2 @ precisions / free.sum())

    return max(each(far, conditioning.uses).values()) < UNRELATED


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
