"""The published figures as arrays, unadjusted and adjusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.constraints.threads import each
from trueup.core.uncertainty.figures import Figures
from trueup.errors import InputError
from trueup.periods import parse_span
from trueup.stages.data.measuring import SIDES, Measurable
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import on_all_threads

SERIES_AT_ONCE = 32
LEVEL = ""
"""Among the measures of a figure, the name of the figure itself, as against its changes."""


@dataclass(frozen=True)
class PublishedFigures:
    """What every derived figure is worked out from.

    There are two sides, the unadjusted figures and the seasonally adjusted ones. A blank cell is
    NaN on both, so nothing that is derived can give it away.
    """

    data: ReleaseData

    @cached_property
    def panel(self) -> Panel:
        """The published series and periods."""
        return Panel.of(self.data["published"])

    @cached_property
    def sides(self) -> dict[str, Measurable]:
        """The figures of each of `SIDES`, with their errors."""
        panel, published = self.panel, self.data["published"]
        return {
            side: Measurable.of(self.data, panel, panel.arrays(published, side)[0], stage)
            for side, stage in SIDES.items()
        }

    @cached_property
    def reference(self) -> Indices | None:
        """The columns of the reference year, if there is one."""
        panel, given = self.panel, self.data.settings.derive.reference
        if given is None:
            return None
        try:
            ordinals = parse_span(str(given), panel.frequency)
        except ValueError as error:
            raise InputError(f"derive.reference: {error}. Write it like 2019-Q3/2020-Q2.") from None
        first, last = (ordinal - panel.origin for ordinal in ordinals)
        if first < 0 or last >= panel.length:
            raise InputError(
                f"derive.reference is {given}, but the figures run from {panel.periods[0]} to "
                f"{panel.periods[-1]}. Choose a year within them."
            )
        return np.arange(first, last + 1)

    def columns(
        self, figures: Figures | Mapping[str, Figures], rows: Sequence[int], *, between_series: bool
    ) -> dict[str, Matrix]:
        """Return the columns of some figures and their standard errors, on both sides.

        `figures` is a function, or one for each side. It takes the series in `rows`, as an array by
        replicate, series and period, and returns an array for each measure.
        """
        columns: dict[str, Matrix] = {}
        for side, table in self.sides.items():
            function = figures[side] if isinstance(figures, Mapping) else figures
            measured = table.measure(function, rows, between_series=between_series)
            for measure, (values, errors) in measured.items():
                columns[column_of(side, measure)] = values
                columns[column_of(side, measure, "se")] = errors
        return columns

    def of_each_series(self, figures: Callable[[Sequence[int]], Figures]) -> dict[str, Matrix]:
        """Return the `columns` of figures that each rest on one series, working in batches.

        `figures` takes the rows of a batch, and returns the function for those series.
        """
        rows = range(len(self.panel.names))

        def batch_from(first: int) -> dict[str, Matrix]:
            batch = rows[first : first + SERIES_AT_ONCE]
            return self.columns(figures(batch), list(batch), between_series=False)

        with on_all_threads(self.data.workers):
            _ = self.sides  # Make the replicates once, before the threads all ask for them.
            batches = list(each(batch_from, rows[::SERIES_AT_ONCE]).values())
        return {name: np.vstack([batch[name] for batch in batches]) for name in batches[0]}


def column_of(side: str, measure: str, suffix: str = "") -> str:
    """Name a measure's column, such as `estimate`, `growth_se` or `seasonally_adjusted_growth`."""
    words = [measure, suffix] if side == "estimate" else [side, measure, suffix]
    return "_".join(word for word in words if word) or "estimate"


def lagged(values: Matrix, lag: int) -> Matrix:
    """Return the figures `lag` places earlier along the last axis, or NaN before the first."""
    earlier = np.full(values.shape, np.nan)
    earlier[..., lag:] = values[..., : max(values.shape[-1] - lag, 0)]
    return earlier


def relative(values: Matrix, base: Matrix) -> Matrix:
    """Divide by a base, where that is positive."""
    return np.asarray(values / np.where(base > 0, base, np.nan))


def growth(values: Matrix, step: int, year: int) -> dict[str, Matrix]:
    """Return figures, and their growth in percent on those `step` and `year` places before."""
    return {
        LEVEL: values,
        "growth": 100 * (relative(values, lagged(values, step)) - 1),
        "annual_growth": 100 * (relative(values, lagged(values, year)) - 1),
    }


def tabulated(
    names: Sequence[str], periods: Sequence[str], columns: Mapping[str, Matrix], wanted: Mask
) -> pd.DataFrame:
    """Gather the `wanted` cells of arrays into a long table. A blank figure has no error."""
    rows, places = np.nonzero(wanted)
    keys = {
        "series": pd.Index(list(names), dtype="str").take(rows),
        "period": pd.Index(list(periods), dtype="str").take(places),
    }
    table = pd.DataFrame(keys | {name: array[wanted] for name, array in columns.items()})
    for column in columns:
        if column == "se" or column.endswith("_se"):
            figure = "estimate" if column == "se" else column.removesuffix("_se")
            table[column] = table[column].where(table[figure].notna())
    return table
