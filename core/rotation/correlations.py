"""From a design's covariances to its autocorrelations, and from those to a process."""

from functools import lru_cache

import numpy as np

from trueup.core.arma import LONGEST, Arma, following
from trueup.core.arrays import Indices, Vector
from trueup.core.varma import fit_varma


@lru_cache(maxsize=64)
def process_with(correlations: tuple[float, ...], tolerance: float) -> Arma:
    """Where an ARMA(1,1) will not do and the overlap ends at lag q, prefer the exact MA(q)."""
    process = following(correlations, tolerance)
    order = len(np.trim_zeros(correlations, "b"))
    if len(process.ar) < 2 or order == len(correlations) or order > LONGEST:
        return process
    # A trace of white noise keeps the roots off the unit circle when units never change.
    moments = np.array([1.01, *correlations]).reshape(-1, 1, 1)
    exact, failure = fit_varma(moments, "vma", order)
    return (
        process
        if failure
        else Arma((), tuple(round(-coefficient.item(), 5) + 0.0 for coefficient in exact.ma))
    )


def spaced_process(correlations: Vector, tolerance: float) -> Arma:
    """Return `following`, in steps of several periods if only their multiples are correlated."""
    step = max(int(np.gcd.reduce(np.flatnonzero(correlations) + 1)), 1)
    spaced = correlations[step - 1 :: step]
    return Arma().times_seasonal(following(spaced.tolist(), tolerance), step)


def pooled_correlations(
    periods: Indices, lags: Indices, covariances: Vector, frequency: int
) -> list[float]:
    """Pool a series' covariances c[t, h] over time, into its autocorrelations from lag 1.

        correlation[h] = Σ c[t, h] / Σ √(c[t, 0] c[t - h, 0])

    A lag that is not given has no units in common.
    """
    longest = max(int(lags.max()), frequency)
    grid = np.zeros((int(np.ptp(periods)) + 1, longest + 1))
    grid[periods - periods.min(), lags] = covariances
    errors = np.sqrt(grid[:, 0].clip(0))
    correlations = []
    for lag in range(1, min(longest, len(grid) - 1) + 1):
        scales = errors[lag:] * errors[:-lag]
        if not scales.any():
            break
        correlations.append(float(grid[lag:, lag][scales > 0].sum() / scales.sum()))
    return correlations
