"""Run the stage."""

import numpy as np
import pandas as pd

from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.derive.between_series import contributions, ratios, share_changes
from trueup.stages.derive.over_time import index_remarks, indices, spans
from trueup.stages.derive.scene import Scene
from trueup.stages.derive.volumes import volume_remarks, volumes

_TABLES = (spans, ratios, indices, volumes, contributions, share_changes)
_REMARKS = {indices: index_remarks, volumes: volume_remarks}
_FIRST = [*KEYS, "estimate", "se", "seasonally_adjusted", "seasonally_adjusted_se", "span"]
_ESTIMATED = r"\b(?:filled|nowcast|backcast|disaggregated|estimated_parts|break_unmeasured)\b"


def compute(data: ReleaseData) -> Made:
    """Derive what the settings and the inputs ask for."""
    scene, tables = Scene(data), Made(marks=_marks(data))
    remarks: list[Remark] = []
    for derive in _TABLES:
        tables[derive.__name__] = []
        if pieces := list(derive(scene)):
            table = pd.concat(pieces).sort_values("series", kind="stable", ignore_index=True)
            first = [column for column in _FIRST if column in table]
            tables[derive.__name__] = table[[*first, *table.columns.drop(first)]]
            if derive in _REMARKS:
                remarks += _REMARKS[derive](scene, table)
    tables["remarks"] = sorted(remarks)
    return tables


def _marks(data: ReleaseData) -> pd.DataFrame:
    limits, rows = data.settings.marks, data["published"].dropna(subset="estimate")
    figures = ["estimate", "seasonally_adjusted"]
    before = rows[KEYS].merge(data["last_release"], "left", KEYS)[figures].to_numpy()
    latest = np.sort(data["published"]["period"].unique())[::-1][: limits.provisional]
    marked = {
        "p": rows["period"].isin(latest),
        "r": (np.abs(rows[figures].to_numpy() - before) > limits.revised * np.abs(before)).any(
            axis=1
        ),
        "e": rows["flags"].str.contains(_ESTIMATED),
        "u": rows["se"] > limits.unreliable * rows["estimate"].abs(),
    }
    marks = pd.Series("", rows.index, dtype="str")
    for letter, cells in marked.items():
        marks[cells] += f" {letter}"
    return rows[KEYS].assign(marks=marks.str.strip())[marks != ""].reset_index(drop=True)
