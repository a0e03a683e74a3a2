"""The working errors of pooled signals, which weigh them against benchmarks and totals."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.pooling.bands import LAGS
from trueup.periods import parse_period

POOLED = "shared movements"
"""The model of a series that shares movements, in `joint_models`."""
CORRELATIONS = [f"lag_{lag}" for lag in range(1, LAGS + 1)]


class PooledErrors:
    """The table `pooled_errors`, which has a run of periods for each series."""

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
