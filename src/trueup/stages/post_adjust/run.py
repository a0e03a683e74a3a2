"""Run the stage."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.post_adjustment.quality import MEASURES, reversals
from trueup.core.post_adjustment.system import Restored
from trueup.core.post_adjustment.weightings import USE_VOLATILITY, cell_sizes
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.tables import Made, Rows
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.post_adjust.corrections import with_corrections
from trueup.stages.post_adjust.table import AdjustedTable
from trueup.stages.post_adjust.window import hold_adjusted
from trueup.stages.post_adjust.withheld import with_withheld

PRORATION = PostAdjustSettings(method="proration")
_TREND_LIMIT = 0.05


def compute(data: ReleaseData) -> Made:
    """Restore additivity, and measure what that cost against proration."""
    chosen, table = data.settings.post_adjust, AdjustedTable.of(data)
    layout, panel = table.layout, table.layout.panel
    with single_threaded_algebra():
        adjusted, prorated = data.workers.map(
            table.restore, [chosen, PRORATION], "Restoring additivity"
        )
    blank, remarks = layout.blanks(adjusted.values, table.published)
    if "blank" not in data["adjusted"]:  # A caller's figures, which reconciliation has not seen.
        remarks += layout.parts_without_rows()
    shown = ~blank & np.isfinite(adjusted.values)
    table = table.with_trends_of(with_corrections(data, panel, adjusted.values, shown))
    with single_threaded_algebra():
        trends = table.restore_trend(chosen)
    remarks += _remarks(table, chosen, adjusted, trends)
    unmeasured = panel.blank()
    result = panel.table(
        value=adjusted.values,
        se=unmeasured,
        change_se=unmeasured,
        trend=trends.values,
        blank=blank,
        **dict.fromkeys(ADJUSTED_PARTS.split(), unmeasured),
    )
    result, shifts = hold_adjusted(data, result)
    # Corrections come after the join, which would otherwise move them.
    values = with_corrections(data, panel, panel.arrays(result, "value")[0], shown)
    result = result.assign(value=values[panel.covered])
    return {
        "post_adjusted": with_withheld(data, layout, result),
        "adjusted_window_shifts": shifts,
        "post_adjustment_quality": _quality(table.measures(adjusted), table.measures(prorated)),
        "reversed_movements": _reversed(table, adjusted.values),
        "remarks": sorted(remarks, key=lambda remark: remark.series or ""),
    }


def relative(measures: Vector, prorated: Vector) -> Vector:
    """Divide measures by proration's. Where proration changes nothing, there is no ratio."""
    return measures / np.where(prorated > 0, prorated, np.nan)


def _quality(measures: Vector, prorated: Vector) -> Rows:
    return zip(MEASURES, measures, prorated, relative(measures, prorated), strict=True)


def _reversed(table: AdjustedTable, values: Matrix) -> pd.DataFrame:
    shown = np.where(table.published, table.values, np.nan)
    before, after = (np.diff(figures, axis=1, prepend=np.nan) for figures in (shown, values))
    panel = table.layout.panel
    changes = panel.table(before=before, after=after)
    return changes[reversals(shown, values)[panel.covered]].reset_index(drop=True)


def _remarks(
    table: AdjustedTable, chosen: PostAdjustSettings, adjusted: Restored, trends: Restored
) -> list[Remark]:
    layout, values, published = table.layout, table.values, table.published
    remarks = list(table.guesses) if chosen.method in USE_VOLATILITY else []
    for row in np.flatnonzero(table.system.fixed_tops(chosen.method, table.factor_errors)).tolist():
        name = layout.panel.names[row]
        message = f"{name} is a top total, and keeps its direct adjustment."
        remarks.append(Remark(name, None, "top_total", message, warns=False))
    if chosen.movement == 1:
        message = "With post_adjust.movement = 1 levels can drift far. Consider 0.99 or less."
        remarks.append(Remark(None, None, "level_may_drift", message))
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
    further = np.abs(trends.values - adjusted.values) - np.abs(table.trend - adjusted.values)
    sizes = np.maximum(cell_sizes(table.trend, ~published), np.abs(values))
    return remarks + _by_cell(
        layout,
        published & (further > _TREND_LIMIT * sizes),
        "trend_moved",
        f"has a trend over {_TREND_LIMIT:.0%} further from its figure than its own model's, "
        "because the models of a total and its parts treat a shock differently",
    )


def _by_cell(layout: Layout, marked: Mask, flag: str, what: str) -> list[Remark]:
    names, periods = layout.panel.names, layout.panel.periods
    return [
        Remark(names[row], periods[t], flag, f"In {periods[t]}, {names[row]} {what}.")
        for row, t in np.argwhere(marked).tolist()
    ]
