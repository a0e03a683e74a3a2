"""Seasonally adjust one series by its structural model."""

from dataclasses import replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.covariance import Stationary, lower_band, scaled
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted, faded, seasonally_adjust
from trueup.core.models.calendar_choice import shrunk
from trueup.core.models.fitted import Fit
from trueup.core.models.tempering import evened, pace, paced, weighted
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors
from trueup.settings.model import ModelSettings
from trueup.stages.adjust.task import AdjustedSeries, Task
from trueup.stages.data.remarks import Remark
from trueup.stages.models import (
    LOST,
    Choice,
    ModelRecord,
    choose_model,
    effect_rows,
    filter_remarks,
    model_search,
    reidentified,
    season_test_rows,
)


def by_model(task: Task) -> AdjustedSeries:
    """Choose or keep the series' model, and take out its seasonal and calendar effects."""
    name, exact = task.name, task.exact
    choice = choose_model(name, exact, task.model, Arma(), task.structural)
    try:
        if choice.fit and choice.policy != "frozen":
            # A variance at zero would fix the seasonal for good, or leave it no irregular.
            cautious = Uncertainty(choice.fit).cautious
            choice = replace(choice, fit=replace(cautious, season_tests=choice.fit.season_tests))
        outcome = _adjusted(task, choice.fit) if choice.fit else _unadjusted(task)
    except np.linalg.LinAlgError:
        choice, outcome = Choice(None, LOST), _unadjusted(task)
    message = f"{name} is not seasonally adjusted, because {choice.fallback}."
    remarks = [Remark(name, None, "not_adjusted", message)] if choice.fallback else []
    return replace(
        outcome,
        model=ModelRecord.of(name, exact, choice, Arma(), "none"),
        remarks=remarks
        + filter_remarks(name, choice)
        + reidentified(name, choice, task.structural),
        season_tests=season_test_rows(name, choice.fit),
    )


def without_factors(task: Task, values: Vector, se: Vector) -> SeasonallyAdjusted:
    """Give figures that are already adjusted a trend, and the task's error correlations."""
    series, model = (
        replace(task.series, values=values, se=se),
        ModelSettings(seasonal="none", calendar=False),
    )
    plain = replace(task, series=series, model=model, inherited=None)
    trend = by_model(replace(plain, series=replace(series, se=se * np.nan))).adjusted.trend
    return replace(_unadjusted(plain).adjusted, trend=trend)


def _adjusted(task: Task, fit: Fit) -> AdjustedSeries:
    """Temper the model, as far as the user has left its seasonal and its outliers open."""
    settings, series = task.model, task.series
    if fit.specification.seasonal != "none" and not settings.variances.fixed():
        if settings.periodic == settings.volatile_seasons == "auto":
            fit = evened(fit)
        if settings.seasonal == "auto" and "seasonal" not in settings.periodic_variances:
            fit = paced(fit, smoothed=bool((series.se > 0).any()))
        if outliers := model_search(task.name, task.exact, settings, Arma()).outliers:
            fit = weighted(fit, outliers.periods(fit.problem.survey))
    held = shrunk(fit)
    adjusted = seasonally_adjust(fit, series.values, series.se, task.correlations, held)
    effects = list(effect_rows(task.name, fit, held))
    return AdjustedSeries(adjusted, "model", effects=effects, pace=pace(fit))


def _unadjusted(task: Task) -> AdjustedSeries:
    values, se, year = task.series.values, task.series.se, task.series.frequency
    covariance = scaled(Stationary(faded(task.correlations, len(values), year)), se)
    errors, factors = Errors.from_covariance(covariance, year), Factors.none(len(values) + year)
    band = lower_band(covariance, 2 * year + 1)
    return AdjustedSeries(SeasonallyAdjusted(values, values, errors, factors, band), "model")
