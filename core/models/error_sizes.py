"""The size of the sampling error, freed from the error itself.

A standard error comes from the same sample as its estimate, and moves with it. A model that took it
as it is would use it as a regressor, and explain real movements and even the level as error.
"""

from itertools import pairwise

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.models.expected import local_mean

ODD = 1.5
"""A size this many times above or below its neighbours' is taken as real, unless all are noisy."""
REDESIGN = 1.25
"""The smallest lasting step that is taken as a change in the design."""
YEARS = 2
"""How far to each side sizes are averaged."""


def elasticity(values: Vector, se: Vector) -> float:
    """Return the power of the estimate to which its standard error is proportional, from 0 to 1.

    It is found from the changes between periods, less those of a redesign, and leans to 1. With b
    the slope of the changes in log CV on those in the log estimate, it is 1 + b / (1 + 25 Var b).
    """
    known = (values > 0) & (se > 0)
    value_changes, cv_changes = (
        np.diff(np.log(values[known])),
        np.diff(np.log(se[known] / values[known])),
    )
    usual = (
        np.abs(cv_changes)
        <= np.maximum(np.abs(value_changes), 6 * _noise(np.append(0.0, cv_changes.cumsum()))) + 0.1
    )
    value_changes, cv_changes = value_changes[usual], cv_changes[usual]
    squares = float(value_changes @ value_changes)
    if squares < 1e-12:
        return 1.0
    slope = float(value_changes @ cv_changes) / squares
    slope_variance = float(np.mean((cv_changes - slope * value_changes) ** 2)) / squares
    return float(np.clip(1 + slope / (1 + 25 * slope_variance), 0, 1))


def designs(sizes: Vector, frequency: int) -> list[slice]:
    """Split the periods wherever the positive sizes take a clear and lasting step."""
    known = np.flatnonzero(sizes > 0)
    logs, window = np.log(sizes[known]), max(frequency, 8)
    sums, noise = np.append(0.0, logs.cumsum()), _noise(logs)
    cuts = [0, len(logs)]
    if not len(logs) or np.ptp(logs) <= np.log(REDESIGN):
        return [slice(0, len(sizes))]
    while True:
        at = np.delete(np.arange(len(logs)), cuts[:-1])
        after = np.searchsorted(cuts, at)
        first = np.maximum(np.take(cuts, after - 1), at - window)
        stop = np.minimum(np.take(cuts, after), at + window)
        step = np.abs(
            (sums[stop] - sums[at]) / (stop - at) - (sums[at] - sums[first]) / (at - first)
        )
        score = step / np.sqrt(1 / (stop - at) + 1 / (at - first))
        large, lasting = step > np.log(REDESIGN), np.minimum(stop - at, at - first) > 2
        score = np.where(large & lasting, score, 0.0)
        if not (score > 4 * noise + 1e-9).any():
            edges = [0, *known[cuts[1:-1]].tolist(), len(sizes)]
            return [slice(*pair) for pair in pairwise(edges)]
        cuts = sorted([*cuts, int(at[score.round(9).argmax()])])


def design_factors(values: Vector, se: Vector, frequency: int) -> Vector:
    """Return the size of each period's errors under its own design, over that under the latest."""
    power = 0.0 if (values < 0).any() else elasticity(values, se)
    sizes = np.nan_to_num(se / np.where(values > 0, values, np.inf) ** power)
    factors = np.ones(len(se))
    if len(spans := designs(sizes, frequency)) > 1:
        for span in spans:
            factors[span] = np.median(sizes[span][sizes[span] > 0])
    return factors / float(factors[-1])


def smoothed(sizes: Vector, weights: Vector, frequency: int) -> Vector:
    """Average the positive sizes within each design, and keep the odd ones as they are."""
    given, averages = sizes > 0, np.zeros(len(sizes))
    if not given.any():
        return averages
    logs = np.log(np.where(given, sizes, 1.0))
    limit = max(np.log(ODD), 4 * _noise(logs[given]))
    for span in designs(sizes, frequency):
        typical = local_mean(logs[span], given[span].astype(float), max(frequency, 8))
        odd = given[span] & (np.abs(logs[span] - typical) > limit)
        usual = weights[span] * (given[span] & ~odd)
        mean = local_mean(sizes[span] ** 2, usual, YEARS * frequency) if usual.any() else 0.0
        averages[span] = np.where(odd, sizes[span], np.sqrt(mean))
    return averages


def _noise(logs: Vector) -> float:
    """Return the standard deviation about a level that seldom moves.

    The median absolute difference of two standard normal variables is 0.954.
    """
    return float(np.median(np.abs(np.diff(logs))) / 0.954) if len(logs) > 1 else 0.0
