"""Each figure's error correlations with the two years before it, as a table and as arrays."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import CELL, Rows
from trueup.stages.data.view import ReleaseData

LAGS = [f"lag_{lag}" for lag in range(1, 25)]
COLUMNS = f"{CELL} {' '.join(LAGS)}"


def are_wanted(data: ReleaseData) -> bool:
    """Say whether anything will be derived that needs them. They are large."""
    return data.settings.wanted.correlations or not data["compositions"].empty


def correlation_table(data: ReleaseData, panel: Panel, bands: Matrix) -> pd.DataFrame | Rows:
    """Tabulate `bands[series, period, lag]` of covariances, if they are wanted."""
    if not are_wanted(data):
        return []
    sizes = np.sqrt(bands[:, :, 0].clip(0))
    columns = {name: panel.blank() for name in LAGS}
    for lag, name in enumerate(LAGS[: min(2 * panel.frequency, panel.length - 1)], 1):
        scales = sizes[:, lag:] * sizes[:, :-lag]
        columns[name][:, lag:] = (bands[:, lag:, lag] / np.where(scales > 0, scales, np.inf)).clip(
            -1, 1
        )
    return panel.table(**columns)


def correlations_in(table: pd.DataFrame, panel: Panel) -> Matrix:
    """Return `[series, period, lag]`, from lag 0. What is not known is zero."""
    found = panel.arrays(table, *LAGS[: 2 * panel.frequency])
    return np.asarray(np.nan_to_num(np.stack([np.ones(panel.covered.shape), *found], axis=2)))
