"""Make the benchmarked series add up without their models: Denton, raking or IPF."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.balancing.agreement import LARGEST_ROUNDING, agree
from trueup.core.balancing.errors import balancing_bands
from trueup.core.balancing.methods import METHODS, BalancingMethod, balance, raking
from trueup.core.balancing.table import BalancingTable, Sums
from trueup.core.classification.sources import Figures
from trueup.core.constraints.errors import UnbalancedError
from trueup.core.constraints.threads import on_threads
from trueup.core.covariance import lower_band
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.priors import widened
from trueup.messages import quoted
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import confidential
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.reconcile.classical_cells import ClassicalCells, with_own_sums
from trueup.stages.reconcile.constraints import NamedLimits, benchmark_sums, refusing
from trueup.stages.reconcile.outcome import (
    YEARS_OF_CORRELATIONS,
    Reconciling,
    changed_benchmark,
    figures_and_errors,
)
from trueup.stages.reconcile.shared_errors import with_shared_errors, with_shared_links

_ADVICE = "a zero is fixed, and so is a total unless it is given an alterability above 0"
_BENCHMARK_COLUMNS = ["series", "period", "kind", "first_period", "last_period", "benchmark"]
_MOVED = 1e-12
_DRIFTED = 3
"""A level that shifts by this many times the largest proportional gap was not asked to."""


def reconcile(data: ReleaseData, priors: Mapping[str, Posterior]) -> Reconciling:
    """Reconcile by the classical method that the settings name, carrying the errors of `priors`."""
    layout = Layout.of(data["benchmarked"], data.hierarchy)
    panel, section, fill = layout.panel, data.settings.reconcile, data.settings.publish.fill_blanks
    own = [section.for_series(name) for name in panel.names]
    fit = data["benchmark_fit"]
    binding = fit.loc[fit["binding"].astype(bool), _BENCHMARK_COLUMNS].reset_index(drop=True)
    benchmarks, counts = benchmark_sums(panel, binding, "benchmark")
    cells = ClassicalCells.of(layout, data, own, benchmarks)
    unsupplied = layout.classification.is_total & ~layout.supplied
    shown = panel.covered & (cells.published | unsupplied[:, None] | fill)
    limits = NamedLimits.of(panel, section, shown)
    sums = with_own_sums(layout, cells, own, benchmarks)
    table = BalancingTable(
        layout.classification, cells.values, cells.alterability, sums, limits.limits
    )

    advice = f"{_ADVICE}, and ipf changes no sign" if section.method == "ipf" else _ADVICE
    with refusing(layout, sums, limits, advice):
        agreed, values = _balanced(table, cells, METHODS[section.method])
        if fill:
            values = _filled(table, values, cells.benchmarked)

    met = binding.assign(agreed=agreed.sums.values[: len(counts)] / counts)
    changed = ~np.isclose(met["agreed"], met["benchmark"], rtol=_MOVED, atol=0)
    met["agreed"] = met["agreed"].where(changed, met["benchmark"])
    observed = np.isfinite(cells.survey)
    blank, remarks = layout.blanks(values, observed, cells.published & ~observed)
    blank |= confidential(data, panel)
    bands = None
    if any(it.has_standard_errors for it in priors.values()):
        bands = _bands(data, layout, table, values, priors)
    else:
        message = "There are no standard errors, or there is too little memory to carry them."
        remarks.append(Remark(None, None, "no_se", message, warns=False))
    remarks += [*_changed_benchmarks(met[changed]), *_yielded(layout, table, agreed)]
    remarks += [*_negatives(layout, cells, values, ~blank | fill), *limits.remarks(layout, values)]
    if section.method == "denton":
        remarks += _drifted(layout, agreed, values)
    return Reconciling(
        *figures_and_errors(data, panel, values, blank, bands),
        met,
        _roles(layout, table),
        sorted(remarks, key=lambda it: it.series or ""),
    )


def _bands(
    data: ReleaseData,
    layout: Layout,
    table: BalancingTable,
    balanced: Matrix,
    priors: Mapping[str, Posterior],
) -> Matrix:
    panel, classification = layout.panel, layout.classification
    real = {
        row: widened(priors[name], int(panel.starts[row]), panel.length)
        for name, row in panel.rows.items()
        if name in priors
    }
    survey = Figures.of(*panel.arrays(data["standard_errors"], "value", "se"))
    sourced = np.zeros(panel.covered.shape, dtype=bool)
    others = survey.other_source(
        classification.matrix, classification.totals, classification.active
    )
    np.logical_or.at(sourced, classification.totals, others)
    same = classification.is_total[:, None] & ~sourced
    lags, smooth = (
        YEARS_OF_CORRELATIONS * panel.frequency,
        data.settings.reconcile.method == "denton",
    )
    with single_threaded_algebra(), on_threads(data.workers.count):
        bands, reduction = balancing_bands(table, balanced, real, same, lags, smooth=smooth)
        summed = np.asarray(reduction.derived.any(axis=1))
        bands = with_shared_errors(data, real, bands, ~summed)
        bands = with_shared_links(data, real, bands, reduction.derived)
    # A total that binds keeps its own figures, and so its own errors.
    for row, prior in real.items():
        binds = np.isfinite(table.values[row]) & (table.alterability[row] == 0) & same[row]
        if binds.any() and prior.has_standard_errors:
            bands[row, binds] = lower_band(prior.error_covariance(), lags + 1)[binds]
    return bands


def _balanced(
    table: BalancingTable, cells: ClassicalCells, method: BalancingMethod
) -> tuple[BalancingTable, Matrix]:
    """Balance the table as it is if that can be done, and else once its binding figures agree."""
    try:
        return table, balance(table, method)
    except UnbalancedError:
        totals = np.broadcast_to(table.classification.is_total[:, None], table.values.shape)
    try:
        agreed = agree(table, cells.survey, totals & ~cells.declared)
    except UnbalancedError:
        if not (totals & cells.declared).any():
            raise
        # A total that the user fixed yields last, and only to rounding.
        agreed = agree(table, table.values, totals)
    return agreed, balance(agreed, method)


def _filled(table: BalancingTable, values: Matrix, estimates: Matrix) -> Matrix:
    """Rake the estimates of blank cells that are still unknown to what the totals leave them."""
    unknown, nothing = np.isnan(values), np.zeros(0, dtype=np.int64)
    sums = Sums(nothing, nothing, nothing, np.zeros(0), np.zeros(0), nothing > 0)
    start = np.where(unknown, estimates, values)
    return balance(replace(table, values=start, alterability=unknown * 1.0, sums=sums), raking)


def _changed_benchmarks(changed: pd.DataFrame) -> Iterator[Remark]:
    for name, span, before, after in changed[["series", "period", "benchmark", "agreed"]].values:
        yield changed_benchmark(name, span, before, after, warns=False)


def _yielded(layout: Layout, table: BalancingTable, agreed: BalancingTable) -> Iterator[Remark]:
    """Report the binding totals and annual sums that moved, and warn if it was by much."""
    shares = np.abs(agreed.figures - table.figures) / np.where(
        table.figures == 0, 1.0, np.abs(table.figures)
    )
    cells, sums = table.values.size, table.sums
    of_sums = np.zeros(len(table.values))
    np.maximum.at(of_sums, sums.series, shares[cells:] * ~sums.given)
    of_cells = shares[:cells].reshape(table.values.shape).max(axis=1)
    for flag, what, largest in (
        ("total_moved", "binding figures", of_cells),
        ("annual_sums_moved", "annual sums", of_sums),
    ):
        for row in np.flatnonzero(largest > _MOVED).tolist():
            name = layout.panel.names[row]
            message = (
                f"The {what} of {name} moved by up to "
                + quoted(f"{100 * largest[row]:.2g}%", name)
                + ", because rounding, or estimating each series alone, had left them at odds with "
                "the others."
            )
            yield Remark(name, None, flag, message, bool(largest[row] > LARGEST_ROUNDING))


def _negatives(
    layout: Layout, cells: ClassicalCells, values: Matrix, shown: Mask
) -> Iterator[Remark]:
    signed = np.where(np.isnan(cells.survey), cells.benchmarked, cells.survey) < 0
    positive = layout.supplied & ~signed.any(axis=1)
    for row, t in np.argwhere((values < 0) & shown & layout.panel.covered & positive[:, None]):
        name, period = layout.panel.names[row], layout.panel.periods[t]
        message = (
            f"{name} is never negative in the survey, but its estimate for {period} is. "
            "reconcile.lower = 0 would prevent that and still meet the totals."
        )
        yield Remark(name, period, "made_negative", message)


def _drifted(layout: Layout, table: BalancingTable, values: Matrix) -> Iterator[Remark]:
    """Warn of series whose level moved far because only their movements were held."""
    rows, start = table.structure.rows, np.nan_to_num(table.values)
    sizes = abs(rows) @ np.abs(start.ravel()) / 2
    gap = (np.abs(rows @ start.ravel())[sizes > 0] / sizes[sizes > 0]).max(initial=0.0)
    shifts = np.abs(np.nansum(values - table.values, axis=1))
    drifted = shifts > max(_DRIFTED * gap, LARGEST_ROUNDING) * np.abs(start).sum(axis=1)
    drifted[table.sums.series] = False
    for row in np.flatnonzero(drifted).tolist():
        name = layout.panel.names[row]
        message = (
            f"{name} has no annual total to hold its level, which moved by far more than the gaps. "
            "Keep its annual totals, if need be with annual_alterability, or use raking."
        )
        yield Remark(name, None, "level_drifted", message)


def _roles(layout: Layout, table: BalancingTable) -> Rows:
    classified = np.diff(layout.classification.matrix.tocsc().indptr) > 0
    present, total = np.isfinite(table.values), layout.classification.is_total
    absent, moves = ~present.any(axis=1), (present & (table.alterability > 0)).any(axis=1)
    cases = [
        (~classified, "alone", "It is in no total and has no parts."),
        (total & absent & layout.supplied, "derived", "It is the sum of benchmarked parts."),
        (total & absent, "derived", "It has no figures of its own."),
        (total & moves, "evidence", "It can move, and shares the gap with its parts."),
        (total, "held", "It binds, so its parts are fitted to it."),
        (~absent, "part", "It has estimates of its own, and no parts."),
        (table.structure.known.any(axis=1), "residual", "It is what a total leaves over."),
        (absent, "unknown", "It has no figures, and the totals do not determine it."),
    ]
    first = np.array([applies for applies, _, _ in cases]).argmax(axis=0)
    return [(name, *cases[at][1:]) for name, at in zip(layout.panel.names, first, strict=True)]
