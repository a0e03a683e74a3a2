"""Seasonally adjust one series, by the method that its settings name."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trueup.core.benchmarking.forcing import forced
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.stages.adjust.by_model import by_model, trend_of
from trueup.stages.adjust.by_x13 import by_x13
from trueup.stages.adjust.factors import with_forward_factors
from trueup.stages.adjust.task import AdjustedSeries, Task
from trueup.stages.data.remarks import Remark


def adjust_series(task: Task) -> AdjustedSeries:
    """Adjust a series, and force it to its raw annual totals if that is asked for."""
    outcome, series = _METHODS[task.settings.method](task), task.series
    if task.forward and outcome.method != "supplied":
        fixed = with_forward_factors(outcome.adjusted, series.values, task.forward)
        outcome = replace(outcome, adjusted=fixed[0], kept=fixed[1]) if fixed else outcome
    if series.never_negative and (negative := int((outcome.adjusted.values < 0).sum())):
        message = (
            f"{task.name} is never negative, but {negative} of its adjusted figures are. The "
            "method 'model', with the transform 'auto', keeps them at zero or above."
        )
        outcome = outcome.saying(Remark(task.name, None, "made_negative", message))
    if not task.settings.force:
        return outcome
    if (start := task.settings.year_start) > series.frequency:
        raise InputError(
            f"adjust.year_start is {start}, but a year has only 4 quarters. Use 1 to 4."
        )
    values = forced(
        outcome.adjusted.values,
        series.values,
        series.frequency,
        (start - 1 - series.origin) % series.frequency,
    )
    return replace(outcome, adjusted=replace(outcome.adjusted, values=values))


def _as_supplied(task: Task) -> AdjustedSeries:
    """Apply the user's own seasonal effects to the series as it now stands."""
    series, given = task.series, ~np.isnan(task.raw)
    if (missing := given & np.isnan(task.supplied)).any():
        period = format_period(series.origin + int(missing.argmax()), series.frequency)
        raise InputError(
            f"adjust.method is 'supplied', but {task.name} has no seasonally_adjusted figure for "
            f"{period}. Add it to the estimates, or give that series another method."
        )
    if not given.any():
        message = f"{task.name} has no supplied figures, so its model adjusted it."
        return by_model(task).saying(Remark(task.name, None, "not_supplied", message))
    positive = bool((task.raw[given] > 0).all() and (task.supplied[given] > 0).all())
    effects = task.raw / task.supplied if positive else task.raw - task.supplied
    values = series.values / effects if positive else series.values - effects
    # A blank cell, or a total over withheld parts, takes the model's figure.
    if (series.observed & ~given).any():
        values = np.where(given, values, by_model(task).adjusted.values)
    # The supplied figures do not part the calendar from the seasonal, and say nothing ahead.
    seasonal = np.append(effects, np.full(series.frequency, np.nan))
    no_calendar = 0 * seasonal + (1.0 if positive else 0.0)  # NaN wherever the seasonal is.
    factors = Factors(seasonal, no_calendar, multiplicative=positive)
    adjusted = AdjustedSeries(
        SeasonallyAdjusted(values, trend_of(task, values), factors), "supplied"
    )
    if unused := int((~given & ~np.isnan(task.supplied)).sum()):
        message = (
            f"{task.name} was adjusted by its model in {unused} period(s), in which its supplied "
            "figure would tell of a withheld part."
        )
        return adjusted.saying(Remark(task.name, None, "not_supplied", message))
    return adjusted


_METHODS: dict[str, Callable[[Task], AdjustedSeries]] = {
    "model": by_model,
    "x13": by_x13,
    "supplied": _as_supplied,
}
