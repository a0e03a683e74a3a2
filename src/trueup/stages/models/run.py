"""Run the stage."""

import json
from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.benchmarked_history import as_modelled
from trueup.core.models.effects import Effect
from trueup.core.models.fitted import Fit
from trueup.core.models.guard import fault
from trueup.core.models.signal import signal_errors, unsmoothed_signal
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors
from trueup.settings.model import ModelSettings
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import gather
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import records as records
from trueup.stages.models.choice import (
    LOST,
    Choice,
    Inherited,
    choose_model,
    filter_remarks,
    prepare_engine,
)
from trueup.stages.models.design_errors import design_errors
from trueup.stages.models.policy import inherited_models, reidentified
from trueup.stages.models.survey_error import (
    NO_ERROR,
    SurveyError,
    lies_on_benchmarks,
    survey_errors,
)

SHIFTED = 0.25
"""A signal whose mean is this many standard errors from the survey's has shifted."""


@dataclass(frozen=True)
class _FittedSeries:
    """What is kept of one series' fit; the filter's own arrays would be far larger."""

    signal: dict[str, Vector]
    model: records.ModelRecord
    effects: list[tuple[object, ...]]
    regressors: tuple[Effect, ...]
    shocks: list[tuple[object, ...]]
    season_tests: list[tuple[object, ...]]
    remarks: list[Remark]


def compute(data: ReleaseData) -> Made:
    """Choose and fit each series' model, and smooth its signal."""
    section, surveys = data.settings.model, _dated(data)
    section.require_known_series(data.panel.names, "model")
    prepare_engine(data.workers)
    kept = inherited_models(data, surveys, "models", "regression_effects")
    frozen = {
        name: SurveyError(
            model.error, model.error_source, benchmarked_history=model.benchmarked_history
        )
        for name, model in kept.items()
        if model.variances is not None and model.error_source != "none"
    }
    sampled = {name: section.for_series(name) for name, survey in surveys.items() if survey.sampled}
    designed, correlations = design_errors(data, sampled)
    errors, remarks = survey_errors(
        surveys, data.benchmarks, section, data.workers, frozen, designed
    )
    data, summed = with_summed_totals(data)
    surveys, panel = _dated(data), data.panel
    surveyed = list(errors)
    for total, parts in summed.items():  # It has the error of its first part that was surveyed.
        like = errors[next((part for part in parts if part in surveyed), surveyed[0])]
        history = like.benchmarked_history or lies_on_benchmarks(
            surveys[total], data.benchmarks, total
        )
        errors[total] = (
            SurveyError(like.process, "given", benchmarked_history=history)
            if surveys[total].sampled
            else NO_ERROR
        )
    names = list(surveys)
    fitted = data.workers.map(
        lambda name: _fit(
            name, surveys[name], section.for_series(name), errors[name], kept.get(name)
        ),
        names,
        "fitting models",
    )
    signal = {
        column: gather(panel, names, [series.signal[column] for series in fitted])
        for column in ("value", *Errors._fields)
    }
    return {
        "models": [series.model for series in fitted],
        "signal": panel.table(**signal),
        "regression_effects": [row for series in fitted for row in series.effects],
        "regressors": records.regressor_rows(
            {series.model.series: series.regressors for series in fitted}, panel
        ),
        "model_shocks": [row for series in fitted for row in series.shocks],
        "periodic_tests": [row for series in fitted for row in series.season_tests],
        "error_orders": [row for name in names for row in records.order_rows(name, errors[name])],
        "design_correlations": correlations,
        "model_settings": [[json.dumps(section.given())]],
        "remarks": [*remarks, *(remark for series in fitted for remark in series.remarks)],
    }


def _dated(data: ReleaseData) -> dict[str, Survey]:
    section = data.settings.model
    return {
        name: data.dated(survey, section.for_series(name)) for name, survey in data.surveys.items()
    }


def _fit(
    name: str,
    survey: Survey,
    settings: ModelSettings,
    error: SurveyError,
    inherited: Inherited | None,
) -> _FittedSeries:
    modelled, process = as_modelled(survey, error.process, error.benchmarked_history)
    choice = choose_model(name, modelled, settings, process, inherited)
    try:
        mean, errors = _signal(survey, error.process, choice.fit, smooth=settings.smooth)
        # Variances that the user has fixed are theirs to answer for.
        failure = "" if settings.variances.fixed() else fault(survey, error.process, mean)
    except np.linalg.LinAlgError:
        failure = LOST
    if choice.fit and failure != LOST and _acts_as_regressor(choice.fit, settings, mean):
        return _fit(name, survey, settings.model_copy(update={"smooth_se": True}), error, inherited)
    if failure:
        choice = Choice(None, failure)
        mean, errors = _signal(survey, error.process, None, smooth=False)
    fit = choice.fit
    record = records.ModelRecord.of(name, survey, choice, error.process, error.source)
    remarks = [_replaced(name, failure)] if failure else _remarks(name, survey, choice, mean)
    return _FittedSeries(
        signal={"value": mean, **errors._asdict()},
        model=record._replace(benchmarked_history=error.benchmarked_history),
        effects=list(records.effect_rows(name, fit)) if fit else [],
        regressors=fit.specification.effects if fit else (),
        shocks=list(records.shock_rows(name, fit)) if fit else [],
        season_tests=records.season_test_rows(name, fit),
        remarks=remarks + filter_remarks(name, choice) + reidentified(name, choice, inherited),
    )


def _acts_as_regressor(fit: Fit, settings: ModelSettings, signal: Vector) -> bool:
    """Say whether standard errors, taken as they are, have shifted a series' whole level."""
    if settings.smooth_se != "auto" or fit.specification.smooth_se or settings.variances.fixed():
        return False
    survey = fit.problem.survey
    return bool(abs(np.nansum(survey.values - signal)) > SHIFTED * survey.errors.sum() > 0)


def _signal(survey: Survey, error: Arma, fit: Fit | None, *, smooth: bool) -> tuple[Vector, Errors]:
    if fit and smooth:
        return signal_errors(fit)
    signal = unsmoothed_signal(survey, error, fit)
    if not survey.has_standard_errors:
        return signal.mean, Errors.unknown(len(signal.mean))
    return signal.mean, Errors.from_covariance(signal.covariance, survey.frequency)


def _replaced(name: str, failure: str) -> Remark:
    message = f"{name} keeps the survey's own figures, because {failure}."
    return Remark(name, None, "signal_replaced", message)


def _remarks(name: str, survey: Survey, choice: Choice, signal: Vector) -> list[Remark]:
    remarks = []
    if choice.fit is None:
        message = f"{name} has no model and is not smoothed, because {choice.fallback}."
        remarks.append(Remark(name, None, "no_model", message))
    elif choice.fallback:
        message = f"{name} is modelled without a seasonal, because {choice.fallback}."
        remarks.append(Remark(name, None, "simpler_model", message))
    if np.nanmin(survey.values) >= 0 > signal[survey.observed].min():
        message = f"{name} is never negative, but its signal is. Consider benchmark.lower = 0."
        remarks.append(Remark(name, None, "negative_signal", message))
    return remarks
