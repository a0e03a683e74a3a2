"""The table of covariates, placed within one series' periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.benchmarking.indicators import Covariate
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.models.survey import Survey
from trueup.periods import parse_period


@dataclass(frozen=True)
class CovariateRows:
    """One series' rows of the table `covariates`."""

    table: pd.DataFrame

    @classmethod
    def by_series(cls, table: pd.DataFrame) -> dict[str, "CovariateRows"]:
        """Take the whole table apart."""
        return {str(name): cls(rows) for name, rows in table.groupby("series")}

    @cached_property
    def confidential(self) -> set[str]:
        """The names of the confidential covariates."""
        return set(self.table.loc[self.table["confidential"], "covariate"])

    def placed(self, survey: Survey, kind: str) -> dict[str, Covariate]:
        """Return each covariate's readings within the periods of a series of some `kind`."""
        return {
            str(name): Covariate(_readings(rows, survey, kind), survey.frequency)
            for name, rows in self.table.groupby("covariate")
        }


def _readings(rows: pd.DataFrame, survey: Survey, kind: str) -> Benchmarks:
    """A covariate of a stock is taken to be one too, and any other to be a sum or a mean."""
    periods = [parse_period(text) for text in rows["period"]]
    frequency, values = periods[0].frequency, rows["value"].to_numpy(float)
    ordinals = np.array([period.ordinal for period in periods], dtype=np.int64)
    is_stock, opening = kind.endswith("stock"), kind == "opening-stock"
    if (within := frequency // survey.frequency) > 1:
        if is_stock:
            counted = ordinals % within == (0 if opening else within - 1)
            ordinals, values = ordinals[counted] // within, values[counted]
        else:
            ordinals, places, counts = np.unique(
                ordinals // within, return_inverse=True, return_counts=True
            )
            values = (np.bincount(places, values) / within)[counts == within]
            ordinals = ordinals[counts == within]
    width = max(survey.frequency // frequency, 1)
    first = ordinals * width - survey.origin
    last = first + width - 1
    if is_stock:
        first = last = first if opening else last
    length, exact = len(survey.values), np.zeros(len(values))
    readings = Benchmarks(first, last, 1 / (last - first + 1), values, exact, exact, length)
    return readings.where((first >= 0) & (last < length))
