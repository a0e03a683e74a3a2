"""Take missing standard errors from the design, or impute them with variance functions."""

import numpy as np
import pandas as pd

from trueup.settings import Settings
from trueup.stages.design_se import design_standard_errors
from trueup.stages.imputation import Imputation, impute
from trueup.stages.panel import Panel
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Give every figure a standard error, where there is anything to go on. None given changes."""
    panel = Panel.of(tables["estimates"])
    settings.standard_errors.require_known_series(panel.names, "standard_errors")
    values, given = panel.arrays(tables["estimates"], "value", "se")
    given[np.isnan(values)] = np.nan
    given, bias, remarks = design_standard_errors(tables, panel, values, given)
    missing = np.isfinite(values) & np.isnan(given)
    work = Imputation(panel, values, given, settings.standard_errors, panel.blank())
    work.remarks.extend(remarks)
    if np.isnan(given).all():
        message = "No standard errors were given, so none can be imputed or published."
        work.remarks.append(Remark(None, None, "no_se", message, warns=False))
    elif missing.any():
        impute(work, np.asarray(missing.any(axis=1)), workers)
    imputed = missing & np.isfinite(work.predicted)
    se = np.where(imputed, work.predicted, given)
    return {
        "standard_errors": panel.table(value=values, se=se, imputed=imputed),
        **work.tables(),
        "rotation_bias": bias,
        "standard_errors_remarks": remarks_table(
            sorted(work.remarks, key=lambda remark: remark.series or "")
        ),
    }


STAGE = Stage("standard_errors", needs=("estimates",), sections=("standard_errors",), run=run)
