"""A study's page: a legend, tables, and a chart for each series that matters most."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from trueup.plotting import Chart, variants

ROWS = 500


class Panelled(NamedTuple):
    """A chart of `lines`, which has a column for each and is indexed by period."""

    title: str
    caption: str
    lines: pd.DataFrame


def page(
    title: str, legend: str, tables: Mapping[str, pd.DataFrame], panels: Sequence[Panelled]
) -> str:
    """Write a page that needs no network."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trueup.studies", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    drawn = []
    for panel in (it for it in panels if it.lines.notna().any(axis=None)):
        lines = {str(label): line.to_numpy(float) for label, line in panel.lines.items()}
        periods = [str(period) for period in panel.lines.index]
        layers = variants(np.arange(len(periods), dtype=float), lines)
        drawn.append((panel, Chart(panel.title, layers, periods, width=540)))
    return environment.get_template("page.html").render(
        title=title, legend=legend, tables=tables, panels=drawn, most=ROWS
    )
