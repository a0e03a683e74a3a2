"""The post-adjustment study's page: the tables and plots of Stuckey, Zhang and McLaren (2004)."""

import numpy as np
import pandas as pd

from trueup.plotting import Chart, Layer, variants
from trueup.studies.findings import Decision
from trueup.studies.pages import rendered

_TITLES = {
    "level": "Changes to level",
    "weighted_level": "Weighted changes to level",
    "movement": "Changes to Denton's movement",
    "weighted_movement": "Weighted changes to Denton's movement",
    "growth": "Changes to growth rates",
    "weighted_growth": "Weighted changes to growth rates",
}


def render(decision: Decision, measures: pd.DataFrame, example: str, changes: pd.DataFrame) -> str:
    """Write the page. `changes` has the example's changes by period, with a column for each λ."""
    labels = measures["method"] + measures["alpha"].map(
        lambda alpha: "" if np.isnan(alpha) else f", \N{GREEK SMALL LETTER ALPHA} = {alpha:.1f}"
    )
    grid, mixed = measures.assign(label=labels), measures[measures["method"] == "mixed"]
    return rendered(
        "post_adjustment.html",
        title="Making the adjusted series add up",
        decision=decision,
        plots=[
            _by_alpha(title, mixed.pivot(index="alpha", columns="lambda", values=name))
            for name, title in _TITLES.items()
        ],
        example=Chart(
            f"Changes to {example}, in percent of its mean",
            _by_lambda(changes.reset_index(drop=True)),
            [str(period) for period in changes.index],
            width=1116,
        ),
        tables={
            title: grid.pivot(index="label", columns="lambda", values=name).loc[labels.unique()]
            for name, title in (_TITLES | {"reversed": "Movements reversed (a count)"}).items()
        },
    )


def _by_alpha(title: str, lines: pd.DataFrame) -> Chart:
    return Chart(title, _by_lambda(lines.where(lines > 0).apply(np.log10)), width=376, log=True)


def _by_lambda(lines: pd.DataFrame) -> list[Layer]:
    named = {f"λ = {movement:g}": line.to_numpy(float) for movement, line in lines.items()}
    return variants(lines.index.to_numpy(float), named)
