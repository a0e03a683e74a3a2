"""Estimates from unit-level returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result
from trueup.inputs.returns import estimate_frames
from trueup.project.delivery import returns_remarks
from trueup.settings.inputs import ReturnsSettings
from trueup.stages.data.remarks import remarks_table
from trueup.stages.data.tables import KEYS


@dataclass(frozen=True, eq=False, repr=False)
class Estimated(Result):
    """`design_covariances` has each series' covariances over time, for `release` to use.

    `contributors` has each figure's `contributors, largest, second`, for the rules of disclosure.
    """

    design_covariances: pd.DataFrame
    contributors: pd.DataFrame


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
    remarks = remarks_table(returns_remarks(found)).drop(columns="quotes")
    assert found.contributors is not None
    assert found.largest_units is not None
    units, described = (
        found.largest_units.assign(size=found.largest_units["value"].abs()),
        found.contributors,
    )
    ranks = units.groupby(KEYS)["size"].rank(method="first", ascending=False)
    for rank, name in enumerate(("largest", "second"), 1):
        amounts = units.loc[ranks == rank, [*KEYS, "size"]].rename(columns={"size": name})
        described = described.merge(amounts, "left", KEYS).fillna({name: 0.0})
    described = described.sort_values(KEYS, ignore_index=True)
    return Estimated(found.estimates[FIGURES], remarks, found.covariances, described)
