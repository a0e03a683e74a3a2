"""The shared model's variances, read back from this release's tables or the previous one's."""

import numpy as np
import pandas as pd

from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.core.pooling.family import Variances
from trueup.periods import parse_period
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.families import NamedFamily
from trueup.stages.models import PROVISIONAL


def earlier_variances(named: NamedFamily, data: ReleaseData) -> Variances | None:
    """Return those that the policy goes on from. The latest periods' shocks are judged afresh."""
    previous = data.previous
    if not previous or previous.is_review or "previous_shared_variances" not in data:
        return None
    stop = min(previous.last + 1 - PROVISIONAL - named.family.origin, named.family.length)
    variances, shocks = map(previous.table, ("shared_variances", "shared_shocks"))
    return stored_variances(named, variances, shocks, stop)


def stored_variances(
    named: NamedFamily, variances: pd.DataFrame, listed: pd.DataFrame, stop: int
) -> Variances | None:
    """Return them with the `listed` shocks before the place `stop`, unless a member is new."""
    names, family = pd.Index([*named.groups, *named.cells]), named.family
    wide = variances.pivot(index="series", columns="component", values=["variance", "caution"])
    if not names.isin(wide.index).all():
        return None
    shocks = np.zeros((len(names), len(SHOCKS), family.length))
    members = names.get_indexer(pd.Index(listed["series"]))
    for member, (period, kind, deviation) in zip(
        members, listed[["period", "kind", "deviation"]].to_numpy(), strict=True
    ):
        if member >= 0 and 0 <= (t := parse_period(period).ordinal - family.origin) < stop:
            shocks[member, SHOCKS.index(kind), t] = deviation**2
    usual, caution = (
        wide.loc[names, [(column, kind) for kind in VARIANCES]].to_numpy()
        for column in ("variance", "caution")
    )
    return Variances(usual, shocks, caution)
