"""What a model of several series, or of a series' rotation groups, hands to the release."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.covariance import Covariance, dense
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Rows


class JointSignal(NamedTuple):
    """A signal in levels, over its series' span. Where either is NaN, the series' own stands."""

    value: Vector
    se: Vector
    model: str


class RelatedErrors(Protocol):
    """The errors of some series' signals, which are independent of all others'.

    Weights are by name, and matrices cover a `span` of the panel's periods: one of its stretches.
    """

    @property
    def names(self) -> Collection[str]:
        """The series."""

    def covariance(self, weights: Mapping[str, float], span: slice) -> Covariance:
        """Return the covariance of the error of a weighted sum."""

    def responses(
        self, weights: Mapping[str, float], to: Collection[str], span: slice
    ) -> dict[str, Matrix]:
        """Return that sum's response to the sampling errors that were taken as independent."""


def over_panel(matrix: Covariance, periods: Indices | slice, length: int) -> Matrix:
    """Lay a matrix for some of a panel's periods over them all."""
    places = np.arange(length)[periods]
    if len(places) == length:
        return dense(matrix)
    laid = np.zeros((length, length))
    laid[np.ix_(places, places)] = dense(matrix)
    return laid


class JointResults(NamedTuple):
    """Signals by series, beside the model's own tables and remarks."""

    signals: Mapping[str, JointSignal]
    tables: Mapping[str, pd.DataFrame | Rows]
    remarks: Sequence[Remark]
    errors: Sequence[RelatedErrors] = ()
