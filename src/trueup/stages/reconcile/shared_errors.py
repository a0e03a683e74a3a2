"""Add to the totals' errors what their pooled parts' errors share.

Reconciliation takes the parts as independent. What that leaves out of a sum's covariance passes
through the parts' benchmarks, and shrinks as the total's other sources shrink the rest.
"""

from collections.abc import Mapping

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.pooling.bands import completed
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.model import Reconciliation
from trueup.stages.data.pooled import PooledErrors
from trueup.stages.data.view import ReleaseData


def with_shared_errors(
    data: ReleaseData, priors: Mapping[int, Posterior], result: Reconciliation
) -> Matrix:
    """Return the bands of error covariances. `priors` cover all of the layout's periods."""
    if data["pooled_errors"].empty:
        return result.bands
    panel, errors = data.layout.panel, PooledErrors(data["pooled_errors"])
    leaves, method = data.hierarchy.leaves, data.settings.benchmark.for_series

    def covariance(name: str) -> Matrix:
        bands = errors.bands(name, panel.origin, panel.length)
        return np.asarray(sum(completed(band) for band in bands))

    def added(total: str) -> Matrix:
        weights = {it: weight for it, weight in leaves[total].items() if it in errors.runs}
        shared, apart = covariance(total), np.zeros(panel.length)
        sizes, removed = np.zeros(panel.length), np.zeros_like(shared)
        for name, weight in leaves[total].items():
            if (prior := priors.get(panel.rows.get(name, -1))) is None:
                continue
            variances = prior.covariance.diagonal() + prior.gain**2 @ prior.target_variances
            apart += weight**2 * np.nan_to_num(variances)
            if name in weights:
                shared -= weight**2 * covariance(name)
                size = np.abs(weight * np.nan_to_num(prior.mean))
                sizes += size
                removed += (size[:, None] * prior.gain) @ prior.spans
        kept = np.eye(panel.length) - removed / np.where(sizes > 0, sizes, 1.0)[:, None]
        shared = kept @ shared @ kept.T
        found = np.nan_to_num(result.bands[panel.rows[total], :, 0])
        # Any excess comes from held totals below, whose errors count what their own parts share.
        counted = (found - apart).clip(0) / np.abs(shared.diagonal()).clip(1e-300)
        scale = (found / apart.clip(1e-300)).clip(0, 1) * np.sqrt(1 - counted.clip(0, 1))
        return _band(shared * np.outer(scale, scale), result.bands.shape[2])

    totals = [
        total
        for total, weights in leaves.items()
        if total in errors.runs and not result.roles.held[panel.rows[total]]
        if all(method(it).method == "two-step" for it in weights if it in errors.runs)
    ]
    bands = result.bands.copy()
    for total, band in each(added, totals).items():
        bands[panel.rows[total]] += band
    return bands


def _band(covariance: Matrix, lags: int) -> Matrix:
    t = np.arange(len(covariance))[:, None]
    earlier = t - np.arange(lags)
    return np.where(earlier >= 0, covariance[t, earlier.clip(0)], 0.0)
