"""Tables of estimates, taken apart into single series and put together again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.models.survey import Survey
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import tabulate


def surveys_of(panel: Panel, table: pd.DataFrame) -> dict[str, Survey]:
    """Return each series that has any value, over its span."""
    return surveys_over(panel, *panel.arrays(table, "value", "se"))


def surveys_over(panel: Panel, values: Matrix, errors: Matrix) -> dict[str, Survey]:
    """Return each row of some arrays that has any value, over its span."""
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
    panel: Panel, by_series: Mapping[str, Sequence[Vector]], columns: Sequence[str]
) -> pd.DataFrame:
    """Tabulate columns that only some series have."""
    rows = [panel.rows[name] for name in by_series]
    if not rows:
        return tabulate([], {"series": "str", "period": "str"} | dict.fromkeys(columns, "float64"))
    some = replace(
        panel, names=tuple(by_series), starts=panel.starts[rows], stops=panel.stops[rows]
    )
    return some.table(
        **{
            column: gather(some, some.names, [arrays[place] for arrays in by_series.values()])
            for place, column in enumerate(columns)
        }
    )


def forced_years(panel: Panel, forced: Mask, year_start: int) -> list[tuple[int, int, int]]:
    """List the row, first column and stop of each year in which every cell is forced."""
    year, spans = panel.frequency, []
    start = (year_start - 1 - panel.origin) % year
    firsts = range(start, panel.length - year + 1, year)
    for row in np.flatnonzero(forced.any(axis=1)).tolist():
        spans += [(row, t, t + year) for t in firsts if forced[row, t : t + year].all()]
    return spans
