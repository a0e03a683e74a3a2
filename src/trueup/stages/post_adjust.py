"""Make seasonally adjusted series, and their trends, add up again."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.reconciliation.proportional import Restored, restore_additivity
from trueup.settings import Settings
from trueup.stages.classification import Layout
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers, single_threaded_algebra

_METHODS = {"proportional": restore_additivity}


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Restore additivity. `adjusted` needs only `series`, `period` and `value`."""
    layout = Layout.of(tables["adjusted"], tables["aggregates"])
    panel = layout.panel
    values, se, change_se, trend, marks = panel.arrays(
        tables["adjusted"], "value", "se", "change_se", "trend", "blank"
    )
    published = np.isfinite(values) & (marks != 1)
    restore = _METHODS[settings.post_adjust.method]

    def restored(figures: Matrix) -> Restored:
        return restore(layout.classification, figures, ~published)

    with single_threaded_algebra():
        adjusted, trends = workers.map(restored, [values, trend], "Restoring additivity")
    blank, remarks = layout.blanks(adjusted.values, published)
    if "blank" in tables["adjusted"]:  # Reconciliation has already said what is missing.
        remarks = [remark for remark in remarks if remark.flag != "no_rows"]
    for row in np.flatnonzero(adjusted.held).tolist():
        message = f"{panel.names[row]} is a top total, and keeps its direct adjustment."
        remarks.append(Remark(panel.names[row], None, "top_total", message, warns=False))
    remarks += _by_cell(
        layout,
        adjusted.released | trends.released,
        "top_total_moved",
        "could not be held, because its parts are zero or fix it",
    )
    remarks += _by_cell(
        layout,
        ~(published & (values < 0)).any(axis=1, keepdims=True) & published & (adjusted.values < 0),
        "made_negative",
        "was made negative, because the gap between total and parts is so large",
    )
    return {
        "post_adjusted": panel.table(
            value=adjusted.values, se=se, change_se=change_se, trend=trends.values, blank=blank
        ),
        "post_adjusted_remarks": remarks_table(sorted(remarks, key=lambda it: it.series or "")),
    }


def _by_cell(layout: Layout, marked: Mask, flag: str, what: str) -> list[Remark]:
    names, periods = layout.panel.names, layout.panel.periods
    return [
        Remark(names[row], periods[t], flag, f"In {periods[t]}, {names[row]} {what}.")
        for row, t in np.argwhere(marked).tolist()
    ]


STAGE = Stage("post_adjusted", needs=("adjusted", "aggregates"), sections=("post_adjust",), run=run)
