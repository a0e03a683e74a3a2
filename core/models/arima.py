"""A seasonal ARIMA signal under the survey error (Hillmer and Trabelsi 1987)."""

from dataclasses import replace

import numpy as np

from trueup.core.arma import Arma
from trueup.core.models.error_search import Order, most_likely_process
from trueup.core.models.fitted import Fit, Problem


def fit_arima(
    fit: Fit, order: Order, differences: int, seasonal_differences: int, process: Arma | None = None
) -> Fit:
    """Replace a model's trend, seasonal and irregular, keeping its scale, effects and error.

    The most likely `process` of that order is searched for, unless it is given.
    """
    survey, polynomial = fit.problem.survey, np.ones(1)
    for lag in [1] * differences + [survey.frequency] * seasonal_differences:
        polynomial = np.convolve(polynomial, [1, *[0] * (lag - 1), -1])
    plain = replace(
        fit.specification, fixed=frozenset(), periodic=(), differencing=tuple(polynomial.tolist())
    )

    def refit(process: Arma) -> Fit:
        return Problem(survey, replace(plain, arma=process)).maximise({}, 1e-9)

    return refit(process or most_likely_process(order, survey.frequency, refit, starts=(0.4,)))
