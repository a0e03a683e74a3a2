"""Seasonal adjustment by a structural model."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import band_by_stretches, lower_band, outer_band
from trueup.core.models.expected import local_mean
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.movements import Errors

INTERMITTENT = 5
"""With this many separate closures, a series' trend allows for them."""


@dataclass(frozen=True)
class Factors:
    """Seasonal and calendar factors, or else amounts, for a series' periods and a year more."""

    seasonal: Vector
    calendar: Vector
    multiplicative: bool

    @classmethod
    def none(cls, length: int) -> "Factors":
        """Return factors that change nothing."""
        return cls(np.ones(length), np.ones(length), True)

    def removed(self, values: Vector, *, seasonal: bool = True) -> Vector:
        """Take out the calendar, and perhaps the seasonal. A factor of zero leaves NaN."""
        for part in (self.calendar, self.seasonal)[: 1 + seasonal]:
            own = part[: len(values)]
            values = values / np.where(own, own, np.nan) if self.multiplicative else values - own
        return values


@dataclass(frozen=True)
class SeasonallyAdjusted:
    """A series without its seasonal and calendar effects, and its trend.

    `band` has each error's covariances with those of the two years before, where they are known.
    """

    values: Vector
    trend: Vector
    errors: Errors
    factors: Factors
    band: Matrix | None = None

    def replaced(self, values: Vector, factors: Factors) -> "SeasonallyAdjusted":
        """Take another adjustment of the same figures. Its distance from this counts as error."""
        gap, year = values - self.values, len(factors.seasonal) - len(values)
        errors = Errors(
            *np.hypot(self.errors, [gap, *(gap - np.roll(gap, it) for it in (1, year))])
        )
        added = outer_band(np.nan_to_num(gap), 2 * year + 1)
        band = None if self.band is None else self.band + added
        return SeasonallyAdjusted(values, self.trend, errors, factors, band)


def seasonally_adjust(
    fit: Fit, values: Vector, se: Vector, correlations: Vector, held: Fit | None = None
) -> SeasonallyAdjusted:
    """Remove the model's seasonal and calendar effects from `values`.

    `held` is the same model with the coefficients that are to be used.

    The adjusted series has two errors: that of `values`, with the given standard errors and
    autocorrelations, as it comes through the adjustment; and the doubt about the seasonal itself.
    A season that is always closed has nothing to adjust, and takes the trend.
    """
    problem, year, length = fit.problem, fit.problem.survey.frequency, len(values)
    survey, held = problem.survey, held or fit
    off_season = np.isin(survey.seasons, survey.closed_seasons)
    longer = Problem(survey.extended(year), held.specification).at(held.variances)
    seasonal, calendar, trend = (_mean(longer, name) for name in ("seasonal", "calendar", "trend"))
    trend = trend[:length]
    if fit.specification.log:
        # Factors whose logs sum to zero average more than one, and would shrink the annual totals.
        seasonal = np.exp(seasonal) * ~np.isin(longer.problem.survey.seasons, survey.closed_seasons)
        mean_factor = np.pad(_annual_mean(seasonal[:length], year), (0, year), "edge")
        factors = Factors(seasonal / mean_factor, np.exp(calendar), True)
        trend = np.exp(trend) * mean_factor[:length] * _open_share(survey)
        trend = np.where(survey.ended, 0.0, trend)
        adjusted = np.where(off_season, trend, factors.removed(values))
        scale = adjusted
        se = np.divide(se, values, np.zeros(len(se)), where=values != 0) + 0 * se
    else:
        factors = Factors(seasonal, calendar, False)
        adjusted, scale = factors.removed(values), np.ones(length)
    trend = np.where(np.isnan(values), np.nan, _within_range(trend, adjusted))
    if np.isnan(se[problem.survey.observed]).all():
        return SeasonallyAdjusted(adjusted, trend, Errors.unknown(length), factors)
    rough = 0.0
    lags = faded(correlations, max(length, year + 2), year)
    if np.any(se > 0):
        # A smoothed series has lost most of its irregular to its error. A model without one would
        # be too sure of the seasonal, and take every short-lived error for a change in it.
        passing = max(lags[0] - lags[1] - (lags[year] - lags[year + 1]), 0.0)
        rough = float(np.nanmean(se[survey.observed] ** 2)) * passing

    def during(span: slice) -> Matrix:
        if survey.observed[span].sum() < SEASONAL_YEARS * year:  # It lies in a long gap.
            return _band(fit, se, lags, rough)[span]
        return _band(fit.during(span), se[span], lags, rough)

    band = band_by_stretches(length, 2 * year + 1, during) * outer_band(
        np.where(np.isnan(se), np.nan, scale), 2 * year + 1
    )
    return SeasonallyAdjusted(adjusted, trend, Errors.from_band(band, year), factors, band)


