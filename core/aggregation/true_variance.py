"""The variance of each method's forecast error, if the joint model is the truth.

The thesis (5.3) adds up the variances that the separate models claim, which ignores the
correlation between the parts and can be too high or too low. Here each method's error is written as
a weighted sum of the parts' values, and that sum's variance is taken under the joint model.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trueup.core.aggregation.joint import dynamics, part_loadings
from trueup.core.arrays import Vector
from trueup.core.compositions.model import SIGNAL, CompositionProblem, Covariances
from trueup.core.models import fitted
from trueup.core.models.survey import Survey
from trueup.core.statespace import Filtered, Smoothed


def true_variances(
    joint: CompositionProblem,
    covariances: Covariances,
    parts: Sequence[fitted.Fit],
    total: fitted.Fit,
    weights: Vector,
) -> dict[str, float]:
    """Return each method's variance in the last period, with the parameters taken as known.

    `weights` are the total's derivatives by the parts as modelled. Gaps and effects are left out.
    """
    length, origin = len(joint.data.values), joint.data.origin
    values = np.zeros(joint.data.values.shape)
    values[-1] = np.nan
    plain = CompositionProblem(replace(joint.data, values=values), replace(joint.form, effects=()))
    smoothed = Smoothed(Filtered(plain.model, plain.system, plain.variances(covariances)))
    filters = {
        "separate": np.column_stack([_error_weights(part, origin, length) for part in parts]),
        "direct": _error_weights(total, origin, length)[:, None],
    }
    variances = {"joint": float(smoothed.moments(plain.target(weights, *SIGNAL))[1][-1, 0])}
    (transition, shocks), loadings = dynamics(plain, covariances), part_loadings(plain)
    for method, lagged in filters.items():
        response, variances[method] = np.zeros(len(transition)), 0.0
        for row in (lagged * weights)[::-1]:
            response = response @ transition + row @ loadings
            variances[method] += float(response @ shocks @ response)
    return variances


def _error_weights(fit: fitted.Fit, origin: int, length: int) -> Vector:
    """Return the weight of each period's value in the last period's forecast error."""
    values = np.append(np.zeros(length - 1), np.nan)
    survey = Survey(values, np.zeros(length), fit.problem.survey.frequency, origin)
    problem = fitted.Problem(survey, replace(fit.specification, log=False, effects=()))
    forecast = problem.at(fit.variances).smoothed.response(problem.signal, np.eye(length - 1))[-1]
    return np.append(-forecast, 1.0)
