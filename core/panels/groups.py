"""A series' rotation groups, and their errors as components of a state-space model.

A group's estimate is the signal, plus its wave's bias, plus two errors that are AR(1) from one
interview to the next. That of its units starts afresh when they are replaced. That of its clusters,
such as districts, passes on to the replacement.
"""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy.linalg import helmert

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.models.signal import Signal
from trueup.core.rotation.lineages import interview_lag, interviews
from trueup.core.statespace import Component, Model, Smoothed, Target
from trueup.core.statespace.components import KNOWN


@dataclass(frozen=True)
class GroupProcess:
    """A group's error has the standard deviation `size * Groups.scale`.

    The part `cluster_share` of its variance is due to clusters. The two correlations are those at
    two interviews in a row. `restarts` are the waves, other than the first, at which a group holds
    other units than it did before: the fifth, in a 4-8-4 design. `drift` is the standard deviation
    of each period's step in a wave's bias, per unit of `Groups.level`, before the mean step of all
    waves is taken out.
    """

    unit_correlation: float
    size: float = 1.0
    restarts: tuple[int, ...] = ()
    cluster_share: float = 0.0
    cluster_correlation: float = 0.0
    drift: float = 0.0

    @property
    def shares(self) -> dict[str, float]:
        """The parts of the variance that are due to units and to clusters."""
        return {"units": 1 - self.cluster_share, "clusters": self.cluster_share}

    @property
    def replacement_correlation(self) -> float:
        """The correlation of a new sample's error with the last of the one that it replaces."""
        return self.cluster_share * self.cluster_correlation

    @property
    def correlation(self) -> float:
        """The correlation of one sample's errors at two interviews in a row."""
        return (1 - self.cluster_share) * self.unit_correlation + self.replacement_correlation


@dataclass(frozen=True)
class WaveBiases:
    """Each wave's bias per unit of `Groups.level`: in `path[period, wave]`, and on average."""

    path: Matrix
    path_se: Matrix
    mean: Vector
    se: Vector


