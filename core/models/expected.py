"""What a series is expected to be, judged roughly and without a model.

Anything that is computed from one period's own estimate moves with its sampling error. The size of
that error, and the point about which a noisy series is taken to logs, come from here instead.
"""

import numpy as np

from trueup.core.arrays import Indices, Vector

FAINTEST = 0.05
"""The smallest seasonal factor."""


def local_mean(values: Vector, weights: Vector, reach: int) -> Vector:
    """Average within `reach` periods under a triangle, and interpolate where nothing has weight."""
    triangle = reach - np.abs(np.arange(1.0 - reach, reach))
    sums, mass = (
        np.convolve(it, triangle)[reach - 1 : reach - 1 + len(values)]
        for it in (np.where(weights > 0, values, 0.0) * weights, weights)
    )
    if (known := mass > 0).all():
        return np.asarray(sums / mass)
    periods = np.arange(len(values))
    return np.asarray(np.interp(periods, periods[known], sums[known] / mass[known]))


def expected_levels(values: Vector, seasons: Indices, frequency: int) -> Vector:
    """Return a positive trend times a fixed seasonal, for values that are not negative.

    The seasonal is shrunk by the share of its variation that noise would give (James and Stein).
    """
    seen = np.isfinite(values)

    def trend(factors: Vector) -> Vector:
        found = local_mean(values / factors, seen * factors, 2 * frequency)
        return np.where(found > 0, found, found[found > 0].min())

    ratios, own = (values / trend(np.ones(len(values))))[seen], seasons[seen] - 1
    counts = np.bincount(own, minlength=frequency)
    means = np.bincount(own, ratios - 1, frequency) / counts.clip(1)
    present = int(np.count_nonzero(counts))
    between = float(counts @ means**2) / max(present - 1, 1)
    within = float(np.sum((ratios - 1 - means[own]) ** 2)) / max(len(own) - present, 1)
    kept = 1 - within / between if between > within and len(own) >= 2 * present else 0.0
    factors = (1 + kept * means).clip(FAINTEST)[seasons - 1]
    return np.asarray(trend(factors) * factors)
