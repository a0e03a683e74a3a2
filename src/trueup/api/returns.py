"""Estimates from unit-level returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup.api.calls import FIGURES, Result
from trueup.delivery import returns_remarks
from trueup.inputs.returns import estimate_frames
from trueup.settings.inputs import ReturnsSettings
from trueup.stages.remarks import remarks_table


@dataclass(frozen=True, eq=False)
class Estimated(Result):
    """`design_covariances` has each series' covariances over time, for `release` to use."""

    design_covariances: pd.DataFrame


def estimate(returns: pd.DataFrame, strata: pd.DataFrame, **settings: Any) -> Estimated:
    """Estimate each series' totals, with design standard errors, from a stratified sample.

    The keywords are those of `inputs.returns`, such as `estimator`.
    """
    found = estimate_frames(returns, strata, ReturnsSettings.parse(settings))
    remarks = remarks_table(returns_remarks(found))
    return Estimated(found.estimates[FIGURES], remarks, found.covariances)
