"""Reconcile series by their models' error covariances."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.classification.sources import Figures
from trueup.core.constraints.errors import BrokenBenchmarkError, BrokenConstraintError
from trueup.core.covariance import scaled
from trueup.core.posterior import Posterior
from trueup.core.reconciliation import model
from trueup.core.reconciliation.priors import widened
from trueup.core.reconciliation.totals import PriorTable
from trueup.errors import InputError
from trueup.messages import quoted
from trueup.periods import format_span
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import confidential, nowcast
from trueup.stages.data.totals import EVIDENCE
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import on_all_threads
from trueup.stages.reconcile.outcome import Reconciling, changed_benchmark, figures_table
from trueup.stages.reconcile.roles import disagreements, roles

_FAR, _FAR_SHARE = 6.0, 0.1
_FIXED = (
    "and the figures cannot move: they have a standard error of zero, or their own benchmarks fix "
    "them. Correct the figures, or give one of them a standard error."
)


def reconciler_of(
    data: ReleaseData, priors: Mapping[str, Posterior], split: Collection[str]
) -> model.Reconciler:
    """Set reconciliation up, given what is known of each series alone over its own periods.

    `split` names the totals from which parts were disaggregated.
    """
    names, tied = data.layout.panel.names, set(data["area_models"]["aggregate"]) & priors.keys()
    table = replace(
        _table(data.layout, data, priors),
        split=np.isin(names, list(split)),
        tied=np.isin(names, list(tied)),
    )
    return model.Reconciler.of(table)


def reconcile(
    data: ReleaseData, priors: Mapping[str, Posterior], split: Collection[str] = ()
) -> tuple[Reconciling, Callable[[], Matrix]]:
    """Reconcile series. Also return what gives the figures' working variances."""
    layout, panel = data.layout, data.layout.panel
    with on_all_threads(data.workers):
        reconciler = reconciler_of(data, priors, split)
        table, result = reconciler.table, _solve(data, reconciler)
    agreed, remarks = _agreed_benchmarks(layout, data["benchmark_fit"], result)
    parts = panel.arrays(data["benchmarked"], "disaggregated")[0] == 1
    parts |= nowcast(data, panel)
    observed = np.isfinite(table.survey.values)
    blank, blank_remarks = layout.blanks(result.values, observed, parts)
    blank |= confidential(data, panel)
    remarks += blank_remarks + layout.parts_without_rows() + disagreements(layout, table)
    remarks += _moved_far(layout, table, result)
    remarks += _rounded_censuses(layout, result)
    made = Reconciling(
        figures_table(panel, result.values, blank),
        agreed,
        roles(data, table, result),
        sorted(remarks, key=lambda remark: remark.series or ""),
    )
    return made, reconciler.variances


def _table(layout: Layout, data: ReleaseData, priors: Mapping[str, Posterior]) -> PriorTable:
    panel, section = layout.panel, data.settings.reconcile
    section.require_known_series(panel.names, "reconcile")
    for name, overrides in section.series.items():
        if "role" in overrides and not layout.classification.is_total[panel.rows[name]]:
            raise InputError(
                f"reconcile.series: {name} is not a total, so it has no role to set. Remove the "
                "setting, or name the total that it is a part of."
            )
    declared = np.array([section.for_series(name).role for name in panel.names])
    evidence = declared[layout.classification.totals] == "evidence"  # Even if it is not supplied.
    fit = data["benchmark_fit"]
    # Binding benchmarks of a total that shares its parts' bias can be met by their sum.
    apart = ~fit["binding"].astype(bool) | ~fit["series"].isin(
        data["shared_bias"]["series"].unique()
    )
    priors = {**priors, **_calibrated(data, priors)}
    return PriorTable(
        layout.classification,
        Figures.of(*panel.arrays(data["standard_errors"], "value", "se")),
        {
            row: widened(priors[name], int(panel.starts[row]), panel.length)
            for row, name in enumerate(panel.names)
            if name in priors
        },
        other_source=data.totals.by_breakdown(EVIDENCE, panel) | evidence[:, None],
        benchmarked=np.isin(panel.names, fit["series"].unique().tolist()),
        benchmarked_apart=np.isin(panel.names, fit.loc[apart, "series"].unique().tolist()),
        derived=declared == "derived",
    )


def _calibrated(data: ReleaseData, priors: Mapping[str, Posterior]) -> dict[str, Posterior]:
    """Weigh each total in which its parts' errors cancel as if it were another source.

    Independent errors, given a source with the total's variance over 1 less its variance ratio,
    are errors that cancel so. But the parts' working variances leave out what smoothing makes them
    share, so the total's is cut by as much as theirs were.
    """
    panel, weighed = data.layout.panel, {}
    if not (calibrations := data.totals.calibrations()):
        return {}
    raw, working = (
        panel.arrays(data[table], "se")[0] for table in ("standard_errors", "pooled_errors")
    )
    working = np.where(np.isnan(working), raw, working)
    for name, ratio in calibrations.items():
        leaves = data.hierarchy.leaves.get(name, {})
        rows, weights = [panel.rows[leaf] for leaf in leaves], np.square([*leaves.values()])
        before, after = (weights @ np.nansum(se[rows] ** 2, axis=1) for se in (raw, working))
        scale = np.full(
            len(priors[name].mean), np.sqrt((after / before if before else 1.0) / (1 - ratio))
        )
        weighed[name] = replace(priors[name], covariance=scaled(priors[name].covariance, scale))
    return weighed


def _solve(data: ReleaseData, reconciler: model.Reconciler) -> model.Reconciliation:
    layout, panel = data.layout, data.layout.panel
    mapper = partial(data.workers.map_branches, label="reconciling")
    try:
        return reconciler.solve(mapper)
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


def negatives(data: ReleaseData, reconciled: pd.DataFrame) -> list[Remark]:
    """Warn of the negative figures of series that are never negative in the survey."""
    panel = data.layout.panel
    survey = Figures.of(*panel.arrays(data["standard_errors"], "value", "se"))
    values, blank = panel.arrays(reconciled, "value", "blank")
    shown = (blank == 0) | data.settings.publish.fill_blanks
    never_negative = data.layout.supplied & ~(survey.values < 0).any(axis=1)
    rounding_error = 1e-13 * survey.sizes()[:, None]
    remarks = []
    for row, t in np.argwhere((values < -rounding_error) & shown & never_negative[:, None]):
        name, period = panel.names[row], panel.periods[t]
        message = f"{name} is never negative in the survey, but its estimate for {period} is."
        remarks.append(Remark(name, period, "made_negative", message))
    return remarks


def _rounded_censuses(layout: Layout, result: model.Reconciliation) -> list[Remark]:
    remarks = []
    for row in np.flatnonzero(result.rounded).tolist():
        name = layout.panel.names[row]
        message = f"{name} is a census, but moved within its rounding so that breakdowns agree."
        remarks.append(Remark(name, None, "census_rounded", message, warns=False))
    return remarks
