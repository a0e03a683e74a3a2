"""What the errors of several series share, and so add to that of their sum."""

from collections.abc import Mapping, Sequence

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariance import lower_band, outer_band
from trueup.core.posterior import Posterior, wholly_within


def cross_covariance(one: Matrix, other: Matrix, correlation: Vector) -> Matrix:
    """Return the covariance between two errors, from their own and each period's correlation.

    It fades with the lag as the two do on average.
    """
    sizes = [np.sqrt(it.diagonal().clip(0)) for it in (one, other)]
    fading = sum(
        it / np.outer(size, size).clip(1e-300) for it, size in zip((one, other), sizes, strict=True)
    )
    return np.asarray(np.outer(*sizes) * fading * np.add.outer(correlation, correlation) / 4)


def through_responses(
    responses: Mapping[str, Matrix],
    sampling: Mapping[str, Matrix],
    correlations: Mapping[tuple[str, str], Vector],
) -> Matrix | float:
    """Return what correlated sampling errors add to an estimate with these responses to them."""
    total: Matrix | float = 0.0
    for (one, other), correlation in correlations.items():
        if one in responses and other in responses:
            between = cross_covariance(sampling[one], sampling[other], correlation)
            added = responses[one] @ between @ responses[other].T
            total = total + added + added.T
    return total


def semidefinite(covariance: Matrix) -> Matrix:
    """Return the nearest covariance, since correlations that were given in pairs can conflict."""
    variances, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * variances.clip(0) @ vectors.T)


def with_shared(
    band: Matrix,
    shared: Matrix,
    sharing: Sequence[tuple[float, Posterior]],
    others: Sequence[tuple[float, Posterior]],
    span: slice,
) -> Matrix:
    """Add to a reconciled total's band of covariances what its weighted parts' signals share.

    That passes through the parts' benchmarks, and shrinks as other sources have shrunk the rest.
    The first two are for the periods of `span`.
    """
    length = len(shared)
    apart, sizes, removed = np.zeros(length), np.zeros(length), np.zeros_like(shared)
    for weight, prior in (*sharing, *others):
        variances = (
            prior.covariance.diagonal()[span] + prior.gain[span] ** 2 @ prior.target_variances
        )
        apart += weight**2 * np.nan_to_num(variances)
    for weight, prior in sharing:
        size, near = (
            np.abs(weight * np.nan_to_num(prior.mean[span])),
            wholly_within(prior.spans, span),
        )
        sizes += size
        removed += (size[:, None] * prior.gain[span, near]) @ prior.spans[near, span]
    kept = np.eye(length) - removed / np.where(sizes > 0, sizes, 1.0)[:, None]
    shared, found = kept @ shared @ kept.T, np.nan_to_num(band[:, 0])
    # Any excess comes from held totals below, whose errors count what their own parts share.
    counted = (found - apart).clip(0) / np.abs(shared.diagonal()).clip(1e-300)
    scale = (found / apart.clip(1e-300)).clip(0, 1) * np.sqrt(1 - counted.clip(0, 1))
    band = band + lower_band(shared, band.shape[1]) * outer_band(scale, band.shape[1])
    # Errors that cancel leave only the approximation's own.
    se = np.sqrt(band[:, 0].clip(0))
    limits = outer_band(np.nan_to_num(se), band.shape[1])
    return np.asarray(np.clip(band, -limits * (np.arange(band.shape[1]) > 0), limits))
