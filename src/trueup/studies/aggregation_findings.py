"""The totals that the evidence would have adjusted the other way."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.aggregation.comparison import FEWEST, MARGIN, comparable
from trueup.core.aggregation.forecasts import Forecasts
from trueup.plotting import Chart
from trueup.settings import Settings
from trueup.stages.adjust import Advice, ModelledSeries
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.studies.findings import Decision, Finding, Remedy
from trueup.studies.pages import over_time

LEVEL = 0.05


def decide(
    advice: Sequence[Advice],
    hierarchy: Hierarchy,
    members: Mapping[str, ModelledSeries],
    panel: Panel,
    settings: Settings,
    labels: pd.DataFrame | None,
) -> Decision:
    """List the totals whose setting is clearly the worse, by how much would be saved."""
    savings, judged = [], [row for row in advice if row.periods >= FEWEST]
    for row in judged:
        breakdowns = hierarchy.totals[row.total]
        in_use = settings.adjust.for_series(row.total).totals
        finest = max(breakdowns, key=lambda by: len(breakdowns[by]))
        path, parts = ["adjust", "series", row.total], f"its {row.parts} parts"
        parts += f" by {row.by}" if row.by else ""
        if in_use == "direct" and row.advice == "indirect":
            saving = 1 - row.ratio
            reason = (
                f"It is adjusted directly, but forecasts from {parts} have {saving:.0%} less "
                f"error variance than its own (p = {row.p_value:.2g})."
            )
            # `indirect` sums the finest breakdown, and `advised` the best.
            totals = "indirect" if row.by == finest else "advised"
            remedy = Remedy.setting("Try summing its adjusted parts.", path, totals=totals)
        elif in_use == "indirect" and row.by == finest and _clearly_direct(row):
            saving = 1 - 1 / row.ratio
            reason = (
                f"It is the sum of {parts}, but its own forecasts have {saving:.0%} less error "
                f"variance than theirs (p = {1 - row.p_value:.2g})."
            )
            remedy = Remedy.setting("Try adjusting it directly.", path, totals="direct")
        else:
            continue
        chart = partial(_chart, row.total, breakdowns[row.by], members, panel)
        savings.append((saving, Finding(row.total, reason, remedy, chart)))
    findings = [finding for _, finding in sorted(savings, key=lambda pair: -pair[0])]
    count = len({row.total for row in judged})
    verdict = (
        f"Totals that would clearly be better adjusted the other way: {len(findings) or 'none'} "
        f"of {count}.{' Keep the settings.' if count and not findings else ''}"
    )
    if unjudged := len({row.total for row in advice}) - count:
        verdict += f" Too few published figures were left to judge {unjudged} more."
    return Decision(verdict, findings, labels)


def _clearly_direct(row: Advice) -> bool:
    return row.ratio * (1 - MARGIN) > 1 and 1 - row.p_value < LEVEL


def _chart(
    total: str, terms: Mapping[str, float], members: Mapping[str, ModelledSeries], panel: Panel
) -> Chart:
    own = members[total]
    summed = Forecasts.summed(
        [members[part].forecasts for part in terms], np.array([*terms.values()])
    )
    used = comparable(own.values, (own.forecasts, summed), panel.frequency)
    scale = own.forecasts.variance + summed.variance
    losses = pd.DataFrame(
        {
            label: np.where(
                used, ((own.values - made.mean) ** 2 + 2 * made.estimation) / scale, np.nan
            )
            for label, made in (("From its own model", own.forecasts), ("From its parts", summed))
        },
        panel.periods,
    )
    return over_time(
        "Running sum of squared forecast errors, standardised; lower is better",
        losses.iloc[used.argmax() :].cumsum(),
    )
