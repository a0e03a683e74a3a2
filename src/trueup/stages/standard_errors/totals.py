"""Decide, once for the whole release, what kind of source each supplied total is."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.classification.sources import Figures
from trueup.settings.reconcile import ReconcileSettings
from trueup.stages.data.hierarchy import Breakdown, Hierarchy, within
from trueup.stages.data.layout import Layout

CANCELLING = 0.7
"""Below this share of its parts' summed variances, a total's own says that their errors cancel.
Standard errors that were estimated and then rounded often differ from one another by less."""


def total_sources(
    table: pd.DataFrame, hierarchy: Hierarchy, settings: ReconcileSettings
) -> Iterator[tuple[object, ...]]:
    """Yield the rows of `total_sources`, given the estimates with all their standard errors."""
    if not hierarchy.breakdowns:
        return
    layout = Layout.of(table, hierarchy)
    panel, classification = layout.panel, layout.classification
    values, se, imputed = panel.arrays(table, "value", "se", "imputed")
    figures = _with_subtotals(layout, hierarchy, Figures.of(values, se))
    given = _with_subtotals(
        layout, hierarchy, Figures(values, np.where(imputed == 1, np.nan, se), figures.steps)
    )
    rows, totals, holds = (
        classification.matrix,
        classification.totals,
        classification.holding(panel.length),
    )
    exact = (se[totals] == 0) & (values[totals] != 0)
    # A census for only some periods says nothing of the source of the others.
    censuses = exact & (se[totals] > 0).any(axis=1, keepdims=True)
    censuses &= figures.other_source(rows, totals, holds)
    others = censuses | figures.other_source(rows, totals, holds & ~censuses)
    for breakdown, census, sourced in zip(hierarchy.breakdowns, censuses, others, strict=True):
        row = panel.rows[breakdown.total]
        if not np.isfinite(values[row]).any():
            continue
        role = settings.for_series(breakdown.total).role
        ratio = _variance_ratio(breakdown, layout, given.se, ~sourced)
        # A total that is exact while its parts are not is a census, even if it is their sum.
        same_sample = "calibrated" if role == "auto" and 0 < ratio < CANCELLING else "sum"
        another = np.where(census | (np.nanmax(se[row], initial=-1.0) == 0), "census", "survey")
        kinds = np.where((sourced & (role == "auto")) | (role == "evidence"), another, same_sample)
        holding = np.flatnonzero(within(panel.ordinals, breakdown.periods)).tolist()
        for kind, run in groupby(holding, kinds.__getitem__):
            periods = [panel.periods[t] for t in run]
            yield breakdown.total, breakdown.by, str(kind), periods[0], periods[-1], ratio


def _with_subtotals(layout: Layout, hierarchy: Hierarchy, figures: Figures) -> Figures:
    """Sum the totals that were not supplied, so that those above meet the parts further down."""
    panel = layout.panel
    values, se, steps = figures.values.copy(), figures.se.copy(), figures.steps.copy()
    for breakdown in hierarchy.in_order():
        if not layout.supplied[row := panel.rows[breakdown.total]]:
            parts, weights = _terms(breakdown, layout)
            here = within(panel.ordinals, breakdown.periods) & np.isnan(values[row])
            values[row, here] = (weights @ values[parts])[here]
            se[row, here] = np.sqrt(weights**2 @ se[parts] ** 2)[here]
            steps[row] = max(steps[row], np.abs(weights) @ steps[parts])
    return Figures(values, se, steps)


def _variance_ratio(breakdown: Breakdown, layout: Layout, se: Matrix, summed: Mask) -> float:
    """Return the median of a total's given variance over the sum of its parts'."""
    parts, weights = _terms(breakdown, layout)
    of_total, of_parts = se[layout.panel.rows[breakdown.total]] ** 2, weights**2 @ se[parts] ** 2
    here = (
        summed & within(layout.panel.ordinals, breakdown.periods) & (of_total >= 0) & (of_parts > 0)
    )
    return float(np.median(of_total[here] / of_parts[here])) if here.any() else np.nan


def _terms(breakdown: Breakdown, layout: Layout) -> tuple[list[int], Vector]:
    rows = [layout.panel.rows[part] for part in breakdown.parts]
    return rows, np.array([*breakdown.parts.values()])
