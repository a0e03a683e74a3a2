"""Restore additivity by proportional changes (Stuckey, Zhang and McLaren 2004, weight 1/SA²)."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.reconciliation.classification import Classification, connected
from trueup.core.reconciliation.conditioning import Block, Conditioning
from trueup.core.reconciliation.priors import independent
from trueup.core.reconciliation.reduction import Cells, Reduction, reduce
from trueup.core.reconciliation.sources import Figures

_WINDOW = 48
"""Periods solved at once. The weights are independent over time, and small blocks are fast."""


@dataclass(frozen=True)
class Restored:
    """Values that add up, the totals `held`, and the cells where one had to be `released`."""

    values: Matrix
    held: Mask
    released: Mask


def restore_additivity(classification: Classification, values: Matrix, blank: Mask) -> Restored:
    """Make a table add up in every direction, holding its top totals.

    Blank cells absorb a gap before any other. Missing cells are filled where the rest fix them.
    """
    figures = Figures(values, np.full(values.shape, np.nan), np.zeros(len(values)))
    present, weights = np.isfinite(values), proportional_variances(values, blank)
    never = np.zeros(len(classification.rows), dtype=bool)
    evidence = np.zeros((len(never), values.shape[1]), dtype=bool)
    cells = Cells(figures, present, present & blank, weights, evidence, never, ~never)
    reduction = reduce(classification, cells)
    held = top_totals(classification, figures)
    fixed = np.broadcast_to(held[:, None], values.shape)
    restored, stuck = _meet(reduction, values, np.where(fixed, 0.0, weights))
    released = fixed & stuck
    if released.any():
        restored, stuck = _meet(reduction, values, np.where(fixed & ~released, 0.0, weights))
    if stuck.any():
        raise ArithmeticError("the series differ too much in size to be made to add up")
    return Restored(reduction.complete(restored), held, released & present & (restored != values))


def proportional_variances(values: Matrix, blank: Mask) -> Matrix:
    """Return the squared values, or their mean for a series that changes sign.

    A zero stays zero. A balance near zero is no better known than at other times, though. The
    estimate of a blank cell can have the wrong sign, so it does not make its series a balance.
    """
    squares, shown = np.nan_to_num(values) ** 2, np.where(blank, np.nan, values)
    typical = np.nansum(shown**2, axis=1) / np.maximum(np.isfinite(shown).sum(axis=1), 1)
    balances = (shown > 0).any(axis=1, keepdims=True) & (shown < 0).any(axis=1, keepdims=True)
    return np.where(balances & (squares > 0), typical[:, None], squares)


def top_totals(classification: Classification, figures: Figures) -> Mask:
    """Mark, in each connected set of supplied totals, the largest that is not part of another.

    A difference such as "all but motor vehicles" does not stand above the total it is taken from.
    """
    supplied = np.asarray(np.isfinite(figures.values).any(axis=1))
    within, below = supplied.copy(), np.zeros_like(supplied)
    groups: dict[int, list[int]] = {}
    while keys := set(np.flatnonzero(within[classification.totals]).tolist()) - groups.keys():
        for key in keys:
            row, parts = classification.rows[key], classification.parts[key]
            groups[key], within[parts] = list(row), True
            difference = len(parts) > 1 and sum(row[part] < 0 for part in parts) == 1
            below[parts] |= not difference
    labels = connected(groups.values(), classification.size)
    candidates = np.flatnonzero(supplied & classification.is_total)
    ranked = candidates[np.lexsort((-figures.sizes()[candidates], below[candidates]))]
    tops = ranked[np.unique(labels[ranked], return_index=True)[1]]
    return np.isin(np.arange(classification.size), tops)


def _meet(reduction: Reduction, values: Matrix, variances: Matrix) -> tuple[Matrix, Mask]:
    """Return the adjusted values, and the cells connected to a constraint that is still unmet."""
    restored, stuck = values.copy(), np.zeros(values.shape, dtype=bool)
    for first in range(0, values.shape[1], _WINDOW):
        window = slice(first, first + _WINDOW)
        active = [constraint.combination.during(window) for constraint in reduction.constraints]
        blocks = [Block.vanishing(combination) for combination in active if len(combination.terms)]
        groups = [block.combination.terms for block in blocks]
        priors = {
            series: independent(values[series, window], variances[series, window])
            for series in {series for group in groups for series in group.tolist()}
        }
        restored[:, window] = Conditioning(priors, blocks).meet(values[:, window])
        labels = connected(groups, len(values))
        for block in blocks:
            periods = block.spans.indices[block.unmet(restored[:, window], values[:, window])]
            if len(periods):
                stuck[np.ix_(labels == labels[block.combination.terms[0]], first + periods)] = True
    return restored, stuck
