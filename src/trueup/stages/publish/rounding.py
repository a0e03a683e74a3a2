"""Round the published figures so that they still add up, and record where they cannot."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.rounding import (
    TableSum,
    is_whole,
    round_table,
)
from trueup.periods import format_span, parse_span
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.surveys import forced_years
from trueup.stages.data.view import ReleaseData


class Gap(NamedTuple):
    """By how much a rounded total exceeds its parts, or a rounded sum over time its target."""

    figure: str
    kind: str
    series: str
    by: str
    period: str
    gap: float


_PROBLEMS = {
    "weights": "differs from its parts, because their weights are not whole numbers",
    "parts": "differs from its parts, because no rounding was found that adds up every way",
    "benchmark": "misses its benchmark, because no rounding was found that also adds up",
    "forced": "misses the raw annual total, because no rounding was found that also adds up",
}


def round_figures(
    figures: Mapping[str, Matrix], step: float, panel: Panel, data: ReleaseData
) -> tuple[dict[str, Matrix], list[Gap]]:
    """Round `estimate`, `seasonally_adjusted` and `trend` to multiples of `step`."""
    additive, gaps = _breakdowns(panel, data.hierarchy), []

    def rounded(figure: str, over_time: list[TableSum]) -> Matrix:
        steps = figures[figure] / step
        sums = [each for each in additive + over_time if np.isfinite(each.of(steps))]
        wanted = [each for each in sums if each.kind != "weights"]
        steps = round_table(steps, wanted, partial(data.workers.map, label="Rounding"))
        for each in sums:
            if abs(gap := each.of(steps) - each.target) > 1e-9:
                ends = panel.origin + each.first, panel.origin + each.stop - 1
                name, span = panel.names[each.rows[0]], format_span(*ends, panel.frequency)
                gaps.append(Gap(figure, each.kind, name, each.by, span, gap * step))
        return steps

    raw = rounded("estimate", _benchmarks(panel, data, figures["estimate"] / step))
    years = [
        TableSum("forced", "", np.array([row]), np.ones(1), first, stop, raw[row, first:stop].sum())
        for row, first, stop in forced_years(
            panel,
            (panel.arrays(data["adjusted"], "forced")[0] == 1) & ~np.isnan(raw),
            data.settings.adjust.year_start,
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
        when = min(periods) + (f" and {len(periods) - 1} more" if len(periods) > 1 else "")
        message = f"In {when}, {name} ({figure}), once rounded, {_PROBLEMS[kind]}."
        remarks.append(Remark(name, None, "rounding_gap", message))
    return remarks


def _breakdowns(panel: Panel, hierarchy: Hierarchy) -> list[TableSum]:
    sums = []
    for total, by, parts, _, _, periods in hierarchy.breakdowns:
        names = [total, *parts]
        if all(name in panel.rows for name in names):
            rows = np.array([panel.rows[name] for name in names])
            weights = np.append(1.0, np.negative([*parts.values()]))
            kind = "parts" if (weights == np.rint(weights)).all() else "weights"
            sums += [
                TableSum(kind, by, rows, weights, t, t + 1)
                for t in range(panel.length)
                if panel.origin + t in periods
            ]
    return sums


def _benchmarks(panel: Panel, data: ReleaseData, steps: Matrix) -> list[TableSum]:
    """List the binding benchmarks that whole numbers can meet. The figures meet them already."""
    fit = data["benchmark_fit"]
    binding = pd.concat([fit[fit["binding"]], data["agreed_benchmarks"]])
    binding = binding[~binding["kind"].isin(["stock", "opening-stock"])]
    sums = []
    for name, span in binding[["series", "period"]].drop_duplicates().to_numpy():
        first, last = (end - panel.origin for end in parse_span(span, panel.frequency))
        if name in panel.rows and first >= 0 and last < panel.length:
            row = np.array([panel.rows[name]])
            total = steps[row, first : last + 1].sum(axis=1)
            if is_whole(total, 1e-9).all():
                target = np.rint(total[0])
                sums.append(TableSum("benchmark", "", row, np.ones(1), first, last + 1, target))
    return sums
