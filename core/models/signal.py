"""The series without its sampling error, in the survey's own units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import (
    DUST,
    Covariance,
    Stationary,
    dense,
    scaled,
    uncorrelated,
    with_columns,
)
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors
from trueup.core.uncertainty.roots import root


@dataclass(frozen=True)
class Signal:
    """Estimates and the covariance of their errors.

    `sampling` gives the errors' response to the unit draws behind the survey's sampling errors.
    """

    mean: Vector
    covariance: Covariance
    sampling: Callable[[], Matrix] | None = None

    def errors(self, sampling_draws: Matrix, signal_draws: Matrix) -> Matrix:
        """Return replicates: what is left of the sampling errors, and lost of the signal."""
        variances = self.covariance.diagonal()
        if self.sampling is None or not variances.any():
            return np.asarray(root(self.covariance) @ signal_draws)
        loadings = self.sampling()
        errors = loadings @ sampling_draws
        if (variances - np.einsum("ts,ts->t", loadings, loadings) > DUST * variances).any():
            lost = dense(self.covariance) - loadings @ loadings.T
            errors += root(lost, variances) @ signal_draws
        return np.asarray(errors)

    def during(self, span: slice) -> "Signal":
        """Keep some of the periods, and their draws."""
        sampling = self.sampling
        return Signal(
            self.mean[span],
            dense(self.covariance)[span, span],
            None if sampling is None else lambda: sampling()[span, span],
        )

    def times(self, factors: Vector) -> "Signal":
        """Multiply each period's estimate, and so its error."""
        return self._rescaled(self.mean * factors, factors)

    def replaced(self, mean: Vector, se: Vector) -> "Signal":
        """Take other estimates and standard errors where they are not NaN, keeping correlations."""
        present_se = np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))
        scale = np.where(
            np.isnan(se) | (present_se == 0), 1.0, se / np.where(present_se > 0, present_se, 1.0)
        )
        return self._rescaled(np.where(np.isnan(mean), self.mean, mean), scale)

    def _rescaled(self, mean: Vector, scale: Vector) -> "Signal":
        sampling = self.sampling
        return Signal(
            mean,
            scaled(self.covariance, scale),
            None if sampling is None else lambda: scale[:, None] * sampling(),
        )


def signal_errors(fit: Fit) -> tuple[Vector, Errors]:
    """Return the signal with its standard errors, in time linear in its length.

    On the model's scale, with y the survey, S its sampling covariance, D contrasts that remove
    the diffuse terms, and V the covariance of D y,

        signal = y - S D' V⁻¹ D y,    error covariance = S - S D' V⁻¹ D S

    `Uncertainty` adds what estimating the variances costs. The errors then go back to the survey's
    units by the slope of the scale, as in the delta method.
    """
    problem, survey = fit.problem, fit.problem.survey
    length = len(survey.values)
    if _is_exact(survey):
        exact = Errors.exact(length, survey.frequency)
        errors = exact if survey.has_standard_errors else Errors.unknown(length)
        return np.nan_to_num(survey.values), errors
    band = Uncertainty(fit).band(problem.signal, survey.frequency)
    shift = fit.recentring
    level, slope = problem.scale.signal(fit.smoothed.mean(problem.signal) + shift, band[:, 0])
    covariances = (
        (band[lag:, lag] + shift[lag:] * shift[: max(length - lag, 0)])
        * slope[lag:]
        * slope[: max(len(slope) - lag, 0)]
        for lag in (0, 1, survey.frequency)
    )
    errors = Errors.from_lags(*covariances)
    return level, errors if survey.has_standard_errors else Errors.unknown(length)


def model_signal(fit: Fit) -> Signal:
    """Return the signal with its whole covariance."""
    survey, target = fit.problem.survey, fit.problem.signal
    if _is_exact(survey):
        return Signal(np.nan_to_num(survey.values), uncorrelated(np.zeros(len(survey.values))))
    uncertainty = Uncertainty(fit)
    covariance: Covariance = uncertainty.covariance(target)
    shift = fit.recentring
    level, slope = fit.problem.scale.signal(
        fit.smoothed.mean(target) + shift, covariance.diagonal()
    )

    def sampling() -> Matrix:
        errors = sampling_loadings(fit.problem.error_scale, fit.specification.error or Arma())
        remaining = uncertainty.cautious.smoothed.response(target, errors[survey.observed])
        return np.asarray(slope[:, None] * remaining)

    covariance = scaled(with_columns(covariance, shift[:, None]), slope)
    return Signal(level, covariance, sampling if survey.sampled else None)


def real_time_signal(fit: Fit) -> tuple[Vector, Vector]:
    """Return the signal and its standard error given only the data up to each period.

    The variances and the choice of effects are those of the whole series.
    """
    survey, target = fit.problem.survey, fit.problem.signal
    mean, variance = fit.filtered.real_time(target)
    if survey.sampled:
        variance = Uncertainty(fit).real_time_variance(target)
    level, slope = fit.problem.scale.signal(mean, variance)
    se = np.where(slope == 0, 0.0, np.sqrt(variance) * slope)
    return level, se if survey.has_standard_errors else np.full(len(se), np.nan)


def survey_signal(survey: Survey, error: Arma) -> Signal:
    """Take the survey as it is. A blank is interpolated, with an error as large as the series."""
    errors = survey.opened.positive_errors
    covariance = scaled(Stationary(error.autocorrelations(len(errors))), errors)
    if not survey.observed.all():
        covariance += uncorrelated(~survey.observed * np.nanmax(np.abs(survey.values)))
    return Signal(survey.interpolated(), covariance, partial(sampling_loadings, errors, error))


def sampling_loadings(se: Vector, error: Arma) -> Matrix:
    """Return the response of sampling errors of these sizes to their unit draws."""
    return np.asarray(se[:, None] * error.root(len(se)))


def unsmoothed_signal(survey: Survey, error: Arma, fit: Fit | None) -> Signal:
    """Take the survey as it is, with the model's estimate of any blank."""
    raw, blank = survey_signal(survey, error), ~survey.observed
    if fit is None or not blank.any():
        return raw
    modelled = model_signal(fit)
    covariance = np.where(np.outer(blank, blank), dense(modelled.covariance), dense(raw.covariance))
    return Signal(np.where(blank, modelled.mean, raw.mean), covariance, raw.sampling)


def response(fit: Fit) -> Matrix:
    """Return the weight of each period's estimate in each period's signal, in levels."""
    problem, observed = fit.problem, fit.problem.survey.observed
    weights = fit.smoothed.response(problem.signal, np.eye(len(observed))[observed])
    slope = problem.scale.signal(fit.smoothed.mean(problem.signal), problem.error_scale**2)[1]
    return np.asarray(weights * slope[:, None] / np.where(slope > 0, slope, np.inf))


def _is_exact(survey: Survey) -> bool:
    return bool((survey.observed | survey.closed).all()) and not survey.sampled
