"""The post-adjustment study's page: the tables and plots of Stuckey, Zhang and McLaren (2004)."""

from dataclasses import dataclass

import jinja2
import numpy as np
import pandas as pd

from trueup.core.arrays import Vector

_TITLES = {
    "level": "Changes to level",
    "weighted_level": "Weighted changes to level",
    "movement": "Changes to Denton's movement",
    "weighted_movement": "Weighted changes to Denton's movement",
    "growth": "Changes to growth rates",
    "weighted_growth": "Weighted changes to growth rates",
}
_COLOURS = ("#000000", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#d55e00")
_LEFT, _TOP, _HEIGHT = 48, 10, 190


@dataclass(frozen=True)
class _Plot:
    """Paths and labelled ticks, in the units of the drawing."""

    title: str
    width: int
    paths: list[str]
    across: list[tuple[float, str]]
    up: list[tuple[float, str]]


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
            _plot(title, mixed.pivot(index="alpha", columns="lambda", values=name), 300, log=True)
            for name, title in _TITLES.items()
        ],
        example=_plot(f"Changes to {example}, in percent of its mean", changes, 1040, log=False),
        tables={
            title: grid.pivot(index="label", columns="lambda", values=name).loc[labels.unique()]
            for name, title in (_TITLES | {"reversed": "Movements reversed (a count)"}).items()
        },
    )


def _plot(title: str, lines: pd.DataFrame, width: int, *, log: bool) -> _Plot:
    values = lines.to_numpy(float)
    if log:
        values = np.log10(np.where(values > 0, values, np.nan))
    ticks = _ticks(np.append(values[np.isfinite(values)], 0.0), log=log)
    xs = np.linspace(_LEFT, _LEFT + width, len(lines))

    def height(value: float) -> float:
        return float(_TOP + _HEIGHT * (ticks[-1] - value) / (ticks[-1] - ticks[0]))

    paths = [
        "".join(
            f"{'L' if t and np.isfinite(line[t - 1]) else 'M'}{xs[t]:.1f} {height(line[t]):.1f}"
            for t in np.flatnonzero(np.isfinite(line))
        )
        for line in values.T
    ]
    marked = np.unique(np.linspace(0, len(lines) - 1, 6).round().astype(int))
    return _Plot(
        title,
        _LEFT + width + 28,
        paths,
        [(float(xs[t]), str(lines.index[t])) for t in marked],
        [(float(height(tick)), f"{10**tick if log else tick:g}") for tick in ticks],
    )


def _ticks(values: Vector, *, log: bool) -> Vector:
    """Return round numbers that enclose the values: whole powers of ten on a log scale."""
    spread = np.ptp(values) or 1.0
    steps = 10 ** np.floor(np.log10(spread / 5)) * np.array([1, 2, 5, 10])
    step = 1.0 if log else steps[steps >= spread / 6][0]
    low = np.floor(values.min() / step)
    return np.asarray(step * np.arange(low, max(np.ceil(values.max() / step), low + 1) + 1))
