"""Proportional Denton for a whole table at once.

One series takes microseconds to solve, so setting each up would be nearly all the work. Where none
needs anything special, they are laid end to end and solved as a single banded system.
"""

import numpy as np

from trueup.core.benchmarking.classical import denton_end_to_end
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.movements import Errors
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.benchmark.results import fit_columns, fit_table
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData

_NOT_NEEDED = (
    *("benchmark_parameters", "binding_costs", "benchmarked_filtered", "bias_drifts"),
    *("benchmark_holds", "unsmoothed_totals", "remarks"),
    *("shared_bias", "bias_variances", "own_biases"),
)
_PLAIN = [BenchmarkSettings(method="denton", power=power).model_dump() for power in (None, 1)]


def plain_denton(data: ReleaseData) -> Made | None:
    """Return the tables, or None if any series needs more than the default Denton's figures."""
    figures, panel, rows = data["standard_errors"], data.panel, data.benchmarks
    if (
        rows.settings.model_dump() not in _PLAIN
        or figures["se"].notna().any()
        or data["estimates"]["alterability"].notna().any()
        or rows.names != list(panel.names)
    ):
        return None
    lengths, values = panel.stops - panel.starts, figures["value"].to_numpy(float)
    starts = lengths.cumsum() - lengths
    order, owners = rows.in_order()
    shift = (panel.starts - starts)[owners]
    benchmarks = rows.placed(order, rows.settings, shift + panel.origin, len(values))
    usual = (values > 0).all() and (benchmarks.values > 0).all() and benchmarks.binding.all()
    if len(values) != lengths.sum() or not usual or (benchmarks.first == benchmarks.last).any():
        return None
    try:
        result = denton_end_to_end(values, starts, benchmarks)
    except InfeasibleError:
        return None
    if result.min() < 0:
        return None
    fit = fit_columns(benchmarks, shift, values, result, np.full(len(order), np.nan))
    return {
        "benchmarked": figures[["series", "period"]].assign(
            value=result, **dict.fromkeys(Errors._fields, np.nan)
        ),
        "benchmark_fit": fit_table(panel, rows, order, fit),
        "benchmark_methods": [(name, "denton", "proportional", "") for name in panel.names],
        **dict.fromkeys(_NOT_NEEDED, ()),
    }
