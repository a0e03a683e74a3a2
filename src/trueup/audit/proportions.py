"""A revision's shares and rates, in one shape."""

import pandas as pd

from trueup.audit.presented import Presented
from trueup.stages.data.tables import Tables
from trueup.stages.release import GRAPH


def proportions(tables: Tables) -> pd.DataFrame:
    """Stack the rates and shares under the published table's names."""
    kinds = (Presented(GRAPH.tables[name], tables[name]) for name in ("rates", "shares"))
    return pd.concat([kind.rows().assign(kind=kind.noun) for kind in kinds], ignore_index=True)
