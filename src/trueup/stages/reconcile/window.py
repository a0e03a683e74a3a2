"""Apply the revision window to the reconciled series."""

from dataclasses import replace

import numpy as np

from trueup.core.constraints.sparse import TOLERANCE
from trueup.periods import parse_period
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.reopening import reopened_table
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import Span, Window, overwritten
from trueup.stages.reconcile.constraints import NamedLimits
from trueup.stages.reconcile.limits import least_change, unpublished_rests
from trueup.stages.reconcile.outcome import Reconciling

_CLOSED = "the figures before revision.window are fixed, so widen it"


def hold_reconciled(data: ReleaseData, made: Reconciling) -> Reconciling:
    """Apply the window to the reconciled series, and list the benchmarks that must wait."""
    table = made.reconciled
    if data.previous is None or data.previous.first_open is None:
        return made
    layout = Layout.of(table, data.hierarchy)
    panel = layout.panel
    reopened = reopened_table(data.previous, layout, data.hierarchy, data["estimates"])
    if (unplaced := Window.of(data.previous, table, reopened, adjusted=False)) is None:
        return made
    window, agreed = replace(unplaced, panel=panel), made.agreed_benchmarks
    waiting = set(map(tuple, unplaced.previous.table("deferred_benchmarks")[KEYS].to_numpy()))
    met = set(map(tuple, unplaced.previous.table("agreed_benchmarks")[KEYS].to_numpy())) - waiting
    records, spans = agreed.to_dict("records"), dict[int, set[Span]]()
    reopened_cells = window.is_reopened
    for row in records:
        first, last = (
            parse_period(row[end]).ordinal - panel.origin for end in ("first_period", "last_period")
        )
        row["span"] = first, last
        # A few open periods must not take up a correction to the rest of their year.
        corrected = reopened_cells[:, first : last + 1].any()
        still_met = (row["series"], row["period"]) in met and not corrected
        if window.is_open((first, last)) or (last >= window.closed and still_met):
            spans.setdefault(panel.rows[row["series"]], set()).add((first, last))
    new = panel.arrays(table, "value")[0]
    old = window.earlier("reconciled", "value")[0]
    values = window.joined(layout, new, old, spans)
    deferred, remarks, kept = [], [], np.ones(len(records), dtype=bool)
    for at, row in enumerate(records):
        terms = values[panel.rows[row["series"]], row["span"][0] : row["span"][1] + 1]
        weight = 1 / len(terms) if row["kind"] == "average" else 1.0
        if abs(weight * terms.sum() - row["agreed"]) > 1e-10 * weight * np.abs(terms).max():
            kept[at] = False
            deferred.append((row["series"], row["period"], row["agreed"], weight * terms.sum()))
            message = (
                f"The benchmark of {row['series']} for {row['period']} is not met, because those "
                "periods are closed to revision. Widen revision.window or review_window to meet it."
            )
            cell = row["series"], row["period"]
            remarks.append(Remark(*cell, "benchmark_deferred", message, warns=cell not in waiting))
    shown = (panel.arrays(table, "blank")[0] == 0) | data.settings.publish.fill_blanks
    rests = unpublished_rests(data, table) if data.settings.reconcile.method == "model" else ()
    limits = NamedLimits.of(panel, data.settings.reconcile, shown, (), rests)
    if (limits.excess(values) > TOLERANCE).any():
        # The join knows nothing of limits. The open periods give way, by their series' sizes.
        sizes = np.nan_to_num(np.abs(values)).mean(axis=1, keepdims=True)
        variances = np.where(np.isnan(old), sizes, 0.0)
        moved = least_change(layout, values, variances, agreed[kept], limits, _CLOSED)
        values = np.where(np.isnan(old), moved, values)
    fixed = (new == 0) | (panel.arrays(data["estimates"], "alterability")[0] == 0)
    shifted = fixed & np.isnan(old) & (np.abs(values - new) > TOLERANCE * np.abs(new))
    for name in np.array(panel.names)[shifted.any(axis=1)].tolist():
        message = (
            f"A figure of {name} that is zero or unalterable was moved, to join the open periods "
            "on to the closed ones. Widen revision.window to keep it."
        )
        remarks.append(Remark(name, None, "moved_by_join", message))
    return made._replace(
        reconciled=overwritten(table, panel, {"value": values}),
        window_shifts=window.shifts(values - new),
        deferred_benchmarks=deferred,
        reopened=reopened,
        remarks=[*made.remarks, *remarks],
    )
