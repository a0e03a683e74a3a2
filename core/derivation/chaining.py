"""Chain-linked volumes, by annual overlap (Bloem, Dippelsman and Mæhle 2001, chapter 9)."""

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector


def by_year(values: Matrix, years: Indices, frequency: int) -> Matrix:
    """Return each whole year's sum, by the numbers in `years`, and NaN for any other."""
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(years, prepend=-1)), axis=-1)
    return np.asarray(np.where(np.bincount(years) == frequency, sums, np.nan))


def last_years_prices(current: Vector, volume: Vector, years: Indices, frequency: int) -> Vector:
    """Return the price at which each period's volume is added to others.

    That is the mean of the year before, or of the nearest year that is whole, or else of them all.
    """
    spent, bought = by_year(np.array([current, volume]), years, frequency)
    prices = spent / np.where(bought != 0, bought, np.nan)
    if not len(known := np.flatnonzero(np.isfinite(prices))):
        return np.full(len(years), np.nansum(current) / (np.nansum(volume) or np.nan))
    return np.asarray(prices[known[(np.searchsorted(known, years) - 1).clip(0)]])


def links(
    current: Vector, repriced: Vector, years: Indices, frequency: int, reference: int
) -> Vector:
    """Return what turns a total at the year before's prices into the reference year's."""
    spent, valued = by_year(np.array([current, repriced]), years, frequency)
    inflation = spent / np.where(valued != 0, valued, np.nan)
    # A year that is not whole has the prices of the first that is, and so no link of its own.
    inflation[: np.isfinite(inflation).argmax()] = 1.0
    later = np.append(1.0, np.cumprod(inflation[reference + 1 : -1]))[
        : len(inflation) - reference - 1
    ]
    earlier = np.cumprod(inflation[reference::-1])[::-1]
    return np.append(earlier, 1 / later)[years]
