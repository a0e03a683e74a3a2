"""Spans and indices."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix
from trueup.core.chaining import crosses_zero
from trueup.errors import InputError
from trueup.periods import format_period, format_span
from trueup.stages.data.remarks import Remark
from trueup.stages.derive.published import LEVEL, PublishedFigures, growth, relative, tabulated


def spans(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield each kind of span, wherever a series covers the whole of it."""
    panel, asked = published.panel, published.data.settings.derive.spans
    year = panel.frequency
    if year == 4 and (finer := set(asked) - {"year"}):
        raise InputError(
            f"derive.spans: quarterly figures have no use for {min(finer)}. Remove it."
        )
    for kind in dict.fromkeys(asked):
        if kind == "year":
            length, stride = year, year
            first = (_year_start(published) - panel.origin) % year
        elif kind == "three-months":
            length, stride, first = 3, 1, 0
        else:  # These are the calendar's quarters.
            length, stride, first = 3, 3, -panel.origin % 3
        starts = np.arange(first, panel.length - length + 1, stride)
        if len(starts):
            yield _span_table(published, kind, starts, length, stride)


def indices(published: PublishedFigures) -> Iterator[pd.DataFrame]:
    """Yield each series as an index, if there is a reference year.

        index[t] = 100 figure[t] / the mean of the reference year's figures

    A series that has figures of both signs has no index.
    """
    panel, reference = published.panel, published.reference
    if reference is None:
        return
    has_both_signs = crosses_zero(published.sides["estimate"].values)

    def indexed(rows: Sequence[int], table: Matrix) -> dict[str, Matrix]:
        bases = table[..., reference].mean(axis=2, keepdims=True)
        bases = np.where(has_both_signs[rows, None], np.nan, bases)
        return {LEVEL: 100 * relative(table, bases)}

    columns = published.of_each_series(lambda rows: partial(indexed, rows))
    yield tabulated(panel.names, panel.periods, columns, panel.covered)


def index_remarks(published: PublishedFigures, table: pd.DataFrame) -> Iterator[Remark]:
    """Name the series that have no index."""
    for name in set(published.panel.names) - set(
        table.dropna(subset="estimate")["series"].unique()
    ):
        values = published.sides["estimate"].values[published.panel.rows[name]]
        lacking = bool(np.isnan(values[published.reference]).any())
        reason = "lacks a figure in the reference year" if lacking else "is not always positive"
        message = f"{name} has no index, because it {reason}."
        yield Remark(name, None, "no_index", message, warns=lacking)


def _year_start(published: PublishedFigures) -> int:
    """Return the ordinal of a period that begins a year. By default, the reference year does."""
    given, panel = published.data.settings.derive.year_start, published.panel
    if given is None:
        return 0 if published.reference is None else panel.origin + int(published.reference[0])
    if given > panel.frequency:
        raise InputError("derive.year_start: a year has only 4 quarters. Use 1 to 4.")
    return given - 1


def span_weights(published: PublishedFigures, length: int) -> Matrix:
    """Return the weights of a span's periods for each series: those that its benchmarks have."""
    weights_by_kind = {
        "flow": np.ones(length),
        "average": np.full(length, 1 / length),
        "stock": np.eye(length)[-1],
        "opening-stock": np.eye(length)[0],
    }
    benchmark = published.data.settings.benchmark
    kinds = (benchmark.for_series(name).kind for name in published.panel.names)
    return np.array([weights_by_kind[kind] for kind in kinds])


def over_spans(table: Matrix, weights: Matrix, starts: Indices) -> Matrix:
    """Return Σ weight[offset] figure[start + offset], by replicate, series and start."""
    sums = np.zeros((*table.shape[:2], len(starts)))
    for offset, weight in enumerate(weights.T[:, :, None]):
        # A blank in a period that has no weight must not make the span blank.
        sums += np.where(weight != 0, weight * table[..., starts + offset], 0.0)
    return sums


def _span_table(
    published: PublishedFigures, kind: str, starts: Indices, length: int, stride: int
) -> pd.DataFrame:
    """Tabulate the spans of `length` periods that begin at `starts`, which are `stride` apart.

    Growth is on the span that ends just before, and on the span a year before.
    """
    panel, year = published.panel, published.panel.frequency
    weights = span_weights(published, length)

    def summed(rows: Sequence[int], table: Matrix) -> dict[str, Matrix]:
        return growth(over_spans(table, weights[rows], starts), length // stride, year // stride)

    def label(start: int) -> str:
        first = panel.origin + start
        last = first + length - 1
        if kind == "three-months":
            return f"{format_period(first, year)}/{format_period(last, year)}"
        return format_span(first, last, year)

    columns = published.of_each_series(lambda rows: partial(summed, rows))
    periods = [label(start) for start in starts.tolist()]
    covered = panel.covered[:, starts] & panel.covered[:, starts + length - 1]
    return tabulated(panel.names, periods, columns, covered).assign(span=kind)
