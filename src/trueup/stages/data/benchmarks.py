"""The table of benchmarks, taken apart into what the core needs for one series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Indices, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period, parse_period, parse_span
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.data.panel import Panel


class _Numbers(NamedTuple):
    """Each row's numbers. Its slack depends on the setting `binding`."""

    values: Vector
    variances: Vector
    slack_if_binding: Vector
    slack_if_not_binding: Vector
    alterability: Vector


@dataclass(frozen=True)
class BenchmarkRows:
    """The benchmarks table, from which each series' `Benchmarks` is made, in order of time."""

    table: pd.DataFrame
    frequency: int
    settings: BenchmarkSettings

    def rows(self, name: str) -> Indices:
        """Return the positions in the table of one series' benchmarks."""
        return self._rows[name] if name in self._rows else np.zeros(0, dtype=np.int64)

    def of(self, name: str, survey: Survey) -> Benchmarks:
        """Return one series' benchmarks, placed within its survey."""
        settings = self.settings.for_series(name)
        return self.placed(self.rows(name), settings, survey.origin, len(survey.values))

    def placed(
        self, rows: Indices, settings: BenchmarkSettings, origin: int | Indices, length: int
    ) -> Benchmarks:
        """Return some rows as benchmarks of a series that starts at the ordinal `origin`."""
        first, last = self._spans[rows].T - origin
        if settings.kind == "opening-stock":
            last = first
        elif settings.kind.endswith("stock"):
            first = last
        weights = 1.0 / (last - first + 1) if settings.kind == "average" else np.ones(len(rows))
        numbers = self._numbers
        values, variances = numbers.values[rows], numbers.variances[rows]
        slack = numbers.slack_if_binding if settings.binding else numbers.slack_if_not_binding
        return Benchmarks(first, last, weights, values, variances, slack[rows], length)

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
        return self._numbers.alterability[self.rows(name)]

    @property
    def names(self) -> list[str]:
        """The series that have benchmarks, sorted."""
        return list(self._rows)

    def in_order(self) -> tuple[Indices, Indices]:
        """Return every row in order of series and time, and its series' place in `names`."""
        codes = pd.factorize(np.asarray(self.table["series"].array), sort=True)[0]
        order = np.lexsort((self._spans[:, 0], self._spans[:, 1], codes))
        return order, codes[order]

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
    def _numbers(self) -> _Numbers:
        values, se, alterability = (
            self.table[name].to_numpy(float) for name in ("value", "se", "alterability")
        )
        # G-Series' rule. It depends on the unit, so a standard error takes its place when given.
        variances = np.fmax(np.where(np.isnan(se), alterability * np.abs(values), se**2), 0.0)
        return _Numbers(
            values,
            variances,
            slack_if_binding=variances * (alterability > 0),
            slack_if_not_binding=variances * (alterability != 0),
            alterability=alterability,
        )

    @cached_property
    def _rows(self) -> dict[str, Indices]:
        order, codes = self.in_order()
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        names = self.table["series"].array.take(order[starts]).tolist()
        return dict(zip(names, np.split(order, starts[1:]), strict=False))


def within_spans(
    benchmarks: pd.DataFrame, panel: Panel, settings: BenchmarkSettings
) -> pd.DataFrame:
    """Drop any benchmark of the panel's series that runs beyond its periods."""

    def fits(name: str, span: str) -> bool:
        if name not in panel.rows:
            return True
        ends = settings.measured(name, *parse_span(span, panel.frequency))
        first, last = (end - panel.origin for end in ends)
        return bool(
            panel.starts[panel.rows[name]] <= first and last < panel.stops[panel.rows[name]]
        )

    return benchmarks[np.fromiter(map(fits, benchmarks["series"], benchmarks["period"]), bool)]
