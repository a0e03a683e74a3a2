"""The two parts of a seasonally adjusted figure's error.

With W the weights by which a model estimates its seasonal and calendar effects, the survey's error
e comes through as (I - W) e. The other part is the model's error in those effects, which would
remain if the survey were a census.
"""

from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.uncertainty.replicates import spread
from trueup.core.uncertainty.roots import root


class AdjustedErrors(NamedTuple):
    """Replicates of each part, by period."""

    survey: Matrix
    seasonal: Matrix


def adjusted_errors(
    fit: Fit, values: Vector, adjusted: Vector, errors: Matrix, draws: Matrix
) -> AdjustedErrors:
    """Carry replicates of the `errors` of `values` through a model's adjustment of them."""
    problem, uncertainty = fit.problem, Uncertainty(fit)
    survey, removed = problem.survey, problem.part("seasonal", "calendar")
    if fit.specification.log:
        errors = errors / np.where(np.abs(values) > 0, values, np.inf)[:, None]
    cautious = uncertainty.cautious
    if errors.any():
        # A smoothed series has lost most of its irregular to its error. A model without one would
        # be too sure of the seasonal, and take every short-lived error for a change in it.
        least = _passing_variance(errors * survey.observed[:, None], survey)
        irregulars = (name for name in cautious.variances if name.startswith("irregular"))
        if raised := {name: least for name in irregulars if cautious.variances[name] < least}:
            cautious = problem.at(cautious.variances | raised)
        errors = errors - cautious.smoothed.response(removed, errors[survey.observed])
    estimation = uncertainty.estimation(removed)
    seasonal = root(cautious.smoothed.covariance(removed) + estimation @ estimation.T) @ draws
    scale = np.nan_to_num(adjusted)[:, None] if fit.specification.log else np.ones((1, 1))
    return AdjustedErrors(*(scale * _while_closed(part, survey) for part in (errors, seasonal)))


def borrowed_errors(seasonal: Vector, frequency: int, draws: Matrix) -> Matrix:
    """Return relative errors for borrowed factors, from a draw for each season.

    The series' own pattern may differ from the borrowed one by as much as that does from none.
    """
    pattern = np.log(seasonal[-frequency:])
    shifts = np.add.outer(np.arange(len(seasonal)) - len(seasonal), np.arange(frequency))
    return np.asarray((pattern - pattern.mean())[shifts % frequency] @ draws / np.sqrt(frequency))


def _passing_variance(errors: Matrix, survey: Survey) -> float:
    """Return the variance of the part of an error that neither lasts nor recurs after a year."""
    sizes, year = spread(errors), survey.frequency
    varies = sizes > 1e-6 * sizes.max()
    standard = errors / np.where(varies, sizes, np.inf)[:, None]

    def correlation(lag: int) -> float:
        pairs = np.count_nonzero(varies[lag:] & varies[:-lag])
        return float(np.vdot(standard[lag:], standard[:-lag])) / int(
            errors.shape[1] * max(pairs, 1)
        )

    passing = 1 - correlation(1) - (correlation(year) - correlation(year + 1))
    return float(np.mean(sizes[survey.observed] ** 2) * max(passing, 0.0))


def _while_closed(errors: Matrix, survey: Survey) -> Matrix:
    """Give a season that is always closed the error of the open periods on either side."""
    closed = np.flatnonzero(np.isin(survey.seasons, survey.closed_seasons))
    observed = np.flatnonzero(survey.observed)
    later = np.searchsorted(observed, closed)
    before, after = observed[(later - 1).clip(0)], observed[later.clip(max=len(observed) - 1)]
    errors[closed] = (errors[before] + errors[after]) / 2
    return errors
