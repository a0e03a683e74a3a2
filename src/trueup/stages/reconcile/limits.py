"""Bring figures that the models have reconciled within their bounds and inequalities."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.balancing.methods import balance, least_squares
from trueup.core.balancing.table import BalancingTable
from trueup.core.classification.rests import never_negative, rests
from trueup.core.classification.structure import Terms
from trueup.core.constraints.sparse import TOLERANCE
from trueup.errors import InputError
from trueup.stages.benchmark import NOMINAL_CV
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.reconcile.constraints import NamedLimits, benchmark_sums, refusing
from trueup.stages.reconcile.outcome import Reconciling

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
    table = BalancingTable(layout.classification, start, variances, sums, limits.limits)
    with refusing(layout, sums, limits, advice):
        return np.where(np.isnan(start), np.nan, balance(table, least_squares))


def apply_limits(
    data: ReleaseData, made: Reconciling, variances: Callable[[], Matrix]
) -> Reconciling:
    """Meet the limits and restore fixed cells by the least change, weighted by working variances.

    Series that were never negative stay so, blank or not, if the constraints allow it. So does what
    a total leaves for its parts that have no figures.
    """
    given = pd.concat([data[name][["series", "value"]] for name in ("estimates", "benchmarks")])
    lowest = given.groupby("series")["value"].min()
    table = made.reconciled
    positive = set(lowest.index[lowest >= 0])
    if not table.loc[table["value"] < 0, "series"].isin(positive).any():
        positive = set()
    total_rests = unpublished_rests(data, table)
    if positive or total_rests:
        with suppress(InputError):
            return _limited(data, made, variances, positive, total_rests)
    return _limited(data, made, variances, (), ())


def unpublished_rests(data: ReleaseData, reconciled: pd.DataFrame) -> list[tuple[Terms, str]]:
    """Return each total less its parts with figures, if the survey never makes that negative."""
    layout = Layout.of(reconciled, data.hierarchy)
    classification, panel = layout.classification, layout.panel
    survey = panel.arrays(data["standard_errors"], "value")[0]
    values, blank = panel.arrays(reconciled, "value", "blank")
    # A total that was not supplied, or a part that was disaggregated, is a figure all the same.
    is_figure = (blank == 0) & np.isfinite(values)
    absent = np.isnan(survey) & ~is_figure
    has_rest = np.isfinite(rests(classification, np.where(absent, np.nan, values)))
    if not has_rest.any():
        return []
    limits = []
    limited = has_rest.any(axis=1) & never_negative(classification, survey)
    for breakdown in np.flatnonzero(limited).tolist():
        weights = classification.rows[breakdown]
        total = panel.names[classification.totals[breakdown]]
        # Each set of series that are absent together leaves another rest.
        patterns = np.unique(absent[list(weights)][:, has_rest[breakdown]], axis=1)
        for is_absent in patterns.T:
            terms = {row: weights[row] for row in compress(weights, ~is_absent)}
            if len(terms) > 1:
                limits.append((terms, f"the rest of {total}"))
    return limits


def _limited(
    data: ReleaseData,
    made: Reconciling,
    variances: Callable[[], Matrix],
    positive: Collection[str],
    total_rests: Sequence[tuple[Terms, str]],
) -> Reconciling:
    """Meet the settings' limits, and keep the `positive` series and the rests from below zero."""
    section = data.settings.reconcile
    estimates, reconciled = data["estimates"], made.reconciled
    pinned = estimates[estimates["alterability"].eq(0) & estimates["value"].notna()]
    bounded = any(
        settings.lower is not None or settings.upper is not None for settings in section.every()
    )
    if not (bounded or section.inequalities or len(pinned) or positive or total_rests):
        return made

    layout = Layout.of(reconciled, data.hierarchy)
    panel = layout.panel
    before, blank = panel.arrays(reconciled, "value", "blank")
    shown = (blank == 0) | data.settings.publish.fill_blanks
    shown |= np.isin(panel.names, list(positive))[:, None] & (before < 0)
    limits = NamedLimits.of(panel, section, shown, positive, total_rests)
    given = panel.arrays(pinned, "value")[0]
    fixed = np.isfinite(given)
    strayed = np.abs(before - given) > TOLERANCE * np.abs(given)
    if not (strayed.any() or (limits.excess(before) > TOLERANCE).any()):
        return made

    weights = variances()
    weights = np.where(np.isnan(weights), (NOMINAL_CV * before) ** 2, weights)
    weights = np.where(fixed, 0.0, weights)
    start = np.where(fixed, given, before)
    values = least_change(layout, start, weights, made.agreed_benchmarks, limits, _ADVICE)
    rounding_error = TOLERANCE * np.nan_to_num(np.abs(before))
    values[(values < 0) & (values > -rounding_error)] = 0.0

    message = (
        "Figures were moved after reconciliation, to meet limits or fixed cells. The standard "
        "errors are those from before the move."
    )
    applied = Remark(None, None, "limits_applied", message, warns=False)
    return made._replace(
        reconciled=reconciled.assign(value=values[panel.covered]),
        remarks=[*made.remarks, applied, *limits.remarks(layout, values)],
    )
