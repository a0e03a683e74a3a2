"""The annual review's grade of one adjustment: a release's tests, and its sliding spans."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.errors import InputError
from trueup.periods import format_period, parse_period
from trueup.stages.adjust import GRADES, AdjustedSeries, Quality, Task, adjust_series, judged
from trueup.stages.models import PROVISIONAL, Inherited, StoredModels
from trueup.stages.release import GRAPH

SPANS, LONGEST, SHORTEST = 4, 8, 6
"""Up to four spans a year apart, each of six to eight years (Findley and others 1990)."""
UNSTABLE, MOST_FACTORS, MOST_CHANGES = 3.0, 15.0, 35.0
"""In percent: the range that makes a period unstable, and the shares of them that are too many."""
EPISODE_YEARS, EPISODE_OUTLIERS = 2, 3
"""An episode is the stretch of up to two years with the most outliers, if it has three or more."""
BAD = GRADES.index("bad")


@dataclass(frozen=True)
class Assessment:
    """An adjustment with its tests. `adjusted` is NaN wherever it may not be shown.

    `size` is one percent of each figure. `factor_ranges` and `change_ranges` are in percent,
    between the sliding spans, and NaN in the `episode`. `outliers` are positions in the series.
    """

    task: Task
    outcome: AdjustedSeries
    quality: Quality
    adjusted: Vector
    size: Vector
    factor_ranges: Vector
    change_ranges: Vector
    outliers: list[int]
    episode: str
    seasonal_break: str | None

    @property
    def periods(self) -> list[str]:
        """The series' periods."""
        series = self.task.series
        return [format_period(series.origin + t, series.frequency) for t in range(len(self.size))]

    @property
    def unstable_factors(self) -> float:
        """The percent of periods whose factor is unstable."""
        return _unstable(self.factor_ranges)

    @property
    def unstable_changes(self) -> float:
        """The percent of periods whose adjusted change is unstable."""
        return _unstable(self.change_ranges)

    @property
    def instability(self) -> float:
        """The greater of those two over its limit, or zero if neither is known."""
        shares = self.unstable_factors / MOST_FACTORS, self.unstable_changes / MOST_CHANGES
        return float(np.nan_to_num(shares).max())

    @property
    def tested(self) -> int:
        """The place in `GRADES` that the release's tests alone give it."""
        return GRADES.index(self.quality.grade) if self.quality.grade in GRADES else 0

    @property
    def grade(self) -> str:
        """The grade of its tests, but at best bad if it is unstable."""
        return GRADES[max(self.tested, BAD)] if self.instability > 1 else self.quality.grade

    @property
    def reason(self) -> str:
        """What decided the grade."""
        if self.instability <= 1:
            return self.quality.reason
        return (
            f"{self.quality.reason}, and it is unstable" if self.tested >= BAD else "it is unstable"
        )

    @property
    def rank(self) -> tuple[int, float]:
        """Greater is worse: the grade, and then the instability."""
        return (GRADES.index(self.grade) if self.grade in GRADES else 0), self.instability


def assess(task: Task) -> Assessment:
    """Adjust a series and test it. One episode's outliers count as one, as no setting mends it."""
    series, year, outcome = task.series, task.series.frequency, adjust_series(task)
    effects = GRAPH.tables["adjustment_regression_effects"].of(outcome.effects)
    dated = effects.dropna(subset="period").drop_duplicates(["kind", "period"])["period"]
    outliers = sorted(parse_period(period).ordinal - series.origin for period in dated)
    runs = [[t for t in outliers if 0 <= t - first < EPISODE_YEARS * year] for first in outliers]
    episode = max((run for run in runs if len(run) >= EPISODE_OUTLIERS), key=len, default=[])
    counted = outcome
    if episode and outcome.model:
        count = outcome.model.outliers - len(episode) + 1
        counted = replace(outcome, model=outcome.model._replace(outliers=count))
    quality, remarks = judged(task, counted)
    shown = np.where(task.blank | ~series.observed, np.nan, 1.0)
    adjusted = outcome.adjusted.values * shown
    size = np.abs(adjusted)
    size = size if outcome.adjusted.factors.multiplicative else np.nanmean(size) * shown
    size = np.where(size > 0, size / 100, np.nan)
    spans = _sliding(holding(task, outcome)) * shown
    if episode:
        spans[:, max(episode[0], 0) : episode[-1] + 1] = np.nan
    changes = np.diff(spans, prepend=np.nan) / np.append(np.nan, size[:-1])
    return Assessment(
        task=task,
        outcome=outcome,
        quality=quality,
        adjusted=adjusted,
        size=size,
        factor_ranges=_ranges(spans / size),
        change_ranges=_ranges(changes),
        outliers=outliers,
        episode="/".join(
            format_period(series.origin + t, year) for t in episode[:1] + episode[-1:]
        ),
        seasonal_break=next((row.period for row in remarks if row.flag == "seasonal_break"), None),
    )


def holding(task: Task, outcome: AdjustedSeries) -> Task:
    """Keep the form of the model in use, to be estimated again on each part of the series."""
    if outcome.model is None or outcome.model.fallback:
        return replace(task, inherited=None, x13=None)
    effects = GRAPH.tables["adjustment_regression_effects"].of(outcome.effects)
    stored = StoredModels(pd.DataFrame([outcome.model]), effects[effects["automatic"]])
    inherited = Inherited(stored.specification(task.name), None, Arma(), "none", 0)
    return replace(task, inherited=inherited, x13=outcome.x13 and outcome.x13._asdict())


def adjusted_during(task: Task, first: int, stop: int) -> Vector:
    """Adjust some of the periods, and leave the others NaN."""
    origin, values = task.series.origin, np.full(len(task.series.values), np.nan)
    part = task.during(range(origin + first, origin + stop))
    if part.inherited:
        part = replace(part, inherited=replace(part.inherited, since=origin + stop - PROVISIONAL))
    if part.series.count and task.settings.method != "supplied":
        with suppress(InputError):  # A declared effect may not be estimable from so little.
            values[first:stop] = adjust_series(part).adjusted.values
    return values


def _sliding(task: Task) -> Matrix:
    length, year = len(task.series.values), task.series.frequency
    count = min(SPANS, length // year - SHORTEST + 1)
    width = year * min(LONGEST, length // year - count + 1)
    stops = [length - year * back for back in range(count if count > 1 else 0)]
    return np.reshape([adjusted_during(task, stop - width, stop) for stop in stops], (-1, length))


def _ranges(spans: Matrix) -> Vector:
    """Return each period's range, where two spans or more have it."""
    highest, lowest = (extreme.reduce(spans, initial=np.nan) for extreme in (np.fmax, np.fmin))
    return np.where(np.isfinite(spans).sum(axis=0) > 1, highest - lowest, np.nan)


def _unstable(ranges: Vector) -> float:
    known = ranges[np.isfinite(ranges)]
    return float(100 * np.mean(known > UNSTABLE)) if len(known) else np.nan
