"""Proportional Denton for a whole table at once.

One series takes microseconds to solve, so setting each up would be nearly all the work. Where none
needs anything special, they are laid end to end and solved as a single banded system.
"""

import numpy as np

from trueup.core.benchmarking.classical import denton_end_to_end
from trueup.core.conditioning import Infeasible
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.benchmark_tables import BenchmarkResults, fit_columns
from trueup.stages.panel import Panel
from trueup.stages.series import BenchmarkRows
from trueup.stages.stage import Tables

_PLAIN = [BenchmarkSettings(method="denton", power=power).model_dump() for power in (None, 1)]


def plain_denton(panel: Panel, tables: Tables, rows: BenchmarkRows) -> BenchmarkResults | None:
    """Return the results, or None if any series needs more than the default Denton's figures."""
    figures = tables["standard_errors"]
    if (
        rows.settings.model_dump() not in _PLAIN
        or figures["se"].notna().any()
        or tables["estimates"]["alterability"].notna().any()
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
    except Infeasible:
        return None
    if result.min() < 0:
        return None
    table = panel.blank()
    table[panel.covered] = result
    return BenchmarkResults(
        table,
        order,
        fit_columns(benchmarks, shift, values, result, np.full(len(order), np.nan)),
        [(name, "denton", "proportional", "") for name in panel.names],
    )
