"""Whether the figures bear out a classification that was derived rather than stated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector

# A gap is systematic if it has one sign this often, and is beyond both rounding and sampling error.
_MOSTLY = 0.9
_SLIGHT = 0.002
_ERRORS = 2.0
_FEWEST_PERIODS = 4


class Sums:
    """The estimates by series and period, for comparing a series with the sum of others."""

    def __init__(self, estimates: pd.DataFrame) -> None:
        rows, names = pd.factorize(estimates["series"])
        columns, periods = pd.factorize(estimates["period"])
        self._rows = {name: row for row, name in enumerate(names.tolist())}
        self._values = np.full((len(names), len(periods)), np.nan)
        self._values[rows, columns] = estimates["value"].to_numpy(np.float64)
        self._variances = np.zeros_like(self._values)
        self._variances[rows, columns] = estimates["se"].fillna(0.0).to_numpy(np.float64) ** 2

    def __contains__(self, series: str) -> bool:
        return series in self._rows

    def systematic_gap(self, total: str, parts: Sequence[str]) -> float:
        """Return the median share of a total that its parts miss, or 0 if it is not systematic."""
        shares, errors = self._gaps(total, parts)
        if not len(shares):
            return 0.0
        gap = float(np.median(shares))
        steady = np.mean(np.sign(shares) == np.sign(gap)) >= _MOSTLY
        return gap if steady and abs(gap) > max(_SLIGHT, _ERRORS * np.median(errors)) else 0.0

    def hidden_total(self, parts: Sequence[str]) -> tuple[str, float] | None:
        """Return the largest part, and how far it strays from the sum of two or more others."""
        if len(parts) < 3 or not all(part in self for part in parts):
            return None
        largest = max(parts, key=lambda part: np.nansum(np.abs(self._values[self._rows[part]])))
        shares, _ = self._gaps(largest, [part for part in parts if part != largest])
        if len(shares) < _FEWEST_PERIODS:
            return None
        return largest, float(np.quantile(np.abs(shares), _MOSTLY))

    def _gaps(self, total: str, parts: Sequence[str]) -> tuple[Vector, Vector]:
        """Return the gaps and their errors, as shares of the total, where all have figures."""
        if not all(series in self for series in (total, *parts)):
            return np.empty(0), np.empty(0)
        own, others = self._rows[total], [self._rows[part] for part in parts]
        gaps = self._values[own] - self._values[others].sum(axis=0)
        errors = np.sqrt(self._variances[[own, *others]].sum(axis=0))
        known = np.isfinite(gaps) & (self._values[own] != 0)
        size = self._values[own][known]
        return gaps[known] / size, errors[known] / np.abs(size)
