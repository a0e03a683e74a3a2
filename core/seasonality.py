"""Tests of a seasonal adjustment, which need nothing of the method that made it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz
from scipy.signal import freqz
from scipy.special import chdtrc, fdtrc

from trueup.core.arrays import Matrix, Vector

SPECTRUM_YEARS, ORDER = 8, 30
TRADING_DAY_PLACES = {42: 0.3482, 52: 0.432}
"""The cycles a month that trading days cause, by the place that they take among 61 frequencies."""
_NORMAL_ABSOLUTE_80 = 1.2816
"""Four fifths of normal values lie within this many standard deviations of their mean."""
EXTREME = 4.0
"""A change beyond this many robust deviations is cut back, so that one shock decides no test."""
BREAK_SIZE = 4.0
"""A new pattern is evident at this many times the root mean square of a year's usual change."""


class Test(NamedTuple):
    """A statistic, and the chance of one as large."""

    statistic: float = np.nan
    p_value: float = np.nan


def tamed(values: Vector) -> Vector:
    """Centre values on their median and cut back the extremes. What is missing becomes zero."""
    centred = values - np.nanmedian(values)
    limit = EXTREME * np.nanquantile(np.abs(centred), 0.8) / _NORMAL_ABSOLUTE_80
    return np.nan_to_num(centred).clip(-limit, limit)


def qs(changes: Vector, year: int) -> Test:
    """Return Ljung and Box's statistic on two seasonal lags, if positive (Maravall 2012).

    For n changes with the autocorrelations r, it is compared with chi-squared on two degrees:

        QS = n (n + 2) Σ max(r[lag], 0)² / (n - lag),    for lags of one and two years

    It is zero unless the first of those autocorrelations is positive.
    """
    centred, count, lags = changes - changes.mean(), len(changes), np.array([year, 2 * year])
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    positive = correlations.clip(0) * (correlations[0] > 0)
    statistic = float(count * (count + 2) * (positive**2 / (count - lags)).sum())
    return Test(statistic, float(chdtrc(2, statistic)))


def regression_test(changes: Vector, regressors: Matrix) -> Test:
    """Test by F whether regressors explain changes, beyond what the two changes before do.

    F is the fall in the residual sum of squares per regressor, over the residual variance.
    """
    restricted = np.column_stack([np.ones(len(changes) - 2), changes[1:-1], changes[:-2]])
    full = np.hstack([restricted, regressors[2:]])
    restricted_squares, restricted_freedom = _residual_squares(restricted, changes[2:])
    squares, freedom = _residual_squares(full, changes[2:])
    tested = restricted_freedom - freedom
    if not (tested > 0 and freedom > 0 and squares > 0):
        return Test()
    statistic = max(restricted_squares - squares, 0.0) / tested / (squares / freedom)
    return Test(statistic, float(fdtrc(tested, freedom, statistic)))


def _residual_squares(design: Matrix, values: Vector) -> tuple[float, int]:
    """Return a regression's residual sum of squares, and its degrees of freedom."""
    coefficients, _, rank, _ = np.linalg.lstsq(design, values)
    return float(np.sum((values - design @ coefficients) ** 2)), len(design) - int(rank)


