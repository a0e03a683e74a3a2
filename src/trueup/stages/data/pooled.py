"""The stored errors of series that share movements, and of their totals."""

from collections import defaultdict

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.pooling.bands import LAGS
from trueup.periods import parse_period

POOLED = "shared movements"
"""The model of such a series, in `joint_models`."""
CORRELATIONS = [f"lag_{lag}" for lag in range(1, LAGS + 1)]


class PooledErrors:
    """The table `pooled_errors`. A total has a run of rows for each family that it draws on."""

    def __init__(self, table: pd.DataFrame):
        numbers = table[["se", *CORRELATIONS]].to_numpy()
        names, periods = (table[it].to_numpy() for it in ("series", "period"))
        fresh = np.flatnonzero((names[1:] != names[:-1]) | (periods[1:] <= periods[:-1])) + 1
        self.runs: dict[str, list[tuple[int, Matrix]]] = defaultdict(list)
        for first, run in zip([0, *fresh], np.split(numbers, fresh), strict=True):
            if len(run):
                self.runs[names[first]].append((parse_period(periods[first]).ordinal, run))

    def bands(self, name: str, origin: int, length: int) -> list[Matrix]:
        """Return each run's standard errors and correlations over some periods, zero beyond it."""
        found = []
        for first, run in self.runs.get(name, ()):
            at = np.arange(length) + origin - first
            band = np.where(((at >= 0) & (at < len(run)))[:, None], run.take(at, 0, mode="clip"), 0)
            band[np.arange(length)[:, None] < np.arange(LAGS + 1)] = 0
            found.append(band)
        return found
