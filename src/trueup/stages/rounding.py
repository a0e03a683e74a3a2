"""Round the published figures so that they still add up, and record where they cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.reconciliation.classification import connected
from trueup.core.rounding import ADDITIVITY, BENCHMARK, Sums, is_whole, round_together
from trueup.periods import format_span, parse_span
from trueup.settings import Settings
from trueup.stages.panel import Panel
from trueup.stages.post_adjust_table import forced_years
from trueup.stages.remarks import Remark
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers, single_threaded_algebra


class Gap(NamedTuple):
    """By how much a rounded total exceeds its parts, or a rounded sum over time its target."""

    figure: str
    kind: str
    series: str
    by: str
    period: str
    gap: float


GAP_COLUMNS = dict.fromkeys(Gap._fields, "str") | {"gap": "float64"}
_PROBLEMS = {
    "weights": "differs from its parts, because their weights are not whole numbers",
    "parts": "differs from its parts, because no rounding was found that adds up every way",
    "benchmark": "misses its benchmark, because no rounding was found that also adds up",
    "forced": "misses the raw annual total, because no rounding was found that also adds up",
}


@dataclass(frozen=True)
class _Sum:
    """Wanted in steps: the weighted sum of `rows` in the columns from `first` to before `stop`."""

    kind: str
    by: str
    rows: Indices
    weights: Vector
    first: int
    stop: int
    target: float = 0.0

    def of(self, figures: Matrix) -> float:
        return float(self.weights @ figures[self.rows, self.first : self.stop].sum(axis=1))


def round_figures(
    figures: Mapping[str, Matrix],
    step: float,
    panel: Panel,
    tables: Tables,
    settings: Settings,
    workers: Workers,
) -> tuple[dict[str, Matrix], list[Gap]]:
    """Round `estimate`, `seasonally_adjusted` and `trend` to multiples of `step`."""
    additive, gaps = _breakdowns(panel, tables["aggregates"]), []

    def rounded(figure: str, over_time: list[_Sum]) -> Matrix:
        steps = figures[figure] / step
        sums = [each for each in additive + over_time if np.isfinite(each.of(steps))]
        steps = _round(steps, [each for each in sums if each.kind != "weights"], workers)
        for each in sums:
            if abs(gap := each.of(steps) - each.target) > 1e-9:
                ends = panel.origin + each.first, panel.origin + each.stop - 1
                name, span = panel.names[each.rows[0]], format_span(*ends, panel.frequency)
                gaps.append(Gap(figure, each.kind, name, each.by, span, gap * step))
        return steps

    raw = rounded("estimate", _benchmarks(panel, tables, figures["estimate"] / step))
    years = [
        _Sum("forced", "", np.array([row]), np.ones(1), first, stop, raw[row, first:stop].sum())
        for row, first, stop in forced_years(
            panel, (panel.arrays(tables["adjusted"], "forced")[0] == 1) & ~np.isnan(raw), settings
        )
    ]
    found = {
        "estimate": raw,
        "seasonally_adjusted": rounded("seasonally_adjusted", years),
        "trend": rounded("trend", []),
    }
    return {name: tidy(steps * step, step) for name, steps in found.items()}, gaps


def tidy(multiples: Matrix, step: float) -> Matrix:
    """Give multiples of a step no more decimals than it has: 0.3, not 0.30000000000000004."""
    return np.round(multiples, max(-int(Decimal(repr(step)).as_tuple().exponent), 0)) + 0.0


def gap_remarks(gaps: Sequence[Gap]) -> list[Remark]:
    """Say once for each series and figure what rounding could not keep."""
    spans: dict[tuple[str, str, str], dict[str, None]] = {}
    for gap in gaps:
        spans.setdefault((gap.series, gap.figure, gap.kind), {})[gap.period] = None
    remarks = []
    for (name, figure, kind), periods in sorted(spans.items()):
        when = min(periods) + f" and {len(periods) - 1} more" * (len(periods) > 1)
        message = f"In {when}, {name} ({figure}), once rounded, {_PROBLEMS[kind]}."
        remarks.append(Remark(name, None, "rounding_gap", message))
    return remarks


def _breakdowns(panel: Panel, aggregates: pd.DataFrame) -> list[_Sum]:
    sums = []
    for (total, by), parts in aggregates.groupby(["total", "by"]):
        names = [str(total), *parts["part"]]
        if all(name in panel.rows for name in names):
            rows = np.array([panel.rows[name] for name in names])
            weights = np.append(1.0, -parts["weight"].to_numpy(float))
            kind = "parts" if (weights == np.rint(weights)).all() else "weights"
            sums += [_Sum(kind, str(by), rows, weights, t, t + 1) for t in range(panel.length)]
    return sums


def _benchmarks(panel: Panel, tables: Tables, steps: Matrix) -> list[_Sum]:
    """List the binding benchmarks that whole numbers can meet. The figures meet them already."""
    fit = tables["benchmark_fit"]
    binding = pd.concat([fit[fit["binding"]], tables["agreed_benchmarks"]])
    binding = binding[~binding["kind"].isin(["stock", "opening-stock"])]
    sums = []
    for name, span in binding[["series", "period"]].drop_duplicates().to_numpy():
        first, last = (end - panel.origin for end in parse_span(span, panel.frequency))
        if name in panel.rows and first >= 0 and last < panel.length:
            row = np.array([panel.rows[name]])
            total = steps[row, first : last + 1].sum(axis=1)
            if is_whole(total, 1e-9).all():
                target = np.rint(total[0])
                sums.append(_Sum("benchmark", "", row, np.ones(1), first, last + 1, target))
    return sums


def _round(steps: Matrix, sums: Sequence[_Sum], workers: Workers) -> Matrix:
    """Round each set of periods that a sum links. Order by size breaks ties, not order by name."""
    size, length = steps.shape
    order = np.lexsort(np.nan_to_num(steps).round(6).T)
    ranks = np.argsort(order)
    labels = connected({tuple(range(each.first, each.stop)) for each in sums}, length)
    blocks: dict[int, list[_Sum]] = {label: [] for label in labels.tolist()}
    for each in sorted(sums, key=lambda it: (it.first, it.stop, sorted(ranks[it.rows].tolist()))):
        blocks[labels[each.first]].append(each)

    def block(label: int) -> Matrix:
        columns, own = np.flatnonzero(labels == label), blocks[label]
        cells = [
            (np.arange(it.first, it.stop)[:, None] - columns[0]) * size + ranks[it.rows]
            for it in own
        ]
        weights = [np.tile(it.weights, it.stop - it.first) for it in own]
        places = np.concatenate([np.zeros(0, np.int64), *(each.ravel() for each in cells)])
        matrix = csr_array(
            (np.concatenate([np.zeros(0), *weights]), places, np.cumsum([0, *map(len, weights)])),
            shape=(len(own), size * len(columns)),
        )
        costs = np.array([ADDITIVITY if it.kind == "parts" else BENCHMARK for it in own])
        wanted = Sums(matrix, np.array([it.target for it in own]), costs)
        figures = np.nan_to_num(steps[np.ix_(order, columns)]).T.ravel()
        return round_together(figures, columns.repeat(size), wanted).reshape(-1, size).T[ranks]

    with single_threaded_algebra():
        rounded = np.hstack(workers.map(block, list(blocks), "Rounding"))
    return np.where(np.isnan(steps), np.nan, rounded)
