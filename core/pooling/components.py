"""The covariance over time of a structural component in logs, with extra variance for shocks."""

from functools import lru_cache

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.effects import calendar_effects

VARIANCES = ("level", "slope", "seasonal", "irregular", "pattern", "calendar")
"""`pattern` is the seasonal at the start. It and the calendar's effects are shrunk, not free."""
SHOCKS = ("passing", "lasting")


def usual_variances(frequency: int) -> Vector:
    """Return variances typical of turnover, which the estimates start from and lean towards."""
    months = 12 / frequency
    deviations = np.array([0.007, 0.0003, 0.0008, 0.01, 0.03, 0.003])
    return np.asarray(deviations**2 * months ** np.array([1, 3, 1, -1, 0, -2]))


@lru_cache(maxsize=4)
def unit_covariances(origin: int, length: int, frequency: int) -> Matrix:
    """Return the covariance that each of `VARIANCES` gives when it is 1."""
    t = np.arange(length)
    walk = np.minimum.outer(t, t) + 1.0
    angles = 2 * np.pi / frequency * np.subtract.outer(t, t)
    seasons = sum(np.cos(harmonic * angles) for harmonic in range(1, frequency // 2 + 1))
    days, leap, easter = (
        np.column_stack([it.column(origin, length, frequency) for it in calendar_effects(kind)])
        for kind in ("trading-day", "leap-year", "easter")
    )
    # Undo the contrasts with Sunday, so that all seven days are shrunk alike.
    days = np.column_stack([days, np.zeros(length)])
    calendar = np.hstack([days - days.mean(axis=1, keepdims=True), 2 * leap, 2 * easter])
    smooth = walk.cumsum(axis=0).cumsum(axis=1)
    return np.array([walk, smooth, seasons * walk, np.eye(length), seasons, calendar @ calendar.T])


def covariance(units: Matrix, variances: Vector, shocks: Matrix) -> Matrix:
    """Return a component's covariance, given each period's variance for each of `SHOCKS`."""
    passing, lasting = shocks
    total: Matrix = (variances @ units.reshape(len(units), -1)).reshape(units.shape[1:])
    if shocks.any():
        reached = lasting.cumsum()
        total += np.diag(passing) + np.minimum.outer(reached, reached)
    return total


def shock_tests(score: Vector, information: Matrix) -> Matrix:
    """Return the squared score for each of `SHOCKS` in each period, and then its expectation."""
    rows = 2 * np.einsum("st,st->s", information, _later(len(score))) - information.diagonal()
    onward = rows[::-1].cumsum()[::-1]
    return np.array([[score**2, score[::-1].cumsum()[::-1] ** 2], [information.diagonal(), onward]])


@lru_cache(maxsize=8)
def _later(length: int) -> Matrix:
    return np.ascontiguousarray(np.tri(length).T)
