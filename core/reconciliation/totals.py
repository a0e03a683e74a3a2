"""Decide which totals are evidence, which are derived from their parts and which are held.

A held total comes from the same sample as its parts, but keeps its own estimate and error, and
they are fitted to it. That counts nothing twice either. It is for a total whose own path
its parts could not reproduce.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.reduction import Cells, Reduction, reduce
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification
from trueup.core.posterior import Posterior


@dataclass(frozen=True)
class PriorTable:
    """What there is to reconcile.

    `priors` all cover the periods of `survey`. `other_source` says, by breakdown and period, where
    the total is evidence beside its parts. By series: which are `benchmarked`, which of those were
    `benchmarked_apart` from their parts, and which the user declares to be `derived`. A `split`
    total is where some of its parts got their periods from, so they say nothing new about it. Nor
    do the parts of a `tied` one, which were already made to add up to it.
    """

    classification: Classification
    survey: Figures
    priors: Mapping[int, Posterior]
    other_source: Mask
    benchmarked: Mask
    benchmarked_apart: Mask
    derived: Mask
    split: Mask | None = None
    tied: Mask | None = None

    @cached_property
    def sourced(self) -> Mask:
        """Where each breakdown's total has another source than its parts, by period."""
        if self.tied is None:
            return self.other_source
        return np.asarray(self.other_source & ~self.tied[self.classification.totals, None])

    @cached_property
    def primary(self) -> Mask:
        """Which series are never derived from parts: they have none, or have another source."""
        summed = self.classification.totals[~self.sourced.all(axis=1)]
        return ~np.isin(np.arange(self.classification.size), summed)


@dataclass(frozen=True)
class Roles:
    """The constraints once reduced, and the totals that are `held`."""

    reduction: Reduction
    held: Mask


def assign_roles(table: PriorTable, means: Matrix) -> Roles:
    """Derive every total that can be."""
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
    held = np.isin(np.arange(len(means)), totals[holds])
    evidence = table.sourced | holds[:, None]
    derives, settled = ~held[totals], table.derived[totals]
    cells = Cells(table.survey, estimated, blank, variances, evidence, derives, settled)
    return Roles(reduce(classification, cells), held)


def _adrift(table: PriorTable, estimated: Mask) -> Mask:
    """Mark the breakdowns of totals that were benchmarked apart, where a part has no benchmarks.

    A benchmarked series carries its survey's bias on past the last benchmark, and any other does
    not. Deriving the first from the second would leave a step where the benchmarks end.
    """
    classification = table.classification
    absent = np.asarray(~estimated.any(axis=1))
    free = absent & classification.upwards(absent & ~classification.is_total, every_part=False)
    anchored = classification.upwards(table.benchmarked, every_part=True)
    adrift = [not (anchored[parts].all() or free[parts].any()) for parts in classification.parts]
    return np.asarray(table.benchmarked_apart[classification.totals] & np.array(adrift, dtype=bool))
