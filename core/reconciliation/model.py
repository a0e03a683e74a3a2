"""Reconcile series by their models' error covariances (Trujillo 2007, chapter 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.agreement import Agreement, agree
from trueup.core.reconciliation.classification import Classification, connected
from trueup.core.reconciliation.conditioning import Block, Conditioning
from trueup.core.reconciliation.covariances import Carried, error_bands
from trueup.core.reconciliation.priors import freedom
from trueup.core.reconciliation.reduction import Cells, Reduction, reduce
from trueup.core.reconciliation.sources import Figures

HELD = 1e-4
"""The share of its covariance by which a held total gives way: to other held totals, in effect."""


@dataclass(frozen=True)
class Table:
    """What there is to reconcile.

    `priors` all cover the periods of `survey`. By series: which are `benchmarked`, bindingly or
    not, and which totals the user declares to be `derived` or to be `evidence`.
    """

    classification: Classification
    survey: Figures
    priors: Mapping[int, Posterior]
    benchmarked: Mask
    derived: Mask
    evidence: Mask


@dataclass(frozen=True)
class Reconciled:
    """Values that add up, and bands of their error covariances: NaN where they are not earned.

    `held` totals kept their own estimates. `rounded` censuses moved within their rounding.
    """

    values: Matrix
    bands: Matrix
    reduction: Reduction
    agreement: Agreement
    held: Mask
    rounded: Mask


class BrokenConstraintError(Exception):
    """Fixed figures miss a row of the classification in one period."""

    def __init__(self, row: int, period: int, gap: float) -> None:
        super().__init__(row, period, gap)
        self.row, self.period, self.gap = row, period, gap


class BrokenBenchmarkError(Exception):
    """Fixed figures miss the benchmark of a series that is derived from them."""

    def __init__(self, series: int, periods: Indices, gap: float) -> None:
        super().__init__(series, periods, gap)
        self.series, self.periods, self.gap = series, periods, gap


def reconcile(table: Table, lags: int) -> Reconciled:
    """Meet every constraint and binding benchmark, counting each piece of evidence once."""
    agreement = agree(table.classification, table.priors)
    means, variances = np.full((2, *table.survey.values.shape), np.nan)
    for series, prior in table.priors.items():
        shift = agreement.agreed[agreement.places[series]] - prior.spans @ np.nan_to_num(prior.mean)
        means[series] = prior.mean + prior.gain @ shift
        variances[series] = prior.covariance.diagonal()
    cells, held = _cells(table, np.isfinite(means), variances)
    reduction = reduce(table.classification, cells)

    annual = _annual_blocks(table.priors, reduction, agreement)
    blocks = [block for block, _ in annual.values()]
    informative = list(blocks)
    for constraint in reduction.constraints:
        blocks.append(Block.vanishing(constraint.combination))
        if constraint.informative:
            informative.append(blocks[-1])

    own = np.asarray((reduction.known & ~reduction.derived).any(axis=1))
    priors = {series: prior for series, prior in table.priors.items() if own[series]}
    held_errors = {}
    for series in _members(blocks):
        root = freedom(priors[series].covariance, priors[series].spans)
        if held[series]:
            held_errors[series], root = np.sqrt(1 - HELD) * root, np.sqrt(HELD) * root
        priors[series] = replace(priors[series], covariance=root @ root.T)

    conditioning = Conditioning(priors, blocks)
    values = conditioning.meet(means)
    rounded = np.zeros(len(means), dtype=bool)
    if len(informative) < len(blocks):
        if any(block.unmet(values, means).any() for block in blocks):
            rounded, values = _within_rounding(table, priors, reduction, blocks, means)
        conditioning = Conditioning(priors, informative)
    _require_met(blocks, list(annual), reduction, values, means)

    carried = _carried(priors, agreement, held_errors, [places for _, places in annual.values()])
    bands = error_bands(priors, reduction, informative, conditioning, carried, lags)
    unearned = np.broadcast_to(_unearned(priors, informative, len(means))[:, None], means.shape)
    bands[reduction.depends_on(unearned) | ~reduction.known] = np.nan
    return Reconciled(reduction.complete(values), bands, reduction, agreement, held, rounded)


def _cells(table: Table, estimated: Mask, variances: Matrix) -> tuple[Cells, Mask]:
    """Decide which totals are evidence, which are derived and which are held.

    A benchmarked series carries its survey's bias on past the last benchmark, and one without
    benchmarks does not. Deriving the first from the second would leave a step where the benchmarks
    end. Such a total keeps its own estimate and error, and its parts are fitted to it.
    """
    classification = table.classification
    totals = classification.totals
    evidence = table.survey.other_source(classification.matrix, totals)
    evidence[table.derived[totals]] = False
    evidence[table.evidence[totals]] = True

    absent = np.asarray(~estimated.any(axis=1))
    free = absent & classification.upwards(absent & ~classification.is_total, every_part=False)
    anchored = classification.upwards(table.benchmarked, every_part=True)
    adrift = [not (anchored[parts].all() or free[parts].any()) for parts in classification.parts]
    holds = (table.benchmarked & ~table.derived)[totals] & ~evidence.all(axis=1)
    holds &= np.array(adrift, dtype=bool)
    held = np.isin(np.arange(classification.size), totals[holds])
    evidence[holds] = True

    blank = estimated & np.isnan(table.survey.values)
    settled = table.derived[totals]
    return Cells(table.survey, estimated, blank, variances, evidence, ~held[totals], settled), held


def _annual_blocks(
    priors: Mapping[int, Posterior], reduction: Reduction, agreement: Agreement
) -> dict[int, tuple[Block, Indices]]:
    """Return, for derived series, the benchmarks that their terms' benchmarks do not imply."""
    benchmarked = np.zeros((len(reduction.known), agreement.spans.max(initial=0) + 1), dtype=bool)
    for series, places in agreement.places.items():
        benchmarked[series, agreement.spans[places]] = True
    blocks = {}
    for series in sorted(reduction.formulas.keys() & priors.keys()):
        formula, spans = reduction.formulas[series], priors[series].spans
        needed = np.zeros(len(spans), dtype=bool)
        for row, span in enumerate(agreement.spans[agreement.places[series]]):
            weights = formula.weights[:, spans[row] != 0]
            implied = benchmarked[formula.terms[weights[:, 0] != 0], span].all()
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
    table: Table,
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
            root = freedom(prior.covariance + rounding, prior.spans)
            loosened[series], rounded[series] = replace(prior, covariance=root @ root.T), True
    return rounded, Conditioning(loosened, blocks).meet(means)


