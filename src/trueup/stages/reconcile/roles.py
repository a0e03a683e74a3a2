"""Say what part each series played in reconciliation, and why."""

import numpy as np

from trueup.core.reconciliation.model import Reconciliation
from trueup.core.reconciliation.totals import PriorTable
from trueup.messages import quoted
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData


def roles(data: ReleaseData, table: PriorTable, result: Reconciliation) -> Rows:
    """List each series' role."""
    layout, calibrated, rows = data.layout, data.totals.calibrations(), []
    classified = np.diff(layout.classification.matrix.tocsc().indptr) > 0
    for row, name in enumerate(layout.panel.names):
        declared = data.settings.reconcile.for_series(name).role
        role = (
            _role(layout, table, result, row, declared, name in calibrated)
            if classified[row]
            else _ALONE
        )
        rows.append((name, *role))
    return rows


def disagreements(layout: Layout, table: PriorTable) -> list[Remark]:
    """Point out the periods in which a total that usually equals its parts does not."""
    classification = layout.classification
    gaps = classification.matrix @ table.survey.values
    holds = classification.holding(gaps.shape[1])
    usually = (table.other_source | ~holds).all(axis=1)
    odd = table.survey.disagree(classification.matrix) & holds
    odd[usually] = False
    remarks = []
    for key, t in np.argwhere(odd).tolist():
        name, period = layout.panel.names[classification.totals[key]], layout.panel.periods[t]
        message = (
            f"{layout.places[key]} usually equals the sum of its parts, but differs by "
            + quoted(f"{gaps[key, t]:.6g}", name, period, "with parts")
            + f" in {period}. Check the figures for that period."
        )
        remarks.append(Remark(name, period, "total_disagrees", message))
    return remarks


_ALONE = ("alone", "It is in no total and has no parts.")


def _role(
    layout: Layout,
    table: PriorTable,
    result: Reconciliation,
    row: int,
    declared: str,
    calibrated: bool,
) -> tuple[str, str]:
    reduction = result.roles.reduction
    if not layout.classification.is_total[row]:
        if row in table.priors and np.isnan(table.survey.values[row]).all():
            return "disaggregated", "It has only benchmarks, and takes its periods from a total."
        if row in table.priors:
            return "part", "It has estimates of its own, and no parts."
        if reduction.known[row].any():
            return "residual", "It has no figures, and is what a total leaves over."
        return "unknown", "It has no figures, and the totals do not determine it."
    if row not in table.priors:
        return "derived", "It has no figures of its own."
    if table.split is not None and table.split[row] and result.roles.held[row]:
        return "held", "Parts without estimates are disaggregated from it."
    if table.tied is not None and table.tied[row] and result.roles.held[row]:
        return "held", "Its areas are tied to it, so they say nothing new about it."
    if result.roles.held[row]:
        return (
            "held",
            "It was benchmarked on its own, and a part was not, so they are fitted to it.",
        )
    observed = np.isfinite(table.survey.values[row])
    keeps_prior = observed & ~reduction.derived[row]
    sourced = keeps_prior & reduction.sourced[layout.classification.totals == row].any(axis=0)
    if declared == "evidence":
        return "evidence", "The settings say that it has another source."
    if calibrated and sourced.any():
        return "evidence", "Its standard error shows that its parts' errors cancel in it."
    if sourced.any() and (sourced == observed).all():
        return "evidence", "It differs from its parts beyond rounding, or it alone is a census."
    if (keeps_prior == observed).all():
        return "evidence", "It is never given with all of its parts, or differs from their sum."
    reason = "It is the sum of its parts, within rounding."
    if table.derived[row]:
        reason = "The settings say that it is the sum of the same sample."
    for periods, cause in (
        (keeps_prior & ~sourced, "a part is blank"),
        (sourced, "it differs from them"),
    ):
        if periods.any():
            reason += f" It is evidence in {layout.some(periods)}, where {cause}."
    return "derived", reason
