"""A new series' share of an older one, carried back in time."""

import numpy as np
from scipy.stats import median_abs_deviation

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.posterior import Posterior

LEAST_DRIFT, SLOPE = 0.04, 0.3
"""The least yearly deviation of a share's log, and that of its trend as a share of it. Retail and
wholesale industries have drifted apart at about these rates in the US and Australia."""
_PER_MEDIAN_DEVIATION = 1.4826
"""A normal variable's standard deviation, over its median absolute deviation."""


def carried_shares(
    part: Vector, whole: Vector, start: int, year: int, given: float | None
) -> tuple[Vector, Matrix]:
    """Return the shares before the place `start`, and the covariance of their logs' errors.

        share[t] = exp(level + pattern[season of t])
        covariance = drift² (min(h, h') + SLOPE² h h') + 2 noise² I

    h and h' are the years back from the middle of the part's first year. `part` and `whole` are
    positive or NaN. The level is the first shared year's, unless a share is `given`, and the
    pattern is that of all the shared years. The share is taken to drift as much as it has since, or
    as the whole's own growth does, since so little history cannot show that it is steadier.
    """
    log_shares, periods = np.log(part / whole), np.arange(len(part))
    shared = np.flatnonzero(np.isfinite(log_shares))
    growth = np.log(whole[year:] / whole[:-year])
    yearly_changes = log_shares[year:] - log_shares[:-year]
    drift = max(LEAST_DRIFT, _robust_deviation(growth), _robust_size(yearly_changes))
    noise = _robust_deviation(np.diff(growth)) / 2
    if len(shared) >= year:
        pattern, noise = _seasonal_pattern(log_shares, shared, year, noise)
    else:  # Its own pattern is unknown, and may be as large as the whole's.
        pattern, noise = np.zeros(year), max(noise, _robust_deviation(np.diff(np.log(whole))))
    if given:
        level = np.log(given)
    else:
        level = float((log_shares - pattern[periods % year])[shared[:year]].mean())
    shares = np.exp(level + pattern[periods[:start] % year])
    years_back = (start + year / 2 - periods[:start]) / year
    walk, trend = np.minimum.outer(years_back, years_back), np.outer(years_back, years_back)
    return shares, drift**2 * (walk + SLOPE**2 * trend) + 2 * noise**2 * np.eye(start)


def _seasonal_pattern(
    log_shares: Vector, shared: Indices, year: int, noise: float
) -> tuple[Vector, float]:
    """Return the pattern of the whole `shared` years, and the standard deviation about it.

    One year cannot show that deviation, so the given `noise` then stands. The pattern is shrunk by
    the share of its variance that noise would explain.
    """
    used = shared[: len(shared) // year * year]
    by_year = log_shares[used].reshape(-1, year)
    swings = by_year - by_year.mean(axis=1, keepdims=True)
    counts = np.bincount(used % year, minlength=year)
    pattern = np.bincount(used % year, swings.ravel(), year) / counts.clip(1)
    if len(by_year) > 1:
        noise = float(swings.std(axis=0, ddof=1).mean())
    noise_share = noise**2 / len(by_year) / max(float(pattern.var()), 1e-12)
    return pattern * max(1 - noise_share, 0.0), noise


def extended(
    later: Posterior, earlier: Vector, scale: Vector, covariance: Matrix, year: int
) -> Posterior:
    """Put figures before a series. On their `scale`, they share its first year's relative error."""
    count, length = len(earlier), len(later.mean)
    first_year_weights = (np.arange(length) < year) / later.mean[:year].sum()
    loadings = np.vstack([np.outer(scale, first_year_weights), np.eye(length)])
    joint_covariance = loadings @ later.covariance @ loadings.T
    joint_covariance[:count, :count] += covariance
    return Posterior(
        np.append(earlier, later.mean),
        joint_covariance,
        np.pad(later.spans, ((0, 0), (count, 0))),
        later.targets,
        later.target_variances,
        loadings @ later.gain,
        later.has_standard_errors,
    )


def _robust_deviation(values: Vector) -> float:
    """Estimate a standard deviation about the median, or return zero from under three values."""
    known = values[np.isfinite(values)]
    return _PER_MEDIAN_DEVIATION * float(median_abs_deviation(known)) if len(known) > 2 else 0.0


def _robust_size(values: Vector) -> float:
    """Estimate a standard deviation about zero."""
    known = values[np.isfinite(values)]
    return _PER_MEDIAN_DEVIATION * float(np.median(np.abs(known))) if len(known) else 0.0
