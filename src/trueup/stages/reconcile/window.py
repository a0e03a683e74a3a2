"""Apply the revision window to the reconciled series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.sparse import TOLERANCE
from trueup.periods import parse_period
from trueup.stages.data.layout import Layout
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.reopening import reopened_table
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import Span, Window, overwritten
from trueup.stages.reconcile.constraints import NamedLimits
from trueup.stages.reconcile.limits import least_change, unpublished_rests
from trueup.stages.reconcile.outcome import Reconciling

_CLOSED = "the figures before revision.window are fixed, so widen it"


@dataclass(frozen=True)
class _Benchmark:
    """An agreed benchmark: `weight` times the sum of a `row` from column `first` to `last`."""

    series: str
    period: str
    value: float
    row: int
    first: int
    last: int
    weight: float

    def measure(self, values: Matrix) -> float:
        """Return what a table's figures come to over its span."""
        return float(self.weight * self._terms(values).sum())

    def is_met_by(self, values: Matrix) -> bool:
        """Say whether the figures meet it apart from rounding, or are unknown."""
        tolerance = 1e-10 * self.weight * np.abs(self._terms(values)).max()
        return not abs(self.measure(values) - self.value) > tolerance

    def _terms(self, values: Matrix) -> Vector:
        return values[self.row, self.first : self.last + 1]


def hold_reconciled(data: ReleaseData, made: Reconciling) -> Reconciling:
    """Apply the window to the reconciled series, and list the benchmarks that must wait."""
    table = made.reconciled
    if data.previous is None or data.previous.first_open is None:
        return made
    layout = Layout.of(table, data.hierarchy)
    panel = layout.panel
    reopened = reopened_table(data.previous, layout, data.hierarchy, data["estimates"])
    window = Window.of(data.previous, table, reopened, adjusted=False)
    if window is None:
        return made
    window = replace(window, panel=panel)
    agreed = made.agreed_benchmarks
    benchmarks = _placed(agreed, panel)
    new = panel.arrays(table, "value")[0]
    old = window.earlier("reconciled", "value")[0]
    values = window.joined(layout, new, old, _spans_to_meet(window, benchmarks))

    is_met = np.array([benchmark.is_met_by(values) for benchmark in benchmarks], dtype=bool)
    unmet = list(compress(benchmarks, ~is_met))
    deferred = [
        (benchmark.series, benchmark.period, benchmark.value, benchmark.measure(values))
        for benchmark in unmet
    ]
    is_open = np.isnan(old)
    values = _within_limits(data, layout, table, values, is_open, agreed[is_met])
    return made._replace(
        reconciled=overwritten(table, panel, {"value": values}),
        window_shifts=window.shifts(values - new),
        deferred_benchmarks=deferred,
        reopened=reopened,
        remarks=[
            *made.remarks,
            *_deferrals(window, unmet),
            *_moved_by_join(data, panel, new, values, is_open),
        ],
    )


def _placed(agreed: pd.DataFrame, panel: Panel) -> list[_Benchmark]:
    benchmarks = []
    for record in agreed.to_dict("records"):
        first = parse_period(record["first_period"]).ordinal - panel.origin
        last = parse_period(record["last_period"]).ordinal - panel.origin
        benchmarks.append(
            _Benchmark(
                series=record["series"],
                period=record["period"],
                value=record["agreed"],
                row=panel.rows[record["series"]],
                first=first,
                last=last,
                weight=1 / (last + 1 - first) if record["kind"] == "average" else 1.0,
            )
        )
    return benchmarks


def _listed_before(window: Window, table: str) -> set[tuple[str, str]]:
    """Return the series and period of each benchmark in a table of the previous release."""
    rows = window.previous.table(table)
    return set(zip(rows["series"], rows["period"], strict=True))


def _spans_to_meet(window: Window, benchmarks: list[_Benchmark]) -> dict[int, set[Span]]:
    """Return, by row, the spans that are mostly open, or partly open and were met before."""
    met_before = _listed_before(window, "agreed_benchmarks")
    met_before -= _listed_before(window, "deferred_benchmarks")
    reopened = window.is_reopened
    spans: dict[int, set[Span]] = {}
    for benchmark in benchmarks:
        first, last = benchmark.first, benchmark.last
        # A few open periods must not take up a correction to the rest of their year.
        corrected = reopened[:, first : last + 1].any()
        still_met = (benchmark.series, benchmark.period) in met_before and not corrected
        if window.is_open((first, last)) or (last >= window.closed and still_met):
            spans.setdefault(benchmark.row, set()).add((first, last))
    return spans


def _within_limits(
    data: ReleaseData,
    layout: Layout,
    table: pd.DataFrame,
    values: Matrix,
    is_open: Mask,
    met: pd.DataFrame,
) -> Matrix:
    """The join knows nothing of limits. The open periods give way, by their series' sizes."""
    panel, section = layout.panel, data.settings.reconcile
    shown = (panel.arrays(table, "blank")[0] == 0) | data.settings.publish.fill_blanks
    rests = unpublished_rests(data, table) if section.method == "model" else ()
    limits = NamedLimits.of(panel, section, shown, (), rests)
    if not (limits.excess(values) > TOLERANCE).any():
        return values
    sizes = np.nan_to_num(np.abs(values)).mean(axis=1, keepdims=True)
    variances = np.where(is_open, sizes, 0.0)
    return np.where(is_open, least_change(layout, values, variances, met, limits, _CLOSED), values)


def _deferrals(window: Window, unmet: list[_Benchmark]) -> Iterator[Remark]:
    """Tell of each benchmark that must wait. Only the first release to defer one warns."""
    deferred_before = _listed_before(window, "deferred_benchmarks")
    for benchmark in unmet:
        series, period = benchmark.series, benchmark.period
        message = (
            f"The benchmark of {series} for {period} is not met, because those "
            "periods are closed to revision. Widen revision.window or review_window to meet it."
        )
        is_new = (series, period) not in deferred_before
        yield Remark(series, period, "benchmark_deferred", message, warns=is_new)


def _moved_by_join(
    data: ReleaseData, panel: Panel, before: Matrix, after: Matrix, is_open: Mask
) -> Iterator[Remark]:
    fixed = (before == 0) | (panel.arrays(data["estimates"], "alterability")[0] == 0)
    moved = fixed & is_open & (np.abs(after - before) > TOLERANCE * np.abs(before))
    for name in compress(panel.names, moved.any(axis=1)):
        message = (
            f"A figure of {name} that is zero or unalterable was moved, to join the open periods "
            "on to the closed ones. Widen revision.window to keep it."
        )
        yield Remark(name, None, "moved_by_join", message)
