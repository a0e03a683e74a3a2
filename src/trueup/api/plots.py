"""A result's chart of one series."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from trueup.audit.chart import chart_of
from trueup.errors import InputError
from trueup.settings.section import suggestion
from trueup.store.files import write_text

_WIDTH = 760


@dataclass(frozen=True)
class Plot:
    """A chart, which a notebook shows."""

    svg: str

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as an SVG file."""
        write_text(Path(path), self.svg)

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<A chart. A notebook shows it, and save(path) writes it as SVG.>"


def plot_of(
    table: pd.DataFrame, survey: pd.DataFrame | None, series: str, *, is_adjusted: bool
) -> Plot:
    """Draw a series beside the survey, which is left out wherever the series is blank."""
    rows = table[table["series"] == series].set_index("period")
    if rows.empty:
        raise InputError(f"There is no series {series}. {suggestion(series, {*table['series']})}")
    if survey is not None:
        given = survey[survey["series"] == series].set_index("period")["value"]
        rows = rows.assign(survey=given.reindex(rows.index).where(rows["value"].notna()))
    main = "seasonally_adjusted" if is_adjusted else "estimate"
    rows = rows.rename(columns={"value": main}).reset_index()
    return Plot(chart_of(series, rows, _WIDTH, main).document())
