"""What the gaps between benchmarks and survey say about the survey's errors.

A gap holds no signal: it is sampling error, plus bias, plus the benchmark's own error. So gaps
pooled over series identify the errors' autocorrelation and the drift of the bias, which one series'
likelihood cannot. With W each period's share of each span, E the covariance of the relative
sampling errors, and v the variance that the bias gains in a year,

    Cov(gaps) = W E W' + the benchmarks' relative variances + (v / frequency) W min(s, t) W'

Only contrasts of the gaps enter the likelihood, since they are free of a constant bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy.interpolate import CubicSpline
from scipy.linalg import helmert
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.benchmarking.bias import bias_scale
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.threads import each
from trueup.core.covariance import Stationary
from trueup.core.models.survey import Survey

DRIFTS = 10.0 ** np.arange(-8, 0.01, 0.125)
"""The grid of the variance that the relative bias gains in a year."""
USUAL_DRIFT = 0.01**2
"""Before any data, a survey's bias drifts by 1% a year."""
DRIFT_PRIOR_SD = 1.0
"""The prior's standard deviation of that variance, in powers of ten: a factor of 3 on the 1%."""
SPREADS = (0.1, 0.25, 0.5, 1.0, 1.5)
"""How much series may differ in their drift's variance, in powers of ten."""
AUTOCORRELATIONS = np.array(
    [0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.7, 0.77, 0.83, 0.87, 0.9, 0.93, 0.96, 0.99]
)
ALREADY_BENCHMARKED = 0.1
"""Independent sampling errors alone would give a median standardised gap of 0.67."""


@dataclass(frozen=True)
class Gaps:
    """One series' relative gaps, over the benchmarks that are `usable`.

    `weights` average periods into spans, `errors` are the survey's relative standard errors, and
    `noise` is each benchmark's relative variance.
    """

    usable: Mask
    values: Vector
    weights: Matrix
    errors: Vector
    noise: Vector
    frequency: int

    @classmethod
    def of(cls, survey: Survey, benchmarks: Benchmarks, *, additive: bool = False) -> "Gaps":
        """Measure the gaps of the spans in which every period has an estimate."""
        filled = survey.interpolated()
        ratio, scale = bias_scale(filled, benchmarks, additive=additive)
        sums, sizes = benchmarks.measure(survey.values), benchmarks.measure(scale)
        usable = ~np.isnan(sums) & (sizes > 0)
        kept, sums, sizes = benchmarks.where(usable), sums[usable], sizes[usable]
        weights = kept.spans * scale / sizes[:, None]
        if survey.positive and np.all(kept.values > 0) and not additive:
            noise = kept.variances / kept.values**2
            values, errors = np.log(kept.values / sums), survey.smoothed_cv
        else:
            values = (kept.values / ratio - sums) / sizes
            noise = kept.variances / (ratio * sizes) ** 2
            errors = np.divide(survey.errors, scale, np.zeros(len(scale)), where=scale > 0)
        return cls(usable, values, weights, errors, noise, survey.frequency)

    @property
    def contrasts(self) -> int:
        """The number of comparisons that are free of a constant bias."""
        return int(self._basis.shape[1])

    def sampling_covariance(self, error: Arma) -> Matrix:
        """Return the covariance that the gaps would have without any bias."""
        loadings = self.weights * self.errors
        sampling = loadings @ (Stationary(error.autocorrelations(len(self.errors))) @ loadings.T)
        covariance: Matrix = sampling + np.diag(self.noise)
        return covariance

    def loglikelihoods(self, error: Arma) -> Vector:
        """Return the restricted log-likelihood of each of `DRIFTS`, up to a constant."""
        return self._loglikelihoods(*self._diagonalised(error))

    def _loglikelihoods(self, directions: Matrix, variances: Matrix) -> Vector:
        terms = np.log(variances) + (self.values @ directions) ** 2 / variances
        return np.asarray(-0.5 * terms.sum(axis=1))

    def surprises(self, error: Arma, prior: Vector) -> Vector:
        """Return each gap's normal score, as predicted from the other gaps.

        `prior` is the log probability of each of `DRIFTS`. The drift is judged without the gap in
        question, so a gross error cannot excuse itself.
        """
        if not self.contrasts:
            return np.full(len(self.values), np.nan)
        directions, variances = self._diagonalised(error)
        precisions = np.maximum((1 / variances) @ (directions**2).T, 1e-300)
        scores = (self.values @ directions / variances) @ directions.T / np.sqrt(precisions)
        # Dividing out a gap's density given the others leaves the drift's posterior without it.
        log_posterior = prior + self._loglikelihoods(directions, variances)
        log_weights = log_posterior[:, None] + (scores**2 - np.log(precisions)) / 2
        log_weights -= logsumexp(log_weights, axis=0)
        # Both tails are averaged over the drifts. The smaller keeps more digits.
        below = logsumexp(log_weights + log_ndtr(scores), axis=0)
        above = logsumexp(log_weights + log_ndtr(-scores), axis=0)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def already_benchmarked(self) -> bool:
        """Say whether the gaps are far too small for the survey to be raw."""
        steps = np.diff(np.eye(len(self.values)), axis=0)
        sampling = steps @ (self.weights * self.errors)
        deviations = np.linalg.norm(sampling, axis=1)
        sizes = np.abs(steps @ self.values)[deviations > 0] / deviations[deviations > 0]
        return len(sizes) >= 2 and bool(
            np.quantile(sizes, 0.5, method="higher") < ALREADY_BENCHMARKED
        )

    @cached_property
    def _basis(self) -> Matrix:
        """Contrasts of the gaps in which a unit drift has unit covariance."""
        if len(self.values) < 2:
            return np.zeros((len(self.values), 0))
        contrasts = np.asarray(helmert(len(self.values)))
        walk = contrasts @ np.cumsum(self.weights[:, ::-1], axis=1)
        variances, vectors = np.linalg.eigh(walk @ walk.T / self.frequency)
        kept = variances > 1e-11 * variances[-1]
        basis: Matrix = contrasts.T @ vectors[:, kept] / np.sqrt(variances[kept])
        return basis

    def _diagonalised(self, error: Arma) -> tuple[Matrix, Matrix]:
        """Return independent contrasts, and their variances under each of `DRIFTS`."""
        sampling = self._basis.T @ self.sampling_covariance(error) @ self._basis
        variances, vectors = np.linalg.eigh(sampling)
        return self._basis @ vectors, np.maximum(variances, 0.0) + DRIFTS[:, None]


