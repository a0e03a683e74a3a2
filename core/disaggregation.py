"""A part's series from its whole's series and its own annual figures alone.

Trujillo (2007, chapter 5) takes the parts' models as known. Here a part follows its whole, apart
from a wandering share, an irregular, a seasonal pattern and a response to the whole's cycle of its
own. Before the annual figures are seen, these have the sizes that they would have if the parts were
independent, with variances in proportion to their shares.

    log part = log whole + constant + level + irregular + seasonal + a * cycle + b * line

The line and the cycle about it make up the whole's adjusted logs. a and b have a mean of zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh, null_space
from scipy.special import ndtri, softmax, stdtrit

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.bias import Bias
from trueup.core.benchmarking.classical import Correction, ProRata
from trueup.core.benchmarking.two_step import TwoStep
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.covariance import dense
from trueup.core.models.fitted import Fit
from trueup.core.models.signal import Signal

SENSITIVITY = 0.5
"""The standard deviation, about 1, of a part's response to its whole's adjusted movements."""
POWERS = np.linspace(-3, 3, 25)
PRIOR_SDS = {"level": 1.0, "irregular": 0.5}
"""Each variance's prior standard deviation about its size under independence, in powers of 10."""
NOMINAL = 0.01**2
WITHOUT_WHOLE = {"level": 0.01**2, "irregular": 0.02**2, "seasonal": 0.1**2}
"""The relative variances expected of a series that is part of nothing."""


@dataclass(frozen=True)
class Whole:
    """What is to be split, on a relative scale: logs, or shares of its mean size."""

    values: Vector
    log: bool
    frequency: int
    adjusted: Vector
    variances: Mapping[str, float]

    @classmethod
    def of(cls, signal: Signal, fit: Fit | None, frequency: int, *, log: bool) -> "Whole":
        """Read a whole's variances from a model of it, on the scale that `log` says."""
        size = signal.mean if log else np.full(len(signal.mean), np.abs(signal.mean).mean() or 1.0)
        relative = np.log(signal.mean) if log else signal.mean / size
        if fit is None:
            nominal = dict.fromkeys(("level", "irregular", "seasonal"), NOMINAL)
            return cls(signal.mean, log, frequency, relative, nominal)
        unit = 1.0 if log else size[0]
        fitted = fit.cautious_variances
        seasonal = fit.smoothed.mean(fit.problem.part("seasonal", "calendar")) / unit
        trend = fit.smoothed.mean(fit.problem.part("trend")) / unit
        # A smoothed whole lacks the part of its irregular that was taken for error.
        errors = dense(signal.covariance) / np.outer(size, size)
        hidden = max(float(errors.diagonal().mean() - errors.diagonal(1).mean()), 0.0)
        wandering = (
            np.var(trend[frequency:] - trend[:-frequency]) / frequency
            if len(trend) > frequency
            else 0
        )
        variances = {
            "level": max(fitted["level"] / unit**2, float(wandering)),
            "irregular": fitted["irregular"] / unit**2 + hidden,
            # One pattern has few degrees of freedom, and is widened as Student's t would be.
            "seasonal": float(
                np.var(seasonal) * (stdtrit(frequency - 1, 0.975) / ndtri(0.975)) ** 2
            ),
        }
        return cls(signal.mean, log, frequency, relative - seasonal, variances)

    @classmethod
    def flat(cls, size: float, length: int, frequency: int, *, log: bool) -> "Whole":
        """Stand in for the whole of a series that has only covariates to go by."""
        return cls(np.full(length, size), log, frequency, np.zeros(length), WITHOUT_WHOLE)


class Departures(NamedTuple):
    """A part's expected departures on its whole's relative scale, and their covariance."""

    mean: Vector
    covariance: Matrix


