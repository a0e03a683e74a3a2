"""The `models` stage: take the sampling error out of each series."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.models.signal import signal_errors, survey_signal
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages import model_records as records
from trueup.stages.design import design_errors
from trueup.stages.model_choice import (
    Choice,
    Inherited,
    choose_model,
    filter_remarks,
    prepare_engine,
)
from trueup.stages.model_policy import inherited_models, reidentified
from trueup.stages.model_review import review_models
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import BenchmarkRows, gather, surveys_of
from trueup.stages.stage import Stage, Tables
from trueup.stages.survey_error import SurveyError, survey_errors
from trueup.stages.workers import Workers


@dataclass(frozen=True)
class _Outcome:
    """What is kept of one series' fit; the filter's own arrays would be far larger."""

    signal: dict[str, Vector]
    model: dict[str, Any]
    effects: list[tuple[object, ...]]
    regressors: list[tuple[object, ...]]
    season_tests: list[tuple[object, ...]]
    remarks: list[Remark]


def fit_models(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Choose and fit each series' model, and smooth its signal."""
    panel = Panel.of(tables["standard_errors"])
    settings.model.require_known_series(panel.names, "model")
    surveys = surveys_of(panel, tables["standard_errors"])
    benchmarks = BenchmarkRows(tables["benchmarks"], panel.frequency, settings.benchmark)
    prepare_engine(workers)
    names = list(surveys)
    kept = inherited_models(tables, settings, names, "models", "regression_effects")
    frozen = {
        name: SurveyError(model.error, model.error_source)
        for name, model in kept.items()
        if model.variances is not None and model.error_source != "none"
    }
    sampled = {name: settings.model.for_series(name) for name in names if surveys[name].sampled}
    designed, correlations = design_errors(tables, sampled)
    errors, remarks = survey_errors(surveys, benchmarks, settings.model, workers, frozen, designed)
    outcomes = workers.map(
        lambda name: _fit(
            name, surveys[name], settings.model.for_series(name), errors[name], kept.get(name)
        ),
        names,
        "fitting models",
    )
    signal = {
        column: gather(panel, names, [outcome.signal[column] for outcome in outcomes])
        for column in ("value", *Errors._fields)
    }
    return {
        "models": tabulate((outcome.model for outcome in outcomes), records.MODEL_COLUMNS),
        "signal": panel.table(**signal),
        "regression_effects": tabulate(
            (row for outcome in outcomes for row in outcome.effects), records.EFFECT_COLUMNS
        ),
        "regressors": tabulate(
            (row for outcome in outcomes for row in outcome.regressors), records.REGRESSOR_COLUMNS
        ),
        "periodic_tests": tabulate(
            (row for outcome in outcomes for row in outcome.season_tests),
            records.SEASON_TEST_COLUMNS,
        ),
        "error_orders": tabulate(
            (row for name in names for row in records.order_rows(name, errors[name])),
            records.ORDER_COLUMNS,
        ),
        "design_correlations": correlations,
        "model_settings": tabulate([[json.dumps(settings.model.given())]], {"json": "str"}),
        "models_remarks": remarks_table(
            [*remarks, *(remark for outcome in outcomes for remark in outcome.remarks)]
        ),
    }


def _fit(
    name: str,
    survey: Survey,
    settings: ModelSettings,
    error: SurveyError,
    inherited: Inherited | None,
) -> _Outcome:
    choice = choose_model(name, survey, settings, error.process, inherited)
    fit = choice.fit
    if fit:
        mean, errors = signal_errors(fit)
    else:
        signal = survey_signal(survey, error.process)
        mean, errors = signal.mean, Errors.from_covariance(signal.covariance, survey.frequency)
    if not survey.earned:
        errors = Errors.unknown(len(mean))
    return _Outcome(
        {"value": mean, **errors._asdict()},
        records.model_row(name, survey, error, choice),
        list(records.effect_rows(name, fit)) if fit else [],
        list(records.regressor_rows(name, fit)) if fit else [],
        records.season_test_rows(name, fit),
        _remarks(name, survey, choice, mean)
        + filter_remarks(name, choice)
        + reidentified(name, choice, inherited),
    )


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


def _run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    fitted = fit_models(tables, settings, workers)
    return fitted | review_models({**tables, **fitted}, settings, workers)


STAGE = Stage(
    "models",
    ("estimates", "standard_errors", "benchmarks"),
    ("model", "benchmark.spans", "revision"),
    _run,
)
