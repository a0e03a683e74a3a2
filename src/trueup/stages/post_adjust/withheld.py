"""The adjusted figures that are withheld. They are put back last, so no other depends on them."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from trueup.core.arrays import Mask, Matrix
from trueup.core.constraints.projection import Projection
from trueup.stages.data.layout import Layout
from trueup.stages.data.showing import suppressed
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import overwritten

_LEAST_SIZE, _RIDGE = 1e-6, 1e-13


def with_withheld(data: ReleaseData, layout: Layout, table: pd.DataFrame) -> pd.DataFrame:
    """Give the withheld cells their own adjustment, moved by their sizes to fit the others."""
    panel = layout.panel
    if not (hidden := suppressed(data, panel)).any():
        return table
    columns = ("value", "trend")
    pairs = zip(
        panel.arrays(table, *columns), panel.arrays(data["adjusted"], *columns), strict=True
    )
    fitted = (
        _fitted(np.where(hidden, separate, others), hidden, layout) for others, separate in pairs
    )
    return overwritten(table, panel, dict(zip(columns, fitted, strict=True)))


def _fitted(values: Matrix, hidden: Mask, layout: Layout) -> Matrix:
    relations, cells = layout.classification.by_cell(values.shape[1]), values.ravel().copy()
    free = np.flatnonzero(hidden.ravel() & np.isfinite(cells))
    rows = relations[
        np.flatnonzero(np.isfinite(relations @ cells) & (abs(relations) @ hidden.ravel() > 0))
    ]
    if rows.shape[0]:
        sizes = np.abs(cells[free])
        scales = np.sqrt(np.maximum(sizes, _LEAST_SIZE * (sizes.max() or 1.0)))
        projection = Projection(csr_array(rows[:, free] @ diags_array(scales)), _RIDGE)
        for _ in range(2):
            cells[free] += scales * projection.shortest(-(rows @ np.nan_to_num(cells)))
    return cells.reshape(values.shape)
