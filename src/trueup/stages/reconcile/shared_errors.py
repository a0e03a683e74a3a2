"""Add to the totals' errors what their parts' errors share, which reconciliation leaves out."""

from collections.abc import Iterator, Mapping

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.constraints.threads import each
from trueup.core.covariance import band_by_stretches, dense, outer_band
from trueup.core.pooling.bands import completed
from trueup.core.pooling.sums import with_shared
from trueup.core.posterior import Posterior
from trueup.stages.data.pooled import PooledErrors
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData


def with_shared_errors(
    data: ReleaseData, priors: Mapping[int, Posterior], bands: Matrix, held: Mask
) -> Matrix:
    """Add to the bands of error covariances, in place. `priors` cover the layout's periods."""
    if data["pooled_errors"].empty:
        return bands
    panel, errors = data.layout.panel, PooledErrors(data["pooled_errors"])
    leaves = data.hierarchy.leaves

    def covariance(name: str, span: slice) -> Matrix:
        return dense(
            completed(errors.band(name, panel.origin + span.start, span.stop - span.start))
        )

    def add(total: str) -> None:
        sharing: list[tuple[float, Posterior]] = []
        others: list[tuple[float, Posterior]] = []
        weights, row, pooled = data.hierarchy.weights(total, panel.ordinals), panel.rows[total], []
        for name, weight in leaves[total].items():
            if (prior := priors.get(panel.rows.get(name, -1))) is not None:
                (sharing if name in errors else others).append((weight, prior))
                pooled += [name] if name in errors else []

        def during(span: slice) -> Matrix:
            shared = covariance(total, span)
            for name in pooled:
                shared -= covariance(name, span) * np.outer(*[weights[name][span]] * 2)
            return with_shared(bands[row, span], shared, sharing, others, span)

        bands[row] = band_by_stretches(panel.length, bands.shape[2], during)

    each(add, [it for it in _counted(data) if not held[panel.rows[it]]])
    return bands


def with_shared_links(
    data: ReleaseData, priors: Mapping[int, Posterior], bands: Matrix, derivations: Mask
) -> Matrix:
    """Add what the errors of the parts' links across one survey break have in common."""
    panel, hierarchy = data.layout.panel, data.hierarchy
    for _, rows in data["link_errors"].groupby("survey_break"):
        shared = panel.arrays(rows.fillna(0.0), "shared")[0]
        for row in priors.keys() & set(np.flatnonzero(np.isfinite(shared).any(axis=1)).tolist()):
            own = np.nan_to_num(shared[row])
            shared[row] = own - priors[row].gain @ (priors[row].spans @ own)
        for total in hierarchy.leaves:
            if not (derived := derivations[panel.rows[total]]).any():
                continue
            weights = hierarchy.weights(total, panel.ordinals)
            parts = np.nan_to_num([it * shared[panel.rows[name]] for name, it in weights.items()])
            whole = (parts := parts * derived).sum(axis=0)
            width = bands.shape[2]
            bands[panel.rows[total]] += outer_band(whole, width) - outer_band(parts.T, width)
    return bands


def uncounted(data: ReleaseData) -> Iterator[Remark]:
    """Flag the totals whose parts' errors are related, but are summed as independent."""
    wholes = [set(parts) for _, parts in data["compositions"].groupby("composition")["part"]]
    tied = set(data["area_models"]["aggregate"]) - data.surveys.keys()
    if not (wholes or tied):
        return
    counted, below = _counted(data), dict[str, set[str]]()
    for total in data.hierarchy.upwards:
        parts = data.hierarchy.parts(total)
        below[total] = set(parts).union(*(below.get(part, ()) for part in parts))
        message = (
            f"The standard errors of {total} take its parts' errors as independent, which they are "
            "not. To count that takes their covariances, the two-step method, and breakdowns that "
            "end in the same series."
        )
        if total not in counted and total in tied:
            yield Remark(total, None, "tied_errors", message)
        elif total not in counted and any(len(below[total] & it) > 1 for it in wholes):
            yield Remark(total, None, "summed_errors", message, warns=False)


def _counted(data: ReleaseData) -> list[str]:
    """List the totals whose related errors are stored, and are those of what was benchmarked."""
    stored, method = (
        set(data["pooled_errors"]["series"].unique()),
        data.settings.benchmark.for_series,
    )
    return [
        total
        for total, weights in data.hierarchy.leaves.items()
        if total in stored
        and all(method(it).method == "two-step" for it in weights if it in stored)
    ]
