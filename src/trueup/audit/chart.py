"""The chart of a series."""

import pandas as pd

from trueup.plotting import FRAME, NORMAL_95, Chart, Layer

_LINES = {
    "estimate": ("estimate", "Estimate"),
    "seasonally_adjusted": ("adjusted", "Seasonally adjusted"),
    "survey": ("survey", "Survey"),
}
"""Each column's style and label."""


def chart_of(
    title: str, rows: pd.DataFrame, width: int = FRAME.width, main: str = "estimate"
) -> Chart:
    """Describe consecutive rows of one series: its lines, and the interval of the `main` one."""
    margin = NORMAL_95 * rows["se"]
    limits = (
        rows.get("lower", rows[main] - margin).to_numpy(float),
        rows.get("upper", rows[main] + margin).to_numpy(float),
    )
    layers = [Layer.over_time("interval", *limits, label="95% interval")]
    layers += [
        Layer.over_time(style, rows[column].to_numpy(float), label=label)
        for column, (style, label) in _LINES.items()
        if column in rows
    ]
    return Chart(title, layers, rows["period"].tolist(), width)
