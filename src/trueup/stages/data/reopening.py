"""The closed figures that corrections reopen."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask
from trueup.core.classification.structure import Classification
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.layout import Layout
from trueup.stages.data.previous import Previous
from trueup.stages.data.tables import CELL, TableSpec

REOPENED = TableSpec(
    "reopened",
    "The figures before the revision window that a correction reopened. `figure` is `adjusted` "
    "where the estimate stays closed.",
    f"{CELL} figure:str",
    keys="series period",
    cells="published",
)


def reopened_table(
    previous: Previous | None, layout: Layout, hierarchy: Hierarchy, estimates: pd.DataFrame
) -> pd.DataFrame:
    """List each newly corrected figure of a closed period, and those that must move with it."""
    if previous is None or previous.new_corrections.empty:
        return REOPENED.of()
    panel, classification = layout.panel, layout.classification

    def cells(rows: pd.DataFrame, *applies: str) -> Mask:
        return panel.marked(rows[rows["applies"].isin(applies)])

    supplied = np.isfinite(panel.arrays(estimates, "value")[0])
    corrected = cells(previous.new_corrections, "estimate")
    tied = supplied & ~cells(previous.new_corrections, "estimate", "total")
    # Breakdowns that end in different series are each other's second source.
    for total, breakdowns in hierarchy.totals.items():
        if len(breakdowns) > 1 and total not in hierarchy.leaves:
            tied[panel.rows[total]] = True
    rests = ~supplied & ~classification.is_total[:, None]
    raw = _moving_with(corrected, tied, rests, classification)
    adjusted, standing = raw, cells(previous.corrections, "adjusted")
    corrected = cells(previous.new_corrections, "adjusted")
    while True:  # An adjusted figure that is made afresh needs its earlier correction again.
        corrected |= standing & adjusted
        wider = _moving_with(raw | corrected, corrected, np.zeros_like(rests), classification)
        if (wider == adjusted).all():
            break
        adjusted = wider
    table = panel.table(figure=np.where(raw, "estimate", "adjusted"))
    return REOPENED.of(table[adjusted[panel.covered]].reset_index(drop=True))


def _moving_with(marked: Mask, tied: Mask, rests: Mask, classification: Classification) -> Mask:
    """Also mark the totals above some figures, and the parts that must move for them to add up.

    A `tied` total does not follow its part, so the other parts took up the slip. Any of the
    `rests`, which have no estimates, took it up alone.
    """
    holding, tied = classification.holding(marked.shape[1]), tied.copy()
    while True:
        before = classification.upwards(marked, every_part=False)
        marked, ties = before.copy(), tied.sum()
        for total, parts, holds in zip(
            classification.totals, classification.parts, holding, strict=True
        ):
            shared = holds & before[total] & (tied[total] | ~before[parts].any(axis=0))
            moving = shared & (rests[parts] | ~rests[parts].any(axis=0))
            marked[parts] |= moving
            tied[parts] |= moving  # A subtotal hands its share down to all its own parts.
        if (marked == before).all() and tied.sum() == ties:
            return marked
