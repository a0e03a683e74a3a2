"""Line charts as SVG. A page styles each line by its class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from trueup.core.arrays import Vector

NORMAL_95 = 1.959964
_LEFT, _MARGIN, _TOP, _BOTTOM, _HEIGHT = 62, 8, 8, 188, 210
_LEVEL = Markup(
    '<line x1="{0}" x2="{1}" y1="{2}" y2="{2}"/>'
    '<text x="{0}" y="{2}" dx="-6" dy="3.5" text-anchor="end">{3}</text>'
)
_MARK = Markup('<line x1="{0}" x2="{0}" y1="188" y2="204"/><text x="{0}" y="203" dx="3">{1}</text>')


@dataclass(frozen=True)
class Chart:
    """Paths by their class, and the places and labels of the ticks up the side and along."""

    width: int
    paths: dict[str, str]
    levels: list[tuple[float, str]]
    marks: list[tuple[float, str]]

    def svg(self, title: str) -> Markup:
        """Draw it. A label with no room at the right is left out."""
        right = self.width - _MARGIN
        parts = [_LEVEL.format(_LEFT, right, y, label) for y, label in self.levels]
        parts += [_MARK.format(x, it if x + 5 * len(it) < right else "") for x, it in self.marks]
        parts += [Markup('<path class="{}" d="{}"/>').format(*it) for it in self.paths.items()]
        frame = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="Chart of {}">{}</svg>')
        return frame.format(self.width, _HEIGHT, title, Markup().join(parts))


def chart(
    lines: Mapping[str, Vector],
    marks: Mapping[int, str],
    band: Sequence[Vector] = (),
    *,
    width: int = 460,
    log: bool = False,
) -> Chart:
    """Lay out lines of one length, which break at NaN, over any `band` from lower to upper.

    `marks` label some of their places. With `log`, the values are logarithms to base ten.
    """
    drawn = np.concatenate([*lines.values(), *band])
    drawn = drawn[np.isfinite(drawn)] if np.isfinite(drawn).any() else np.zeros(1)
    low, high = float(drawn.min()), float(drawn.max())
    ticks = np.arange(math.floor(low), math.floor(high) + 2.0) if log else _ticks(low, high)
    x = np.linspace(_LEFT, width - _MARGIN, len(next(iter(lines.values()))))

    def y(values: Vector) -> Vector:
        return np.interp(values, ticks[[0, -1]], [_BOTTOM, _TOP])

    paths = {}
    if band:
        paths["interval"] = "".join(
            _path(np.r_[x[run], x[run][::-1]], y(np.r_[band[1][run], band[0][run][::-1]])) + "Z"
            for run in runs(band[0])
        )
    for name, line in lines.items():
        paths[name] = "".join(_path(x[run], y(line[run])) for run in runs(line))
    shown = 10**ticks if log else ticks
    labels = [_tick_label(float(it), float(np.abs(shown).max())) for it in shown]
    levels = list(zip(y(ticks).round(1).tolist(), labels, strict=True))
    return Chart(width, paths, levels, [(round(float(x[t]), 1), it) for t, it in marks.items()])


def _ticks(low: float, high: float) -> Vector:
    """Return about five round numbers that enclose a range."""
    size = max(abs(low), abs(high)) or 1.0
    if high - low < 1e-4 * size:
        low, high = low - 0.01 * size, high + 0.01 * size
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= rough)
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=float)


def _tick_label(tick: float, largest: float) -> str:
    for unit, suffix in ((1e12, " tn"), (1e9, " bn"), (1e6, " m")):
        if largest >= unit:
            return f"{tick / unit:,.6g}{suffix}"
    return f"{tick:,.6g}"


def runs(values: Vector) -> list[slice]:
    """Return the stretches in which nothing is missing."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(values), False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _path(x: Vector, y: Vector) -> str:
    # The closing step of no length draws a lone point as a dot.
    return "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True)) + "h0"
