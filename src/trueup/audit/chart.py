"""The geometry of a series' chart. The report's template draws it as SVG."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.periods import parse_period

NORMAL_95 = 1.959964

_LEFT, _RIGHT, _TOP, _BOTTOM = 62.0, 452.0, 8.0, 188.0


@dataclass(frozen=True)
class Chart:
    """SVG paths in a frame of 460 by 210, and the places and labels of the axes' ticks."""

    estimate: str
    interval: str
    adjusted: str
    levels: list[tuple[float, str]]
    years: list[tuple[float, str]]


def chart_of(rows: pd.DataFrame) -> Chart:
    """Lay out consecutive published rows of one series. Lines break where a cell is blank."""
    estimate, adjusted, se = (
        rows[column].to_numpy(float) for column in ("estimate", "seasonally_adjusted", "se")
    )
    lower, upper = estimate - NORMAL_95 * se, estimate + NORMAL_95 * se
    if "lower" in rows:
        lower, upper = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
    drawn = np.concatenate([estimate, adjusted, lower, upper])
    ticks = _ticks(float(np.nanmin(drawn)), float(np.nanmax(drawn)))
    x = np.linspace(_LEFT, _RIGHT, len(rows))

    def y(values: Vector) -> Vector:
        return np.interp(values, ticks[[0, -1]], [_BOTTOM, _TOP])

    periods = [parse_period(period) for period in rows["period"]]
    years = [
        (round(float(place), 1), str(period.ordinal // period.frequency))
        for place, period in zip(x, periods, strict=True)
        if period.ordinal % period.frequency == 0
    ]
    bands = [
        _path(np.r_[x[run], x[run][::-1]], y(np.r_[upper[run], lower[run][::-1]])) + "Z"
        for run in _runs(lower)
    ]
    return Chart(
        estimate="".join(_path(x[run], y(estimate[run])) for run in _runs(estimate)),
        interval="".join(bands),
        adjusted="".join(_path(x[run], y(adjusted[run])) for run in _runs(adjusted)),
        levels=[
            (round(float(place), 1), _tick_label(float(tick), float(np.abs(ticks).max())))
            for place, tick in zip(y(ticks), ticks, strict=True)
        ],
        years=years,
    )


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


def _runs(values: Vector) -> list[slice]:
    """Return the stretches in which nothing is missing."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(values), False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _path(x: Vector, y: Vector) -> str:
    # The closing step of no length draws a lone point as a dot.
    return "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True)) + "h0"
