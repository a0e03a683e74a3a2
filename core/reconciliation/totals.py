"""Decide which totals are evidence, which are derived from their parts and which are held.

A held total comes from the same sample as its parts, but keeps its own estimate and error, and
they are fitted to it. That counts nothing twice either. It is for where their sum would be worse.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.reduction import Cells, Reduction, reduce
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification
from trueup.core.posterior import Posterior

STRAYED = 1.0
"""The mean squared gap between a total's own estimate and its parts', over its own variance, that
shows the parts' models to be at fault. If they were right, it would be below 1 on average."""


@dataclass(frozen=True)
class PriorTable:
    """What there is to reconcile.

    `priors` all cover the periods of `survey`. By series: which are `benchmarked`, bindingly or
    not, and which totals the user declares to be `derived` or to be `evidence`. A `split`
    total is where some of its parts got their periods from, so they say nothing new about it. Nor
    do the parts of a `tied` one, which were already made to add up to it.
    """

    classification: Classification
    survey: Figures
    priors: Mapping[int, Posterior]
    benchmarked: Mask
    derived: Mask
    evidence: Mask
    split: Mask | None = None
    tied: Mask | None = None

    @cached_property
    def sourced(self) -> Mask:
        """Where each breakdown's total has another source than its parts, by period."""
        totals = self.classification.totals
        sourced = self.survey.other_source(
            self.classification.matrix, totals, self.classification.active
        )
        sourced[self.derived[totals]] = False
        if self.tied is not None:
            sourced[self.tied[totals]] = False
        sourced[self.evidence[totals]] = True
        return sourced

    @cached_property
    def primary(self) -> Mask:
        """Which series are never derived from parts: they have none, or have another source."""
        summed = self.classification.totals[~self.sourced.all(axis=1)]
        return ~np.isin(np.arange(self.classification.size), summed)


@dataclass(frozen=True)
class Roles:
    """The constraints once reduced, the totals that are `held`, and those whose parts `strayed`."""

    reduction: Reduction
    held: Mask
    strayed: Mask


def assign_roles(table: PriorTable, means: Matrix, binding: Mask) -> Roles:
    """Derive every total that can be. `binding` says which spans each series is benchmarked for."""
    classification, totals = table.classification, table.classification.totals
    estimated, variances = np.isfinite(means), np.full(means.shape, np.nan)
    for series, prior in table.priors.items():
        variances[series] = prior.covariance.diagonal()
    blank = estimated & np.isnan(table.survey.values)
    may_hold = ~table.derived[totals] & ~table.sourced.all(axis=1)
    holds = may_hold & _adrift(table, estimated)
    if table.split is not None:
        holds |= table.split[totals] & ~table.sourced.all(axis=1)
    if table.tied is not None:
        holds |= table.tied[totals] & may_hold
    one_sample = ~np.isin(np.arange(len(means)), totals[~may_hold])
    strayed = np.zeros(len(means), dtype=bool)
    while True:
        held = np.isin(np.arange(len(means)), totals[holds])
        fitted, settled = table.sourced | holds[:, None], table.derived[totals]
        cells = Cells(table.survey, estimated, blank, variances, fitted, ~held[totals], settled)
        reduction = reduce(classification, cells)
        strays = one_sample & ~held & _strays(table, reduction, means, variances, binding)
        if not strays.any():
            return Roles(reduction, held, strayed)
        # Holding the lowest first may bring those above them back into line.
        reached = classification.upwards(strays, every_part=False)
        strays[totals[[bool(reached[parts].any()) for parts in classification.parts]]] = False
        strayed |= strays
        holds |= strays[totals]


def _adrift(table: PriorTable, estimated: Mask) -> Mask:
    """Mark the breakdowns of benchmarked totals in which a part has no benchmarks.

    A benchmarked series carries its survey's bias on past the last benchmark, and any other does
    not. Deriving the first from the second would leave a step where the benchmarks end.
    """
    classification = table.classification
    absent = np.asarray(~estimated.any(axis=1))
    free = absent & classification.upwards(absent & ~classification.is_total, every_part=False)
    anchored = classification.upwards(table.benchmarked, every_part=True)
    adrift = [not (anchored[parts].all() or free[parts].any()) for parts in classification.parts]
    return np.asarray(table.benchmarked[classification.totals] & np.array(adrift, dtype=bool))


def _strays(
    table: PriorTable, reduction: Reduction, means: Matrix, variances: Matrix, binding: Mask
) -> Mask:
    """Mark the derived totals whose parts' estimates are far from their own, on the same evidence.

    Each part's model takes some of a cycle that they all share for its own sampling error. Those
    mistakes add up in the total, where the sampling errors themselves would have cancelled.
    """
    strays = np.zeros(len(means), dtype=bool)
    for total, formula in reduction.formulas.items():
        if total not in table.priors or not table.priors[total].has_standard_errors:
            continue
        better_known = (binding[formula.terms] & ~binding[total]).any() or (
            table.benchmarked[formula.terms].any() and not table.benchmarked[total]
        )
        periods = reduction.derived[total] & np.isfinite(table.survey.values[total])
        gaps, variance = (
            (formula.of(means) - means[total])[periods],
            variances[total, periods].sum(),
        )
        strays[total] = not better_known and 0 < STRAYED * variance < gaps @ gaps
    return strays
