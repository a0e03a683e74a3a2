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
from trueup.core.benchmarking.gaps import DOUBT, USUAL_DRIFT
from trueup.core.benchmarking.shared_bias import FREE, BiasVariances, Knots, Source, Wander

DRIFTS = 10.0 ** np.arange(-7.5, -0.9, 0.25)
"""The grid of the variance that each part of the bias gains in a year."""

SPREADS = np.geomspace(0.002, 3, 60)
"""The grid of the standard deviation of series' own levels, in logs."""

USUAL_SPREAD, SPREAD_DOUBT = 0.02, 0.6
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
    """One source's gaps over years or benchmarks, with the share of the rest that reaches them."""

    gaps: Vector
    noise: Matrix
    loadings: Matrix
    reach: float
    source: Source


def bias_variances(
    sources: Sequence[Source], knots: Knots, frequency: int, own_noise: float
) -> BiasVariances | None:
    """Return the variances, or None if the sources show no bias.

    Benchmarks are there because the survey is biased. Without any, a lasting gap from another
    source must first be told from sampling error. Where that source is a survey too, nothing says
    which is right, and the sample takes the same share of the bias, `own_noise`, as it has of the
    gaps' noise.
    """
    anchored = any(not source.periodic.all() for source in sources)
    yearly = [
        _yearly(source, max(frequency // knots.step, 1))
        for source in sources
        if not (anchored and source.periodic.all() and not source.is_census)
    ]
    chance = 1.0 if anchored else _chance_of_bias(yearly, knots, frequency)
    if chance < NEGLIGIBLE:
        return None
    shared, own = (drift / frequency for drift in _drifts(yearly, knots, frequency))
    rest = Wander(_spread(yearly, knots, own) ** 2, own)
    if anchored:
        return BiasVariances(Wander(FREE, shared), rest, Wander(FREE, shared))
    centre = float(np.median([it.gaps.mean() for it in yearly]))
    family = Wander(min(max(USUAL_LEVEL, abs(centre)) ** 2, FREE / 2), shared)
    odds = TRUSTED * own_noise / max(1 - own_noise, 1e-9)
    theirs = 1 / (1 + odds)
    ours = 1.0 if any(source.is_census for source in sources) else 1 - theirs
    return BiasVariances(
        family.times(chance * ours), rest.times(chance * ours), family.times(chance * theirs)
    )


def _yearly(source: Source, per_year: int) -> _Yearly:
    """Take the benchmarks, or else the means of years, which hold no seasonal difference."""
    rows = np.eye(len(source.gaps))
    if source.periodic.all():
        rows = np.array([part.mean(axis=0) for part in _from_the_end(rows, per_year)])
    else:
        rows = rows[~source.periodic]
    in_a_group = len(source.groups) > 1 and source.concentration < 1
    reach = source.concentration + in_a_group * (1 - source.concentration) / 3
    noise = rows @ source.noise @ rows.T
    return _Yearly(rows @ source.raw_gaps, noise, rows @ source.loadings, reach, source)


def _from_the_end(rows: Matrix, size: int) -> list[Matrix]:
    whole = len(rows) // size
    return np.split(rows[len(rows) - whole * size :], whole) if whole else [rows]


def _chance_of_bias(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> float:
    if any(it.source.unexplained() > it.source.noise.diagonal().mean() for it in yearly):
        return 1.0
    odds = float(logit(USUALLY_BIASED))
    for gaps, noise, loadings, _, source in yearly:
        unbiased = noise + 1e-12 * np.eye(len(gaps))
        walk = USUAL_DRIFT / frequency * loadings @ knots.walk @ loadings.T
        none, level, drifting = (
            multivariate_normal.logpdf(gaps, cov=unbiased + added, allow_singular=True)
            for added in (0.0, USUAL_LEVEL**2, USUAL_LEVEL**2 + walk)
        )
        odds += (np.logaddexp(level, drifting) - np.log(2) - none) / source.overlap
    return float(expit(odds))


def _drifts(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> tuple[float, float]:
    """Return the yearly variances of the family's walk and of the rest."""
    whole = DRIFTS[:, None] + DRIFTS
    shared = DRIFTS / whole
    # The whole has the prior of any series' drift, and more often than not most of it is shared.
    prior = -0.5 * (np.log10(whole / USUAL_DRIFT) / DOUBT) ** 2
    prior += 1.5 * np.log(shared) + np.log(1 - shared)
    weights = softmax(prior + _drift_loglikelihoods(yearly, knots, frequency))
    # A mean of the variances themselves would be ruled by the prior's long tail.
    own, family = (float(weights.sum(axis=axis) @ DRIFTS**0.25) ** 4 for axis in (1, 0))
    return family, own


def _drift_loglikelihoods(yearly: Sequence[_Yearly], knots: Knots, frequency: int) -> Matrix:
    """Return the restricted log-likelihood, by the rest's drift and then the family's."""
    stride = max(frequency // (2 * knots.step), 1)  # A step in the walk for each half-year will do.
    starts = knots.times[:-1:stride]
    steps = (np.subtract.outer(knots.times, starts) / (stride * knots.step)).clip(0, 1)
    steps *= np.sqrt(stride * knots.step / frequency)
    usual = np.median([it.source.drift for it in yearly if it.source.drift] or [1.0])
    contrasts = []
    for gaps, noise, loadings, reach, source in yearly:
        if len(gaps) < 2 or source.already_benchmarked:
            continue
        differences = np.asarray(helmert(len(gaps)))
        walk = differences @ loadings @ steps
        spreads, shapes = np.linalg.eigh(walk @ walk.T)
        kept = spreads > 1e-9 * max(spreads[-1], 1e-9)
        white = (shapes[:, kept] / np.sqrt(spreads[kept])).T @ differences
        variances, turn = np.linalg.eigh(white @ noise @ white.T)
        white, ones = turn.T @ white, np.ones(len(variances))
        # One series that drifts far more than the others must not speak for them.
        own = reach * max(source.drift / usual, 1.0) * ones
        contrasts.append(
            np.column_stack(
                [
                    white @ gaps,
                    variances.clip(0),
                    own,
                    ones / source.overlap,
                    white @ loadings @ steps,
                ]
            )
        )
    loglikelihoods = np.zeros((len(DRIFTS),) * 2)
    if not contrasts:
        return loglikelihoods
    stacked = np.vstack(contrasts)
    (gaps, sampling, reaches, counts), walks = stacked[:, :4].T, stacked[:, 4:]
    for row, drift in enumerate(DRIFTS):
        variances = sampling + reaches * drift
        weighted = walks.T * (counts / variances)
        informations, shapes = np.linalg.eigh(weighted @ walks)
        gains = 1 + np.outer(DRIFTS, informations.clip(0))
        explained = DRIFTS[:, None] * (shapes.T @ (weighted @ gaps)) ** 2 / gains - np.log(gains)
        alone = counts @ (np.log(variances) + gaps**2 / variances)
        loglikelihoods[row] = (explained.sum(axis=1) - alone) / 2
    return loglikelihoods


def _spread(yearly: Sequence[_Yearly], knots: Knots, own_drift: float) -> float:
    """Return the standard deviation of series' own levels, of which a few may lie far out."""
    levels, noises = np.zeros((2, len(yearly)))
    for at, (gaps, noise, loadings, reach, _) in enumerate(yearly):
        mean = loadings.mean(axis=0)
        levels[at], noises[at] = (
            gaps.mean(),
            noise.mean() + reach * own_drift * mean @ knots.walk @ mean,
        )
    logs = t.logpdf(np.log(SPREADS / USUAL_SPREAD), 4, scale=SPREAD_DOUBT)
    if (count := len(yearly)) > 1:
        deviations = (levels - np.median(levels)) * np.sqrt(count / (count - 1))
        variances = np.outer(SPREADS**2, [it.reach for it in yearly]) + noises
        # Student's t with 4 degrees of freedom fits a normal sample at 0.7 of its variance.
        each = np.asarray(t.logpdf(deviations, 4, scale=np.sqrt(0.7 * variances)))
        logs += each @ [(count - 1) / count / it.source.overlap for it in yearly]
    return float(np.exp(softmax(logs) @ np.log(SPREADS)))
