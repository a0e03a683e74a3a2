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
from trueup.stages.derive.scene import Scene, growth, relative, tabulated


def spans(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each kind of span, wherever a series covers the whole of it."""
    panel, asked, year = scene.panel, scene.data.settings.derive.spans, scene.panel.frequency
    if year == 4 and (finer := set(asked) - {"year"}):
        raise InputError(
            f"derive.spans: quarterly figures have no use for {min(finer)}. Remove it."
        )
    for kind in dict.fromkeys(asked):
        length = year if kind == "year" else 3
        first = (_year_start(scene) - panel.origin) % year if kind == "year" else -panel.origin % 3
        every = np.arange(panel.length - length + 1)
        starts = every if kind == "three-months" else every[first::length]
        if len(starts):
            yield _table(scene, kind, starts, length)


def indices(scene: Scene) -> Iterator[pd.DataFrame]:
    """Yield each series as an index, if there is a reference year."""
    if (reference := scene.reference) is not None:
        balances = crosses_zero(scene.sides["estimate"].values)

        def indexed(rows: Sequence[int], table: Matrix) -> dict[str, Matrix]:
            bases = table[..., reference].mean(axis=2, keepdims=True)
            return {"": 100 * relative(table, np.where(balances[rows, None], np.nan, bases))}

        columns = scene.of_each_series(lambda rows: partial(indexed, rows))
        yield tabulated(scene.panel.names, scene.panel.periods, columns, scene.panel.covered)


def index_remarks(scene: Scene, table: pd.DataFrame) -> Iterator[Remark]:
    """Name the series that have no index."""
    for name in set(scene.panel.names) - set(table.dropna(subset="estimate")["series"].unique()):
        values = scene.sides["estimate"].values[scene.panel.rows[name]]
        lacking = bool(np.isnan(values[scene.reference]).any())
        reason = "lacks a figure in the reference year" if lacking else "is not always positive"
        yield Remark(name, None, "no_index", f"{name} has no index, because it {reason}.", lacking)


def _year_start(scene: Scene) -> int:
    given, panel = scene.data.settings.derive.year_start, scene.panel
    if given is None:
        return 0 if scene.reference is None else panel.origin + int(scene.reference[0])
    if given > panel.frequency:
        raise InputError("derive.year_start: a year has only 4 quarters. Use 1 to 4.")
    return given - 1


def _table(scene: Scene, kind: str, starts: Indices, length: int) -> pd.DataFrame:
    panel, year, identity = scene.panel, scene.panel.frequency, np.eye(length)
    kinds = {
        "flow": identity.sum(0),
        "average": identity.mean(0),
        "stock": identity[-1],
        "opening-stock": identity[0],
    }
    weights = np.array(
        [kinds[scene.data.settings.benchmark.for_series(name).kind] for name in panel.names]
    )

    stride = 1 if kind == "three-months" else length

    def summed(rows: Sequence[int], table: Matrix) -> dict[str, Matrix]:
        sums = np.zeros((*table.shape[:2], len(starts)))
        for offset, weight in enumerate(weights[rows].T[:, :, None]):
            sums += np.where(weight != 0, weight * table[..., starts + offset], 0.0)
        return growth(sums, length // stride, year // stride)

    columns = scene.of_each_series(lambda rows: partial(summed, rows))
    ends = [(panel.origin + start, panel.origin + start + length - 1) for start in starts.tolist()]
    periods = [
        "/".join(format_period(ordinal, year) for ordinal in first_and_last)
        if kind == "three-months"
        else format_span(*first_and_last, year)
        for first_and_last in ends
    ]
    covered = panel.covered[:, starts] & panel.covered[:, starts + length - 1]
    return tabulated(panel.names, periods, columns, covered).assign(span=kind)