def _require_met(
    blocks: Sequence[Block],
    annual: Sequence[int],
    reduction: Reduction,
    values: Matrix,
    means: Matrix,
) -> None:
    for key, block in enumerate(blocks):
        unmet = block.unmet(values, means)
        if unmet.any():
            gaps = np.where(unmet, block.gaps(values), 0.0)
            row = int(np.abs(gaps).argmax())
            periods = block.spans[[row]].indices.astype(np.int64)
            if key < len(annual):
                raise BrokenBenchmarkError(annual[key], periods, float(gaps[row]))
            origin = reduction.constraints[key - len(annual)].origin
            raise BrokenConstraintError(origin, int(periods[0]), -float(gaps[row]))


def _carried(
    priors: Mapping[int, Posterior],
    agreement: Agreement,
    held_errors: Mapping[int, Matrix],
    targets: Sequence[Indices],
) -> Carried:
    """List the held totals' errors after those of the benchmarks."""
    count = len(agreement.agreed)
    uncertain = np.diff(agreement.mixing.indptr) > 0
    loads = {}
    for series, prior in priors.items():
        places, gain = agreement.places[series], prior.gain
        if series in held_errors:
            width = held_errors[series].shape[1]
            places = np.append(places, count + np.arange(width))
            loads[series] = places, np.hstack([gain, held_errors[series]])
            count += width
        elif uncertain[places].any():
            loads[series] = places, gain
    mixing = block_diag([agreement.mixing, eye_array(count - len(agreement.agreed))], format="csr")
    return Carried(csr_array(mixing), loads, dict(enumerate(targets)))


def _unearned(priors: Mapping[int, Posterior], blocks: Sequence[Block], size: int) -> Mask:
    """Mark the series without standard errors, and those that constraints move along with them."""
    unearned, movable = np.zeros((2, size), dtype=bool)
    for series, prior in priors.items():
        unearned[series], movable[series] = not prior.earned, prior.covariance.diagonal().any()
    linked = [block.combination.terms for block in blocks]
    labels = connected([terms[(movable | unearned)[terms]] for terms in linked], size)
    return np.isin(labels, labels[unearned])
