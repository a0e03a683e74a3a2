"""Chain-linked volumes, by annual overlap (Bloem, Dippelsman and Mæhle 2001, chapter 9).

A series has a row for each replicate, and a column for each period.
"""

import numpy as np

from trueup.core.arrays import Indices, Matrix


def by_year(values: Matrix, years: Indices, frequency: int) -> Matrix:
    """Return each whole year's sum, by the numbers in `years`, and NaN for any other."""
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(years, prepend=-1)), axis=-1)
    return np.asarray(np.where(np.bincount(years) == frequency, sums, np.nan))


def last_years_prices(current: Matrix, volume: Matrix, years: Indices, frequency: int) -> Matrix:
    """Return the price at which each period's volume is added to others.

    That is the mean of the year before, or of the nearest year that is whole, or else of them all.
    """
    prices = quotient(*by_year(np.array([current, volume]), years, frequency))
    if not len(known := np.flatnonzero(np.isfinite(prices).all(axis=0))):
        overall = quotient(*np.nansum([current, volume], axis=2, keepdims=True))
        return overall.repeat(len(years), axis=1)
    return np.asarray(prices[:, known[(np.searchsorted(known, years) - 1).clip(0)]])


def links(
    current: Matrix, repriced: Matrix, years: Indices, frequency: int, reference: int
) -> Matrix:
    """Return what turns a total at the year before's prices into the reference year's."""
    inflation = quotient(*by_year(np.array([current, repriced]), years, frequency))
    # A year that is not whole has the prices of the first that is, and so no link of its own.
    inflation[:, : np.isfinite(inflation).all(axis=0).argmax()] = 1.0
    earlier = np.cumprod(inflation[:, reference::-1], axis=1)[:, ::-1]
    since = np.cumprod(inflation[:, reference + 1 : -1], axis=1)
    return np.hstack([earlier, np.ones((len(current), 1)), 1 / since])[:, years]


def quotient(above: Matrix, below: Matrix) -> Matrix:
    """Divide, leaving NaN for a division by zero."""
    return np.asarray(above / np.where(below != 0, below, np.nan))
