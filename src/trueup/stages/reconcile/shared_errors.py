"""Add to the totals' errors what their parts' errors share, which reconciliation leaves out."""

from collections.abc import Mapping

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.pooling.bands import completed
from trueup.core.pooling.sums import with_shared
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
        return completed(errors.band(name, panel.origin, panel.length))

    def added(total: str) -> Matrix:
        shared = covariance(total)
        sharing: list[tuple[float, Posterior]] = []
        others: list[tuple[float, Posterior]] = []
        for name, weight in leaves[total].items():
            if (prior := priors.get(panel.rows.get(name, -1))) is not None:
                (sharing if name in errors else others).append((weight, prior))
                if name in errors:
                    shared -= weight**2 * covariance(name)
        return with_shared(result.bands[panel.rows[total]], shared, sharing, others)

    totals = [
        total
        for total, weights in leaves.items()
        if total in errors and not result.roles.held[panel.rows[total]]
        if all(method(it).method == "two-step" for it in weights if it in errors)
    ]
    bands = result.bands.copy()
    for total, band in each(added, totals).items():
        bands[panel.rows[total]] = band
    return bands
