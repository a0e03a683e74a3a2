"""From shares to log-ratios against the last part, and from normal log-ratios back to shares."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit, ndtri, softmax

from trueup.core.arrays import Matrix, Vector

NORMAL_QUANTILE = float(ndtri(0.975))
"""Intervals are of 95%."""
_NODES_BY_PARTS = {2: 11, 3: 7, 4: 5, 5: 3, 6: 3}
_LEAST_COUNT = 3
"""Below this mean, a count is so often zero that the variance of its log stops growing."""
_WIDEST_LOGIT = 30.0


class Bands(NamedTuple):
    """Estimates of proportions, with standard errors and intervals; a row for each period."""

    value: Matrix
    se: Matrix
    lower: Matrix
    upper: Matrix

    @classmethod
    def around(cls, value: Matrix, se: Matrix) -> "Bands":
        """Give proportions p the intervals logit(p) ± 1.96 se / (p (1 - p)), transformed back."""
        return _bands(value, se, logit(value), se / (value * (1 - value)).clip(1e-300))


class Ratios(NamedTuple):
    """Proportions to estimate: in each row, the parts above the line and those below it."""

    above: Matrix
    below: Matrix

    def of(self, parts: Matrix) -> Matrix:
        """Work the proportions out from shares or levels, whose last axis is the parts."""
        return np.asarray((parts @ self.above.T) / (parts @ self.below.T))


def contrasts(parts: int) -> Matrix:
    """Return the matrix that takes the parts' logs to their log-ratios."""
    return np.column_stack([np.eye(parts - 1), -np.ones(parts - 1)])


def log_ratios(parts: Matrix) -> Matrix:
    """Return log(part / last part) for each other part, from positive shares or totals."""
    return np.asarray(np.log(parts[..., :-1] / parts[..., -1:]))


def shares_of(ratios: Matrix) -> Matrix:
    """Return the shares that have these log-ratios."""
    return np.asarray(softmax(_padded(ratios), axis=-1))


def integrate(mean: Matrix, covariance: Matrix, ratios: Ratios) -> Bands:
    """Return the means of proportions whose log-ratios are normal, by quadrature.

    Silva's (1996, 6.45) expansion understates the errors of a rare part. The nodes lie in the space
    of all the parts' centred logs, so the result owes nothing to their order. A proportion's logit
    is taken as normal for its interval, which is exact for one part against another.
    """
    known = np.isfinite(mean).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
    count = mean.shape[1] + 1
    centring = np.linalg.pinv(contrasts(count))
    eigenvalues, axes = np.linalg.eigh(centring @ covariance[known] @ centring.T)
    roots = axes * np.sqrt(eigenvalues.clip(0))[:, None, :] @ axes.transpose(0, 2, 1)
    nodes, weights = _rule(count)
    logs = _padded(mean[known])[:, None, :] + nodes @ roots
    parts = np.exp(logs.clip(-300, 300))
    above, rest = parts @ ratios.above.T, parts @ (ratios.below - ratios.above).T

    def mean_and_deviation(at_nodes: Matrix) -> tuple[Matrix, Matrix]:
        centres, deviations = np.full((2, len(mean), len(ratios.above)), np.nan)
        centre = weights @ at_nodes
        centres[known] = centre
        deviations[known] = np.sqrt(weights @ (at_nodes - centre[:, None]) ** 2)
        return centres, deviations

    value, se = mean_and_deviation(above / (above + rest))
    logit_mean, logit_se = mean_and_deviation(np.log(above / rest))
    return _bands(value, se, logit_mean, logit_se)


def share_correlations(mean: Matrix, covariance: Matrix) -> Matrix:
    """Return each period's correlations between the shares' errors, from the log-ratios'."""
    shares = shares_of(mean)
    slopes = (np.eye(shares.shape[1]) - shares[:, None, :])[..., :-1]
    relative_covariance = slopes @ covariance @ slopes.swapaxes(1, 2)
    sizes = np.sqrt(relative_covariance.diagonal(axis1=1, axis2=2).clip(1e-300))
    return np.asarray(relative_covariance / sizes[:, :, None] / sizes[:, None, :])


def part_variances(levels: Matrix, se: Matrix) -> Matrix:
    """Return variances of the parts' logs that give the log-ratios' errors, as if independent.

    A unit that one part of a sample gains is lost to another. In a multinomial sample that makes
    each squared CV too small by the factor 1 - share. With c = (se / level)² / (1 - share), a part
    is like a Poisson count of mean 1 / c, whose log has the variance c + 3 c² / 2 to second order.

    The `levels` must be expected ones, since dividing by noisy estimates overstates c on average.
    """
    shares = levels / levels.sum(axis=-1, keepdims=True)
    first_order = (se / levels) ** 2 / (1 - shares)
    return np.asarray(first_order * (1 + 1.5 * np.minimum(first_order, 1 / _LEAST_COUNT)))


def _bands(value: Matrix, se: Matrix, logit_mean: Matrix, logit_se: Matrix) -> Bands:
    lower, upper = (
        expit((logit_mean + side * NORMAL_QUANTILE * logit_se).clip(-_WIDEST_LOGIT, _WIDEST_LOGIT))
        for side in (-1, 1)
    )
    return Bands(value, se, np.minimum(lower, value), np.maximum(upper, value))


def _padded(ratios: Matrix) -> Matrix:
    return np.concatenate([ratios, np.zeros_like(ratios[..., :1])], axis=-1)


@cache
def _rule(count: int) -> tuple[Matrix, Vector]:
    """Gauss-Hermite's product rule; for many parts, a pair of nodes on each axis."""
    if count not in _NODES_BY_PARTS:
        nodes = np.sqrt(count) * np.vstack([np.eye(count), -np.eye(count)])
        return nodes, np.full(2 * count, 0.5 / count)
    line, weights = hermegauss(_NODES_BY_PARTS[count])
    places = np.array(list(product(range(len(line)), repeat=count)))
    return line[places], (weights / weights.sum())[places].prod(axis=1)


def of_ratios(logs: Matrix) -> Matrix:
    """Turn covariances of the parts' logs into those of their log-ratios."""
    matrix = contrasts(logs.shape[1])
    return np.asarray(matrix @ logs @ matrix.T)


def known_mean(values: Matrix) -> Matrix:
    """Average over the second axis whatever is not NaN."""
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))
