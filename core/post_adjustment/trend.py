"""Bring a model's trend to the final adjusted figures.

A model can take a long shock for a series of passing outliers, and carry its trend over them. The
trend is therefore corrected by a Henderson average of its distance from the figures. Sudden steps
in that distance are kept whole, so that a shock does not show before it came.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import convolve1d

from trueup.core.arrays import Matrix, Vector
from trueup.core.post_adjustment.weightings import cell_sizes

STEP = (3.0, 6.0)
"""A change is taken as a sudden step in part, and then wholly, at these many deviations."""
DISTANCE = (1.0, 2.0)
"""The correction is made in part, and then wholly, at these many deviations of the irregular."""
_MEDIAN_DEVIATION = 0.6745


def following(trends: Matrix, adjusted: Matrix, final: Matrix, frequency: int) -> Matrix:
    """Return trends for the `final` figures, given those of the figures as first `adjusted`.

    With H for Henderson's average, and in logs if a series is positive:

        moved = trend + H(final - adjusted)
        new trend = moved + correction(final - moved)
    """
    weights, followed = henderson(frequency + 1), trends.copy()
    for row, trend in enumerate(trends):
        known = np.isfinite(trend + adjusted[row] + final[row])
        if known.sum() <= frequency:
            continue
        series = np.array([trend, adjusted[row], final[row]])[:, known]
        old_trend, _, figures = series
        if (series > 0).all():
            logs = _followed(np.log(series), np.ones(len(old_trend)), weights)
            followed[row, known] = np.exp(logs)
        else:
            trend_sizes = cell_sizes(series, np.isnan(series))[0]
            moved = _followed(series, trend_sizes, weights)
            lowest = -np.inf if (figures < 0).any() else 0.0
            followed[row, known] = np.where(old_trend == 0, 0.0, moved.clip(lowest))
    return followed


def henderson(length: int) -> Vector:
    """Return Henderson's (1916) weights: the smoothest of an odd length that keep a cubic."""
    n, j = length // 2 + 2, np.arange(length) - length // 2
    weights = ((n - 1) ** 2 - j**2) * (n**2 - j**2) * ((n + 1) ** 2 - j**2)
    weights = weights * (3 * n**2 - 16 - 11 * j**2)
    return np.asarray(weights / weights.sum())


def _followed(series: Matrix, sizes: Vector, weights: Vector) -> Vector:
    trend, adjusted, final = series
    moved = trend + _average(final - adjusted, weights)
    return np.asarray(moved + _correction(final - moved, sizes, weights))


def _correction(distances: Vector, sizes: Vector, weights: Vector) -> Vector:
    """Return steps + H(distances - steps), faded out where it is no larger than the irregular."""
    usable = (distances != 0) & (sizes > 0)
    if not usable.any():
        return np.zeros(len(sizes))
    # This is a deviation about zero, where SciPy's `median_abs_deviation` is about the median.
    typical = np.median(np.abs(distances[usable]) / sizes[usable]) / _MEDIAN_DEVIATION
    deviations = np.where(sizes > 0, typical * sizes, np.inf)

    def suddenness(changes: Vector) -> Vector:
        """The share that counts as a step. A change has √2 times the irregular's deviation."""
        return np.asarray(np.interp(np.abs(changes) / (np.sqrt(2) * deviations), STEP, (0, 1)))

    distances = distances - _spikes(distances, suddenness)
    changes = np.diff(distances, prepend=distances[0])
    steps = np.cumsum(changes * suddenness(changes))
    correction = steps + _average(distances - steps, weights)
    return np.asarray(correction * np.interp(np.abs(correction) / deviations, DISTANCE, (0, 1)))


def _spikes(distances: Vector, suddenness: Callable[[Vector], Vector]) -> Vector:
    """Return how far single periods stand out, which is no part of a trend.

    Their neighbours are calm: they lie near the trend, or else near the periods beyond them.
    """
    padded = np.pad(np.pad(distances, (2, 0)), (0, 2), "edge")
    earlier, before, after, later = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    excess = distances - np.median([before, distances, after], axis=0)
    sudden = np.maximum(suddenness(distances - before), suddenness(distances - after))
    for neighbour, beyond in ((before, earlier), (after, later)):
        sudden *= 1 - np.minimum(suddenness(neighbour), suddenness(neighbour - beyond))
    return np.asarray(excess * sudden)


def _average(values: Vector, weights: Vector) -> Vector:
    """Near the ends, the weights that are left are scaled to sum to one."""
    sums = convolve1d(values, weights, mode="constant")
    weights_inside = convolve1d(np.ones_like(values), weights, mode="constant")
    return np.asarray(sums / weights_inside)
