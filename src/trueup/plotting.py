"""What a chart is, how each kind of figure looks in one, and its SVG.

`DESIGN` is also all that the report's `charts.js` knows of styles, frames and ticks.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal, NamedTuple

import numpy as np
from markupsafe import Markup

from trueup.core.arrays import Matrix, Vector
from trueup.messages import printable

NORMAL_95 = 1.959964


@dataclass(frozen=True)
class Style:
    """A `line` joins points, `marks` put the `glyph` at each, and a `band` or a `span` is filled.

    A band's points have a low and a high. A span's have neither, and it is as high as the chart.
    """

    shape: Literal["line", "marks", "band", "span"]
    colour: str
    width: float = 0.0
    dash: str = "none"
    opacity: float = 1.0
    glyph: str = "h0"

    @property
    def attributes(self) -> dict[str, str | float]:
        """Its path's attributes, with which a chart needs no style sheet."""
        if self.shape in ("band", "span"):
            return {"fill": self.colour, "opacity": self.opacity}
        return {
            "fill": "none",
            "stroke": self.colour,
            "stroke-width": self.width,
            "stroke-dasharray": self.dash,
            "stroke-linecap": "round",
            "stroke-linejoin": "round",
            "opacity": self.opacity,
        }


_BLUE, _INK, _BROWN, _PURPLE = "#2b6cb0", "#1b2430", "#a34a00", "#6b4c9a"
_VARIANTS = {
    "variant1": Style("line", "#44505f", 2.4, opacity=0.6),
    "variant2": Style("line", "#d55e00", 1.3),
    "variant3": Style("line", "#009e9e", 1.5, "6 3"),
    "variant4": Style("line", "#c4509a", 1.8, "1 3"),
    "variant5": Style("line", "#b38f00", 1.5, "7 3 1 3"),
    "variant6": Style("line", "#3fa0dc", 1.5, "3 3"),
}
"""For the versions of one figure, in turn."""
STYLES = {
    "estimate": Style("line", _BLUE, 1.2),  # Not seasonally adjusted, at any stage.
    "adjusted": Style("line", _INK, 2.0),
    "trend": Style("line", "#1d8a55", 1.8, "8 4"),
    "seasonal": Style("line", _PURPLE, 1.4),
    "interval": Style("band", _BLUE, opacity=0.2),
    "survey": Style("marks", "#5b6675", 2.8),
    "imputed": Style("marks", _BLUE, 1.0, glyph="m-2-2l4 4m0-4l-4 4"),
    "outlier": Style("marks", _BROWN, 8.0, opacity=0.6),
    "benchmark": Style("line", _BROWN, 3.0),
    "comparison": Style("line", _BROWN, 1.3, "4 3"),  # What the main line is to be held against.
    "irregular": Style("marks", _PURPLE, 2.6),
    "statistic": Style("line", "#5b6675", 1.6),
    "difference": Style("marks", "#5b6675", 1.6, glyph="V{zero}"),
    "highlight": Style("span", "#c77d0a", opacity=0.13),
    **_VARIANTS,
}
"""Each has one meaning everywhere. They differ in more than colour, and so survive grey print."""


class _Frame(NamedTuple):
    """A chart's size, the margins about its plot, and the look of its axes."""

    width: int = 460
    height: int = 210
    left: int = 62
    right: int = 12
    top: int = 8
    bottom: int = 188
    font: float = 10.5
    letter: float = 6.0  # The width of a digit.
    text: str = "#5b6675"
    rule: str = "#dde2e8"


class _Ticks(NamedTuple):
    """About so many `steps`, each a factor times a power of ten. A narrower range is `flat`."""

    steps: int = 5
    factors: tuple[int, ...] = (1, 2, 5, 10, 20)
    flat: float = 1e-4
    units: tuple[tuple[float, str], ...] = ((1e12, " tn"), (1e9, " bn"), (1e6, " m"))
    years: int = 8


FRAME, _TICKS = _Frame(), _Ticks()
DESIGN = {
    "styles": {
        name: {"attributes": style.attributes, **asdict(style)} for name, style in STYLES.items()
    },
    "frame": FRAME._asdict(),
    "ticks": _TICKS._asdict(),
}


@dataclass(frozen=True)
class Layer:
    """Points of x and then any heights, in one of the `STYLES`. A NaN breaks a line or a band."""

    style: str
    points: Matrix
    label: str = ""

    @classmethod
    def over_time(cls, style: str, *heights: Vector, label: str = "") -> "Layer":
        """Put the heights at 0, 1, 2 and so on."""
        return cls(style, np.column_stack([np.arange(len(heights[0])), *heights]), label)

    def runs(self) -> list[Matrix]:
        """Return the stretches in which nothing is missing."""
        known = np.isfinite(self.points).all(axis=1)
        edges = np.flatnonzero(np.diff(np.r_[False, known, False]))
        return [self.points[start:stop] for start, stop in edges.reshape(-1, 2)]


