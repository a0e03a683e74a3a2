"""Tests of a seasonal adjustment, which need nothing of the method that made it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz
from scipy.special import chdtrc, fdtrc

from trueup.core.arrays import Matrix, Vector

SPECTRUM_YEARS, ORDER = 8, 30
TRADING_DAY_PLACES = {42: 0.3482, 52: 0.432}
"""The cycles a month that trading days cause, by the place that they take among 61 frequencies."""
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
    limit = EXTREME * np.nanquantile(np.abs(centred), 0.8) / 1.2816
    return np.nan_to_num(centred).clip(-limit, limit)


def qs(changes: Vector, year: int) -> Test:
    """Return Ljung and Box's statistic on two seasonal lags, if positive (Maravall 2012)."""
    centred, count, lags = changes - changes.mean(), len(changes), np.array([year, 2 * year])
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    positive = correlations.clip(0) * (correlations[0] > 0)
    statistic = float(count * (count + 2) * (positive**2 / (count - lags)).sum())
    return Test(statistic, float(chdtrc(2, statistic)))


def regression_test(changes: Vector, regressors: Matrix) -> Test:
    """Test by F whether regressors explain changes, beyond what the two changes before do."""
    plain = np.column_stack([np.ones(len(changes) - 2), changes[1:-1], changes[:-2]])
    fits = []
    for design in (plain, np.hstack([plain, regressors[2:]])):
        coefficients, _, rank, _ = np.linalg.lstsq(design, changes[2:])
        fits.append((float(np.sum((changes[2:] - design @ coefficients) ** 2)), len(design) - rank))
    (before, more), (after, fewer) = fits
    if not (more > fewer > 0 and after > 0):
        return Test()
    statistic = max(before - after, 0.0) / (more - fewer) / (after / fewer)
    return Test(statistic, float(fdtrc(more - fewer, fewer, statistic)))


def m7(swings: Vector, origin: int, year: int) -> float:
    """Weigh moving against stable seasonality (Lothian and Morry 1978).

    `swings` are the seasonal and irregular, about zero, from the ordinal `origin`.
    """
    seasons = (origin + np.arange(len(swings))) % year
    means = (np.bincount(seasons, swings) / np.bincount(seasons))[seasons]
    between, within = np.sum((means - swings.mean()) ** 2), np.sum((swings - means) ** 2)
    whole = np.abs(swings[-origin % year :])
    table = whole[: len(whole) // year * year].reshape(-1, year)
    years = table.mean(axis=1, keepdims=True) - table.mean()
    rest = np.sum((table - table.mean(axis=0) - years) ** 2)
    if not (between > 0 and rest > 0):
        return np.nan
    stable = between / (year - 1) / (within / (len(swings) - year))
    moving = year * np.sum(years**2) * (year - 1) / rest
    return float(np.sqrt((7 + 3 * moving) / stable / 2))


def spectrum(changes: Vector) -> Vector:
    """Return the decibels of an autoregression of the last monthly changes, at 61 frequencies."""
    last = changes[1 - 12 * SPECTRUM_YEARS :]
    last = last - last.mean()
    products = np.correlate(last, last, "full")[len(last) - 1 :][: ORDER + 1] / len(last)
    coefficients = solve_toeplitz(products[:-1], products[1:]) if products[0] else products[1:]
    cycles = np.arange(61) / 120
    for place, cycle in TRADING_DAY_PLACES.items():
        cycles[place - 1 : place + 2] = cycle + np.array([-1, 0, 1]) / 120
    waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, ORDER + 1)))
    variance = products[0] - coefficients @ products[1:]
    return np.asarray(10 * np.log10((variance + 1e-300) / np.abs(1 - waves @ coefficients) ** 2))


def peaks(decibels: Vector) -> tuple[int, int]:
    """Count the seasonal and the trading-day peaks that stand out (Soukup and Findley 1999)."""
    rise = decibels[1:-1] - np.maximum(decibels[:-2], decibels[2:])
    clear = (rise >= 6 / 52 * np.ptp(decibels)) & (decibels[1:-1] > np.median(decibels))
    return int(clear[9::10].sum()), int(clear[[it - 1 for it in TRADING_DAY_PLACES]].sum())


def seasonal_break(changes: Vector, year: int) -> int | None:
    """Return the place from which the seasonal pattern is evidently another, if there is one.

    A season's change on the period has moved by as much as all of its two or three later values lie
    beyond all three earlier ones, less their own scatter. So a bad year is no break, and nor is a
    steady drift.
    """
    if len(changes) < 5 * year:
        return None
    padded, count = np.append(changes, np.full(2 * year, np.nan)), len(changes) - 4 * year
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
    own = np.nan_to_num(np.maximum(rise, fall))[(start := int(sizes.argmax())) :][:year]
    place = 3 * year + start + int(np.argmax(own > own.max() / 3))
    # The change into the first new period is neither the old pattern's nor the new one's.
    return place - int(abs(changes[place - 1] - changes[place - 1 - year]) > own.max() / 3)
