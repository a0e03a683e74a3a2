"""The series without its sampling error, in the survey's own units."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import Covariance, Stationary, dense, scaled, uncorrelated, with_columns
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors


@dataclass(frozen=True)
class Signal:
    """Estimates and the covariance of their errors."""

    mean: Vector
    covariance: Covariance

    def replaced(self, mean: Vector, se: Vector) -> "Signal":
        """Take other estimates and standard errors where they are not NaN, keeping correlations."""
        own = np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))
        scale = np.where(np.isnan(se) | (own == 0), 1.0, se / np.where(own > 0, own, 1.0))
        return Signal(np.where(np.isnan(mean), self.mean, mean), scaled(self.covariance, scale))


def signal_errors(fit: Fit) -> tuple[Vector, Errors]:
    """Return the signal with its standard errors, in time linear in its length."""
    problem, survey = fit.problem, fit.problem.survey
    length = len(survey.values)
    if _is_exact(survey):
        known = Errors.exact(length, survey.frequency)
        errors = known if survey.has_standard_errors else Errors.unknown(length)
        return np.nan_to_num(survey.values), errors
    band = Uncertainty(fit).band(problem.signal, survey.frequency)
    shift = fit.recentring
    level, scale = problem.scale.signal(fit.smoothed.mean(problem.signal) + shift, band[:, 0])
    covariances = (
        (band[lag:, lag] + shift[lag:] * shift[: max(length - lag, 0)])
        * scale[lag:]
        * scale[: max(len(scale) - lag, 0)]
        for lag in (0, 1, survey.frequency)
    )
    errors = Errors.from_lags(*covariances)
    return level, errors if survey.has_standard_errors else Errors.unknown(length)


def model_signal(fit: Fit) -> Signal:
    """Return the signal with its whole covariance."""
    survey, target = fit.problem.survey, fit.problem.signal
    if _is_exact(survey):
        return Signal(np.nan_to_num(survey.values), uncorrelated(np.zeros(len(survey.values))))
    covariance = Uncertainty(fit).covariance(target)
    shift = fit.recentring
    level, scale = fit.problem.scale.signal(
        fit.smoothed.mean(target) + shift, covariance.diagonal()
    )
    return Signal(level, scaled(with_columns(covariance, shift[:, None]), scale))


def real_time_signal(fit: Fit) -> tuple[Vector, Vector]:
    """Return the signal and its standard error given only the data up to each period.

    The variances and the choice of effects are those of the whole series.
    """
    survey, target = fit.problem.survey, fit.problem.signal
    mean, variance = fit.filtered.real_time(target)
    if survey.sampled:
        variance = Uncertainty(fit).real_time_variance(target)
    level, scale = fit.problem.scale.signal(mean, variance)
    se = np.where(scale == 0, 0.0, np.sqrt(variance) * scale)
    return level, se if survey.has_standard_errors else np.full(len(se), np.nan)


def survey_signal(survey: Survey, error: Arma) -> Signal:
    """Take the survey as it is. A blank is interpolated, with an error as large as the series."""
    errors = survey.opened.positive_errors
    covariance = scaled(Stationary(error.autocorrelations(len(errors))), errors)
    if not survey.observed.all():
        covariance += uncorrelated(~survey.observed * np.nanmax(np.abs(survey.values)))
    return Signal(survey.interpolated(), covariance)


def unsmoothed_signal(survey: Survey, error: Arma, fit: Fit | None) -> Signal:
    """Take the survey as it is, with the model's estimate of any blank."""
    raw, blank = survey_signal(survey, error), ~survey.observed
    if fit is None or not blank.any():
        return raw
    modelled = model_signal(fit)
    covariance = np.where(np.outer(blank, blank), dense(modelled.covariance), dense(raw.covariance))
    return Signal(np.where(blank, modelled.mean, raw.mean), covariance)


def response(fit: Fit) -> Matrix:
    """Return the weight of each period's estimate in each period's signal, in levels."""
    problem, observed = fit.problem, fit.problem.survey.observed
    weights = fit.smoothed.response(problem.signal, np.eye(len(observed))[observed])
    slope = problem.scale.signal(fit.smoothed.mean(problem.signal), problem.error_scale**2)[1]
    return np.asarray(weights * slope[:, None] / np.where(slope > 0, slope, np.inf))


def _is_exact(survey: Survey) -> bool:
    return bool((survey.observed | survey.closed).all()) and not survey.sampled
