"""Which breakdown stands for a total, and which series contribute to its growth."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.errors import InputError
from trueup.settings.section import suggestion
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.panel import Panel
from trueup.stages.derive.published import PublishedFigures


def fineness(
    breakdown: Breakdown, panel: Panel, figures: Matrix
) -> tuple[int, int, list[list[float]]]:
    """Rank a total's breakdowns by their `figures`, and never by a name or a place in a file.

    The finest has the most parts, and then the smallest largest part. That is judged at the start
    of the series, so that the choice does not change from one release to the next.
    """
    rows = [panel.rows[part] for part in breakdown.parts]
    sizes = np.abs(np.array([*breakdown.parts.values()])[:, None] * np.nan_to_num(figures[rows]))
    return len(rows), breakdown.periods.start, sorted((-sizes).tolist())


class Contributors(NamedTuple):
    """Some series under a total, with their weights in it by period, which may be NaN."""

    total: str
    by: str
    names: list[str]
    weights: Matrix

    def wanted(self, panel: Panel) -> Mask:
        """Mark the cells that have a contribution, be it blank."""
        covered = panel.covered[[panel.rows[name] for name in self.names]]
        return np.asarray(covered & np.isfinite(self.weights))


def holds_throughout(panel: Panel, breakdown: Breakdown) -> Mask:
    """Mark the periods in which a breakdown holds, and held the period before."""
    now, before = (within(panel.ordinals - lag, breakdown.periods) for lag in (0, 1))
    return np.asarray(now & before & (panel.ordinals > panel.origin))


def contributors(
    published: PublishedFigures,
    breakdowns: Sequence[Breakdown],
    applies: Callable[[Breakdown], Mask],
) -> Iterator[Contributors]:
    """Yield the groups of contributions that the settings ask for.

    A total's own parts are grouped by breakdown. The series further down form one group, which has
    no `by`. A breakdown counts only in the periods in which it `applies`.
    """
    panel, settings = published.panel, published.data.settings.derive
    totals = published.data.hierarchy.totals
    for total in settings.contributions_to:
        if total not in totals:
            hint = suggestion(total, totals) if totals else "There are no aggregates."
            raise InputError(f"derive.contributions_to: there is no total called {total}. {hint}")
    by_total: dict[str, list[Breakdown]] = {}
    for breakdown in breakdowns:
        by_total.setdefault(breakdown.total, []).append(breakdown)

    def of_parts(breakdown: Breakdown) -> dict[str, Vector]:
        counted = np.where(applies(breakdown), 1.0, np.nan)
        return {part: weight * counted for part, weight in breakdown.parts.items()}

    @cache
    def below(total: str) -> dict[str, Vector]:
        """A series' weights add up within a breakdown. Breakdowns must agree on them."""
        offered: dict[str, list[Vector]] = {}
        for breakdown in by_total.get(total, ()):
            paths: dict[str, list[Vector]] = {}
            for part, weight in of_parts(breakdown).items():
                for name, inner in {part: np.ones(panel.length), **below(part)}.items():
                    paths.setdefault(name, []).append(weight * inner)
            for name, weights in paths.items():
                summed = np.where(np.isnan(weights).all(axis=0), np.nan, np.nansum(weights, axis=0))
                offered.setdefault(name, []).append(summed)
        ranges = {
            name: (np.fmin.reduce(weights), np.fmax.reduce(weights))
            for name, weights in offered.items()
        }
        return {
            name: np.where(np.isclose(low, high, atol=0), low, np.nan)
            for name, (low, high) in ranges.items()
        }

    def group(total: str, by: str, weights: dict[str, Vector]) -> Iterator[Contributors]:
        names = [name for name in weights if name in panel.rows]
        if names and total in panel.rows:
            yield Contributors(total, by, names, np.array([weights[name] for name in names]))

    for breakdown in breakdowns:
        if settings.contributions or breakdown.total in settings.contributions_to:
            yield from group(breakdown.total, breakdown.by, of_parts(breakdown))
    for total in sorted(set(settings.contributions_to)):
        further = dict(sorted(below(total).items()))
        for breakdown in by_total.get(total, ()):
            holds = within(panel.ordinals, breakdown.periods)
            for part in breakdown.parts:
                further[part] = np.where(holds, np.nan, further[part])
        yield from group(total, "", further)
