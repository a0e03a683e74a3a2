"""The covariance over time of a structural component in logs, with extra variance for shocks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.effects import calendar_effects

VARIANCES = ("level", "slope", "seasonal", "irregular", "pattern", "calendar")
"""`pattern` is the seasonal at the start. It and the calendar's effects are shrunk, not free."""
SHOCKS = ("passing", "lasting")


class ShockScores(NamedTuple):
    """Squared scores and their expectations, by component, kind in `SHOCKS`, and period."""

    observed: Matrix
    expected: Matrix


def usual_variances(frequency: int) -> Vector:
    """Return variances typical of turnover, which the estimates start from and lean towards."""
    months = 12 / frequency
    deviations = np.array([0.007, 0.0003, 0.0008, 0.01, 0.03, 0.003])
    # Over several months, random walks add up, while noise and the calendar average out.
    powers = np.array([1, 3, 1, -1, 0, -2])
    return np.asarray(deviations**2 * months**powers)


@lru_cache(maxsize=8)
def unit_covariances(origin: int, length: int, frequency: int) -> Matrix:
    """Return the covariance that each of `VARIANCES` gives when it is 1.

    With periods t and u counted from 1, and S the sum over the harmonics j of
    cos(2 pi j (t - u) / frequency):

        level      min(t, u)
        slope      min(a, b), summed over a <= t and b <= u
        seasonal   S min(t, u)
        irregular  1 if t = u
        pattern    S
        calendar   the inner product of the two periods' calendar regressors
    """
    t = np.arange(length)
    walk = np.minimum.outer(t, t) + 1.0
    angles = 2 * np.pi / frequency * np.subtract.outer(t, t)
    seasons = sum(np.cos(harmonic * angles) for harmonic in range(1, frequency // 2 + 1))
    days, leap, easter = (
        np.column_stack(
            [effect.column(origin, length, frequency) for effect in calendar_effects(kind)]
        )
        for kind in ("trading-day", "leap-year", "easter")
    )
    # Undo the contrasts with Sunday, so that all seven days are shrunk alike.
    days = np.column_stack([days, np.zeros(length)])
    calendar = np.hstack([days - days.mean(axis=1, keepdims=True), 2 * leap, 2 * easter])
    integrated_walk = walk.cumsum(axis=0).cumsum(axis=1)
    return np.array(
        [walk, integrated_walk, seasons * walk, np.eye(length), seasons, calendar @ calendar.T]
    )


def covariances(units: Matrix, variances: Matrix, shocks: Matrix) -> Matrix:
    """Return some components' covariances, given each period's variance for each of `SHOCKS`."""
    total: Matrix = (variances @ units.reshape(len(units), -1)).reshape(-1, *units.shape[1:])
    passing, lasting = shocks[:, 0], shocks[:, 1].cumsum(axis=1)
    np.einsum("ctt->ct", total)[:] += passing
    if lasting.any():
        # Two periods share the lasting shocks up to the earlier of them.
        total += np.where(_later(lasting.shape[1]), lasting[:, :, None], lasting[:, None, :])
    return total


def shock_scores(scores: Matrix, informations: Matrix) -> ShockScores:
    """Return the evidence for a shock in each period, from each component's scores over time.

    A passing shock has the score of its period. A lasting one has the sum from that period on.
    """

    def onward_sums(values: Matrix) -> Matrix:
        return values[:, ::-1].cumsum(axis=1)[:, ::-1]

    diagonal = np.einsum("ctt->ct", informations)
    later = _later(diagonal.shape[1]).astype(float)
    # What each period adds to the variance of the sum of the later periods' scores.
    increments = 2 * np.einsum("cst,st->cs", informations, later) - diagonal
    return ShockScores(
        observed=np.stack([scores**2, onward_sums(scores) ** 2], axis=1),
        expected=np.stack([diagonal, onward_sums(increments)], axis=1),
    )


@lru_cache(maxsize=8)
def _later(length: int) -> Matrix:
    """Mark in each period's row that period and those after it."""
    return np.ascontiguousarray(np.tri(length, dtype=bool).T)
