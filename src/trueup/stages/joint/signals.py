"""What a model of several series, or of a series' rotation groups, hands to the release."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from trueup.core.arrays import Vector
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows


class JointSignal(NamedTuple):
    """A signal in levels, over its series' span. Where either is NaN, the series' own stands."""

    value: Vector
    se: Vector
    model: str


class JointResults(NamedTuple):
    """Signals by series, beside the model's own tables and remarks.

    The `unsuited` series were meant for the model, and keep their own instead.
    """

    signals: Mapping[str, JointSignal]
    tables: Mapping[str, pd.DataFrame | Rows]
    remarks: Sequence[Remark]
    unsuited: Collection[str] = ()
