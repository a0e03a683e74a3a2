"""How large a family's bias is, and how much of it is shared, from the gaps of its sources.

A gap from the raw survey holds no signal, so nothing here rests on a model of the series. There are
often few gaps, and so each variance is averaged over a grid of all that fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import expit, logit, softmax
from scipy.stats import multivariate_normal, t

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.gaps import DRIFT_PRIOR_SD, USUAL_DRIFT
from trueup.core.benchmarking.shared_bias import FREE, BiasVariances, Knots, Source, Wander

DRIFTS = 10.0 ** np.arange(-7.5, -0.9, 0.25)
"""The grid of the variance that each part of the bias gains in a year."""

SPREADS = np.geomspace(0.002, 3, 60)
"""The grid of the standard deviation of series' own levels, in logs."""

USUAL_SPREAD, SPREAD_PRIOR_SCALE = 0.02, 0.6
"""Before any data, series' biases differ by 2%, give or take a factor of two and now and then
more."""

USUAL_LEVEL, USUALLY_BIASED = 0.05, 0.3
"""Where there are no benchmarks: the size of a lasting gap from another source, and its chance."""

TRUSTED = 10
"""An office supplies another survey of a total because it trusts it. Of two that are as precise,
that one is taken to have this many times less bias, in variance."""

NEGLIGIBLE = 0.05
"""A bias that is less likely than this is taken to be absent."""


class _Yearly(NamedTuple):
    """One source's gaps over years or benchmarks.

    `rest_share` is the share of the variance of the rest that is left in them. Series' own biases
    partly average out in a total.
    """

    gaps: Vector
    noise: Matrix
    loadings: Matrix
    rest_share: float
    source: Source


