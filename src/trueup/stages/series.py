"""Tables of estimates and benchmarks, taken apart into what the core needs for one series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period, parse_period, parse_span
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate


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


def partial_table(
    panel: Panel, found: Mapping[str, Sequence[Vector]], columns: Sequence[str]
) -> pd.DataFrame:
    """Tabulate columns that only some series have."""
    rows = [panel.rows[name] for name in found]
    if not rows:
        return tabulate([], {"series": "str", "period": "str"} | dict.fromkeys(columns, "float64"))
    some = replace(panel, names=tuple(found), starts=panel.starts[rows], stops=panel.stops[rows])
    return some.table(
        **{
            column: gather(some, some.names, [arrays[at] for arrays in found.values()])
            for at, column in enumerate(columns)
        }
    )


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
        first, last = {"stock": (last, last), "opening-stock": (first, first)}.get(
            settings.kind, (first, last)
        )
        weights = 1.0 / (last - first + 1) if settings.kind == "average" else np.ones(len(rows))
        # G-Series' rule. It depends on the unit, so a standard error takes its place when given.
        variances = np.fmax(np.where(np.isnan(se), alterability * np.abs(values), se**2), 0.0)
        asked = np.where(np.isnan(alterability), settings.binding, alterability == 0)
        slack = np.where(asked, 0.0, variances)
        return Benchmarks(first, last, weights, values, variances, slack, len(survey.values))

    def frozen(self, name: str, survey: Survey) -> int:
        """Return the place in its survey of a series' last frozen period."""
        text = self.settings.for_series(name).freeze
        if text is None or parse_period(text).frequency != self.frequency:
            example = format_period(survey.origin, self.frequency)
            raise InputError(f"benchmark.freeze: write {text} as a period such as {example}.")
        return parse_period(text).ordinal - survey.origin

    def settled(self, name: str, survey: Survey) -> Benchmarks:
        """Return the benchmarks that may inform frozen periods: all of them, if none is frozen."""
        benchmarks = self.of(name, survey)
        if self.settings.for_series(name).freeze is None:
            return benchmarks
        ends = self._spans[self.rows(name), 1] - survey.origin
        return benchmarks.where(ends <= self.frozen(name, survey))

    def alterability(self, name: str) -> Vector:
        """Return the alterability of each of a series' benchmarks, NaN where none is given."""
        return self._numbers[self.rows(name), 2]

    def spans(self, name: str) -> list[str]:
        """Return the period of each of a series' benchmarks."""
        return [self._texts[row] for row in self.rows(name).tolist()]

    def place(self, row: int) -> str:
        """Say where a benchmark was written."""
        return f"{self.table['file'].iloc[row]} row {self.table['row'].iloc[row]}"

    def span(self, row: int) -> str:
        """Return a benchmark's period as text."""
        return self._texts[row]

    @cached_property
    def _texts(self) -> list[str]:
        return self.table["period"].tolist()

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
