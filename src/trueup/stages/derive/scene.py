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


@dataclass(frozen=True)
class Scene:
    """A blank cell is NaN here, so nothing that is derived can give it away."""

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
            first, last = (
                ordinal - panel.origin for ordinal in parse_span(str(given), panel.frequency)
            )
        except ValueError as error:
            raise InputError(f"derive.reference: {error}. Write it like 2019-Q3/2020-Q2.") from None
        if first < 0 or last >= panel.length:
            raise InputError(
                f"derive.reference is {given}, but the figures run from {panel.periods[0]} to "
                f"{panel.periods[-1]}. Choose a year within them."
            )
        return np.arange(first, last + 1)

    def columns(
        self, figures: Figures | Mapping[str, Figures], rows: Sequence[int], *, between_series: bool
    ) -> dict[str, Matrix]:
        """Measure figures of some series on each side, or on each its own, and name the columns.

        The name of the figure itself is empty.
        """
        columns: dict[str, Matrix] = {}
        for side, table in self.sides.items():
            side_figures = figures[side] if isinstance(figures, Mapping) else figures
            for name, pair in table.measure(
                side_figures, rows, between_series=between_series
            ).items():
                columns |= dict(
                    zip((column_of(side, name), column_of(side, name, "se")), pair, strict=True)
                )
        return columns

    def of_each_series(self, figures: Callable[[Sequence[int]], Figures]) -> dict[str, Matrix]:
        """Measure figures that each rest on one series. `figures` is told which series they are."""
        rows = range(len(self.panel.names))

        def some(first: int) -> dict[str, Matrix]:
            batch = rows[first : first + SERIES_AT_ONCE]
            return self.columns(figures(batch), list(batch), between_series=False)

        with on_all_threads(self.data.workers):
            _ = self.sides
            pieces = [*each(some, rows[::SERIES_AT_ONCE]).values()]
        return {name: np.vstack([piece[name] for piece in pieces]) for name in pieces[0]}


def column_of(side: str, measure: str, part: str = "") -> str:
    """Name a measure's column, or with the `part` se that of its standard error."""
    words = [measure, part] if side == "estimate" else [side, measure, part]
    return "_".join(filter(None, words)) or "estimate"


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
    rates = (100 * (relative(values, lagged(values, lag)) - 1) for lag in (step, year))
    return dict(zip(("", "growth", "annual_growth"), (values, *rates), strict=True))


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
    for name in (column for column in columns if column.endswith("se")):
        table[name] = table[name].where(table[name[:-3] or "estimate"].notna())
    return table
