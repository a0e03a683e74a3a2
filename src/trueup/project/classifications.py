"""The dates of a classification: as they bear on one release, and against the figures."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.inputs.source import located
from trueup.periods import format_period, parse_period
from trueup.stages.data.hierarchy import DATES, Breakdown, Hierarchy
from trueup.stages.data.panel import Panel

ALIKE, NEAR_YEARS = 0.2, 2
"""Parts that leave and join are the same thing if they are this alike in size, and this near."""


def dated_for(aggregates: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows and dates that fall within the estimates' periods, or refuse the dates."""
    if "from" not in aggregates:
        return aggregates
    panel = Panel.of(estimates)
    months = 12 // panel.frequency

    def period(month: str) -> str:
        return month and format_period(parse_period(month).ordinal // months, panel.frequency)

    first, last = (aggregates[it].map(period) for it in DATES)
    start, end = panel.periods[0], panel.periods[-1]
    table = aggregates.assign(
        **{"from": first.mask(first <= start, ""), "to": last.mask(last >= end, "")}
    )
    table = table[(first <= end) & (last.eq("") | (last >= start))].reset_index(drop=True)
    values = panel.arrays(estimates, "value")[0]
    stretches: dict[tuple[str, str], list[Breakdown]] = {}
    for it in Hierarchy.of(table).breakdowns:
        stretches.setdefault((it.total, it.by), []).append(it)
    for own in (it for it in stretches.values() if len(it) > 1):
        for breakdown, part, cause in (*_unmatched(own, panel, values), *_unfounded(own, panel)):
            rows = table[(table["total"] == breakdown.total) & (table["part"] == part)]
            raise located(rows["file"].iloc[0], rows["row"].iloc[0], cause)
    return table


Fault = tuple[Breakdown, str, str]


def _unfounded(stretches: list[Breakdown], panel: Panel) -> Iterator[Fault]:
    """Find a part that is undated where its figures begin or end, beside others that are dated."""
    first, last, reach = stretches[0], stretches[-1], NEAR_YEARS * panel.frequency
    changes = np.array([it.periods.start - panel.origin for it in stretches[1:]])
    for part in (it for it in first.parts if it in panel.rows and not first.periods.start):
        start = panel.starts[panel.rows[part]]
        if start and ((changes >= start) & (changes <= start + reach)).any():
            cause = f"before its figures begin in {panel.periods[start]}. Give it a from."
            yield first, part, f"{part} is in {first.total} {cause}"
    for part in (
        it for it in last.parts if it in panel.rows and panel.ordinals[-1] in last.periods
    ):
        stop = panel.stops[panel.rows[part]]
        if (
            stop < panel.length
            and ((changes <= stop) & (changes >= stop - reach)).any()
            and (stop in changes or stop < panel.length - 1)
        ):
            cause = f"after its figures end in {panel.periods[stop - 1]}. Give it a to."
            yield last, part, f"{part} is in {last.total} {cause}"


def _unmatched(stretches: list[Breakdown], panel: Panel, values: Matrix) -> Iterator[Fault]:
    """Find periods with no parts, and a replacement that comes too late or too soon."""

    def size(names: set[str], of: Breakdown, ordinal: int) -> float:
        if not names <= panel.rows.keys():
            return np.nan
        near = np.abs(panel.ordinals - ordinal) <= panel.frequency
        found = pd.DataFrame({it: of.parts[it] * values[panel.rows[it], near] for it in names})
        return float(found.mean().sum(skipna=False))

    def text(ordinal: int) -> str:
        return format_period(ordinal, panel.frequency)

    for one, other in pairwise(stretches):
        if one.periods.stop < other.periods.start:
            gap = f"{text(one.periods.stop)} to {text(other.periods.start - 1)}"
            yield (
                other,
                min(other.parts),
                f"{one.total} has no parts from {gap}. Correct the dates.",
            )
    for before, between, after in zip(stretches, stretches[1:], stretches[2:], strict=False):
        old, new = (
            before.parts.keys() - after.parts.keys(),
            after.parts.keys() - before.parts.keys(),
        )
        kept, span = (old | new) & between.parts.keys(), between.periods
        if (
            not (old and new and kept in (set(), old | new))
            or len(span) > NEAR_YEARS * panel.frequency
        ):
            continue
        then, now = size(old, before, span.start), size(new, after, span.stop)
        if abs(now - then) < ALIKE * abs(then):
            fault = "both" if kept else "neither"
            yield (
                after,
                min(new),
                (
                    f"{min(new)} seems to replace {min(old)} in {after.total}, but from "
                    f"{text(span.start)} to {text(span.stop - 1)} the total has {fault}. Begin "
                    "one in the period after the other ends or, if they are unrelated, put one "
                    "under a subtotal of its own."
                ),
            )
