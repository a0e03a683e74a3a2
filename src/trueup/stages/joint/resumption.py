"""The shared model's variances in the previous release, where the policy goes on from them."""

import numpy as np
import pandas as pd

from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.core.pooling.family import Variances
from trueup.periods import parse_period
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.families import NamedFamily
from trueup.stages.models import PROVISIONAL


def earlier_variances(named: NamedFamily, data: ReleaseData) -> Variances | None:
    """Return them, unless a member is new. Shocks in the last few periods are judged afresh."""
    previous, family = data.previous, named.family
    if not previous or previous.is_review or "previous_shared_variances" not in data:
        return None
    names, then = pd.Index([*named.groups, *named.cells]), previous.table("shared_variances")
    usual = then.pivot(index="series", columns="component", values="variance")
    if not names.isin(usual.index).all():
        return None
    shocks = np.zeros((len(names), len(SHOCKS), family.length))
    stop = min(previous.last + 1 - PROVISIONAL - family.origin, family.length)
    listed = previous.table("shared_shocks")
    members = names.get_indexer(pd.Index(listed["series"]))
    for member, (period, kind, deviation) in zip(
        members, listed[["period", "kind", "deviation"]].to_numpy(), strict=True
    ):
        if member >= 0 and 0 <= (t := parse_period(period).ordinal - family.origin) < stop:
            shocks[member, SHOCKS.index(kind), t] = deviation**2
    return Variances(usual.loc[names, list(VARIANCES)].to_numpy(), shocks)
