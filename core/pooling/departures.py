"""How far one variance of one component departs from its neighbours', in logs.

The departures follow Student's t. So most are near zero, and one that is not is hardly drawn back.
Only those upwards are taken. A variance that is too small removes real movements, which costs far
more than leaving some sampling error in, and a quiet component is served by its own scale.
"""

from functools import lru_cache

import numpy as np
from scipy.special import softmax

from trueup.core.arrays import Matrix, Vector
from trueup.core.pooling.components import VARIANCES, unit_covariances

SCALE, DEGREES = 0.5, 1.0
STEPS = np.linspace(-5, 10, 76)
"""The changes in a departure that are weighed."""
SLOPE = VARIANCES.index("slope")


def posterior_departures(departures: Matrix, loglikelihoods: Matrix) -> tuple[Matrix, Matrix]:
    """Return each departure's mean, given the log-likelihood of each of `STEPS` on the last axis.

    Also return how many times larger the variance is at its mean standard deviation.
    """
    tried = departures[..., None] + STEPS
    prior = -(DEGREES + 1) / 2 * np.log1p((tried / SCALE) ** 2 / DEGREES)
    weights = softmax(loglikelihoods + prior, axis=-1)
    means = (weights * tried).sum(axis=-1).clip(0)
    deviations = (weights * np.exp((tried - means[..., None]) / 2)).sum(axis=-1)
    return means, deviations.clip(1) ** 2


def nearby_loglikelihoods(ratios: Matrix, expected: Matrix, shares: Matrix) -> Matrix:
    """Approximate the log-likelihood of each of `STEPS`, from the squared scores.

    `ratios` are those over what is `expected`. The variance is taken to make up the same share of
    the whole in every direction in which it shows (Satterthwaite 1946). There are then
    expected / share directions, and never fewer than one. A step multiplies each one's variance by
    growth = 1 + share (exp(step) - 1), so

        log-likelihood = -directions / 2 (log growth + ratio / growth)
    """
    shares = np.minimum(shares, expected).clip(1e-6, 1)[..., None]
    growth = 1 + shares * np.expm1(STEPS)
    return np.asarray(
        -expected[..., None] / shares / 2 * (np.log(growth) + ratios[..., None] / growth)
    )


def slope_loglikelihoods(scores: Matrix, informations: Matrix, variances: Vector) -> Matrix:
    """Return the log-likelihood of each of `STEPS` in some components' slope variances.

    A small slope variance shows only in the slowest movements, so its score cannot see a cycle that
    a variance a thousand times as large would explain.
    """
    paths = _slow_paths(scores.shape[1])
    eigenvalues, eigenvectors = np.linalg.eigh(paths.T @ informations @ paths)
    squared_scores = np.einsum("cp,cpk->ck", scores @ paths, eigenvectors)[:, None] ** 2
    added = np.outer(variances, np.expm1(STEPS))[..., None]
    growth = (1 + added * eigenvalues.clip(0)[:, None]).clip(1e-9)
    return np.asarray((added * squared_scores / growth - np.log(growth)).sum(axis=2) / 2)


@lru_cache(maxsize=4)
def _slow_paths(length: int) -> Matrix:
    """Return the slowest fifth of the paths that a slope of unit variance takes."""
    variances, paths = np.linalg.eigh(unit_covariances(0, length, 4)[SLOPE])
    kept = slice(-max(length // 5, 2), None)
    return np.asarray(paths[:, kept] * np.sqrt(variances[kept]))
