"""What a fitted composition says of its log-ratios, and how well it predicts them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions.estimation import CompositionFit
from trueup.core.compositions.model import SIGNAL
from trueup.core.models.fitted import POWER
from trueup.core.statespace import Target

Moments = tuple[Matrix, Matrix]
"""The log-ratios' means, and their covariance within each period."""


@dataclass(frozen=True)
class Results:
    """Estimates at the likelihood's top, with errors as `models.uncertainty` works them out."""

    fit: CompositionFit

    @cached_property
    def cautious(self) -> CompositionFit:
        """The model at covariances that are kept from being singular."""
        return self.fit.lifted(power=POWER).maximise()

    def smoothed(self, *parts: str) -> Moments:
        """Return the sum of some parts of the signal, given all the data.

        Its covariance is the cautious model's, plus the square of that model's distance from the
        mean, plus g' V g for the estimated covariances, g being the mean's gradient.
        """
        smoothed = self.cautious.smoothed
        mean = np.column_stack([self.fit.smoothed.mean(target) for target in self._targets(parts)])
        extra = np.stack(
            [smoothed.sensitivity(target) @ self.cautious.root for target in self._targets(parts)],
            axis=1,
        )
        cautious_mean, covariance = moments(self.cautious, parts, smoothed_moments)
        return mean, covariance + _outer(mean - cautious_mean) + extra @ extra.transpose(0, 2, 1)

    def filtered(self) -> Moments:
        """Return the signal given the data up to each period, and the whole series' covariances."""
        real_time = self.fit.filtered.real_time
        mean = np.column_stack([real_time(target)[0] for target in self._targets(SIGNAL)])
        cautious_mean, covariance = moments(self.cautious, SIGNAL, filtered_moments)
        return mean, covariance + _outer(mean - cautious_mean)

    def _targets(self, parts: tuple[str, ...]) -> list[Target]:
        problem = self.fit.problem
        return [problem.target(row, *parts) for row in np.eye(problem.data.size)]


def smoothed_moments(fit: CompositionFit, target: Target) -> tuple[Vector, Vector]:
    """Return a target's smoothed mean and variance."""
    mean, band = fit.smoothed.moments(target)
    return mean, band[:, 0]


def filtered_moments(fit: CompositionFit, target: Target) -> tuple[Vector, Vector]:
    """Return a target's filtered mean and variance."""
    return fit.filtered.real_time(target)


def moments(
    fit: CompositionFit,
    parts: tuple[str, ...],
    of: Callable[[CompositionFit, Target], tuple[Vector, Vector]],
) -> Moments:
    """Estimate each log-ratio. The variance of each difference gives their covariance."""
    problem, identity = fit.problem, np.eye(fit.problem.data.size)
    means, variances = zip(*(of(fit, problem.target(row, *parts)) for row in identity), strict=True)
    covariance = np.column_stack(variances)[:, :, None] * identity
    for i, j in combinations(range(len(identity)), 2):
        apart = of(fit, problem.target(identity[i] - identity[j], *parts))[1]
        covariance[:, i, j] = covariance[:, j, i] = (variances[i] + variances[j] - apart) / 2
    return np.column_stack(means), covariance


def prediction_variance(fit: CompositionFit, period: int) -> Matrix:
    """Return the covariance of the survey's log-ratios in the first period beyond the data."""
    return np.asarray(moments(fit, (*SIGNAL, "error"), smoothed_moments)[1][period])


def one_step_errors(fit: CompositionFit) -> Matrix:
    """Return each log-ratio less its prediction from earlier periods, NaN where there is none."""
    problem, size = fit.problem, fit.problem.data.size
    system = problem.system
    transition = np.zeros((problem.model.size,) * 2)
    transition[system.rows, system.columns] = system.transition[-1]
    errors = np.full(problem.data.values.shape, np.nan)
    for at, row in enumerate(np.eye(size)):
        now = problem.target(row, *SIGNAL, "error")
        ahead = Target(np.roll(now.loadings @ transition, -1, 0), np.roll(now.regressors, -1, 0))
        errors[1:, at] = problem.data.values[1:, at] - fit.filtered.real_time(ahead)[0][:-1]
    return errors


def _outer(rows: Matrix) -> Matrix:
    return rows[:, :, None] * rows[:, None, :]
