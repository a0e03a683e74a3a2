"""Chain-linked volumes, by annual overlap (Bloem, Dippelsman and Mæhle 2001, chapter 9).

A series has a row for each replicate, and a column for each period.
"""

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector

LEAST_NET = 0.1
"""A total under this share of its terms' absolute sum is a balance, whose links are unstable."""


def crosses_zero(values: Matrix) -> Mask:
    """Say whether a series has figures of both signs, along the last axis."""
    return np.asarray((values > 0).any(axis=-1) & (values < 0).any(axis=-1))


def is_balance(terms: Matrix) -> bool:
    """Say whether the sum of some terms, by period, comes too near zero to be chain-linked."""
    net = terms.sum(axis=0)
    return bool(crosses_zero(net) or (np.abs(net) < LEAST_NET * np.abs(terms).sum(axis=0)).any())


def bridges(values: Matrix, beyond: float | None = None) -> Matrix:
    """Return a straight line across each series' gaps, and NaN where it has figures.

    Its first and last figures stand for the periods outside them, unless `beyond` does.
    """
    lines, periods = np.full(values.shape, np.nan), np.arange(values.shape[1])
    for row in np.flatnonzero(np.isfinite(values).any(axis=1)).tolist():
        known = np.isfinite(values[row])
        lines[row, ~known] = np.interp(
            periods[~known], periods[known], values[row, known], left=beyond, right=beyond
        )
    return lines


def by_year(values: Matrix, years: Indices, frequency: int) -> Matrix:
    """Return each whole year's sum, by the numbers in `years`, and NaN for any other."""
    sums = np.add.reduceat(values, np.flatnonzero(np.diff(years, prepend=-1)), axis=-1)
    return np.asarray(np.where(np.bincount(years) == frequency, sums, np.nan))


def last_years_prices(volume: Matrix, prices: Vector, years: Indices, frequency: int) -> Matrix:
    """Return the price at which each period's volume is added to others.

    That is the mean of the year before, weighted by absolute volumes if it has any. A series that
    joins later than the others had, the year before, the inflation of its first years.
    """
    sizes = np.abs(volume)
    weighted = quotient(*by_year(np.array([sizes * prices, sizes]), years, frequency))
    means = np.where(np.isnan(weighted), by_year(prices, years, frequency) / frequency, weighted)
    if not len(known := np.flatnonzero(np.isfinite(means).all(axis=0))):
        return np.full(volume.shape, np.nanmean(prices))
    if len(known) > 1 and (np.bincount(years)[: known[0]] == frequency).any():
        means[:, known[0] - 1] = means[:, known[0]] ** 2 / means[:, known[1]]
        known = np.append(known[0] - 1, known)
    return np.asarray(means[:, known[(np.searchsorted(known, years) - 1).clip(0)]])


def links(
    current: Matrix, repriced: Matrix, years: Indices, frequency: int, reference: int
) -> Matrix:
    """Return what turns a total at the year before's prices into the reference year's.

    A year's inflation is its sum in `current` prices over its sum as `repriced`. Year y's link is
    the product of the inflation of the years from y to the reference. After the reference, it is
    one over the product for the years in between.
    """
    inflation = quotient(*by_year(np.array([current, repriced]), years, frequency))
    # A year that is not whole has the prices of the first that is, and so no link of its own.
    if (first := np.isfinite(inflation).all(axis=0).argmax()) <= reference:
        inflation[:, :first] = 1.0
    earlier = np.cumprod(inflation[:, reference::-1], axis=1)[:, ::-1]
    since = np.cumprod(inflation[:, reference + 1 : -1], axis=1)
    return np.hstack([earlier, np.ones((len(current), 1)), 1 / since])[:, years]


def growth_contributions(
    current: Matrix, repriced: Matrix, chained: Matrix, years: Indices, frequency: int
) -> Matrix:
    """Return each part's percentage points of the growth of a `chained` total on the period before.

    `current` and `repriced` are by replicate, series and period, with the total first. With r a
    part at the year before's prices, and k the total's link,

        contribution[t] = 100 ((k[t] r[t] - k[t - 1] r[t - 1]) / chained[t - 1] - shift[t])

    A year's first period changes the prices, which moves each part's share without any growth. So
    there `shift` is the part's share of the year before in current prices, less its share as
    repriced. The shifts sum to zero, and the contributions to the total's growth.
    """
    linked = repriced[:, 1:] * quotient(chained, repriced[:, 0])[:, None]
    annual = by_year(np.array([current, repriced]), years, frequency)
    in_current, in_repriced = quotient(annual[:, :, 1:], annual[:, :, :1])
    # A year that is not whole has the same prices as the next, and so no shift.
    shifts = np.nan_to_num(in_current - in_repriced)[..., years[:-1]] * np.diff(years)
    before = np.where(chained > 0, chained, np.nan)[:, None, :-1]
    points = np.full(linked.shape, np.nan)
    points[..., 1:] = 100 * (np.diff(linked) / before - shifts)
    return points


def quotient(above: Matrix, below: Matrix) -> Matrix:
    """Divide, leaving NaN for a division by zero."""
    return np.asarray(above / np.where(below != 0, below, np.nan))
