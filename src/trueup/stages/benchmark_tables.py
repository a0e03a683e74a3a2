"""The tables that the `benchmarked` stage returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.benchmarking.accuracy import BindingCosts
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.movements import Errors
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import BenchmarkRows, gather, partial_table

METHOD_COLUMNS = {"series": "str", "method": "str", "form": "str", "fallback": "str"}
PARAMETER_COLUMNS = {"series": "str", "name": "str", "value": "float64", "se": "float64"}


def fit_columns(
    benchmarks: Benchmarks, shift: int | Indices, survey: Vector, result: Vector, surprises: Vector
) -> Matrix:
    """Set benchmarks beside the series before and after. `shift` leads to the panel's columns."""
    placed = benchmarks.first + shift, benchmarks.last + shift
    given = benchmarks.values, benchmarks.variances, benchmarks.slack
    return np.array(
        [*placed, *given, benchmarks.measure(survey), benchmarks.measure(result), surprises]
    )


@dataclass(frozen=True)
class BenchmarkResults:
    """Everything found. `fit` has `fit_columns` for the rows `order` of the benchmarks table."""

    values: Matrix
    order: Indices
    fit: Matrix
    methods: Iterable[Sequence[object]]
    parameters: Iterable[Sequence[object]] = ()
    errors: Mapping[str, Errors] = field(default_factory=dict)
    costs: Mapping[str, BindingCosts] = field(default_factory=dict)
    real_time: Mapping[str, tuple[Vector, Vector]] = field(default_factory=dict)
    remarks: Iterable[Remark] = ()

    def tables(self, panel: Panel, rows: BenchmarkRows) -> dict[str, pd.DataFrame]:
        """Tabulate the results."""
        errors = {
            column: gather(panel, list(self.errors), [it[at] for it in self.errors.values()])
            for at, column in enumerate(Errors._fields)
        }
        return {
            "benchmarked": panel.table(value=self.values, **errors),
            "benchmark_fit": self._fit_table(panel, rows),
            "benchmark_methods": tabulate(self.methods, METHOD_COLUMNS),
            "benchmark_parameters": tabulate(self.parameters, PARAMETER_COLUMNS),
            "binding_costs": partial_table(panel, self.costs, BindingCosts._fields),
            "benchmarked_filtered": partial_table(panel, self.real_time, ("value", "se")),
            "benchmarked_remarks": remarks_table(self.remarks),
        }

    def _fit_table(self, panel: Panel, rows: BenchmarkRows) -> pd.DataFrame:
        first, last, values, variances, slack, before, after, z = self.fit
        names, periods = rows.table["series"].array.take(self.order), pd.Index(panel.periods)
        kinds = {name: rows.settings.for_series(name).kind for name in panel.names}
        return pd.DataFrame(
            {
                "series": names,
                "period": rows.table["period"].array.take(self.order),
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
