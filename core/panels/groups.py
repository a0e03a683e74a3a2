"""The minimum-variance linear unbiased estimator from rotation groups (Gurney and Daly 1965).

A group's estimate is the signal, plus its wave's bias, plus an error that is AR(1) while the group
keeps its sample and starts afresh when that is replaced. Groups' errors are independent.
"""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, helmert
from scipy.optimize import minimize_scalar

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.models.signal import Signal

LARGEST_CORRELATION = 0.99
EVIDENCE = 2.0
"""The log-likelihood that a restart at a later wave must gain."""


@dataclass(frozen=True)
class GroupProcess:
    """A group's error has the standard deviation `size * Groups.scale`.

    `restarts` are the waves, other than the first, at which a group holds another sample than it
    did a period before: the fifth, in a 4-8-4 design.
    """

    correlation: float
    size: float = 1.0
    restarts: tuple[int, ...] = ()


@dataclass(frozen=True)
class Groups:
    """Each group's estimate of the signal, a row for each period and NaN where there is none.

    Errors are proportional to `scale`, and rotation bias to `level`. Flat arrays run over the
    observed cells, period by period.
    """

    values: Matrix
    waves: Indices
    scale: Vector
    level: Vector

    @cached_property
    def observed(self) -> Mask:
        """Which cells have an estimate."""
        return ~np.isnan(self.values)

    @cached_property
    def counts(self) -> Indices:
        """The number of estimates in each period."""
        return np.asarray(self.observed.sum(axis=1))

    @cached_property
    def mean(self) -> Vector:
        """The direct estimate."""
        return np.asarray(np.nansum(self.values, 1) / np.where(self.counts, self.counts, np.nan))

    @cached_property
    def periods(self) -> Indices:
        """Each cell's period."""
        return np.nonzero(self.observed)[0]

    @cached_property
    def wave_numbers(self) -> Indices:
        """The waves that occur."""
        return np.unique(self.waves[self.observed])

    @cached_property
    def contrasts(self) -> Matrix:
        """Each wave's bias per unit of each coefficient. Every column sums to zero."""
        return np.array(helmert(len(self.wave_numbers)).T)

    @cached_property
    def bias_columns(self) -> Matrix:
        """Each cell's bias per unit of each coefficient."""
        rows = np.searchsorted(self.wave_numbers, self.waves[self.observed])
        return np.asarray(self.contrasts[rows] * self.level[self.periods, None])

    @cached_property
    def earlier(self) -> Indices:
        """For each cell, the latest earlier cell of its group, or -1."""
        numbers = np.full((len(self.values) + 1, self.values.shape[1]), -1)
        numbers[1:][self.observed] = np.arange(len(self.periods))
        return np.asarray(np.maximum.accumulate(numbers)[:-1][self.observed])

    def links(self, errors: GroupProcess) -> Vector:
        """Return the correlation of each cell's error with that of its `earlier` cell."""
        waves, gaps = self.waves[self.observed], self.periods - self.periods[self.earlier]
        kept = (self.earlier >= 0) & (waves - waves[self.earlier] == gaps)
        for wave in errors.restarts:
            kept &= (waves < wave) | (waves[self.earlier] >= wave)
        return np.where(kept, errors.correlation ** np.where(kept, gaps, 1), 0.0)

    def obstacle(self) -> str | None:
        """Say why these groups cannot be modelled, if they cannot."""
        biases = len(self.wave_numbers) - 1
        if np.maximum(self.counts - 1, 0).sum() < biases + 20:
            return "too few periods have two groups or more"
        if not self.links(GroupProcess(0.5)).any():
            return "no group moves on to its next wave, so no sample is seen twice"
        sums = np.zeros((len(self.values), biases))
        np.add.at(sums, self.periods, self.bias_columns)
        within = self.bias_columns - sums[self.periods] / self.counts[self.periods, None]
        if np.linalg.matrix_rank(within, 1e-8 * np.abs(self.bias_columns).max()) < biases:
            return "its waves do not run side by side, so their bias cannot be told from change"
        fit = GroupRegression(self, GroupProcess(0.0))
        if fit.squares <= 1e-20 * np.nansum((self.values / self.scale[:, None]) ** 2):
            return "its groups do not differ but for their bias"
        return None


