"""The series without its sampling error, in the survey's own units."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors

REACH = 3.0
"""How far, in logs, an estimate for a blank period may lie outside the range of the data."""


@dataclass(frozen=True)
class Signal:
    """Estimates and the covariance of their errors."""

    mean: Vector
    covariance: Matrix

    def replaced(self, mean: Vector, se: Vector) -> "Signal":
        """Take other estimates and standard errors where they are not NaN, keeping correlations."""
        own = np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))
        scale = np.where(np.isnan(se) | (own == 0), 1.0, se / np.where(own > 0, own, 1.0))
        covariance = self.covariance * np.outer(scale, scale)
        return Signal(np.where(np.isnan(mean), self.mean, mean), covariance)


def signal_errors(fit: Fit) -> tuple[Vector, Errors]:
    """Return the signal with its standard errors, in time linear in its length."""
    problem, survey = fit.problem, fit.problem.survey
    if survey.observed.all() and not survey.sampled:
        length = len(survey.values)
        return survey.values, Errors.exact(
            length, survey.frequency
        ) if survey.has_standard_errors else Errors.unknown(length)
    band = Uncertainty(fit).band(problem.signal, survey.frequency)
    level, scale = _in_levels(fit, fit.smoothed.mean(problem.signal), band[:, 0])
    covariances = (
        band[lag:, lag] * scale[lag:] * scale[: max(len(scale) - lag, 0)]
        for lag in (0, 1, survey.frequency)
    )
    return level, Errors.from_lags(*covariances) if survey.has_standard_errors else Errors.unknown(
        len(level)
    )


def model_signal(fit: Fit) -> Signal:
    """Return the signal with its whole covariance."""
    survey, target = fit.problem.survey, fit.problem.signal
    if survey.observed.all() and not survey.sampled:
        return survey_signal(survey, Arma())
    covariance = Uncertainty(fit).covariance(target)
    level, scale = _in_levels(fit, fit.smoothed.mean(target), covariance.diagonal())
    return Signal(level, covariance * np.outer(scale, scale))


def real_time_signal(fit: Fit) -> tuple[Vector, Vector]:
    """Return the signal and its standard error given only the data up to each period.

    The variances and the choice of effects are those of the whole series.
    """
    survey, target = fit.problem.survey, fit.problem.signal
    mean, variance = fit.filtered.real_time(target)
    if survey.sampled:
        variance = Uncertainty(fit).real_time_variance(target)
    level, scale = _in_levels(fit, mean, variance)
    se = np.where(scale == 0, 0.0, np.sqrt(variance) * scale)
    return level, se if survey.has_standard_errors else np.full(len(se), np.nan)


def survey_signal(survey: Survey, error: Arma) -> Signal:
    """Take the survey as it is. A blank is interpolated, with an error as large as the series."""
    errors = survey.errors
    covariance = error.correlations(len(errors)) * np.outer(errors, errors)
    size = np.nanmax(np.abs(survey.values))
    return Signal(survey.interpolated(), covariance + np.diag(~survey.observed * size**2))


def unsmoothed_signal(survey: Survey, error: Arma, fit: Fit | None) -> Signal:
    """Take the survey as it is, with the model's estimate of any blank."""
    raw, blank = survey_signal(survey, error), ~survey.observed
    if fit is None or not blank.any():
        return raw
    modelled = model_signal(fit)
    covariance = np.where(np.outer(blank, blank), modelled.covariance, raw.covariance)
    return Signal(np.where(blank, modelled.mean, raw.mean), covariance)


def from_logs(logs: Vector, cv: Vector, mean: Vector, variance: Vector) -> Vector:
    """Return the level of a signal that was estimated from a survey's `logs`.

    The survey is unbiased in levels, so its log is low by half its variance. Smoothing removes the
    noise that made up for that, and the share removed is added back.
    """
    removed = np.maximum(cv**2 - variance, 0.0)
    return np.exp(np.clip(mean + removed / 2, np.nanmin(logs) - REACH, np.nanmax(logs) + REACH))


def _in_levels(fit: Fit, mean: Vector, variance: Vector) -> tuple[Vector, Vector]:
    """Return the level, and its derivative with respect to the modelled value.

    A figure without sampling error comes back exactly.
    """
    problem, survey = fit.problem, fit.problem.survey
    exact = survey.observed & (problem.error_scale == 0)
    level, slope = mean, np.ones(len(mean))
    if fit.specification.log:
        level = slope = from_logs(problem.values, problem.error_scale, mean, variance)
    return np.where(exact, survey.values, level), np.where(exact, 0.0, slope)
