"""The corrections that a release made."""

from typing import NamedTuple

import numpy as np

from trueup.stages.data.tables import TableSpec, columns_of


class Correction(NamedTuple):
    """It `applies` to the `estimate` or the `adjusted` figure, or is carried to a `total`.

    A `factor` of 1 accepts a surprise. `original` is the estimate as it was supplied.
    """

    series: str
    period: str
    applies: str
    value: float
    factor: float
    reason: str
    by: str
    original: float = np.nan
    original_se: float = np.nan


CORRECTIONS = TableSpec(
    "corrections",
    "Each figure that was replaced, scaled or accepted, with the reason and the original.",
    columns_of(Correction),
    keys="series period applies",
    cells="with parts",
    quoting="reason",
)
