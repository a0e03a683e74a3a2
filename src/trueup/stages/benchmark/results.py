"""The table that sets each benchmark beside its series."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.stages.data.benchmarks import BenchmarkRows
from trueup.stages.data.panel import Panel


def fit_columns(
    benchmarks: Benchmarks, shift: int | Indices, survey: Vector, result: Vector, surprises: Vector
) -> Matrix:
    """Set benchmarks beside the series before and after. `shift` leads to the panel's columns."""
    placed = benchmarks.first + shift, benchmarks.last + shift
    given = benchmarks.values, benchmarks.variances, benchmarks.slack
    return np.array(
        [*placed, *given, benchmarks.measure(survey), benchmarks.measure(result), surprises]
    )


def fit_table(panel: Panel, rows: BenchmarkRows, order: Indices, fit: Matrix) -> pd.DataFrame:
    """Tabulate `fit_columns`, which are those of the rows `order` of the benchmarks."""
    first, last, values, variances, slack, before, after, z = fit
    names, periods = rows.table["series"].array.take(order), pd.Index(panel.periods)
    kinds = {name: rows.settings.for_series(name).kind for name in panel.names}
    return pd.DataFrame(
        {
            "series": names,
            "period": rows.table["period"].array.take(order),
            "kind": pd.Index([kinds[name] for name in names.tolist()], dtype="str"),
            "first_period": periods.take(first.astype(int)),
            "last_period": periods.take(last.astype(int)),
            "benchmark": values,
            "benchmark_se": np.sqrt(variances),
            "binding": slack == 0,
            "before": before,
            "after": after,
            "z": z,
        },
        copy=False,
    )