def m7(swings: Vector, origin: int, year: int) -> float:
    """Weigh moving against stable seasonality (Lothian and Morry 1978).

        M7 = √((7 + 3 F_moving) / (2 F_stable))

    `swings` are the seasonal and irregular, about zero, from the ordinal `origin`. F_stable tests
    for differences between their seasons. F_moving tests for differences between whole calendar
    years in their absolute values, given the seasons.
    """
    # `scipy.stats.f_oneway` gives F_stable too, but takes 60 times as long, for every series.
    seasons = (origin + np.arange(len(swings))) % year
    season_means = (np.bincount(seasons, swings) / np.bincount(seasons))[seasons]
    between_seasons = np.sum((season_means - swings.mean()) ** 2)
    within_seasons = np.sum((swings - season_means) ** 2)

    first_whole_year = -origin % year
    sizes = np.abs(swings[first_whole_year:])
    by_year = sizes[: len(sizes) // year * year].reshape(-1, year)
    year_effects = by_year.mean(axis=1, keepdims=True) - by_year.mean()
    residual_squares = np.sum((by_year - by_year.mean(axis=0) - year_effects) ** 2)
    if not (between_seasons > 0 and residual_squares > 0):
        return np.nan
    stable = between_seasons / (year - 1) / (within_seasons / (len(swings) - year))
    # The number of years less one is in both degrees of freedom, and cancels.
    moving = year * np.sum(year_effects**2) * (year - 1) / residual_squares
    return float(np.sqrt((7 + 3 * moving) / stable / 2))


def spectrum(changes: Vector) -> Vector:
    """Return the decibels of an autoregression of the last monthly changes, at 61 frequencies.

    The Yule-Walker equations give its coefficients a and its innovations' variance. At f cycles a
    month, the spectrum is 10 log10(variance / |1 - Σ a[j] exp(-2πi f j)|²).
    """
    last = changes[1 - 12 * SPECTRUM_YEARS :]
    last = last - last.mean()
    autocovariances = np.correlate(last, last, "full")[len(last) - 1 :][: ORDER + 1] / len(last)
    coefficients = (
        solve_toeplitz(autocovariances[:-1], autocovariances[1:])
        if autocovariances[0]
        else autocovariances[1:]
    )
    cycles = np.arange(61) / 120
    for place, cycle in TRADING_DAY_PLACES.items():
        cycles[place - 1 : place + 2] = cycle + np.array([-1, 0, 1]) / 120
    _, response = freqz(np.append(1.0, -coefficients), worN=cycles, fs=1.0)
    variance = autocovariances[0] - coefficients @ autocovariances[1:]
    return np.asarray(10 * np.log10((variance + 1e-300) / np.abs(response) ** 2))


def peaks(decibels: Vector) -> tuple[int, int]:
    """Count the seasonal and the trading-day peaks that stand out (Soukup and Findley 1999).

    Such a peak is above the median, and above both its neighbours by 6/52 of the spectrum's range.
    """
    inner = decibels[1:-1]
    rise = inner - np.maximum(decibels[:-2], decibels[2:])
    is_peak = np.zeros(len(decibels), dtype=bool)
    is_peak[1:-1] = (rise >= 6 / 52 * np.ptp(decibels)) & (inner > np.median(decibels))
    seasonal_places = [10, 20, 30, 40, 50]  # One to five cycles a year.
    return int(is_peak[seasonal_places].sum()), int(is_peak[list(TRADING_DAY_PLACES)].sum())


def seasonal_break(changes: Vector, year: int) -> int | None:
    """Return the place from which the seasonal pattern is evidently another, if there is one.

    A season's change on the period has moved by as much as all of its two or three later values lie
    beyond all three earlier ones, less their own scatter. So a bad year is no break, and nor is a
    steady drift.
    """
    if len(changes) < 5 * year:
        return None
    padded, count = np.append(changes, np.full(2 * year, np.nan)), len(changes) - 4 * year
    # Each column holds one season's changes in six years running.
    runs = np.array([padded[lag * year :][:count] for lag in range(6)])
    before, after = runs[:3], runs[3:]
    rise = np.fmin.reduce(after) - np.fmax.reduce(before)
    fall = np.fmin.reduce(before) - np.fmax.reduce(after)
    scatter = np.fmax.reduce(after) - np.fmin.reduce(after)
    gaps = np.nan_to_num(np.maximum(rise, fall) - scatter).clip(0)
    gaps *= np.isfinite(after).sum(axis=0) > 1
    sizes = sliding_window_view(gaps**2, year).mean(axis=1)
    usual = np.mean(tamed(changes[year:] - changes[:-year]) ** 2)
    if not sizes.max() > BREAK_SIZE**2 * usual > 0:
        return None
    # The break is at the first season that changed.
    shifts = np.nan_to_num(np.maximum(rise, fall))[(start := int(sizes.argmax())) :][:year]
    place = 3 * year + start + int(np.argmax(shifts > shifts.max() / 3))
    # The change into the first new period is neither the old pattern's nor the new one's.
    return place - int(abs(changes[place - 1] - changes[place - 1 - year]) > shifts.max() / 3)
