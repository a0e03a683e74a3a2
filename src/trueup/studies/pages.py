"""A study's page: its decision, a legend, tables, and a chart for each series that matters most."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.audit.templates import page_template
from trueup.plotting import Chart, variants
from trueup.studies.findings import Decision
from trueup.studies.study import Study

ROWS = 500


class Panelled(NamedTuple):
    """A chart of `lines`, which has a column for each and is indexed by period."""

    title: str
    caption: str
    lines: pd.DataFrame


def decided(
    decision: Decision,
    summary: pd.DataFrame,
    legend: str,
    tables: Mapping[str, pd.DataFrame],
    pages: Mapping[str, str],
) -> Study:
    """Return a study whose legend ends in its decision, and whose tables include the findings."""
    legend = f"{legend}\n\n{decision.text()}"
    return Study(summary, legend, {"findings": decision.table(), **tables}, pages)


def page(
    title: str,
    legend: str,
    tables: Mapping[str, pd.DataFrame],
    panels: Sequence[Panelled] = (),
    decision: Decision | None = None,
    among: int = 0,
    order: str = "the worst",
) -> str:
    """Write a page that needs no network. It opens on any decision.

    The `panels` are drawn from `among` so many series, with those that `order` names first.
    """
    drawn = [
        (panel, over_time(panel.title, panel.lines, width=540))
        for panel in panels
        if panel.lines.notna().any(axis=None)
    ]
    return rendered(
        "page.html",
        title=title,
        legend=legend,
        tables=tables,
        panels=drawn,
        decision=decision,
        among=among,
        order=order,
        drawn=len({panel.title for panel, _ in drawn}),
    )


def rendered(template: str, **values: object) -> str:
    """Fill in `page.html`, or a template that extends it."""
    return page_template("trueup.studies", template).render(most=ROWS, **values)


def over_time(title: str, lines: pd.DataFrame, width: int = Chart.width) -> Chart:
    """Draw each column of a table that is indexed by period."""
    named = {str(label): line.to_numpy(float) for label, line in lines.items()}
    layers = variants(np.arange(len(lines), dtype=float), named)
    return Chart(title, layers, [str(period) for period in lines.index], width=width)


def by_season(title: str, lines: pd.DataFrame) -> Chart:
    """Draw each column of a table that has a row for each month or quarter, as steps."""
    named = {str(label): line.to_numpy(float).repeat(2) for label, line in lines.items()}
    edges = np.arange(len(lines) + 1.0).repeat(2)[1:-1]
    return Chart(title, variants(edges, named), [*season_names(len(lines)), ""])


def season_names(frequency: int) -> list[str]:
    """Name the months or the quarters briefly."""
    months = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
    return (months if frequency == 12 else "Q1 Q2 Q3 Q4").split()
