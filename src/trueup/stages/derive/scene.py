"""The published figures as arrays, unadjusted and adjusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.derivation.over_time import Estimate, Figures
from trueup.errors import InputError
from trueup.periods import parse_span
from trueup.stages.data.correlations import correlations_in
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData

Measures = Mapping[str, Estimate]
"""Figures and errors by name. That of the figure itself is empty."""
SIDES = {"estimate": "reconciled_correlations", "seasonally_adjusted": "adjusted_correlations"}


@dataclass(frozen=True)
class Scene:
    """A blank cell is NaN here, so nothing that is derived can give it away."""

    data: ReleaseData

    @cached_property
    def panel(self) -> Panel:
        """The published series and periods."""
        return Panel.of(self.data["published"])

    @cached_property
    def figures(self) -> dict[str, Figures]:
        """The figures of each of `SIDES`."""
        found, panel = {}, self.panel
        for side, table in SIDES.items():
            values, se = panel.arrays(self.data["published"], side, column_of(side, "", "se"))
            found[side] = Figures(values, se, correlations_in(self.data[table], panel))
        return found

    @cached_property
    def reference(self) -> Indices | None:
        """The columns of the reference year, if there is one."""
        panel, given = self.panel, self.data.settings.derive.reference
        if given is None:
            return None
        try:
            first, last = (it - panel.origin for it in parse_span(str(given), panel.frequency))
        except ValueError as error:
            raise InputError(f"derive.reference: {error}. Write it like 2019-Q3/2020-Q2.") from None
        if first < 0 or last >= panel.length:
            raise InputError(
                f"derive.reference is {given}, but the figures run from {panel.periods[0]} to "
                f"{panel.periods[-1]}. Choose a year within them."
            )
        return np.arange(first, last + 1)

    def columns(self, measure: Callable[[str], Measures]) -> dict[str, Matrix]:
        """Name the columns of some measures, which are taken of each side."""
        return {
            column_of(side, name, part): array
            for side in SIDES
            for name, found in measure(side).items()
            for part, array in zip(("", "se"), found, strict=True)
        }


def column_of(side: str, measure: str, part: str) -> str:
    """Name a measure's column, or with the `part` se that of its standard error."""
    return "_".join(filter(None, [side * (side != "estimate"), measure, part])) or "estimate"


def tabulated(
    names: Sequence[str], periods: Sequence[str], columns: Mapping[str, Matrix], wanted: Mask
) -> pd.DataFrame:
    """Gather the `wanted` cells of arrays into a long table. A blank figure has no error."""
    rows, places = np.nonzero(wanted)
    keys = {
        "series": pd.Index(list(names), dtype="str").take(rows),
        "period": pd.Index(list(periods), dtype="str").take(places),
    }
    table = pd.DataFrame(keys | {name: it[wanted] for name, it in columns.items()})
    for name in (it for it in columns if it.endswith("se")):
        table[name] = table[name].where(table[name[:-3] or "estimate"].notna())
    return table
