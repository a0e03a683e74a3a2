"""A last test of a signal, which knows nothing of the model that made it."""

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.survey import Survey

MEAN_SHARE, MEAN_ERRORS = 0.75, 4.0
"""How far the mean may move: in one period's standard errors, and in its own."""
USUAL_MOVEMENT, ONE_MOVEMENT = 1.5, 7.0
"""How far movements may differ from the survey's, in its standard errors: typically, and once."""


def fault(survey: Survey, error: Arma, signal: Vector) -> str:
    """Say how a signal is further from the survey than sampling error allows, if it is.

    What a sound model removes is an estimate of the sampling error, and so smaller than it. So the
    sum of survey - signal, and each of its changes, is compared with the standard error that the
    same sum or change of the sampling errors has.
    """
    if not np.isfinite(signal[survey.observed]).all():
        return "its signal was lost in rounding"
    if not survey.sampled:
        return ""
    se = np.maximum(survey.errors, survey.opened.smoothed_errors)
    removed = np.where(se > 0, survey.values - signal, 0.0)
    correlations = error.autocorrelations(max(len(se), 2))
    products = np.correlate(se, se, "full")[len(se) - 1 :] * correlations[: len(se)]
    se_of_sum = np.sqrt(max(2 * products.sum() - products[0], products[0]))
    if abs(removed.sum()) > min(MEAN_SHARE * se.sum(), MEAN_ERRORS * se_of_sum):
        return "its signal's mean was further from the survey's than sampling error allows"
    change_variances = se[1:] ** 2 + se[:-1] ** 2 - 2 * correlations[1] * se[1:] * se[:-1]
    testable = (se[1:] > 0) & (se[:-1] > 0) & (change_variances > 0)
    squares = np.diff(removed)[testable] ** 2 / change_variances[testable]
    if testable.any() and (squares.mean() > USUAL_MOVEMENT**2 or squares.max() > ONE_MOVEMENT**2):
        return "its signal's movements were further from the survey's than sampling error allows"
    return ""
