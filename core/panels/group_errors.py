"""One series' sampling error and rotation bias, from its rotation groups.

Silva's pseudo-errors understate an error that lasts, since each group's mean over time is taken out
of them, and they count a drifting bias as error. The groups' restricted likelihood does neither, so
it gives the error's size and autocorrelations wherever the groups can be modelled.
"""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy.linalg import toeplitz

from trueup.core.arma import CLOSE, Arma
from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.panels.differences import GroupRegression, estimate_errors
from trueup.core.panels.groups import GroupProcess, Groups
from trueup.core.rotation.correlations import process_with, spaced_process
from trueup.core.rotation.pseudo_errors import PseudoErrors, pseudo_errors

FEWEST_PERIODS = 12
_ROUNDING = 1e-12
_EVIDENCE = 2.0
_STANDARD_ERRORS = 2.5
_YEARS = 5
"""How far the modelled autocorrelations are followed."""


@dataclass(frozen=True, eq=False)
class GroupErrors:
    """A series' `values[T, K]` and `waves[T, K]` over a panel's periods."""

    values: Matrix
    waves: Indices

    @cached_property
    def seen(self) -> Mask:
        """Which groups have a value."""
        return np.isfinite(self.values)

    @cached_property
    def present(self) -> Indices:
        """The number of groups in each period."""
        return np.asarray(self.seen.sum(axis=1), dtype=np.int64)

    @cached_property
    def means(self) -> Vector:
        """The mean of the groups that are present."""
        return self._mean(self.values)

    @cached_property
    def relative(self) -> bool:
        """Whether errors are measured as a share of the level."""
        return not (self.values < 0).any()

    @cached_property
    def _scaled(self) -> Matrix:
        scales = np.where(self.means > 0, self.means, np.nan)[:, None] if self.relative else 1.0
        return np.asarray(self.values / scales)

    @cached_property
    def pseudo(self) -> PseudoErrors:
        """The pseudo-errors. Relative ones are logs to first order, and allow a group's zero."""
        return pseudo_errors(self._scaled[..., None], self.waves)

    @cached_property
    def periods(self) -> int:
        """The number of periods in which groups can be compared."""
        return int((self.pseudo.present > 1).sum())

    @cached_property
    def unusable(self) -> str:
        """Why the groups say nothing of the error, or nothing if they do."""
        if self.present.max() < 2:
            return "it never has two groups in a period"
        if self.periods < FEWEST_PERIODS:
            return f"they can be compared in {self.periods} of the {FEWEST_PERIODS} periods needed"
        size = 1.0 if self.relative else np.nanmax(np.abs(self.values))
        if np.abs(self.pseudo.errors).max() <= _ROUNDING * size:
            return "they differ by no more than a constant"
        return ""

    @cached_property
    def _variance(self) -> Vector:
        """The variance of a full sample's mean in each period, by the pseudo-errors."""
        pseudo = self.pseudo
        free_share = 1 - pseudo.parameters / pseudo.effective_length
        return np.asarray(pseudo.autocovariances(0).item() / free_share * self._shape())

    @cached_property
    def _modelled(self) -> tuple[Groups, GroupProcess] | None:
        scale = np.sqrt(self._variance * self.present.max())
        groups = Groups(self._scaled, self.waves, scale, np.ones(len(scale)))
        return None if groups.obstacle() else (groups, estimate_errors(groups))

    def process(self, frequency: int) -> tuple[Arma, Vector]:
        """Return the error's process, and the autocorrelations that it follows, from lag 1.

        They are the model's, unless the pseudo-errors clearly show others, as when units return.
        The first decides the error of a movement, and is always theirs, as it needs no model.
        """
        lags = min(frequency * 5 // 4, self.periods // 2)
        if self._modelled is None:
            observed = _correlations(self.pseudo, lags)
        else:
            groups, errors = self._modelled
            modelled = groups.autocorrelations(errors, len(self.values) - 1)
            observed = self._corrected_correlations(groups, errors, modelled, lags)
            tolerance = self._tolerance(modelled[:lags])
            if np.abs(observed - modelled[:lags]).max() <= tolerance:
                first = np.flatnonzero(modelled[:lags])[:1]
                modelled[first] = observed[first]
                return spaced_process(modelled[: _YEARS * frequency], tolerance), modelled[:lags]
        return process_with(tuple(observed.tolist()), self._tolerance(observed)), observed

    def _corrected_correlations(
        self, groups: Groups, errors: GroupProcess, modelled: Vector, lags: int
    ) -> Vector:
        """Return the pseudo-errors' autocorrelations, less the drift, and as if not centred.

        Centring takes the variance of an error's mean over time out of every autocovariance.
        """
        pseudo = self.pseudo
        if errors.drift:
            path = GroupRegression(groups, errors).biases().path
            in_wave = self.waves[..., None] == groups.wave_numbers
            steady = self._scaled - np.einsum("tkw,tw->tk", in_wave, path)
            pseudo = pseudo_errors(steady[..., None], self.waves)
        used = pseudo.present > 1
        hidden = toeplitz([1, *modelled])[np.ix_(used, used)].mean() if pseudo.centred else 0.0
        return np.asarray(hidden + (1 - hidden) * _correlations(pseudo, lags))

    def _tolerance(self, correlations: Vector) -> float:
        """Return how far noise may move an autocorrelation, by Bartlett's standard error."""
        noise = np.sqrt((1 + 2 * correlations @ correlations) / self.pseudo.effective_length)
        return max(CLOSE, _STANDARD_ERRORS * float(noise))

    def standard_errors(self, estimates: Vector) -> Vector:
        """Return the estimates' standard errors, in the periods that have groups.

        Where only n of the K groups are present, they are fewer and their mean has rotation bias:

            se² = (variance x K / n + their mean bias²) x size²
        """
        pseudo = self.pseudo
        variance = self._variance * (self._modelled[1].size ** 2 if self._modelled else 1.0)
        in_wave = self.waves[..., None] == pseudo.waves
        full = self.present.max()
        bias = np.where(self.present < full, self._mean(in_wave @ pseudo.bias[:, 0]), 0.0)
        mean_square = variance * full / self.present.clip(1) + bias**2
        errors = np.sqrt(mean_square) * self._sizes(np.abs(estimates))
        return np.where(np.isfinite(estimates) & (self.present > 0), errors, np.nan)

    def _shape(self) -> Vector:
        """Return each period's multiple of the average variance of the pseudo-errors.

        A count's variance grows only as fast as its level, so its CV falls. That is assumed where
        the pseudo-errors are clearly more likely under it than under a constant CV.
        """
        flat, used = np.ones(len(self.means)), (self.pseudo.present > 1) & (self.means > 0)
        if not (self.relative and used.any()):
            return flat
        shape = 1 / np.fmax(self.means, self.means[self.means > 0].min())
        squares = (self.pseudo.errors[used] ** 2).sum(axis=(1, 2))
        degrees_of_freedom = self.present[used] - 1
        shape *= (squares / shape[used]).sum() / squares.sum()
        loglikelihood_gain = -degrees_of_freedom @ np.log(shape[used]) / 2
        return shape if loglikelihood_gain > _EVIDENCE else flat

    def _sizes(self, levels: Vector) -> Vector:
        both = np.isfinite(levels) & np.isfinite(self.means)
        if self.relative:
            # An estimate of zero is no more exact than the smallest of the others.
            return np.maximum(levels, levels[levels > 0].min() if (levels > 0).any() else np.nan)
        # Groups may each estimate the whole, or add up to it.
        group_total = np.abs(self.means[both]).sum()
        return np.full(len(levels), levels[both].sum() / group_total if group_total else 1.0)

    def _mean(self, cells: Matrix) -> Vector:
        sums = np.where(self.seen, cells, 0.0).sum(axis=1)
        return np.asarray(sums / np.where(self.present, self.present, np.nan))


def _correlations(pseudo: PseudoErrors, lags: int) -> Vector:
    covariances = pseudo.autocovariances(lags).ravel()
    return np.asarray(covariances[1:] / covariances[0])
