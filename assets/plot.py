"""A chart as a PNG, since Dagster's Markdown shows no SVG."""

import base64
import io

from PIL import Image, ImageDraw

from trueup.plotting import FRAME, STYLES, Chart

_FINE = 3
"""Pillow does not smooth lines, so they are drawn this much larger and then reduced."""


def plot(chart: Chart) -> str:
    """Paint the layout of a chart of solid lines, and return it as Markdown."""
    layout = chart.layout()
    image = Image.new("RGB", (_FINE * chart.width, _FINE * FRAME.height), "white")
    pen = ImageDraw.Draw(image)

    def rule(*ends: float) -> None:
        pen.line([_FINE * end for end in ends], FRAME.rule, _FINE)

    def write(label: str, x: float, y: float, anchor: str) -> None:
        place = _FINE * x, _FINE * y
        pen.text(place, label, FRAME.text, anchor=anchor, font_size=_FINE * FRAME.font)

    for y, label in layout.levels:
        rule(FRAME.left, y, chart.width - FRAME.right, y)
        write(label, FRAME.left - 6, y, "rm")
    for x, label in layout.marks:
        rule(x, FRAME.top, x, FRAME.bottom + 4)
        write(label, x, FRAME.bottom + 15, "ms")
    for name, outlines in layout.outlines:
        style = STYLES[name]
        for points in (_FINE * outline for outline in outlines):
            pen.line(points.ravel().tolist(), style.colour, round(_FINE * style.width))
            pen.circle(points[0].tolist(), _FINE * style.width, style.colour)  # It may be alone.
    image.reduce(_FINE).quantize(32).save(content := io.BytesIO(), "PNG")
    return f"![plot](data:image/png;base64,{base64.b64encode(content.getvalue()).decode()})"
