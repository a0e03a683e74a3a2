"""Make the benchmarked series add up without their models: Denton, raking or IPF."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.balancing.methods import METHODS, BalancingMethod, balance, raking
from trueup.core.balancing.replicates import derivative, known_after, level_shifts
from trueup.core.balancing.table import BalancingTable, Sums
from trueup.core.balancing.yielding import LARGEST_ROUNDING, settled
from trueup.core.constraints.errors import UnbalancedError
from trueup.messages import quoted
from trueup.stages.data.hierarchy import within
from trueup.stages.data.layout import Layout
from trueup.stages.data.remarks import Remark
from trueup.stages.data.replicates import TableErrors
from trueup.stages.data.showing import confidential
from trueup.stages.data.tables import Rows
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData
from trueup.stages.reconcile.classical_cells import ClassicalCells, with_own_sums
from trueup.stages.reconcile.constraints import NamedLimits, benchmark_sums, refusing
from trueup.stages.reconcile.outcome import Reconciling, changed_benchmark, figures_table

_ADVICE = "a zero is fixed, and so is a total unless it is given an alterability above 0"
_BENCHMARK_COLUMNS = ["series", "period", "kind", "first_period", "last_period", "benchmark"]
_MOVED = 1e-12
_DRIFTED = 3
"""A level that shifts by this many times the largest proportional gap was not asked to."""


class _Problem(NamedTuple):
    """The table to balance. Each of the `binding` benchmarks times its count is one of its sums."""

    layout: Layout
    cells: ClassicalCells
    limits: NamedLimits
    table: BalancingTable
    binding: pd.DataFrame
    counts: Vector


def _problem(data: ReleaseData) -> _Problem:
    layout = Layout.of(data["benchmarked"], data.hierarchy)
    panel, section, fill = layout.panel, data.settings.reconcile, data.settings.publish.fill_blanks
    settings = [section.for_series(name) for name in panel.names]
    fit = data["benchmark_fit"]
    binding = fit.loc[fit["binding"].astype(bool), _BENCHMARK_COLUMNS].reset_index(drop=True)
    benchmarks, counts = benchmark_sums(panel, binding, "benchmark")
    se = fit.loc[fit["binding"].astype(bool), "benchmark_se"].fillna(0).to_numpy(float)
    benchmarks = replace(benchmarks, variances=(counts * se) ** 2)
    cells = ClassicalCells.of(layout, data, settings, benchmarks)
    unsupplied = layout.classification.is_total & ~layout.supplied
    shown = panel.covered & (cells.published | unsupplied[:, None] | fill)
    limits = NamedLimits.of(panel, section, shown)
    sums = with_own_sums(layout, cells, settings, benchmarks)
    table = BalancingTable(
        layout.classification, cells.values, cells.alterability, sums, limits.limits
    )
    return _Problem(layout, cells, limits, table, binding, counts)


def reconcile(data: ReleaseData) -> Reconciling:
    """Reconcile by the classical method that the settings name."""
    layout, cells, limits, table, binding, counts = _problem(data)
    panel, section, fill = layout.panel, data.settings.reconcile, data.settings.publish.fill_blanks
    advice = f"{_ADVICE}, and ipf changes no sign" if section.method == "ipf" else _ADVICE
    with refusing(layout, table.sums, limits, advice):
        agreed, values = _balanced(table, cells, METHODS[section.method])
        if fill:
            values = balance(_filling(table, values, cells.benchmarked), raking)

    met = binding.assign(agreed=agreed.sums.values[: len(counts)] / counts)
    changed = ~np.isclose(met["agreed"], met["benchmark"], rtol=_MOVED, atol=0)
    met["agreed"] = met["agreed"].where(changed, met["benchmark"])
    observed = np.isfinite(cells.survey)
    blank, remarks = layout.blanks(values, observed, cells.published & ~observed)
    remarks += layout.parts_without_rows()
    blank |= confidential(data, panel)
    if not data["benchmarked"]["se"].count():
        message = "There are no standard errors to carry through the method."
        remarks.append(Remark(None, None, "no_se", message, warns=False))
    remarks += [*_changed_benchmarks(met[changed]), *_yielded(layout, table, agreed)]
    remarks += [*_negatives(layout, cells, values, ~blank | fill), *limits.remarks(layout, values)]
    if section.method == "denton":
        remarks += _drifted(layout, agreed, values)
    return Reconciling(
        figures_table(panel, values, blank),
        met,
        _roles(layout, table),
        sorted(remarks, key=lambda remark: remark.series or ""),
    )


def carry(data: ReleaseData, errors: TableErrors) -> TableErrors:
    """Send replicates of the benchmarked errors, which are used up, through the method."""
    _, cells, _, table, _, _ = _problem(data)
    panel, method, before = errors.panel, data.settings.reconcile.method, errors.survey
    # A total from its parts' own sample needs no standard errors of its own.
    lacking = ~before.known & ~data.totals.by_series(OTHER_SOURCES, panel)
    # One that its parts were disaggregated from is not their sum, and stays without any. They keep
    # the errors of their shares of it.
    divided = lacking & np.isin(panel.names, data["disaggregation_models"]["total"])[:, None]
    lacking &= ~divided
    errors.sum_parts(
        (
            breakdown,
            lacking[panel.rows[breakdown.total]] & within(panel.ordinals, breakdown.periods),
        )
        for breakdown in data.hierarchy.in_order()
    )
    uncertain = errors.standard_errors["se"] > 0
    agreed, values = _balanced(table, cells, METHODS[method])
    balanced, known = (
        derivative(agreed, method, uncertain),
        known_after(agreed, before.known | divided),
    )
    if data.settings.publish.fill_blanks and (unknown := np.isnan(values)).any():
        filling = _filling(table, values, cells.benchmarked)
        raked = derivative(filling, "raking", uncertain & unknown)
        known |= unknown & known_after(filling, np.where(unknown, before.known, known))
        after = before.through(
            lambda batch: raked(np.where(unknown[:, :, None], batch, balanced(batch)))
        )
    else:
        after = before.through(balanced)
    carried, after.known = TableErrors(panel, after), known & ~divided
    if method == "denton":
        carried.add(level_shifts(agreed, values), data.draws, "level shift")
    return carried


def _balanced(
    table: BalancingTable, cells: ClassicalCells, method: BalancingMethod
) -> tuple[BalancingTable, Matrix]:
    """Balance the table as it is if that can be done, and else once its binding figures agree."""
    try:
        return table, balance(table, method)
    except UnbalancedError:
        totals = np.broadcast_to(table.classification.is_total[:, None], table.values.shape)
    try:
        agreed = settled(table, cells.survey, totals & ~cells.declared)
    except UnbalancedError:
        if not (totals & cells.declared).any():
            raise
        # A total that the user fixed yields last, and only to rounding.
        agreed = settled(table, table.values, totals)
    return agreed, balance(agreed, method)


def _filling(table: BalancingTable, values: Matrix, estimates: Matrix) -> BalancingTable:
    """Return the table in which only the estimates of cells that are still unknown may move."""
    unknown, no_places = np.isnan(values), np.zeros(0, dtype=np.int64)
    sums = Sums(
        series=no_places,
        first=no_places,
        last=no_places,
        values=np.zeros(0),
        alterability=np.zeros(0),
        given=np.zeros(0, dtype=bool),
    )
    start = np.where(unknown, estimates, values)
    return replace(table, values=start, alterability=unknown.astype(float), sums=sums)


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
