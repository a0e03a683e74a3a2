"""Cells that are shown though the survey lacks them, or kept back though it has them."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Tables


def confidential(tables: Tables, panel: Panel) -> Mask:
    """Mark the figures that are used and never shown."""
    if "confidential" not in tables["estimates"]:
        return np.zeros_like(panel.covered)
    return np.asarray(panel.arrays(tables["estimates"], "confidential")[0] == 1)


def late_cells(tables: Tables) -> pd.DataFrame:
    """List the cells to be nowcast: the blank rows that were added after a series' last."""
    table, estimates = tables["standard_errors"], tables["estimates"]
    blank = table.loc[table["value"].isna(), KEYS]
    last = estimates[estimates["series"].isin(blank["series"])].groupby("series")["period"].max()
    return blank[blank["period"] > last.reindex(blank["series"], fill_value="~").to_numpy()]


def nowcast(tables: Tables, panel: Panel) -> Mask:
    """Mark those cells."""
    return np.asarray(panel.arrays(late_cells(tables).assign(late=1.0), "late")[0] == 1)


def suppressed(tables: Tables, panel: Panel) -> Mask:
    """Mark the cells that are withheld for confidentiality."""
    return panel.marked(tables["suppressions"])