@dataclass(frozen=True)
class Groups:
    """Each lineage's estimate of the signal, a row for each period and NaN where there is none.

    Errors are proportional to `scale`, and rotation bias to `level`. `stated` says that the scale
    comes from the office's own standard errors, which then hold for the groups' mean whatever the
    groups' spread. Flat arrays run over the observed cells, period by period.
    """

    values: Matrix
    waves: Indices
    scale: Vector
    level: Vector
    stated: bool = False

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
    def lag(self) -> int:
        """The number of periods between a sample's interviews."""
        return interview_lag(self.waves, self.observed)

    @cached_property
    def wave_numbers(self) -> Indices:
        """The waves that occur."""
        return np.unique(self.waves[self.observed])

    @cached_property
    def bias_unit(self) -> float:
        """A bias per unit of `level` that is as large as a typical error."""
        return float(np.mean(self.scale[self.periods]) / np.mean(self.level[self.periods]))

    @cached_property
    def contrasts(self) -> Matrix:
        """Each wave's bias per unit of each coefficient. Every column sums to zero."""
        return np.array(helmert(len(self.wave_numbers)).T) * self.bias_unit

    @cached_property
    def bias_columns(self) -> Matrix:
        """Each cell's bias per unit of each coefficient."""
        rows = np.searchsorted(self.wave_numbers, self.waves[self.observed])
        return np.asarray(self.contrasts[rows] * self.level[self.periods, None])

    @cached_property
    def error_columns(self) -> Matrix:
        """Each cell's error per unit of each lineage's standardised one."""
        lineages = np.eye(self.values.shape[1])[np.nonzero(self.observed)[1]]
        return np.asarray(lineages * self.scale[self.periods, None])

    @cached_property
    def earlier(self) -> Indices:
        """For each cell, the latest earlier cell of its lineage, or -1."""
        numbers = np.full((len(self.values) + 1, self.values.shape[1]), -1)
        numbers[1:][self.observed] = np.arange(len(self.periods))
        return np.asarray(np.maximum.accumulate(numbers)[:-1][self.observed])

    @cached_property
    def steps(self) -> Vector:
        """How many times `lag` each cell lies after its `earlier` one."""
        gaps = np.where(self.earlier >= 0, self.periods - self.periods[self.earlier], 0)
        return np.asarray(gaps / self.lag)

    @cached_property
    def advancing(self) -> Mask:
        """Which cells are as many waves on from their `earlier` ones as the time between allows."""
        counted = interviews(self.waves, self.observed)[self.observed]
        return (self.earlier >= 0) & (np.abs(counted - counted[self.earlier] - self.steps) < 1)

    def links(self, errors: GroupProcess) -> dict[str, Vector]:
        """Return, for units and for clusters, each cell's correlation with its `earlier` one."""
        waves, kept = self.waves[self.observed], self.advancing.copy()
        for wave in errors.restarts:
            kept &= (waves < wave) | (waves[self.earlier] >= wave)
        return {
            "units": kept * errors.unit_correlation**self.steps,
            "clusters": (self.earlier >= 0) * errors.cluster_correlation**self.steps,
        }

    def autocorrelations(self, errors: GroupProcess, lags: int) -> Vector:
        """Return those of the error in the groups' mean, from lag 1, on average over time.

        Two cells of a lineage are correlated by the product of the links between them. A lag at
        which no two periods have groups gets zero.
        """
        sums, weights = np.zeros(lags + 1), self.counts[self.periods] ** -0.5
        for name, links in self.links(errors).items():
            late = np.arange(len(links))
            early, products = late, errors.shares[name] * weights
            while len(late):
                early, products = self.earlier[early], products * links[early]
                gaps = self.periods[late] - self.periods[early]
                near = (early >= 0) & (gaps <= lags)
                late, early, products = late[near], early[near], products[near]
                np.add.at(sums, gaps[near], products * weights[early])
        seen = self.counts > 0
        pairs = [max((seen[lag:] & seen[:-lag]).sum(), 1) for lag in range(1, lags + 1)]
        return np.asarray(sums[1:] / pairs)

    def averaged(self, columns: Matrix) -> Matrix:
        """Return each period's mean of its cells' rows."""
        sums = np.zeros((len(self.values), columns.shape[1]))
        np.add.at(sums, self.periods, columns)
        return np.asarray(sums / np.maximum(self.counts, 1)[:, None])

    def error_component(self, cell_links: Vector, variance: str = KNOWN) -> Component:
        """Return each lineage's standardised error. One without an estimate keeps its last."""
        links, identity = np.ones(self.values.shape), np.eye(self.values.shape[1])
        links[self.observed] = cell_links
        return Component(
            links[:, :, None] * identity,
            np.zeros(len(identity)),
            shocks={variance: (1 - links**2)[:, :, None] * identity},
            start={variance: identity},
        )

    def drift_component(self, variance: str, multiple: float = 1.0) -> Component:
        """Return how far the biases' coefficients have walked since the first period."""
        identity = np.eye(self.contrasts.shape[1])
        return Component(identity, np.zeros(len(identity)), shocks={variance: multiple * identity})

    def components(self, errors: GroupProcess) -> dict[str, tuple[Component, Matrix]]:
        """Return the components of the cells' errors, each with the cells' loadings on it.

        Groups may differ by more than a stated standard error implies, as when only their sum is
        weighted to the population, or by less, as when they share primary units. The excess is then
        an error that cancels in their mean, and the shortfall one that they all share. Both follow
        the groups' own process. With u the errors that the groups' differences show, v others
        that are independent of them, and a the smaller of size and 1 / size, both cases come to

            error = scale x (size (u - mean u) + a mean u + √(1 - a²) mean v)
        """
        size, parts = errors.size, {}
        shown = min(size, 1 / size) if self.stated else size
        means = self.averaged(self.error_columns)[self.periods]
        for name, links in self.links(errors).items():
            if weight := np.sqrt(errors.shares[name]):
                process = self.error_component(links)
                parts[name] = process, weight * (size * self.error_columns + (shown - size) * means)
                if self.stated:
                    parts[f"unseen {name}"] = process, weight * np.sqrt(1 - shown**2) * means
        if errors.drift:
            walk = self.drift_component(KNOWN, (errors.drift / self.bias_unit) ** 2)
            parts["drift"] = walk, self.bias_columns
        return parts

    def biases(self, model: Model, smoothed: Smoothed, other_effects: int = 0) -> WaveBiases:
        """Read the biases from a model whose last regressors are the `bias_columns`."""
        seen, means, covariances = self.counts > 0, [], []
        for contrast in self.contrasts:
            loadings = np.zeros((model.length, model.size))
            if "drift" in model.places:
                loadings[:, model.places["drift"]] = contrast
            regressors = np.tile(np.pad(contrast, (other_effects, 0)), (model.length, 1))
            means.append(smoothed.mean(Target(loadings, regressors)))
            covariances.append(smoothed.covariance(Target(loadings, regressors)))
        path = np.column_stack(means)
        return WaveBiases(
            path=path,
            path_se=np.sqrt(np.column_stack([own.diagonal() for own in covariances]).clip(0)),
            mean=path[seen].mean(axis=0),
            se=np.sqrt([max(own[np.ix_(seen, seen)].mean(), 0.0) for own in covariances]),
        )

    def obstacle(self) -> str | None:
        """Say why these groups cannot be modelled, if they cannot."""
        biases = len(self.wave_numbers) - 1
        if np.maximum(self.counts - 1, 0).sum() < biases + 20:
            return "too few periods have two groups or more"
        if not (biases and self.advancing.any()):
            return "no group moves on to its next wave, so no sample is seen twice"
        within = self.bias_columns - self.averaged(self.bias_columns)[self.periods]
        if np.linalg.matrix_rank(within, 1e-8 * np.abs(self.bias_columns).max()) < biases:
            return "its waves do not run side by side, so their bias cannot be told from change"
        gaps = (self.values - self.mean[:, None])[self.observed]
        residuals = gaps - within @ np.linalg.lstsq(within, gaps)[0]
        if residuals @ residuals <= 1e-20 * np.nansum(self.values**2):
            return "its groups do not differ but for their bias"
        return None


def standard_errors(signal: Signal) -> Vector:
    """Return the roots of a signal's variances."""
    return np.sqrt(np.maximum(signal.covariance.diagonal(), 0.0))