def bias_variances(
    sources: Sequence[Source], knots: Knots, frequency: int, sample_noise_share: float
) -> BiasVariances | None:
    """Return the variances, or None if the sources show no bias.

    Benchmarks are there because the survey is biased. Without any, a lasting gap from another
    source must first be told from sampling error. Where that source is a survey too, nothing says
    which is right. The sample's odds of having the bias are then `TRUSTED` times those that its
    share of the gaps' noise gives.
    """
    has_benchmarks = any(not source.periodic.all() for source in sources)
    yearly = [
        _yearly(source, max(frequency // knots.step, 1))
        for source in sources
        if not (has_benchmarks and source.periodic.all() and not source.is_census)
    ]
    chance = 1.0 if has_benchmarks else _chance_of_bias(yearly, knots, frequency)
    if chance < NEGLIGIBLE:
        return None
    family_drift, rest_drift = (drift / frequency for drift in _drifts(yearly, knots, frequency))
    rest = Wander(level=_spread(yearly, knots, rest_drift) ** 2, drift=rest_drift)
    if has_benchmarks:
        free = Wander(level=FREE, drift=family_drift)
        return BiasVariances(family=free, rest=rest, other=free)
    centre = float(np.median([series.gaps.mean() for series in yearly]))
    family = Wander(min(max(USUAL_LEVEL, abs(centre)) ** 2, FREE / 2), family_drift)
    odds = TRUSTED * sample_noise_share / max(1 - sample_noise_share, 1e-9)
    other_share = 1 / (1 + odds)
    sample_share = 1.0 if any(source.is_census for source in sources) else 1 - other_share
    return BiasVariances(
        family=family.times(chance * sample_share),
        rest=rest.times(chance * sample_share),
        other=family.times(chance * other_share),
    )


def _yearly(source: Source, per_year: int) -> _Yearly:
    """Take the benchmarks, or else the means of years, which hold no seasonal difference."""
    rows = np.eye(len(source.gaps))
    if source.periodic.all():
        rows = np.array([part.mean(axis=0) for part in _from_the_end(rows, per_year)])
    else:
        rows = rows[~source.periodic]
    in_a_group = len(source.groups) > 1 and source.concentration < 1
    rest_share = source.concentration
    if in_a_group:  # The group's third does not average out.
        rest_share += (1 - source.concentration) / 3
    noise = rows @ source.noise @ rows.T
    return _Yearly(rows @ source.raw_gaps, noise, rows @ source.loadings, rest_share, source)


def _from_the_end(rows: Matrix, size: int) -> list[Matrix]:
    whole = len(rows) // size
    return np.split(rows[len(rows) - whole * size :], whole) if whole else [rows]


def _chance_of_bias(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> float:
    """Return the posterior chance of a bias, which is as likely to be constant as to drift."""
    if any(
        series.source.unexplained() > series.source.noise.diagonal().mean() for series in yearly
    ):
        return 1.0
    log_odds = float(logit(USUALLY_BIASED))
    for gaps, noise, loadings, _, source in yearly:
        unbiased = noise + 1e-12 * np.eye(len(gaps))
        walk = USUAL_DRIFT / frequency * loadings @ knots.walk @ loadings.T
        none, level, drifting = (
            multivariate_normal.logpdf(gaps, cov=unbiased + added, allow_singular=True)
            for added in (0.0, USUAL_LEVEL**2, USUAL_LEVEL**2 + walk)
        )
        log_odds += (np.logaddexp(level, drifting) - np.log(2) - none) / source.overlap
    return float(expit(log_odds))


def _drifts(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> tuple[float, float]:
    """Return the yearly variances of the family's walk and of the rest."""
    whole = DRIFTS[:, None] + DRIFTS  # The rest's drift runs down, and the family's across.
    shared = DRIFTS / whole
    # The whole has the prior of any series' drift, and more often than not most of it is shared.
    prior = -0.5 * (np.log10(whole / USUAL_DRIFT) / DRIFT_PRIOR_SD) ** 2
    prior += 1.5 * np.log(shared) + np.log(1 - shared)
    weights = softmax(prior + _drift_loglikelihoods(yearly, knots, frequency))
    # A mean of the variances themselves would be ruled by the prior's long tail.
    rest = float(weights.sum(axis=1) @ DRIFTS**0.25) ** 4
    family = float(weights.sum(axis=0) @ DRIFTS**0.25) ** 4
    return family, rest


class _Contrasts(NamedTuple):
    """Contrasts of gaps, which are independent given the family's walk.

    Each has the variance `sampling` plus `rest_shares` times the rest's drift. `counts` is one over
    the number of sources that say the same, and `loadings` are on the steps of the family's walk.
    """

    gaps: Vector
    sampling: Vector
    rest_shares: Vector
    counts: Vector
    loadings: Matrix


def _contrasts(yearly: _Yearly, steps: Matrix, usual_drift: float) -> _Contrasts:
    """Take the contrasts in which a unit walk and the noise both have diagonal covariances."""
    gaps, noise, loadings, rest_share, source = yearly
    differences = np.asarray(helmert(len(gaps)))
    walk = differences @ loadings @ steps
    eigenvalues, eigenvectors = np.linalg.eigh(walk @ walk.T)
    kept = eigenvalues > 1e-9 * max(eigenvalues[-1], 1e-9)
    whitener = (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ differences
    variances, rotation = np.linalg.eigh(whitener @ noise @ whitener.T)
    whitener = rotation.T @ whitener
    # One series that drifts far more than the others must not speak for them.
    rest_share *= max(source.drift / usual_drift, 1.0)
    return _Contrasts(
        gaps=whitener @ gaps,
        sampling=variances.clip(0),
        rest_shares=np.full(len(variances), rest_share),
        counts=np.full(len(variances), 1 / source.overlap),
        loadings=whitener @ loadings @ steps,
    )


def _drift_loglikelihoods(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> Matrix:
    """Return the restricted log-likelihood, by the rest's drift and then the family's.

    The contrasts have the covariance D + v W W', where D is diagonal, W holds their loadings on the
    family's walk, and v is its drift. By Woodbury's identity, one eigendecomposition of W' D⁻¹ W
    serves every v.
    """
    stride = max(frequency // (2 * knots.step), 1)  # A step in the walk for each half-year will do.
    starts = knots.times[:-1:stride]
    steps = (np.subtract.outer(knots.times, starts) / (stride * knots.step)).clip(0, 1)
    steps *= np.sqrt(stride * knots.step / frequency)
    measured_drifts = [series.source.drift for series in yearly if series.source.drift]
    usual_drift = float(np.median(measured_drifts or [1.0]))
    contrasts = [
        _contrasts(series, steps, usual_drift)
        for series in yearly
        if len(series.gaps) >= 2 and not series.source.already_benchmarked
    ]
    loglikelihoods = np.zeros((len(DRIFTS), len(DRIFTS)))
    if not contrasts:
        return loglikelihoods
    stacked = np.vstack([np.column_stack(fields) for fields in contrasts])
    gaps, sampling, rest_shares, counts = stacked[:, :4].T
    loadings = stacked[:, 4:]
    for row, rest_drift in enumerate(DRIFTS):
        variances = sampling + rest_shares * rest_drift
        weighted = loadings.T * (counts / variances)
        informations, eigenvectors = np.linalg.eigh(weighted @ loadings)
        scores = eigenvectors.T @ (weighted @ gaps)
        inflations = 1 + np.outer(DRIFTS, informations.clip(0))
        explained = DRIFTS[:, None] * scores**2 / inflations - np.log(inflations)
        deviance_without_family = counts @ (np.log(variances) + gaps**2 / variances)
        loglikelihoods[row] = (explained.sum(axis=1) - deviance_without_family) / 2
    return loglikelihoods


def _spread(yearly: Sequence[_Yearly], knots: Knots, rest_drift: float) -> float:
    """Return the standard deviation of series' own levels, of which a few may lie far out."""
    levels, noises = np.zeros((2, len(yearly)))
    for at, (gaps, noise, loadings, rest_share, _) in enumerate(yearly):
        mean = loadings.mean(axis=0)
        levels[at] = gaps.mean()
        noises[at] = noise.mean() + rest_share * rest_drift * mean @ knots.walk @ mean
    log_posterior = t.logpdf(np.log(SPREADS / USUAL_SPREAD), 4, scale=SPREAD_PRIOR_SCALE)
    if (count := len(yearly)) > 1:
        deviations = (levels - np.median(levels)) * np.sqrt(count / (count - 1))
        variances = np.outer(SPREADS**2, [series.rest_share for series in yearly]) + noises
        # Student's t with 4 degrees of freedom fits a normal sample at 0.7 of its variance.
        densities = np.asarray(t.logpdf(deviations, 4, scale=np.sqrt(0.7 * variances)))
        log_posterior += densities @ [
            (count - 1) / count / series.source.overlap for series in yearly
        ]
    return float(np.exp(softmax(log_posterior) @ np.log(SPREADS)))
