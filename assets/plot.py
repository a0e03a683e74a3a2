"""A line as a PNG, the kind of inline image that Dagster's Markdown shows."""

import base64
import io

import numpy as np
from PIL import Image, ImageDraw

from trueup.core.arrays import Vector
from trueup.plotting import runs

_WIDTH, _HEIGHT, _MARGIN = 480, 140, 8
_RULE, _INK = "#dddddd", "#1f5fa8"


def plot(values: Vector) -> str:
    """Draw values in order between rules at the least and greatest. NaN breaks the line."""
    low, high = np.nanmin(values), np.nanmax(values)
    heights = (values - low) / (high - low) if high > low else values * 0 + 0.5
    x = np.linspace(_MARGIN, _WIDTH - _MARGIN, len(values))
    y = _HEIGHT - _MARGIN - heights * (_HEIGHT - 2 * _MARGIN)
    image = Image.new("P", (_WIDTH, _HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    for level in (_MARGIN, _HEIGHT - _MARGIN):
        pen.line([(0, level), (_WIDTH, level)], _RULE)
    for run in runs(values):
        points = list(zip(x[run].tolist(), y[run].tolist(), strict=True))
        pen.line(points, _INK, width=2)
        pen.circle(points[0], 1, _INK)  # A lone point is no line.
    image.save(content := io.BytesIO(), "PNG")
    encoded = base64.b64encode(content.getvalue()).decode()
    return f"![plot](data:image/png;base64,{encoded})\n\nFrom {low:,.6g} to {high:,.6g}."
