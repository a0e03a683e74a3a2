"""Carry both parts of the adjusted errors through post-adjustment and the window."""

import numpy as np

from trueup.stages.data.replicates import ADJUSTED_PARTS, TableErrors
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import with_closed_errors
from trueup.stages.post_adjust.table import AdjustedTable


def carry(data: ReleaseData) -> TableErrors:
    """Close each replicate's gaps as the figures' own were closed."""
    adjusted, chosen = data.errors("adjusted"), data.settings.post_adjust
    if not adjusted.survey.known.any():
        return adjusted
    panel, table = adjusted.panel, AdjustedTable.of(data)
    system = table.system
    step = system.derivative(table.restore(chosen).scales, chosen.movement)
    survey, seasonal = (
        adjusted.survey.through(step),
        adjusted.seasonal and adjusted.seasonal.through(step),
    )
    errors = TableErrors(panel, survey, seasonal)
    # A figure that only follows from others has errors if they all have.
    lacking = system.reduction.depends_on(~adjusted.survey.known)
    for part in errors.parts:
        part.known = part.known | (system.reduction.derived & ~lacking)
    errors.add(panel.arrays(data["adjusted_window_shifts"], "shift")[0], data.draws, "join")
    return errors


def measure(data: ReleaseData) -> Made:
    """Give the table its standard errors. A closed period's two parts follow its published one."""
    table, parts = data["post_adjusted"], ADJUSTED_PARTS.split()
    if data["adjusted"]["se"].count():
        errors = data.errors("post_adjusted")
        cells = {
            name: array[errors.panel.covered] for name, array in errors.standard_errors.items()
        }
        table = table.assign(**{name: cells[name] for name in ("se", "change_se", *parts)})
    kept = with_closed_errors(data, "post_adjusted", table, ("se", "change_se"))
    rescaled = {}
    for part in parts:
        whole = "change_se" if part.startswith("change") else "se"
        rescaled[part] = table[part] * np.where(table[whole] > 0, kept[whole] / table[whole], 1.0)
    return {"post_adjusted": kept.assign(**rescaled)}
