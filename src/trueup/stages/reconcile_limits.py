"""Bring figures that the models have reconciled within their bounds and inequalities."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.balancing.equalities import TOLERANCE
from trueup.core.balancing.methods import balance, least_squares
from trueup.core.balancing.table import Table
from trueup.settings import Settings
from trueup.stages.benchmark_plans import NOMINAL_CV
from trueup.stages.classification import Layout
from trueup.stages.reconcile_constraints import NamedLimits, benchmark_sums, refusing
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.stage import Tables

_ADVICE = "a cell is fixed if its alterability or its standard error is 0"


def least_change(
    layout: Layout,
    start: Matrix,
    variances: Matrix,
    agreed: pd.DataFrame,
    limits: NamedLimits,
    advice: str,
) -> Matrix:
    """Return the nearest figures that add up and meet the agreed benchmarks and the limits."""
    sums = benchmark_sums(layout.panel, agreed, "agreed")[0]
    table = Table(layout.classification, start, variances, sums, limits.limits)
    with refusing(layout, sums, limits, advice):
        return np.where(np.isnan(start), np.nan, balance(table, least_squares))


def apply_limits(
    tables: Tables, made: dict[str, pd.DataFrame], settings: Settings
) -> dict[str, pd.DataFrame]:
    """Meet the limits and restore fixed cells by the least change, weighted by the variances."""
    section, estimates, reconciled = settings.reconcile, tables["estimates"], made["reconciled"]
    pinned = estimates[estimates["alterability"].eq(0) & estimates["value"].notna()]
    chosen = [section, *map(section.for_series, section.series)]
    bounded = any(own.lower is not None or own.upper is not None for own in chosen)
    if not (bounded or section.inequalities or len(pinned)):
        return made

    layout = Layout.of(reconciled, tables["aggregates"])
    panel = layout.panel
    before, se, blank = panel.arrays(reconciled, "value", "se", "blank")
    limits = NamedLimits.of(panel, section, (blank == 0) | settings.publish.fill_blanks)
    given = panel.arrays(pinned, "value")[0]
    fixed = np.isfinite(given)
    strayed = np.abs(before - given) > TOLERANCE * np.abs(given)
    if not (strayed.any() or (limits.excess(before) > TOLERANCE).any()):
        return made

    variances = np.where(np.isnan(se), NOMINAL_CV * before, se) ** 2
    start, variances = np.where(fixed, given, before), np.where(fixed, 0.0, variances)
    values = least_change(layout, start, variances, made["agreed_benchmarks"], limits, _ADVICE)

    message = (
        "Figures were moved after reconciliation, to meet limits or fixed cells. The standard "
        "errors are those from before the move."
    )
    added = [Remark(None, None, "limits_applied", message, warns=False)]
    earlier = made["reconciled_remarks"]
    mended = [
        flag == "made_negative"
        and period in panel.periods
        and values[panel.rows[name], panel.periods.index(period)] >= 0
        for name, period, flag in earlier[["series", "period", "flag"]].to_numpy()
    ]
    remarks = [
        earlier[~np.array(mended, dtype=bool)],
        remarks_table(added + limits.remarks(layout, values)),
    ]
    return made | {
        "reconciled": reconciled.assign(value=values[panel.covered]),
        "reconciled_remarks": pd.concat(remarks, ignore_index=True),
    }
