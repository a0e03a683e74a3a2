"""Totals that are adjusted indirectly, as sums of their adjusted parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.models.adjustment import Factors
from trueup.stages.adjust.task import AdjustedSeries
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.surveys import gather

Sums = dict[str, list[Breakdown]]


def columns_of(panel: Panel, outcomes: Mapping[str, AdjustedSeries]) -> dict[str, Matrix]:
    """Lay the adjusted series over the panel."""
    names, results = list(outcomes), [outcome.adjusted for outcome in outcomes.values()]
    return {
        "value": gather(panel, names, [result.values for result in results]),
        "trend": gather(panel, names, [result.trend for result in results]),
    }


def sum_parts(
    totals: Sums,
    panel: Panel,
    reconciled: pd.DataFrame,
    outcomes: dict[str, AdjustedSeries],
    forced: Sequence[tuple[int, int, int]],
) -> tuple[dict[str, Matrix], Mask, list[Remark]]:
    """Return the adjusted table's columns and its summed cells, and replace the totals' outcomes.

    The totals are in order from the lowest up. A `forced` year is summed throughout or not at all,
    since it would otherwise miss its raw total.
    """
    columns = columns_of(panel, outcomes)
    raw = panel.arrays(reconciled, "value")[0]
    summed, remarks = np.zeros(panel.covered.shape, dtype=bool), []
    for total, breakdowns in totals.items():
        row = panel.rows[total]
        wanted = ~np.isnan(columns["value"][row])
        usable = [
            breakdown for breakdown in breakdowns if breakdown.parts.keys() <= outcomes.keys()
        ]
        for _, _, terms, _, _, periods in usable:
            parts, weights = [panel.rows[name] for name in terms], np.array([*terms.values()])
            lacking = np.isnan(weights @ columns["value"][parts]) & within(panel.ordinals, periods)
            for _, first, stop in (year for year in forced if year[0] == row):
                lacking[first:stop] = lacking[first:stop].any()
            here = wanted & ~summed[row] & ~lacking & within(panel.ordinals, periods)
            for array in columns.values():
                array[row, here] = (weights @ array[parts])[here]
            summed[row] |= here
        if count := int((wanted & ~summed[row]).sum()):
            message = (
                f"{total} is adjusted directly in {count} period(s), in which a part is unknown or "
                "withheld."
            )
            remarks.append(Remark(total, None, "adjusted_directly", message))
        if summed[row].any():
            total_values = columns["value"][row, panel.span(row)]
            factors = _factors(total, usable, panel, raw, columns["value"], outcomes)
            adjusted = replace(outcomes[total].adjusted, values=total_values, factors=factors)
            outcomes[total] = AdjustedSeries(adjusted, "indirect")
    return columns, summed, remarks


def _factors(
    total: str,
    breakdowns: list[Breakdown],
    panel: Panel,
    raw: Matrix,
    adjusted: Matrix,
    outcomes: dict[str, AdjustedSeries],
) -> Factors:
    """Return the factors that a sum implies. Ahead, each part stays at its last adjusted level."""

    def stages(name: str) -> Matrix:
        """The unadjusted, the calendar-adjusted and the adjusted figures."""
        row, factors = panel.rows[name], outcomes[name].adjusted.factors
        span, year = panel.span(row), panel.frequency
        last = np.full(year, adjusted[row, span][-1])
        joined = np.multiply if factors.multiplicative else np.add
        middle = joined(last, factors.seasonal[-year:])
        ahead = [joined(middle, factors.calendar[-year:]), middle, last]
        past: list[Vector] = [
            raw[row, span],
            factors.removed(raw[row, span], seasonal=False),
            adjusted[row, span],
        ]
        margins = (0, 0), (span.start, panel.length - span.stop)
        return np.pad(np.hstack([past, ahead]), margins, constant_values=np.nan)

    span = panel.span(panel.rows[total])
    implied, ordinals = stages(total), panel.origin + np.arange(panel.length + panel.frequency)
    for breakdown in reversed(breakdowns):
        parts = sum(weight * stages(name) for name, weight in breakdown.parts.items())
        implied = np.where(np.isfinite(parts) & within(ordinals, breakdown.periods), parts, implied)
    before, middle, after = implied = implied[:, span.start : span.stop + panel.frequency]
    if not (implied[1:] <= 0).any():
        return Factors(middle / after, before / middle, True)
    return Factors(middle - after, before - middle, False)
