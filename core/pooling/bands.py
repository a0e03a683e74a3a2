"""A covariance over time, kept as its standard errors and first correlations."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from trueup.core.arrays import Matrix, Vector
from trueup.core.movements import lower_band

LAGS = 12


def band_of(covariance: Matrix) -> tuple[Vector, Matrix]:
    """Return the standard errors, and each period's correlations with the `LAGS` before it."""
    se = np.sqrt(covariance.diagonal().clip(0))
    band, scales = (lower_band(it, LAGS + 1)[:, 1:] for it in (covariance, np.outer(se, se)))
    return se, band / np.where(scales > 0, scales, np.inf)


def completed(errors: Matrix) -> Matrix:
    """Return the covariance with that band and the greatest entropy (Dempster 1972).

    `errors` has the standard errors in its first column and the correlations in the others. The
    result is that of an autoregression whose coefficients change with time.
    """
    se, correlations = errors[:, 0], errors[:, 1:]
    length, lags = len(se), np.arange(LAGS + 1)
    band = np.vstack([np.zeros((LAGS, LAGS)), correlations * (1 - 1e-9)])
    band = np.column_stack([np.ones(len(band)), band])
    later = np.arange(length)[:, None, None] + LAGS - np.minimum.outer(lags, lags)
    local = band[later, np.abs(np.subtract.outer(lags, lags))]
    first = np.linalg.solve(local, np.eye(LAGS + 1)[:, :1])[..., 0]
    whitening, t = np.zeros((length, length + LAGS)), np.arange(length)[:, None]
    whitening[t, t + LAGS - lags] = first / np.sqrt(first[:, :1])
    root = se[:, None] * dtrtri(whitening[:, LAGS:], lower=1)[0]
    return np.asarray(root @ root.T)