@dataclass(frozen=True)
class Part:
    """A part's departures from its whole. `share` is of the absolute sizes of all the parts.

    `departures` are what its covariates make of them, if it has any.
    """

    whole: Whole
    benchmarks: Benchmarks
    share: float
    variances: Mapping[str, float]
    departures: Departures | None = None

    @classmethod
    def of(
        cls, whole: Whole, benchmarks: Benchmarks, share: float, fixed: Mapping[str, float]
    ) -> "Part":
        """Estimate the variances that are not `fixed`, by their means given the annual figures."""
        # An independent part with this share would depart by so many times its whole's variance.
        multiple = (1 - share) / share if share < 1 else 1.0
        if not whole.log:
            multiple *= share**2
        usual = {name: multiple * value for name, value in whole.variances.items()}
        part = cls(whole, benchmarks, share, usual | dict(fixed))
        grids = {
            name: np.array([fixed[name]]) if name in fixed else usual[name] * 10**POWERS
            for name in PRIOR_SDS
        }
        log_posterior = part._loglikelihoods(grids["level"], grids["irregular"])
        log_priors = {name: -0.5 * (POWERS / sd) ** 2 for name, sd in PRIOR_SDS.items()}
        if "level" not in fixed:
            log_posterior = log_posterior + log_priors["level"][:, None]
        if "irregular" not in fixed:
            log_posterior = log_posterior + log_priors["irregular"][None, :]
        weights = softmax(log_posterior)
        estimates = {
            "level": float(weights.sum(axis=1) @ grids["level"]),
            "irregular": float(weights.sum(axis=0) @ grids["irregular"]),
        }
        # Annual figures say nothing of a seasonal. Parts whose trends move together are taken to
        # share theirs to the same degree.
        likeness = min(estimates["level"] / usual["level"], 1.0) if usual["level"] else 1.0
        return replace(
            part, variances=estimates | {"seasonal": usual["seasonal"] * likeness} | dict(fixed)
        )

    def method(self) -> TwoStep:
        """Return the method that fits the whole's movements to the part's benchmarks."""
        length, scale = len(self.whole.values), self.scale
        mean, relative = self.departures or (np.zeros(length), self.covariance())
        if self.whole.log:
            centre = scale = self.centre * np.exp(mean)
        else:
            centre = self.centre + scale * mean
        signal = Signal(centre, relative * np.outer(scale, scale))
        method = TwoStep.of(
            signal,
            self.benchmarks,
            Bias(constant=True),
            "multiplicative" if self.whole.log else "additive",
        )
        return method if self.whole.log else replace(method, scale=np.full(length, scale[0]))

    def covariance(self) -> Matrix:
        """Return the covariance of the departures, before any covariate or benchmark is seen."""
        shapes = self.shapes()
        return self._cycle() + sum(self.variances[name] * shapes[name] for name in shapes)

    @property
    def centre(self) -> Vector:
        """The part if it did not depart from its whole, but for a constant."""
        return self.whole.values if self.whole.log else self.share * self.whole.values

    @property
    def scale(self) -> Vector:
        """The size of a relative departure of 1."""
        values = self.whole.values
        return values if self.whole.log else np.full(len(values), np.abs(values).mean() or 1.0)

    def shapes(self) -> dict[str, Matrix]:
        """Return each component's covariance for a variance of 1."""
        periods, year = np.arange(len(self.whole.values)), self.whole.frequency
        return {
            "level": np.minimum.outer(periods, periods).astype(float),
            "irregular": np.eye(len(periods)),
            "seasonal": ((periods[:, None] - periods) % year == 0) - 1 / year,
        }

    def _cycle(self) -> Matrix:
        """The covariance from an unknown response to the whole, whose trend says nothing of it."""
        periods = np.arange(len(self.whole.values))
        line = np.polynomial.Polynomial.fit(periods, self.whole.adjusted, min(1, len(periods) - 1))
        response = SENSITIVITY * (1.0 if self.whole.log else self.share)
        cycle = response * (self.whole.adjusted - line(periods))
        drift = response * (line(periods) - line(0))
        return np.asarray(np.outer(cycle, cycle) + np.outer(drift, drift))

    def _loglikelihoods(self, levels: Vector, irregulars: Vector) -> Matrix:
        """Return the benchmarks' restricted log-likelihood, by the two variances' values."""
        benchmarks, whole = self.benchmarks.where(self.benchmarks.independent()), self.whole
        loglikelihoods = np.zeros((len(levels), len(irregulars)))
        if len(benchmarks) < 2:
            return loglikelihoods
        sums, sizes = benchmarks.measure(whole.values), benchmarks.measure(self.scale)
        if whole.log:
            gaps = np.log(benchmarks.values / sums)
            noise = benchmarks.variances / benchmarks.values**2
        else:
            gaps = (benchmarks.values - self.share * sums) / sizes
            noise = benchmarks.variances / sizes**2
        contrasts = null_space(np.ones((1, len(gaps)))).T
        weights = contrasts @ (benchmarks.spans * self.scale / sizes[:, None])
        shapes = self.shapes()
        known = (
            weights @ (self._cycle() + self.variances["seasonal"] * shapes["seasonal"]) @ weights.T
        )
        known += (contrasts * noise) @ contrasts.T
        walk, white = weights @ shapes["level"] @ weights.T, weights @ weights.T
        walk += 1e-12 * np.trace(walk) * np.eye(len(walk))
        for at, irregular in enumerate(irregulars):
            variances, vectors = eigh(known + irregular * white, walk)
            totals = np.maximum(variances + levels[:, None], 1e-300)
            loglikelihoods[:, at] = -0.5 * (
                np.log(totals) + (gaps @ contrasts.T @ vectors) ** 2 / totals
            ).sum(axis=1)
        return loglikelihoods


def before_summing(variances: Vector) -> Vector:
    """Return the factors on independent variances that leave these once the sum is known."""
    if len(variances) < 2 or not variances.any():
        return np.ones(len(variances))
    return np.asarray(1 / np.maximum(1 - variances / variances.sum(), 0.1))


def by_fixed_shares(whole: Vector, benchmarks: Benchmarks) -> Vector:
    """Give the part one share of the whole in each span: where proportional fitting ends up."""
    start = Correction.of(whole, benchmarks, Bias(constant=True), power=1, constant=0)
    return ProRata.of(start, benchmarks, carry=True).solve(benchmarks.all_binding())


def by_polynomial(whole: Vector, benchmarks: Benchmarks) -> Vector:
    """Pass cubics through the part's running total (Almon 1988; Zaier and Trabelsi 2007).

    Outside the benchmarks, where that says nothing, the part keeps its nearest share of the whole.
    """
    series = by_fixed_shares(whole, benchmarks)
    edges = np.unique(np.append(benchmarks.first, benchmarks.last + 1))
    curve = CubicSpline(edges, np.append(0.0, series.cumsum())[edges], bc_type="natural")
    series[edges[0] : edges[-1]] = np.diff(curve(np.arange(edges[0], edges[-1] + 1)))
    return series
