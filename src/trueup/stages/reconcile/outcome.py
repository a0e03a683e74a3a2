"""The stage's tables, as one step of it hands them to the next."""

from typing import NamedTuple

import pandas as pd

from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows


class Reconciling(NamedTuple):
    """Each field is the table of that name, or its rows."""

    reconciled: pd.DataFrame
    agreed_benchmarks: pd.DataFrame
    roles: Rows
    error_correlations: pd.DataFrame
    remarks: list[Remark]
    disaggregation_models: Rows = ()
    deferred_benchmarks: Rows = ()
