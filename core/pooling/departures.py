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


def moved(departures: Matrix, loglikelihoods: Matrix) -> tuple[Matrix, Matrix]:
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
    """Approximate them from the squared scores' `ratios` to what is `expected`.

    The variance is taken to make up the same share of the whole in every direction that it reaches
    (Satterthwaite 1946). Those are never fewer than one.
    """
    shares = np.minimum(shares, expected).clip(1e-6, 1)[..., None]
    wholes = 1 + shares * np.expm1(STEPS)
    return np.asarray(
        -expected[..., None] / shares / 2 * (np.log(wholes) + ratios[..., None] / wholes)
    )


def slope_loglikelihoods(scores: Matrix, informations: Matrix, variances: Vector) -> Matrix:
    """Work them out for some components' slopes, given the evidence about paths added to those.

    A small slope variance shows only in the slowest movements, so its score cannot see a cycle that
    a variance a thousand times as large would explain.
    """
    paths = _slow_paths(scores.shape[1])
    spreads, shapes = np.linalg.eigh(paths.T @ informations @ paths)
    along = np.einsum("cp,cpk->ck", scores @ paths, shapes)[:, None] ** 2
    added = np.outer(variances, np.expm1(STEPS))[..., None]
    gains = (1 + added * spreads.clip(0)[:, None]).clip(1e-9)
    return np.asarray((added * along / gains - np.log(gains)).sum(axis=2) / 2)


@lru_cache(maxsize=4)
def _slow_paths(length: int) -> Matrix:
    """Return the slowest fifth of the paths that a slope of unit variance takes."""
    variances, paths = np.linalg.eigh(unit_covariances(0, length, 4)[SLOPE])
    kept = slice(-max(length // 5, 2), None)
    return np.asarray(paths[:, kept] * np.sqrt(variances[kept]))
