"""Stretches in which a series moves more than its model allows, as it does after a shock."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from trueup.core.arrays import Mask, Vector
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import SHOCKED, Shock

LARGEST_SQUARE = 100.0
"""The most that one squared error counts for."""
BEYOND_CHANCE = 3.0
"""The local mean square that a calm monthly series exceeds in about one period in 1,000."""


def turbulence(fit: Fit, calm: float) -> Vector:
    """Return by what share the mean square of one-step errors around each period exceeds `calm`.

    An outlier counts too, since the months after a shock are seldom calm.
    """
    survey = fit.problem.survey
    errors, variances = fit.filtered.innovations()
    squares = np.ones(len(survey.values))
    squares[survey.observed] = np.nan_to_num(errors**2 / variances, nan=1.0)
    coefficients, covariance = fit.effects
    for at, effect in enumerate(fit.specification.effects):
        if effect.kind in SHOCKED and effect.period is not None and effect.coefficient is None:
            squares[effect.period - survey.origin] = coefficients[at] ** 2 / covariance[at, at]
    window = np.bartlett(survey.frequency + 3)
    squares = squares.clip(0, LARGEST_SQUARE)
    local = convolve1d(squares, window / window.sum(), mode="constant", cval=1)
    return np.asarray(local / calm - 1).clip(0)


def shocks_of(kind: str, variances: Vector, origin: int) -> tuple[Shock, ...]:
    """Return a shock for each period that has an extra variance."""
    return tuple(Shock(kind, origin + t, variances[t]) for t in np.flatnonzero(variances).tolist())


def following_turbulence(fit: Fit, periods: Mask) -> Fit:
    """Let the signal move more in turbulent `periods`, and so stay nearer the survey.

    The sampling error's size is known, so the excess is real. Half of it is taken to last, so the
    irregular and the level each gain the variance excess F / 2, F being the median variance of the
    one-step errors.
    """
    survey, excess = fit.problem.survey, turbulence(fit, BEYOND_CHANCE) * periods
    if not excess.any():
        return fit
    halves = excess * np.nanmedian(fit.filtered.innovations()[1]) / 2
    variances = {(shock.kind, shock.period): shock.variance for shock in fit.specification.shocks}
    for kind in ("additive-outlier", "level-shift"):
        for _, period, variance in shocks_of(kind, halves, survey.origin):
            variances[kind, period] = variances.get((kind, period), 0.0) + variance
    shocks = tuple(Shock(*key, variance) for key, variance in variances.items())
    turbulent = Problem(survey, replace(fit.specification, shocks=shocks)).at(fit.variances)
    return replace(turbulent, season_tests=fit.season_tests)
