"""One-step forecasts in a series' own units, where weights apply whatever scale was modelled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import Fit
from trueup.core.statespace import variance_uncertainty

STEP = 1e-4
"""The step of a numerical derivative, in standard errors of the parameters."""


@dataclass(frozen=True)
class Forecasts:
    """Each period's forecast from the periods before it, NaN where there is none.

    `variance` is what the models claim for it, and `estimation` what the error in their estimated
    variances adds to that.
    """

    mean: Vector
    variance: Vector
    estimation: Vector

    @classmethod
    def of(cls, fit: Fit) -> "Forecasts":
        """Forecast each observation that is not spent on a starting value or an outlier."""
        problem, survey = fit.problem, fit.problem.survey
        errors, variances = fit.filtered.innovations()
        added = estimation_variance(
            lambda moved: problem.at(moved).filtered.innovations()[0],
            {name: fit.variances[name] for name in problem.model.variances},
            variance_uncertainty(fit.filtered, fit.specification.fixed),
        )
        moments = np.full((3, len(survey.values)), np.nan)
        moments[:, survey.observed] = problem.values[survey.observed] - errors, variances, added
        if fit.specification.log:
            moments[0] = np.exp(moments[0])
            moments[1:] *= moments[0] ** 2
        return cls(*moments)

    @classmethod
    def summed(cls, parts: Sequence["Forecasts"], weights: Vector) -> "Forecasts":
        """Add up separate forecasts (method 1), whose models know of no correlation."""
        return cls(
            weights @ np.array([part.mean for part in parts]),
            weights**2 @ np.array([part.variance for part in parts]),
            weights**2 @ np.array([part.estimation for part in parts]),
        )

    def placed(self, start: int, length: int) -> "Forecasts":
        """Lay the forecasts over `length` periods, from `start`."""
        moments = np.full((3, length), np.nan)
        moments[:, start : start + len(self.mean)] = self.mean, self.variance, self.estimation
        return Forecasts(*moments)


def estimation_variance(
    forecast: Callable[[Mapping[str, float]], Vector], centre: Mapping[str, float], root: Matrix
) -> Vector:
    """Return g' V g for each forecast, g being its gradient and V = `root @ root.T` (5.4.1).

    V is the inverse of the whole sample's information. The thesis divides it by n / 2 again.
    """
    values, mean = np.array([*centre.values()]), forecast(centre)
    added = 0 * mean
    for direction in root.T:
        moved = dict(zip(centre, (values + STEP * direction).tolist(), strict=True))
        added += ((forecast(moved) - mean) / STEP) ** 2
    return added
