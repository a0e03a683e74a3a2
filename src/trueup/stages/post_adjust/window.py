"""Apply the revision window to the post-adjusted series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask
from trueup.stages.data.layout import Layout
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import Window, overwritten


def hold_adjusted(
    data: ReleaseData, table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame | Rows]:
    """Apply the window to the post-adjusted series and their trends, and list what it moved."""
    closed = Window.of(data.previous, table, data["reopened"], adjusted=True)
    if closed is None:
        return table, ()
    layout = Layout.of(table, data.hierarchy)
    panel = layout.panel
    window, year = replace(closed, panel=panel), panel.frequency
    starts = range(
        (data.settings.adjust.year_start - 1 - panel.origin) % year, panel.length - year + 1, year
    )
    years = {span for start in starts if window.is_open(span := (start, start + year - 1))}
    forced: Mask = np.asarray((panel.arrays(data["adjusted"], "forced")[0] == 1).any(axis=1))
    new, old = (
        panel.arrays(table, "value", "trend"),
        window.earlier("post_adjusted", "value", "trend"),
    )
    values = window.joined(
        layout, new[0], old[0], dict.fromkeys(np.flatnonzero(forced).tolist(), years)
    )
    trend = window.joined(layout, new[1], old[1], {})
    joined = overwritten(table, panel, {"value": values, "trend": trend})
    return joined, window.shifts(values - new[0])
