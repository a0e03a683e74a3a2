"""Say what part each series played in reconciliation, and why."""

import numpy as np

from trueup.core.reconciliation.model import Reconciliation
from trueup.core.reconciliation.totals import PriorTable
from trueup.messages import quoted
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows


def roles(layout: Layout, table: PriorTable, result: Reconciliation) -> Rows:
    """List each series' role."""
    classified = np.diff(layout.classification.matrix.tocsc().indptr) > 0
    return [
        (name, *(_role(layout, table, result, row) if classified[row] else _ALONE))
        for row, name in enumerate(layout.panel.names)
    ]


def disagreements(layout: Layout, table: PriorTable) -> list[Remark]:
    """Point out the periods in which a total that usually equals its parts does not."""
    classification = layout.classification
    gaps = classification.matrix @ table.survey.values
    holds = classification.holding(gaps.shape[1])
    usually = table.survey.other_source(classification.matrix, classification.totals, holds).all(
        axis=1
    )
    odd = table.survey.disagree(classification.matrix) & holds
    odd[usually | table.evidence[classification.totals]] = False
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


def _role(layout: Layout, table: PriorTable, result: Reconciliation, row: int) -> tuple[str, str]:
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
    if result.roles.strayed[row]:
        return "held", "Its parts' estimates stray far from its own, so they are fitted to it."
    if result.roles.held[row]:
        return "held", "It has benchmarks and a part has none, so its parts are fitted to it."
    observed = np.isfinite(table.survey.values[row])
    own = observed & ~reduction.derived[row]
    sourced = own & reduction.sourced[layout.classification.totals == row].any(axis=0)
    if table.evidence[row]:
        return "evidence", "The settings say that it has another source."
    if sourced.any() and (sourced == observed).all():
        return "evidence", "It differs from its parts beyond rounding, or it alone is a census."
    if (own == observed).all():
        return "evidence", "It is never given with all of its parts, or differs from their sum."
    reason = "It is the sum of its parts, within rounding."
    if table.derived[row]:
        reason = "The settings say that it is the sum of the same sample."
    for periods, cause in ((own & ~sourced, "a part is blank"), (sourced, "it differs from them")):
        if periods.any():
            reason += f" It is evidence in {layout.some(periods)}, where {cause}."
    return "derived", reason
