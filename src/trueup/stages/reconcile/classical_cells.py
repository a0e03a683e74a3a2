"""Decide which cells a classical method may move, and which sums it keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.balancing.table import Sums
from trueup.core.classification.sources import Figures
from trueup.errors import InputError
from trueup.settings.reconcile import ReconcileSettings
from trueup.stages.data.layout import Layout
from trueup.stages.data.showing import nowcast
from trueup.stages.data.view import ReleaseData


@dataclass(frozen=True)
class ClassicalCells:
    """The cells of a table, by series and period.

    `values` are those to balance, and NaN for any that follow from the others or stay unknown.
    `declared` cells have an alterability from the user. `published` ones are not blank.
    """

    survey: Matrix
    benchmarked: Matrix
    values: Matrix
    alterability: Matrix
    declared: Mask
    published: Mask

    @classmethod
    def of(
        cls,
        layout: Layout,
        data: ReleaseData,
        settings: Sequence[ReconcileSettings],
        benchmarks: Sums,
    ) -> "ClassicalCells":
        """Lay out the benchmarked table, given each series' own settings."""
        panel, is_total = layout.panel, layout.classification.is_total
        survey = panel.arrays(data["standard_errors"], "value")[0]
        column = panel.arrays(data["estimates"], "alterability")[0]
        start, disaggregated = panel.arrays(data["benchmarked"], "value", "disaggregated")
        observed = np.isfinite(survey)
        published = observed | (disaggregated == 1) | nowcast(data, panel)
        by_series = np.array([section.alterability for section in settings], dtype=float)
        chosen = np.where(np.isnan(column), by_series[:, None], column)
        declared = np.isfinite(chosen) & observed
        default = np.where(is_total[:, None] & observed, 0.0, 1.0)
        alterability = np.where(declared, chosen, default)

        # A blank cell takes whatever the totals leave, unless a benchmark says something about it.
        spanned = (benchmarks.matrix(start.shape).sum(axis=0) > 0).reshape(start.shape)
        values = np.where(published | spanned, start, np.nan)
        values = np.where((column == 0) & observed, survey, values)
        benchmarked = np.isin(panel.names, data["benchmark_fit"]["series"].unique().tolist())
        values[_following(layout, survey, benchmarked) & ~declared] = np.nan
        return cls(survey, start, values, alterability, declared, published)


def _following(layout: Layout, survey: Matrix, benchmarked: Mask) -> Mask:
    """Mark the cells of totals that are sums of their parts, when only the parts are benchmarked.

    To bind such a total would undo its parts' correction for bias.
    """
    classification, following = layout.classification, np.zeros(survey.shape, dtype=bool)
    behind = classification.upwards(benchmarked, every_part=False) & ~benchmarked
    if behind.any():
        differs = Figures.of(survey, np.zeros(survey.shape)).disagree(classification.matrix)
        holds = classification.holding(survey.shape[1])
        behind[classification.totals[(differs & holds).any(axis=1)]] = False
        complete = np.isfinite(classification.matrix @ survey) & holds
        np.logical_or.at(following, classification.totals, complete)
    return following & behind[:, None]


def with_own_sums(
    layout: Layout, cells: ClassicalCells, settings: Sequence[ReconcileSettings], benchmarks: Sums
) -> Sums:
    """Add, for the series without binding benchmarks, their sums over complete years."""
    panel, year, start = layout.panel, layout.panel.frequency, settings[0].year_start
    if start > year:
        raise InputError(
            f"settings: reconcile.year_start is {start}, but the estimates are quarterly. Give the "
            "first quarter of the year, from 1 to 4."
        )
    firsts = np.arange((start - 1 - panel.origin) % year, panel.length - year + 1, year)
    periods = firsts[:, None] + np.arange(year)
    totals = np.where(cells.published, cells.values, np.nan)[:, periods].sum(axis=2)
    wanted = np.array([section.keep_annual_totals for section in settings])
    wanted[benchmarks.series] = False
    kept = np.isfinite(totals) & wanted[:, None]
    fixed = np.isfinite(totals) & (cells.alterability[:, periods] == 0).all(axis=2)

    # As in G-Series' raking, a total whose parts all keep their sums has none of its own.
    classification, settled = layout.classification.over(list(periods)), kept | fixed
    settled[benchmarks.series] = True
    settled = classification.upwards(settled, every_part=True)
    kept &= ~classification.complete(settled)
    series, years = np.nonzero(kept & ~fixed)
    alterability: Vector = np.array([section.annual_alterability for section in settings])
    return Sums(
        np.append(benchmarks.series, series),
        np.append(benchmarks.first, firsts[years]),
        np.append(benchmarks.last, firsts[years] + year - 1),
        np.append(benchmarks.values, totals[series, years]),
        np.append(benchmarks.alterability, alterability[series]),
        np.append(benchmarks.given, np.zeros(len(series), dtype=bool)),
        np.append(benchmarks.variances, np.zeros(len(series))),
    )
