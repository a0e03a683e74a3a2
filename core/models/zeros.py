"""Tell the zeros that are real from those that a small sample gives by chance.

A sample worth n units, where n is 1 over the squared CV, finds none about once in e^n times.
Zeros that are far more frequent, regular or lasting than that are closures.
"""

import numpy as np
from scipy.ndimage import label
from scipy.special import lambertw, pdtrc

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.models.expected import expected_levels

UNLIKELY = 1e-3
CLUSTERED = 0.7
"""Clustering makes an empty sample likelier, as if it were worth only this share of its units."""
PERSISTENCE = 3
"""Successive samples overlap, so it takes this many further zeros in a run to count as another."""


def closures(values: Vector, se: Vector, seasons: Indices, frequency: int) -> Mask:
    """Mark the real zeros of a series that is never negative.

    A zero with an error is not one, unless its season is zero in every year. A zero's rarity is
    minus the log of its chance. Zeros are real if the rarity of their run or of their season is
    beyond `UNLIKELY`, or if the others are too many for a Poisson count.
    """
    never_open = ~np.isin(seasons, seasons[np.isfinite(values) & (values != 0)])
    exact, positive = (values == 0) & (se == 0), values > 0
    zeros = exact | ((values == 0) & never_open)
    if not (zeros.any() and positive.any()):
        return np.zeros(len(values), dtype=bool)
    runs = label(zeros)[0]
    lengths = np.bincount(runs)[runs]
    if se.any():
        rarity = _units(values, se, seasons, frequency)
    else:
        scattered = np.where(zeros & (never_open | (lengths > 2)), np.nan, values)
        relative_variance = np.nanvar(scattered / expected_levels(scattered, seasons, frequency))
        rarity = np.full(len(values), 1 / max(float(relative_variance), 1e-6))
    rarity, limit = CLUSTERED * rarity * zeros, -np.log(UNLIKELY)
    run_rarity = np.bincount(runs, rarity)[runs] * (1 + (lengths - 1) / PERSISTENCE) / lengths
    season_rarity = np.bincount(seasons, rarity)[seasons] * never_open
    lasting = exact & (run_rarity > limit + np.log(len(values)))  # A run could start anywhere.
    regular = zeros & (season_rarity > limit)
    closed = lasting | regular
    remaining = exact & ~closed
    if remaining.any():
        expected_zeros = np.exp(-rarity[remaining]).mean() * (np.isfinite(values) & ~closed).sum()
        if pdtrc(remaining.sum() - 1, expected_zeros) < UNLIKELY:
            return np.asarray(closed | exact)
    return np.asarray(closed)


def _units(values: Vector, se: Vector, seasons: Indices, frequency: int) -> Vector:
    """Return the sample's expected worth, which samples that found something overstate.

    A Poisson count of mean n has the mean n / (1 - exp(-n)) when it is not zero. Lambert's W
    solves that for n.
    """
    known = (values > 0) & (se > 0)
    if not known.any():
        return np.zeros(len(values))
    worth = np.divide(values, se, np.full(len(se), np.nan), where=known) ** 2
    truncated_mean = expected_levels(worth, seasons, frequency).clip(1.001, 500)
    return np.asarray(truncated_mean + lambertw(-truncated_mean * np.exp(-truncated_mean)).real)
