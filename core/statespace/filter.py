"""The filter's results: the likelihood, the coefficients, and what was known in real time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.statespace import kernels
from trueup.core.statespace.model import Model
from trueup.core.statespace.recursive import recursive_regression

NOTHING = np.zeros((0, 0))


@dataclass(frozen=True)
class Target:
    """Something to estimate in each period: `loadings @ state + regressors @ coefficients`."""

    loadings: Matrix
    regressors: Matrix


def parameter_vector(
    model: Model, system: kernels.System, variances: Mapping[str, float]
) -> Vector:
    """Lay out variances for the kernels, beside a spread of the size of the model's own noise."""
    values = [variances[name] for name in model.variances]
    steps = system.data[1:, 0] - system.data[:-1, 0]
    spread = max(values, default=0.0) or float(steps @ steps) / max(len(steps), 1) or 1.0
    return np.array([1.0, spread, *values])


class Filtered:
    """One pass of the exact-diffuse filter. The log-likelihood follows KFAS's convention.

    `fell_back` says that the ordinary recursion failed, and the square-root one took its place.
    """

    def __init__(self, model: Model, system: kernels.System, variances: Mapping[str, float]):
        self.model, self.system, self.variances = model, system, variances
        self.theta = parameter_vector(model, system, variances)
        found = kernels.evaluate(system, self.theta)
        self.loglikelihood, self.gains, self.innovation_variances = found[:3]
        self.basis, self.errors, rooted = found[3:]
        self.fell_back = rooted and not system.square_root
        self.first_regressor = 1 + model.diffuse.shape[1]

    @cached_property
    def predicted(self) -> Matrix:
        """Each period's predicted state covariance."""
        return self._covariances(self.system, self.theta)

    @property
    def identified(self) -> Mask:
        """Which diffuse states, and then regressors, the data determine."""
        return np.asarray(self.basis.diagonal()[1:] != 0)

    @property
    def coefficients(self) -> Vector:
        """The estimates of the diffuse states and then of the regression coefficients."""
        return -self.basis[1:, 0]

    @cached_property
    def coefficient_covariance(self) -> Matrix:
        """The covariance of `coefficients`. That of the diffuse states includes no spread."""
        covariance = self.basis[1:, 1:] @ self.basis[1:, 1:].T
        states = np.arange(self.first_regressor - 1)
        covariance[states, states] -= self.theta[kernels.SPREAD]
        return covariance

    def derivatives(self) -> tuple[Vector, Matrix]:
        """Return the score and the average information, in the order of the model's variances."""
        observed, expected, information = self._derivatives
        return observed - expected, information.copy()

    @property
    def degrees_of_freedom(self) -> dict[str, float]:
        """Each variance's degrees of freedom, were its score chi-squared (Satterthwaite 1946)."""
        observed, expected, information = self._derivatives
        sizes = information.diagonal()
        found = (2 * observed * expected / np.where(sizes > 0, sizes, np.inf)).clip(0)
        return dict(zip(self.model.variances, found.tolist(), strict=True))

    @cached_property
    def _derivatives(self) -> tuple[Vector, Vector, Matrix]:
        count = len(self.model.variances)
        steps = self.system, self.gains, self.innovation_variances
        return kernels.derivatives(*steps, self.errors, count)

    def innovations(self) -> tuple[Vector, Vector]:
        """Return each observation's one-step error and its variance.

        One observation is spent on each diffuse state and regressor, and is NaN.
        """
        residuals, inflation, _, _ = self._recursive(self._innovations(NOTHING), NOTHING)
        variances = inflation * self.innovation_variances
        return (residuals * np.sqrt(variances))[self.priors :], variances[self.priors :]

    @property
    def priors(self) -> int:
        """The number of first observations that are of coefficients alone."""
        return int(np.argmax(self.system.loadings.any(axis=1)))

    def real_time(self, target: Target) -> tuple[Vector, Vector]:
        """Return a target's mean and variance given the data up to each period, or else NaN."""
        length = len(target.loadings)
        if not (target.loadings.any() or target.regressors.any()):
            return np.zeros(length), np.zeros(length)
        mean, variance = self._real_time(target)
        variance += _quadratic(target.loadings, self.predicted)
        periods = np.repeat(np.arange(length), np.diff(self.system.first))
        weights = np.where(np.isfinite(self.innovation_variances), self.innovation_variances, 0.0)
        learnt = weights * np.einsum("ia,ia->i", self.gains, target.loadings[periods]) ** 2
        variance -= np.bincount(periods, learnt, length)
        return mean, np.maximum(variance, 0.0)

    def real_time_mean(self, target: Target) -> Vector:
        """Return the mean alone."""
        return self._real_time(target)[0]

    def _real_time(self, target: Target) -> tuple[Vector, Vector]:
        """Return the mean, and the variance that comes from the coefficients."""
        innovations, states = self._filtered_states
        columns = kernels.project(np.ascontiguousarray(target.loadings), states)
        unknown = -columns
        unknown[:, self.first_regressor :] += target.regressors
        _, _, mean, variance = self._recursive(innovations, unknown)
        return columns[:, 0] + mean, variance

    @cached_property
    def _filtered_states(self) -> tuple[Matrix, Matrix]:
        states = np.empty((self.model.length * self.model.size, len(self.basis)))
        return self._innovations(states), states

    def unconditional(self, target: Target) -> tuple[Vector, Vector]:
        """Return a target's mean and variance over series simulated from the estimated start."""
        unobserved = self.system._replace(first=np.zeros_like(self.system.first))
        theta = self.theta.copy()
        theta[kernels.SPREAD] = 0.0
        covariances = self._covariances(unobserved, theta)
        start = self.system.start @ self.basis[:, :1]
        path = kernels.states(unobserved, theta, start, np.zeros((target.loadings.size, 1)))
        mean = kernels.project(np.ascontiguousarray(target.loadings), path)[:, 0]
        effects = target.regressors @ self.coefficients[self.first_regressor - 1 :]
        return mean + effects, _quadratic(target.loadings, covariances)

    def _covariances(self, system: kernels.System, theta: Vector) -> Matrix:
        covariances = np.empty((self.model.length, self.model.size, self.model.size))
        kernels.gains(system, theta, covariances.reshape(-1, self.model.size))
        return covariances

    def _innovations(self, kept: Matrix) -> Matrix:
        system = self.system
        return kernels.innovations(
            system, self.gains, self.innovation_variances, system.start, system.data, kept
        )

    def _recursive(self, columns: Matrix, targets: Matrix) -> tuple[Vector, Vector, Vector, Vector]:
        sizes = np.linalg.norm(columns, axis=0)
        return recursive_regression(columns, self.system.first, targets, sizes)


def _quadratic(loadings: Matrix, covariances: Matrix) -> Vector:
    product = kernels.project(
        np.ascontiguousarray(loadings), covariances.reshape(loadings.size, -1)
    )
    return np.asarray((product * loadings).sum(axis=1))
