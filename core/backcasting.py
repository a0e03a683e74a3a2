"""A new series' share of an older one, carried back in time."""

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.posterior import Posterior

LEAST_DRIFT, SLOPE = 0.04, 0.3
"""The least yearly deviation of a share's log, and that of its trend as a share of it. Retail and
wholesale industries have drifted apart at about these rates in the US and Australia."""


def carried_shares(
    own: Vector, whole: Vector, start: int, year: int, given: float | None
) -> tuple[Vector, Matrix]:
    """Return the shares before the place `start`, and the covariance of their logs' errors.

    `own` and `whole` are positive or NaN. The level is the first shared year's, and the seasonal
    pattern that of all the shared years. The share is taken to wander as much as it has since, or
    as the whole's own growth does, since so little history cannot show that it is steadier.
    """
    logs, periods = np.log(own / whole), np.arange(len(own))
    seen = np.flatnonzero(np.isfinite(logs))
    growth = np.log(whole[year:] / whole[:-year])
    drift = max(LEAST_DRIFT, _spread(growth), _size(logs[year:] - logs[:-year]))
    pattern, noise = np.zeros(year), _spread(np.diff(growth)) / 2
    if len(seen) >= year:
        first = seen[: len(seen) // year * year]
        swings = (table := logs[first].reshape(-1, year)) - table.mean(axis=1, keepdims=True)
        counts = np.bincount(first % year, minlength=year)
        pattern = np.bincount(first % year, swings.ravel(), year) / counts.clip(1)
        if len(table) > 1:
            noise = float(swings.std(axis=0, ddof=1).mean())
        pattern *= max(1 - noise**2 / len(table) / max(float(pattern.var()), 1e-12), 0.0)
    else:
        noise = max(noise, _spread(np.diff(np.log(whole))))  # Its own pattern is unknown.
    level = np.log(given) if given else float((logs - pattern[periods % year])[seen[:year]].mean())
    ago = (start + year / 2 - periods[:start]) / year
    covariance = drift**2 * (np.minimum.outer(ago, ago) + SLOPE**2 * np.outer(ago, ago))
    return np.exp(level + pattern[periods[:start] % year]), covariance + 2 * noise**2 * np.eye(
        start
    )


def extended(
    own: Posterior, earlier: Vector, scale: Vector, covariance: Matrix, year: int
) -> Posterior:
    """Put figures before a series. On their `scale`, they share its first year's relative error."""
    count, length = len(earlier), len(own.mean)
    first = (np.arange(length) < year) / own.mean[:year].sum()
    carrying = np.vstack([np.outer(scale, first), np.eye(length)])
    whole = carrying @ own.covariance @ carrying.T
    whole[:count, :count] += covariance
    return Posterior(
        np.append(earlier, own.mean),
        whole,
        np.pad(own.spans, ((0, 0), (count, 0))),
        own.targets,
        own.target_variances,
        carrying @ own.gain,
        own.has_standard_errors,
    )


def _spread(values: Vector) -> float:
    known = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(known - np.median(known)))) if len(known) > 2 else 0.0


def _size(values: Vector) -> float:
    known = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(known))) if len(known) else 0.0
