"""Standard errors from the design, for series that have none of their own."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.panels.group_errors import GroupErrors
from trueup.stages.data.design import group_errors, places
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import prepare_engine


def design_standard_errors(
    data: ReleaseData, panel: Panel, values: Matrix, given: Matrix
) -> tuple[Matrix, Rows, list[Remark]]:
    """Return the given standard errors with the design's added, and the rotation bias."""
    se, remarks = given.copy(), []
    biases: list[tuple[object, ...]] = []
    lacking: dict[int, GroupErrors] = {}
    for name, groups in group_errors(data, panel):
        row = panel.rows[name]
        remarks += _missing_groups(name, groups, values[row], panel)
        if groups.unusable:
            message = f"The rotation groups of {name} give no error model: {groups.unusable}."
            remarks.append(Remark(name, None, "few_groups", message))
            continue
        pseudo, scale = groups.pseudo, "relative" if groups.relative else "additive"
        by_wave = zip(pseudo.waves, pseudo.bias[:, 0], pseudo.bias_se[:, 0], strict=True)
        biases += [(name, wave, scale, bias, error) for wave, bias, error in by_wave]
        if np.isnan(se[row]).all():
            lacking[row] = groups
            message = f"{name} takes its standard errors from its rotation groups."
            remarks.append(Remark(name, None, "se_from_groups", message, warns=False))
    if lacking:
        prepare_engine(data.workers)
        se[[*lacking]] = data.workers.map(
            lambda row: lacking[row].standard_errors(values[row]), [*lacking], "comparing groups"
        )
    remarks += _from_variances(data["design_covariances"], panel, values, se)
    return se, biases, remarks


def _missing_groups(name: str, groups: GroupErrors, values: Vector, panel: Panel) -> list[Remark]:
    present, full = groups.present, groups.present.max()
    return [
        Remark(
            name,
            panel.periods[t],
            "missing_group",
            f"{name} has {present[t]} of its {full} rotation groups in {panel.periods[t]}. "
            "Their mean is less precise than usual, and carries rotation bias.",
        )
        for t in np.flatnonzero((present > 0) & (present < full) & np.isfinite(values))
    ]


def _from_variances(table: pd.DataFrame, panel: Panel, values: Matrix, se: Matrix) -> list[Remark]:
    """Fill the rows of `se` that are wholly blank."""
    blank = [panel.names[row] for row in np.flatnonzero(np.isnan(se).all(axis=1))]
    autocovariances = table[(table["series"] == table["other"]) & table["series"].isin(blank)]
    remarks = []
    for key, rows in autocovariances.groupby("series"):
        name, times = str(key), places(rows, panel.origin)
        variances, row = rows["covariance"].to_numpy(float), panel.rows[name]
        used = (rows["lag"].to_numpy() == 0) & (times >= 0) & (times < panel.length)
        se[row, times[used]] = np.sqrt(variances[used].clip(0))
        se[row, np.isnan(values[row])] = np.nan
        if np.isfinite(se[row]).any():
            message = f"{name} takes its standard errors from its design covariances."
            if not rows["lag"].any():
                message += (
                    " They have no lag but 0, so its errors are taken as independent over time "
                    "unless model.rotation or model.error_ar is set."
                )
            remarks.append(Remark(name, None, "se_from_design", message, warns=False))
    return remarks