class Layout(NamedTuple):
    """A chart in pixels: each layer's style and outlines, and the ticks up the side and along."""

    outlines: list[tuple[str, list[Matrix]]]
    levels: list[tuple[float, str]]
    marks: list[tuple[float, str]]
    zero: float


@dataclass(frozen=True)
class Chart:
    """Layers over the `periods` at 0, 1, 2 and so on, or without them over numbers.

    With `log`, the heights are logarithms to base ten.
    """

    title: str
    layers: Sequence[Layer]
    periods: Sequence[str] = ()
    width: int = FRAME.width
    log: bool = False

    def layout(self) -> Layout:
        """Choose the scales, and place everything."""
        runs = [run for layer in self.layers for run in layer.runs()] or [np.zeros((1, 2))]
        heights = np.concatenate([run[:, 1:].ravel() for run in runs])
        if self.log:
            levels = np.arange(math.floor(heights.min()), math.floor(heights.max()) + 2.0)
        else:
            levels = _ticks(heights)
        if self.periods:
            ends, marks = [0, max(len(self.periods) - 1, 1)], _period_marks(self.periods)
        else:
            across = _ticks(np.concatenate([run[:, 0] for run in runs]))
            ends, marks = across[[0, -1]].tolist(), dict(zip(across, _labels(across), strict=True))

        def x(values: Vector) -> Vector:
            return np.interp(values, ends, [FRAME.left, self.width - FRAME.right]).round(1)

        def y(values: Vector) -> Vector:
            return np.interp(values, levels[[0, -1]], [FRAME.bottom, FRAME.top]).round(1)

        def outline(style: str, run: Matrix) -> Matrix:
            along, up = x(run[:, 0]), y(run[:, 1:])
            if STYLES[style].shape == "span":
                up = np.tile([FRAME.bottom, FRAME.top], (len(run), 1))
            if up.shape[1] == 1:
                return np.c_[along, up]  # type: ignore[no-any-return]
            return np.vstack([np.c_[along, up[:, 0]], np.c_[along, up[:, 1]][::-1]])

        # Powers of ten share no unit, or 1 would be written as 1e-6 m.
        labels = (
            [_labels(tick)[0] for tick in 10 ** levels[:, None]] if self.log else _labels(levels)
        )
        return Layout(
            [
                (layer.style, [outline(layer.style, run) for run in layer.runs()])
                for layer in self._drawn()
            ],
            list(zip(y(levels).tolist(), labels, strict=True)),
            list(zip(x(np.array([*marks], float)).tolist(), marks.values(), strict=True)),
            float(y(np.zeros(1))[0]),
        )

    def svg(self) -> Markup:
        """Draw it for a page, which gives it a heading and its `key`."""
        layout, right, parts = self.layout(), self.width - FRAME.right, []
        for y, label in layout.levels:
            colour = FRAME.text if label == "0" else FRAME.rule
            parts.append(_tag("line", x1=FRAME.left, x2=right, y1=y, y2=y, stroke=colour))
            parts.append(_text(label, FRAME.left - 6, y + 3.5, "end"))
        for x, label in layout.marks:
            foot = FRAME.bottom + (16 if self.periods else 4)
            parts.append(_tag("line", x1=x, x2=x, y1=FRAME.top, y2=foot, stroke=FRAME.rule))
            if not self.periods:
                room = x + FRAME.letter * len(label) / 2 <= self.width
                parts.append(_text(label, x, FRAME.bottom + 15, "middle" if room else "end"))
            elif x + 3 + FRAME.letter * len(label) <= self.width:
                parts.append(_text(label, x + 3, FRAME.bottom + 15, "start"))
        parts += [_path(style, outlines, layout.zero) for style, outlines in layout.outlines]
        named = {"role": "img", "aria-label": f"Chart of {self.title}"}
        return _tag("svg", parts, named, viewBox=f"0 0 {self.width} {FRAME.height}")

    def key(self) -> Markup:
        """Say in HTML what each labelled layer is."""
        entry = Markup('<span><svg width="26" height="10">{}</svg> {}</span> ')
        return Markup().join(
            entry.format(_swatch(layer.style), layer.label)
            for layer in self._drawn()
            if layer.label
        )

    def document(self, subtitle: str = "", footer: str = "") -> str:
        """Draw it as an SVG file, with its title and key. Long lines are wrapped."""
        bold, heading = {"font-size": 14, "font-weight": "bold"}, []
        for number, line in enumerate(textwrap.wrap(self.title, self.width // 9), 1):
            heading.append(_tag("text", [line], bold, x=8, y=18 * number, fill=_INK))
        x, y, letters = 8.0, 10 + 18 * len(heading), int(self.width / FRAME.letter) - 4
        for line in textwrap.wrap(subtitle, letters):
            heading.append(_text(line, 8, y + 6, "start"))
            y += 16
        entries: list[Markup] = []
        for layer in (layer for layer in self._drawn() if layer.label):
            length = 44 + FRAME.letter * len(layer.label)
            if entries and x + length > self.width:
                x, y = 8.0, y + 16
            entry = [_swatch(layer.style), _text(layer.label, 32, 9, "start")]
            entries.append(_tag("g", entry, transform=f"translate({x:g} {y})"))
            x += length
        height = y + 16 + FRAME.height
        for line in textwrap.wrap(footer, letters):
            entries.append(_text(line, 8, height + 10, "start"))
            height += 16
        parts = [
            _tag("rect", width="100%", height="100%", fill="#fff"),
            *heading,
            *entries,
            _tag("svg", [self.svg()], y=y + 16, height=FRAME.height),
        ]
        frame = {"xmlns": "http://www.w3.org/2000/svg", "font-family": "sans-serif"}
        whole = _tag("svg", parts, frame, width=self.width, viewBox=f"0 0 {self.width} {height}")
        return printable(str(whole))

    def _drawn(self) -> list[Layer]:
        return [layer for layer in self.layers if layer.runs()]


def variants(along: Vector, lines: Mapping[str, Vector]) -> list[Layer]:
    """Give each labelled version of one figure its own style."""
    return [
        Layer(f"variant{number}", np.column_stack([along, line]), label)
        for number, (label, line) in enumerate(lines.items(), 1)
    ]


def _ticks(values: Vector) -> Vector:
    """Return round numbers that enclose the values."""
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high)) or 1.0
    if high - low < _TICKS.flat * size:
        low, high = low - 0.01 * size, high + 0.01 * size
    rough = (high - low) / _TICKS.steps
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in _TICKS.factors if power * factor >= rough)
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=float)


