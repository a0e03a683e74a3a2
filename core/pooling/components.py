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


def covariances(units: Matrix, variances: Matrix, shocks: Matrix) -> Matrix:
    """Return some components' covariances, given each period's variance for each of `SHOCKS`."""
    total: Matrix = (variances @ units.reshape(len(units), -1)).reshape(-1, *units.shape[1:])
    passing, reached = shocks[:, 0], shocks[:, 1].cumsum(axis=1)
    np.einsum("ctt->ct", total)[:] += passing
    if reached.any():
        total += np.where(_later(reached.shape[1]), reached[:, :, None], reached[:, None, :])
    return total


def shock_tests(scores: Matrix, informations: Matrix) -> Matrix:
    """Return each component's squared score for `SHOCKS` by period, and then their expectations."""

    def onward(values: Matrix) -> Matrix:
        return values[:, ::-1].cumsum(axis=1)[:, ::-1]

    own = np.einsum("ctt->ct", informations)
    rows = 2 * np.einsum("cst,st->cs", informations, _later(own.shape[1]).astype(float)) - own
    return np.array([[scores**2, onward(scores) ** 2], [own, onward(rows)]]).swapaxes(1, 2)


@lru_cache(maxsize=8)
def _later(length: int) -> Matrix:
    return np.ascontiguousarray(np.tri(length, dtype=bool).T)
