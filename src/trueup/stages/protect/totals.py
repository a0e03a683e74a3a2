"""The totals over withheld parts, whose other figures would be a second equation in those parts.

A total's variance less its published parts' is that of the withheld ones, whose coefficients of
variation a reader may know. Its raw or supplied adjusted figure tells of them in the same way.
"""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.stages.data.hierarchy import within
from trueup.stages.protect.table import Table


def guarded_totals(table: Table, suppressions: pd.DataFrame) -> pd.DataFrame:
    """List the totals, each with a `step` that is what the protection could do to its errors.

    If withheld parts have a share s of the variance, and move by a share p of themselves, the error
    moves by up to p s of itself. s is rounded up to a power of two, to tell little of it.
    """
    data, panel = table.data, table.panel
    withheld = table.panel.marked(suppressions) & np.isfinite(table.survey)
    variances = np.nan_to_num(panel.arrays(data["reconciled"], "se")[0]) ** 2
    guarded: Mask = (_beneath(table, withheld.astype(float)) > 0) & panel.covered
    hidden = _beneath(table, variances * withheld)
    telling = guarded & (hidden > 0) & (variances > 0)
    shares = np.minimum(hidden[telling] / variances[telling], 1.0)
    steps = np.zeros(guarded.shape)
    steps[telling] = 2 * data.settings.disclosure.protection * 2 ** np.ceil(np.log2(shares))
    return panel.table(step=steps)[guarded[panel.covered]].reset_index(drop=True)


def _beneath(table: Table, variances: Matrix) -> Matrix:
    """Sum some cells' variances into every total above them, by the breakdown that has most."""
    panel, summed = table.panel, np.zeros_like(variances)
    for periods, regime in table.hierarchy.regimes:
        during = within(panel.ordinals, periods)
        for total in regime.upwards:
            row = panel.rows[total]
            for parts in regime.totals[total].values():
                rows, weights = [panel.rows[part] for part in parts], np.array([*parts.values()])
                own = weights**2 @ np.maximum(variances[rows], summed[rows])
                summed[row, during] = np.maximum(summed[row], own)[during]
    return summed
