"""Run the stage."""

from dataclasses import replace

import numpy as np

from trueup.core.arrays import Mask
from trueup.periods import format_span
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import confidential
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.standard_errors.from_design import design_standard_errors
from trueup.stages.standard_errors.imputation import Imputation, impute
from trueup.stages.standard_errors.totals import total_sources


def compute(data: ReleaseData) -> Made:
    """Give every figure a standard error, where there is anything to go on. None given changes."""
    panel = Panel.of(data["estimates"])
    data.settings.standard_errors.require_known_series(panel.names, "standard_errors")
    values, given = panel.arrays(data["estimates"], "value", "se")
    given[np.isnan(values)] = np.nan
    given, bias, remarks = design_standard_errors(data, panel, values, given)
    missing = np.isfinite(values) & np.isnan(given)
    work = Imputation(panel, values, given, data.settings.standard_errors, panel.blank())
    work.remarks.extend(remarks)
    if np.isnan(given).all():
        message = "No standard errors were given, so none can be imputed or published."
        work.remarks.append(Remark(None, None, "no_se", message, warns=False))
    elif missing.any():
        impute(work, np.asarray(missing.any(axis=1)), data.workers)
    imputed = missing & np.isfinite(work.predicted)
    se = np.where(imputed, work.predicted, given)
    longer, late = _with_late_periods(data, panel, np.isfinite(values))
    work.remarks.extend(late)
    table = longer.table(value=values, se=se, imputed=imputed)
    return {
        "standard_errors": table,
        "total_sources": list(total_sources(table, data.hierarchy, data.settings.reconcile)),
        **work.tables(),
        "rotation_bias": bias,
        "remarks": sorted(work.remarks, key=lambda remark: remark.series or ""),
    }


def _with_late_periods(
    data: ReleaseData, panel: Panel, observed: Mask
) -> tuple[Panel, list[Remark]]:
    """Extend the series to be nowcast, but none that has ended or was last kept back."""
    section, stops, remarks = data.settings.nowcast, panel.stops.copy(), []
    section.require_known_series(panel.names, "nowcast")
    if not any(settings.periods for settings in section.every()):
        return panel, []
    ended = data.hierarchy.names - data.hierarchy.at(int(panel.ordinals[-1])).names
    shown = observed & ~confidential(data, panel)
    for row, name in enumerate(panel.names):
        late = 0 < panel.length - stops[row] <= section.for_series(name).periods
        if late and shown[row, stops[row] - 1] and name not in ended:
            span = format_span(panel.origin + stops[row], int(panel.ordinals[-1]), panel.frequency)
            remarks.append(
                Remark(name, span, "nowcast", f"{name} is late, so {span} is a nowcast.")
            )
            stops[row] = panel.length
    return replace(panel, stops=stops), remarks