def _band(fit: Fit, se: Vector, lags: Vector, rough: float) -> Matrix:
    """Return the adjusted series' covariances. `rough` is the least variance of the irregular."""
    problem, uncertainty, length = fit.problem, Uncertainty(fit), len(se)
    survey, removed = problem.survey, problem.part("seasonal", "calendar")
    real = uncertainty.cautious
    raised = {
        name: rough
        for name, it in real.variances.items()
        if name.startswith("irregular") and it < rough
    }
    if raised:
        real = problem.at(real.variances | raised)
    extra, width = uncertainty.estimation(removed), 2 * survey.frequency + 1
    kept, related = np.zeros((2, length, 0))
    if np.any(se > 0):
        kept = (np.eye(length) - _weights(real)) * np.nan_to_num(se)
        related = kept @ toeplitz(lags[:length])
    off_season = np.isin(survey.seasons, survey.closed_seasons)
    if not off_season.any():
        band = np.tril(real.smoothed.moments(removed, width - 1, extra)[1])
        return band + outer_band(related, width, kept)
    covariance = real.smoothed.covariance(removed) + extra @ extra.T + related @ kept.T
    # A closed season takes the relative error of the open periods on either side.
    seen, periods = np.flatnonzero(survey.observed), np.arange(length)
    after = seen[np.searchsorted(seen, periods).clip(max=len(seen) - 1)]
    before = seen[(np.searchsorted(seen, periods) - 1).clip(0)]
    mixed = np.eye(length)
    mixed[off_season] = (mixed[before] + mixed[after])[off_season] / 2
    return lower_band(mixed @ covariance @ mixed.T, width)


def error_of_sum(weights: Vector, adjusted: Matrix, parts: Matrix, total: Vector) -> Vector:
    """Return the standard error of a sum of adjusted parts, given all those before adjustment.

    The errors that the parts bring with them add up as they did in the unadjusted total. What
    adjustment adds to them is independent.
    """
    known = np.isfinite(adjusted) & np.isfinite(parts)
    before, after = (np.where(known, it**2, 0.0).sum(axis=1) for it in (parts, adjusted))
    brought = np.minimum(before / np.where(after > 0, after, np.inf), 1.0)[:, None]
    apart = weights**2 @ parts**2
    shared = np.divide(total**2, apart, np.ones(len(total)), where=(apart > 0) & (total >= 0))
    variance = weights**2 @ (adjusted**2 * (1 - brought + brought * shared))
    return np.asarray(np.minimum(np.sqrt(variance), np.abs(weights) @ adjusted))


def _mean(fit: Fit, part: str) -> Vector:
    return fit.smoothed.mean(fit.problem.part(part))


def _within_range(trend: Vector, adjusted: Vector) -> Vector:
    """Stop the trend where outliers carry it further past the adjusted figures than noise would."""
    noise = 3 * np.nanmedian(np.abs(adjusted - trend))
    return np.asarray(trend.clip(np.nanmin(adjusted) - noise, np.nanmax(adjusted) + noise))


def _open_share(survey: Survey) -> Vector:
    """Return the share of periods that are open, where closures come and go and so are usual."""
    usual = ~np.isin(survey.seasons, survey.closed_seasons) & ~survey.ended
    closed = survey.closed & usual
    if np.count_nonzero(closed[1:] & ~closed[:-1]) < INTERMITTENT:
        return np.ones(len(closed))
    known = usual & (closed | survey.observed)
    return local_mean((~closed).astype(float), known.astype(float), 3 * survey.frequency)


def _weights(fit: Fit) -> Matrix:
    """Return the weight of each value in each period's seasonal and calendar effect."""
    observed, removed = fit.problem.survey.observed, fit.problem.part("seasonal", "calendar")
    return fit.smoothed.response(removed, np.eye(len(observed))[observed])


def _annual_mean(values: Vector, year: int) -> Vector:
    """Return the centred average over a year, held at the ends."""
    window = np.convolve(np.ones(year), [0.5, 0.5]) / year
    if len(values) < len(window):
        return np.full(len(values), values.mean())
    return np.pad(np.convolve(values, window, "valid"), year // 2, "edge")


def faded(correlations: Vector, length: int, year: int) -> Vector:
    """Extend correlations to `length` lags by repeating their last year, fading to zero.

    The error of an estimated seasonal recurs every year, and a sudden drop would look seasonal too.
    """
    more = max(length - len(correlations), 0)
    last = correlations[-year:] if len(correlations) > year else correlations[-1:]
    tail = np.resize(last, more) * np.linspace(1, 0, more + 2)[1:-1]
    return np.concatenate([correlations, tail])[:length]
