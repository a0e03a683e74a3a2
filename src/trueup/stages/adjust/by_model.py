"""Seasonally adjust one series by its structural model."""

from dataclasses import replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted, averaged, seasonally_adjust
from trueup.core.models.calendar_choice import shrunk
from trueup.core.models.fitted import Fit
from trueup.core.models.tempering import evened, in_logs, pace, paced, weighted
from trueup.core.models.uncertainty import Uncertainty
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
    """Choose or keep the series' model, and take out its seasonal and calendar effects.

        adjusted = figure - seasonal - calendar

    In a model of logs, the figure is divided by the two factors instead.
    """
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


def trend_of(task: Task, values: Vector) -> Vector:
    """Return the trend of figures that are already adjusted."""
    series = replace(task.series, values=values, se=np.full(len(values), np.nan))
    model = ModelSettings(seasonal="none", calendar=False)
    return by_model(replace(task, series=series, model=model, inherited=None)).adjusted.trend


def tempered(task: Task, fit: Fit) -> Fit:
    """Temper a model, as far as the user has left its seasonal and its outliers open."""
    settings = task.model
    if fit.specification.seasonal == "none" or settings.variances.fixed():
        return fit
    if settings.periodic == settings.volatile_seasons == "auto":
        fit = evened(fit)
    if settings.seasonal == "auto" and "seasonal" not in settings.periodic_variances:
        fit = paced(fit, smoothed=bool((task.series.se > 0).any()))
    if outliers := model_search(task.name, task.exact, settings, Arma()).outliers:
        fit = weighted(fit, outliers.periods(fit.problem.survey))
    return fit


def _adjusted(task: Task, chosen: Fit) -> AdjustedSeries:
    fit = tempered(task, chosen)
    shrunk_fit = shrunk(fit)
    adjusted = seasonally_adjust(fit, task.series.values, shrunk_fit)
    searched = task.model.transform == "auto" and not task.model.variances.fixed()
    if searched and not fit.specification.log and task.exact.positive:
        rival, weight = in_logs(chosen)
        if weight:
            rival = tempered(task, Uncertainty(rival).cautious)
            other = seasonally_adjust(rival, task.series.values, shrunk(rival))
            adjusted = averaged(adjusted, other, weight)
    effects = list(effect_rows(task.name, fit, shrunk_fit))
    return AdjustedSeries(adjusted, "model", effects=effects, pace=pace(fit))


def _unadjusted(task: Task) -> AdjustedSeries:
    values = task.series.values
    factors = Factors.none(len(values) + task.series.frequency)
    if task.series.count > task.series.frequency and np.nanmin(values) == np.nanmax(values):
        factors = replace(factors, se=0.0)  # A constant is known to have no seasonal.
    return AdjustedSeries(SeasonallyAdjusted(values, values, factors), "model")
