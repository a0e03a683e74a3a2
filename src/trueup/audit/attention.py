"""Tell this period's concerns from the standing ones, and rank the series to look at first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.audit.wording import stage_title
from trueup.periods import parse_period, parse_span

WEIGHTS = {
    "benchmarks_near_survey": 5,
    "plausible_size": 4,
    "benchmarks_as_given": 4,
    "none_grave": 10,
    "remarks": 3,
    "binding_helps": 3,
    "residual_seasonality": 3,
    "diagnostics": 1,
}
USUAL, WAIVED = 2, 20
"""The weight of any other warning, and of a blocking check that failed under a waiver."""
_OF_WHOLE_HISTORY = ("diagnostics", "binding_helps", "residual_seasonality")
"""These judge a series' model, and say much the same at every release."""
_CURRENT_STAGES = ("surprises", "protected")
"""A surprise is news, and an exposed secret urgent, whatever its period."""


@dataclass(frozen=True)
class Concern:
    """A series, and what was found about it. It is `current` if any is about this release."""

    series: str
    reasons: list[str]
    current: bool


def findings(checks: pd.DataFrame, failures: pd.DataFrame, release: str) -> pd.DataFrame:
    """Return the failures, each with its `weight`, and whether it is `current`.

    One is current unless it is about an earlier period alone, or about a model's whole history.
    """
    # A grave surprise is also among its stage's remarks.
    again = failures.duplicated(["stage", "series", "period", "problem"])
    rows = failures[~(again & failures["stage"].eq("surprises"))]
    rows = rows.merge(checks[["stage", "name", "blocking"]]).fillna({"period": ""})
    earlier = [period for period in rows["period"].unique() if _ends_before(period, release)]
    standing = rows["period"].isin(earlier) | rows["name"].isin(_OF_WHOLE_HISTORY)
    urgent = rows["blocking"] | rows["stage"].isin(_CURRENT_STAGES) | rows["name"].eq("up_to_date")
    weights = rows["name"].map(lambda name: WEIGHTS.get(name, USUAL))
    return rows.assign(current=urgent | ~standing, weight=weights.mask(rows["blocking"], WAIVED))


def _ends_before(span: str, release: str) -> bool:
    latest = parse_period(release)
    try:
        return parse_span(span, latest.frequency)[1] < latest.ordinal
    except ValueError:  # It is about no period in particular.
        return False


def ranked_concerns(rows: pd.DataFrame) -> list[Concern]:
    """Score each series by its `findings`, the current first. A repeat counts for less."""
    scored: dict[str, list[tuple[bool, float, str]]] = {}
    kinds = ["series", "stage", "name", "current"]
    for (series, stage, _, current), group in rows.groupby(kinds, sort=False):
        first = group.iloc[0]
        when = f", {first['period']}" if first["period"] not in first["problem"] else ""
        more = f" (and {len(group) - 1:,} more)" if len(group) > 1 else ""
        reason = f"{stage_title(str(stage))}{when}: {first['problem'].rstrip('.')}{more}"
        score = first["weight"] * (1 + np.log10(len(group)))
        scored.setdefault(str(series), []).append((bool(current), score, reason))

    def rank(series: str) -> tuple[float, float, str]:
        own = scored[series]
        current_score = sum(score for current, score, _ in own if current)
        return -current_score, -sum(score for _, score, _ in own), series

    return [
        Concern(
            series,
            [reason for *_, reason in sorted(scored[series], reverse=True)],
            current=any(current for current, *_ in scored[series]),
        )
        for series in sorted(scored, key=rank)
    ]
