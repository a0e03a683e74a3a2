"""The post-adjustment study's page: the tables and plots of Stuckey, Zhang and McLaren (2004)."""

import jinja2
import numpy as np
import pandas as pd

from trueup.plotting import Chart, chart

_TITLES = {
    "level": "Changes to level",
    "weighted_level": "Weighted changes to level",
    "movement": "Changes to Denton's movement",
    "weighted_movement": "Weighted changes to Denton's movement",
    "growth": "Changes to growth rates",
    "weighted_growth": "Weighted changes to growth rates",
}
_COLOURS = ("#000000", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#d55e00")


def render(measures: pd.DataFrame, example: str, changes: pd.DataFrame) -> str:
    """Write the page. `changes` has the example's changes by period, with a column for each λ."""
    labels = measures["method"] + measures["alpha"].map(
        lambda alpha: "" if np.isnan(alpha) else f", \N{GREEK SMALL LETTER ALPHA} = {alpha:.1f}"
    )
    grid, mixed = measures.assign(label=labels), measures[measures["method"] == "mixed"]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trueup.studies", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("post_adjustment.html").render(
        lines=list(zip(changes.columns, _COLOURS, strict=True)),
        plots=[
            _plot(title, mixed.pivot(index="alpha", columns="lambda", values=name), 376, log=True)
            for name, title in _TITLES.items()
        ],
        example=_plot(f"Changes to {example}, in percent of its mean", changes, 1116, log=False),
        tables={
            title: grid.pivot(index="label", columns="lambda", values=name).loc[labels.unique()]
            for name, title in (_TITLES | {"reversed": "Movements reversed (a count)"}).items()
        },
    )


def _plot(title: str, lines: pd.DataFrame, width: int, *, log: bool) -> tuple[str, Chart]:
    values = lines.to_numpy(float)
    if log:
        values = np.log10(np.where(values > 0, values, np.nan))
    marks = {t: str(lines.index[t]) for t in range(0, len(lines), -(-len(lines) // 6))}
    drawn = {f"line{number}": line for number, line in enumerate(values.T)}
    return title, chart(drawn, marks, width=width, log=log)
