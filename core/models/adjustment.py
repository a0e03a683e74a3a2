"""Seasonal adjustment by a structural model."""

from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.models.expected import local_mean
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.survey import Survey

INTERMITTENT = 5
"""With this many separate closures, a series' trend allows for them."""


@dataclass(frozen=True)
class Factors:
    """Seasonal and calendar factors, or else amounts, for a series' periods and a year more.

    `se` is a model's standard error of the two together, in logs if they are multiplicative.
    """

    seasonal: Vector
    calendar: Vector
    multiplicative: bool
    se: Vector | float = np.nan

    @classmethod
    def none(cls, length: int) -> "Factors":
        """Return factors that change nothing."""
        return cls(np.ones(length), np.ones(length), multiplicative=True)

    def removed(self, values: Vector, *, seasonal: bool = True) -> Vector:
        """Take out the calendar, and perhaps the seasonal. A factor of zero leaves NaN."""
        parts = (self.calendar, self.seasonal) if seasonal else (self.calendar,)
        for part in parts:
            factors = part[: len(values)]
            if self.multiplicative:
                values = values / np.where(factors != 0, factors, np.nan)
            else:
                values = values - factors
        return values


@dataclass(frozen=True)
class SeasonallyAdjusted:
    """A series without its seasonal and calendar effects, and its trend."""

    values: Vector
    trend: Vector
    factors: Factors


def seasonally_adjust(fit: Fit, values: Vector, applied: Fit | None = None) -> SeasonallyAdjusted:
    """Remove the model's seasonal and calendar effects from `values`.

    `applied` is the same model with the coefficients that are to be used. A season that is always
    closed has nothing to adjust, and takes the trend.
    """
    problem, year, length = fit.problem, fit.problem.survey.frequency, len(values)
    survey, applied = problem.survey, applied or fit
    off_season = np.isin(survey.seasons, survey.closed_seasons)
    longer = Problem(survey.extended(year), applied.specification).at(applied.variances)
    seasonal, calendar, trend = (_mean(longer, name) for name in ("seasonal", "calendar", "trend"))
    trend = trend[:length]
    variances = fit.smoothed.moments(problem.part("seasonal", "calendar"))[1][:, 0]
    se = np.pad(np.sqrt(variances.clip(0)), (0, year), "edge")
    se[length:] = se[np.arange(length - year, length).clip(0)]  # A year ahead is like the last.
    if fit.specification.log:
        # Factors whose logs sum to zero average more than one, and would shrink the annual totals.
        seasonal = np.exp(seasonal) * ~np.isin(longer.problem.survey.seasons, survey.closed_seasons)
        mean_factor = np.pad(_annual_mean(seasonal[:length], year), (0, year), "edge")
        factors = Factors(seasonal / mean_factor, np.exp(calendar), multiplicative=True, se=se)
        trend = np.exp(trend) * mean_factor[:length] * _open_share(survey)
        trend = np.where(survey.ended, 0.0, trend)
        adjusted = np.where(off_season, trend, factors.removed(values))
    else:
        factors = Factors(seasonal, calendar, multiplicative=False, se=se)
        adjusted = factors.removed(values)
    trend = np.where(np.isnan(values), np.nan, _within_range(trend, adjusted))
    return SeasonallyAdjusted(adjusted, trend, factors)


def averaged(
    levels: SeasonallyAdjusted, logs: SeasonallyAdjusted, weight: float
) -> SeasonallyAdjusted:
    """Move an additive adjustment towards a multiplicative one, whose level stays put ahead."""
    additive, multiplicative = levels.factors, logs.factors
    observed = np.flatnonzero(np.isfinite(logs.values))
    level = np.interp(np.arange(len(additive.seasonal)), observed, logs.values[observed])
    seasonal = level * (multiplicative.seasonal - 1)
    calendar = level * multiplicative.seasonal * (multiplicative.calendar - 1)

    def mixed(in_levels: Vector, in_logs: Vector) -> Vector:
        return (1 - weight) * in_levels + weight * in_logs

    factors = replace(
        additive,
        seasonal=mixed(additive.seasonal, seasonal),
        calendar=mixed(additive.calendar, calendar),
    )
    return SeasonallyAdjusted(
        mixed(levels.values, logs.values), mixed(levels.trend, logs.trend), factors
    )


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


def _annual_mean(values: Vector, year: int) -> Vector:
    """Return the centred average over a year, constant at the ends."""
    window = np.convolve(np.ones(year), [0.5, 0.5]) / year
    if len(values) < len(window):
        return np.full(len(values), values.mean())
    return np.pad(np.convolve(values, window, "valid"), year // 2, "edge")
