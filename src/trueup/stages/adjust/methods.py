"""Seasonally adjust one series, by the method that its settings name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import toeplitz

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Vector
from trueup.core.benchmarking.forcing import forced
from trueup.core.models.adjustment import SeasonallyAdjusted, faded, seasonally_adjust
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings.adjust import AdjustSettings
from trueup.settings.model import ModelSettings
from trueup.stages.adjust import x13 as x13
from trueup.stages.data.remarks import Remark
from trueup.stages.models import (
    LOST,
    Choice,
    Inherited,
    ModelRecord,
    choose_model,
    effect_rows,
    filter_remarks,
    reidentified,
    season_test_rows,
)


@dataclass(frozen=True)
class Task:
    """A series to adjust. `raw` and `supplied` are the user's own figures, NaN where not given."""

    name: str
    series: Survey
    blank: Mask
    correlations: Vector
    raw: Vector
    supplied: Vector
    settings: AdjustSettings
    model: ModelSettings
    inherited: Inherited | None = None


@dataclass(frozen=True)
class AdjustedSeries:
    """An adjusted series, with the row that describes its model if it has one."""

    adjusted: SeasonallyAdjusted
    model: ModelRecord | None = None
    remarks: list[Remark] = field(default_factory=list)
    effects: list[tuple[object, ...]] = field(default_factory=list)
    season_tests: list[tuple[object, ...]] = field(default_factory=list)


def adjust_series(task: Task) -> AdjustedSeries:
    """Adjust a series, and force it to its raw annual totals if that is asked for."""
    outcome = _METHODS[task.settings.method](task)
    if not task.settings.force:
        return outcome
    series, start = task.series, task.settings.year_start
    if start > series.frequency:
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


def _by_model(task: Task) -> AdjustedSeries:
    name, series = task.name, task.series
    values, year = series.values, series.frequency
    # Estimates of blank cells would teach the model its own guesses.
    enough = (series.observed & ~task.blank).sum() >= SEASONAL_YEARS * year
    exact = Survey(
        np.where(task.blank & enough, np.nan, values), np.zeros(len(values)), year, series.origin
    )
    choice = choose_model(name, exact, task.model, Arma(), task.inherited)
    try:
        if choice.fit and choice.policy != "frozen":
            # A variance at zero would fix the seasonal for good, or leave it no irregular.
            cautious = Uncertainty(choice.fit).cautious
            choice = replace(choice, fit=replace(cautious, season_tests=choice.fit.season_tests))
        if choice.fit:
            adjusted = seasonally_adjust(choice.fit, values, series.se, task.correlations)
    except np.linalg.LinAlgError:
        choice = Choice(None, LOST)
    if not choice.fit:
        covariance = toeplitz(faded(task.correlations, len(values), year)) * np.outer(
            series.se, series.se
        )
        adjusted = SeasonallyAdjusted(values, values, Errors.from_covariance(covariance, year))
    message = f"{name} is not seasonally adjusted, because {choice.fallback}."
    remarks = [Remark(name, None, "not_adjusted", message)] if choice.fallback else []
    return AdjustedSeries(
        adjusted,
        ModelRecord.of(name, exact, choice, Arma(), "none"),
        remarks + filter_remarks(name, choice) + reidentified(name, choice, task.inherited),
        list(effect_rows(name, choice.fit)) if choice.fit else [],
        season_test_rows(name, choice.fit),
    )


def _by_x13(task: Task) -> AdjustedSeries:
    try:
        values, trend = x13.adjust(task.series, task.settings.x13)
    except x13.X13Error as error:
        message = f"X-13 could not adjust {task.name}, so its model did. X-13 said: {error}."
        outcome = _by_model(task)
        return replace(
            outcome, remarks=[Remark(task.name, None, "x13_failed", message), *outcome.remarks]
        )
    return AdjustedSeries(SeasonallyAdjusted(values, trend, Errors.unknown(len(values))))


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
        outcome = _by_model(task)
        return replace(
            outcome, remarks=[Remark(task.name, None, "not_supplied", message), *outcome.remarks]
        )
    if (task.raw[given] > 0).all() and (task.supplied[given] > 0).all():
        values = series.values / task.raw * task.supplied
    else:
        values = series.values - task.raw + task.supplied
    # A blank cell has no supplied figure, and takes the model's.
    if (series.observed & ~given).any():
        values = np.where(given, values, _by_model(task).adjusted.values)
    smooth = ModelSettings(seasonal="none", calendar=False)
    plain = replace(
        task,
        series=replace(series, values=values, se=values * np.nan),
        model=smooth,
        inherited=None,
    )
    return AdjustedSeries(
        SeasonallyAdjusted(values, _by_model(plain).adjusted.trend, Errors.unknown(len(values)))
    )


_METHODS: dict[str, Callable[[Task], AdjustedSeries]] = {
    "model": _by_model,
    "x13": _by_x13,
    "supplied": _as_supplied,
}
