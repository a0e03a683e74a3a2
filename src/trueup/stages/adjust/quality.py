"""How good each series' adjustment is, whichever method made it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trueup.core import seasonality
from trueup.core.arrays import Vector
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.seasonality import Test, tamed
from trueup.periods import format_period
from trueup.stages.adjust.task import AdjustedSeries, Task
from trueup.stages.data.remarks import Remark
from trueup.stages.models import calendar_menu

GRADES = ("good", "uncertain", "bad", "severe")
P_VALUES, OUTLIER_SHARES = (0.05, 0.01, 0.001), (0.03, 0.05, 0.10)
"""Where the three worse grades begin, as in JDemetra+."""
RECENT_YEARS = 8


class Quality(NamedTuple):
    """The tests of one adjustment. `reason` names those that decided the `grade`."""

    series: str
    method: str
    grade: str
    reason: str
    qs: float = np.nan
    qs_p_value: float = np.nan
    seasonality_f: float = np.nan
    seasonality_p_value: float = np.nan
    trading_day_f: float = np.nan
    trading_day_p_value: float = np.nan
    seasonal_peaks: float = np.nan
    trading_day_peaks: float = np.nan
    m7: float = np.nan
    outlier_share: float = np.nan
    pace: float = np.nan


def judged(task: Task, outcome: AdjustedSeries) -> tuple[Quality, list[Remark]]:
    """Test the figures that are shown, and warn of a seasonal break that was not declared."""
    series, year, adjustment = task.series, task.series.frequency, outcome.adjusted
    adjusted = np.where(task.blank, np.nan, adjustment.values)
    calendar_adjusted = np.where(
        task.blank, np.nan, adjustment.factors.removed(series.values, seasonal=False)
    )
    if adjustment.factors.multiplicative and not (adjusted < 0).any():
        adjusted, calendar_adjusted = (
            np.log(np.where(levels > 0, levels, np.nan)) for levels in (adjusted, calendar_adjusted)
        )
    changes = np.diff(adjusted)
    if np.isfinite(changes).sum() < SEASONAL_YEARS * year - 1:
        return Quality(task.name, outcome.method, "untested", "it is too short"), []
    if np.abs(changes := tamed(changes)).max() <= 1e-10 * np.nanmax(np.abs(adjusted)):
        return Quality(task.name, outcome.method, "untested", "it hardly moves"), []
    recent, length = slice(-RECENT_YEARS * year, None), len(adjusted)
    days = [
        effect.column(series.origin, length, year)
        for effect in calendar_menu(series, task.model)[:6]
    ]
    tests: list[Test] = [
        seasonality.qs(changes, year),
        seasonality.regression_test(changes[recent], np.eye(year)[series.seasons[1:] - 1][recent]),
        seasonality.regression_test(changes[recent], np.diff(days).T[recent]),
    ]
    long = year == 12 and length >= seasonality.SPECTRUM_YEARS * year
    peaks = seasonality.peaks(seasonality.spectrum(changes)) if long else (np.nan, np.nan)
    # A common trend, so that M7 means the same under every method.
    level = np.append(0, changes.cumsum())
    weights = np.hanning(year + 3) / np.hanning(year + 3).sum()
    irregular = level - np.convolve(
        np.pad(level, year // 2 + 1, "reflect", reflect_type="odd"), weights, "valid"
    )
    seasonal = np.nan_to_num(calendar_adjusted - adjusted)
    m7 = (
        seasonality.m7(seasonal + irregular, series.origin, year)
        if np.ptp(seasonal) > 1e-10 * np.nanmax(np.abs(adjusted))  # More than rounding.
        else np.nan
    )
    share = outcome.model.outliers / series.count if outcome.model else np.nan
    figures = *(number for test in tests for number in test), *peaks, m7, share, outcome.pace
    quality = _graded(Quality(task.name, outcome.method, "", "", *figures))
    remarks = list(_breaks(task, calendar_adjusted))
    if quality.grade == "severe":
        message = (
            f"The seasonal adjustment of {task.name} is graded severe, because {quality.reason}."
        )
        remarks.append(Remark(task.name, None, "poorly_adjusted", message))
    return quality, remarks


def _graded(quality: Quality) -> Quality:
    def by_chance(p_value: float) -> int:
        return sum(p_value < limit for limit in P_VALUES)

    marks = {
        "seasonality is left": max(
            map(by_chance, (quality.qs_p_value, quality.seasonality_p_value))
        ),
        "trading days are left": by_chance(quality.trading_day_p_value),
        "its spectrum has peaks": int(quality.seasonal_peaks + quality.trading_day_peaks > 1),
        "its seasonal is hard to identify": GRADES.index("bad") if quality.m7 > 1 else 0,
        "it has many outliers": sum(quality.outlier_share > limit for limit in OUTLIER_SHARES),
    }
    worst = max(marks.values())
    reason = ", and ".join(text for text, mark in marks.items() if mark == worst > 0)
    return quality._replace(grade=GRADES[worst], reason=reason)


def _breaks(task: Task, values: Vector) -> Iterator[Remark]:
    series, year = task.series, task.series.frequency
    if any(intervention.kind == "seasonal-break" for intervention in task.model.interventions):
        return
    if (place := seasonality.seasonal_break(np.diff(values, prepend=np.nan), year)) is not None:
        period = format_period(series.origin + place, year)
        message = (
            f"The seasonal pattern of {task.name} changed abruptly at about {period}, so the years "
            "around it are badly adjusted. Declare a seasonal-break in model.interventions."
        )
        yield Remark(task.name, period, "seasonal_break", message)
