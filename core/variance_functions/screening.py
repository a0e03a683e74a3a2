"""Find the standard errors that should not shape a variance function."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.variance_functions.samples import (
    Sample,
    combine,
    least_squares,
    mean,
    median,
    ranked,
)

_OUTLYING = 3.5  # robust standard deviations (Iglewicz and Hoaglin 1993)
_INFLUENTIAL = 1.0  # Cook's distance (Cook and Weisberg 1982)
_HUBER = 1.345
_MAD_TO_SD = 1.4826
# Published CVs are often rounded and repeated, so that their robust spread is zero.
_SMALLEST_SPREAD = 0.1
_STEPS = 6


@dataclass(frozen=True)
class Screening:
    """What to set aside, and smooth log standard errors that assume none of the forms."""

    outlying: Mask
    influential: Mask
    smooth: Matrix


def screen(sample: Sample) -> Screening:
    """Screen once for all the forms, so that they are compared on the same standard errors.

    An outlier is far from a robust quadratic in the logs. At most a tenth are: more than that is a
    change of design, which the function should see.
    """
    used, count = sample.used, sample.used.sum(axis=1)
    design = np.stack([sample.log_size**power for power in range(3)], axis=1)
    log_cv = sample.log_se - sample.log_size
    fitted = np.broadcast_to(median(log_cv, used)[:, None], log_cv.shape)
    for _ in range(_STEPS):
        limit = _HUBER * _spread(log_cv - fitted, used)
        weights = used * limit / np.maximum(np.abs(log_cv - fitted), limit)
        fitted = combine(design, least_squares(design, log_cv, weights))
    distance = np.abs(log_cv - fitted)
    tenth = ranked(distance, used, count - 1 - np.maximum(count // 10, 1))[:, None]
    outlying = used & (distance > np.maximum(_OUTLYING * _spread(distance, used), tenth + 1e-9))
    influential = _cooks_distance(sample.only(~outlying)) > _INFLUENTIAL
    return Screening(outlying, influential, (fitted + sample.log_size) * used)


def _spread(residuals: Matrix, used: Mask) -> Matrix:
    return np.maximum(_MAD_TO_SD * median(np.abs(residuals), used), _SMALLEST_SPREAD)[:, None]


def _cooks_distance(sample: Sample) -> Matrix:
    """Measure each cell's influence on the straight line in the logs."""
    used, count = sample.used, sample.used.sum(axis=1, keepdims=True)
    x, y = (
        (cells - mean(cells, used)[:, None]) * used for cells in (sample.log_size, sample.log_se)
    )
    squares = (x**2).sum(axis=1, keepdims=True) + 1e-12
    residuals = y - x * (x * y).sum(axis=1, keepdims=True) / squares
    leverage = np.minimum(1 / count + x**2 / squares, 1 - 1e-6)
    variance = (residuals**2).sum(axis=1, keepdims=True) / (count - 2)
    variance = np.maximum(variance, _SMALLEST_SPREAD**2)
    return np.asarray(residuals**2 * leverage / (2 * variance * (1 - leverage) ** 2))
