"""The series whose movements post-adjustment changes most, and the weighting that spares them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.post_adjustment.quality import MEASURES, reversals
from trueup.core.post_adjustment.weightings import cell_sizes
from trueup.plotting import Chart
from trueup.settings import Settings
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.stages.data.tables import Tables
from trueup.stages.post_adjust import PRORATION, AdjustedTable
from trueup.studies.findings import Decision, Finding, Remedy
from trueup.studies.pages import over_time

DISTORTED = 0.2
"""A series is listed if its movements are changed by more than this share of their own size."""
SPARED = 0.75
"""Another weighting is advised if it leaves at most this share of that change."""
YEARS = 4


def distortion(before: Matrix, after: Matrix) -> Vector:
    """Return each series' mean absolute change to its movements, over their own mean size."""
    own, changes = _movements(before, before), _movements(after - before, before)
    sizes = np.nansum(np.abs(own), axis=1)
    return np.asarray(np.nansum(np.abs(changes), axis=1) / np.where(sizes > 0, sizes, np.inf))


def decide(
    table: AdjustedTable,
    grid: Sequence[PostAdjustSettings],
    measures: pd.DataFrame,
    distortions: Matrix,
    tables: Tables,
    settings: Settings,
) -> Decision:
    """Judge the weighting in use. `measures` and `distortions` have a row for each of the grid."""
    panel, shown = table.layout.panel, np.where(table.published, table.values, np.nan)
    in_use, growth = table.restore(settings.post_adjust), MEASURES.index("growth")
    own, reversed_counts = distortion(shown, in_use.values), reversals(shown, in_use.values).sum(1)
    overall = table.measures(in_use)[growth]
    prorated = table.measures(table.restore(PRORATION))[growth]
    remedies = [_remedy(chosen) for chosen in grid]
    # One weighting serves every series, so it may not spare one at the table's expense.
    fair = measures["growth"].to_numpy() * prorated <= overall
    fair &= [remedy.applied(settings) is not None for remedy in remedies]

    def chart(row: int, rival: PostAdjustSettings | None) -> Chart:
        versions = {"In use": in_use} | (
            {"With the setting": table.restore(rival)} if rival else {}
        )
        lines = {
            label: 100 * _movements(restored.values - shown, shown)[row]
            for label, restored in versions.items()
        }
        recent = pd.DataFrame(lines, panel.periods[1:]).dropna(how="all").index[-1]
        return over_time(
            "What adding up does to its growth, in points",
            pd.DataFrame(lines, panel.periods[1:]).loc[:recent].tail(YEARS * panel.frequency),
        )

    findings = []
    for row in np.argsort(-own, kind="stable")[: np.count_nonzero(own > DISTORTED)].tolist():
        left = np.where(fair, distortions[:, row], np.inf)
        best, rival = int(left.argmin()), None
        remedy = Remedy(
            "No weighting spares it without costing the other series more. Look at how it and "
            "its totals are adjusted, with trueup study seasonal."
        )
        if left[best] <= SPARED * own[row]:
            advice = (
                f"Try the weighting {grid[best].method}, which makes that {left[best]:.0%} and "
                "changes the whole table's growth rates no more."
            )
            remedy, rival = remedies[best]._replace(advice=advice), grid[best]
        reason = (
            f"Making the table add up changes its movements by {own[row]:.0%} of their own size, "
            f"and reverses {reversed_counts[row]} of them."
        )
        findings.append(Finding(panel.names[row], reason, remedy, partial(chart, row, rival)))
    verdict = (
        f"The weighting in use, {settings.post_adjust.method}, changes the movements of "
        f"{len(findings) or 'none'} of {table.published.any(axis=1).sum()} series by over "
        f"{DISTORTED:.0%} of their size.{'' if findings else ' Keep it.'}"
    )
    return Decision(verdict, findings, tables.get("labels"))


def _movements(values: Matrix, levels: Matrix) -> Matrix:
    """Return the changes on the period before, as shares of the level then."""
    sizes = cell_sizes(levels, np.isnan(levels))[:, :-1]
    return np.diff(values, axis=1) / np.where(sizes > 0, sizes, np.nan)


def _remedy(chosen: PostAdjustSettings) -> Remedy:
    values = chosen.model_dump(include={"method", "movement", "alpha"}, exclude_none=True)
    return Remedy.setting("", ["post_adjust"], **values)
