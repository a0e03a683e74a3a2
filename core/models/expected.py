"""What a series is expected to be, judged roughly and without a model.

Anything that is computed from one period's own estimate moves with its sampling error. The size of
that error, and the point about which a noisy series is taken to logs, come from here instead.
"""

import numpy as np

from trueup.core.arrays import Indices, Vector

FAINTEST = 0.05
"""The smallest seasonal factor."""


def local_mean(values: Vector, weights: Vector, half_width: int) -> Vector:
    """Average under a triangle of this half-width, and interpolate where nothing has weight."""
    triangle = half_width - np.abs(np.arange(1.0 - half_width, half_width))
    sums, mass = (
        np.convolve(terms, triangle)[half_width - 1 : half_width - 1 + len(values)]
        for terms in (np.where(weights > 0, values, 0.0) * weights, weights)
    )
    if (known := mass > 0).all():
        return np.asarray(sums / mass)
    periods = np.arange(len(values))
    return np.asarray(np.interp(periods, periods[known], sums[known] / mass[known]))


def expected_levels(values: Vector, seasons: Indices, frequency: int) -> Vector:
    """Return a positive trend times a fixed seasonal, for values that are not negative.

    The seasonal is shrunk by the share of its variation that noise would give (James and Stein).
    """
    observed = np.isfinite(values)

    def trend(factors: Vector) -> Vector:
        means_nearby = local_mean(values / factors, observed * factors, 2 * frequency)
        return np.where(means_nearby > 0, means_nearby, means_nearby[means_nearby > 0].min())

    ratios, season_of = (values / trend(np.ones(len(values))))[observed], seasons[observed] - 1
    counts = np.bincount(season_of, minlength=frequency)
    means = np.bincount(season_of, ratios - 1, frequency) / counts.clip(1)
    present = int(np.count_nonzero(counts))
    between = float(counts @ means**2) / max(present - 1, 1)
    within = float(np.sum((ratios - 1 - means[season_of]) ** 2)) / max(len(season_of) - present, 1)
    reliability = (
        1 - within / between if between > within and len(season_of) >= 2 * present else 0.0
    )
    factors = (1 + reliability * means).clip(FAINTEST)[seasons - 1]
    return np.asarray(trend(factors) * factors)
