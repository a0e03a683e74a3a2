"""A result's chart of one series."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from markupsafe import Markup

from trueup.errors import InputError
from trueup.plotting import NORMAL_95, chart
from trueup.settings.section import suggestion
from trueup.store.files import write_text

_WIDTH, _YEARS_MARKED = 760, 10
_LINES = {
    "survey": ("Survey", "#8a94a3", 1.0),
    "value": ("Result, with its 95% interval", "#2b6cb0", 1.4),
    "seasonally_adjusted": ("Seasonally adjusted", "#1b2430", 2.0),
}
"""Each line's label, colour and width."""
_FRAME = Markup(
    '<svg xmlns="http://www.w3.org/2000/svg" class="trueup" width="{0}" viewBox="0 0 {0} 240">'
    "<style>.trueup text{{font:11px sans-serif;fill:#444}} .trueup line{{stroke:#dde2e8}} "
    ".trueup path{{fill:none;stroke-linecap:round}} .trueup .interval{{fill:#2b6cb0;opacity:.2}} "
    '{1}</style><rect width="100%" height="100%" fill="#fff"/>'
    '<text x="62" y="16"><tspan font-weight="bold">{2}</tspan>{3}</text>'
    '<svg y="28" height="210">{4}</svg></svg>'
)
_KEY = Markup('<tspan dx="16" fill="{}">\N{BOX DRAWINGS HEAVY HORIZONTAL} {}</tspan>')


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


def plot_of(table: pd.DataFrame, survey: pd.DataFrame | None, series: str) -> Plot:
    """Draw a series beside the survey, which is left out wherever the series is blank."""
    rows = table[table["series"] == series].set_index("period")
    if rows.empty:
        raise InputError(f"There is no series {series}. {suggestion(series, {*table['series']})}")
    if survey is not None:
        given = survey[survey["series"] == series].set_index("period")["value"]
        rows = rows.assign(survey=given.reindex(rows.index).where(rows["value"].notna()))
    lines = {it: rows[it].to_numpy(float) for it in _LINES if it in rows and rows[it].count()}
    value, margin = rows["value"].to_numpy(float), NORMAL_95 * rows["se"].to_numpy(float)
    years = [(t, it[:4]) for t, it in enumerate(rows.index) if it.endswith(("-01", "-Q1"))]
    marks = dict(years[:: len(years) // _YEARS_MARKED + 1])
    drawn = chart(lines or {"value": value}, marks, [value - margin, value + margin], width=_WIDTH)
    styles = " ".join(
        f".trueup .{name}{{stroke:{colour};stroke-width:{width}}}"
        for name, (_, colour, width) in _LINES.items()
    )
    key = Markup().join(_KEY.format(_LINES[name][1], _LINES[name][0]) for name in lines)
    return Plot(str(_FRAME.format(_WIDTH, styles, series, key, drawn.svg(series))))