def autocorrelation_evidence(gaps: Sequence[Gaps], coefficients: Vector) -> Vector:
    """Return the log-likelihood of some AR(1) coefficients, whatever the series' drifts."""

    def loglikelihood(coefficient: float) -> float:
        error = Arma((coefficient,))
        evidence = _evidence(np.array([series.loglikelihoods(error) for series in gaps]))
        return float(logsumexp(_HYPERPRIOR + evidence.sum(axis=0)))

    loglikelihoods = [*each(loglikelihood, AUTOCORRELATIONS.tolist()).values()]
    return np.asarray(CubicSpline(AUTOCORRELATIONS, loglikelihoods)(coefficients))


def drift_priors(loglikelihoods: Matrix) -> Matrix:
    """Return for each series the log probability of each of `DRIFTS`, given the other series.

    The series' drifts are taken to be log-normal, with a centre and spread learnt from the pool.
    """
    evidence = _evidence(loglikelihoods)
    others = _HYPERPRIOR + evidence.sum(axis=0) - evidence
    weights = np.exp(others - logsumexp(others, axis=1, keepdims=True))
    return np.asarray(np.log(weights @ _POPULATIONS + 1e-300))


def expected_drift(log_probabilities: Vector) -> float:
    """Return the variance that the bias gains in a year, as the square of its mean deviation."""
    weights = np.exp(log_probabilities - logsumexp(log_probabilities))
    return float(weights @ np.sqrt(DRIFTS)) ** 2


def typical_drift(log_probabilities: Vector) -> float:
    """Return the geometric mean, for where a prior's long tail would rule the mean deviation."""
    return float(np.exp(softmax(log_probabilities) @ np.log(DRIFTS)))


def _populations() -> tuple[Matrix, Vector]:
    powers = np.log10(DRIFTS)
    centres, spreads = (grid.ravel() for grid in np.meshgrid(powers, SPREADS))
    densities = np.exp(-0.5 * ((powers - centres[:, None]) / spreads[:, None]) ** 2)
    hyperprior = -0.5 * ((centres - np.log10(USUAL_DRIFT)) / DRIFT_PRIOR_SD) ** 2
    return densities / densities.sum(axis=1, keepdims=True), hyperprior


_POPULATIONS, _HYPERPRIOR = _populations()


def _evidence(loglikelihoods: Matrix) -> Matrix:
    """Return each series' log-likelihood under each population."""
    tops = loglikelihoods.max(axis=1, keepdims=True)
    return np.asarray(tops + np.log(np.exp(loglikelihoods - tops) @ _POPULATIONS.T + 1e-300))
