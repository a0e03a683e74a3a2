"""Predictions that stay positive and plausible, however far they extrapolate."""

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.variance_functions.forms import Form
from trueup.core.variance_functions.samples import Sample, mean

_SLACK = np.log(1.5)


def predict(form: Form, coefficients: Matrix, sample: Sample, log_size: Matrix) -> Matrix:
    """Return log standard errors for estimates of any size, from a form fitted to `sample`.

    Beyond the sizes that it was fitted to, a function may stray by no more than half as much again
    from the band between a constant standard error and a constant CV. Within them it must stay as
    near to the standard errors seen. Where it has no value, the CV is held constant.
    """
    if len(form.terms) == 1:
        return form.log_se(coefficients, log_size)
    smallest, largest = _range(sample.log_size, sample)
    lowest, highest = _range(sample.log_se, sample)
    nearest = np.clip(log_size, smallest, largest)
    anchor = form.log_se(coefficients, nearest)
    change = form.log_se(coefficients, log_size) - anchor
    log_cv = mean(sample.log_se - sample.log_size, sample.used)[:, None]
    anchor = np.where(np.isnan(anchor), nearest + log_cv, anchor)
    anchor = np.clip(anchor, lowest - _SLACK, highest + _SLACK)
    beyond = log_size - nearest
    change = np.where(np.isnan(change), beyond, change)
    return np.asarray(
        anchor + np.clip(change, np.minimum(beyond, 0) - _SLACK, np.maximum(beyond, 0) + _SLACK)
    )


def _range(cells: Matrix, sample: Sample) -> tuple[Matrix, Matrix]:
    return (
        np.where(sample.used, cells, np.inf).min(axis=1, keepdims=True),
        np.where(sample.used, cells, -np.inf).max(axis=1, keepdims=True),
    )
