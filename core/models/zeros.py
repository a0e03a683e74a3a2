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

    A zero with an error is not one, unless its season is zero in every year.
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
        spread = np.nanvar(scattered / expected_levels(scattered, seasons, frequency))
        rarity = np.full(len(values), 1 / max(float(spread), 1e-6))
    rarity, limit = CLUSTERED * rarity * zeros, -np.log(UNLIKELY)
    by_run = np.bincount(runs, rarity)[runs] * (1 + (lengths - 1) / PERSISTENCE) / lengths
    by_season = np.bincount(seasons, rarity)[seasons] * never_open
    closed = (exact & (by_run > limit + np.log(len(values)))) | (zeros & (by_season > limit))
    rest = exact & ~closed
    if rest.any():
        expected = np.exp(-rarity[rest]).mean() * (np.isfinite(values) & ~closed).sum()
        if pdtrc(rest.sum() - 1, expected) < UNLIKELY:
            return np.asarray(closed | exact)
    return np.asarray(closed)


def _units(values: Vector, se: Vector, seasons: Indices, frequency: int) -> Vector:
    """Return the sample's expected worth, which samples that found something overstate."""
    known = (values > 0) & (se > 0)
    if not known.any():
        return np.zeros(len(values))
    worth = np.divide(values, se, np.full(len(se), np.nan), where=known) ** 2
    found = expected_levels(worth, seasons, frequency).clip(1.001, 500)
    return np.asarray(found + lambertw(-found * np.exp(-found)).real)