def _labels(ticks: Vector) -> list[str]:
    largest = np.abs(ticks).max()
    unit, suffix = next((pair for pair in _TICKS.units if largest >= pair[0]), (1.0, ""))
    return [f"{tick / unit:,.6g}{suffix}".replace("e-0", "e-") if tick else "0" for tick in ticks]


def _period_marks(periods: Sequence[str]) -> dict[float, str]:
    """Mark where years begin, or else the first period. Seasons' names are all marked."""
    if not periods[0][:4].isdigit():
        return dict(enumerate(periods))
    years = [(t, name[:4]) for t, name in enumerate(periods) if name.endswith(("-01", "-Q1"))]
    return dict(years[:: math.ceil(len(years) / _TICKS.years)]) if years else {0: periods[0]}


def _path(name: str, outlines: Iterable[Matrix], zero: float) -> Markup:
    style, steps = STYLES[name], []
    glyph = style.glyph.replace("{zero}", f"{zero:g}")
    for outline in outlines:
        points = [f"{x:g} {y:g}" for x, y in outline]
        if style.shape == "marks":
            steps += [f"M{point}{glyph}" for point in points]
        else:  # A line ends with its glyph, so that a lone point is a dot.
            steps.append(f"M{'L'.join(points)}{glyph if style.shape == 'line' else 'Z'}")
    return _tag("path", (), {"class": name, **style.attributes}, d="".join(steps))


def _swatch(name: str) -> Markup:
    style = STYLES[name]
    outline = {"line": [[1, 5], [25, 5]], "marks": [[13, 5]]}.get(
        style.shape, [[0, 0], [26, 0], [26, 10], [0, 10]]
    )
    return _path(name, [np.array(outline, float)], 10)


def _text(text: str, x: float, y: float, anchor: str) -> Markup:
    look = {"text-anchor": anchor, "font-size": FRAME.font}
    return _tag("text", [text], look, x=round(x, 1), y=round(y, 1), fill=FRAME.text)


def _tag(
    name: str, children: Iterable[str] = (), named: Mapping[str, object] = {}, **plain: object
) -> Markup:
    """Write an element, in which every value and child stays text unless it is markup."""
    pairs = Markup().join(Markup(' {}="{}"').format(*pair) for pair in {**named, **plain}.items())
    return Markup("<{0}{1}>{2}</{0}>").format(name, pairs, Markup().join(children))
