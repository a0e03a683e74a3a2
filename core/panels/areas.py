"""Small areas whose signals add up to their aggregate's direct estimate.

The tie binds, as in Pfeffermann and Bleuer (1993), although the aggregate has an error. Each area's
estimate is linear in that error and in the areas' own, so its covariance is worked out in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.constraints.dense import Prior, require_met
from trueup.core.covariance import dense
from trueup.core.models.fitted import Fit, Problem, best_of_starts
from trueup.core.models.signal import Signal, model_signal, response, sampling_loadings
from trueup.core.models.survey import Survey
from trueup.core.panels.estimates import Estimate
from trueup.core.uncertainty.roots import root


@dataclass(frozen=True)
class Area:
    """A series, its model if it has one, and the places in its span of the tied periods.

    If its rotation groups are modelled, their `unbiased` estimates stand for its direct ones, and
    their `signal` for that of its own model.
    """

    survey: Survey
    error: Arma
    fit: Fit | None
    tied: Indices
    unbiased: Estimate | None = None
    signal: Estimate | None = None

    @property
    def se(self) -> Vector:
        """The sizes of its sampling errors."""
        smooth = self.fit and self.fit.specification.smooth_se and self.survey.sampled
        return self.survey.smoothed_errors if smooth else self.survey.errors

    def sampling(self) -> Matrix:
        """Return the covariance of its sampling errors, over its whole span."""
        if self.unbiased:
            return dense(self.unbiased.signal.covariance)
        return self.error.correlations(len(self.se)) * np.outer(self.se, self.se)

    def loadings(self) -> Matrix:
        """Return the response of those errors to their unit draws."""
        return self.unbiased.loadings if self.unbiased else sampling_loadings(self.se, self.error)

    def direct(self) -> Signal:
        """Return its direct estimates in the tied periods."""
        values = self.unbiased.mean if self.unbiased else self.survey.values
        return Signal(values[self.tied], self.sampling()[np.ix_(self.tied, self.tied)])


@dataclass(frozen=True)
class Aggregate:
    """A direct estimate. Its error is `overlap` times the sum of the areas', plus one of its own.

    `independent` is the covariance of the latter. `discrepancy` is the mean square of its distance
    from the areas' sum, in standard errors of a difference between independent estimates.
    """

    values: Vector
    covariance: Matrix
    overlap: Vector
    independent: Matrix
    correlation: float = 1.0
    discrepancy: float = 0.0

    @classmethod
    def of(cls, areas: Sequence[Area], supplied: Area | None = None) -> "Aggregate":
        """Sum the areas, or relate a supplied series to their sum.

        The supplied series may come from the same sample or another. How closely it follows the
        sum gives the correlation r of their errors. With the standard errors s and s',

            E (given - sum)² / (s² + s'²) = 1 - r x 2 s s' / (s² + s'²)
        """
        directs = [area.direct() for area in areas]
        values = np.sum([direct.mean for direct in directs], axis=0)
        covariance = np.sum([direct.covariance for direct in directs], axis=0)
        if supplied is None:
            return cls(values, covariance, np.ones(len(values)), np.zeros(covariance.shape))
        given = supplied.direct()
        sum_se, given_se = np.sqrt(covariance.diagonal()), np.sqrt(given.covariance.diagonal())
        difference_variance = np.where(sum_se + given_se > 0, sum_se**2 + given_se**2, np.inf)
        discrepancy = float(np.mean((given.mean - values) ** 2 / difference_variance))
        full_overlap = float(np.mean(2 * sum_se * given_se / difference_variance))
        correlation = (
            float(np.clip((1 - discrepancy) / full_overlap, 0, 1)) if full_overlap else 0.0
        )
        ratio = given_se / np.where(sum_se > 0, sum_se, np.inf)
        shared = covariance * np.outer(ratio, ratio)
        independent = (
            np.where(np.outer(sum_se, sum_se) > 0, 1 - correlation**2, 1.0) * given.covariance
        )
        covariance = correlation**2 * shared + independent
        return cls(
            given.mean, covariance, correlation * ratio, independent, correlation, discrepancy
        )

    def errors(
        self, areas: Sequence[Area], sampling_draws: Sequence[Matrix], own_draws: Matrix
    ) -> Matrix:
        """Return replicates of its error, from the unit draws behind its areas' and its own."""
        pairs = zip(areas, sampling_draws, strict=True)
        summed = sum(area.loadings()[area.tied] @ draws for area, draws in pairs)
        return np.asarray(self.overlap[:, None] * summed + root(self.independent) @ own_draws)


@dataclass(frozen=True)
class Untied:
    """An estimate whose error is a part of its own plus `borrowed @` the aggregate's error.

    The own part has `covariance`, and `shared` is its covariance with the aggregate's error.
    `loadings` is its response to the unit draws behind the area's sampling errors.
    """

    mean: Vector
    covariance: Matrix
    shared: Matrix
    borrowed: Matrix
    loadings: Matrix


def on_its_own(area: Area, aggregate: Aggregate) -> Untied:
    """Estimate an area from its own model."""
    tied, block = area.tied, np.ix_(area.tied, area.tied)
    shared = area.sampling()[:, tied] * aggregate.overlap
    nothing = np.zeros((len(tied), len(tied)))
    if grouped := area.signal:
        loadings = grouped.loadings[tied]
        return Untied(
            grouped.mean[tied],
            dense(grouped.signal.covariance)[block],
            loadings @ area.loadings()[tied].T * aggregate.overlap,
            nothing,
            loadings,
        )
    if area.fit is None or not area.survey.sampled:
        direct = area.direct()
        return Untied(
            direct.mean, dense(direct.covariance), shared[tied], nothing, area.loadings()[tied]
        )
    signal = model_signal(area.fit)
    weights = response(area.fit)[tied]
    return Untied(
        signal.mean[tied],
        dense(signal.covariance)[block],
        weights @ shared,
        nothing,
        weights @ area.loadings(),
    )


def as_a_share(area: Area, aggregate: Aggregate) -> Untied:
    """Estimate an area by modelling its share of a positive aggregate.

    Movements that the areas have in common cancel in the share, which can then be smoothed harder.
    A model with variances that the user fixed is one of the area itself, and is kept.
    """
    fit, tied, total = area.fit, area.tied, aggregate.values
    if fit is None or not area.survey.sampled or fit.specification.fixed:
        return on_its_own(area, aggregate)
    direct, block = area.direct(), np.ix_(tied, tied)
    shared = direct.covariance * aggregate.overlap
    smoothed = fit.smoothed.mean(fit.problem.signal)[tied]
    typical = (np.exp(smoothed) if fit.specification.log else smoothed) / total
    variance = direct.covariance.diagonal() - 2 * typical * shared.diagonal()
    se = np.sqrt(np.maximum(variance + typical**2 * aggregate.covariance.diagonal(), 0.0))
    values, errors = np.full((2, len(area.survey.values)), np.nan)
    values[tied] = direct.mean / total
    errors[tied] = se / total * (values[tied] / typical if fit.specification.log else 1.0)
    shocks = fit.specification.shocks if fit.specification.log else ()
    shape = replace(fit.specification, shocks=shocks)
    problem = Problem(replace(area.survey, values=values, se=errors), shape)
    refit = best_of_starts(problem.maximise({}))
    if not refit.converged or not refit.filtered.identified.all():
        return on_its_own(area, aggregate)
    share = model_signal(refit)
    weights = response(refit)[block] * np.outer(total, 1 / total)
    assumed = area.error.correlations(len(values))[block] * np.outer(se, se)
    covariance = dense(share.covariance)[block] * np.outer(total, total)
    covariance += weights @ (direct.covariance - assumed) @ weights.T
    borrowed = (np.eye(len(tied)) - weights) * share.mean[tied]
    return Untied(
        share.mean[tied] * total,
        covariance,
        weights @ shared,
        borrowed,
        weights @ area.loadings()[tied],
    )


class Tie:
    """The gap to the aggregate, shared out by the areas' covariances P.

        tied mean = mean + P (Σ P)⁻¹ (aggregate - Σ mean)

    It raises `InfeasibleError` if areas without error would have to move.
    """

    def __init__(self, areas: Sequence[Untied], aggregate: Aggregate):
        self._areas, self._aggregate = areas, aggregate
        length = len(aggregate.values)
        unit, binding = np.eye(length), np.zeros(length)
        self._gap = aggregate.values - np.sum([area.mean for area in areas], axis=0)
        self._covariance = np.sum([area.covariance for area in areas], axis=0)
        self._shared = np.sum([area.shared for area in areas], axis=0)
        self._left = unit - np.sum([area.borrowed for area in areas], axis=0)
        self._gains = []
        for area in areas:
            both = np.asarray(block_diag(area.covariance, self._covariance - area.covariance))
            prior = Prior(np.zeros(2 * length), both, np.zeros((2 * length, 0)))
            self._gains.append(prior.gain(np.hstack([unit, unit]), binding)[:length])
        self.signals = [self._tied(*pair) for pair in zip(areas, self._gains, strict=True)]
        means = np.array([signal.mean for signal in self.signals])
        sizes = 100 * np.abs(means).sum(axis=0)
        require_met(means.sum(axis=0), sizes, aggregate.values, binding == 0)

    def errors(
        self, sampling_draws: Sequence[Matrix], signal_draws: Sequence[Matrix], aggregate: Matrix
    ) -> list[Matrix]:
        """Return replicates of the tied areas' errors, given those of the `aggregate`'s."""
        untied_errors = []
        for area, sampling, signal in zip(self._areas, sampling_draws, signal_draws, strict=True):
            lost = area.covariance - area.loadings @ area.loadings.T
            errors = area.loadings @ sampling + root(lost, area.covariance.diagonal()) @ signal
            untied_errors.append(errors + area.borrowed @ aggregate)
        gap = aggregate - np.sum(untied_errors, axis=0)
        return [
            errors + gain @ gap for errors, gain in zip(untied_errors, self._gains, strict=True)
        ]

    def _tied(self, area: Untied, gain: Matrix) -> Signal:
        # The error is now: its own part - gain @ all own parts + passed @ the aggregate's error.
        passed = area.borrowed + gain @ self._left
        cross = (area.shared - gain @ self._shared) @ passed.T - gain @ area.covariance
        spread = gain @ self._covariance @ gain.T + passed @ self._aggregate.covariance @ passed.T
        return Signal(area.mean + gain @ self._gap, area.covariance + spread + cross + cross.T)
