"""Regenerate each benchmarked series' covariance from the stored tables that define it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.bias import Bias
from trueup.core.models.survey import Survey
from trueup.core.posterior import Posterior
from trueup.periods import parse_period
from trueup.settings import Settings
from trueup.stages.benchmark_plans import two_step
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.series import surveys_of
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

NOMINAL_CV, NOMINAL_ERROR = 0.01, Arma((0.9,))
"""How a series with no standard errors and no benchmarks absorbs an adjustment: in proportion to
its size, and smoothly."""


def posteriors(tables: Tables, settings: Settings, workers: Workers) -> dict[str, Posterior]:
    """Return a posterior for each series that has any value."""
    panel, stored = Panel.of(tables["standard_errors"]), StoredModels(tables)
    surveys = surveys_of(panel, tables["standard_errors"])
    methods = {row["series"]: row for row in tables["benchmark_methods"].to_dict("records")}
    fits = dict(list(tables["benchmark_fit"].groupby("series")))

    def regenerate(name: str) -> Posterior:
        survey = surveys[name]
        signal = stored.signal(name, survey)
        if name in methods:
            method = methods[name]
            result = two_step(
                signal, _benchmarks(fits[name], survey), _bias(method), method["form"]
            )
            return result.posterior(earned=survey.earned)
        length, covariance = len(signal.mean), signal.covariance
        if not survey.earned:
            sizes = NOMINAL_CV * np.abs(signal.mean)
            covariance = covariance + NOMINAL_ERROR.correlations(length) * np.outer(sizes, sizes)
        spans, none = np.zeros((0, length)), np.zeros(0)
        return Posterior(signal.mean, covariance, spans, none, none, spans.T, survey.earned)

    return dict(zip(surveys, workers.map(regenerate, list(surveys), "covariances"), strict=True))


def _bias(method: Mapping[Any, Any]) -> Bias:
    bias = Bias(constant=method["constant_bias"], drift=method["drift_variance"])
    return bias if np.isnan(method["known_bias"]) else replace(bias, known=method["known_bias"])


def _benchmarks(fit: pd.DataFrame, survey: Survey) -> Benchmarks:
    first, last = (
        np.array([parse_period(period).ordinal for period in fit[column]]) - survey.origin
        for column in ("first_period", "last_period")
    )
    return Benchmarks(
        first,
        last,
        np.where(fit["kind"] == "average", 1 / (last - first + 1), 1.0),
        fit["benchmark"].to_numpy(float),
        fit["benchmark_se"].to_numpy(float) ** 2,
        fit["binding"].to_numpy(bool),
        len(survey.values),
    )
