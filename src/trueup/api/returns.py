"""Estimates from unit-level returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result
from trueup.delivery import returns_remarks
from trueup.inputs.returns import estimate_frames
from trueup.settings.inputs import ReturnsSettings
from trueup.stages.data.remarks import remarks_table


@dataclass(frozen=True, eq=False)
class Estimated(Result):
    """`design_covariances` has each series' covariances over time, for `release` to use."""

    design_covariances: pd.DataFrame


def estimate(returns: pd.DataFrame, strata: pd.DataFrame, **settings: Any) -> Estimated:
    """Estimate each series' totals, with design standard errors, from a stratified sample.

    Parameters
    ----------
    returns : DataFrame
        A row for each sampled unit and period.
    strata : DataFrame
        Each stratum's number of units.
    **settings
        Those of the `inputs.returns` section.

    Returns
    -------
    Estimated
        The totals, and their covariances over time.

    Examples
    --------
    >>> where = {"series": "food", "period": "2024-01", "stratum": "small"}
    >>> returns = pd.DataFrame({**where, "unit": ["a", "b", "c"], "value": [4, 5, 6]})
    >>> strata = pd.DataFrame({"stratum": ["small"], "count": [12]})
    >>> totals = trueup.estimate(returns, strata, estimator="expansion").table
    >>> totals[["value", "se"]].round(6).to_numpy().tolist()
    [[60.0, 6.0]]
    """
    found = estimate_frames(returns, strata, ReturnsSettings.parse(settings))
    remarks = remarks_table(returns_remarks(found))
    return Estimated(found.estimates[FIGURES], remarks, found.covariances)
