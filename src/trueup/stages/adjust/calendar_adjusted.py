"""The series without their calendar effects alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.structure import Classification
from trueup.core.post_adjustment.system import AdditivitySystem
from trueup.stages.adjust.task import AdjustedSeries, Task
from trueup.stages.data.factor_errors import relative_factor_errors
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.surveys import gather
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra


def calendar_adjusted(
    data: ReleaseData,
    panel: Panel,
    tasks: Sequence[Task],
    outcomes: Mapping[str, AdjustedSeries],
    factors: pd.DataFrame,
    blank: Mask,
) -> pd.DataFrame:
    """Take out calendar effects that add up. The errors are the unadjusted figures', rescaled."""
    values, errors = [], []
    for task in tasks:
        outcome, series = outcomes[task.name], task.series
        series_factors, known = (
            outcome.adjusted.factors,
            np.nan if outcome.method == "supplied" else 1,
        )
        values.append(known * series_factors.removed(series.values, seasonal=False))
        se = (
            series_factors.removed(series.se, seasonal=False)
            if series_factors.multiplicative
            else series.se
        )
        errors.append(known * se)
    names = [task.name for task in tasks]
    table = panel.table(
        value=gather(panel, names, values), se=gather(panel, names, errors), blank=blank
    )
    layout = Layout.of(table, data.hierarchy)
    wide = layout.panel
    (separate, marks), (raw,) = (
        wide.arrays(table, "value", "blank"),
        wide.arrays(data["reconciled"], "value"),
    )
    if not data.hierarchy.breakdowns or not (np.abs(raw - separate) > 0).any():
        return table
    relative = relative_factor_errors(factors, wide, separate)
    summed = np.isin(
        wide.names, [name for name, result in outcomes.items() if result.method == "indirect"]
    )
    with single_threaded_algebra():
        together = _adding_up(layout.classification, raw, separate, marks == 1, summed, relative)
    added = wide.table(value=together)
    return table.assign(value=table[["series", "period"]].merge(added, how="left")["value"])


def _adding_up(
    classification: Classification,
    raw: Matrix,
    separate: Matrix,
    blank: Mask,
    summed: Mask,
    factor_errors: Matrix,
) -> Matrix:
    """Share the gaps between the effects as post-adjustment shares those between the figures."""
    indirect = np.broadcast_to(summed[:, None], raw.shape)
    system = AdditivitySystem.of(classification, separate, blank, indirect)
    system = replace(system, targets=system.matrix @ np.nan_to_num(raw).ravel())
    restored = system.restore(
        "precision", np.ones(len(raw)), signs=True, factor_errors=factor_errors
    )
    return np.where(np.isnan(separate), np.nan, restored.values)
