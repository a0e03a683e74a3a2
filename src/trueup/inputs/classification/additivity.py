"""Whether the figures bear out a classification that was derived rather than stated."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector

# A gap is systematic if it has one sign this often, and is beyond both rounding and sampling error.
_MOSTLY = 0.9
_SLIGHT = 0.002
_ERRORS = 2.0
_FEWEST_PERIODS = 4


class AdditivityEvidence:
    """The estimates by series and period, for comparing a series with the sum of others.

    A total that has no estimates counts as the sum of its `parts`.
    """

    def __init__(self, estimates: pd.DataFrame, parts: Mapping[str, Sequence[str]]) -> None:
        rows, names = pd.factorize(estimates["series"])
        columns, periods = pd.factorize(estimates["period"])
        moments = np.full((len(names), 2, len(periods)), np.nan)
        moments[rows, 0, columns] = estimates["value"].to_numpy(np.float64)
        moments[rows, 1, columns] = estimates["se"].fillna(0.0).to_numpy(np.float64) ** 2
        self._given = dict(zip(names.tolist(), moments, strict=True))
        self._summed: dict[str, Matrix] = {}
        self._unknown = np.full((2, len(periods)), np.nan)
        self._parts = parts

    def systematic_gap(self, total: str, parts: Sequence[str]) -> float:
        """Return the median share of a total that its parts miss, or 0 if it is not systematic."""
        shares, errors = self._gaps(total, parts)
        if not len(shares):
            return 0.0
        gap = float(np.median(shares))
        steady = np.mean(np.sign(shares) == np.sign(gap)) >= _MOSTLY
        return gap if steady and abs(gap) > max(_SLIGHT, _ERRORS * np.median(errors)) else 0.0

    def hidden_total(self, parts: Sequence[str]) -> tuple[str, float] | None:
        """Return the largest part that has estimates, and how far it is from the others' sum."""
        given = [part for part in parts if part in self._given]
        # Two series may simply be of a size.
        if not given or len(given) == len(parts) < 3 or len(parts) < 2:
            return None
        largest = max(given, key=lambda part: np.nansum(np.abs(self._given[part][0])))
        shares, _ = self._gaps(largest, [part for part in parts if part != largest])
        if len(shares) < _FEWEST_PERIODS:
            return None
        return largest, float(np.quantile(np.abs(shares), _MOSTLY))

    def _moments(self, series: str) -> Matrix:
        """Return a series' values and their variances."""
        if series in self._given or series not in self._parts:
            return self._given.get(series, self._unknown)
        if series not in self._summed:
            self._summed[series] = np.sum([self._moments(it) for it in self._parts[series]], axis=0)
        return self._summed[series]

    def _gaps(self, total: str, parts: Sequence[str]) -> tuple[Vector, Vector]:
        """Return the gaps and their errors, as shares of the total, where all have figures."""
        values, variances = self._given.get(total, self._unknown)
        sums, of_sums = np.sum([self._moments(part) for part in parts], axis=0)
        known = np.isfinite(values - sums) & (values != 0)
        size = values[known]
        return (size - sums[known]) / size, np.sqrt(variances + of_sums)[known] / np.abs(size)
