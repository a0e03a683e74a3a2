"""What all the data say about each period."""

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.statespace import kernels
from trueup.core.statespace.filter import NOTHING, Filtered, Target
from trueup.core.statespace.lanes import LANES


class Smoothed:
    """The exact-diffuse smoother. Each result is computed when first asked for."""

    def __init__(self, filtered: Filtered):
        self.filtered = filtered
        self._system = filtered.system
        self._steps = (filtered.system, filtered.gains, filtered.innovation_variances)
        self._shape = (filtered.model.length, filtered.model.size, -1)

    def mean(self, target: Target) -> Vector:
        """Return a target's smoothed mean."""
        return self._columns(target)[:, 0]

    def moments(
        self, target: Target, lags: int = 0, extra: Matrix | None = None
    ) -> tuple[Vector, Matrix]:
        """Return a target's mean, and in `[t, lag]` its covariance with period `t - lag`.

        `extra` is a square root of any further covariance to add.
        """
        columns = self._columns(target)
        factors = columns[:, 1:] if extra is None else np.hstack([columns[:, 1:], extra])
        return columns[:, 0], kernels.unroll(
            self._ring(target, lags), np.ascontiguousarray(factors)
        )

    def covariance(self, target: Target) -> Matrix:
        """Return a target's covariance between every two periods."""
        unknowns = self._columns(target)[:, 1:]
        lower = np.tril(self._ring(target, len(unknowns) - 1))
        covariance: Matrix = lower + np.tril(lower, -1).T + unknowns @ unknowns.T
        return covariance

    def response(self, target: Target, data: Matrix) -> Matrix:
        """Return the smoothed mean that each column of `data` would give in place of the values."""
        filtered = self.filtered
        if priors := len(filtered.errors) - len(data):
            data = np.pad(data, ((priors, 0), (0, 0)))
        direct, explained = [], []
        for first in range(0, max(data.shape[1], 1), LANES):  # So few columns stay in the cache.
            some = np.ascontiguousarray(data[:, first : first + LANES])
            start = np.zeros((filtered.model.size, some.shape[1]))
            errors = kernels.innovations(*self._steps, start, some, NOTHING)
            scores = kernels.scores(*self._steps, errors, NOTHING)
            states = kernels.states(self._system, filtered.theta, start, scores)
            direct.append(self._project(target, states))
            explained.append(filtered.errors[:, 1:].T @ errors)
        return np.asarray(np.hstack(direct) - self._columns(target)[:, 1:] @ np.hstack(explained))

    def sensitivity(self, target: Target) -> Matrix:
        """Return the derivative of a target's mean with respect to each variance."""
        count = len(self.filtered.model.variances)
        states = np.zeros((len(self._scores), count))
        observed = kernels.working_variates(self._system, self._scores, count, states)
        return self._project(target, states) - self.response(target, observed)

    def shock_statistics(self, state: int) -> Vector:
        """Return the t-value of a shock to one state in each period (de Jong and Penzer 1998).

        It is NaN where the data cannot tell such a shock from what the model already has.
        """
        scores, spreads = self.shock_scores(slice(state, state + 1), np.ones((1, 1)))
        statistics: Vector = (scores / np.sqrt(np.where(spreads > 0, spreads, np.nan)))[:, 0]
        return statistics

    def shock_scores(self, states: slice, directions: Matrix) -> tuple[Matrix, Matrix]:
        """Return the score, and its variance, of a shock in each period and each direction.

        `directions` has a row for each of `states`, and may have a leading axis of periods. The
        variance is zero where the model already has such a shock.
        """
        scores = directions.swapaxes(-1, -2) @ self._scores.reshape(self._shape)[:, states]
        gross = (self._informations[:, states, states] @ directions * directions).sum(axis=1)
        net = gross - np.einsum("tkj,tkj->tk", scores[:, :, 1:], scores[:, :, 1:])
        return scores[:, :, 0], np.where(net > 1e-7 * gross, net, 0.0)

    @cached_property
    def _scores(self) -> Matrix:
        return kernels.scores(*self._steps, self.filtered.errors, NOTHING)

    @cached_property
    def _states(self) -> Matrix:
        start = self._system.start @ self.filtered.basis
        return kernels.states(self._system, self.filtered.theta, start, self._scores)

    @cached_property
    def _informations(self) -> Matrix:
        length, size, _ = self._shape
        kept = np.empty((length * size, size))
        kernels.informations(*self._steps, np.zeros(len(self.filtered.theta)), kept)
        return kept.reshape(self._shape)

    def _project(self, target: Target, states: Matrix) -> Matrix:
        return kernels.project(np.ascontiguousarray(target.loadings), states)

    def _columns(self, target: Target) -> Matrix:
        """Return the mean, and then its response to each standardised error in the coefficients."""
        coefficients = self.filtered.basis[self.filtered.first_regressor :]
        return self._project(target, self._states) - target.regressors @ coefficients

    def _ring(self, target: Target, lags: int) -> Matrix:
        size, loadings = self._shape[1], np.ascontiguousarray(target.loadings)
        if not loadings.any():
            return np.zeros((len(loadings), lags + 1))
        ahead = kernels.project(loadings, self.filtered.predicted.reshape(-1, size))
        behind = loadings - kernels.project(ahead, self._informations.reshape(-1, size))
        if not lags:
            return np.asarray(np.einsum("ta,ta->t", ahead, behind))[:, None]
        return kernels.covariance_band(self._system, self.filtered.gains, ahead, behind, lags)
