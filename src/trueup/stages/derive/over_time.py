"""Spans and indices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.core.derivation.over_time import Spans, indexed
from trueup.errors import InputError
from trueup.periods import format_period, format_span
from trueup.stages.derive.scene import Measures, Scene, tabulated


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
        columns = scene.columns(lambda side: {"": indexed(scene.figures[side], reference)})
        yield tabulated(scene.panel.names, scene.panel.periods, columns, scene.panel.covered)


def _year_start(scene: Scene) -> int:
    given, panel = scene.data.settings.derive.year_start, scene.panel
    if given is None:
        return 0 if scene.reference is None else panel.origin + int(scene.reference[0])
    if given > panel.frequency:
        raise InputError("derive.year_start: a year has only 4 quarters. Use 1 to 4.")
    return given - 1


def _table(scene: Scene, kind: str, starts: Indices, length: int) -> pd.DataFrame:
    panel, year, each = scene.panel, scene.panel.frequency, np.eye(length)
    kinds = {
        "flow": each.sum(0),
        "average": each.mean(0),
        "stock": each[-1],
        "opening-stock": each[0],
    }
    weights = np.array(
        [kinds[scene.data.settings.benchmark.for_series(it).kind] for it in panel.names]
    )

    def measures(side: str) -> Measures:
        own = Spans(scene.figures[side], starts, weights)
        return {"": own.estimate(), "growth": own.growth(length), "annual_growth": own.growth(year)}

    ends = [(panel.origin + it, panel.origin + it + length - 1) for it in starts.tolist()]
    periods = [
        "/".join(format_period(it, year) for it in own)
        if kind == "three-months"
        else format_span(*own, year)
        for own in ends
    ]
    covered = panel.covered[:, starts] & panel.covered[:, starts + length - 1]
    return tabulated(panel.names, periods, scene.columns(measures), covered).assign(span=kind)
