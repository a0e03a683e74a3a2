"""Run the stage."""

import numpy as np

from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.standard_errors.from_design import design_standard_errors
from trueup.stages.standard_errors.imputation import Imputation, impute


def compute(data: ReleaseData) -> Made:
    """Give every figure a standard error, where there is anything to go on. None given changes."""
    panel = Panel.of(data["estimates"])
    data.settings.standard_errors.require_known_series(panel.names, "standard_errors")
    values, given = panel.arrays(data["estimates"], "value", "se")
    given[np.isnan(values)] = np.nan
    given, bias, remarks = design_standard_errors(data, panel, values, given)
    missing = np.isfinite(values) & np.isnan(given)
    work = Imputation(panel, values, given, data.settings.standard_errors, panel.blank())
    work.remarks.extend(remarks)
    if np.isnan(given).all():
        message = "No standard errors were given, so none can be imputed or published."
        work.remarks.append(Remark(None, None, "no_se", message, warns=False))
    elif missing.any():
        impute(work, np.asarray(missing.any(axis=1)), data.workers)
    imputed = missing & np.isfinite(work.predicted)
    se = np.where(imputed, work.predicted, given)
    return {
        "standard_errors": panel.table(value=values, se=se, imputed=imputed),
        **work.tables(),
        "rotation_bias": bias,
        "remarks": sorted(work.remarks, key=lambda remark: remark.series or ""),
    }