class GroupRegression:
    """Generalised least squares for every period's signal and the biases (Silva 1996, 2.3).

    With X taking those to the groups' estimates y, whose errors have the covariance V,

        estimates = (X' V⁻¹ X)⁻¹ X' V⁻¹ y

    V is never formed. A row less r times its group's row before, over √(1 - r²), has an independent
    error of unit variance, so ordinary least squares serves for the rows so transformed.
    """

    def __init__(self, groups: Groups, errors: GroupProcess):
        self.groups, self.errors = groups, errors
        links, cells = groups.links(errors), np.arange(len(groups.periods))
        innovation_sd, earlier = np.sqrt(1 - links**2), np.maximum(groups.earlier, 0)
        seen, places = np.unique(groups.periods, return_inverse=True)
        scale = groups.scale[groups.periods]
        self._seen, self._unit = seen, float(np.mean(scale) / np.mean(groups.level[seen]))
        # The unknowns are in units of `scale`, and the signal is measured from the direct estimate.
        deviations = (groups.values - groups.mean[:, None])[groups.observed]
        others = np.column_stack([groups.bias_columns * self._unit, deviations]) / scale[:, None]
        others = (others - links[:, None] * others[earlier]) / innovation_sd[:, None]
        entries = np.append(1 / innovation_sd, -links / innovation_sd)
        signal = sparse.csr_array(
            (entries, (np.tile(cells, 2), np.append(places, places[earlier])))
        )
        cross = signal.T @ others
        # The last column is the data's, so this holds both X'X and X'y.
        moments = np.block([[(signal.T @ signal).toarray(), cross], [cross.T, others.T @ others]])
        self._factor = cho_factor(moments[:-1, :-1])
        self._solution = cho_solve(self._factor, moments[:-1, -1])
        fitted = signal @ self._solution[: len(seen)] + others[:, :-1] @ self._solution[len(seen) :]
        self.squares = float(np.sum((others[:, -1] - fitted) ** 2))
        self.degrees_of_freedom = len(cells) - len(self._solution)
        self._determinants = float(
            np.log(innovation_sd).sum() + np.log(self._factor[0].diagonal()).sum()
        )

    @property
    def loglikelihood(self) -> float:
        """The restricted log-likelihood at the best `size`, but for a constant."""
        return float(-self.degrees_of_freedom / 2 * np.log(self.squares) - self._determinants)

    def signal(self) -> Signal:
        """Return the estimates and their covariance, NaN in periods without a group."""
        groups, seen, count = self.groups, self._seen, len(self._seen)
        mean, scale = groups.mean.copy(), groups.scale[seen]
        mean[seen] += scale * self._solution[:count]
        covariance = np.full((len(mean), len(mean)), np.nan)
        covariance[np.ix_(seen, seen)] = self._covariance[:count, :count] * np.outer(scale, scale)
        return Signal(mean, covariance)

    def bias(self) -> Signal:
        """Return each wave's bias per unit of `level`."""
        count, contrasts = len(self._seen), self.groups.contrasts * self._unit
        covariance = contrasts @ self._covariance[count:, count:] @ contrasts.T
        return Signal(contrasts @ self._solution[count:], covariance)

    @cached_property
    def _covariance(self) -> Matrix:
        inverse: Matrix = cho_solve(self._factor, np.eye(len(self._solution)))
        return inverse * self.errors.size**2


def standard_errors(signal: Signal) -> Vector:
    """Return the roots of a signal's variances."""
    return np.sqrt(np.maximum(signal.covariance.diagonal(), 0.0))


def estimate_errors(groups: Groups) -> GroupProcess:
    """Estimate the errors by restricted likelihood, which assumes nothing of the signal."""

    def loglikelihood_at(correlation: float, restarts: tuple[int, ...]) -> float:
        return GroupRegression(groups, GroupProcess(correlation, 1.0, restarts)).loglikelihood

    def best(restarts: tuple[int, ...]) -> float:
        bounds = (0.0, LARGEST_CORRELATION)
        solution = minimize_scalar(
            lambda correlation: -loglikelihood_at(correlation, restarts),
            bounds=bounds,
            method="bounded",
        )
        return float(solution.x)

    correlation = best(())
    needed = loglikelihood_at(correlation, ()) + EVIDENCE
    later = groups.wave_numbers[1:].tolist()
    restarts = tuple(wave for wave in later if loglikelihood_at(correlation, (wave,)) > needed)
    if restarts:
        correlation = best(restarts)
    fit = GroupRegression(groups, GroupProcess(correlation, 1.0, restarts))
    return GroupProcess(correlation, float(np.sqrt(fit.squares / fit.degrees_of_freedom)), restarts)
