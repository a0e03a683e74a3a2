"""The series without its sampling error, in the survey's own units."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors

REACH = 3.0
"""How far, in logs, an estimate for a blank period may lie outside the range of the data."""


@dataclass(frozen=True)
class Signal:
    """Estimates and the covariance of their errors."""

    mean: Vector
    covariance: Matrix


def signal_errors(fit: Fit) -> tuple[Vector, Errors]:
    """Return the signal with its standard errors, in time linear in its length."""
    problem, year = fit.problem, fit.problem.survey.frequency
    mean, band = fit.smoothed.moments(problem.signal, year)
    level, scale = _in_levels(fit, mean, band[:, 0])
    extra = np.zeros((len(mean), 0))
    if problem.survey.earned:
        extra = fit.estimation_error(problem.signal)
    covariances = []
    for lag in (0, 1, year):
        later, earlier = slice(lag, None), slice(0, max(len(mean) - lag, 0))
        total = band[later, lag] + np.einsum("tk,tk->t", extra[later], extra[earlier])
        covariances.append(total * scale[later] * scale[earlier])
    return level, Errors.from_lags(*covariances)


def model_signal(fit: Fit) -> Signal:
    """Return the signal with its whole covariance, the variances' own uncertainty included."""
    target = fit.problem.signal
    covariance = fit.smoothed.covariance(target)
    level, scale = _in_levels(fit, fit.smoothed.mean(target), covariance.diagonal())
    extra = fit.estimation_error(target)
    return Signal(level, (covariance + extra @ extra.T) * np.outer(scale, scale))


def real_time_signal(fit: Fit) -> tuple[Vector, Vector]:
    """Return the signal and its standard error given only the data up to each period.

    The variances and the choice of effects are those of the whole series.
    """
    problem = fit.problem
    mean, variance = fit.filtered.real_time(problem.signal)
    level, scale = _in_levels(fit, mean, variance)
    found = np.array([fit.variances[name] for name in problem.model.variances])
    for direction in fit.uncertainty.T if problem.survey.sampled else ():
        step = 1e-4 / max(np.abs(direction[found > 0] / found[found > 0]).max(), 1.0)
        moved = dict(zip(problem.model.variances, (found + step * direction).tolist(), strict=True))
        shift = problem.at(moved).filtered.real_time(problem.signal)[0] - mean
        variance = variance + (shift / step) ** 2
    return level, np.where(scale == 0, 0.0, np.sqrt(variance) * scale)


def survey_signal(survey: Survey, error: Arma) -> Signal:
    """Take the survey as it is. A blank is interpolated, with an error as large as the series."""
    errors = survey.errors
    covariance = error.correlations(len(errors)) * np.outer(errors, errors)
    size = np.nanmax(np.abs(survey.values))
    return Signal(survey.interpolated(), covariance + np.diag(~survey.observed * size**2))


def _in_levels(fit: Fit, mean: Vector, variance: Vector) -> tuple[Vector, Vector]:
    """Return the level, and its derivative with respect to the modelled value.

    The survey is unbiased in levels, so its log is low by half its variance. Smoothing removes the
    noise that made up for that, and the share removed is added back. A figure without sampling
    error comes back exactly.
    """
    problem, survey = fit.problem, fit.problem.survey
    exact = survey.observed & (problem.error_scale == 0)
    level, slope = mean, np.ones(len(mean))
    if fit.specification.log:
        removed = np.maximum(problem.error_scale**2 - variance, 0.0)
        low, high = np.nanmin(problem.values) - REACH, np.nanmax(problem.values) + REACH
        level = slope = np.exp(np.clip(mean + removed / 2, low, high))
    return np.where(exact, survey.values, level), np.where(exact, 0.0, slope)
