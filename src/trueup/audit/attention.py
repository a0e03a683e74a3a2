"""Rank the series that a methodologist should look at first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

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


@dataclass(frozen=True)
class Concern:
    """A series, and what was found about it, the gravest first."""

    series: str
    reasons: list[str]


def ranked_concerns(checks: pd.DataFrame, failures: pd.DataFrame) -> list[Concern]:
    """Score each series by the checks that it failed: a repeat counts less than a new kind."""
    # A grave surprise is also among its stage's remarks.
    again = failures.duplicated(["stage", "series", "period", "problem"])
    rows = failures[~(again & failures["stage"].eq("surprises"))].dropna(subset="series")
    rows = rows.merge(checks[["stage", "name", "blocking"]])
    found: dict[str, list[tuple[float, str]]] = {}
    for (series, stage, name), group in rows.groupby(["series", "stage", "name"], sort=False):
        first = group.iloc[0]
        weight = WAIVED if first["blocking"] else WEIGHTS.get(str(name), USUAL)
        period = f" {first['period']}" if pd.notna(first["period"]) and first["period"] else ""
        more = f" (and {len(group) - 1:,} more)" if len(group) > 1 else ""
        reason = f"{stage}{period}: {first['problem'].rstrip('.')}{more}"
        found.setdefault(str(series), []).append((weight * (1 + np.log10(len(group))), reason))
    order = sorted(found, key=lambda series: (-sum(score for score, _ in found[series]), series))
    return [Concern(it, [reason for _, reason in sorted(found[it], reverse=True)]) for it in order]
