"""The error of an estimate from a model whose variances were themselves estimated.

Tripodis (2006, 5.4) adds g' V g to the model's own variance, g being the estimate's derivative with
respect to the variances and V their covariance. That misses a variance estimated at zero, which
sampling noise often causes and which makes the model sure of itself. So the errors are worked out
at the variances that maximise the likelihood times the product of their square roots, which is
never at zero (Chung and others 2013), and the distance between the two estimates is added:

    error covariance = the smoother's at the cautious variances + g' V g + distance distance'
"""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.fitted import POWER, Fit
from trueup.core.statespace import Target, variance_uncertainty


@dataclass(frozen=True)
class Uncertainty:
    """Error covariances for a fit's smoothed and real-time estimates."""

    fit: Fit

    def band(self, target: Target, lags: int) -> Matrix:
        """Return in `[t, lag]` the covariance of the errors at periods `t` and `t - lag`."""
        return self.cautious.smoothed.moments(target, lags, self.estimation(target))[1]

    def covariance(self, target: Target) -> Matrix:
        """Return the covariance of the errors between every two periods."""
        extra = self.estimation(target)
        covariance: Matrix = self.cautious.smoothed.covariance(target) + extra @ extra.T
        return covariance

    def real_time_variance(self, target: Target) -> Vector:
        """Return the variance of each period's error, given only the data up to it."""
        problem, names = self.fit.problem, self.fit.problem.model.variances
        mean, variance = self.cautious.filtered.real_time(target)
        variance = variance + (self.fit.filtered.real_time_mean(target) - mean) ** 2
        centre, step = np.array([self.cautious.variances[name] for name in names]), 1e-4
        for direction in self._root.T:
            moved = dict(zip(names, (centre + step * direction).tolist(), strict=True))
            variance += ((problem.at(moved).filtered.real_time_mean(target) - mean) / step) ** 2
        return variance

    @cached_property
    def cautious(self) -> Fit:
        """The model at variances that are kept from zero."""
        fit = self.fit
        if fit.cautious_variances == fit.variances:
            return fit
        return fit.problem.at(fit.cautious_variances, fit.cautious_variances)

    @cached_property
    def _root(self) -> Matrix:
        return variance_uncertainty(self.cautious.filtered, self.fit.specification.fixed, POWER)

    def estimation(self, target: Target) -> Matrix:
        """Return a square root of the covariance that estimation adds."""
        smoothed = self.cautious.smoothed
        distance = self.fit.smoothed.mean(target) - smoothed.mean(target)
        return np.column_stack([smoothed.sensitivity(target) @ self._root, distance])
