"""Tables of estimates and benchmarks, taken apart into what the core needs for one series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.models.survey import Survey
from trueup.periods import format_span, parse_span
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.panel import Panel


def surveys_of(panel: Panel, table: pd.DataFrame) -> dict[str, Survey]:
    """Return each series that has any value, over its span."""
    values, errors = panel.arrays(table, "value", "se")
    present = np.isfinite(values).sum(axis=1)
    return {
        name: Survey(
            values[row, span], errors[row, span], panel.frequency, panel.origin + span.start
        )
        for row, name in enumerate(panel.names)
        if present[row] and (span := panel.span(row))
    }


def gather(panel: Panel, names: Sequence[str], series: Sequence[Vector]) -> Matrix:
    """Lay the named series' own arrays over the panel."""
    array = panel.blank()
    for name, values in zip(names, series, strict=True):
        row = panel.rows[name]
        array[row, panel.span(row)] = values
    return array


@dataclass(frozen=True)
class BenchmarkRows:
    """The benchmarks table, from which each series' `Benchmarks` is made, in order of time."""

    table: pd.DataFrame
    frequency: int
    settings: BenchmarkSettings

    def rows(self, name: str) -> Indices:
        """Return the positions in the table of one series' benchmarks."""
        return self._rows.get(name, np.zeros(0, dtype=np.int64))

    def of(self, name: str, survey: Survey) -> Benchmarks:
        """Return one series' benchmarks, placed within its survey."""
        rows, settings = self.rows(name), self.settings.for_series(name)
        first, last = self._spans[rows].T - survey.origin
        values, se, alterability = self._numbers[rows].T
        if settings.kind == "stock":
            first = last
        weights = 1.0 / (last - first + 1) if settings.kind == "average" else np.ones(len(rows))
        # G-Series' rule. It depends on the unit, so a standard error takes its place when given.
        variances = np.nan_to_num(np.where(np.isnan(se), alterability * np.abs(values), se**2))
        asked = np.where(np.isnan(alterability), settings.binding, alterability == 0)
        binding = asked | (variances == 0)
        return Benchmarks(first, last, weights, values, variances, binding, len(survey.values))

    def place(self, row: int) -> str:
        """Say where a benchmark was written."""
        return f"{self.table['file'].iloc[row]} row {self.table['row'].iloc[row]}"

    def span(self, row: int) -> str:
        """Return a benchmark's period as text."""
        first, last = self._spans[row].tolist()
        return format_span(first, last, self.frequency)

    @cached_property
    def _spans(self) -> Indices:
        codes, texts = pd.factorize(self.table["period"])
        spans = np.array([parse_span(text, self.frequency) for text in texts], dtype=np.int64)
        return spans.reshape(-1, 2)[codes]

    @cached_property
    def _numbers(self) -> Matrix:
        columns = ("value", "se", "alterability")
        return np.column_stack([self.table[name].to_numpy(float) for name in columns])

    @cached_property
    def _rows(self) -> dict[str, Indices]:
        codes, names = pd.factorize(self.table["series"])
        order = np.lexsort((self._spans[:, 0], self._spans[:, 1], codes))
        stops = np.cumsum(np.bincount(codes, minlength=len(names)))
        return dict(zip(names, np.split(order, stops), strict=False))
