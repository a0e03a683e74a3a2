"""Reconcile series by their models' error covariances."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.sources import Figures
from trueup.core.constraints.errors import BrokenBenchmarkError, BrokenConstraintError
from trueup.core.constraints.threads import on_threads
from trueup.core.posterior import Posterior
from trueup.core.reconciliation import model
from trueup.core.reconciliation.crossed import within_reason
from trueup.core.reconciliation.priors import widened
from trueup.core.reconciliation.totals import PriorTable
from trueup.errors import InputError
from trueup.messages import quoted
from trueup.periods import format_span
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import confidential, nowcast
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.reconcile.outcome import (
    YEARS_OF_CORRELATIONS,
    Reconciling,
    changed_benchmark,
    figures_and_errors,
)
from trueup.stages.reconcile.roles import disagreements, roles
from trueup.stages.reconcile.shared_errors import uncounted, with_shared_errors, with_shared_links

_FAR, _FAR_SHARE = 6.0, 0.1
_FIXED = (
    "and the figures cannot move: they have a standard error of zero, or their own benchmarks fix "
    "them. Correct the figures, or give one of them a standard error."
)


def reconcile(
    data: ReleaseData, priors: Mapping[str, Posterior], split: Collection[str] = ()
) -> Reconciling:
    """Reconcile series, given what is known of each alone over its own periods.

    `split` names the totals from which parts were disaggregated.
    """
    layout = data.layout
    panel = layout.panel
    tied = set(data["area_models"]["aggregate"])
    table = replace(
        _table(layout, data, priors),
        split=np.isin(panel.names, list(split)),
        tied=np.isin(panel.names, list(tied & priors.keys())),
    )
    with single_threaded_algebra(), on_threads(data.workers.count):
        result = _solve(data, table)
        bands = with_shared_errors(data, table.priors, result.bands, result.roles.held)
        bands = with_shared_links(data, table.priors, bands, result.roles.reduction.derived)
    bands = _crossed(data, table, result, bands)
    agreed, remarks = _agreed_benchmarks(layout, data["benchmark_fit"], result)
    parts = panel.arrays(data["benchmarked"], "disaggregated")[0] == 1
    parts |= nowcast(data, panel)
    observed, fill = np.isfinite(table.survey.values), data.settings.publish.fill_blanks
    blank, blank_remarks = layout.blanks(result.values, observed, parts)
    blank |= confidential(data, panel)
    remarks += blank_remarks + disagreements(layout, table)
    remarks += uncounted(data)
    remarks += _moved_far(layout, table, result)
    remarks += _oddities(layout, table, result, ~blank | fill)
    return Reconciling(
        *figures_and_errors(data, panel, result.values, blank, bands),
        agreed,
        roles(layout, table, result),
        sorted(remarks, key=lambda it: it.series or ""),
    )


def _table(layout: Layout, data: ReleaseData, priors: Mapping[str, Posterior]) -> PriorTable:
    panel, section = layout.panel, data.settings.reconcile
    section.require_known_series(panel.names, "reconcile")
    for name, own in section.series.items():
        if "role" in own and not layout.classification.is_total[panel.rows[name]]:
            raise InputError(
                f"reconcile.series: {name} is not a total, so it has no role to set. Remove the "
                "setting, or name the total that it is a part of."
            )
    declared = np.array([section.for_series(name).role for name in panel.names])
    benchmarked = set(data["benchmark_fit"]["series"].tolist())
    return PriorTable(
        layout.classification,
        Figures.of(*panel.arrays(data["standard_errors"], "value", "se")),
        {
            row: widened(priors[name], int(panel.starts[row]), panel.length)
            for row, name in enumerate(panel.names)
            if name in priors
        },
        benchmarked=np.array([name in benchmarked for name in panel.names]),
        derived=declared == "derived",
        evidence=declared == "evidence",
    )


def _crossed(
    data: ReleaseData, table: PriorTable, result: model.Reconciliation, bands: Matrix
) -> Matrix:
    held = result.roles.held & ~np.asarray(table.split) & ~np.asarray(table.tied)
    if held.sum() < 2:
        return bands
    rows, evidence = data.layout.panel.rows, np.zeros_like(held)
    evidence[table.classification.totals[table.sourced.any(axis=1)]] = True
    leaves = {
        rows[total]: {rows[part]: weight for part, weight in weights.items()}
        for total, weights in data.hierarchy.leaves.items()
        if total not in data.hierarchy.changing
    }
    # A split or tied total says something of its parts that their own errors do not.
    evidence |= result.roles.held & ~held
    return within_reason(bands, result.values, table.priors, leaves, held, evidence)


def _solve(data: ReleaseData, table: PriorTable) -> model.Reconciliation:
    layout, panel = data.layout, data.layout.panel
    mapper = partial(data.workers.map_branches, label="reconciling")
    try:
        return model.reconcile(table, YEARS_OF_CORRELATIONS * panel.frequency, mapper)
    except BrokenConstraintError as error:
        total, period = (
            panel.names[layout.classification.totals[error.row]],
            panel.periods[error.period],
        )
        raise InputError(
            f"{layout.places[error.row]} differs from the sum of its parts by "
            + quoted(f"{error.gap:.6g}", total, period, "with parts")
            + f" in {period}, {_FIXED}"
        ) from None
    except BrokenBenchmarkError as error:
        first, last = (panel.origin + int(end(error.periods)) for end in (min, max))
        name, span = panel.names[error.series], format_span(first, last, panel.frequency)
        raise InputError(
            f"The benchmark of {name} for {span} differs by "
            + quoted(f"{error.gap:.6g}", name, span, "with parts")
            + f" from what the aggregates give, {_FIXED}"
        ) from None


def _agreed_benchmarks(
    layout: Layout, fit: pd.DataFrame, result: model.Reconciliation
) -> tuple[pd.DataFrame, list[Remark]]:
    columns = ["series", "period", "kind", "first_period", "last_period", "benchmark"]
    # The agreement lists benchmarks by series, and each series' in the order of its rows here.
    binding = fit.loc[fit["binding"].astype(bool), columns]
    order = np.argsort([layout.panel.rows[name] for name in binding["series"]], kind="stable")
    table = binding.iloc[order].reset_index(drop=True).assign(agreed=result.agreement.agreed)
    remarks = []
    rows = table.assign(disputed=result.agreement.disputed)
    rows = rows[~np.isclose(table["agreed"], table["benchmark"], rtol=1e-12, atol=0)]
    wanted = ["series", "period", "benchmark", "agreed", "disputed"]
    for name, span, before, after, disputed in rows[wanted].itertuples(index=False, name=None):
        remarks.append(changed_benchmark(name, span, before, after, warns=disputed))
    return table, remarks


def _moved_far(layout: Layout, table: PriorTable, result: model.Reconciliation) -> list[Remark]:
    """Flag the parts that the constraints moved far more than their own errors allow."""
    remarks = []
    for row, prior in table.priors.items():
        if layout.classification.is_total[row] or not prior.has_standard_errors:
            continue
        se = np.sqrt(prior.error_covariance().diagonal().clip(0))
        limits = np.maximum(_FAR * se, _FAR_SHARE * np.abs(prior.mean))
        if (far := np.abs(result.values[row] - prior.mean) > limits).any():
            name = layout.panel.names[row]
            message = (
                f"To meet its totals, {name} moved by over {_FAR:g} standard errors and "
                f"{_FAR_SHARE:.0%} in {layout.some(far)}. Check the totals and their roles."
            )
            remarks.append(Remark(name, None, "moved_far", message))
    return remarks


def _oddities(
    layout: Layout, table: PriorTable, result: model.Reconciliation, shown: Mask
) -> list[Remark]:
    remarks = []
    survey, dust = table.survey.values, 1e-13 * table.survey.sizes()[:, None]
    negative = (result.values < -dust) & shown & layout.supplied[:, None]
    negative &= layout.panel.covered & ~(survey < 0).any(axis=1, keepdims=True)
    for row, t in np.argwhere(negative).tolist():
        name, period = layout.panel.names[row], layout.panel.periods[t]
        message = f"{name} is never negative in the survey, but its estimate for {period} is."
        remarks.append(Remark(name, period, "made_negative", message))
    for row in np.flatnonzero(result.roles.strayed).tolist():
        name = layout.panel.names[row]
        message = (
            f"The estimates of the parts of {name} stray from its own by more than its errors "
            "explain, so it was held and they were fitted to it."
        )
        remarks.append(Remark(name, None, "total_held", message, warns=False))
    for row in np.flatnonzero(result.rounded).tolist():
        name = layout.panel.names[row]
        message = f"{name} is a census, but moved within its rounding so that breakdowns agree."
        remarks.append(Remark(name, None, "census_rounded", message, warns=False))
    return remarks
