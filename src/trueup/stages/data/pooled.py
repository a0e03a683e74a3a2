"""The working errors of pooled signals, which weigh them against benchmarks and totals."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.pooling.bands import LAGS
from trueup.periods import parse_period
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables

POOLED = "shared movements"
"""The model of a series that shares movements, in `joint_models`."""
SMOOTHING_METHODS = ("two-step", "single-step")
"""The benchmarking methods that use a pooled or an informed signal."""
CORRELATIONS = [f"lag_{lag}" for lag in range(1, LAGS + 1)]


def borrowed_signals(tables: Tables, panel: Panel) -> Matrix:
    """Return the signals that covariates or joint models gave, and NaN where neither did."""
    joint, informed = (
        panel.arrays(tables[name], "value")[0] for name in ("joint_models", "informed")
    )
    return np.where(np.isnan(informed), joint, informed)


class PooledErrors:
    """A table such as `pooled_errors`, which has a run of periods for each series."""

    def __init__(self, table: pd.DataFrame):
        self._columns = [table[column].to_numpy() for column in ("se", *CORRELATIONS)]
        self._runs = {
            name: (parse_period(table["period"].iat[rows[0]]).ordinal, rows)
            for name, rows in table.groupby("series").indices.items()
        }

    def __contains__(self, name: str) -> bool:
        return name in self._runs

    def band(self, name: str, origin: int, length: int) -> Matrix:
        """Return a series' standard errors and correlations over some periods, zero beyond its."""
        first, run = self._runs[name]
        offsets = np.arange(length) + origin - first
        rows = np.take(run, offsets, mode="clip")
        band = np.column_stack([column[rows] for column in self._columns])
        band[(offsets < 0) | (offsets >= len(run))] = 0
        band[np.arange(length)[:, None] < np.arange(LAGS + 1)] = 0
        return band
