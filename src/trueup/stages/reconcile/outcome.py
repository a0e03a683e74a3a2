"""What each method of reconciliation gives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.core.reconciliation.covariances import change_variances, mean_correlations
from trueup.messages import quoted
from trueup.stages.data.correlations import correlation_table
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData

YEARS_OF_CORRELATIONS = 3


class Reconciling(NamedTuple):
    """The stage's tables, as they pass from a method to the limits and then the window."""

    reconciled: pd.DataFrame
    error_correlations: pd.DataFrame
    reconciled_correlations: pd.DataFrame | Rows
    agreed_benchmarks: pd.DataFrame
    roles: Rows
    remarks: list[Remark]
    disaggregation_models: Rows = ()
    deferred_benchmarks: Sequence[tuple[object, ...]] = ()


def figures_and_errors(
    data: ReleaseData, panel: Panel, values: Matrix, blank: Mask, bands: Matrix | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | Rows]:
    """Return the first three tables, given any bands of error covariances."""
    if bands is None:
        none = {it: panel.blank() for it in ("se", "change_se", "annual_change_se")}
        empty = pd.DataFrame(columns=["series", "lag", "correlation"])
        return panel.table(value=values, **none, blank=blank), empty, []
    bands[~panel.covered] = np.nan
    shown, lags = np.flatnonzero(panel.stops > 0), bands.shape[2]
    table = panel.table(
        value=values,
        se=np.sqrt(np.maximum(bands[:, :, 0], 0.0)),
        change_se=np.sqrt(change_variances(bands, 1)),
        annual_change_se=np.sqrt(change_variances(bands, panel.frequency)),
        blank=blank,
    )
    means = {
        "series": pd.Index(panel.names, dtype="str").take(shown.repeat(lags)),
        "lag": np.tile(np.arange(lags, dtype=np.int64), len(shown)),
        "correlation": mean_correlations(bands)[shown].ravel(),
    }
    return table, pd.DataFrame(means), correlation_table(data, panel, bands)


def changed_benchmark(name: str, span: str, before: float, after: float, *, warns: bool) -> Remark:
    """Say that a benchmark was moved to agree with others. Only a gap beyond rounding `warns`."""
    message = (
        f"The benchmark of {name} for {span} was changed from "
        + quoted(f"{before:.10g}", name, span)
        + " to "
        + quoted(f"{after:.10g}", name, span)
        + f", so that the benchmarks add up{'' if warns else ' despite rounding'}."
    )
    return Remark(name, span, "benchmark_changed", message, warns)
