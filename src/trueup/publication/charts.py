"""Charts for a press release. They draw published figures alone."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trueup.periods import parse_period
from trueup.plotting import NORMAL_95, Chart, Layer
from trueup.publication.key_figures import CHANGE, KeyFigure
from trueup.publication.wording import distinct, period_noun

YEARS, WIDTH = 3, 640
_LONGEST_NAME = 60


class PressChart(NamedTuple):
    """A chart, what it shows and in which unit, and the name of its file."""

    chart: Chart
    subtitle: str
    file: str

    def document(self, source: str) -> str:
        """Draw it as an SVG file that names its source."""
        return self.chart.document(self.subtitle, f"Source: {source}")


def press_charts(
    figures: Sequence[KeyFigure], years: int = YEARS, width: int = WIDTH
) -> Iterator[PressChart]:
    """Yield a chart of each figure's level and one of its change, if it has anything to draw."""
    plain = (re.sub(r"\W+", "-", figure.name)[:_LONGEST_NAME].strip("-") for figure in figures)
    stems = distinct((stem or "series" for stem in plain), "{}-{}")
    for figure, stem in zip(figures, stems, strict=True):
        rows = figure.rows.tail(years * parse_period(figure.period).frequency)
        on_period = f"Change on the {period_noun(figure.period)} before"
        for kind, column, words, unit in (
            ("level", "seasonally_adjusted", "Level", figure.unit),
            ("change", CHANGE, on_period, figure.change_unit),
        ):
            values = rows[column].to_numpy(float)
            margins = NORMAL_95 * rows[f"{column}_se"].to_numpy(float)
            if np.isnan(values).all():
                continue
            layers = [
                Layer.over_time(
                    "interval", values - margins, values + margins, label="95% interval"
                ),
                Layer.over_time("adjusted", values, label="Seasonally adjusted"),
            ]
            if kind == "level":
                layers.append(
                    Layer.over_time("trend", rows["trend"].to_numpy(float), label="Trend")
                )
            chart = Chart(figure.title, layers, rows["period"].tolist(), width)
            yield PressChart(chart, f"{words}, {unit}" if unit else words, f"{stem}-{kind}.svg")
