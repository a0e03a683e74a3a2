"""Run the stage."""

import numpy as np
import pandas as pd

from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.derive.between_series import contributions, ratios, share_changes
from trueup.stages.derive.over_time import index_remarks, indices, spans
from trueup.stages.derive.published import PublishedFigures
from trueup.stages.derive.volumes import volume_remarks, volume_tables

_TABLES = {
    "spans": spans,
    "ratios": ratios,
    "indices": indices,
    "contributions": contributions,
    "share_changes": share_changes,
}
_REMARKS = {"indices": index_remarks, "volumes": volume_remarks}
_LEADING_COLUMNS = [
    *KEYS,
    "estimate",
    "se",
    "seasonally_adjusted",
    "seasonally_adjusted_se",
    "span",
]
_ESTIMATED_FLAGS = r"\b(?:filled|nowcast|backcast|disaggregated|estimated_parts|break_unmeasured)\b"


def compute(data: ReleaseData) -> Made:
    """Derive what the settings and the inputs ask for."""
    published, tables = PublishedFigures(data), Made(marks=_marks(data))
    remarks: list[Remark] = []
    derived = {name: list(derive(published)) for name, derive in _TABLES.items()}
    for name, pieces in (derived | volume_tables(published)).items():
        if not pieces:
            tables[name] = []
            continue
        table = pd.concat(pieces).sort_values("series", kind="stable", ignore_index=True)
        leading = [column for column in _LEADING_COLUMNS if column in table]
        tables[name] = table[[*leading, *table.columns.drop(leading)]]
        if name in _REMARKS:
            remarks += _REMARKS[name](published, table)
    tables["remarks"] = sorted(remarks)
    return tables


def _marks(data: ReleaseData) -> pd.DataFrame:
    """Mark the figures that are provisional, revised, estimated or of low reliability."""
    limits, rows = data.settings.marks, data["published"].dropna(subset="estimate")
    figures = ["estimate", "seasonally_adjusted"]
    before = rows[KEYS].merge(data["last_release"], "left", KEYS)[figures].to_numpy()
    latest = np.sort(data["published"]["period"].unique())[::-1][: limits.provisional]
    is_revised = np.abs(rows[figures].to_numpy() - before) > limits.revised * np.abs(before)
    marked = {
        "p": rows["period"].isin(latest),
        "r": is_revised.any(axis=1),
        "e": rows["flags"].str.contains(_ESTIMATED_FLAGS),
        "u": rows["se"] > limits.unreliable * rows["estimate"].abs(),
    }
    marks = pd.Series("", rows.index, dtype="str")
    for letter, cells in marked.items():
        marks[cells] += f" {letter}"
    return rows[KEYS].assign(marks=marks.str.strip())[marks != ""].reset_index(drop=True)
